"""Shortest remaining processing time: the job at the top of a heap by work left is served.

Jobs whose work left is tied go in order of arrival, so a tie does not preempt. That takes a binary heap of its own, in
the arrays of heap.py, whose order knows no ties.
"""

import numpy as np

from ..compiler.jit import inline, jit
from ..ties import TIE, exceeds
from .estimated import park, unpark
from .heap import least_key, least_slot
from .presence import begin_service, elapse, end_service, join, leave, set_backlog, wake
from .state import HEAP_SIZE, HEAP_START, NONE, PREVIOUS, TURN, ExtendedState
from .view import REMAINING

WRAPAROUND = False


@jit
def admit_srpt(system: ExtendedState, server: int) -> float:
    """Give the job in hand to an SRPT server, where it preempts any longer one. Returns the dispatch's charge."""
    slot, charge = join(system, server)
    key, previous = system.slots[slot, REMAINING], system.links[slot, PREVIOUS]
    system.links[slot, TURN] = 0 if previous == NONE else system.links[previous, TURN] + 1
    if system.count[server] == 1:
        begin_service(system, server, slot)
    elif exceeds(least_key(system, server), key):
        end_service(system, server, least_slot(system, server))
        park(system, server, least_slot(system, server))
        begin_service(system, server, slot)
    else:
        park(system, server, slot)
    _push(system, server, key, slot)
    return charge


@jit
def serve_srpt(system: ExtendedState, server: int, time: float) -> None:
    """Work for so long, or with an infinite time until the server is empty."""
    slack, left = TIE * time, wake(system, server, time)
    while system.count[server] and not system.waking[server]:
        remaining, slot = least_key(system, server), least_slot(system, server)
        if remaining > left + slack:
            elapse(system, server, left, left)
            system.heap_keys[system.counters[server, HEAP_START]] = system.slots[slot, REMAINING] = remaining - left
            break
        elapse(system, server, remaining, remaining)
        left = max(left - remaining, 0.0)
        _pop(system, server)
        leave(system, server, slot, left if left < np.inf else 0.0)
        if system.count[server]:
            unpark(system, server, least_slot(system, server))
            begin_service(system, server, least_slot(system, server))
    set_backlog(system, server)


@inline
def _goes_first(system: ExtendedState, key: float, slot: int, place: int) -> bool:
    """Whether the job in `slot`, with `key` left, is served before the one at this place of the heaps."""
    other = system.heap_keys[place]
    if exceeds(max(key, other), min(key, other)):
        return bool(key < other)
    return bool(system.links[slot, TURN] < system.links[system.heap_slots[place], TURN])


@inline
def _push(system: ExtendedState, server: int, key: float, slot: int) -> None:
    keys, slots = system.heap_keys, system.heap_slots
    start, size = system.counters[server, HEAP_START], system.counters[server, HEAP_SIZE]
    system.counters[server, HEAP_SIZE] = size + 1
    place = start + size
    while place > start:
        parent = start + ((place - start - 1) >> 1)
        if not _goes_first(system, key, slot, parent):
            break
        keys[place], slots[place] = keys[parent], slots[parent]
        place = parent
    keys[place], slots[place] = key, slot


@inline
def _pop(system: ExtendedState, server: int) -> None:
    keys, slots = system.heap_keys, system.heap_slots
    system.counters[server, HEAP_SIZE] -= 1
    start = system.counters[server, HEAP_START]
    end = start + system.counters[server, HEAP_SIZE]
    key, slot = keys[end], slots[end]
    place, child = start, start + 1
    while child < end:
        if child + 1 < end and not _goes_first(system, keys[child], slots[child], child + 1):
            child += 1
        if _goes_first(system, key, slot, child):
            break
        keys[place], slots[place] = keys[child], slots[child]
        place, child = child, 2 * child - start + 1
    keys[place], slots[place] = key, slot
