"""A heap of four branches to each server, all in one pair of arrays. Each entry is a key and the slot of its job."""

from ..compiler.jit import inline
from ..compiler.lowering import either
from ..compiler.structs import Floats
from ..ties import ordinal
from .state import HEAP_SIZE, HEAP_START, ExtendedState

WRAPAROUND = False


@inline
def least_key(system: ExtendedState, server: int) -> float:
    """The least key in a server's heap, which must not be empty."""
    return float(system.heap_keys[system.counters[server, HEAP_START]])


@inline
def least_slot(system: ExtendedState, server: int) -> int:
    """The slot of the job that has the least key in a server's heap."""
    return int(system.heap_slots[system.counters[server, HEAP_START]])


@inline
def push(system: ExtendedState, server: int, key: float, slot: int) -> None:
    """Add the job in `slot` to a server's heap under `key`. The heap must have room."""
    start, place = system.counters[server, HEAP_START], system.counters[server, HEAP_SIZE]
    system.counters[server, HEAP_SIZE] = place + 1
    _rise(system, start, place, key, slot)


@inline
def pop(system: ExtendedState, server: int) -> None:
    """Remove the entry with the least key from a server's heap.

    The hole sinks to a leaf before the last entry fills it, which takes no branch that depends on a key.
    """
    keys, slots = system.heap_keys, system.heap_slots
    start, size = system.counters[server, HEAP_START], system.counters[server, HEAP_SIZE] - 1
    system.counters[server, HEAP_SIZE] = size
    key, slot, place = keys[start + size], slots[start + size], 0
    while 4 * place + 1 < size:
        first, last = start + 4 * place + 1, start + size - 1
        left = _lesser(keys, first, min(first + 1, last))
        right = _lesser(keys, min(first + 2, last), min(first + 3, last))
        child = either(right[0] < left[0], right[1], left[1])
        keys[start + place], slots[start + place] = keys[child], slots[child]
        place = child - start
    _rise(system, start, place, key, slot)


@inline
def _lesser(keys: Floats, one: int, other: int) -> tuple[int, int]:
    """The ordinal of the lesser of two keys, and its place."""
    mine, theirs = ordinal(keys[one]), ordinal(keys[other])
    return min(mine, theirs), either(theirs < mine, other, one)


@inline
def _rise(system: ExtendedState, start: int, place: int, key: float, slot: int) -> None:
    keys, slots = system.heap_keys, system.heap_slots
    while place and key < keys[start + ((place - 1) >> 2)]:
        parent = (place - 1) >> 2
        keys[start + place], slots[start + place] = keys[start + parent], slots[start + parent]
        place = parent
    keys[start + place], slots[start + place] = key, slot
