"""The learner that needs no choices: the afterstate learner where it applies, and then a race of searches.

Its weights are those of `search`, the name of its warm start, and under a prefix those of the afterstate agent that
the search corrects, if any.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, cast

import numpy as np
from pydantic import Field

from ...analytic.policy import Policy
from ...envs.engine.view import Rule
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.trials.common_jobs import has_heavy_tail
from ..afterstate import LEARNER as AFTERSTATE
from ..learner import Checkpoint, Learner, Task, Weights, named_start, naming_start
from ..selection.warm_starts import usual_warm_start
from . import LEARNER as SEARCH
from .learning import SearchSettings, can_correct, default_steps, entrant, race
from .learning import load_rule as search_rule
from .replica_rule import SHAPE as REPLICA_SHAPE
from .rule import SHAPE, weights_of
from .start_costs import start_costs_of

_PREFIX = "afterstate."
_COUNTED = 0.2  # the share of the steps that the afterstate learner's work counts for
_ROUNDS = 32


class AutoSettings(SearchSettings):
    """The hyperparameters of `auto`: those of `SearchSettings`, and one more.

    Attributes:
        afterstate: The share of its own default steps that the afterstate learner gets, when `auto` runs for its
            default steps. It scales with the steps, and 0 skips that learner.
    """

    afterstate: Annotated[float, Field(ge=0, le=10)] = 0.3


@dataclass(frozen=True)
class _Base:
    """What a search corrects: a named policy, or an afterstate agent that began as one."""

    name: str | None
    start: Policy | None
    learned: Weights = field(default_factory=dict)

    def policy(self, scenario: Scenario) -> Policy | None:
        if not self.learned:
            return self.start
        return Policy(cast(Rule, AFTERSTATE.rule(scenario, self.start, None, self.learned)))

    def weights(self, searched: Weights) -> Weights:
        return searched | naming_start(self.name) | {_PREFIX + key: array for key, array in self.learned.items()}


def _learned(weights: Weights) -> Weights:
    return {key.removeprefix(_PREFIX): array for key, array in weights.items() if key.startswith(_PREFIX)}


def _rule(scenario: Scenario, start: Policy | None, settings: object, weights: Weights) -> Rule:
    return search_rule(scenario, _Base(None, start, _learned(weights)).policy(scenario), settings, weights)


def _describe(weights: Weights) -> str:
    start = named_start(weights, None) or "the plain index rule"
    if not weights["trusts"].item():
        if weights["theta"].shape == REPLICA_SHAPE:
            return "search from the value function of a replica"
        return "search, for an index rule of its own"
    if _learned(weights):
        return f"afterstate from {start}, polished by search" if weights["theta"].any() else f"afterstate from {start}"
    return f"search from {start}" if weights["theta"].any() else f"{start} as it is"


def _with_afterstate(task: Task, base: _Base) -> _Base | None:
    """None where that learner refuses, and where huge jobs decide the score, since it never meets them."""
    if task.scenario.llm or has_heavy_tail(task.scenario):
        return None
    learner, share = AFTERSTATE, task.steps / default_steps(task.scenario)
    if not (steps := int(learner.default_steps(task.scenario) * task.settings.afterstate * share)):
        return None
    found: list[Checkpoint] = []
    own = replace(
        task,
        warm_start=base.start,
        settings=learner.settings.parse({"rounds": int(np.clip(_ROUNDS * share**0.5, 2, 64))}),
        steps=steps,
        checkpoint=found.append,
        progress=lambda done: task.progress(int(_COUNTED * task.steps * min(done / steps, 1))),
        resume=None,
    )
    try:
        learner.learn(own)
    except NotApplicable:
        return None
    return replace(base, learned=found[-1].weights)


def _bases(scenario: Scenario, starts: Mapping[str, Policy]) -> tuple[_Base, _Base, _Base]:
    """The best start, the best that prices every server, and the one for the afterstate learner."""
    bases = [_Base(name, policy) for name, policy in starts.items()] or [_Base(None, None)]
    graded = next((base for base in bases if start_costs_of(base.start).graded), bases[0])
    if scenario.llm:  # there the rule of its own stands on that start's value function
        return bases[0], graded, graded
    return bases[0], graded, next((base for base in bases if base.name == usual_warm_start(scenario)), graded)


def _learn(task: Task) -> None:
    scenario, resume, untrained = task.scenario, task.resume, weights_of(np.zeros(SHAPE))
    starts = task.starts or ({task.warm_start.name: task.warm_start} if task.warm_start else {})
    best, graded, usual = _bases(scenario, starts)
    if resume is None:
        task.checkpoint(Checkpoint(0, best.weights(untrained)))
    if not task.steps:
        return
    done, last = (resume.steps, resume.weights) if resume else (0, untrained)
    name = named_start(last, None)
    earlier = _Base(name, starts[name] if name else None, _learned(last))
    if last["theta"].any():  # the race is over
        bases, searches = [earlier], [entrant(scenario, earlier.policy(scenario), bool(last["trusts"].item()), last)]
    else:
        valued = earlier if earlier.learned else _with_afterstate(task, usual)
        if valued and not done:
            done = max(int(_COUNTED * task.steps), 1)
            task.checkpoint(Checkpoint(done, valued.weights(untrained)))
        bases = [usual]
        if can_correct(scenario, best.start):
            bases.append(best)
        if graded is not best and can_correct(scenario, graded.start):
            bases.append(graded)
        if valued:
            bases.append(valued)
        searches = [entrant(scenario, base.policy(scenario), place > 0) for place, base in enumerate(bases)]
    for steps, leader in race(task, searches, done):
        task.checkpoint(Checkpoint(steps, bases[leader].weights(searches[leader].weights)))


LEARNER = Learner(
    "auto",
    _learn,
    _rule,
    AutoSettings,
    default_steps,
    SEARCH.assumes,
    resamples=True,
    chooses_start=True,
    describe=_describe,
)
