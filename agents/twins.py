"""A second system on which a dispatch can be tried."""

from ..envs.dynamics import System
from ..envs.jit import inline


@inline
def copy_queues(source: System, twin: System) -> None:
    """The queues and the job in hand, but not its batch. The twin must have as many slots."""
    twin.size, twin.weight = source.size, source.weight
    for i in range(source.plan.k):
        twin.backlog[i], twin.service[i] = source.backlog[i], source.service[i]
    if source.tracks:
        twin.free, twin.fresh, twin.used = source.free, source.fresh, source.used
        for i in range(source.plan.k):
            twin.waking[i], twin.held[i], twin.count[i] = source.waking[i], source.held[i], source.count[i]
            twin.phase[i], twin.top[i], twin.bottom[i] = source.phase[i], source.top[i], source.bottom[i]
        for slot in range(source.fresh):
            for column in range(source.slots.shape[1]):
                twin.slots[slot, column] = source.slots[slot, column]
            for column in range(source.links.shape[1]):
                twin.links[slot, column] = source.links[slot, column]
