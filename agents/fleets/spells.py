"""Which spell each server is in, by Bayes' rule on how its jobs fail and how fast they end.

A server is taken to draw its spell afresh from the long-run shares, at a rate that gives as many changes as the
scenario has. That is exact for two spells of exponential lengths. At level L, in a time in which it would do e jobs at
level 1, it does c of them with a likelihood of L^c exp(-L e). A server that gets no jobs drifts back to the average,
and so is tried again.
"""

import math

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Floats2, Floats3, Ints, OwnFloats, OwnFloats2, Struct
from ...envs.engine.view import FAILED, FINISHED_AT, SERVED, SERVER, UNLIMITED, View, outcome
from ...envs.scenario import Scenario
from ...envs.scenario.servers import Server

WRAPAROUND = False
_SHARE, _LEVEL, _FAILS, _LOG_LEVEL, _LOG_FAILS, _LOG_PASSES = range(6)  # the columns of `SpellFilter.states`
_MOST_STATES = 6  # a longer list of spells is merged into so many
_RARE = 1e-3  # the least that a level or a chance counts for, so that no single event rules a spell out
_RARE_AT_A_LIMIT = 0.05  # a job that meets a limit is reported as failed too
_PROOF = 20.0  # the jobs' worth of evidence in a true backlog's fall, which shows the level itself


class SpellFilter(Struct):
    """`chances` has a row to each server, and a column to each of its states."""

    states: Floats3
    state_count: Ints
    change_rate: Floats
    mean_level: Floats
    slots: Floats
    contention: Floats
    service_rate: Floats  # of a lone job at level 1
    fresh: bool  # a snapshot delays the reports, so that only their outcomes are read
    reads_backlogs: bool
    chances: OwnFloats2
    logs: OwnFloats
    # The rest are of the time since the last job.
    jobs: OwnFloats  # this dispatcher's
    backlog: OwnFloats  # at its start; NaN once a job has left unserved
    counted_to: OwnFloats
    exposure: OwnFloats  # e
    served: OwnFloats
    failed: OwnFloats
    passed: OwnFloats  # jobs that did not fail


def _states(server: Server) -> tuple[Floats2, float]:
    """A row to each state, with its share of the time, its level and its failures; and the rate of fresh draws."""
    if not server.spells:
        return np.array([[1.0, 1.0, server.fails]]), 0.0
    spells = np.column_stack([[spell.level for spell in server.spells], server.spell_fails])
    distinct, places = np.unique(spells, axis=0, return_inverse=True)
    groups = places.ravel() * min(len(distinct), _MOST_STATES) // len(distinct)
    shares = np.bincount(groups, server.spell_shares)
    means = [np.bincount(groups, column * server.spell_shares) / shares for column in spells.T]
    changes = np.count_nonzero(groups != np.roll(groups, 1)) / sum(spell.length.mean for spell in server.spells)
    return np.column_stack([shares, *means]), float(changes) / max(1 - float(shares @ shares), 1e-12)


def spell_filter(scenario: Scenario) -> SpellFilter:
    """A filter that knows only the long-run shares so far."""
    k, fleet, dispatcher = scenario.k, scenario.fleet, scenario.dispatcher
    found = [_states(kind) for kind in scenario.servers]
    states = np.zeros((len(found), max(len(own) for own, _ in found), _LOG_PASSES + 1))
    for rows, (own, _), kind in zip(states, found, scenario.servers, strict=True):
        rows[: len(own), :_LOG_LEVEL] = own
        rows[:, _LOG_LEVEL] = np.log(np.maximum(rows[:, _LEVEL], _RARE * kind.mean_level))
        rows[:, _LOG_FAILS] = np.log(np.maximum(rows[:, _FAILS], _RARE_AT_A_LIMIT if kind.limit else _RARE))
        rows[:, _LOG_PASSES] = np.log(np.maximum(1 - rows[:, _FAILS], _RARE))
    counts = [kind.count for kind in scenario.servers]
    states = np.repeat(states, counts, axis=0)
    tallies = "jobs", "backlog", "counted_to", "exposure", "served", "failed", "passed"
    return SpellFilter(
        states=states,
        state_count=np.repeat([len(own) for own, _ in found], counts),
        change_rate=np.repeat([rate for _, rate in found], counts),
        mean_level=np.array([server.mean_level for server in fleet]),
        slots=np.array([UNLIMITED if server.discipline == "ps" else server.slots for server in fleet]),
        contention=np.array([server.slowing for server in fleet]),
        service_rate=1 / scenario.service_means,
        fresh=not dispatcher.refresh,
        reads_backlogs=sees_true_work(scenario),
        chances=states[:, :, _SHARE].copy(),
        logs=np.zeros(states.shape[1]),
        **{name: np.zeros(k) for name in tallies},
    )


def sees_true_work(scenario: Scenario) -> bool:
    """Whether the view has the true size of the job, and the true backlog of all the jobs."""
    estimated = scenario.jobs.estimate or (scenario.trace and scenario.trace.estimate)
    alone = scenario.dispatcher.count == 1
    return scenario.observe == "sizes" and scenario.dispatcher.sees_truth and alone and not estimated


@inline
def forget_spells(spells: SpellFilter) -> None:
    """Go back to the long-run shares, as a new run needs."""
    for i in range(len(spells.jobs)):
        spells.jobs[i] = spells.passed[i] = 0.0
        for state in range(spells.state_count[i]):
            spells.chances[i, state] = spells.states[i, state, _SHARE]


@inline
def _expose(spells: SpellFilter, server: int, until: float, others: float) -> None:
    """Add what the server would do of this dispatcher's jobs at level 1, beside so many jobs of the `others`."""
    own = spells.jobs[server]
    if own > 0 and until > spells.counted_to[server]:
        busy = min(own + others, spells.slots[server])
        rate = spells.service_rate[server] * busy / (1 + spells.contention[server] * (busy - 1))
        spells.exposure[server] += (until - spells.counted_to[server]) * rate * own / (own + others)
        spells.counted_to[server] = until


@inline
def _tally(spells: SpellFilter, view: View, since: float, others: float) -> None:
    for i in range(view.k):
        spells.counted_to[i] = since
        spells.exposure[i] = spells.served[i] = spells.failed[i] = 0.0
    for row in range(view.finished_count):
        i, ended = int(view.finished[row, SERVER]), outcome(view, row)
        spells.failed[i] += ended == FAILED
        if not spells.fresh:
            spells.passed[i] += ended != FAILED
            continue
        _expose(spells, i, view.finished[row, FINISHED_AT], others)
        spells.jobs[i] -= 1
        spells.passed[i] = max(spells.passed[i] - (ended == FAILED), 0.0)
        spells.served[i] += ended == SERVED
        if ended != SERVED:
            spells.backlog[i] = np.nan


@inline
def _weigh(spells: SpellFilter, server: int, done: float, exposure: float) -> None:
    states, chances, logs, most, total = spells.states, spells.chances, spells.logs, -np.inf, 0.0
    failed, passed = spells.failed[server], spells.passed[server]
    for state in range(spells.state_count[server]):
        of_speed = done * states[server, state, _LOG_LEVEL] - exposure * states[server, state, _LEVEL]
        of_ends = failed * states[server, state, _LOG_FAILS] + passed * states[server, state, _LOG_PASSES]
        logs[state] = of_speed + of_ends
        most = max(most, logs[state])
    for state in range(spells.state_count[server]):
        if logs[state] < most:
            chances[server, state] *= math.exp(logs[state] - most)
        chances[server, state] += 1e-200  # so that the total is never 0
        total += chances[server, state]
    for state in range(spells.state_count[server]):
        chances[server, state] *= 1 / total


@inline
def update_spells(spells: SpellFilter, view: View, since: float, others: float, sharpness: float) -> None:
    """Take in what has happened `since` the time of the last job.

    Each server is taken to have so many jobs of `others`. The evidence of speed is multiplied by `sharpness`.
    """
    _tally(spells, view, since, others)
    kept = rate = 0.0
    for i in range(view.k):
        if spells.state_count[i] < 2:
            continue
        _expose(spells, i, view.time, others)
        done, exposure = spells.served[i], spells.exposure[i]
        if spells.reads_backlogs and exposure > 0 and spells.backlog[i] >= view.backlog[i]:
            fall = (spells.backlog[i] - view.backlog[i]) * view.parallelism[i] * spells.service_rate[i]
            done, exposure = _PROOF * fall / exposure, _PROOF
        if exposure > 0 or spells.failed[i] > 0 or spells.passed[i] > 0:
            _weigh(spells, i, sharpness * done, sharpness * exposure)
        if spells.change_rate[i] != rate:
            rate = spells.change_rate[i]
            kept = math.exp(rate * min(since - view.time, 0.0))
        for state in range(spells.state_count[i]):
            share = spells.states[i, state, _SHARE]
            spells.chances[i, state] = share + kept * (spells.chances[i, state] - share)
        spells.jobs[i] = view.count[i] * spells.fresh
        spells.backlog[i], spells.passed[i] = view.backlog[i], 0.0


@inline
def note_in_spells(spells: SpellFilter, view: View, server: int) -> None:
    """Add the job in hand. On a fresh view it has passed, unless its failure is reported with the next job."""
    if spells.fresh:
        spells.jobs[server] += 1
        spells.passed[server] += 1
        spells.backlog[server] += view.service[server] / view.parallelism[server]


@inline
def failure_chance(spells: SpellFilter, server: int) -> float:
    """The chance that a job fails at the server now."""
    chance = 0.0
    for state in range(spells.state_count[server]):
        chance += spells.chances[server, state] * spells.states[server, state, _FAILS]
    return min(chance, 1.0)


@inline
def slowness_at(spells: SpellFilter, server: int, work: float) -> float:
    """How many times as long the server should take for `work`, which is a time at its mean level.

    The longer the work, the less the present spell counts. A pause adds about its own length.
    """
    if spells.state_count[server] < 2:
        return 1.0
    lasting, slowness = 1 / (1 + spells.change_rate[server] * work), 0.0
    for state in range(spells.state_count[server]):
        level = spells.states[server, state, _LEVEL] / spells.mean_level[server]
        slowness += spells.chances[server, state] / max(1 + (level - 1) * lasting, 1e-6)
    return slowness
