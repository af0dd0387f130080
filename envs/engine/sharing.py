"""Servers with several slots, and processor sharing.

Each of the n jobs in service runs at 1 / (1 + contention (n - 1)) of full speed, so all get the same service: the
server's virtual time. A job ends when that reaches its tag, the virtual time at its start plus its service time. While
it is served, its column REMAINING holds the tag. A heap of the tags makes a job cost O(log n).
"""

import numpy as np

from ..compiler.jit import inline, jit
from ..ties import TIE, exceeds
from .estimated import park, unpark
from .heap import least_key, least_slot, pop, push
from .presence import begin_service, elapse, join, leave, set_backlog, wake
from .state import COUNTED, ESTIMATE, ESTIMATE_TAGS, FIRST_QUEUED, NONE, OVERRUNS, SERVING, VIRTUAL, ExtendedState
from .view import NEXT, REMAINING, SERVICE

WRAPAROUND = False


@jit
def admit_shared(system: ExtendedState, server: int) -> float:
    """Give the job in hand to a shared server, where it starts if a slot is free. Returns the dispatch's charge."""
    slot, charge = join(system, server)
    serving = system.counters[server, SERVING]
    if serving < system.plan.most_served[server]:
        _start(system, server, slot)
    else:
        park(system, server, slot)
        if system.count[server] == serving + 1:
            system.counters[server, FIRST_QUEUED] = slot
    return charge


@inline
def _start(system: ExtendedState, server: int, slot: int) -> None:
    slots, virtual = system.slots, system.clocks[server, VIRTUAL]
    begin_service(system, server, slot)
    tag = slots[slot, REMAINING] = virtual + slots[slot, SERVICE]
    push(system, server, tag, slot)
    if system.plan.estimated:  # an estimate that runs out before its job has an entry of its own, with no slot
        spent_at = virtual + slots[slot, ESTIMATE]
        system.clocks[server, ESTIMATE_TAGS] += spent_at
        system.counters[server, COUNTED] += 1
        system.links[slot, OVERRUNS] = spent_at < tag and exceeds(slots[slot, SERVICE], slots[slot, ESTIMATE])
        if system.links[slot, OVERRUNS]:
            push(system, server, spent_at, NONE)


@inline
def _stop_counting(system: ExtendedState, server: int, spent_at: float) -> None:
    system.counters[server, COUNTED] -= 1
    left = system.clocks[server, ESTIMATE_TAGS] - spent_at
    system.clocks[server, ESTIMATE_TAGS] = left if system.counters[server, COUNTED] else 0.0


@inline
def stretch_of(system: ExtendedState, server: int) -> float:
    """The time in which each job in service gets a unit of service."""
    return float(1 + system.plan.contention[server] * (system.counters[server, SERVING] - 1))


@jit
def serve_shared(system: ExtendedState, server: int, time: float) -> None:
    """Work for so long, or with an infinite time until the server is empty."""
    slots, counters, slack = system.slots, system.counters, TIE * time
    left = wake(system, server, time)
    while system.count[server] and not system.waking[server]:
        stretch, tag = stretch_of(system, server), least_key(system, server)
        service = max(tag - system.clocks[server, VIRTUAL], 0.0)
        if service * stretch > left + slack:
            elapse(system, server, left, left / stretch)
            break
        elapse(system, server, service * stretch, service)
        left, slot = max(left - service * stretch, 0.0), least_slot(system, server)
        pop(system, server)
        if slot == NONE:
            _stop_counting(system, server, tag)
            continue
        if system.plan.estimated and not system.links[slot, OVERRUNS]:
            _stop_counting(system, server, tag + (slots[slot, ESTIMATE] - slots[slot, SERVICE]))
        leave(system, server, slot, left if left < np.inf else 0.0)
        if system.count[server] > counters[server, SERVING]:
            slot = counters[server, FIRST_QUEUED]
            counters[server, FIRST_QUEUED] = system.links[slot, NEXT]
            unpark(system, server, slot)
            _start(system, server, slot)
    set_backlog(system, server)
