"""A large fleet, in which time passes at a server only when it is looked at, so that a job costs O(log k).

The servers' dynamics are the usual ones. The calendar notes when each was last brought up to date. If the rule reads
counts, a tree of the servers' next departures tells which are due; if it takes the first server in some order, a
second tree ranks them. The clock goes back to 0 every few jobs to a server, so a long run loses no precision.
"""

import numpy as np

from ..compiler.jit import inline, jit
from ..compiler.structs import Floats, OwnFloats, OwnInts, Struct
from ..distributions.sampling import draw_two
from ..scenario import Scenario
from ..ties import ABOVE
from .arrivals import draw_batch, hold_job, offer_job
from .dynamics import dispatch
from .latencies import show_latencies
from .serial import drain
from .state import GAP_LAW, NONE, SIZE_LAW, ExtendedState, System
from .tournament import first_at_most, least, make_tree, set_leaf
from .view import Reads, Rule, declared_reads

WRAPAROUND = False
LARGE_FLEET = 32  # servers; on fewer it is quicker to visit each at every job
_JOBS_EACH, _LONGEST = 8, 1024  # the clock goes back after so many jobs to a server, or so many mean service times
_SMALLEST = float(np.finfo(np.float64).tiny)


class Calendar(Struct):
    """When each server of a large fleet was last brought up to date, and the trees that order the servers."""

    clock: float = 0.0
    longest: float  # that the clock may run
    jobs_left: int = 0  # until it goes back
    tie: float  # `ABOVE` if events can fall together, else 1
    updated: OwnFloats  # when each server was last brought up to date
    departures: OwnInts  # empty unless counts are read
    ranks: OwnInts  # empty unless the rule wants `View.first`
    spacing: Floats  # ranks are (count + 1) × this; if it is empty, the times at which the backlogs end


def make_calendar(scenario: Scenario, system: System, rule: Rule) -> Calendar | None:
    """A calendar for the system, if the fleet is large and what the rule reads allows one. `settle` it before use."""
    plan, reads, k = system.plan, declared_reads(rule), scenario.k
    if reads is Reads.EVERYTHING and not plan.sees_sizes:
        reads = Reads.COUNTS
    if k < LARGE_FLEET or reads is Reads.EVERYTHING or not scenario.dispatcher.sees_truth or scenario.has_extras:
        return None
    if isinstance(system, ExtendedState) and (reads is Reads.LEAST_BACKLOG or len(plan.trace)):
        return None  # shared backlogs drain at varying rates; and the end of a trace empties every server
    counts = reads in (Reads.COUNTS, Reads.LEAST_COUNT) and system.tracks
    system.lazy = True
    return Calendar(
        longest=_LONGEST * float(plan.trace[:, 1].mean() if len(plan.trace) else np.mean(scenario.service_means)),
        tie=ABOVE if plan.batch_law != NONE or len(plan.trace) else 1.0,
        updated=np.zeros(k),
        departures=make_tree(k * counts),
        ranks=make_tree(k * (reads in (Reads.LEAST_BACKLOG, Reads.LEAST_COUNT))),
        spacing=getattr(rule, "spacing", np.ones(k)) if reads is Reads.LEAST_COUNT else np.zeros(0),
    )


@inline
def _catch_up(calendar: Calendar, system: System, server: int) -> float:
    """Bring a server up to date. Returns the time until its next departure, where jobs are kept."""
    time, calendar.updated[server] = calendar.clock - calendar.updated[server], calendar.clock
    if system.tracks:
        return system.work(server, time)
    if time:
        drain(system, server, time)
    return np.inf


@inline
def _rank(calendar: Calendar, system: System, server: int) -> None:
    if len(calendar.spacing):
        count = system.count[server]
        key = (count + 1) * calendar.spacing[server] if count < system.plan.limit[server] else np.inf
        set_leaf(calendar.ranks, server, key)
    elif len(calendar.ranks):
        set_leaf(calendar.ranks, server, calendar.clock + system.backlog[server])


@inline
def _show_first(calendar: Calendar, system: System) -> None:
    if len(calendar.ranks):
        lowest = least(calendar.ranks)
        tied = lowest * ABOVE if len(calendar.spacing) else max(lowest, calendar.clock) * calendar.tie
        system.seen.first = first_at_most(calendar.ranks, tied) if lowest < np.inf else NONE


@jit
def settle(calendar: Calendar, system: System) -> None:
    """Bring every server up to date, as if there were no calendar, and set the clock to 0."""
    clock = calendar.clock
    for server in range(system.plan.k):
        calendar.clock = clock
        until = _catch_up(calendar, system, server)
        calendar.clock = calendar.updated[server] = 0.0
        if len(calendar.departures):
            set_leaf(calendar.departures, server, until)
        _rank(calendar, system, server)
    calendar.jobs_left = _JOBS_EACH * system.plan.k
    _show_first(calendar, system)


@inline
def step_lazily(calendar: Calendar, system: System, server: int) -> None:
    """As `step`, but of the servers the view keeps up only what the calendar was made for."""
    plan, view, departures = system.plan, system.seen, calendar.departures
    _catch_up(calendar, system, server)
    if plan.plain:
        system.service[server] = system.size * plan.slowness[server]
    else:
        offer_job(system, server)
    dispatch(system, server)
    if len(departures):
        set_leaf(departures, server, calendar.clock + system.work(server, 0.0))
    _rank(calendar, system, server)
    _next_job(system)
    calendar.clock += system.gap
    calendar.jobs_left -= 1
    now = calendar.clock * calendar.tie
    while len(departures) and system.gap and least(departures) <= now:
        due = first_at_most(departures, now)
        until = _catch_up(calendar, system, due)
        set_leaf(departures, due, max(calendar.clock + until, now * (1 + 2.0**-50) + _SMALLEST))
        _rank(calendar, system, due)
    if calendar.jobs_left and calendar.clock <= calendar.longest:
        _show_first(calendar, system)
    else:
        settle(calendar, system)
    if len(system.log):
        view.time = system.time
        show_latencies(system)


@inline
def _next_job(system: System) -> None:
    view = system.seen
    view.index += 1
    if system.plan.plain:
        system.gap, system.size = draw_two(system.sampler, GAP_LAW, SIZE_LAW)
        if system.plan.sees_sizes:
            view.size = system.size
    else:
        if view.pending:
            view.pending, system.gap = view.pending - 1, 0.0
        else:
            draw_batch(system)
        hold_job(system)
    system.time += system.gap
