"""Potentials for shaping rewards, with the next arrival averaged out.

With a potential Φ of the state and the job in hand, a learner pays cost + E[Φ next] - Φ now. The added terms
cancel in the long run, whatever the policy, and take with them most of the noise of arrivals.

Value form: Φ is a family's value of the state plus the job's least admission cost. The expectation is a
stratified sample of the next gap and the next job, so it has no bias.

One of several dispatchers sees too little for a potential: the next view is another's, in which the job never shows.
There Φ is the value of the true state, with no job in hand.

Pooled form, for FCFS servers with one cost f: Φ is the value v of all the servers pooled into one M/G/1 queue.
With pooled backlog U and batches at the rate β, it is g(U) = v(U) + v'(U) / β just before an arrival. Less a
constant, the pooled queue's mean cost of waiting, a job of weight w pays

    cost - w f(U) + E[g(U at the next arrival) - g(the same, had no server idled)].
"""

import numpy as np

from ...analytic.mg1.tables import ValueTable, look_up
from ...analytic.values import ValueFunction
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Ints, Ints2, OwnFloats, OwnFloats2, OwnInts, Struct
from ...envs.costs import delay_cost
from ...envs.engine import System, Twin, arrive, dispatch, pass_time, true_backlog, true_service, true_weight
from ...envs.engine.view import CONTEXT, View
from ...envs.gym.replications import Group

POOLED_STRATA, STRATA = 16, 8
_NUDGE = 1e-4  # in mean gaps: the step over which v is differenced
SIZE, WEIGHT, SERVICES = range(3)  # columns of `ValueForm.jobs`


@inline
def _gap(stratum: float, strata: int, mean: float) -> float:
    return float(-np.log1p(-stratum / strata) * mean)


class PooledForm(Struct):
    """What the pooled form needs: the replications, and the value function v of their servers pooled into one."""

    group: Group
    rng: np.random.Generator
    share: Floats  # of the capacity
    table: ValueTable  # v
    mean_gap: float


@inline
def _pooled(form: PooledForm, system: System) -> float:
    total = 0.0
    for i in range(len(form.share)):
        total += form.share[i] * true_backlog(system, i)
    return total


@inline
def _before_arrival(form: PooledForm, u: float) -> float:
    now, later = look_up(form.table, u), look_up(form.table, u + _NUDGE * form.mean_gap)
    return now + (later - now) / _NUDGE


@jit
def pooled_potentials(form: PooledForm, out: Floats) -> None:
    """Write each replication's Φ = w f(U) + v(U + x) to `out`, where the job in hand adds x to the pooled backlog U."""
    for rep in range(len(out)):
        system = form.group.systems[rep]
        before = _pooled(form, system)
        after = before + form.share[0] * true_service(system, 0)
        out[rep] = true_weight(system) * delay_cost(system.plan.costs, 0, before, 0.0) + look_up(form.table, after)


@jit
def pooled_bonus(form: PooledForm, actions: Ints, out: Floats) -> None:
    """Write to `out` what the pooled form adds to each reward, if the jobs go to the servers `actions`.

    That is w f(U), less the expected rise in g from servers that idle until the next arrival.
    """
    share = form.share
    for rep in range(len(out)):
        system, server = form.group.systems[rep], actions[rep]
        service, pooled, idling, offset = true_service(system, server), _pooled(form, system), 0.0, form.rng.random()
        for stratum in range(0 if system.seen.pending else POOLED_STRATA):
            gap = _gap(stratum + offset, POOLED_STRATA, form.mean_gap)
            real, ideal = 0.0, max(pooled + share[server] * service - gap, 0.0)
            for i in range(len(share)):
                real += share[i] * max(true_backlog(system, i) + service * (i == server) - gap, 0.0)
            if real - ideal > 1e-12 * real:
                idling += _before_arrival(form, real) - _before_arrival(form, ideal)
        out[rep] = true_weight(system) * delay_cost(system.plan.costs, 0, pooled, 0.0) - idling / POOLED_STRATA


class ValueForm(Struct):
    """What the value form needs: the replications, a value function, and a sample of next jobs to average over."""

    group: Group
    rng: np.random.Generator
    values: ValueFunction
    with_job: bool  # whether Φ counts the job in hand, which needs jobs that do not depend on the state
    mean_gap: float
    twin: Twin  # where the next arrival is tried out
    jobs: OwnFloats2  # a sample of jobs, as the dispatcher sees them
    order: OwnInts  # its rows, from short jobs to long
    terms: OwnFloats


@jit
def _potential(form: ValueForm, view: View) -> float:
    form.values.server_values(view, form.terms)
    total = form.terms.sum()
    if form.with_job:
        form.values.admission_costs(view, form.terms)
        total += form.terms.min()
    return float(total)


@jit
def value_potentials(form: ValueForm, out: Floats) -> None:
    """Write each replication's Φ to `out`: its servers' values, and with `with_job` the least admission cost."""
    for rep in range(len(out)):
        out[rep] = _potential(form, form.group.systems[rep].seen)


@jit
def sample_jobs(form: ValueForm, source: System) -> None:
    """Fill `form.jobs` with fresh arrivals from `source`, a system that serves only to draw them."""
    view = source.seen
    for row in range(len(form.jobs)):
        arrive(source)
        form.jobs[row, SIZE], form.jobs[row, WEIGHT] = view.size, view.weight
        for i in range(view.k):
            form.jobs[row, SERVICES + i] = view.service[i]


@jit
def value_bonus(form: ValueForm, actions: Ints, out: Floats) -> int:
    """Write to `out` each replication's expected Φ at the next job, less its Φ now.

    Returns -1, or else with `out` unfinished a replication for which the twin must make room.
    """
    clone, rng, width = form.twin.system, form.rng, len(form.order) // STRATA
    view = clone.seen
    for rep in range(len(out)):
        system = form.group.systems[rep]
        if not form.twin.copy_from(system):
            return rep
        dispatch(clone, actions[rep])
        total = elapsed = 0.0
        offset, shift = rng.random(), int(rng.random() * STRATA)
        for stratum in range(STRATA):
            gap = 0.0 if system.seen.pending else _gap(stratum + offset, STRATA, form.mean_gap)
            row = form.order[(3 * stratum + shift) % STRATA * width + int(rng.random() * width)]
            pass_time(clone, gap - elapsed)
            view.size, view.weight = form.jobs[row, SIZE], form.jobs[row, WEIGHT]
            for i in range(view.k):
                view.service[i] = form.jobs[row, SERVICES + i]
            total += _potential(form, view)
            elapsed = gap
        out[rep] = total / STRATA - _potential(form, system.seen)
    return -1


class TrueState(ValueFunction):
    """Values of the servers as they truly are, where no view shows that. Only shaping may read them."""

    values: ValueFunction  # for one dispatcher with a fresh view
    seen: View  # by such a dispatcher
    mean_weight: float
    mean_prompt: float = 0.0  # at replicas
    terms: OwnFloats


@jit
def true_potentials(state: TrueState, group: Group, counts: Ints2, out: Floats) -> None:
    """Write to `out` the value of each replication's true backlogs, and of its true `counts`.

    A replica's true backlog depends on the lengths of outputs, so there only the counts are read, with mean prompts.
    """
    view = state.seen
    for rep in range(len(out)):
        for i in range(view.k):
            if state.mean_prompt:
                view.backlog[i], view.replicas[CONTEXT, i] = 0.0, counts[rep, i] * state.mean_prompt
            else:
                view.backlog[i] = true_backlog(group.systems[rep], i)
            view.count[i], view.held[i] = counts[rep, i], counts[rep, i] * state.mean_weight
        state.values.server_values(view, state.terms)
        out[rep] = state.terms.sum()
