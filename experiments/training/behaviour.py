"""What a checkpoint does, as opposed to what it costs: where it sends the jobs, and when it overrules its start."""

from typing import NamedTuple

import numpy as np

from ...agents.selection.validation import REPS, Validator
from ...analytic import Policy
from ...envs import Scenario, replication_seed
from ...envs.compiler.structs import Floats, Ints
from ...envs.engine import Run, SystemBuilder, last_server
from ...envs.engine.view import Rule, View
from ...envs.gym.replications import Replications
from ...envs.simulation.python_policies import Player, Training

_JOBS, _JOBS_EACH = 20_000, 200  # that are watched: in all, or to a server if that is more


class Behaviour(NamedTuple):
    """What a policy did with the jobs that were watched."""

    shares: Floats  # of the jobs, by server
    departures: float | None  # the share that the warm start would have sent elsewhere; None if there is no start


class _Watched(Rule):
    """Chooses as `agent` does. `counts`, which its forks share, has each server's jobs, then those `start` disputed."""

    agent: Rule
    start: Rule
    counts: Ints

    def arrange(self, view: View) -> None:
        self.start.arrange(view)  # it may plan the batch here
        self.agent.arrange(view)

    def choose(self, view: View) -> int:
        server = self.agent.choose(view)
        if 0 <= server < view.k:
            self.counts[server] += 1
            self.counts[view.k] += server != self.start.choose(view)
        return server


def _count_compiled(scenario: Scenario, agent: Rule, start: Rule, seed: int, warmup: int, jobs: int) -> Ints:
    rule = _Watched(agent=agent.fork(), start=start.fork(), counts=np.zeros(scenario.k + 1, np.int64))
    run = Run(SystemBuilder(scenario).start(replication_seed(seed, 0), rule), rule)
    run.advance(warmup)
    rule.counts[:] = 0
    run.advance(jobs)
    return rule.counts


def _count_in_python(scenario: Scenario, agent: Training, start: Rule, seed: int, warmup: int, jobs: int) -> Ints:
    reps = 1 if scenario.trace else REPS
    replications, player = Replications(scenario, reps, track_jobs=start.needs_jobs), Player(agent, reps)
    observations = replications.reset([replication_seed(seed, rep) for rep in range(reps)])
    counts = np.zeros(scenario.k + 1, np.int64)
    for step in range(-warmup, -(-jobs // reps)):
        servers, advised = np.asarray(player(observations)), replications.choose(start)
        observations, _ = replications.step(servers)
        if scenario.dispatcher.hold:  # a job may have gone elsewhere, or have given up
            servers = np.array([*map(last_server, replications.systems, servers)])
            servers, advised = servers[servers >= 0], advised[servers >= 0]
        if step >= 0:
            counts += [*np.bincount(servers, minlength=scenario.k), np.count_nonzero(servers != advised)]
    return counts


def watch(validator: Validator, policy: Policy, start: Policy | None) -> Behaviour | None:
    """What a checkpoint's policy does on the first validation jobs, with its warm start asked about each of them too.

    It is None for a model that acts through Gymnasium wrappers.
    """
    start = start if start and isinstance(start.rule, Rule) else None  # one in Python cannot be asked
    scenario, other = validator.validation, start.rule if start else Rule()
    warmup, jobs = validator.warmup, min(REPS * validator.jobs, max(_JOBS, _JOBS_EACH * scenario.k))
    if scenario.trace is not None:
        warmup, jobs = 0, len(scenario.workload.sizes)
    if isinstance(policy.rule, Rule):
        counts = _count_compiled(scenario, policy.rule, other, validator.seeds["validation"], warmup, jobs)
    elif (training := Training(policy.rule)).names:
        return None
    else:
        counts = _count_in_python(scenario, training, other, validator.seeds["validation"], warmup, jobs)
    total = max(counts[:-1].sum(), 1)
    return Behaviour(counts[:-1] / total, float(counts[-1] / total) if start else None)
