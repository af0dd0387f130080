"""How a wrapper reaches the queues under it, also in Gymnasium's sync and async vector environments."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .replications import Replications

Attached = TypeVar("Attached")
Answer = TypeVar("Answer")


def layers(env: Any) -> list[Any]:
    """The wrappers of a single or a vector environment, from the outermost."""
    return [env, *layers(env.env)] if hasattr(env, "env") else []


def copies_have(env: Any, name: str) -> bool:
    """Whether `env` is a sync or async vector environment whose copies, or their own wrappers, have an attribute."""
    return hasattr(env.unwrapped, "call") and all(env.unwrapped.call("has_wrapper_attr", name))


class EnvAttachment(Generic[Attached]):
    """An object that `build` makes for each `Replications` under an environment, and that stays in its process.

    Methods are given by their class, as in `each(Shaper.watch_resets)`, so that they can travel to a worker.
    """

    def __init__(self, env: Any, build: Callable[[Replications], Attached]) -> None:
        self.base = env.unwrapped
        self.key = uuid.uuid4().hex
        self.local: Any = None  # the one object, unless the environment is a sync or async one
        if isinstance(getattr(self.base, "replications", None), Replications):
            self.local = build(self.base.replications)
        elif copies_have(env, "run_task"):
            self.base.set_attr("place", list(range(self.base.num_envs)))
            self._run(partial(_attach, self.key, build))
        else:
            raise InputError(f"this wrapper needs one of dispatchgym's environments, not {self.base}")

    def rows(self, method: Callable[..., NDArray[Any]], *arrays: NDArray[Any]) -> Any:
        """The joined results of a method whose arguments and result have a row to each copy."""
        if self.local is not None:
            return method(self.local, *arrays)
        return np.concatenate(self._run(partial(_call_with_rows, self.key, method, arrays)))

    def each(self, method: Callable[..., Answer], *arguments: object) -> list[Answer]:
        """The result of a method of each object, with the same arguments for all."""
        if self.local is not None:
            return [method(self.local, *arguments)]
        return self._run(partial(_call, self.key, method, arguments))

    def _run(self, task: Callable[[Any], object]) -> list[Any]:
        results = list(self.base.call("run_task", task))
        for result in results:
            if isinstance(result, InputError):
                raise result
        return results


def _attach(key: str, build: Callable[[Replications], object], env: Any) -> None:
    env.attached[key] = build(env.replications)


def _call(key: str, method: Callable[..., object], arguments: tuple[object, ...], env: Any) -> object:
    return method(env.attached[key], *arguments)


def _call_with_rows(key: str, method: Callable[..., object], arrays: tuple[NDArray[Any], ...], env: Any) -> object:
    return _call(key, method, tuple(array[env.place : env.place + 1] for array in arrays), env)
