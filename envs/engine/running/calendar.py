"""A large fleet, in which time passes at a server only when it is looked at, so that a job costs O(log k).

The servers' dynamics are the usual ones. The calendar notes when each was last brought up to date. If the rule reads
counts, a tree of the servers' next events tells which are due; if it takes the first server in some order, a second
tree ranks them. The clock goes back to 0 every few jobs per server, so a long run loses no precision.
"""

import numpy as np

from ...compiler.jit import inline, jit
from ...compiler.structs import Floats, OwnFloats, OwnInts, Struct
from ...distributions.sampling import draw_two
from ...ties import ABOVE, TIE
from ..general.events import drained
from ..state.plan import GAP_LAW, NONE, SIZE_LAW
from ..state.system import System
from ..view import Reads, Rule, declared_reads
from .steps import dispatch
from .tournament import first_at_most, least, make_tree, set_leaf

WRAPAROUND = False
LARGE_FLEET = 32  # servers; on fewer it is quicker to visit each at every job
LARGE_COUNTED = 49  # the same, where each departure must be seen
_JOBS_EACH, _LONGEST = 8, 1024  # the clock goes back after so many jobs per server, or so many mean service times
_SMALLEST = float(np.finfo(np.float64).tiny)


class Calendar(Struct):
    """When each server of a large fleet was last brought up to date, and the trees that order the servers."""

    clock: float = 0.0
    longest: float  # that the clock may run
    jobs_left: int = 0  # until it goes back
    tie: float  # `ABOVE` if events can fall together, else 1
    updated: OwnFloats  # when each server was last brought up to date
    events: OwnInts  # empty unless counts are read
    ranks: OwnInts  # empty unless the rule wants `View.first`
    spacing: Floats  # ranks are (count + 1) × this; if it is empty, the times at which the backlogs end


def make_calendar(system: System, rule: Rule) -> Calendar | None:
    """A calendar for the system, if the fleet is large and what the rule reads allows one. `settle` it before use."""
    plan, reads, k = system.plan, declared_reads(rule), system.plan.k
    if reads is Reads.EVERYTHING and not plan.sees_sizes:
        reads = Reads.COUNTS
    applies = plan.ranks_lazily if reads is Reads.LEAST_BACKLOG else plan.counts_lazily
    counts = reads in (Reads.COUNTS, Reads.LEAST_COUNT) and system.tracks
    if k < (LARGE_COUNTED if counts else LARGE_FLEET) or reads is Reads.EVERYTHING or not applies:
        return None
    return Calendar(
        longest=_LONGEST * plan.mean_service,
        tie=ABOVE if plan.batch_law != NONE or len(plan.trace) else 1.0,
        updated=np.zeros(k),
        events=make_tree(k if counts else 0),
        ranks=make_tree(k if reads in (Reads.LEAST_BACKLOG, Reads.LEAST_COUNT) else 0),
        spacing=getattr(rule, "spacing", np.ones(k)) if reads is Reads.LEAST_COUNT else np.zeros(0),
    )


@inline
def _catch_up(calendar: Calendar, system: System, server: int) -> float:
    """Bring a server up to date. Returns the time to its next event."""
    time = calendar.clock - calendar.updated[server]
    calendar.updated[server] = calendar.clock
    if system.tracks:
        return system.pass_time_at(server, time)
    system.backlog[server] = drained(system.backlog[server], time, TIE * time)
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
        if len(calendar.events):
            set_leaf(calendar.events, server, until)
        _rank(calendar, system, server)
    calendar.jobs_left = _JOBS_EACH * system.plan.k
    _show_first(calendar, system)


@inline
def step_lazily(calendar: Calendar, system: System, server: int) -> None:
    """As `step`, but of the servers the view keeps up only what the calendar was made for."""
    events = calendar.events
    _catch_up(calendar, system, server)
    dispatch(system, server)
    if len(events):
        set_leaf(events, server, calendar.clock + system.pass_time_at(server, 0.0))
    _rank(calendar, system, server)
    _next_job(system)
    calendar.clock += system.gap
    calendar.jobs_left -= 1
    now = calendar.clock * calendar.tie
    while len(events) and system.gap and least(events) <= now:
        due = first_at_most(events, now)
        until = _catch_up(calendar, system, due)
        set_leaf(events, due, max(calendar.clock + until, now * (1 + 2.0**-50) + _SMALLEST))
        _rank(calendar, system, due)
    if calendar.jobs_left and calendar.clock <= calendar.longest:
        _show_first(calendar, system)
    else:
        settle(calendar, system)
    if len(system.seen.finished):
        system.show(False)


@inline
def _next_job(system: System) -> None:
    system.seen.index += 1
    if system.general:
        system.draw_job()
    else:
        system.gap, system.size = draw_two(system.sampler, GAP_LAW, SIZE_LAW)
        if system.plan.sees_sizes:
            system.seen.size = system.size
