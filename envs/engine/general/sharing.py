"""Servers with several slots, and processor sharing.

Each of the n jobs in service runs at 1 / (1 + contention (n - 1)) of full speed, so all get the same service: the
server's virtual time. A job ends when that reaches its *tag*, the virtual time at its start plus its service time. A
heap of the tags makes a job cost O(log n).

So a job joins the server (`admit_shared`), gets its tag once a slot is free (`_start`), and leaves when that tag
is the least and its time has come (`shared_event`). Then `schedule_shared` sets the server's next event.
"""

import numpy as np

from ...compiler.jit import inline
from ...ties import exceeds
from .estimates import follow_shared, park, unpark
from .heap import least_key, least_slot, pop, push
from .presence import begin_service, catch_up, elapse, join, leave, schedule, stretch_of
from .state import GeneralState

WRAPAROUND = False


@inline
def admit_shared(system: GeneralState, server: int, service: float) -> float:
    """Give the job in hand to a shared server, where it starts if a slot is free. Returns the dispatch's charge."""
    station = system.stations[server]
    if system.count[server]:
        catch_up(system, server)
    slot, charge = join(system, server, service)
    if station.serving < system.plan.most_served[server]:
        _start(system, server, slot)
    else:
        park(system, server, slot)
        if system.count[server] == station.serving + 1:
            station.first_queued = slot
        else:
            system.links[station.last_queued].next = slot
        station.last_queued = slot
    schedule_shared(system, server, 0.0)
    return charge


@inline
def shared_event(system: GeneralState, server: int) -> None:
    """End the setup delay, the job or the estimate that is due, and start the next job in line."""
    station, ago = system.stations[server], max(-system.due[server], 0.0)
    if station.waking:
        elapse(system, server, station.span, 0.0)
        station.waking = False
    else:
        tag, slot = least_key(system, server), least_slot(system, server)
        service = max(tag - station.virtual, 0.0)
        elapse(system, server, service * stretch_of(system, server), service)
        pop(system, server)
        if slot < 0:
            stop_counting(system, server, tag)
        else:
            _end(system, server, slot, tag)
    if system.count[server]:
        schedule_shared(system, server, ago)


@inline
def update_shared(system: GeneralState, server: int) -> None:
    """Bring a busy server up to the present."""
    catch_up(system, server)
    schedule_shared(system, server, 0.0)


@inline
def schedule_shared(system: GeneralState, server: int, ago: float) -> None:
    """Set the next event of a busy server that was up to date `ago`."""
    station, stretch = system.stations[server], np.inf
    if not station.waking:
        stretch = stretch_of(system, server)
        station.span = max(least_key(system, server) - station.virtual, 0.0) * stretch
    schedule(system, server, stretch, ago)
    follow_shared(system, server, 1 / stretch)


@inline
def is_served(system: GeneralState, server: int, slot: int) -> bool:
    """Whether the job in a slot is in service. Those in service all came before those that queue."""
    station = system.stations[server]
    nobody_queues = system.count[server] == station.serving
    return bool(nobody_queues or system.links[slot].number < system.links[station.first_queued].number)


@inline
def _start(system: GeneralState, server: int, slot: int) -> None:
    job, virtual = system.jobs[slot], system.stations[server].virtual
    begin_service(system, server, slot)
    tag = job.remaining = virtual + job.service
    push(system, server, tag, slot)
    if system.plan.estimated:  # an estimate that runs out before its job has an entry of its own
        estimate, sums = system.estimates[slot], system.station_estimates[server]
        spent_at = virtual + estimate.service
        sums.tags += spent_at
        sums.counted += 1
        estimate.overruns = spent_at < tag and exceeds(job.service, estimate.service)
        if estimate.overruns:
            push(system, server, spent_at, ~slot)


@inline
def _end(system: GeneralState, server: int, slot: int, tag: float) -> None:
    if system.plan.estimated and not system.estimates[slot].overruns:
        stop_counting(system, server, tag + (system.estimates[slot].service - system.jobs[slot].service))
    leave(system, server, slot)
    start_next(system, server)


@inline
def start_next(system: GeneralState, server: int) -> None:
    """Give the slot that a job has left to the first one in line, if any."""
    station = system.stations[server]
    if system.count[server] > station.serving:
        queued = station.first_queued
        station.first_queued = system.links[queued].next
        unpark(system, server, queued)
        _start(system, server, queued)


@inline
def stop_counting(system: GeneralState, server: int, spent_at: float) -> None:
    """Take from the server's sums the estimate of a job in service, which runs out at the virtual time `spent_at`."""
    sums = system.station_estimates[server]
    sums.counted -= 1
    sums.tags = sums.tags - spent_at if sums.counted else 0.0
