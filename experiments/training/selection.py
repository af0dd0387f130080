"""Choosing among checkpoints, on jobs that the learner never met."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ...agents.search.resampling import resample
from ...agents.search.runs import run_length
from ...analytic import Policy
from ...envs import Result, Scenario, simulate
from ...envs.compiler.structs import Floats
from ...envs.simulation.estimates import half_width
from ...envs.simulation.summary import TRACE_BLOCKS
from ...envs.traces import Workload
from .recovery import recovers, variability

FINALISTS = 3
LEARNED_SHARE = 0.75  # of a trace's early part; the rest is for validation


class _Stretch(Scenario):
    """A trace's model as it is, with a stretch of its jobs to replay."""

    first: int
    last: int
    bookkeeping: ClassVar = {"first", "last"}  # no settings, so no policy has to declare them

    @cached_property
    def workload(self) -> Workload:
        return self._fitted.take(slice(self.first, self.last))


def split_for_selection(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """What to learn from, and what to validate on."""
    fitting = scenario.for_fitting()
    if fitting.trace is None:
        return fitting, fitting
    jobs, fields = len(fitting.workload.sizes), {name: getattr(fitting, name) for name in fitting.model_fields_set}
    cut = max(int(LEARNED_SHARE * jobs), 1)
    return _Stretch(**fields, first=0, last=cut), _Stretch(**fields, first=min(cut, jobs - 1), last=jobs)


def _samples(result: Result, logs: bool) -> Floats:
    return np.log(result.costs) if logs else np.array(result.costs)


def _heavy(result: Result) -> bool:
    """With no finite mean, one replication can outweigh all the others; its logarithm cannot."""
    return result.cost is None and min(result.costs) > 0


def score(result: Result) -> float:
    """The cost; where it has no mean, the geometric mean of the replications' averages."""
    if not result.stable:
        return math.inf
    return float(np.exp(_samples(result, True).mean()) if _heavy(result) else np.mean(result.costs))


def figures(result: Result) -> dict[str, float | None]:
    """A result's "cost" and "score", as they are charted and stored; None where there is none."""
    figure = score(result)
    return {"cost": result.cost, "score": figure if math.isfinite(figure) else None}


def beats(result: Result, rival: Result) -> bool:
    """Whether the paired 95% interval lies wholly on the side of `result`."""
    if not (result.stable and rival.stable):
        return result.stable
    logs = _heavy(result) and _heavy(rival)
    gains = _samples(rival, logs) - _samples(result, logs)
    margin = half_width(gains)
    return margin is not None and gains.mean() > margin and sum(result.costs) < sum(rival.costs)


class Judge:
    """Scores policies on validation jobs, and holds the final run-off."""

    def __init__(self, scenario: Scenario, seeds: Mapping[str, int], workers: int, jobs: int | None = None) -> None:
        self.scenario, self.seeds, self.workers = scenario.for_fitting(), seeds, workers
        self.learning, self.validation = split_for_selection(scenario)
        # The jobs that the pooled queue takes to forget its state; a run needs hundreds of those.
        memory = variability(scenario) / max(1 - scenario.load, 0.01) ** 2
        if scenario.bounded:  # then it forgets once it has crossed its room, at any load
            memory = min(memory, variability(scenario) * sum(server.limit or 0 for server in scenario.fleet) ** 2)
        self.jobs = jobs or int(np.clip(300 * memory, 20_000, np.clip(1_000_000 // scenario.k, 20_000, 200_000)))
        self.warmup = int(np.clip(10 * (memory + 10 * scenario.k), self.jobs // 10, self.jobs))

    def validate(self, policy: Policy) -> Result:
        return self._run(self.validation, policy, "validation", self.jobs, 10)

    def _run(self, scenario: Scenario, policy: Policy, use: str, jobs: int, reps: int) -> Result:
        seed = self.seeds[use]
        return simulate(scenario, policy, jobs=jobs, reps=reps, warmup=self.warmup, seed=seed, workers=self.workers)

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
        winner, verdicts, ranked = 0, [], sorted(finalists, key=lambda steps: score(results[steps]))
        for steps in ranked:
            unsafe = not results[steps].stable
            if unsafe:
                verdict = "lets a queue run away"
            elif winner:
                verdict = "another did better"
            elif not self._prevails(results[steps], results[0]):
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

    def _prevails(self, result: Result, start: Result) -> bool:
        return beats(result, start)

    def _recovers(self, policy: Policy) -> bool:
        return recovers(self.scenario, policy, self.seeds["recovery"])


class ResamplingJudge(Judge):
    """On a trace, it scores runs of resampled blocks of the early part, from the lowest load to the highest.

    The costs of those differ by orders of magnitude, so they are compared by their logarithms, and have no mean.
    The learner gets the whole early part too, since its latest jobs say the most about those to come.
    """

    def __init__(self, scenario: Scenario, seeds: Mapping[str, int], workers: int, jobs: int | None = None) -> None:
        super().__init__(scenario, seeds, workers, jobs)
        self._resamples = scenario.trace is not None and len(self.scenario.workload.sizes) >= 10 * TRACE_BLOCKS
        if self._resamples:
            self.learning = self.scenario

    def _run(self, scenario: Scenario, policy: Policy, use: str, jobs: int, reps: int) -> Result:
        if not self._resamples:
            return super()._run(scenario, policy, use, jobs, reps)
        length = run_length(self.scenario)
        runs = TRACE_BLOCKS * int(np.clip(jobs * reps // (TRACE_BLOCKS * length), 1, 4))
        drawn = resample(self.scenario, runs, length, np.random.default_rng(self.seeds[use]))
        result = simulate(drawn, policy, seed=self.seeds[use])
        floor = 1e-3 * max(float(np.mean(result.costs)), 0.0)  # a run at a low load may cost nothing
        return replace(result, cost=None, ci95=None, costs=tuple(cost + floor for cost in result.costs))

    def _prevails(self, result: Result, start: Result) -> bool:
        """On a trace the start was fitted to the same few jobs, so it gets no benefit of the doubt."""
        return score(result) < score(start) if self._resamples else super()._prevails(result, start)
