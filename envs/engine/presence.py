"""The jobs at a shared or SRPT server: their list in order of arrival, and what they pay as time passes.

Later arrivals decide when such a job ends, and finding what a dispatch makes certain would visit every job. So a
dispatch is charged the fee and the cost of the job's service alone. A linear cost of waiting then accrues as the jobs
wait, and any other is charged when the job leaves. The charges sum to the jobs' final costs.

A job's wait is never written while it grows. The column WAIT holds the wait less a clock of the server: CLOCK while
the job is queued, and LAG, the time by which service has fallen behind full speed, while it is served.
"""

import numpy as np

from ..compiler.jit import inline
from ..costs import delay_cost
from .accounts import account, account_at, accrue
from .histogram import record
from .latencies import log_latency
from .slots import give_back, take_slot
from .state import (
    ADMITTED,
    CLOCK,
    COUNTED,
    ESTIMATE_TAGS,
    HEAP_SIZE,
    HEAP_START,
    LAG,
    NONE,
    PREVIOUS,
    SERVED_WEIGHT,
    SERVING,
    SHARED,
    UNSPENT,
    VIRTUAL,
    WORK,
    ExtendedState,
)
from .view import LAST, NEXT, PHASE, REMAINING, SERVICE, SLOT_WEIGHT, WAIT

WRAPAROUND = False
_REBASE_AFTER = 1024  # admissions, beyond the jobs present
_SMALLEST = float(np.finfo(np.float64).tiny)


@inline
def join(system: ExtendedState, server: int) -> tuple[int, float]:
    """Queue the job in hand, and return its slot and the charge."""
    plan, slots, links, clocks = system.plan, system.slots, system.links, system.clocks
    service, setup = system.service[server], 0.0
    system.counters[server, ADMITTED] += 1
    if system.counters[server, ADMITTED] > _REBASE_AFTER + system.count[server]:
        _rebase(system, server)
    slot = take_slot(system, server)
    slots[slot, REMAINING] = slots[slot, SERVICE] = service
    slots[slot, SLOT_WEIGHT], slots[slot, WAIT] = system.weight, -clocks[server, CLOCK]
    links[slot, NEXT], links[slot, PHASE], links[slot, LAST] = NONE, 0, 1
    if system.count[server]:
        links[slot, PREVIOUS] = system.bottom[server]
        links[system.bottom[server], NEXT] = slot
    else:
        links[slot, PREVIOUS], system.top[server] = NONE, slot
        if plan.setup_column[server] != NONE:
            setup = system.waking[server] = system.jobs[system.row, plan.setup_column[server]]
    system.bottom[server] = slot
    system.count[server] += 1
    system.held[server] += system.weight
    clocks[server, WORK] += service
    set_backlog(system, server)
    own = system.weight * delay_cost(plan.costs, server, 0.0, service)
    account_at(system, server, own, setup + service / plan.parallelism[server])
    return slot, account(system, plan.fee[server] + own, 0.0, service)


@inline
def begin_service(system: ExtendedState, server: int, slot: int) -> None:
    """Count the job in `slot` as being served, so that its wait grows with the clock LAG from now on."""
    system.slots[slot, WAIT] += system.clocks[server, CLOCK]
    system.slots[slot, WAIT] -= system.clocks[server, LAG]
    system.clocks[server, SERVED_WEIGHT] += system.slots[slot, SLOT_WEIGHT]
    system.counters[server, SERVING] += 1


@inline
def end_service(system: ExtendedState, server: int, slot: int) -> float:
    """Count the job in `slot` as no longer being served, and return its wait so far."""
    wait = float(system.slots[slot, WAIT] + system.clocks[server, LAG])
    system.slots[slot, WAIT] = wait - system.clocks[server, CLOCK]
    system.clocks[server, SERVED_WEIGHT] -= system.slots[slot, SLOT_WEIGHT]
    system.counters[server, SERVING] -= 1
    return max(wait, 0.0)


@inline
def elapse(system: ExtendedState, server: int, time: float, service: float) -> None:
    """Let time pass in which no job comes or goes, and each that is served gets so much service."""
    clocks, costs, serving = system.clocks, system.plan.costs, system.counters[server, SERVING]
    queued, lag, served_weight = system.count[server] - serving, max(time - service, 0.0), clocks[server, SERVED_WEIGHT]
    clocks[server, CLOCK] += time
    clocks[server, LAG] += lag
    clocks[server, VIRTUAL] += service
    clocks[server, WORK] -= serving * service
    weighted = served_weight * lag + ((system.held[server] - served_weight) * time if queued else 0.0)
    delay = costs.slope[server] * weighted if costs.linear else 0.0
    accrue(system, server, delay, system.plan.waking_power[server] * time, queued * time + serving * lag)


@inline
def wake(system: ExtendedState, server: int, time: float) -> float:
    """Spend time on what is left of a setup delay, and return the rest of it."""
    if system.waking[server]:
        spent = min(time, system.waking[server])
        system.waking[server] -= spent
        elapse(system, server, spent, 0.0)
        return float(time - spent)
    return time


@inline
def leave(system: ExtendedState, server: int, slot: int, ago: float) -> None:
    """Remove a job that finished `ago` before the present, and charge and record what is still due for it."""
    costs, links = system.plan.costs, system.links
    wait, service, weight = (
        end_service(system, server, slot),
        system.slots[slot, SERVICE],
        system.slots[slot, SLOT_WEIGHT],
    )
    if not costs.linear:
        rise = delay_cost(costs, server, wait, service) - delay_cost(costs, server, 0.0, service)
        accrue(system, server, weight * rise, 0.0, 0.0)
    if len(system.histogram):
        record(system.histogram, wait + costs.sojourn[server] * service)
    log_latency(system, server, wait + service, ago)
    before, after = links[slot, PREVIOUS], links[slot, NEXT]
    if before == NONE:
        system.top[server] = after
    else:
        links[before, NEXT] = after
    if after == NONE:
        system.bottom[server] = before
    else:
        links[after, PREVIOUS] = before
    system.count[server] -= 1
    give_back(system, server, slot)
    system.held[server] -= weight
    if not system.count[server]:
        clear(system, server)


@inline
def clear(system: ExtendedState, server: int) -> None:
    """Set an empty server's clocks and sums to 0, which rids them of their rounding."""
    for column in range(system.clocks.shape[1]):
        system.clocks[server, column] = 0.0
    for column in (HEAP_SIZE, SERVING, ADMITTED, UNSPENT, COUNTED):
        system.counters[server, column] = 0
    system.held[server] = system.waking[server] = 0.0


@inline
def set_backlog(system: ExtendedState, server: int) -> None:
    """Set a server's backlog: what is left of its setup delay, plus its work over its parallelism."""
    work = max(system.clocks[server, WORK], _SMALLEST) if system.count[server] else 0.0
    system.backlog[server] = system.waking[server] + work / system.plan.parallelism[server]


@inline
def is_served(system: ExtendedState, server: int, slot: int, place: int) -> bool:
    """Whether the job at this place in the list, from 0, is in service."""
    if system.plan.discipline[server] == SHARED:
        return bool(place < system.counters[server, SERVING])
    return bool(slot == system.heap_slots[system.counters[server, HEAP_START]])


@inline
def _rebase(system: ExtendedState, server: int) -> None:
    """Set the clocks to 0 and add up the sums afresh, so that a busy period of any length keeps its precision."""
    slots, clocks, counters = system.slots, system.clocks, system.counters
    virtual = clocks[server, VIRTUAL] if system.plan.discipline[server] == SHARED else 0.0
    slot, work, held, served_weight = system.top[server], 0.0, 0.0, 0.0
    for place in range(system.count[server]):
        if is_served(system, server, slot, place):
            slots[slot, WAIT] += clocks[server, LAG]
            slots[slot, REMAINING] -= virtual
            served_weight += slots[slot, SLOT_WEIGHT]
        else:
            slots[slot, WAIT] += clocks[server, CLOCK]
        work, held, slot = work + slots[slot, REMAINING], held + slots[slot, SLOT_WEIGHT], system.links[slot, NEXT]
    for place in range(counters[server, HEAP_START], counters[server, HEAP_START] + counters[server, HEAP_SIZE]):
        system.heap_keys[place] -= virtual
    clocks[server, ESTIMATE_TAGS] -= counters[server, COUNTED] * virtual
    clocks[server, CLOCK] = clocks[server, LAG] = clocks[server, VIRTUAL] = 0.0
    clocks[server, WORK], clocks[server, SERVED_WEIGHT], system.held[server] = work, served_weight, held
    counters[server, ADMITTED] = 0
