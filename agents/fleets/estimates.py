"""All that a dispatcher believes of each server of a fleet: its work, its spell, its history, and whose it is.

Several dispatchers see more of a server if they part the servers among them. So the servers of each kind lie evenly
round a ring, and so do the dispatchers. A dispatcher's own servers are those beside it.
"""

import math
from typing import ClassVar

import numpy as np

from ...analytic.reckoning.beliefs import Beliefs, make_beliefs, note_sent, service_at, update
from ...analytic.reckoning.ring import arcs_by_kind, owned_share, ring_distance
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Ints, OwnFloats, Struct
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from .history import History, forget_history, make_history, note_in_history, update_history
from .patience import Patience, give_up_chance, patience_slices
from .spells import (
    SpellFilter,
    failure_chance,
    forget_spells,
    note_in_spells,
    sees_true_work,
    slowness_at,
    spell_filter,
    update_spells,
)

WRAPAROUND = False
_MEMORY = 3.0  # mean service times, over which the history fades
_EVEN = math.sqrt(12)  # the width of a uniform law, in standard deviations


class Estimates(Struct):
    """Call `update_estimates` for each job, and `note_dispatch` once its server is known. A search tunes the knobs."""

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False
    needs_latencies: ClassVar[bool] = True

    beliefs: Beliefs
    spells: SpellFilter
    history: History
    patience: Patience
    has_spells: bool
    dispatchers: int
    fading: float  # the rate at which the history fades
    unsure: float  # the spread of a service time that the view leaves, over its mean
    times_out: Ints  # whether the wait at the server follows from a constant patience and what was sent
    middle: Floats  # of its arc of the ring, whose length is 1
    arc: Floats
    # The knobs, each a factor.
    slack: float = 1.0
    memory: float = 1.0
    sharpness: float = 1.0
    crowding: float = 1.0  # on the other dispatchers' jobs
    time: float = 0.0  # of the last job
    work: OwnFloats  # the time that the jobs which it knows of should take
    slowness: OwnFloats  # by how much that is longer than at the mean level
    fails: OwnFloats  # the chance of that
    owned: OwnFloats  # the share of the server's arc that is this dispatcher's
    distance: OwnFloats  # from the dispatcher to the server's arc, over the longer of their arcs, as d / (1 + d)
    ahead: OwnFloats  # where jobs time out, the work that will be done; a backlog also has what they will leave


def make_estimates(scenario: Scenario) -> Estimates:
    """The estimates of a dispatcher that has seen no job yet."""
    k, patience = scenario.k, patience_slices(scenario.jobs.patience)
    timeout = sees_true_work(scenario) and patience.widths.tolist() == [0]
    steady = [s.serial and s.discipline == "fcfs" and not (s.varies or s.wake_delay) for s in scenario.fleet]
    hidden = math.sqrt(min(max(law.scv for law in set(scenario.services)), 4)) if scenario.observe != "sizes" else 0.0
    work, slowness, fails, owned, distance, ahead = np.zeros((6, k))
    middle, arc = arcs_by_kind(scenario)
    return Estimates(
        beliefs=make_beliefs(scenario, reads_counts=True),
        spells=spell_filter(scenario),
        history=make_history(scenario),
        patience=patience,
        has_spells=any(kind.spells for kind in scenario.servers),
        dispatchers=scenario.dispatcher.count,
        fading=1 / (_MEMORY * float(scenario.service_means.mean()) + scenario.dispatcher.refresh),
        unsure=max(hidden, 0.0 if timeout and all(steady) else 0.3),
        times_out=np.array(steady, np.int64) * timeout,
        middle=middle,
        arc=arc,
        work=work,
        slowness=slowness,
        fails=fails,
        owned=owned,
        distance=distance,
        ahead=ahead,
    )


@inline
def _begin(estimates: Estimates, view: View) -> None:
    forget_spells(estimates.spells)
    forget_history(estimates.history, view)
    estimates.time = view.time
    for i in range(view.k):
        middle, arc = estimates.middle[i], estimates.arc[i]
        estimates.owned[i] = owned_share(view.dispatcher, estimates.dispatchers, middle, arc)
        estimates.distance[i] = ring_distance(view.dispatcher, estimates.dispatchers, middle, arc)
        estimates.ahead[i] = np.inf


@jit
def update_estimates(estimates: Estimates, view: View) -> None:
    """Read the view."""
    beliefs, spells, history = estimates.beliefs, estimates.spells, estimates.history
    if view.index == 0:
        _begin(estimates, view)
    passed = max(view.time - estimates.time, 0.0)
    update(beliefs, view, estimates.slack)
    update_history(history, view, math.exp(-passed * estimates.fading / estimates.memory))
    if estimates.has_spells:
        others = (estimates.dispatchers - 1) * history.usual_count * estimates.crowding
        update_spells(spells, view, estimates.time, others, estimates.sharpness)
    estimates.time = view.time
    for i in range(view.k):
        work = beliefs.work[i]
        if estimates.times_out[i]:
            work = estimates.ahead[i] = min(max(estimates.ahead[i] - passed, 0.0), work)
        slowness = slowness_at(spells, i, work + beliefs.mean_service[i] / beliefs.level[i])
        estimates.work[i], estimates.slowness[i] = work * slowness, slowness
        estimates.fails[i] = failure_chance(spells, i)


@jit
def note_dispatch(estimates: Estimates, view: View, server: int) -> None:
    """Add the job in hand to what is believed of its server."""
    note_sent(estimates.beliefs, view, server)
    note_in_history(estimates.history, view, server)
    if estimates.has_spells:
        note_in_spells(estimates.spells, view, server)
    if estimates.times_out[server] and view.count[server] < view.limit[server]:
        left = estimates.patience.middles[0] - view.waited - estimates.ahead[server]
        estimates.ahead[server] += min(max(left, 0.0), view.service[server])


@inline
def service_time(estimates: Estimates, view: View, server: int) -> float:
    """How long the job should take if it had the server to itself, at the speed that the server seems to have."""
    beliefs = estimates.beliefs
    return float(service_at(beliefs, view, server) * estimates.slowness[server] / beliefs.level[server])


@inline
def doubt_of(estimates: Estimates, server: int, time: float) -> float:
    """The width of a uniform law for a time at the server: that of a sum of service times with this mean."""
    return float(_EVEN * estimates.unsure * math.sqrt(time * estimates.beliefs.mean_rise[server]))


@inline
def gives_up_within(estimates: Estimates, view: View, server: int, time: float) -> float:
    """The chance that the job gives up, if it should take about so long at the server."""
    return give_up_chance(estimates.patience, view.waited, time, doubt_of(estimates, server, time))
