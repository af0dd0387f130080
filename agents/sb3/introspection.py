"""What can be told of a user's model only by looking inside torch, Stable-Baselines3 and Gymnasium.

None of it is their public interface, so each look fails safe. A network that is not as expected is left to the model's
own `predict`, which is only slower. Wrappers that cannot be told are refused, with a request for `wrapper=`.
"""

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

from ...envs import DispatchEnv, InputError
from ...envs.simulation.python_policies import Training, active_layers
from ..sb3_training.vec_env import DispatchVecEnv

_ACTIVATIONS: dict[type, Callable[[Any], Any]] = {nn.Tanh: np.tanh, nn.ReLU: lambda x: np.maximum(x, 0)}
_PROBES = 64  # observations on which a copy must act as its model does
_READS_STATE = {"unwrapped", "get_wrapper_attr", "action_of", "replications"}
_PASS_WRAPPER = "pass wrapper=, a function that makes a new dispatchgym environment look and act as in training"


class _InNumpy:
    """The model, with its `predict` in numpy. On a few rows, torch spends nearly all its time on overheads.

    The compiled pass of the built-in agents takes one row at a time, so on a wide network it is the slower here.
    """

    def __init__(self, model: BaseAlgorithm, modules: list[Any]) -> None:
        self._model, self._steps = model, [_in_numpy(module) for module in modules]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def predict(self, observation: Any, deterministic: bool) -> Any:
        x = np.asarray(observation, np.float32).reshape(len(observation), -1)
        for step in self._steps:
            x = step(x)
        return x.argmax(1), None


def _in_numpy(module: Any) -> Callable[[Any], Any]:
    if type(module) in _ACTIVATIONS:
        return _ACTIVATIONS[type(module)]
    weight, bias = (part.detach().cpu().numpy().T.copy() for part in (module.weight, module.bias))
    return lambda x: x @ weight + bias


def quick_model(model: BaseAlgorithm) -> Any:
    """A quicker stand-in for a stock model with a plain `MlpPolicy`, as it is now; any other model itself."""
    space = model.observation_space
    if not (isinstance(space, gym.spaces.Box) and space.dtype.kind == "f"):
        return model
    try:
        modules = _modules(model) if isinstance(model.action_space, gym.spaces.Discrete) else []
        known = all(type(x) in _ACTIVATIONS or (type(x) is nn.Linear and x.bias is not None) for x in modules)
        if not (modules and known) or any(map(_is_patched, model.policy.modules())):
            return model
    except AttributeError:  # a library has renamed something
        return model
    quick = _InNumpy(model, modules)
    probes = np.random.default_rng(0).exponential(size=(_PROBES, *space.shape)).astype(np.float32)
    agrees = np.array_equal(quick.predict(probes, True)[0], model.predict(probes, deterministic=True)[0])
    return quick if agrees else model


def _modules(model: BaseAlgorithm) -> list[Any]:
    """From the observation to the actions' scores; none if the model is of another kind."""
    policy: Any = model.policy
    if getattr(model.predict, "__func__", None) not in (BaseAlgorithm.predict, DQN.predict):
        return []
    if type(policy) is ActorCriticPolicy and type(policy.pi_features_extractor) is FlattenExtractor:
        return [*policy.mlp_extractor.policy_net, policy.action_net]
    if type(policy) is DQNPolicy and type(policy.q_net.features_extractor) is FlattenExtractor:
        return list(policy.q_net.q_net)
    return []


def _is_patched(module: nn.Module) -> bool:
    """Whether a hook or a replaced method may change what it computes."""
    replaced = vars(module).keys() & {"predict", "_predict", "forward"}
    return bool(replaced or module._forward_hooks or module._forward_pre_hooks)


def require_known_wrappers(base: Any, training: Training) -> None:
    """Refuse what may change observations or actions in a way that `simulate` would neither copy nor notice."""
    if type(base) is DispatchVecEnv:
        return
    if type(base) not in (DummyVecEnv, SubprocVecEnv) or not _text_shows_wrappers():
        raise InputError(f"the model trains in a {type(base).__name__}, whose wrappers are hidden; {_PASS_WRAPPER}")
    shown = base.env_method("__str__")
    if len({text.rpartition("<DispatchEnv")[0] for text in shown}) > 1:
        raise InputError(f"the model's environments have different wrappers; {_PASS_WRAPPER}")
    if f"<{DispatchEnv.__name__}<" not in shown[0] and f"<{DispatchEnv.__name__} " not in shown[0]:
        raise InputError(f"the model trains in {shown[0]:.200}, which is no plain DispatchEnv; {_PASS_WRAPPER}")
    for layer in active_layers(training.env):
        if any(map(_reads_an_environment, filter(inspect.isfunction, vars(layer).values()))):
            name = type(layer).__name__
            raise InputError(f"a function in {name} reads the training environment itself; {_PASS_WRAPPER}")


def _text_shows_wrappers() -> bool:
    """Whether `str` nests an environment in its wrappers, which is the one way to see those of another process."""
    return str(gym.Wrapper(gym.Env())).startswith("<Wrapper<Env ")


def _reads_an_environment(function: Any) -> bool:
    """Whether it holds an environment and names its state, so that a copy would go on reading the original."""
    if _READS_STATE.isdisjoint(function.__code__.co_names):
        return False
    try:
        found = inspect.getclosurevars(function)
    except ValueError:  # a variable of its closure has no value yet, and may come to hold one
        return True
    return any(isinstance(value, gym.Env) for value in (*found.nonlocals.values(), *found.globals.values()))
