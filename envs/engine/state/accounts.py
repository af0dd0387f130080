"""The running totals from which a run is scored."""

from typing import NamedTuple

from ...compiler.jit import inline, jit
from ...compiler.structs import Floats, Floats2
from .histogram import record
from .system import DELAY_COST, WORK_SQUARE, System

WRAPAROUND = False


@inline
def account_at(system: System, server: int, delay: float, work: float) -> None:
    """Add to one server's totals a cost of `delay`, and the square of the `work` that a job adds to its backlog."""
    if len(system.histogram):
        system.by_server[server, DELAY_COST] += delay
        system.by_server[server, WORK_SQUARE] += work * work


@inline
def account(system: System, cost: float, wait: float, service: float) -> float:
    """Add the job in hand to the totals. Returns `cost` plus the energy that servers which stay on used in its gap."""
    cost += system.plan.standing_power * system.gap
    system.total_cost += cost
    system.total_wait += wait
    system.total_service += service
    system.total_time += system.gap
    system.total_square += system.size * system.size
    return cost


@inline
def account_later(system: System, server: int, delay: float, energy: float, wait: float) -> None:
    """Add to the totals the costs, and the time spent waiting, that ran up after the jobs were dispatched."""
    system.total_cost += delay + energy
    system.total_wait += wait
    if len(system.histogram):
        system.by_server[server, DELAY_COST] += delay


@inline
def account_time(system: System, server: int, wait: float, service: float) -> None:
    """Count a job's final wait, or its sojourn if the cost is of that, for the percentiles."""
    if len(system.histogram):
        record(system.histogram, wait + system.plan.costs.sojourn[server] * service)


class Totals(NamedTuple):
    """Sums over the jobs of a stretch of a run, and the backlogs at its end."""

    cost: float
    wait: float
    service: float
    time: float
    square: float  # of the sizes
    lost: int
    by_server: Floats2  # with the columns DELAY_COST and WORK_SQUARE; zeros unless the system has a histogram
    backlogs: Floats  # each with the time that the servers would take for the jobs that are held
    first_token: float  # this and the next two: of requests at replicas
    hit: int  # tokens
    prompt: int


@jit
def clear_totals(system: System) -> None:
    """Start the totals again from 0."""
    system.update_totals()
    system.total_cost = system.total_wait = system.total_service = 0.0
    system.total_time = system.total_square = 0.0
    system.total_lost = system.total_hit = system.total_prompt = 0
    system.total_first_token = 0.0
    for server in range(system.plan.k):
        system.by_server[server, DELAY_COST] = system.by_server[server, WORK_SQUARE] = 0.0


def totals(system: System) -> Totals:
    """The totals since the start, or since `clear_totals`."""
    system.update_totals()
    sums = system.total_cost, system.total_wait, system.total_service, system.total_time, system.total_square
    held = system.held_back and system.held_back / system.plan.capacity
    requests = system.total_first_token, system.total_hit, system.total_prompt
    return Totals(*sums, system.total_lost, system.by_server.copy(), system.backlog + held, *requests)
