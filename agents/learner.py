"""What a kind of agent must provide. Saving, loading, selection and resuming are then the same for all kinds."""

from collections.abc import Callable, Mapping, Sequence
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
    """An agent at one point of its training.

    Attributes:
        steps: The jobs that it has learned from so far.
        weights: Arrays by name, which hold all that the policy needs.
        state: What else resuming needs, such as an optimiser's moments.
    """

    steps: int
    weights: Weights
    state: Weights = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    """One run of training, as a learner's `learn` receives it.

    Call `checkpoint` first with the untrained agent at 0 steps (unless resuming), then now and again, and last with
    `steps` or more.

    Attributes:
        scenario: What to learn. Of a trace, it holds only the jobs that are for learning.
        warm_start: The policy to begin from, or None for a cold start.
        settings: An instance of the learner's `settings`.
        steps: The jobs to learn from in all, with those before a resume.
        seed: For the learner's own generators. It is below 2³².
        job_seed: Draw streams of jobs from `replication_seed(job_seed, n)` with n < 2³², which no score uses.
        checkpoint: Takes a `Checkpoint`, copies its arrays, scores them on validation jobs and saves them.
        progress: May be told the steps so far, between checkpoints.
        workers: The threads that the learner may use.
        resume: The last checkpoint of the run that this one continues, if any.
        starts: For a learner that chooses its start, the candidates by name, the best first.
        log: Takes the steps so far and figures by tag, and draws them as the learner's own curves in TensorBoard.
    """

    scenario: Scenario
    warm_start: Policy | None
    settings: Any
    steps: int
    seed: int
    job_seed: int
    checkpoint: Callable[[Checkpoint], None]
    progress: Callable[[int], None] = lambda steps: None
    workers: int = 1
    resume: Checkpoint | None = None
    starts: Mapping[str, Policy] = field(default_factory=dict)
    log: Callable[[int, Mapping[str, float]], None] = lambda steps, figures: None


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

    `learn` and `rule` raise `NotApplicable` for a scenario or a warm start that they cannot use.

    Attributes:
        name: What saved agents and the charts call this kind.
        learn: Carries out a `Task`, and hands its results to `task.checkpoint`.
        rule: `rule(scenario, warm_start, settings, weights)` gives the policy, as a compiled `Rule` or anything else
            that `simulate` takes. It raises ValueError for weights of the wrong shapes.
        settings: The class of its hyperparameters.
        default_steps: Gives the steps for a scenario, where the user names none.
        assumes: The features of scenarios that it handles. Neither function is called on a scenario with another.
        resamples: Whether its checkpoints on a trace are judged on altered stretches of it, at a range of loads.
        chooses_start: Whether a start that the user left open is the best of all named policies. The others are then in
            `task.starts`, and a checkpoint may correct any of them (see `naming_start`).
        describe: Says in a few words what a checkpoint's weights are, for the report.
        prefers: `prefers(scenario, settings)` names the warm starts to try before the usual ones, where the user left
            the start open.
        account: Gives further entries for the report, from the last checkpoint.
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
    prefers: Callable[[Scenario, Any], Sequence[str]] | None = None
    account: Callable[[Checkpoint], Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        for part in ("learn", "rule"):
            given = getattr(self, part)
            function = given.function if isinstance(given, _Declared) else given  # `replace` may change `assumes`
            object.__setattr__(self, part, _Declared(function, self.name, self.assumes))
