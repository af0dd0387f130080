"""A run of training, from the warm start to the report."""

import math
import os
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...agents.learner import Checkpoint, Learner, Settings, Task, Weights, named_start
from ...agents.saving.agent import UNTRAINED, Agent, build_start, parameters_of
from ...agents.selection.judge import Judge, ResamplingJudge
from ...agents.selection.validation import figures, usual_baselines
from ...agents.selection.warm_starts import AUTO
from ...analytic import Policy
from ...envs import InputError, NotApplicable, Result, Scenario, load_scenario, simulate
from ...envs.engine.view import Rule
from ...envs.errors import check_count
from ...envs.scenario.loading import ScenarioLike
from ...envs.trials.verdicts import beats
from ..comparison import noting_untrained, rows
from .ahead import Ahead, is_worthwhile
from .baselines import Baselines, shown_in
from .behaviour import watch
from .charts import MAP, Charts
from .fingerprint import cost_functions, fingerprint
from .folder import make_room
from .history import History, copied, load_history
from .plan import Plan, candidate_starts, make_plan, rank_starts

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
    score: bool | None = None,
    baselines: Sequence[str] | None = None,
    validation_jobs: int | None = None,
    force: bool = False,
    name: str | None = None,
    charts: str | os.PathLike[str] | None = None,
    select: bool | None = None,
) -> dict[str, Any]:
    """Train an agent, select its best checkpoint, and score that beside the baselines.

    Ctrl-C ends the learning early; the best checkpoint is still selected and scored.

    Args:
        scenario: What to learn.
        out: The agent's folder. An agent that it already holds is moved to `out`/replaced/N.
        warm_start: A policy's name, None, or "auto": the first that applies of fpi, bhulai, myopic and sed,
            or on replicas of myopic and lmetric. Before those, "dqn", "lspi" and a "ppo" that does not plan try
            bands and fpi-sita, or on a stale view reckon.
            With "auto", the agent "auto" chooses among all named policies.
        steps: Jobs to learn from, in all; by default the learner's own number.
        seed: Of the learner and of all the jobs; by default 0.
        progress: It is told each further share of the steps that is done.
        agent: "ppo" (the default), "dqn", "lspi", "afterstate", "search", "auto", a `Learner` or its import path.
        settings: The learner's hyperparameters.
        resume: Go on from the last checkpoint in `out`. What is left out is then as before.
        workers: Threads; by default one to a core.
        score: False skips the test jobs, the decision map and the default baselines.
        baselines: Charted and scored beside the agent: names, agents' folders or import paths.
        validation_jobs: In each of 10 replications; by default enough for the scenario.
        force: Delete an earlier agent in `out`, and an earlier run of the same name in `charts`.
        name: Of the agent's run in TensorBoard; by default the learner's. If it is taken, it becomes NAME-2.
        charts: The folder to chart in; by default `out`. Runs that share it, one after another or at once, share
            one set of baselines if they have the same scenario, seed and validation jobs.
        select: False keeps the last checkpoint, however it does. Selection simulates many more jobs than most
            learners do, so leave it out of a comparison at a fixed number of steps.

    Returns:
        A report; docs/training.md lists its keys.

    Example:
        >>> report = train("two-servers", "runs/first", agent="afterstate", steps=50_000, score=False)
        >>> report["warm_start"], report["curve"][-1]["cost"] < report["curve"][0]["cost"]
        ('fpi', True)
    """
    began, scenario, folder = time.perf_counter(), load_scenario(scenario), Path(out)
    if scenario.observe == "nothing":
        raise NotApplicable('an agent needs to see the queues, and the scenario has observe = "nothing"')
    history = load_history(folder, scenario) if resume else History({}, fingerprint=fingerprint(scenario))
    built: dict[str, Policy] = {}
    plan = make_plan(scenario, agent, warm_start, settings, seed, steps, history.plan, built)
    earlier = history.options
    workers = earlier.get("workers") if workers is None else workers
    score = bool(earlier.get("score", True) if score is None else score)
    select = bool(earlier.get("select", True) if select is None else select)
    judge = _judge(scenario, plan, workers, validation_jobs, earlier.get("validation_jobs"))
    if plan.warm_start == AUTO:
        built = candidate_starts(scenario, judge.workers)
        history.starts = rank_starts(built, judge)
        plan = replace(plan, warm_start=next(iter(history.starts)))
    history.plan = plan.to_dict()
    board = Charts(scenario, folder, history, name, charts)
    run = _Run(scenario, folder, plan, history, judge, progress, force, built)
    if resume:
        run.check_validation()
    found = [name for name in shown_in(folder) if name != plan.warm_start] if resume and not earlier else []
    usual = bool(earlier.get("usual_baselines", baselines is None and not found))
    tried = found + (usual_baselines(scenario) if usual and score else [])
    later = tried if judge.workers > 1 and not resume and is_worthwhile(scenario) else []
    threads = workers and judge.workers
    history.options = {"validation_jobs": judge.jobs, "workers": threads, "score": score, "usual_baselines": usual}
    history.options |= {} if select else {"select": False}
    with Ahead(scenario, later, plan.learner.name) as ahead:
        rivals = Baselines(scenario, run.start, [] if later else tried, baselines or (), history.baselines, run.names)
        rivals.validate(judge.validate)
        board.curve.add_levels(history.baselines)

        def catch_up(wait: bool = False) -> None:
            nonlocal rivals, later
            if later and ahead.is_done(wait):
                rivals = Baselines(scenario, run.start, later, (), {}, run.names)
                rivals.validate(judge.validate)
                history.baselines, later = rivals.known, []
                board.curve.add_levels(history.baselines)

        interrupted = run.learn(board, catch_up)
        assert history.last is not None
        candidates = {steps: run.policy(weights) for steps, weights in history.kept.items()}
        finalists = {steps: policy for steps, policy in candidates.items() if steps}
        winner, verdicts = judge.run_off(candidates[0], finalists) if select else (history.last.steps, [])
        report: dict[str, Any] = {"trained_steps": history.last.steps, "run_off": verdicts}
        report |= {"starts": history.starts} if history.starts else {}
        report |= {} if select else {"select": False}
        report |= plan.learner.account(history.last) if plan.learner.account else {}
        (folder / MAP).unlink(missing_ok=True)  # it may show an earlier winner
        run.save(winner, **report)
        if score:
            catch_up(wait=True)
            last = candidates.get(history.last.steps) or run.policy(history.last.weights)
            candidates[history.last.steps] = last
            report |= run.test(rivals, candidates[winner], last)
            untrained = [name for name, at in zip(run.names, (winner, history.last.steps), strict=True) if at == 0]
            report["results"] = noting_untrained(report["results"], [*untrained, *rivals.untrained])
            run.save(winner, **report)
            mapped = (plan.warm_start or "", "fpi", "optimal")
            shown = {name: rivals.policies[name] for name in mapped if name in rivals.policies}
            board.add_test(next(row for row in report["results"] if row["policy"] == plan.learner.name), winner)
            board.draw({plan.learner.name: candidates[winner]} | shown, winner)
        history.save(folder, scenario)
    report |= {"curve": history.curve, "levels": {name: own["cost"] for name, own in history.baselines.items()}}
    return {
        **history.plan,
        "steps": winner,
        **run.choice(winner),
        "warm_start": named_start(history.weights(winner), plan.warm_start),
        **report,
        "note": UNTRAINED if winner == 0 else "",
        "moved_to": run.moved_to and str(run.moved_to),
        "name": board.curve.name,
        "charts": str(board.folder),
        "interrupted": interrupted,
        "seconds": time.perf_counter() - began,
    }


def _judge(scenario: Scenario, plan: Plan, workers: int | None, jobs: int | None, earlier: int | None) -> Judge:
    """`jobs` are the validation jobs that were asked for, and `earlier` those of the run that is resumed."""
    workers = check_count("workers", (os.cpu_count() or 1) if workers is None else workers)
    if None not in (jobs, earlier) and jobs != earlier:
        raise InputError(
            f"the run to resume has validation_jobs = {earlier}, not {jobs}; leave it out, "
            "since its checkpoints compare only on the same jobs"
        )
    jobs = earlier if jobs is None else jobs
    kind = ResamplingJudge if plan.learner.resamples else Judge
    return kind(scenario, plan.seeds, workers, None if jobs is None else check_count("validation_jobs", jobs, 10))


class _Run:
    def __init__(
        self,
        scenario: Scenario,
        folder: Path,
        plan: Plan,
        history: History,
        judge: Judge,
        progress: Callable[[float], None] | None,
        force: bool,
        built: dict[str, Policy],
    ) -> None:
        self.scenario, self.folder, self.plan, self.history, self.judge = scenario, folder, plan, history, judge
        self._built = built
        self._resumed = history.last is not None
        history.start_parameters |= {name: parameters_of(start) for name, start in built.items()}
        self.start = self._start(plan.warm_start) if plan.warm_start else None
        self._progress, self._told, self._force = progress, 0, force
        self.names = plan.learner.name, f"{plan.learner.name}-last"  # of the selected checkpoint, and of the last
        self.moved_to: Path | None = None

    def _start(self, name: str) -> Policy:
        if name not in self._built:
            stored = self.history.start_parameters
            self._built[name] = build_start(name, self.scenario, stored.get(name, None if self._resumed else {}))
            stored[name] = parameters_of(self._built[name])
        return self._built[name]

    def _agent(self, weights: Weights) -> Agent:
        return Agent(named_start(weights, self.plan.warm_start), weights, self.plan.learner, self.plan.settings)

    def policy(self, weights: Weights) -> Policy:
        agent = self._agent(weights)
        return agent.policy(self.scenario, inputs=agent.warm_start and self._start(agent.warm_start))

    def choice(self, steps: int) -> dict[str, str]:
        """What a kept checkpoint is, if its learner says."""
        describe = self.plan.learner.describe
        return {"chosen": describe(self.history.weights(steps))} if describe else {}

    def save(self, steps: int, **report: object) -> None:
        seeds = {use: str(seed) for use, seed in self.plan.seeds.items()}
        facts = {"steps": steps, "agent": self.plan.learner.name, "seed": self.plan.seed, "seeds": seeds}
        facts |= {"note": UNTRAINED if steps == 0 else "", **self.choice(steps)}
        agent = self._agent(self.history.weights(steps))
        parameters = parameters_of(self._start(agent.warm_start)) if agent.warm_start else {}
        agent.save(self.folder, self.scenario, start_parameters=parameters, **facts, **report)

    @cached_property
    def _untrained(self) -> Result:
        return self.judge.validate(self.policy(self.history.kept[0]))

    def _tell(self, steps: int) -> None:
        steps = min(steps, self.plan.steps)
        if self._progress and steps > self._told:
            self._progress((steps - self._told) / self.plan.steps)
            self._told = steps

    def check_validation(self) -> None:
        """Before resuming: see that the start scores as it did, where the record alone cannot vouch for that."""
        history, own_cost = self.history, bool(cost_functions(self.scenario))
        if history.options and not own_cost:
            return
        then, now = history.rescored.get(0, history.curve[0]["score"]), figures(self._untrained)["score"]
        if then == now or (then is not None and now is not None and math.isclose(then, now, rel_tol=1e-7)):
            return
        if own_cost and isinstance(self.policy(history.kept[0]).rule, Rule):  # one in Python may draw at random
            cure = "that cost function" if history.options else "that cost function and the first run's validation_jobs"
            raise InputError(
                f"{self.folder} was trained on another cost function of the same name, to judge by its start's "
                f"validation cost ({then}, and now {now}); resume with {cure}, or train afresh"
            )
        print(
            f"{self.folder}: the start's validation cost is no longer that of its curve, perhaps as the first run "
            "had other --validation-jobs. The kept checkpoints are validated again; the curve has a step here.",
            file=sys.stderr,
        )
        for steps, weights in history.kept.items():
            history.rescored[steps] = figures(self.judge.validate(self.policy(weights)))["score"]

    def learn(self, charts: Charts, after_checkpoint: Callable[[], None]) -> bool:
        """Whether Ctrl-C cut it short.

        The folder always holds the best checkpoint that clearly beats the start, or with no selection the latest.
        """
        history, plan = self.history, self.plan
        seconds, since = history.curve[-1]["seconds"] if history.curve else 0.0, time.perf_counter()

        def take(checkpoint: Checkpoint) -> None:
            nonlocal seconds, since
            if history.last is None and checkpoint.steps:
                raise InputError(f"{plan.learner.name}: the first checkpoint must be the untrained agent, at 0 steps")
            if history.last is not None and checkpoint.steps <= history.last.steps:
                return
            seconds, checkpoint = seconds + time.perf_counter() - since, copied(checkpoint)
            policy = self.policy(checkpoint.weights)
            result = self.judge.validate(policy)
            if checkpoint.steps == 0:
                self._untrained = result
                self.moved_to = make_room(self.folder, self._force)
                charts.begin(self._force)
            history.add(checkpoint, result, seconds)
            leads = list(history.kept)[1:2] == [checkpoint.steps]
            keeps_last = not history.options.get("select", True)
            if checkpoint.steps == 0 or keeps_last or (leads and beats(result, self._untrained)):
                self.save(checkpoint.steps)
            history.save(self.folder, self.scenario)
            charts.add(watch(self.judge, policy, self.start))
            self._tell(checkpoint.steps)
            after_checkpoint()
            since = time.perf_counter()

        if history.curve:
            charts.begin(self._force)
        task = Task(self.judge.learning, self.start, plan.settings, plan.steps, plan.seed, plan.seeds["training"], take)
        try:
            if history.last is None or history.last.steps < plan.steps:
                resume = history.last and copied(history.last)
                task = replace(task, log=charts.log, starts={name: self._start(name) for name in history.starts})
                plan.learner.learn(replace(task, progress=self._tell, workers=self.judge.workers, resume=resume))
        except KeyboardInterrupt:
            if history.last is None:
                raise
            return True
        if history.last is None:
            raise InputError(f"{plan.learner.name} gave no checkpoint; its learn must call task.checkpoint")
        return False

    def test(self, rivals: Baselines, selected: Policy, last: Policy) -> dict[str, Any]:
        def result(policy: Policy) -> Result:
            seed = self.plan.seeds["test"]
            return simulate(self.scenario.for_scoring(), policy, jobs=TEST_JOBS, seed=seed, workers=self.judge.workers)

        own = result(selected)
        results = rivals.test(result, own.stream)
        results |= dict(zip(self.names, (own, own if last is selected else result(last)), strict=True))
        reference = next(known for known in (self.plan.warm_start, "lwl", "jsq", *results) if known in results)
        return {"reference": reference, "results": rows(list(results.items()), results[reference])}
