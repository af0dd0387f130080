"""Estimated backlogs: each job present counts for its estimate less the service that it has had, or for 0.

That changes only while a job is served. So the jobs out of service are *parked* in one running sum per server, and
those in service count for a line that falls until the server's next event.
"""

from ...compiler.jit import inline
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
        sums = system.station_estimates[server]
        sums.parked += left
        sums.unspent += 1


@inline
def unpark(system: GeneralState, server: int, slot: int) -> None:
    """Take from the server's running sum the estimate of a job that goes into service."""
    left = estimate_left(system, slot, system.jobs[slot].remaining) if system.plan.estimated else 0.0
    if left:
        sums = system.station_estimates[server]
        sums.unspent -= 1
        sums.parked = max(sums.parked - left, 0.0) if sums.unspent else 0.0


@inline
def follow_one(system: GeneralState, server: int, slot: int) -> None:
    """Let the estimate follow the one job that the server works on until its next event."""
    if system.plan.estimated:
        sums = system.station_estimates[server]
        sums.served, sums.since = system.estimates[slot].service, system.jobs[slot].service
        sums.slope = 0.0 if system.stations[server].waking else 1.0


@inline
def follow_shared(system: GeneralState, server: int, speed: float) -> None:
    """Let the estimate follow the jobs in service at a shared server, which run at `speed` until its next event."""
    if system.plan.estimated:
        sums, station = system.station_estimates[server], system.stations[server]
        sums.served, sums.since = sums.tags - sums.counted * station.virtual, station.span
        sums.slope = sums.counted * speed


@inline
def estimated_backlog(system: GeneralState, server: int) -> float:
    """The backlog that the dispatcher reckons a server has now."""
    if not system.count[server]:
        return 0.0
    sums = system.station_estimates[server]
    served = max(sums.served - sums.slope * (sums.since - system.due[server]), 0.0)
    return float((sums.parked + served) / system.plan.parallelism[server])
