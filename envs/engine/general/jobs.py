"""The slots in which jobs are kept, and what is noted of a job that ends. A free slot is found in constant time."""

import numpy as np

from ...compiler.jit import inline
from ..state.accounts import account_time
from ..state.plan import NONE
from ..view import FINISHED_AT, LATENCY, OUTCOME, SERVER
from .state import GeneralState

WRAPAROUND = False


@inline
def take_slot(system: GeneralState, server: int, remaining: float, wait: float, service: float) -> int:
    """Keep the job in hand, or one of its phases, in a slot that is in no list yet. Returns the slot."""
    slot = system.free
    if slot == NONE:
        slot = system.fresh
        system.fresh += 1
    else:
        system.free = system.links[slot].next
    system.used += 1
    job, link = system.jobs[slot], system.links[slot]
    job.remaining, job.weight = remaining, system.weight
    job.wait, job.service = wait, service
    link.next, link.phase, link.number = NONE, 0, system.sent
    if system.plan.fleet:
        system.newest = slot
    if system.plan.estimated:
        estimate, view = system.estimates[slot], system.seen
        estimate.service, estimate.weight = view.service[server], view.weight
        system.seen_held[server] += view.weight
    return slot


@inline
def give_back(system: GeneralState, server: int, slot: int) -> None:
    """Free the slot of a job that has left, and that `count` no longer holds."""
    if system.plan.estimated:
        held = system.seen_held[server] - system.estimates[slot].weight
        system.seen_held[server] = held if system.count[server] else 0.0
    system.links[slot].next = system.free
    system.free = slot
    system.used -= 1


@inline
def held_for(system: GeneralState) -> float:
    """How long the job in hand has waited at its dispatcher."""
    return system.waited if system.plan.fleet else 0.0


@inline
def dilation(system: GeneralState, server: int) -> float:
    """The time in which a server, in its present spell, does what takes it a unit of time at level 1."""
    return system.stations[server].dilation if system.plan.fleet else 1.0


@inline
def open_record(system: GeneralState, job: int, server: int, lost: bool) -> None:
    """Begin the record of the job in hand, if records are kept."""
    if system.keeps_records:
        record = system.records[system.sent]
        record.job, record.server, record.lost = job, server, lost
        record.wait = record.sojourn = record.first_token = record.hit = np.nan


@inline
def note_times(system: GeneralState, server: int, number: int, wait: float, service: float) -> None:
    """Note a job's times once they are certain, for the percentiles and in its record."""
    account_time(system, server, wait, service)
    if system.keeps_records:
        record = system.records[number]
        record.wait, record.sojourn = wait, wait + service


@inline
def log_latency(system: GeneralState, server: int, slot: int, latency: float) -> None:
    """Note the sojourn of the job that ends with the event that is due, for a rule that learns from latencies."""
    if len(system.latencies):
        row = system.logged
        system.latencies[row, SERVER] = server
        system.latencies[row, LATENCY] = latency
        system.latencies[row, FINISHED_AT] = system.time + min(system.due[server], 0.0)
        if system.plan.fleet:
            system.latencies[row, OUTCOME] = slot
        system.logged = row + 1
