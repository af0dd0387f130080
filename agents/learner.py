"""What a kind of agent must provide. Saving, loading, selection and resuming are then the same for all kinds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..analytic.policy import Policy, mark_assumptions
from ..envs.scenario import Scenario
from ..envs.scenario.features import FIRST_RELEASE, Assumptions
from ..envs.settings import Model
from ..envs.simulation.simulator import PolicyLike

Weights = dict[str, NDArray[Any]]

_START = "warm_start"


def naming_start(name: str | None) -> Weights:
    """What a learner that chooses its start adds to a checkpoint's weights, to say which one they correct."""
    return {_START: np.frombuffer((name or "none").encode(), np.uint8)}


def named_start(weights: Weights, default: str | None) -> str | None:
    """The start that `naming_start` put among the weights, if it did."""
    name = weights[_START].tobytes().decode() if _START in weights else default
    return None if name == "none" else name


class Settings(Model):
    """A learner's hyperparameters: subclass it, and give every field a default."""


@dataclass(frozen=True)
class Checkpoint:
    steps: int  # jobs learned from so far
    weights: Weights  # all that the policy needs
    state: Weights = field(default_factory=dict)  # what else resuming needs, such as an optimiser's moments


@dataclass(frozen=True)
class Task:
    """One run of training.

    Call `checkpoint` first with the untrained agent at 0 steps (unless resuming), then now and again, and last
    with `steps` or more. Each call copies the arrays, scores them on validation jobs and saves them.
    """

    scenario: Scenario  # of a trace, only the jobs that are for learning
    warm_start: Policy | None
    settings: Any  # an instance of the learner's `settings`
    steps: int  # in all, with those before a resume
    seed: int  # below 2³², for the learner's own generators
    job_seed: int  # draw job streams from `replication_seed(job_seed, n)`, n < 2³², which no score uses
    checkpoint: Callable[[Checkpoint], None]
    progress: Callable[[int], None] = lambda steps: None  # may be told the steps so far, between checkpoints
    workers: int = 1  # threads that it may use
    resume: Checkpoint | None = None  # the last checkpoint of the run that this one continues
    starts: Mapping[str, Policy] = field(default_factory=dict)  # for a learner that chooses its start: the best first
    log: Callable[[int, Mapping[str, float]], None] = lambda steps, figures: None  # takes a learner's own curves by tag


@dataclass(frozen=True)
class _Declared:
    """A learner's `learn` or `rule`, which first refuses a scenario that the learner has not declared."""

    function: Callable[..., Any]
    name: str
    assumes: Assumptions

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        for given in (*args, *kwargs.values()):
            if isinstance(scenario := given.scenario if isinstance(given, Task) else given, Scenario):
                self.assumes.require(scenario, f"the learner {self.name}")
        built = self.function(*args, **kwargs)
        mark_assumptions(getattr(built, "rule", built), self.assumes)
        return built


@dataclass(frozen=True)
class Learner:
    """A kind of agent.

    `rule(scenario, warm_start, settings, weights)` gives the policy: a compiled `Rule`, or anything else that
    `simulate` takes. It raises ValueError for weights of the wrong shapes. It and `learn` raise `NotApplicable`
    for a scenario or a warm start that they cannot use. Neither is called on a scenario with a feature that
    `assumes` leaves out.

    With `resamples`, its checkpoints on a trace are judged on resampled blocks at a range of loads. With
    `chooses_start`, a start that the user left open is the best of all named policies, the others are in `task.starts`,
    and a checkpoint may correct any of them (see `naming_start`). `describe` says in a few words what weights are.
    """

    name: str
    learn: Callable[[Task], None]
    rule: Callable[[Scenario, Policy | None, Any, Weights], PolicyLike]
    settings: type[Settings] = Settings
    default_steps: Callable[[Scenario], int] = lambda scenario: 2_000_000
    assumes: Assumptions = FIRST_RELEASE
    resamples: bool = False
    chooses_start: bool = False
    describe: Callable[[Weights], str] | None = None

    def __post_init__(self) -> None:
        for part in ("learn", "rule"):
            given = getattr(self, part)
            function = given.function if isinstance(given, _Declared) else given  # `replace` may change `assumes`
            object.__setattr__(self, part, _Declared(function, self.name, self.assumes))
