"""Estimated backlogs: each job present counts for its estimate less the service that it has had, or for 0.

That changes only while a job is served. So the jobs out of service are *parked* in one running sum to a server.
"""

from ..compiler.jit import inline
from .state import ESTIMATE, PARKED, UNSPENT, System
from .view import REMAINING, SERVICE

WRAPAROUND = False


@inline
def estimate_left(system: System, slot: int, remaining: float) -> float:
    """What a job counts for, when it truly has so much `remaining`."""
    return float(max(system.slots[slot, ESTIMATE] - (system.slots[slot, SERVICE] - remaining), 0.0))


@inline
def park(system: System, server: int, slot: int) -> None:
    """Add to the server's running sum the estimate of a job that must queue, or is preempted."""
    left = estimate_left(system, slot, system.slots[slot, REMAINING]) if system.plan.estimated else 0.0
    if left:
        system.clocks[server, PARKED] += left
        system.counters[server, UNSPENT] += 1


@inline
def unpark(system: System, server: int, slot: int) -> None:
    """Take from the server's running sum the estimate of a job that goes into service."""
    left = estimate_left(system, slot, system.slots[slot, REMAINING]) if system.plan.estimated else 0.0
    if left:
        system.counters[server, UNSPENT] -= 1
        rest = max(system.clocks[server, PARKED] - left, 0.0)
        system.clocks[server, PARKED] = rest if system.counters[server, UNSPENT] else 0.0
