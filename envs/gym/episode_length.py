"""Which length of an episode holds, where Gymnasium has one too.

The environments truncate themselves. Gymnasium tells its own limit only to a `TimeLimit` outside them, and does not
say whether an argument came from the user or from a spec. So both are read from the calls that are at work.
"""

import ctypes
import inspect
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import gymnasium as gym

from .attachments import layers


def _calls_of(function: Callable[..., Any]) -> Iterator[FrameType]:
    """The calls of a function that are at work, from the innermost."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code is function.__code__:
            yield frame
        frame = frame.f_back


def limit_in_make() -> int | None:
    """The `max_episode_steps` of the `gym.make` that is at work, if one is."""
    if (make := next(_calls_of(gym.make), None)) is None:
        return None
    limit: int | None = make.f_locals["max_episode_steps"]
    return make.f_locals["env_spec"].max_episode_steps if limit is None else limit


def limit_in_reset(env: gym.Env[Any, Any]) -> int | None:
    """The least limit of the `TimeLimit` wrappers through which `env` is being reset, if there are any."""
    callers = (frame.f_locals["self"] for frame in _calls_of(gym.wrappers.TimeLimit.reset))
    wrappers = [wrapper for wrapper in callers if wrapper.unwrapped is env]
    if not wrappers:
        return None
    clocks = [layer for layer in layers(wrappers[-1]) if isinstance(layer, gym.wrappers.TimeAwareObservation)]
    return int(min([wrapper._max_episode_steps for wrapper in wrappers] + [clock.max_timesteps for clock in clocks]))


def overrule_spec(episode_length: int | None) -> bool:
    """Drop a spec's limit from the `gym.make` or `gym.make_vec` that is at work, if that was given `episode_length`.

    Args:
        episode_length: What the environment's constructor got.

    Returns:
        Whether it did. If so, any `max_episode_steps` that the constructor got was the spec's too.
    """
    make, make_vec = next(_calls_of(gym.make), None), next(_calls_of(gym.make_vec), None)
    # For its copies, make_vec hands make all the spec's arguments, as if the user had given them.
    for_copy = make is not None and make.f_back is not None and make.f_back.f_globals is make.f_globals
    for_copy = for_copy and make.f_back.f_code.co_qualname.startswith("make_vec.")  # type: ignore[union-attr]
    call = make_vec if for_copy or make is None else make
    if call is None or episode_length is None:
        return False
    given = {"max_episode_steps": call.f_locals.get("max_episode_steps")} | call.f_locals["kwargs"]
    if given.get("episode_length") is not episode_length or given["max_episode_steps"] is not None:
        return False
    call.f_locals["env_spec_kwargs"].pop("max_episode_steps", None)
    if call is make_vec:
        call.f_locals["env_spec"].max_episode_steps = None  # its own copy of the spec
    if make is not None and limit_in_make() is not None:
        _add_no_time_limit(make)
    return True


def _add_no_time_limit(make: FrameType) -> None:
    """Turn the call into one with `max_episode_steps=-1`. The spec is the user's own, and must stay as it is."""
    make.f_locals["max_episode_steps"] = -1
    if sys.version_info < (3, 13):  # since then, f_locals writes through
        ctypes.pythonapi.PyFrame_LocalsToFast(ctypes.py_object(make), ctypes.c_int(0))
