"""What a job pays on its own account: its random and size fees, and a cost of its size.

Later jobs pay these only on average. So a value function is that of the averaged scenario (mg1/averaging.py), and an
admission cost takes the job's own charges in place of the averages.
"""

import numpy as np

from ..envs.compiler.jit import jit
from ..envs.compiler.structs import Floats, Floats2, Struct
from ..envs.costs.sized import SizedCosts, sized_cost, sized_costs
from ..envs.engine.view import View, job_fee
from ..envs.scenario import Scenario
from .values import ValueFunction


class JobCharges(Struct):
    """What `job_charge` reads: each server's cost of the size, and its setup delays."""

    sized: SizedCosts
    setups: Floats2  # equally likely setup delays of each server


@jit
def job_charge(charges: JobCharges, view: View, server: int) -> float:
    """The fees and the cost of the size that the job in hand pays at a server; if that is off, a mean over setups."""
    backlog, cost = view.backlog[server], 0.0
    delays = charges.setups.shape[1] if backlog == 0 else 1
    for node in range(delays):
        wait = charges.setups[server, node] if backlog == 0 else backlog
        cost += sized_cost(charges.sized, server, wait, view.service[server], view.size)
    return job_fee(view, server) + view.weight * cost / delays


def setup_slices(scenario: Scenario) -> Floats2:
    """Equally likely setup delays of each server: the mean of each slice of the law, so that a linear cost is exact."""
    delays = {server.wake_delay for server in scenario.fleet}
    edges = np.linspace(0, 1, 17 if any(delays) else 2)
    slices = {law: np.diff(law.moment_below(1, edges) if law else 0 * edges) / edges[1] for law in delays}
    return np.array([slices[server.wake_delay] for server in scenario.fleet])


def job_charges(scenario: Scenario) -> JobCharges:
    """The tables from which `job_charge` prices a job in this scenario."""
    return JobCharges(sized=sized_costs(scenario.costs), setups=setup_slices(scenario))


def mean_job_fees(scenario: Scenario) -> Floats:
    """The mean of the random and size fees at each kind of server."""
    fees = [(kind.random_fee.mean if kind.random_fee else 0.0, kind.size_fee) for kind in scenario.servers]
    return np.array(fees) @ [1.0, scenario.size.mean]


class JobValues(ValueFunction):
    """The values of the averaged scenario, with the job's own charges in its admission costs."""

    averaged: ValueFunction  # whose admission costs have the mean fees, and leave out any cost of the size
    charges: JobCharges
    mean_fee: Floats

    def admission_costs(self, view: View, out: Floats) -> None:
        self.averaged.admission_costs(view, out)
        for i in range(view.k):
            out[i] += job_charge(self.charges, view, i) - self.mean_fee[i]

    def server_values(self, view: View, out: Floats) -> None:
        self.averaged.server_values(view, out)


def job_values(scenario: Scenario, averaged: ValueFunction) -> JobValues:
    """The values of a scenario, from those of the averaged one."""
    return JobValues(
        mean_cost=averaged.mean_cost * scenario.jobs_per_dispatch,
        averaged=averaged,
        charges=job_charges(scenario),
        mean_fee=np.repeat(mean_job_fees(scenario), [kind.count for kind in scenario.servers]),
    )
