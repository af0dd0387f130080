"""The loop that trains any Stable-Baselines3 model for a task, and the model's state as plain arrays."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from statistics import fmean

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from threadpoolctl import threadpool_limits

from ...envs.errors import InputError
from ...envs.trials.seeds import environment_seed
from ..learner import Checkpoint, Task, Weights

MISFIT = "the checkpoint does not fit these networks; train afresh with --force"
_MOST_LOGS = 100


def steps_done(task: Task) -> int:
    """The steps of the run that this one resumes, or 0."""
    return task.resume.steps if task.resume else 0


def model_seed(task: Task) -> int:
    """The seed of the algorithm's own generators."""
    return (task.seed + steps_done(task)) % 2**32


def stream_seed(task: Task, stream: int) -> int:
    """The seed of one stream of training jobs."""
    return environment_seed(task.job_seed, stream, steps_done(task))


@contextmanager
def one_thread() -> Iterator[None]:
    """The networks are too small to gain from more, and a seed then gives the same agent on any number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        torch.set_num_threads(threads)


class TrainingLoop(BaseCallback):
    """Trains a model up to `total` steps, and reports to the task between rollouts, when an update is complete.

    The task gets the model's log after each hundredth of the run, and a `snapshot` after each `interval` of steps.
    `time/fps` leaves out the time that the task takes over them.
    """

    def __init__(
        self, model: BaseAlgorithm, task: Task, snapshot: Callable[[], Checkpoint], total: int, interval: int
    ) -> None:
        super().__init__()
        model.set_logger(Logger(None, []))
        model.num_timesteps = self._saved = self._logged = steps_done(task)
        self.model, self._task, self._snapshot = model, task, snapshot
        self._total, self._interval = total, interval
        self._since = time.perf_counter()

    def run(self) -> None:
        """Train, and end with a checkpoint, also on Ctrl-C."""
        done = self.model.num_timesteps
        if done >= self._task.steps:
            return
        try:
            # With no `log_interval` the log is never dumped, which would empty it.
            self.model.learn(self._total - done, self, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        except KeyboardInterrupt:
            self.report(due=True)
            raise
        self.report(due=True)

    def report(self, due: bool = False) -> None:
        """Tell the task how far the model is, with a checkpoint if one is `due` or an interval has passed."""
        steps = self.model.num_timesteps
        self._task.progress(steps)
        self._write_log(steps)
        if steps > self._saved and (due or steps // self._interval > self._saved // self._interval):
            self._saved = steps
            self.hand_over(self._snapshot())

    def hand_over(self, checkpoint: Checkpoint) -> None:
        """Give the task a checkpoint, with the clock stopped."""
        began = time.perf_counter()
        self._task.checkpoint(checkpoint)
        self._since += time.perf_counter() - began

    def _write_log(self, steps: int) -> None:
        total = max(self._total, 1)
        if steps * _MOST_LOGS // total <= self._logged * _MOST_LOGS // total:
            return
        if episodes := self.model.ep_info_buffer:
            self.logger.record("rollout/ep_rew_mean", fmean(episode["r"] for episode in episodes))
        if log := self.logger.name_to_value:
            figures = {tag: float(value) for tag, value in log.items() if math.isfinite(value)}
            figures["time/fps"] = (steps - self._logged) / (time.perf_counter() - self._since)
            self._task.log(steps, figures)
            self._logged, self._since = steps, time.perf_counter()

    def _on_rollout_start(self) -> None:
        self.report()

    def _on_step(self) -> bool:
        return True


def model_state(model: BaseAlgorithm) -> Weights:
    """What resuming needs: copies of the networks' parameters and of the optimiser's moments."""
    tensors = {f"policy/{name}": tensor for name, tensor in model.policy.state_dict().items()}
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in moments.items()}
    return {name: tensor.numpy().copy() for name, tensor in tensors.items()}


def restore_model(model: BaseAlgorithm, state: Weights) -> None:
    """The inverse of `model_state`. Entries of other kinds are passed over."""
    parameters: dict[str, torch.Tensor] = {}
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in state.items():
        part, *index, name = key.split("/")
        if part == "policy":
            parameters[name] = torch.tensor(array)
        elif part == "optimizer":
            moments.setdefault(int(index[0]), {})[name] = torch.tensor(array)
    try:
        model.policy.load_state_dict(parameters)
    except RuntimeError:
        raise InputError(MISFIT) from None
    optimizer = model.policy.optimizer
    optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
