"""What a run of training is asked to do, checked before any work, and the ranking of its possible warm starts."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...agents.learner import Learner, Settings
from ...agents.saving.kinds import find_learner, is_built_in
from ...agents.selection.judge import Judge
from ...agents.selection.validation import figures, has_quick_optimum
from ...agents.selection.warm_starts import AUTO, default_warm_start
from ...agents.stock.learners import LEARNERS
from ...analytic import Policy
from ...analytic.catalogue import unnamed_specs
from ...envs import InputError, NotApplicable, Scenario
from ...envs.errors import check_count
from ...envs.trials.common_jobs import Runs, has_heavy_tail, shortest_run
from ...envs.trials.seeds import seeds_of
from ...envs.trials.verdicts import log_scores
from ..comparison import build_named
from ..plugins import is_import_path, load_object

_VALIDATED, _NEAR = 4, 0.15  # at most so many go on from the screening: those within this share of the best


@dataclass(frozen=True)
class Plan:
    """A run of training, with nothing left open."""

    learner: Learner
    warm_start: str | None  # a policy's name; for a learner that chooses its start, "auto" until they are ranked
    settings: Settings
    seed: int  # the user's
    steps: int  # jobs to learn from, in all

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain data, as it is stored."""
        named = {"agent": self.learner.name, "warm_start": self.warm_start}
        return named | {"settings": self.settings.model_dump(mode="json"), "seed": self.seed, "steps": self.steps}

    @property
    def seeds(self) -> dict[str, int]:
        """A seed to each use of jobs."""
        return seeds_of(self.seed)


def _learner(agent: str | Learner) -> Learner:
    if isinstance(agent, Learner):
        return agent
    learner = load_object(agent) if is_import_path(agent) and not is_built_in(agent) else find_learner(agent)
    if not isinstance(learner, Learner):
        raise InputError(f"{agent} is no Learner; build it with dispatchgym.agents.Learner")
    return learner


def _chosen_start(scenario: Scenario, built: dict[str, Policy] | None, prefer: Sequence[str]) -> str:
    try:
        name, reason = default_warm_start(scenario, built=built, prefer=prefer)
    except NotApplicable as error:
        raise NotApplicable(f"{error}; name a policy with --warm-start, or none") from None
    if reason:
        print(f"The warm start is {name}, since {reason}.", file=sys.stderr)
    return name


def make_plan(
    scenario: Scenario,
    agent: str | Learner | None,
    warm_start: str | None,
    settings: Mapping[str, object] | Settings | None,
    seed: int | None,
    steps: int | None,
    earlier: Mapping[str, Any],
    built: dict[str, Policy] | None = None,
) -> Plan:
    """The checked plan for the arguments of `train`.

    What is left open is taken from the `earlier` plan that this one resumes, or else from the defaults. `built`
    receives the policies that choosing a warm start has built.
    """
    if agent is None:
        agent = str(earlier.get("agent", "ppo"))
        if not is_built_in(agent):
            raise InputError(f"the run trained an agent of kind {agent!r:.80}; name its Learner again with --agent")
    learner = _learner(agent)
    if earlier and learner.name != earlier["agent"]:
        raise InputError(f"the run to resume trained {earlier['agent']}, not {learner.name}; leave out --agent")
    learner.assumes.require(scenario, f"the learner {learner.name}")
    # A default may have changed since the earlier run, which keeps its own.
    given = settings.model_dump(exclude_unset=bool(earlier)) if isinstance(settings, Settings) else settings or {}
    parsed = learner.settings.parse({**earlier.get("settings", {}), **given}, f"the settings of {learner.name}")
    if warm_start == AUTO and "warm_start" in earlier:
        warm_start = earlier["warm_start"]
    elif warm_start == AUTO and learner is LEARNERS.get(learner.name):
        warm_start = None  # a stock algorithm takes none
    elif warm_start == AUTO and not learner.chooses_start:
        warm_start = _chosen_start(scenario, built, learner.prefers(scenario, parsed) if learner.prefers else ())
    plan = Plan(
        learner,
        None if warm_start in ("none", "") else warm_start,
        parsed,
        check_count("seed", earlier.get("seed", 0) if seed is None else seed, least=0, most=2**32 - 1),
        check_count("steps", earlier.get("steps", learner.default_steps(scenario)) if steps is None else steps, 0),
    )
    if earlier:
        stored = learner.settings.parse(earlier["settings"]).model_dump(mode="json")
        old, new = ({**own.pop("settings"), **own} for own in ({**earlier, "settings": stored}, plan.to_dict()))
        for key in sorted((old.keys() | new.keys()) - {"steps"}):  # a setting may be stored only where it is set
            if (then := old.get(key)) != (now := new.get(key)):
                raise InputError(f"the run to resume has {key} = {then}, not {now}; only steps may change")
    return plan


def candidate_starts(scenario: Scenario, workers: int) -> dict[str, Policy]:
    """What `bench` runs when no policy is named, less those that theory knows to be unstable."""
    names = [spec for spec in unnamed_specs(scenario) if spec != "optimal" or has_quick_optimum(scenario)]
    return {policy.name: policy for policy in build_named(scenario, names, workers) if not policy.unstable}


def rank_starts(starts: Mapping[str, Policy], judge: Judge) -> dict[str, float | None]:
    """Each one's validation score, the best first. Those that a short screening ruled out come last, with None."""
    scenario = judge.scenario
    if not starts:
        raise NotApplicable(f"no named policy applies to {scenario.name}; train with --warm-start none")
    trials = [Runs(scenario, 2 * shortest_run(scenario), judge.seeds["validation"], n) for n in range(2)]
    costs = np.array([np.concatenate([runs.run(start.rule.fork())[0] for runs in trials]) for start in starts.values()])
    screened = dict(zip(starts, log_scores(costs, costs.min(0)), strict=True))
    noisy = has_heavy_tail(scenario) or scenario.trace is not None
    order, near = sorted(starts, key=screened.__getitem__), _NEAR * (4 if noisy else 1)
    scores: dict[str, float | None] = {}
    met: set[float] = set()
    for name in order:
        valid = [screened[own] for own, score in scores.items() if score is not None]
        if len(valid) == _VALIDATED or (valid and screened[name] > valid[0] + near):
            break
        if screened[name] not in met:  # or else it chose as an earlier one did
            met.add(screened[name])
            scores[name] = figures(judge.validate(starts[name]))["score"]
    ranked = {name: score for name, score in scores.items() if score is not None}
    return {name: ranked.get(name) for name in (*sorted(ranked, key=ranked.__getitem__), *order)}
