"""What a job would pay at a server: the cost of its delay, the server's fee, and the energy that it takes.

A job may also pay on its own account: random and size fees, and a cost of its size. Later jobs pay these only on
average. So a value function is that of the averaged scenario (mg1/averaging.py), and an admission cost takes the job's
own charges in place of the averages.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..envs.compiler.jit import inline, jit
from ..envs.compiler.structs import Floats, Floats2, Ints, Struct
from ..envs.costs import CostTable, compile_costs, delay_cost
from ..envs.costs.sized import SizedCosts, place_cost, sized_cost, sized_costs
from ..envs.engine.view import UNLIMITED, View, job_fee, job_place
from ..envs.scenario import Scenario
from .values import ValueFunction

WRAPAROUND = False


class ServerCosts(Struct):
    """What each server charges, and how it serves. A rule supplies the wait that it expects there."""

    costs: CostTable  # of a delay
    fee: Floats
    loss: Floats  # for a job that is turned away
    waking_power: Floats  # 0 at a server that stays on, whose power no dispatch changes
    setup: Floats  # the mean delay
    lcfs: Ints
    srpt: Ints
    shares: Ints  # such a server charges for the wait later
    slots: Ints
    contention: Floats
    counts_waking: bool = True  # whether a job at a waking LCFS server is charged for the rest of the setup delay


def counts_waking_in(weights: Mapping[str, Any]) -> bool:
    """`ServerCosts.counts_waking`, from an agent's stored arrays. An agent with none learned without it."""
    return bool(weights.get("counts_waking", np.zeros(1)).item())


def server_cost_fields(scenario: Scenario) -> dict[str, Any]:
    """The keywords that build a scenario's `ServerCosts`, or that part of a subclass."""
    fleet = scenario.fleet
    return {
        "costs": compile_costs([cost.without_size for cost in scenario.costs]),
        "fee": np.array([server.fee for server in fleet]),
        "loss": np.array(scenario.losses),
        "waking_power": np.array([server.power * server.sleeps for server in fleet]),
        "setup": np.array([server.wake_delay.mean if server.wake_delay else 0.0 for server in fleet]),
        "lcfs": np.array([server.discipline == "lcfs" for server in fleet]),
        "srpt": np.array([server.discipline == "srpt" for server in fleet]),
        "shares": np.array([server.shares for server in fleet]),
        "slots": np.array([UNLIMITED if server.discipline == "ps" else server.slots for server in fleet]),
        "contention": np.array([server.slowing for server in fleet]),
    }


@inline
def dispatch_charge(
    servers: ServerCosts, view: View, server: int, wait: float, service: float, setup: float, others: float
) -> float:
    """What a dispatch costs if the job has this `wait`, which includes any `setup` delay that it starts.

    `others` is what the jobs present pay more for it.
    """
    delays = view.weight * delay_cost(servers.costs, server, wait, service) + others
    return with_fee_and_energy(servers, server, delays, setup + service)


@inline
def with_fee_and_energy(servers: ServerCosts, server: int, delays: float, awake: float) -> float:
    """The cost of these `delays`, plus the server's fee and the energy to keep it `awake` for so much longer."""
    return float(delays + servers.fee[server] + servers.waking_power[server] * awake)


def weight_unit(scenario: Scenario) -> float:
    """A typical job's weight: the mean, or where that is 0 or infinite, the weight of a mean size under slowdown."""
    return scenario.mean_weight if 0 < scenario.mean_weight < math.inf else 1 / scenario.size.mean


class JobCharges(Struct):
    """What `job_charge` reads: each server's cost of the size, and its setup delays."""

    sized: SizedCosts
    setups: Floats2  # equally likely setup delays of each server


@jit
def job_charge(charges: JobCharges, view: View, server: int) -> float:
    """The job's fees and its cost of the size or place at a server; if that is off, a mean over setups."""
    backlog, cost = view.backlog[server], 0.0
    delays = charges.setups.shape[1] if backlog == 0 else 1
    for node in range(delays):
        wait = charges.setups[server, node] if backlog == 0 else backlog
        cost += sized_cost(charges.sized, server, wait, view.service[server], view.size)
        cost += place_cost(charges.sized, server, wait, view.service[server], job_place(view))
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
