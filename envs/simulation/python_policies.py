"""Policies written in Python: functions, and Stable-Baselines3 models with what they were trained under.

Models are known by their attributes and their classes' names, so that nothing here imports torch. Where a library
changes one, the model is refused, or asked for its wrappers, or scored with a warning: never scored wrongly in silence.
"""

import copy
import inspect
import re
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ..compiler.code_cache import PACKAGE
from ..errors import InputError
from ..gym.asking import warn_caller
from ..gym.attachments import layers
from ..gym.observations import observation_fields
from ..gym.wrappers import SortedServers, holds_ranks
from ..scenario import Scenario

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]

# These change neither what a model sees nor what its actions do. Any other name is taken to change them.
_PASSIVE = {
    *("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Autoreset", "Monitor", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering"),
    *("ShapedRewards", "NormalizeReward", "ClipReward", "TransformReward"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}
_BY_HAND = "or pass a function that prepares the observations and calls predict"
_UNREAD = "wrappers that its worker processes do not name"


def active_layers(env: Any) -> list[Any]:
    """The wrappers of `env` that may change observations or actions, from the innermost."""
    found = reversed(layers(env))
    return [one for one in found if type(one).__name__ not in _PASSIVE and not isinstance(one, gym.RewardWrapper)]


class Training:
    """What `model` shows of the environment that it was trained in. A function shows nothing."""

    def __init__(self, model: Any) -> None:
        if not callable(model) and not hasattr(model, "predict"):
            raise InputError(f"{model!r:.80} is not a policy; build a named one with make_policy")
        self.model = model
        self.vector_layers: list[Any] = []  # from the innermost
        vector: Any = model.get_env() if hasattr(model, "get_env") else None
        while hasattr(vector, "venv"):
            if (name := type(vector).__name__) not in _PASSIVE:
                if not {"norm_obs", "stacked_obs"} & vars(vector).keys():
                    raise InputError(f"the model was trained under {name}, which cannot be copied; drop it, {_BY_HAND}")
                self.vector_layers.insert(0, vector)
            vector = vector.venv
        self.env: Any = vector.envs[0] if hasattr(vector, "envs") else None  # if it lives in this process
        self._replications = getattr(vector if self.env is None else self.env.unwrapped, "replications", None)
        self._layers = active_layers(self.env)
        self.names = [type(layer).__name__ for layer in self._layers]  # of the Gymnasium wrappers
        self._statistics = [one.obs_rms for one in self._layers if isinstance(one, gym.wrappers.NormalizeObservation)]
        if hasattr(vector, "remotes") and not vector.closed:
            self.names = _names_in_worker(vector)
            if vector.env_is_wrapped(gym.wrappers.NormalizeObservation, indices=0)[0]:
                self._statistics = vector.get_attr("obs_rms", indices=0)
        if holds_ranks(getattr(model, "action_space", None)) and "SortedServers" not in self.names:
            self.names.insert(0, "SortedServers")
        if not any("norm_obs" in vars(layer) for layer in self.vector_layers) and _lost_its_statistics(model):
            raise InputError(
                "the model was trained under VecNormalize, whose statistics are saved apart from it; "
                f"give them back with model.set_env(VecNormalize.load(FILE, env)), {_BY_HAND}"
            )

    def wrap(self, env: gym.Env[Any, Any], wrapper: Wrapper | None) -> gym.Env[Any, Any]:
        """`env` under `wrapper`, which must hold the wrappers of training; by default, under copies of those."""
        wrapped = self._copy_wrappers(env) if wrapper is None else wrapper(env)
        if not isinstance(wrapped, gym.Env) or wrapped.unwrapped is not env:
            raise InputError(f"wrapper must return the environment that it is given, wrapped, not {wrapped!r:.80}")
        given = {kind.__name__ for layer in layers(wrapped) for kind in type(layer).__mro__}
        if wrapper is not None:
            given.add(_UNREAD)  # the caller answers for those
        if missing := [name for name in self.names if name not in given]:
            raise InputError(
                f"the model was trained under {', '.join(missing)}; pass wrapper=, a function that wraps "
                f"an environment as in training, {_BY_HAND}"
            )
        scalers = [one for one in reversed(layers(wrapped)) if isinstance(one, gym.wrappers.NormalizeObservation)]
        for scaler, statistics in zip(scalers, self._statistics, strict=False):
            if scaler.update_running_mean:  # else the caller has set its statistics
                scaler.obs_rms, scaler.update_running_mean = copy.deepcopy(statistics), False
        return wrapped

    def _copy_wrappers(self, env: Any) -> Any:
        if self.names == ["SortedServers"] and not any(type(one).__name__ in self.names for one in self._layers):
            return SortedServers(env)
        base = env
        for layer in self._layers:
            if type(layer).__module__.startswith(f"{PACKAGE}."):  # these depend on the scenario
                arguments = getattr(layer, "_saved_kwargs", None)  # Gymnasium's own record
                if arguments is None:  # `wrap` then asks for the wrapper
                    break
                env = type(layer)(env, **arguments)
                continue
            swaps = {id(below): env for below in layers(layer.env)}
            swaps |= {id(layer.unwrapped): base, id(layer.env): env}
            if self._replications is not None:
                swaps[id(self._replications)] = base.replications
            try:
                env = copy.deepcopy(layer, swaps)
            except (TypeError, RuntimeError):  # it holds a file, say; `wrap` then asks for it
                break
        return env

    def require_spaces(self, scenario: Scenario, observations: Any, actions: Any, wrapped: bool) -> None:
        """Refuse a model that was made for other `observations` or `actions` than `scenario` gives."""
        if self._replications is not None:
            was, now = (
                ", ".join(observation_fields(one)) or "nothing" for one in (self._replications.scenario, scenario)
            )
            if was != now:
                raise InputError(f"the model was trained to observe {was}, and {scenario.name} shows {now}")
        stacks = [layer.venv for layer in self.vector_layers if "stacked_obs" in vars(layer)]
        seen = getattr(stacks[0] if stacks else self.model, "observation_space", None)
        done = getattr(self.model, "action_space", None)
        if isinstance(done, gym.Space) and done != actions:
            raise InputError(f"the model was built for the actions {done}, and {scenario.name} takes {actions}")
        exact = not wrapped and hasattr(self.model, "get_env")  # then other bounds are the trace of a wrapper
        if isinstance(seen, gym.Space) and (seen != observations if exact else seen.shape != observations.shape):
            raise InputError(
                f"the model was built for the observations {seen!s:.200}, and {scenario.name} gives "
                f"{observations!s:.200}; pass the wrappers of its training as wrapper=, {_BY_HAND}. "
                "For a model of a WarmStartEnv, pass env.agent(model).policy(scenario)"
            )


def _names_in_worker(vector: Any) -> list[str]:
    """The active wrappers in a SubprocVecEnv, from the innermost. Only their text, "<A<B<Env<id>>>>", can cross."""
    text = vector.env_method("__str__", indices=0)[0]
    found = re.fullmatch(r"((?:<\w+)*)<\w+(?: instance|<[^<>]*>)>+", text)
    if found is None:
        return [_UNREAD]
    return [name for name in reversed(found[1].split("<")[1:]) if name not in _PASSIVE]


def _lost_its_statistics(model: Any) -> bool:
    """Whether a model's last observations, which Stable-Baselines3 saves under private names, show a VecNormalize."""
    shown = hasattr(model, "_last_obs") and hasattr(model, "_last_original_obs")
    if not shown and hasattr(model, "get_vec_normalize_env"):
        warn_caller(
            "this Stable-Baselines3 does not show whether the model was trained under VecNormalize; if it was, "
            "give the statistics back with model.set_env(VecNormalize.load(FILE, env))"
        )
        return False
    last = getattr(model, "_last_obs", None)
    if getattr(model, "_last_original_obs", None) is None:
        return False
    if isinstance(last, np.ndarray):
        if (last < getattr(model.observation_space, "low", -np.inf)).any():
            return True
        if (last % 1 == 0).any():  # an idle server or a count, as it is: only the rewards were scaled
            return False
    return hasattr(model, "rollout_buffer")  # an off-policy model keeps original observations in any case


class Player:
    """Asks the model of `training` for the actions of `count` runs, and keeps its state between the steps."""

    def __init__(self, training: Training, count: int) -> None:
        self._model, self._state = training.model, None
        self._starts = np.ones(count, bool)
        self._preparations = [_preparation(layer, count) for layer in training.vector_layers]
        predict = getattr(self._model, "predict", None)
        self.takes = set(inspect.signature(predict).parameters) if predict else set()
        if predict and inspect.getfullargspec(predict).varkw:
            self.takes |= {"state"}

    def restart(self, run: int) -> None:
        """The next observation of a run is the first of an episode."""
        self._starts[run] = True

    def __call__(self, observations: Any, **extras: Any) -> Any:
        if not hasattr(self._model, "predict"):
            return self._model(observations)
        starts, self._starts = self._starts, np.zeros_like(self._starts)
        for prepare in self._preparations:
            observations = prepare(observations, starts)
        if "episode_start" in self.takes:
            extras["episode_start"] = starts
        if self._state is not None:
            extras["state"] = self._state
        answer = self._model.predict(observations, deterministic=True, **extras)
        if "state" in self.takes and len(answer) > 1:
            self._state = answer[1]
        return answer[0]


def _preparation(layer: Any, count: int) -> Callable[[Any, Any], Any]:
    """What a VecNormalize or a VecFrameStack does to observations, without a change to the layer itself."""
    if "norm_obs" in vars(layer):
        return lambda observations, starts: layer.normalize_obs(observations)
    frames = type(layer.stacked_obs)(count, layer.stacked_obs.n_stack, layer.venv.observation_space)

    def stack(observations: Any, starts: Any) -> Any:
        if isinstance(observations, dict):
            raise InputError(f"VecFrameStack is copied only for flat observations; flatten them, {_BY_HAND}")
        frames.stacked_obs[starts] = 0
        return frames.update(observations, np.zeros(count, bool), [{}] * count)[0]

    return stack
