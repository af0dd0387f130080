"""A run of training, from the warm start to the report."""

import os
import shutil
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...agents.agent import RECORD, Agent
from ...agents.learner import Checkpoint, Learner, Settings, Task, Weights
from ...analytic import Policy, make_policy
from ...analytic.catalogue import catalogue
from ...envs import InputError, NotApplicable, Result, Scenario, load_scenario, simulate
from ...envs.errors import check_count
from ...envs.loading import ScenarioLike
from ..comparison import applicable_policies, rows
from .charts import EVENTS, MAP, Charts
from .history import History, copied, load_history
from .plan import AUTO, Plan, make_plan
from .selection import Judge, beats

TEST_JOBS = 200_000


def train(
    scenario: ScenarioLike,
    out: str | os.PathLike[str],
    warm_start: str | None = AUTO,
    steps: int | None = None,
    seed: int | None = None,
    progress: Callable[[float], None] | None = None,
    *,
    agent: str | Learner | None = None,
    settings: Mapping[str, object] | Settings | None = None,
    resume: bool = False,
    workers: int | None = None,
    score: bool = True,
    baselines: Sequence[str] | None = None,
    validation_jobs: int | None = None,
) -> dict[str, Any]:
    """Train an agent into the folder `out`, and return a report; docs/agents.md lists its keys.

    `agent` is "ppo" (the default), "dqn", "afterstate", a `Learner` or the import path of one. `warm_start` is a
    policy, None, or "auto": fpi, or bhulai where sizes are hidden. With `resume`, what is left out is as before.
    `baselines` are charted and scored beside the agent. `score=False` skips the test jobs, the decision map and
    the default baselines. Ctrl-C ends the learning early; the best checkpoint is still selected and scored.
    """
    began, scenario, folder = time.perf_counter(), load_scenario(scenario), Path(out)
    if scenario.observe == "nothing":
        raise NotApplicable('an agent needs to see the queues, and the scenario has observe = "nothing"')
    history = load_history(folder, scenario) if resume else History({})
    plan = make_plan(scenario, agent, warm_start, settings, seed, steps, history.plan)
    history.plan = plan.to_dict()
    workers = check_count("workers", (os.cpu_count() or 1) if workers is None else workers)
    jobs = None if validation_jobs is None else check_count("validation_jobs", validation_jobs, least=10)
    run = _Run(scenario, folder, plan, history, Judge(scenario, plan.seeds, workers, jobs), progress)
    rivals = _rivals(scenario, plan, run.start, _usual(scenario) if baselines is None and score else None, baselines)
    levels = {name: run.judge.validate(policy) for name, policy in rivals.items()}
    with Charts(folder, plan.learner.name, levels) as charts:
        interrupted = run.learn(charts)
        assert history.last is not None
        candidates = {steps: run.policy(weights) for steps, weights in history.kept.items()}
        winner, verdicts = run.judge.run_off(candidates[0], {n: policy for n, policy in candidates.items() if n})
        report: dict[str, Any] = {"trained_steps": history.last.steps, "run_off": verdicts}
        run.save(winner, **report)
        if score:
            last = candidates.get(history.last.steps) or run.policy(history.last.weights)
            report |= run.test(rivals, candidates[winner], last)
            run.save(winner, **report)
            shown = {name: rivals[name] for name in (plan.warm_start, "fpi", "optimal") if name and name in rivals}
            charts.draw(scenario, {plan.learner.name: candidates[winner]} | shown, winner)
    report |= {"curve": history.curve, "levels": {name: result.cost for name, result in levels.items()}}
    return {
        **history.plan,
        "steps": winner,
        **report,
        "interrupted": interrupted,
        "seconds": time.perf_counter() - began,
    }


def _usual(scenario: Scenario) -> list[str]:
    names = [name for name, entry in catalogue().items() if entry.kind == "classic" or name in ("fpi", "fpi-sita")]
    return names + ["optimal"] * (scenario.k == 2 and scenario.load < 0.91)  # elsewhere it can outlast the training


def _rivals(
    scenario: Scenario, plan: Plan, start: Policy | None, usual: list[str] | None, named: Sequence[str] | None
) -> dict[str, Policy]:
    """Those of the usual baselines that apply, those that were named, and the warm start."""
    policies = applicable_policies(scenario, [name for name in usual or () if name != plan.warm_start])
    policies += [make_policy(name, scenario) for name in named or () if name != plan.warm_start]
    return {policy.name: policy for policy in (*policies, start) if policy is not None}


class _Run:
    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        plan: Plan,
        history: History,
        judge: Judge,
        progress: Callable[[float], None] | None,
    ) -> None:
        self.scenario, self.folder, self.plan, self.history, self.judge = scenario, folder, plan, history, judge
        self.start = make_policy(plan.warm_start, scenario) if plan.warm_start else None
        self._progress, self._told = progress, 0

    def _agent(self, weights: Weights) -> Agent:
        return Agent(self.plan.warm_start, weights, self.plan.learner, self.plan.settings)

    def policy(self, weights: Weights) -> Policy:
        return self._agent(weights).policy(self.scenario, inputs=self.start)

    def save(self, steps: int, **report: object) -> None:
        seeds = {use: str(seed) for use, seed in self.plan.seeds.items()}
        facts = {"steps": steps, "agent": self.plan.learner.name, "seed": self.plan.seed, "seeds": seeds}
        self._agent(self.history.kept[steps]).save(self.folder, self.scenario, **facts, **report)

    @cached_property
    def _untrained(self) -> Result:
        return self.judge.validate(self.policy(self.history.kept[0]))

    def _tell(self, steps: int) -> None:
        steps = min(steps, self.plan.steps)
        if self._progress and steps > self._told:
            self._progress((steps - self._told) / self.plan.steps)
            self._told = steps

    def _clear(self) -> None:
        if (self.folder / RECORD).exists():
            shutil.rmtree(self.folder / EVENTS, ignore_errors=True)
            (self.folder / MAP).unlink(missing_ok=True)

    def learn(self, charts: Charts) -> bool:
        """Whether Ctrl-C cut it short. The folder always holds the best checkpoint that clearly beats the start."""
        history, plan = self.history, self.plan
        seconds, since = history.curve[-1]["seconds"] if history.curve else 0.0, time.perf_counter()

        def take(checkpoint: Checkpoint) -> None:
            nonlocal seconds, since
            if history.last is None and checkpoint.steps:
                raise InputError(f"{plan.learner.name}: the first checkpoint must be the untrained agent, at 0 steps")
            if history.last is not None and checkpoint.steps <= history.last.steps:
                return
            seconds, checkpoint = seconds + time.perf_counter() - since, copied(checkpoint)
            result = self.judge.validate(self.policy(checkpoint.weights))
            if checkpoint.steps == 0:
                self._untrained = result
                self._clear()
            history.add(checkpoint, result, seconds)
            leads = list(history.kept)[1:2] == [checkpoint.steps]
            if checkpoint.steps == 0 or (leads and beats(result, self._untrained)):
                self.save(checkpoint.steps)
            history.save(self.folder, self.scenario)
            charts.add(history.curve[-1])
            self._tell(checkpoint.steps)
            since = time.perf_counter()

        if history.last is not None:
            self._clear()
            for point in history.curve:
                charts.add(point)
        task = Task(self.judge.learning, self.start, plan.settings, plan.steps, plan.seed, plan.seeds["training"], take)
        try:
            if history.last is None or history.last.steps < plan.steps:
                resume = history.last and copied(history.last)
                plan.learner.learn(replace(task, progress=self._tell, workers=self.judge.workers, resume=resume))
        except KeyboardInterrupt:
            if history.last is None:
                raise
            return True
        if history.last is None:
            raise InputError(f"{plan.learner.name} gave no checkpoint; its learn must call task.checkpoint")
        return False

    def test(self, rivals: Mapping[str, Policy], selected: Policy, last: Policy) -> dict[str, Any]:
        def result(policy: Policy) -> Result:
            seed = self.plan.seeds["test"]
            return simulate(self.scenario.for_scoring(), policy, jobs=TEST_JOBS, seed=seed, workers=self.judge.workers)

        name, results = self.plan.learner.name, {name: result(policy) for name, policy in rivals.items()}
        results[name] = result(selected)
        results[f"{name}-last"] = results[name] if last is selected else result(last)
        reference = next(known for known in (self.plan.warm_start, "lwl", "jsq", *results) if known in results)
        return {"reference": reference, "results": rows(list(results.items()), results[reference])}
