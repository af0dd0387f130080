"""The latency of each job of a log, under a policy. `simulate` keeps only sums, and a histogram."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np

from ...analytic import Policy
from ...envs import Scenario
from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats, Floats2, Ints, Struct
from ...envs.engine.builder import SystemBuilder
from ...envs.engine.dynamics import arrive, dispatch, restart
from ...envs.engine.guards import arrange_new_batch, checked_choice, fitting_rule
from ...envs.engine.room import grow
from ...envs.engine.state import System, has_room
from ...envs.engine.view import FINISHED_AT, LATENCY, SERVER, Rule
from ...envs.traces import Workload

_CHUNK = 50_000  # jobs between looks at Ctrl-C


class _Recording(Struct):
    system: System
    rule: Rule
    routing: Ints  # each job's server
    finished: Floats2  # with the columns of `View.finished`
    paid: Floats  # the whole cost so far, at the arrival that follows each job's
    sent: int = 0
    ended: int = 0


@jit
def _record(run: _Recording, until: int) -> None:
    """Dispatch jobs until so many are sent, or the system must grow."""
    system, rule = run.system, run.rule
    view = system.seen
    while run.sent < until and has_room(system):
        arrange_new_batch(rule, system)
        server = checked_choice(rule, view)
        first_of_batch = run.sent - (view.batch_length - 1 - view.pending)
        run.routing[first_of_batch + system.row] = server
        dispatch(system, server)
        arrive(system)
        run.paid[run.sent] = system.total_cost
        run.sent += 1
        for row in range(view.finished_count):
            for column in range(run.finished.shape[1]):
                run.finished[run.ended, column] = view.finished[row, column]
            run.ended += 1


def with_servers(scenario: Scenario, **settings: Any) -> Scenario:
    """The scenario, with other `settings` of its one kind of server."""
    return scenario.replace(servers=[scenario.servers[0].replace(**settings)])


def replay(scenario: Scenario, policy: Policy, jobs: Workload, seed: int = 0) -> Floats:
    """The latency of each of `jobs` at the scenario's servers, from an empty system. `seed` is the policy's."""
    return replay_with_costs(scenario, policy, jobs, seed)[0]


def replay_with_costs(scenario: Scenario, policy: Policy, jobs: Workload, seed: int = 0) -> tuple[Floats, Floats]:
    """The latencies of `replay`, and the cost that falls due from each arrival to the next, as `simulate` counts it."""
    rule, count = fitting_rule(policy, scenario).fork(), len(jobs.sizes)
    # Of a rule, the builder reads only what it needs kept.
    needs = SimpleNamespace(needs_jobs=True, needs_latencies=True, walks_jobs=rule.needs_jobs and rule.walks_jobs)
    system = SystemBuilder(_replaying(scenario, jobs)).system(seed, rule=cast(Rule, needs))
    restart(system, 0)
    run = _Recording(
        system=system, rule=rule, routing=np.zeros(count, np.int64), finished=np.zeros((count, 3)), paid=np.zeros(count)
    )
    while run.sent < count:
        _record(run, min(run.sent + _CHUNK, count))
        if not has_room(system):
            grow(system)
    assert run.ended == count, "the last gap outlasts every job"
    return _by_job(jobs, run.routing, run.finished, scenario.servers[0].shares), np.diff(run.paid, prepend=0)


def _replaying(scenario: Scenario, jobs: Workload) -> Scenario:
    """A copy that replays `jobs`, and then one more, so late that all of them have been seen to end."""
    pause = 2 * (jobs.sizes.sum() / scenario.servers[0].speed + scenario.dispatcher.refresh + jobs.gaps.mean())
    weights, estimates = (None if column is None else np.append(column, 1) for column in (jobs.weights, jobs.estimates))
    copy = scenario.replace()
    vars(copy)["workload"] = replace(
        jobs, gaps=np.append(jobs.gaps, pause), sizes=np.append(jobs.sizes, 1), weights=weights, estimates=estimates
    )
    return copy


def _by_job(jobs: Workload, routing: Ints, finished: Floats2, shared: bool) -> Floats:
    """Match the finished jobs to the log's, by server and arrival.

    Those that came to one server together are taken to end in their order, or at a shared server the smallest first.
    """
    arrivals, latencies = jobs.gaps.cumsum(), finished[:, LATENCY]
    moments = arrivals[np.append(True, jobs.gaps[1:] > 0)]
    moment = np.searchsorted((moments[1:] + moments[:-1]) / 2, finished[:, FINISHED_AT] - latencies)
    ended = np.argsort(moment * (routing.max() + 1) + finished[:, SERVER].astype(np.int64), kind="stable")
    if len(moments) == len(arrivals):
        return latencies[ended]
    by_job = np.empty(len(arrivals))
    by_job[np.lexsort((jobs.sizes * shared, routing, arrivals))] = latencies[ended]
    return by_job
