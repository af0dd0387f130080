"""Shortest remaining processing time: the job at the top of a heap by work left is served.

Jobs whose work left is tied go in order of arrival, so a tie does not preempt. In a fleet, an LCFS server whose jobs
give up or whose speed varies is kept in the same way, with the latest job at the top.
"""

import numpy as np

from ...compiler.jit import inline
from ...ties import exceeds
from .estimates import follow_one, park, unpark
from .heap import is_stack, least_key, least_slot, pop_in_turn, push_in_turn
from .jobs import dilation
from .presence import begin_service, catch_up, elapse, end_service, join, leave, schedule
from .state import GeneralState

WRAPAROUND = False


@inline
def admit_srpt(system: GeneralState, server: int, service: float) -> float:
    """Give the job in hand to an SRPT server, where it preempts any longer one. Returns the dispatch's charge."""
    if system.count[server]:
        _catch_up(system, server)
    slot, charge = join(system, server, service)
    if system.count[server] == 1:
        begin_service(system, server, slot)
    elif is_stack(system, server) or exceeds(least_key(system, server), service):
        end_service(system, server, least_slot(system, server))
        park(system, server, least_slot(system, server))
        begin_service(system, server, slot)
    else:
        park(system, server, slot)
    push_in_turn(system, server, service, slot)
    schedule_srpt(system, server, 0.0)
    return charge


@inline
def srpt_event(system: GeneralState, server: int) -> None:
    """End the setup delay or the job that is due, and serve the shortest job that is left."""
    station, ago = system.stations[server], max(-system.due[server], 0.0)
    if station.waking:
        elapse(system, server, station.span, 0.0)
        station.waking = False
    else:
        slot = least_slot(system, server)
        elapse(system, server, station.span, station.span / dilation(system, server))
        pop_in_turn(system, server)
        leave(system, server, slot)
        if not system.count[server]:
            return
        serve_least(system, server)
    schedule_srpt(system, server, ago)


@inline
def serve_least(system: GeneralState, server: int) -> None:
    """Begin to serve the job at the top of the heap, once the one that was served has left."""
    unpark(system, server, least_slot(system, server))
    begin_service(system, server, least_slot(system, server))


@inline
def update_srpt(system: GeneralState, server: int) -> None:
    """Bring the clocks of a busy server, and the work left of its shortest job, up to the present."""
    _catch_up(system, server)
    schedule_srpt(system, server, 0.0)


@inline
def _catch_up(system: GeneralState, server: int) -> None:
    station = system.stations[server]
    catch_up(system, server)
    if not station.waking:
        left = station.span / dilation(system, server)
        system.heap[station.heap_start].key = system.jobs[least_slot(system, server)].remaining = left


@inline
def schedule_srpt(system: GeneralState, server: int, ago: float) -> None:
    """Set the next event of a busy server that was up to date `ago`."""
    station, stretch = system.stations[server], dilation(system, server)
    if not station.waking:
        station.span = least_key(system, server) * stretch
    schedule(system, server, np.inf if station.waking else stretch, ago)
    follow_one(system, server, least_slot(system, server))
