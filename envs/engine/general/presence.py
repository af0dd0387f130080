"""The jobs at a shared or SRPT server: what they pay as time passes, and for the view their list in order of arrival.

Later arrivals decide when such a job ends, and finding what a dispatch makes certain would visit every job. So a
dispatch is charged the fee and the cost of the job's service alone. A linear cost of waiting then accrues as the jobs
wait, and any other is charged when the job leaves. The charges sum to the jobs' final costs.

A job's wait is never written while it grows. `Job.wait` holds it less a clock of the server: `elapsed` while the job is
queued, and `lag` while it is served.
"""

import numpy as np

from ...compiler.jit import inline, rare
from ...costs import delay_cost
from ...costs.sized import sized_cost
from ..state.accounts import account, account_at, account_later
from ..state.plan import NONE, SHARED
from .jobs import dilation, give_back, held_for, log_latency, note_times, take_slot
from .state import GeneralState, Station

WRAPAROUND = False
_REBASE_AFTER = 1024  # admissions, beyond the jobs present
_SMALLEST = float(np.finfo(np.float64).tiny)


@inline
def join(system: GeneralState, server: int, service: float) -> tuple[int, float]:
    """Queue the job in hand at a server that is up to date. Returns its slot and the dispatch's charge."""
    plan, station, setup = system.plan, system.stations[server], 0.0
    station.admitted += 1
    if station.admitted > _REBASE_AFTER + system.count[server]:
        _rebase(system, server)
    waited = held_for(system)
    slot = take_slot(system, server, service, waited - station.elapsed, service)
    if system.lists_jobs or plan.fleet:
        _link(system, server, slot)
    if plan.setup_column[server] != NONE and not system.count[server]:
        setup = station.span = system.batch[system.row, plan.setup_column[server]]
        station.waking = setup > 0
    station.work += service
    system.count[server] += 1
    system.held[server] += system.weight
    own = system.weight * delay_cost(plan.costs, server, waited if plan.costs.linear else 0.0, service)
    account_at(system, server, own, setup + service / plan.parallelism[server])
    return slot, account(system, plan.fee[server] + own, waited, service)


@inline
def _link(system: GeneralState, server: int, slot: int) -> None:
    station = system.stations[server]
    if system.count[server]:
        system.links[slot].previous = station.last
        system.links[station.last].next = slot
    else:
        system.links[slot].previous = NONE
        system.top[server] = slot
    station.last = slot


@inline
def _unlink(system: GeneralState, server: int, slot: int) -> None:
    link = system.links[slot]
    if link.previous == NONE:
        system.top[server] = link.next
    else:
        system.links[link.previous].next = link.next
    if link.next == NONE:
        system.stations[server].last = link.previous
    else:
        system.links[link.next].previous = link.previous


@inline
def begin_service(system: GeneralState, server: int, slot: int) -> None:
    """Count the job in `slot` as being served, so that its wait grows with the clock `lag` from now on."""
    station, job = system.stations[server], system.jobs[slot]
    job.wait = job.wait + station.elapsed - station.lag
    station.served_weight += job.weight
    station.serving += 1


@inline
def end_service(system: GeneralState, server: int, slot: int) -> float:
    """Count the job in `slot` as no longer being served, and return its wait so far."""
    station, job = system.stations[server], system.jobs[slot]
    wait = job.wait + station.lag
    job.wait = wait - station.elapsed
    station.served_weight -= job.weight
    station.serving -= 1
    return max(wait, system.plan.least_wait)


@inline
def _waiting_cost(system: GeneralState, server: int, time: float, lag: float) -> float:
    """The linear cost of a time in which each job in service falls behind by `lag`; 0 if the cost is not linear."""
    station, costs = system.stations[server], system.plan.costs
    queued_weight = system.held[server] - station.served_weight if system.count[server] > station.serving else 0.0
    return costs.slope[server] * (station.served_weight * lag + queued_weight * time) if costs.linear else 0.0


@inline
def elapse(system: GeneralState, server: int, time: float, service: float) -> None:
    """Move a server's clocks on by a time in which no job comes or goes, and each that is served gets `service`."""
    station, lag = system.stations[server], max(time - service, system.plan.least_wait)
    station.elapsed += time
    station.lag += lag
    station.virtual += service
    station.work -= station.serving * service
    wait = (system.count[server] - station.serving) * time + station.serving * lag
    energy = system.plan.waking_power[server] * time
    account_later(system, server, _waiting_cost(system, server, time, lag), energy, wait)


@inline
def stretch_of(system: GeneralState, server: int) -> float:
    """The time in which each job in service gets a unit of service."""
    crowding = 1 + system.plan.contention[server] * (system.stations[server].serving - 1)
    return float(crowding * dilation(system, server))


@inline
def catch_up(system: GeneralState, server: int) -> None:
    """Bring the clocks of a busy server up to the present, which lies before its next event."""
    station, time = system.stations[server], system.behind[server]
    elapse(system, server, time, 0.0 if station.waking else time / stretch_of(system, server))
    station.span = system.due[server]


@inline
def schedule(system: GeneralState, server: int, stretch: float, ago: float) -> None:
    """Set the next event of a busy server, and the rates at which its backlog falls and its cost runs up until then.

    Its `span` began `ago`, and each job in service takes `stretch` for a unit of service.
    """
    plan, station = system.plan, system.stations[server]
    backlog = station.work / plan.parallelism[server]
    drain = station.serving / (stretch * plan.parallelism[server])
    if station.waking:
        backlog, drain = backlog + station.span, 1.0
    cost_rate = _waiting_cost(system, server, 1.0, 1 - 1 / stretch) + plan.waking_power[server]
    system.due[server], system.behind[server] = station.span - ago, ago
    system.backlog[server] = max(backlog - drain * ago, _SMALLEST)
    system.drain[server], system.cost_rate[server] = drain, cost_rate
    system.accrued += cost_rate * min(station.span, ago)


@inline
def leave(system: GeneralState, server: int, slot: int) -> None:
    """Remove the job that ends with the event that is due, and charge and record what is still open for it."""
    plan, job = system.plan, system.jobs[slot]
    wait, cost = end_service(system, server, slot), 0.0
    if not plan.costs.linear:
        cost = delay_cost(plan.costs, server, wait, job.service) - delay_cost(plan.costs, server, 0.0, job.service)
    if plan.has_size_costs:
        cost += sized_cost(plan.size_costs, server, wait, job.service, job.service / plan.slowness[server])
    if cost:
        account_later(system, server, job.weight * cost, 0.0, 0.0)
        system.accrued += job.weight * cost
    note_times(system, server, system.links[slot].number, wait, job.service)
    log_latency(system, server, slot, wait + job.service)
    remove(system, server, slot)


@inline
def remove(system: GeneralState, server: int, slot: int) -> None:
    """Take a job that is not being served out of its server's list and sums, and free its slot."""
    if system.lists_jobs or system.plan.fleet:
        _unlink(system, server, slot)
    system.count[server] -= 1
    system.held[server] -= system.jobs[slot].weight
    give_back(system, server, slot)
    if not system.count[server]:
        make_idle(system, server)


@inline
def make_idle(system: GeneralState, server: int) -> None:
    """Set an empty server's clocks and sums to 0, which rids them of their rounding."""
    station = system.stations[server]
    station.waking = False
    station.span = station.work = station.served_weight = 0.0
    station.elapsed = station.virtual = station.lag = 0.0
    station.serving = station.admitted = station.heap_size = 0
    system.backlog[server] = system.held[server] = system.cost_rate[server] = 0.0
    system.due[server] = np.inf
    if system.plan.estimated:
        sums = system.station_estimates[server]
        system.parked[server] = system.seen_held[server] = sums.tags = 0.0
        sums.unspent = sums.counted = 0


@inline
def clock_of(station: Station, served: bool) -> float:
    """What to add to `Job.wait` for the job's wait so far."""
    return station.lag if served else station.elapsed


@rare
def _rebase(system: GeneralState, server: int) -> None:
    """Set the clocks to 0 and add up the sums afresh, so that a busy period of any length keeps its precision."""
    station, shares = system.stations[server], system.plan.discipline[server] == SHARED
    virtual = station.virtual if shares else 0.0
    station.work = station.served_weight = system.held[server] = 0.0
    for place in range(station.heap_size):
        entry = system.heap[station.heap_start + place]
        entry.key -= virtual
        if entry.slot >= 0:
            system.jobs[entry.slot].remaining -= virtual
            _count_again(system, server, entry.slot, shares or place == 0)
    if shares:
        slot = station.first_queued
        for _ in range(system.count[server] - station.serving):
            _count_again(system, server, slot, False)
            slot = system.links[slot].next
    if system.plan.estimated:
        sums = system.station_estimates[server]
        sums.tags -= sums.counted * virtual
    station.elapsed = station.lag = station.virtual = 0.0
    station.admitted = 0


@inline
def _count_again(system: GeneralState, server: int, slot: int, served: bool) -> None:
    station, job = system.stations[server], system.jobs[slot]
    job.wait += clock_of(station, served)
    station.work += job.remaining
    system.held[server] += job.weight
    if served:
        station.served_weight += job.weight
