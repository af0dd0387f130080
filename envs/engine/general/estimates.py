"""Estimated backlogs: each job present counts for its estimate less the service that it has had, or for 0.

That changes only while a job is served. So the jobs out of service are *parked* in one running sum per server, and
those in service count for a line that falls until the server's next event.
"""

from ...compiler.jit import inline
from ...compiler.lowering import either
from .jobs import dilation
from .state import GeneralState

WRAPAROUND = False


@inline
def estimate_left(system: GeneralState, slot: int, remaining: float) -> float:
    """What a job counts for, when it truly has so much `remaining`."""
    return max(system.estimates[slot].service - (system.jobs[slot].service - remaining), 0.0)


@inline
def park(system: GeneralState, server: int, slot: int) -> None:
    """Add to the server's running sum the estimate of a job that must queue, or is preempted."""
    left = estimate_left(system, slot, system.jobs[slot].remaining) if system.plan.estimated else 0.0
    if left:
        system.parked[server] += left
        system.station_estimates[server].unspent += 1


@inline
def unpark(system: GeneralState, server: int, slot: int) -> None:
    """Take from the server's running sum the estimate of a job that goes into service."""
    left = estimate_left(system, slot, system.jobs[slot].remaining) if system.plan.estimated else 0.0
    if left:
        sums = system.station_estimates[server]
        sums.unspent -= 1
        system.parked[server] = max(system.parked[server] - left, 0.0) if sums.unspent else 0.0


@inline
def follow_one(system: GeneralState, server: int, slot: int) -> None:
    """Let the estimate follow the one job that the server works on until its next event."""
    if system.plan.estimated:
        system.served[server] = system.estimates[slot].service
        system.served_since[server] = system.jobs[slot].service * dilation(system, server)
        system.served_slope[server] = 0.0 if system.stations[server].waking else 1 / dilation(system, server)


@inline
def follow_shared(system: GeneralState, server: int, speed: float) -> None:
    """Let the estimate follow the jobs in service at a shared server, which run at `speed` until its next event."""
    if system.plan.estimated:
        sums, station = system.station_estimates[server], system.stations[server]
        system.served[server] = sums.tags - sums.counted * station.virtual
        system.served_since[server] = station.span
        system.served_slope[server] = sums.counted * speed


@inline
def estimated_backlog(system: GeneralState, server: int) -> float:
    """The backlog that the dispatcher reckons a server has now."""
    done = system.served_slope[server] * (system.served_since[server] - system.due[server])
    work = system.parked[server] + max(system.served[server] - done, 0.0)
    return float(either(system.count[server] > 0, work / system.plan.parallelism[server], 0.0))
