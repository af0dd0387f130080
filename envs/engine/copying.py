"""A second system on which a dispatch can be tried."""

from ..compiler.jit import inline
from .state import System

WRAPAROUND = False


@inline
def copy_queues(source: System, clone: System) -> None:
    """Copy the queues and the job in hand, but not its batch, to a `clone` that has as many slots."""
    clone.size, clone.weight = source.size, source.weight
    for i in range(source.plan.k):
        clone.backlog[i], clone.service[i] = source.backlog[i], source.service[i]
    if source.tracks:
        clone.free, clone.fresh, clone.used, clone.logged = source.free, source.fresh, source.used, 0
        for i in range(source.plan.k):
            clone.waking[i], clone.held[i], clone.count[i] = source.waking[i], source.held[i], source.count[i]
            clone.phase[i], clone.top[i], clone.bottom[i] = source.phase[i], source.top[i], source.bottom[i]
        for slot in range(source.fresh):
            for column in range(source.slots.shape[1]):
                clone.slots[slot, column] = source.slots[slot, column]
            for column in range(source.links.shape[1]):
                clone.links[slot, column] = source.links[slot, column]
