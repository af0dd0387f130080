"""A Stable-Baselines3 model in training, as a policy that is quick to simulate. Importing this imports torch."""

import inspect
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv
from stable_baselines3.dqn.policies import DQNPolicy
from torch import nn

from ...analytic.policy import Policy
from ...envs import DispatchEnv, InputError, Scenario, simulate
from ...envs.gym.wrappers import Sorter
from ...envs.simulation.python_policies import Player, Training, Wrapper, active_layers
from ...envs.simulation.simulator import PolicyLike
from ..neural.torch_policies import WarmStartPolicy, WarmStartQPolicy
from ..neural.training_env import WarmStartEnv
from ..saving.agent import Agent
from ..sb3_training.vec_env import DispatchVecEnv
from ..selection.validation import REPS

_ACTIVATIONS: dict[type, Callable[[Any], Any]] = {nn.Tanh: np.tanh, nn.ReLU: lambda x: np.maximum(x, 0)}
_READS_STATE = {"unwrapped", "get_wrapper_attr", "action_of", "replications"}
_PASS_WRAPPER = "pass wrapper=, a function that makes a new dispatchgym environment look and act as in training"


def _layers(model: BaseAlgorithm) -> list[Any] | None:
    """From the observation to the actions' scores, if the model is a stock one with a plain `MlpPolicy`."""
    policy: Any = model.policy
    if getattr(model.predict, "__func__", None) not in (BaseAlgorithm.predict, DQN.predict):
        return None
    if type(policy) is ActorCriticPolicy:
        extractor, layers = policy.pi_features_extractor, [*policy.mlp_extractor.policy_net, policy.action_net]
    elif type(policy) is DQNPolicy:
        extractor, layers = policy.q_net.features_extractor, list(policy.q_net.q_net)
    else:
        return None
    seen, done = model.observation_space, model.action_space
    flat = isinstance(seen, gym.spaces.Box) and seen.dtype.kind == "f" and type(extractor) is FlattenExtractor
    known = all(type(x) in _ACTIVATIONS or (type(x) is nn.Linear and x.bias is not None) for x in layers)
    changed = any(
        part._forward_hooks or part._forward_pre_hooks or vars(part).keys() & {"predict", "_predict", "forward"}
        for part in policy.modules()
    )
    return layers if flat and known and not changed and isinstance(done, gym.spaces.Discrete) else None


def _in_numpy(layer: Any) -> Callable[[Any], Any]:
    if type(layer) in _ACTIVATIONS:
        return _ACTIVATIONS[type(layer)]
    weight, bias = (part.detach().cpu().numpy().T.copy() for part in (layer.weight, layer.bias))
    return lambda x: x @ weight + bias


class _InNumpy:
    """The model, with its `predict` in numpy. On a few rows, torch spends nearly all its time on overheads."""

    def __init__(self, model: BaseAlgorithm, layers: list[Any]) -> None:
        self._model, self._steps = model, [_in_numpy(layer) for layer in layers]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def predict(self, observation: Any, deterministic: bool) -> Any:
        x = np.asarray(observation, np.float32).reshape(len(observation), -1)
        for step in self._steps:
            x = step(x)
        return x.argmax(1), None


def _of_warm_start(model: BaseAlgorithm, env: WarmStartEnv, scenario: Scenario, wrapper: Wrapper | None) -> Policy:
    if not isinstance(model.policy, WarmStartPolicy | WarmStartQPolicy):
        raise InputError("on a WarmStartEnv, only a WarmStartPolicy or a WarmStartQPolicy can be scored; use one")
    if wrapper is not None or any(vars(layer).get("norm_obs", True) for layer in Training(model).vector_layers):
        raise InputError("a WarmStartEnv scales its own observations; drop the wrappers that change them")
    if isinstance(start := env._warm_start, Policy):
        return Agent(start.name or "given", env.weights(model)).policy(scenario, inputs=start)
    return env.agent(model).policy(scenario)


def _require_known_wrappers(base: Any, training: Training) -> None:
    """Refuse what may change observations or actions in a way that `simulate` would neither copy nor notice."""
    if type(base) not in (DummyVecEnv, SubprocVecEnv, DispatchVecEnv):
        raise InputError(f"the model trains in a {type(base).__name__}, whose wrappers are hidden; {_PASS_WRAPPER}")
    if type(base) is DispatchVecEnv:
        return
    shown = base.env_method("__str__")
    if len({text.rpartition("<DispatchEnv")[0] for text in shown}) > 1:
        raise InputError(f"the model's environments have different wrappers; {_PASS_WRAPPER}")
    if f"<{DispatchEnv.__name__}<" not in shown[0] and f"<{DispatchEnv.__name__} " not in shown[0]:
        raise InputError(f"the model trains in {shown[0]:.200}, which is no plain DispatchEnv; {_PASS_WRAPPER}")
    for layer in active_layers(training.env):
        for function in filter(inspect.isfunction, vars(layer).values()):
            found = inspect.getclosurevars(function)
            holds_env = any(isinstance(x, gym.Env) for x in (*found.nonlocals.values(), *found.globals.values()))
            if holds_env and _READS_STATE & set(function.__code__.co_names):
                raise InputError(
                    f"a function in {type(layer).__name__} reads the training environment itself; {_PASS_WRAPPER}"
                )


def as_policy(model: BaseAlgorithm, scenario: Scenario, wrapper: Wrapper | None = None) -> PolicyLike:
    """What to give `simulate` for one validation of a model as it is now.

    Args:
        model: It must still have its training environment.
        scenario: Where it is to be scored.
        wrapper: What `simulate` is given with it.

    Returns:
        A policy that takes the model's deterministic actions, through the wrappers of its training.

    Raises:
        InputError: If those wrappers cannot be told, and `wrapper` does not supply them.
    """
    vector: Any = model.get_env()
    if isinstance(base := vector.unwrapped, WarmStartEnv):
        return _of_warm_start(model, base, scenario, wrapper)
    quick: PolicyLike = model if (layers := _layers(model)) is None else _InNumpy(model, layers)
    training = Training(quick)
    if wrapper is not None:
        return quick
    _require_known_wrappers(base, training)
    ranks = getattr(model.action_space, "holds_ranks", False)
    if training.names != ["SortedServers"] or not ranks or scenario.trace is not None:
        return quick
    # The commonest wrapper can act on all replications at once. A function shows no spaces, so check them first.
    simulate(scenario, quick, jobs=2, reps=1, warmup=0)
    sorter, player = Sorter(scenario), Player(training, REPS)
    return lambda observations: sorter.servers(player(sorter.sort(observations)))
