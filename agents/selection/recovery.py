"""Whether a policy works off a backlog far larger than any that it met in training.

A policy may hold the queues down from an empty start for longer than any affordable run, and yet never come back
once a burst has filled them. Starting from the full queues shows that at once.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...analytic import Policy
from ...envs import Scenario, replication_seed
from ...envs.engine import System, put_jobs, totals
from ...envs.engine.view import Rule
from ...envs.gym.replications import Replications
from ...envs.simulation.python_runs import begin_in_python
from .validation import variability

_TRIES, _ARRIVALS, _MOST_JOBS = 3, 25, 100_000


def _begin(scenario: Scenario, rule: object, seeds: list[int]) -> tuple[list[System], Callable[[], object]]:
    """A system to each seed, and a function that lets the rule dispatch one job in each."""
    if not isinstance(rule, Rule):
        return begin_in_python(scenario, rule, seeds)
    replications = Replications(scenario, len(seeds), track_jobs=rule.needs_jobs)
    replications.reset(seeds)
    return replications.systems, lambda: replications.step(replications.choose(rule))


def recovers(scenario: Scenario, policy: Policy, seed: int) -> bool:
    """Flood all the servers, or one of them, and give the policy four times as long as pooled servers would need.

    It fails if, in most tries of either kind, there is then more work than at the start. Servers that all have a
    limit cannot be flooded.

    Args:
        scenario: Where the policy runs.
        policy: What is tried.
        seed: Of the jobs.

    Returns:
        Whether it passes.
    """
    if scenario.bounded:
        return True
    k, spare = scenario.k, max(1 - scenario.load, 0.01)
    flood = min(max(50 * k, 20 * variability(scenario) / spare), _MOST_JOBS * spare / 4)  # in jobs
    systems, step = _begin(scenario, policy.rule, [replication_seed(seed, rep) for rep in range(2 * _TRIES)])
    speeds = scenario.capacities
    rng = np.random.default_rng(seed)
    shares = [speeds / speeds.sum()] * _TRIES + list(np.eye(k)[[0, k // 2, k - 1]])

    def work() -> Any:
        return np.array([totals(system).backlogs @ speeds for system in systems])

    for _ in range(_ARRIVALS):  # each of the first jobs arrives many times over
        for system, share in zip(systems, shares, strict=True):
            put_jobs(system, rng.choice(k, math.ceil(flood / _ARRIVALS), p=share).tolist())
        step()
    before = np.maximum(work(), flood)
    for _ in range(int(4 * flood / spare)):
        step()
    return bool(((work() > before).reshape(2, _TRIES).mean(1) < 0.5).all())
