"""More room for jobs. Compiled code cannot allocate it, so it stops when `has_room` fails, and Python calls `grow`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .extended import heap_need
from .state import HEAP_ROOM, HEAP_SIZE, HEAP_START, SHARED, UNLIMITED, ExtendedState, System, has_room


def grow(system: System) -> None:
    """Double the room that has run out, or else the room for waiting jobs, so that none is ever dropped."""
    view = system.seen
    if isinstance(system, ExtendedState) and system.cramped:
        system.cramped = False
        _grow_heaps(system)
        if system.listed == len(view.slots):
            view.slots, view.links = _doubled(view.slots), _doubled(view.links)
        if has_room(system):
            return
    if system.counts_only:
        system.slots = np.tile(system.slots, (2, 1))  # so each mark is where the longer ring looks for it
        return
    shown = view.slots is system.slots
    system.slots, system.links = _doubled(system.slots), _doubled(system.links)
    system.log, view.finished = _doubled(system.log), _doubled(view.finished)
    if shown:
        view.slots, view.links = system.slots, system.links
    elif len(view.slots) < len(system.slots):
        view.slots, view.links = _doubled(view.slots), _doubled(view.links)


def _doubled(rows: NDArray[Any]) -> NDArray[Any]:
    return np.concatenate([rows, np.zeros_like(rows)])


def _grow_heaps(system: ExtendedState) -> None:
    """Those that are over half full grow together, so that a large fleet is not laid out again for each server."""
    starts, rooms, sizes = (system.counters[:, column].copy() for column in (HEAP_START, HEAP_ROOM, HEAP_SIZE))
    needs = np.array([heap_need(system, server) for server in range(system.plan.k)])
    most = np.where(system.plan.discipline == SHARED, 2 * system.plan.most_served, UNLIMITED)
    rooms = np.minimum(np.where(2 * needs > rooms, 2 * rooms, rooms), most)
    moved = np.cumsum(rooms) - rooms
    keys, slots = np.zeros(rooms.sum()), np.zeros(rooms.sum(), np.int64)
    for old, new, size in zip(starts.tolist(), moved.tolist(), sizes.tolist(), strict=True):
        keys[new : new + size], slots[new : new + size] = (
            system.heap_keys[old : old + size],
            system.heap_slots[old : old + size],
        )
    system.heap_keys, system.heap_slots = keys, slots
    system.counters[:, HEAP_START], system.counters[:, HEAP_ROOM] = moved, rooms
