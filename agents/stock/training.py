"""Training a stock algorithm: its environment, the run, and its model as plain arrays."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize

from ...analytic.features import VectorValueFeatures
from ...envs.compiler.structs import Floats
from ...envs.errors import InputError
from ...envs.gym.environment import DispatchVectorEnv
from ...envs.gym.observations import Observation
from ...envs.gym.wrappers import VectorSortedServers
from ...envs.scenario import Scenario
from ..learner import Checkpoint, Task, Weights
from ..sb3_training.loop import (
    TrainingLoop,
    model_seed,
    model_state,
    one_thread,
    restore_model,
    steps_done,
    stream_seed,
)
from ..sb3_training.vec_env import DispatchVecEnv
from ..shaping.wrappers import VectorShapedRewards
from .algorithms import Algorithm
from .rule import CLIP, value_policy
from .settings import Setup, StockSettings

_MOMENTS = "mean", "var", "count"


class WrappedVecEnv(DispatchVecEnv):
    """The native vector environment under the wrappers that the settings name, as a Stable-Baselines3 VecEnv.

    They always go on in the one order that works. `seeds` fix each copy's jobs, whatever the algorithm's own seed.
    """

    def __init__(self, scenario: Scenario, settings: StockSettings, seeds: Sequence[int]) -> None:
        valued = not {"ShapedRewards", "ValueFeatures"}.isdisjoint(settings.wrappers)
        envs: Any = DispatchVectorEnv(len(seeds), scenario, settings.episode_length, track_jobs=valued)
        self.replications, self.render_mode = envs.replications, None
        if "ShapedRewards" in settings.wrappers:
            envs = VectorShapedRewards(envs, settings.value_policy)
        if "SortedServers" in settings.wrappers:
            envs = VectorSortedServers(envs)
        if "ValueFeatures" in settings.wrappers:
            envs = VectorValueFeatures(envs, value_policy(scenario, settings))
        self._envs, self._job_seeds = envs, list(seeds)
        VecEnv.__init__(self, len(seeds), envs.single_observation_space, envs.single_action_space)

    def _start(self, seeds: Any = (), starts: Any = ()) -> Observation:
        observations: Observation = self._envs.reset(seed=None if self.replications.seeded else self._job_seeds)[0]
        return observations

    def _step(self) -> tuple[Observation, Floats]:
        observations, rewards, *_ = self._envs.step(self._actions)
        return observations, rewards


def make_model(algorithm: Algorithm, task: Task) -> Any:
    """The library's own model in its environment, on the CPU, and as the task's checkpoint left it if there is one."""
    settings: StockSettings = task.settings
    seeds = [stream_seed(task, n) for n in range(settings.num_envs)]
    env: Any = VecMonitor(WrappedVecEnv(task.scenario, settings, seeds))
    if settings.normalize_observations or settings.normalize_rewards:
        env = VecNormalize(
            env, True, settings.normalize_observations, settings.normalize_rewards, CLIP, gamma=settings.gamma
        )
    options = settings.model_dump(mode="json", exclude=set(Setup.model_fields), exclude_none=True)
    network = options["policy_kwargs"]
    network["activation_fn"] = getattr(torch.nn, network["activation_fn"])
    if "optimizer_class" in network:
        network["optimizer_class"] = getattr(torch.optim, network["optimizer_class"])
    if settings.schedule == "linear":
        options["learning_rate"] = lambda left: settings.learning_rate * max(left, 0.0)
    if "learning_starts" in options:
        options["learning_starts"] += steps_done(task)  # the replay buffer is not stored, so it fills again
    build = getattr(importlib.import_module(algorithm.module), algorithm.title)
    model = build(env=env, seed=model_seed(task), device="cpu", **options)
    if task.resume:
        _resume(model, task.resume)
    return model


def _statistics(model: Any) -> dict[str, Any]:
    """The running means and variances of its VecNormalize."""
    return {name: own for name, own in getattr(model.env, "__dict__", {}).items() if name in ("obs_rms", "ret_rms")}


def _resume(model: Any, checkpoint: Checkpoint) -> None:
    for name, own in _statistics(model).items():
        vars(own).update({moment: checkpoint.state[f"{name}/{moment}"] for moment in _MOMENTS})
    restore_model(model, checkpoint.state)
    model.num_timesteps = checkpoint.steps


def _matrix(bias: torch.Tensor, *parts: torch.Tensor) -> Any:
    return torch.cat([*(part.T for part in parts), bias[None]]).detach().numpy()


def policy_weights(model: Any) -> Weights:
    """The arrays that `stock_rule` takes. The mean of QR-DQN's quantiles is folded into its last layer."""
    policy, weights = model.policy, {}
    if hasattr(policy, "action_net"):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        modules = policy.q_net.q_net if hasattr(policy, "q_net") else policy.quantile_net.quantile_net
    dense = [_matrix(module.bias, module.weight) for module in modules if isinstance(module, torch.nn.Linear)]
    dense[-1] = dense[-1].reshape(len(dense[-1]), -1, model.action_space.n).mean(1)
    if hasattr(policy, "lstm_actor"):
        for n, (inputs, memory, bias, more_bias) in enumerate(policy.lstm_actor.all_weights):
            weights[f"lstm/{n}"] = _matrix(bias + more_bias, inputs, memory)
    if seen := _statistics(model).get("obs_rms"):
        weights |= {"mean": seen.mean, "deviation": np.sqrt(seen.var + model.env.epsilon)}
    return weights | {f"dense/{n}": matrix for n, matrix in enumerate(dense)}


def _require_finite(model: Any) -> None:
    if not all(parameter.isfinite().all() for parameter in model.policy.parameters()):
        raise InputError(
            f"the weights were no longer finite after {model.num_timesteps:,} steps; lower learning_rate, "
            "or set normalize_observations and normalize_rewards"
        )


def _checkpoint(model: Any) -> Checkpoint:
    _require_finite(model)
    statistics = _statistics(model).items()
    moments = {f"{name}/{moment}": np.array(getattr(own, moment)) for name, own in statistics for moment in _MOMENTS}
    return Checkpoint(model.num_timesteps, policy_weights(model), model_state(model) | moments)


def fit(algorithm: Algorithm, task: Task) -> None:
    """Train for the task's steps, rounded up to a whole rollout."""
    with one_thread():
        model = make_model(algorithm, task)
        interval = max(task.steps // task.settings.checkpoints, 1)
        loop = TrainingLoop(model, task, lambda: _checkpoint(model), task.steps, interval)
        if not task.resume:
            loop.hand_over(_checkpoint(model))
        try:
            loop.run()
        except ValueError:  # torch refuses a distribution that has NaN in it
            _require_finite(model)
            raise
