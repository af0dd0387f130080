"""What all learners that train a Stable-Baselines3 model share: its log, and its state as plain arrays."""

import math
import time
from collections.abc import Callable

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from ...envs.errors import InputError
from ..learner import Checkpoint, Task, Weights

MISFIT = "the checkpoint does not fit these networks; train afresh with --force"
_MOST_LOGS = 100


class EachRollout(BaseCallback):
    """A callback between rollouts, when the last update is complete.

    Args:
        call: What to do then.
    """

    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self.call = call

    def _on_rollout_start(self) -> None:
        self.call()

    def _on_step(self) -> bool:
        return True


class Reporter:
    """Hands the model's log to the task now and then. `time/fps` leaves out the time that checkpoints take.

    Args:
        task: It receives the log and the checkpoints.
        total: The steps that the run will end at.
        steps: Those that it starts from.
    """

    def __init__(self, task: Task, total: int, steps: int) -> None:
        self.task, self.total, self.steps, self.since = task, max(total, 1), steps, time.perf_counter()

    def write(self, model: BaseAlgorithm) -> None:
        """Log the values that the model has recorded, if another hundredth of the run is done.

        Args:
            model: The model that is learning.
        """
        steps, now = model.num_timesteps, time.perf_counter()
        due = steps * _MOST_LOGS // self.total > self.steps * _MOST_LOGS // self.total
        if due and (log := model.logger.name_to_value):
            figures = {tag: float(value) for tag, value in log.items() if math.isfinite(value)}
            self.task.log(steps, figures | {"time/fps": (steps - self.steps) / (now - self.since)})
            self.steps, self.since = steps, time.perf_counter()

    def checkpoint(self, checkpoint: Checkpoint) -> None:
        """Hand over a checkpoint, with the clock stopped.

        Args:
            checkpoint: For the task.
        """
        began = time.perf_counter()
        self.task.checkpoint(checkpoint)
        self.since += time.perf_counter() - began


def model_state(model: BaseAlgorithm) -> Weights:
    """What resuming a model needs.

    Args:
        model: The model.

    Returns:
        Copies of its networks' parameters and its optimiser's moments.
    """
    tensors = {f"policy/{name}": tensor for name, tensor in model.policy.state_dict().items()}
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
    return {name: tensor.numpy().copy() for name, tensor in tensors.items()}


def restore_model(model: BaseAlgorithm, state: Weights) -> None:
    """The inverse of `model_state`.

    Args:
        model: A model with the same networks.
        state: As `model_state` gave it. Entries of other kinds are passed over.
    """
    parameters: dict[str, torch.Tensor] = {}
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in state.items():
        part, *index, name = key.split("/")
        if part in ("policy", "optimizer"):
            (parameters if part == "policy" else moments.setdefault(int(index[0]), {}))[name] = torch.tensor(array)
    try:
        model.policy.load_state_dict(parameters)
    except RuntimeError:
        raise InputError(MISFIT) from None
    optimizer = model.policy.optimizer
    optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
