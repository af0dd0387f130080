"""One line that charts a Stable-Baselines3 model over the baselines. Importing this imports torch.

The model in training is turned into a policy that is quick to simulate. What has to look inside the libraries is in
introspection.py.
"""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback

from ...analytic.policy import Policy
from ...envs import InputError, Scenario, load_scenario, simulate
from ...envs.errors import check_count
from ...envs.gym.wrappers import Sorter, holds_ranks
from ...envs.scenario.loading import ScenarioLike
from ...envs.simulation.python_policies import Player, Training, Wrapper
from ...envs.simulation.python_runs import check_wrapper
from ...envs.simulation.simulator import PolicyLike
from ..charts.baseline_chart import BaselineChart, Baselines, undisturbed
from ..charts.curve import check_name
from ..neural.torch_policies import WarmStartPolicy, WarmStartQPolicy
from ..neural.training_env import WarmStartEnv
from ..saving.agent import Agent
from ..selection.validation import REPS
from .introspection import quick_model, require_known_wrappers

_LOGS = 100  # of the model's own tags, in a call of `learn`
_SETTINGS = (
    *("seed", "n_envs", "learning_rate", "gamma", "batch_size", "max_grad_norm", "policy_kwargs"),
    *("n_steps", "n_epochs", "gae_lambda", "ent_coef", "vf_coef", "target_kl", "normalize_advantage"),
    *("buffer_size", "learning_starts", "tau", "gradient_steps", "target_update_interval"),
    *("exploration_fraction", "exploration_initial_eps", "exploration_final_eps"),
)


def _of_warm_start(model: BaseAlgorithm, env: WarmStartEnv, scenario: Scenario, wrapper: Wrapper | None) -> Policy:
    if not isinstance(model.policy, WarmStartPolicy | WarmStartQPolicy):
        raise InputError("on a WarmStartEnv, only a WarmStartPolicy or a WarmStartQPolicy can be scored; use one")
    if wrapper is not None or any(vars(layer).get("norm_obs", True) for layer in Training(model).vector_layers):
        raise InputError("a WarmStartEnv scales its own observations; drop the wrappers that change them")
    if isinstance(start := env._warm_start, Policy):
        return Agent(start.name or "given", env.weights(model)).policy(scenario, inputs=start)
    return env.agent(model).policy(scenario)


def as_policy(model: BaseAlgorithm, scenario: Scenario, wrapper: Wrapper | None = None) -> PolicyLike:
    """What to give `simulate`, with the same `wrapper`, to score a model's deterministic actions as it is now.

    The model must still have its training environment, through whose wrappers it acts. If those cannot be told, and
    `wrapper` does not supply them, it raises `InputError`.
    """
    vector: Any = model.get_env()
    if isinstance(base := vector.unwrapped, WarmStartEnv):
        return _of_warm_start(model, base, scenario, wrapper)
    quick: PolicyLike = quick_model(model)
    training = Training(quick)
    if wrapper is not None:
        return quick
    require_known_wrappers(base, training)
    ranks = holds_ranks(model.action_space)
    if training.names != ["SortedServers"] or not ranks or scenario.trace is not None:
        return quick
    if "action_masks" in Player(training, 1).takes:
        return quick
    # The commonest wrapper can act on all replications at once. A function shows no spaces, so check them first.
    simulate(scenario, quick, jobs=2, reps=1, warmup=0)
    sorter, player = Sorter(scenario), Player(training, REPS)
    return lambda observations: sorter.servers(player(sorter.sort(observations)))


@dataclass
class _Progress:
    """How far a model's curve has come. Each `learn` may count its steps from 0 again, and the curve goes on."""

    chart: BaselineChart
    steps: int = 0
    offset: int = 0  # of the curve's steps from the model's


# Kept apart from the callback, since each `learn` may get a new one; and from the model, whose `save` would pickle it.
_PROGRESS: WeakKeyDictionary[BaseAlgorithm, dict[object, _Progress]] = WeakKeyDictionary()


def _hyperparameters(model: Any) -> dict[str, object]:
    found = {"agent": type(model).__name__.lower(), "policy": type(model.policy).__name__}
    found |= {name: getattr(model, name) for name in _SETTINGS if hasattr(model, name)}
    with suppress(AttributeError):
        found["clip_range"] = model.clip_range(1.0)
    return {name: "a schedule" if callable(value) else value for name, value in found.items()}


@contextmanager
def _left_alone(model: BaseAlgorithm) -> Iterator[None]:
    """`predict` puts a model in evaluation mode, and wrappers may draw random numbers."""
    modes = {part: part.training for part in model.policy.modules()}
    try:
        with undisturbed():
            yield
    finally:
        for part, training in modes.items():
            part.training = training


class BaselineCallback(BaseCallback):
    """Charts a Stable-Baselines3 or sb3-contrib model in TensorBoard, over a level line for each baseline.

    The model's deterministic actions are scored on the validation jobs of `train`, at the start, at the end and in
    between. It acts through copies of its wrappers, with its `VecNormalize` statistics, stacked frames, recurrent
    state and action masks. Training goes exactly as it would without the callback. A second `learn` goes on with
    the same curve.

    Args:
        scenario: Where the model and the baselines are scored; as a rule, the one that it trains on.
        out: The folder for `tensorboard --logdir`. Several models may share it, and then share their baselines.
        baselines: Policies' names or agents' folders, or a dict from a label to one of those or to anything that
            `simulate` takes. By default the usual ones, with the optimum where it is quick to find.
        name: The curve's; by default the algorithm's, such as "ppo". If it is taken, it becomes NAME-2.
        wrapper: A function from one environment to the wrapped one, as in training. It is needed only where the
            wrappers cannot be copied, as from a `SubprocVecEnv`; `learn` then says so before it trains.
        every: Steps between points. By default there are up to 20, which take at most a quarter of the training time.
        seed: Chooses the validation jobs, as the seed of `train` does.
        validation_jobs: In each of 10 replications; by default as in `train`. Fewer are quicker, and noisier.

    Attributes:
        chart: Once `learn` has begun, the `BaselineChart`, with the `results` and the baselines' `levels`.

    Example:
        To learn anything, train for far longer, and leave `validation_jobs` out.

        >>> import gymnasium as gym
        >>> from stable_baselines3 import A2C
        >>> from dispatchgym.agents.sb3 import BaselineCallback
        >>> callback = BaselineCallback("two-servers", "runs/a2c", baselines=["lwl"], validation_jobs=100)
        >>> model = A2C("MlpPolicy", gym.make("dispatchgym/TwoServers-v0")).learn(100, callback=callback)
        >>> steps = sorted(callback.chart.results)
        >>> steps[0], steps[-1], list(callback.chart.levels)
        (0, 100, ['lwl'])
    """

    chart: BaselineChart

    def __init__(
        self,
        scenario: ScenarioLike,
        out: str | os.PathLike[str],
        baselines: Baselines | None = None,
        *,
        name: str | None = None,
        wrapper: Wrapper | None = None,
        every: int | None = None,
        seed: int = 0,
        validation_jobs: int | None = None,
    ) -> None:
        super().__init__()
        self._scenario, self._out, self._baselines = load_scenario(scenario), Path(out).absolute(), baselines
        self._name, self._wrapper = None if name is None else check_name(name), wrapper
        if wrapper is not None:
            check_wrapper(wrapper)
        self._every = None if every is None else check_count("every", every)
        self._seed, self._jobs = seed, validation_jobs

    def _on_training_start(self) -> None:
        model, known = self.model, _PROGRESS.setdefault(self.model, {})
        key = repr((self._out, self._name, self._scenario.to_dict(), self._baselines, self._seed, self._jobs))
        if key not in known:
            with _left_alone(model):
                as_policy(model, self._scenario, self._wrapper)  # any refusal comes before the baselines' work
            chart = BaselineChart(
                self._scenario,
                self._out,
                self._baselines,
                name=self._name or type(model).__name__.lower(),
                seed=self._seed,
                validation_jobs=self._jobs,
                hyperparameters=_hyperparameters(model),
            )
            known[key] = _Progress(chart)
        self._progress = progress = known[key]
        progress.offset = max(progress.offset, progress.steps - model.num_timesteps)
        self.chart, self._total = progress.chart, progress.offset + model._total_timesteps
        self.chart.wrapper = self._wrapper
        self._validate()
        self._logged, self._since = self._steps, time.perf_counter()
        self._stride = math.ceil((self._total - self._steps) / _LOGS)

    @property
    def _steps(self) -> int:
        return self._progress.offset + self.model.num_timesteps

    def _on_step(self) -> bool:
        self._progress.steps = self._steps
        return True

    def _on_rollout_start(self) -> None:
        """An update has just ended, so the model and its log are fresh."""
        steps, last = self._steps, next(reversed(self.chart.results))
        if steps >= self._logged + self._stride:
            self._log()
        if steps // self._every > last // self._every if self._every else self.chart.is_due(steps, self._total):
            began = time.perf_counter()
            self._validate()
            self._since += time.perf_counter() - began

    def _on_training_end(self) -> None:
        self._log()
        self._validate()

    def _log(self) -> None:
        if (steps := self._steps) > self._logged:
            log, hidden = self.logger.name_to_value, self.logger.name_to_excluded
            own = {tag: x for tag, x in log.items() if isinstance(x, Real) and "tensorboard" not in hidden[tag]}
            self.chart.log(steps, own | {"time/fps": (steps - self._logged) / (time.perf_counter() - self._since)})
            self._logged, self._since = steps, time.perf_counter()

    def _validate(self) -> None:
        self._progress.steps = self._steps
        if self._steps in self.chart.results:
            return
        with _left_alone(self.model):
            self.chart.add(self._steps, as_policy(self.model, self._scenario, self._wrapper))
