"""The work and the jobs at each server, as well as they can be told from the view, and the cost of joining them."""

import math
from typing import ClassVar

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Ints, OwnFloats, OwnInts
from ...envs.engine.guards import mark_built_for
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from ...envs.ties import ABOVE
from ..classic.room import is_full
from ..classic.waking import setup_left
from ..job_charges import ServerCosts, dispatch_charge, server_cost_fields

WRAPAROUND = False
_CLOCK_ROUNDING = 1e-14  # as a share of the time


class Beliefs(ServerCosts):
    """Where sizes are hidden, work is expected work.

    Under a stale view it starts from each snapshot, adds what the rule has sent since, and lets the work drain. Other
    dispatchers saw the same snapshot, so their jobs are taken to have filled its shortest queues to one level.
    """

    walks_jobs: ClassVar[bool] = False

    needs_jobs: bool  # whether the counts are read
    needs_latencies: bool  # only for the clock. Without it a new snapshot is told by its age and its counts
    sees_sizes: bool
    stale: bool
    remembers: bool
    holds: bool
    others_rate: float  # of the jobs of the other dispatchers
    certain: Ints  # whether a server's work is known to fall at a steady rate until none is left
    level: Floats  # the mean of its spells
    mean_service: Floats
    mean_rise: Floats  # in the backlog, by one job
    work: OwnFloats
    jobs: OwnFloats
    shown: OwnInts  # the counts that the view will show until the next snapshot
    age: float = np.inf  # of the snapshot, at the last job
    time: float = 0.0  # of that job


def make_beliefs(scenario: Scenario, reads_counts: bool, exact: bool = False) -> Beliefs:
    """Beliefs with the scenario's constants and empty queues. `update` brings them up to date for each job.

    With `exact` they read the clock, drain true backlogs as the servers do, and go by the counts where servers have
    several slots, since a backlog does not say whether one is free. Stored agents learned without all that.
    """
    k, dispatcher = scenario.k, scenario.dispatcher
    stale, alone = dispatcher.refresh > 0, dispatcher.count == 1
    estimated = scenario.jobs.estimate or (scenario.trace and scenario.trace.estimate)
    sees_sizes = scenario.observe == "sizes" and not (exact and any(kind.slots > 1 for kind in scenario.servers))
    known = exact and alone and sees_sizes and not estimated
    beliefs = Beliefs(
        **server_cost_fields(scenario),
        needs_jobs=reads_counts,
        needs_latencies=stale and (exact or scenario.has_fleet_features),
        sees_sizes=sees_sizes,
        stale=stale,
        remembers=stale and dispatcher.remembers,
        holds=dispatcher.hold is not None,
        others_rate=0.0 if alone else scenario.rate * (1 - 1 / dispatcher.count),
        certain=np.array([known and not server.varies for server in scenario.fleet]),
        level=np.array([server.mean_level for server in scenario.fleet]),
        mean_service=scenario.service_means,
        mean_rise=1 / scenario.capacities,
        work=np.zeros(k),
        jobs=np.zeros(k),
        shown=np.zeros(k, np.int64),
    )
    mark_built_for(beliefs, k, scenario.observe)
    return beliefs


@inline
def update(beliefs: Beliefs, view: View, slack: float) -> None:
    """Read the view. Unseen work w drains at the rate w / (w + `slack` jobs' work), since it may be gone already."""
    work, jobs, rise = beliefs.work, beliefs.jobs, beliefs.mean_rise
    fresh = not beliefs.stale or view.index == 0 or _is_new(beliefs, view)
    if fresh:
        for i in range(view.k):
            jobs[i] = max(view.count[i], 0)
            work[i] = view.backlog[i] / beliefs.level[i] if beliefs.sees_sizes else jobs[i] * rise[i]
    if beliefs.stale:
        passed = view.age - (0.0 if fresh else beliefs.age)
        beliefs.age, beliefs.time = view.age, view.time
        for i in range(view.k):
            beliefs.shown[i] = view.count[i]
            if beliefs.certain[i]:
                left = 1 - passed / work[i] if work[i] > max(passed * ABOVE, 0.0) else 0.0
            else:
                left = math.exp(-passed / (work[i] + slack * rise[i] * view.parallelism[i]))
            work[i] *= left
            jobs[i] *= left
        if beliefs.others_rate and passed > 0:
            _fill(beliefs, beliefs.others_rate * passed)


@inline
def _is_new(beliefs: Beliefs, view: View) -> bool:
    """Whether the snapshot was taken since this dispatcher's last job."""
    if beliefs.needs_latencies:
        since = view.time - beliefs.time
        return since < 0 or since > view.age * ABOVE + _CLOCK_ROUNDING * view.time or view.age < beliefs.age
    new = view.age < beliefs.age
    for i in range(view.k):
        new |= view.count[i] != beliefs.shown[i]
    return new


@jit
def _fill(beliefs: Beliefs, jobs: float) -> None:
    """Pour so many jobs into the servers at which a mean job would end first, as water that finds its level."""
    work, rise, surface = beliefs.work, beliefs.mean_rise, np.inf
    while True:
        volume, width = jobs, 0.0
        for i in range(len(work)):
            if work[i] + rise[i] <= surface * ABOVE:
                volume += work[i] / rise[i] + 1
                width += 1 / rise[i]
        if not volume / width < surface:
            break
        surface = volume / width
    for i in range(len(work)):
        added = max(surface - rise[i] - work[i], 0.0)
        work[i] += added
        beliefs.jobs[i] += added / rise[i]


@inline
def service_at(beliefs: Beliefs, view: View, server: int) -> float:
    """The job's service time at `server` as the view gives it, or that server's mean where sizes are hidden."""
    return float(view.service[server] if beliefs.sees_sizes else beliefs.mean_service[server])


@inline
def rise_at(beliefs: Beliefs, view: View, server: int) -> float:
    """What the job adds to the work that is believed to be at `server`."""
    return float(service_at(beliefs, view, server) / (view.parallelism[server] * beliefs.level[server]))


@inline
def looks_full(beliefs: Beliefs, view: View, server: int) -> bool:
    """Whether the jobs believed to be at `server` round to its limit, or more. Under a hold the view says."""
    if beliefs.holds:
        return is_full(view, server)
    return bool(beliefs.jobs[server] > view.limit[server] - 0.5)


@inline
def note_sent(beliefs: Beliefs, view: View, server: int) -> None:
    """Under a stale view, add the job in hand to what is believed of `server`, unless it looks full."""
    if beliefs.stale:
        beliefs.shown[server] += beliefs.remembers
        if not looks_full(beliefs, view, server):
            beliefs.work[server] += rise_at(beliefs, view, server)
            beliefs.jobs[server] += 1


@inline
def delay_at(beliefs: Beliefs, view: View, server: int, service: float) -> float:
    """About what a job with this `service` time would wait, and make those there wait, if no more jobs came."""
    work, jobs = beliefs.work[server], beliefs.jobs[server]
    delay = work
    if beliefs.lcfs[server]:
        delay = jobs * service
        if beliefs.setup[server] and beliefs.counts_waking:
            delay += max(setup_left(view, server) - view.age, 0.0)
    elif (beliefs.shares[server] or beliefs.srpt[server]) and work > 0:
        theirs, mine = work * view.parallelism[server], jobs * service
        delay = mine * theirs / (mine + theirs)  # the sum over the jobs present of the lesser service time
        if not beliefs.srpt[server] and jobs > 0:
            beside = min(jobs, beliefs.slots[server] - 1) / jobs
            delay = 2 * beliefs.contention[server] * beside * delay + (1 - beside) * work
    return float(delay)


@inline
def charge_at(beliefs: Beliefs, view: View, server: int) -> float:
    """About what the job would cost at a server with room, with the delay to those there, if no more jobs came."""
    service = service_at(beliefs, view, server)
    setup = beliefs.setup[server] if beliefs.work[server] == 0 else 0.0
    return dispatch_charge(beliefs, view, server, delay_at(beliefs, view, server, service) + setup, service, setup, 0.0)
