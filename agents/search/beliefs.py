"""The work and the jobs at each server, as well as they can be told from the view, and the cost of joining them."""

import math
from typing import ClassVar

import numpy as np

from ...analytic.classic.waking import setup_left
from ...analytic.job_charges import ServerCosts, dispatch_charge, server_cost_fields
from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, OwnFloats, OwnInts
from ...envs.engine.guards import mark_built_for
from ...envs.engine.view import View
from ...envs.scenario import Scenario

WRAPAROUND = False


class Beliefs(ServerCosts):
    """Where sizes are hidden, work is expected work.

    Under a stale view it starts from each snapshot, adds what the rule has sent since, and lets the work drain.
    """

    walks_jobs: ClassVar[bool] = False

    needs_jobs: bool  # whether the counts are read
    sees_sizes: bool
    stale: bool
    remembers: bool
    mean_service: Floats
    mean_rise: Floats  # in the backlog, by one job
    work: OwnFloats
    jobs: OwnFloats
    shown: OwnInts  # the counts that the view will show until the next snapshot
    age: float = np.inf  # of the snapshot, at the last job


def make_beliefs(scenario: Scenario, reads_counts: bool) -> Beliefs:
    """Beliefs with the scenario's constants and empty queues. `update` brings them up to date for each job."""
    k, stale = scenario.k, scenario.dispatcher.refresh > 0
    beliefs = Beliefs(
        **server_cost_fields(scenario),
        needs_jobs=reads_counts,
        sees_sizes=scenario.observe == "sizes",
        stale=stale,
        remembers=stale and scenario.dispatcher.remembers,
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
    fresh = not beliefs.stale or view.index == 0 or view.age < beliefs.age
    if not fresh:
        for i in range(view.k):
            fresh |= view.count[i] != beliefs.shown[i]
    if fresh:
        for i in range(view.k):
            jobs[i] = max(view.count[i], 0)
            work[i] = view.backlog[i] if beliefs.sees_sizes else jobs[i] * rise[i]
    if beliefs.stale:
        passed, beliefs.age = view.age - (0.0 if fresh else beliefs.age), view.age
        for i in range(view.k):
            beliefs.shown[i] = view.count[i]
            left = math.exp(-passed / (work[i] + slack * rise[i] * view.parallelism[i]))
            work[i] *= left
            jobs[i] *= left


@inline
def service_at(beliefs: Beliefs, view: View, server: int) -> float:
    """The job's service time at `server` as the view gives it, or that server's mean where sizes are hidden."""
    return float(view.service[server] if beliefs.sees_sizes else beliefs.mean_service[server])


@inline
def looks_full(beliefs: Beliefs, view: View, server: int) -> bool:
    """Whether the jobs believed to be at `server` round to its limit, or more."""
    return bool(beliefs.jobs[server] > view.limit[server] - 0.5)


@inline
def note_sent(beliefs: Beliefs, view: View, server: int) -> None:
    """Under a stale view, add the job in hand to what is believed of `server`, unless it looks full."""
    if beliefs.stale:
        beliefs.shown[server] += beliefs.remembers
        if not looks_full(beliefs, view, server):
            beliefs.work[server] += service_at(beliefs, view, server) / view.parallelism[server]
            beliefs.jobs[server] += 1


@inline
def charge_at(beliefs: Beliefs, view: View, server: int) -> float:
    """About what the job would cost at a server with room, with the delay to those there, if no more jobs came."""
    service, work, jobs = service_at(beliefs, view, server), beliefs.work[server], beliefs.jobs[server]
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
    setup = beliefs.setup[server] if work == 0 else 0.0
    return dispatch_charge(beliefs, view, server, delay + setup, service, setup, 0.0)
