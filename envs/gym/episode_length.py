"""Which length of an episode holds, where Gymnasium has one too.

The environments truncate themselves. Gymnasium tells its own limit only to a `TimeLimit` outside them, and does not
say whether an argument came from the user or from a spec. So both are read from the calls that are at work. Their
names are Gymnasium's own affair: where one is missing, the environment is made all the same, with a warning.
"""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import gymnasium as gym
from gymnasium.wrappers import TimeAwareObservation, TimeLimit

from .asking import warn_caller
from .attachments import layers


@contextmanager
def _reading_gymnasium() -> Iterator[None]:
    """Leave the block with a warning if it reads a name that this Gymnasium lacks."""
    try:
        yield
    except (KeyError, AttributeError):
        warn_caller(
            f"the limit on an episode cannot be read from Gymnasium {gym.__version__}, so episodes may end sooner "
            "than you asked; give episode_length, with no TimeLimit and no spec that has a limit"
        )


def _gymnasium_calls() -> Iterator[FrameType]:
    """The calls of Gymnasium's functions that are at work, from the innermost."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("gymnasium."):
            yield frame
        frame = frame.f_back


def _call_of(name: str) -> FrameType | None:
    return next((frame for frame in _gymnasium_calls() if frame.f_code.co_qualname == name), None)


def _time_limits_at_work(env: gym.Env[Any, Any]) -> list[TimeLimit[Any, Any]]:
    """The `TimeLimit` wrappers through which `env` is being called, from the innermost."""
    callers = (frame.f_locals.get("self") for frame in _gymnasium_calls())
    wrappers = (caller for caller in callers if isinstance(caller, TimeLimit))
    return [wrapper for wrapper in wrappers if layers(wrapper)[-1].env is env]


def limit_in_make() -> int | None:
    """The `max_episode_steps` of the `gym.make` that is at work, if one is."""
    if (make := _call_of("make")) is not None:
        with _reading_gymnasium():
            limit: int | None = make.f_locals["max_episode_steps"]
            return make.f_locals["env_spec"].max_episode_steps if limit is None else limit
    return None


def limit_in_reset(env: gym.Env[Any, Any]) -> int | None:
    """The least limit of the `TimeLimit` wrappers through which `env` is being reset, if there are any."""
    if wrappers := _time_limits_at_work(env):
        with _reading_gymnasium():
            clocks = [layer.max_timesteps for layer in layers(wrappers[-1]) if isinstance(layer, TimeAwareObservation)]
            return int(min([wrapper._max_episode_steps for wrapper in wrappers] + clocks))
    return None


def overrule_spec(episode_length: int | None) -> bool:
    """Whether the `gym.make` or `gym.make_vec` at work was given `episode_length`, and no limit beside it.

    If so, any `max_episode_steps` that the constructor got was the spec's. It is then dropped from the call's own
    copy of the spec, which becomes that of the new environment.
    """
    make, make_vec = _call_of("make"), _call_of("make_vec")
    # For its copies, make_vec hands make all the spec's arguments, as if the user had given them.
    for_copy = make is not None and make.f_back is not None and make.f_back.f_code.co_qualname.startswith("make_vec.")
    call = make_vec if for_copy or make is None else make
    if call is None or episode_length is None:
        return False
    with _reading_gymnasium():
        given = {"max_episode_steps": call.f_locals.get("max_episode_steps")} | call.f_locals["kwargs"]
        if given.get("episode_length") is not episode_length or given["max_episode_steps"] is not None:
            return False
        call.f_locals["env_spec_kwargs"].pop("max_episode_steps", None)
        if call is make_vec:
            call.f_locals["env_spec"].max_episode_steps = None
        return True
    return False


def move_time_limit(env: gym.Env[Any, Any], overruled: int, length: int) -> bool:
    """Give `length` to the `TimeLimit` that `gym.make` added for a spec's `overruled` limit, if it is calling `env`.

    That wrapper is added once the environment is made, and so is first met when it calls. Returns whether the matter
    is settled.
    """
    with _reading_gymnasium():
        wrappers = _time_limits_at_work(env)
        if not wrappers or wrappers[0]._max_episode_steps != overruled:
            return False
        wrappers[0]._max_episode_steps = length
    return True
