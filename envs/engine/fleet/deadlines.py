"""The times at which the jobs present will give up, in one heap from which any job can be taken."""

import numpy as np

from ...compiler.jit import inline
from .state import FleetState

WRAPAROUND = False


@inline
def next_deadline(system: FleetState) -> float:
    """When the next job gives up; infinite if none will."""
    return system.deadlines[0].key if system.deadline_count else np.inf


@inline
def add_deadline(system: FleetState, time: float, slot: int) -> None:
    """Note when the job in a slot gives up, or a held one if `slot` is the complement of its row."""
    system.deadline_count += 1
    _rise(system, system.deadline_count - 1, time, slot)


@inline
def drop_deadline(system: FleetState, place: int) -> None:
    """Take the entry at a place out of the heap. The hole sinks to a leaf, and the last entry fills it."""
    system.deadline_count -= 1
    heap, size = system.deadlines, system.deadline_count
    if place == size:
        return
    child = 2 * place + 1
    while child < size:
        child += int(heap[min(child + 1, size - 1)].key < heap[child].key)
        _put(system, place, heap[child].key, heap[child].slot)
        place, child = child, 2 * child + 1
    _rise(system, place, heap[size].key, heap[size].slot)


@inline
def _rise(system: FleetState, place: int, time: float, slot: int) -> None:
    while place and time < system.deadlines[(place - 1) >> 1].key:
        parent = system.deadlines[(place - 1) >> 1]
        _put(system, place, parent.key, parent.slot)
        place = (place - 1) >> 1
    _put(system, place, time, slot)


@inline
def _put(system: FleetState, place: int, time: float, slot: int) -> None:
    entry = system.deadlines[place]
    entry.key, entry.slot = time, slot
    if slot < 0:
        system.held_jobs[~slot].place = place
    else:
        system.sent_jobs[slot].place = place
