"""What a run of training has used and paid, which its checkpoints keep and its report tells."""

from dataclasses import asdict, astuple, dataclass, fields
from typing import Any

import numpy as np

from ..learner import Checkpoint, Task, Weights

PLANNER = "planner/vector"  # in the state of a run that plans
_PREFIX = "tally/"


@dataclass
class Tally:
    """Transitions of three kinds, and the cost of the real ones."""

    real: float = 0  # jobs that were dispatched to learn from
    trial: float = 0  # jobs of the run that sets the scales
    imagined: float = 0  # arrivals that were tried on a copy of the system
    paid: float = 0.0  # the true cost of the real jobs

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(ours + theirs for ours, theirs in zip(astuple(self), astuple(other), strict=True)))

    def state(self) -> Weights:
        """As entries of a checkpoint's state."""
        return {_PREFIX + name: np.array([figure], float) for name, figure in asdict(self).items()}


def tally_of(checkpoint: Checkpoint) -> Tally | None:
    """None for a run that an earlier release began, since it kept no count."""
    keys = [_PREFIX + field.name for field in fields(Tally)]
    if not all(key in checkpoint.state for key in keys):
        return None
    return Tally(*(checkpoint.state[key].item() for key in keys))


def resumes_earlier_release(task: Task) -> bool:
    """Whether the task goes on with such a run, which keeps the rewards and the loss that it began with."""
    return task.resume is not None and tally_of(task.resume) is None


def account(checkpoint: Checkpoint) -> dict[str, Any]:
    """The report's "planned", and where they are known its "transitions" and the "learning_cost" per real job."""
    report: dict[str, Any] = {"planned": PLANNER in checkpoint.state}
    if tally := tally_of(checkpoint):
        report["transitions"] = {"real": int(tally.real), "trial": int(tally.trial), "imagined": int(tally.imagined)}
        report["learning_cost"] = tally.paid / tally.real if tally.real and np.isfinite(tally.paid) else None
    return report
