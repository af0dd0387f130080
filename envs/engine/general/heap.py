"""A heap for each shared or SRPT server, all in one table. A heap that is full moves to the table's end.

A shared server's has four branches and takes equal keys in any order, which is quicker. An SRPT server's has two, and
takes keys that are tied in order of arrival: its functions end in `_in_turn`.
"""

from ...compiler.jit import inline, jit, rare
from ...compiler.lowering import either
from ...ties import exceeds, ordinal
from ..state.plan import SHARED
from .state import GeneralState

WRAPAROUND = False
FIRST_ROOM = 8  # entries


@inline
def heap_need(heap_end: int, jobs: int) -> int:
    """A length of the table in which a step finds room, if it adds so many jobs of two entries each.

    A heap doubles when it is full, so its moves take at most four times its entries.
    """
    return heap_end + 4 * (heap_end + 2 * jobs) + FIRST_ROOM * jobs


@inline
def least_key(system: GeneralState, server: int) -> float:
    """The least key in a server's heap, which must not be empty."""
    return system.heap[system.stations[server].heap_start].key


@inline
def least_slot(system: GeneralState, server: int) -> int:
    """The slot of the job that has the least key in a server's heap."""
    return system.heap[system.stations[server].heap_start].slot


@jit
def lift(system: GeneralState, server: int, slot: int) -> bool:
    """Make the entry of `slot` the one that the next pop removes. Returns whether there is such an entry."""
    station, place = system.stations[server], 0
    start, shift = station.heap_start, 2 if system.plan.discipline[server] == SHARED else 1
    while place < station.heap_size and system.heap[start + place].slot != slot:
        place += 1
    if place == station.heap_size:
        return False
    while place:
        _copy(system, start + ((place - 1) >> shift), start + place)
        place = (place - 1) >> shift
    return True


@rare
def _move(system: GeneralState, server: int) -> None:
    station = system.stations[server]
    for place in range(station.heap_size):
        _copy(system, station.heap_start + place, system.heap_end + place)
    station.heap_start = system.heap_end
    station.heap_room = max(2 * station.heap_room, FIRST_ROOM)
    system.heap_end += station.heap_room


@inline
def _lengthen(system: GeneralState, server: int) -> int:
    """Add an empty entry to a server's heap, and return its place there."""
    station = system.stations[server]
    if station.heap_size == station.heap_room:
        _move(system, server)
    station.heap_size += 1
    return station.heap_size - 1


@inline
def _copy(system: GeneralState, source: int, target: int) -> None:
    _put(system, target, system.heap[source].key, system.heap[source].slot)


@inline
def _put(system: GeneralState, at: int, key: float, slot: int) -> None:
    entry = system.heap[at]
    entry.key, entry.slot = key, slot


@inline
def push(system: GeneralState, server: int, key: float, slot: int) -> None:
    """Add the job in `slot` to a shared server's heap under `key`."""
    place = _lengthen(system, server)
    _rise(system, system.stations[server].heap_start, place, key, slot)


@inline
def pop(system: GeneralState, server: int) -> None:
    """Remove the entry with the least key from a shared server's heap.

    The hole sinks to a leaf before the last entry fills it, which takes no branch that depends on a key.
    """
    station = system.stations[server]
    station.heap_size -= 1
    start, size, place = station.heap_start, station.heap_size, 0
    filler = system.heap[start + size]
    while 4 * place + 1 < size:
        first, last = start + 4 * place + 1, start + size - 1
        left = _lesser(system, first, min(first + 1, last))
        right = _lesser(system, min(first + 2, last), min(first + 3, last))
        child = either(right[0] < left[0], right[1], left[1])
        _copy(system, child, start + place)
        place = child - start
    _rise(system, start, place, filler.key, filler.slot)


@inline
def _lesser(system: GeneralState, one: int, other: int) -> tuple[int, int]:
    """The ordinal of the lesser of two keys, and where it is."""
    mine, theirs = ordinal(system.heap[one].key), ordinal(system.heap[other].key)
    return min(mine, theirs), either(theirs < mine, other, one)


@inline
def _rise(system: GeneralState, start: int, place: int, key: float, slot: int) -> None:
    while place and key < system.heap[start + ((place - 1) >> 2)].key:
        parent = (place - 1) >> 2
        _copy(system, start + parent, start + place)
        place = parent
    _put(system, start + place, key, slot)


@inline
def is_stack(system: GeneralState, server: int) -> bool:
    """Whether a server that keeps its jobs as an SRPT one does serves the latest instead."""
    return bool(system.plan.fleet and system.plan.lcfs[server])


@inline
def _goes_first(system: GeneralState, server: int, key: float, slot: int, at: int) -> bool:
    """Whether the job in `slot`, with `key` left, is served before the one in this entry."""
    other = system.heap[at]
    if is_stack(system, server):
        return system.links[slot].number > system.links[other.slot].number
    if exceeds(max(key, other.key), min(key, other.key)):
        return key < other.key
    return system.links[slot].number < system.links[other.slot].number


@inline
def push_in_turn(system: GeneralState, server: int, key: float, slot: int) -> None:
    """Add the job in `slot` to an SRPT server's heap under `key`."""
    place = _lengthen(system, server)
    start = system.stations[server].heap_start
    while place and _goes_first(system, server, key, slot, start + ((place - 1) >> 1)):
        parent = (place - 1) >> 1
        _copy(system, start + parent, start + place)
        place = parent
    _put(system, start + place, key, slot)


@inline
def pop_in_turn(system: GeneralState, server: int) -> None:
    """Remove the job that is served from an SRPT server's heap."""
    station = system.stations[server]
    station.heap_size -= 1
    start = station.heap_start
    end = start + station.heap_size
    filler, at, child = system.heap[end], start, start + 1
    while child < end:
        if child + 1 < end:
            child += not _goes_first(system, server, system.heap[child].key, system.heap[child].slot, child + 1)
        if _goes_first(system, server, filler.key, filler.slot, child):
            break
        _copy(system, child, at)
        at, child = child, 2 * child - start + 1
    _copy(system, end, at)
