"""The steps of a system with fees that depend on the job, costs of its size, or jobs dedicated to a server.

It is a class of its own so that other scenarios neither run nor compile any of this.
"""

import math
from typing import Any

import numpy as np

from ..compiler.jit import inline, jit
from ..compiler.structs import Floats
from ..costs.sized import SizedCosts, sized_cost, sized_costs
from ..distributions.sampling import first_above
from ..scenario import Scenario
from .accounts import account_at
from .arrivals import draw_batch, take_job
from .dynamics import SerialSystem, arrive_serial
from .serial import admit, drain, serve
from .view import SIZE

WRAPAROUND = False


class ExtrasSystem(SerialSystem):
    """A system of FCFS and LCFS servers with job fees, costs of the size or dedicated jobs.

    The plan's gaps are those of all the jobs, of which each is dedicated by chance.
    """

    size_fee: Floats
    sized: SizedCosts
    dedicated: Floats  # the chance that a job is dedicated to each server or to one before it
    most_dedicated: int  # between two dispatches

    def dispatch_any(self, server: int) -> float:
        return _admit(self, server)

    def arrive_any(self) -> None:
        k, time, self.accrued = self.plan.k, 0.0, 0.0
        for _ in range(self.most_dedicated if self.seen.index else 0):  # the first job finds the queues empty
            server = first_above(self.dedicated, 0, k, self.sampler.rng.random())
            if server == k:
                break
            time += _bring_dedicated(self)
            self.accrued += _admit(self, server)
        arrive_serial(self)
        self.gap += time
        _add_size_fees(self)


@inline
def _bring_dedicated(system: ExtrasSystem) -> float:
    """Put a job in hand, and return its gap. The next dispatch accounts for that time."""
    draw_batch(system)
    gap, system.gap = system.gap, 0.0
    for i in range(system.plan.k):
        drain(system, i, gap)
    if system.tracks:
        serve(system, gap)
    take_job(system)
    _add_size_fees(system)
    return gap


@jit
def _add_size_fees(system: ExtrasSystem) -> None:
    """To the random fees of the job in hand's batch, if that is new. The dispatcher goes by the size that it sees."""
    view = system.seen
    if view.fee_column >= 0 and view.pending == view.batch_length - 1:
        for row in range(view.batch_length):
            for i in range(view.k):
                system.jobs[row, view.fee_column + i] += system.size_fee[i] * system.jobs[row, SIZE]
                view.batch[row, view.fee_column + i] += system.size_fee[i] * view.batch[row, SIZE]


@jit
def _admit(system: ExtrasSystem, server: int) -> float:
    wait, column = system.backlog[server], system.seen.fee_column
    charge = admit(system, server)
    if wait == 0:
        wait = system.waking[server]  # the setup delay, if there is one
    delay = system.weight * sized_cost(system.sized, server, wait, system.service[server], system.size)
    extra = delay + (system.jobs[system.row, column + server] if column >= 0 else 0.0)
    account_at(system, server, delay, 0.0)
    system.total_cost += extra
    return float(charge + extra)


def most_dedicated(scenario: Scenario) -> int:
    """The dedicated jobs that a step keeps room for. A longer run of them has a chance below 1e-18."""
    if not scenario.dedicated_rate:
        return 0
    return math.ceil(math.log(1e18) / math.log1p(scenario.rate / scenario.dedicated_rate))


def extras_fields(scenario: Scenario) -> dict[str, Any]:
    """What an `ExtrasSystem` has beyond a `System`."""
    rates = np.cumsum([server.dedicated for server in scenario.fleet])
    return {
        "size_fee": np.array([server.size_fee for server in scenario.fleet]),
        "sized": sized_costs(scenario.costs),
        "dedicated": rates / (scenario.rate + scenario.dedicated_rate),
        "most_dedicated": most_dedicated(scenario),
    }
