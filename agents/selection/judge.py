"""Choosing among checkpoints, on jobs that the learner never met.

A checkpoint must also work off a backlog far larger than any that it met in training. A policy may hold the queues down
from an empty start for longer than any affordable run, and yet never come back once a burst has filled them. Starting
from the full queues shows that at once.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...analytic import Policy
from ...envs import Result, Scenario, replication_seed, simulate
from ...envs.engine import Run, System, SystemBuilder, put_jobs, totals
from ...envs.engine.view import Rule
from ...envs.simulation.python_runs import begin_in_python
from ...envs.simulation.simulator import PolicyLike
from ...envs.trials.common_jobs import run_length
from ...envs.trials.ratios import BLOCKS
from ...envs.trials.relaxation import working_load
from ...envs.trials.resampling import resample
from ...envs.trials.verdicts import beats, score
from .validation import Validator, variability

_TRIES, _ARRIVALS, _MOST_JOBS = 3, 25, 100_000
FINALISTS = 3


def _begin(scenario: Scenario, rule: object, seeds: list[int]) -> tuple[list[System], Callable[[int], object]]:
    """A system for each seed, and a function that lets the rule dispatch so many jobs in each."""
    if not isinstance(rule, Rule):
        systems, step = begin_in_python(scenario, rule, seeds)
        return systems, lambda jobs: [step() for _ in range(jobs)]
    builder = SystemBuilder(scenario)
    runs = [Run(builder.start(seed, rule), rule.fork()) for seed in seeds]
    return [run.system for run in runs], lambda jobs: [run.advance(jobs) for run in runs]


def recovers(scenario: Scenario, policy: Policy, seed: int, left: float = 1.0) -> bool:
    """Whether the policy works off a flood, at all the servers or at one, on the jobs of `seed`.

    It gets four times as long as pooled servers would need, and fails if, in most tries of either kind, more than the
    share `left` of the work is then there. Where limits or patience keep the queues short, there can be no flood.
    """
    if scenario.always_stable:
        return True
    k, spare = scenario.k, max(1 - working_load(scenario), 0.01)
    flood = min(max(50 * k, 20 * variability(scenario) / spare), _MOST_JOBS * spare / 4)  # in jobs
    systems, advance = _begin(scenario, policy.rule, [replication_seed(seed, rep) for rep in range(2 * _TRIES)])
    speeds = scenario.capacities
    rng = np.random.default_rng(seed)
    shares = [speeds / speeds.sum()] * _TRIES + list(np.eye(k)[[0, k // 2, k - 1]])

    def work() -> Any:
        return np.array([totals(system).backlogs @ speeds for system in systems])

    for _ in range(_ARRIVALS):  # each of the first jobs arrives many times over
        for system, share in zip(systems, shares, strict=True):
            put_jobs(system, rng.choice(k, math.ceil(flood / _ARRIVALS), p=share).tolist())
        advance(1)
    before = np.maximum(work(), flood)
    advance(int(4 * flood / spare))
    return bool(((work() > left * before).reshape(2, _TRIES).mean(1) < 0.5).all())


class Judge(Validator):
    """Scores policies on validation jobs, and holds the final run-off."""

    def run_off(self, start: Policy, finalists: Mapping[int, Policy]) -> tuple[int, list[dict[str, Any]]]:
        """The steps of the winner, and each finalist's verdict. The start, at 0 steps, wins unless clearly beaten.

        A trace has no second seed, so all of its early part serves: the finalists have already done better than
        the start on the jobs that they did not learn from.
        """
        if not finalists:
            return 0, []
        results = {
            steps: self._run(self.scenario, policy, "run-off", 5 * self.jobs // 2, 20)
            for steps, policy in {0: start, **finalists}.items()
        }
        ranked = sorted(finalists, key=lambda steps: score(results[steps]))
        winner = 0
        verdicts = []
        for steps in ranked:
            unsafe = not results[steps].stable
            if unsafe:
                verdict = "lets a queue run away"
            elif winner:
                verdict = "another did better"
            elif not beats(results[steps], results[0]):
                verdict = "not clearly better than the start"
            elif not self._recovers(finalists[steps]) and (not results[0].stable or self._recovers(start)):
                verdict, unsafe = "does not recover from a large backlog", True
            else:
                verdict, winner = "selected", steps
            ratio = results[steps].ratio_to(results[0])
            verdicts.append({"steps": steps, "ratio": ratio and ratio.value, "verdict": verdict, "unsafe": unsafe})
        if not winner and not results[0].stable and results[ranked[0]].stable:
            winner = ranked[0]  # any policy that holds from empty queues is better than a cold start
        return winner, verdicts

    def _recovers(self, policy: Policy) -> bool:
        return recovers(self.scenario, policy, self.seeds["recovery"])


class ResamplingJudge(Judge):
    """On a trace, it scores altered stretches of the early part, from the lowest load to the highest.

    The costs of those differ by orders of magnitude, so they are compared by their logarithms, and have no mean.
    The learner gets the whole early part too, since its latest jobs say the most about those to come.
    """

    def __init__(self, scenario: Scenario, seeds: Mapping[str, int], workers: int, jobs: int | None = None) -> None:
        super().__init__(scenario, seeds, workers, jobs)
        self._resamples = scenario.trace is not None and len(self.scenario.workload.sizes) >= 10 * BLOCKS
        if self._resamples:
            self.learning = self.scenario

    def _run(self, scenario: Scenario, policy: PolicyLike, use: str, jobs: int, reps: int) -> Result:
        if not self._resamples:
            return super()._run(scenario, policy, use, jobs, reps)
        length = run_length(self.scenario)
        runs = BLOCKS * int(np.clip(jobs * reps // (BLOCKS * length), 1, 4))
        drawn = resample(self.scenario, runs, length, np.random.default_rng(self.seeds[use]))
        result = simulate(drawn, policy, seed=self.seeds[use])
        floor = 1e-3 * max(float(np.mean(result.costs)), 0.0)  # a run at a low load may cost nothing
        return replace(result, cost=None, ci95=None, costs=tuple(cost + floor for cost in result.costs))
