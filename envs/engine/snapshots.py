"""The dispatcher's view, where it is not simply the true state: stale, estimated, or with jobs to list.

The view then has arrays of its own, which only this file writes, so nothing else can leak into it.
"""

from ..compiler.jit import inline, jit
from .estimated import estimate_left
from .heap import least_slot
from .latencies import show_latencies
from .presence import is_served
from .state import (
    CLOCK,
    COUNTED,
    ESTIMATE,
    ESTIMATE_TAGS,
    LAG,
    LAST_LISTED,
    LCFS,
    NONE,
    PARKED,
    SEEN_HELD,
    SEEN_WEIGHT,
    SHARED,
    SRPT,
    VIRTUAL,
    ExtendedState,
)
from .view import LAST, NEXT, PHASE, REMAINING, SERVICE, SLOT_WEIGHT, WAIT

WRAPAROUND = False


@jit
def take_snapshot(system: ExtendedState) -> None:
    """Show the servers as they are now."""
    plan, view = system.plan, system.seen
    show_latencies(system)
    for i in range(plan.k if plan.refresh or plan.estimated else 0):
        view.count[i] = system.count[i]
        if plan.sees_phases:
            view.phase[i] = system.phase[i]
        if plan.sees_weight:
            view.held[i] = system.clocks[i, SEEN_HELD] if plan.estimated else system.held[i]
        if plan.sees_sizes:
            view.backlog[i] = _estimated_backlog(system, i) if plan.estimated else system.backlog[i]
    system.listed = 0
    for i in range(plan.k if len(view.slots) else 0):
        _list_jobs(system, i)


@inline
def _estimated_backlog(system: ExtendedState, server: int) -> float:
    if not system.count[server]:
        return 0.0
    clocks, discipline = system.clocks, system.plan.discipline[server]
    if discipline == SHARED:
        served = max(clocks[server, ESTIMATE_TAGS] - system.counters[server, COUNTED] * clocks[server, VIRTUAL], 0.0)
    else:
        slot = least_slot(system, server) if discipline == SRPT else system.top[server]
        served = estimate_left(system, slot, system.slots[slot, REMAINING])
    return float((clocks[server, PARKED] + served) / system.plan.parallelism[server])


@inline
def _list_jobs(system: ExtendedState, server: int) -> None:
    plan, slots, clocks = system.plan, system.slots, system.clocks
    discipline, slot, misjudged = plan.discipline[server], system.top[server], system.waking[server]
    system.seen.top[server] = NONE
    for place in range(system.count[server]):
        remaining, wait, first = slots[slot, REMAINING], slots[slot, WAIT], False
        weight, service = slots[slot, SLOT_WEIGHT], slots[slot, SERVICE]
        if discipline >= SHARED:
            served = is_served(system, server, slot, place)
            wait, first = max(wait + clocks[server, LAG if served else CLOCK], 0.0), served and discipline == SRPT
            if served and discipline == SHARED:
                remaining = max(remaining - clocks[server, VIRTUAL], 0.0)
        if plan.estimated:
            left = estimate_left(system, slot, remaining)
            if discipline < SHARED:  # its wait takes in the work ahead of it, which is estimated too
                wait, misjudged = max(wait - misjudged, 0.0), misjudged + remaining - left
            remaining, weight, service = left, slots[slot, SEEN_WEIGHT], slots[slot, ESTIMATE]
        _list_job(system, server, remaining, weight, wait, service, first)
        slot = system.links[slot, NEXT]


@inline
def _list_job(
    system: ExtendedState, server: int, remaining: float, weight: float, wait: float, service: float, first: bool
) -> None:
    view, row = system.seen, system.listed
    system.listed += 1
    view.slots[row, REMAINING], view.slots[row, SLOT_WEIGHT] = remaining, weight
    view.slots[row, WAIT], view.slots[row, SERVICE] = wait, service
    view.links[row, NEXT], view.links[row, PHASE], view.links[row, LAST] = NONE, 0, 1
    if view.top[server] == NONE:
        view.top[server] = system.counters[server, LAST_LISTED] = row
    elif first:
        view.links[row, NEXT], view.top[server] = view.top[server], row
    else:
        view.links[system.counters[server, LAST_LISTED], NEXT] = row
        system.counters[server, LAST_LISTED] = row


@jit
def remember(system: ExtendedState, server: int) -> None:
    """Add the job in hand to a stale view. The dispatcher cannot tell whether a full server lost it."""
    plan, view = system.plan, system.seen
    if len(view.slots):
        wait = view.backlog[server] if plan.discipline[server] < LCFS else 0.0
        service = view.service[server]
        _list_job(system, server, service, view.weight, wait, service, plan.discipline[server] == LCFS)
        system.cramped |= system.listed == len(view.slots)
    view.count[server] += 1
    if plan.sees_weight:
        view.held[server] += view.weight
    if plan.sees_sizes:
        view.backlog[server] += view.service[server] / plan.parallelism[server]
