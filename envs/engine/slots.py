"""The rows in which jobs are kept. A free one is found in constant time."""

from ..compiler.jit import inline
from .state import ESTIMATE, NONE, SEEN_HELD, SEEN_WEIGHT, System
from .view import NEXT

WRAPAROUND = False


@inline
def take_slot(system: System, server: int) -> int:
    """A row for the job in hand, or for one of its phases."""
    slot = system.free
    if slot == NONE:
        slot = system.fresh
        system.fresh += 1
    else:
        system.free = system.links[slot, NEXT]
    system.used += 1
    if system.plan.estimated:
        system.slots[slot, ESTIMATE], system.slots[slot, SEEN_WEIGHT] = system.seen.service[server], system.seen.weight
        system.clocks[server, SEEN_HELD] += system.seen.weight
    return slot


@inline
def give_back(system: System, server: int, slot: int) -> None:
    """Free the row of a job that has left, and that `count` no longer holds."""
    if system.plan.estimated:
        held = system.clocks[server, SEEN_HELD] - system.slots[slot, SEEN_WEIGHT]
        system.clocks[server, SEEN_HELD] = held if system.count[server] else 0.0
    system.links[slot, NEXT] = system.free
    system.free = slot
    system.used -= 1
