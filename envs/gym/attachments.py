"""How a wrapper reaches the queues under it, also in Gymnasium's sync and async vector environments."""

import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .replications import Replications


def layers(env: Any) -> list[Any]:
    """The wrappers of an environment.

    Args:
        env: A single or a vector environment.

    Returns:
        Its wrappers, from the outermost.
    """
    return [env, *layers(env.env)] if hasattr(env, "env") else []


def copies_have(env: Any, name: str) -> bool:
    """Whether the copies in a sync or async vector environment, or their own wrappers, have an attribute.

    Args:
        env: The environment.
        name: The attribute's name.

    Returns:
        False for any other kind of environment.
    """
    return hasattr(env.unwrapped, "call") and all(env.unwrapped.call("has_wrapper_attr", name))


class Attachment:
    """An object kept beside each `Replications` under an environment, in its own process.

    Args:
        env: A single, native, sync or async environment.
        build: Makes the object from the `Replications`.
    """

    def __init__(self, env: Any, build: Callable[[Replications], object]) -> None:
        self.base, self.key = env.unwrapped, uuid.uuid4().hex
        self.local: Any = None
        if isinstance(getattr(self.base, "replications", None), Replications):
            self.local = build(self.base.replications)
        elif copies_have(env, "run_task"):
            self.base.set_attr("place", list(range(self.base.num_envs)))
            self._run(partial(_attach, self.key, build))
        else:
            raise InputError(f"this wrapper needs one of dispatchgym's environments, not {self.base}")

    def rows(self, method: str, *arrays: NDArray[Any]) -> Any:
        """Call a method whose arguments and result have a row to each copy.

        Args:
            method: Its name.
            *arrays: Its arguments; each object gets its own rows.

        Returns:
            The results, joined into one array.
        """
        if self.local is not None:
            return getattr(self.local, method)(*arrays)
        return np.concatenate(self._run(partial(_call_with_rows, self.key, method, arrays)))

    def each(self, method: str, *arguments: object) -> list[Any]:
        """Call a method of each object.

        Args:
            method: Its name.
            *arguments: The same for all.

        Returns:
            A result to each object.
        """
        if self.local is not None:
            return [getattr(self.local, method)(*arguments)]
        return self._run(partial(_call, self.key, method, arguments))

    def _run(self, task: Callable[[Any], object]) -> list[Any]:
        results = list(self.base.call("run_task", task))
        for result in results:
            if isinstance(result, InputError):
                raise result
        return results


def _attach(key: str, build: Callable[[Replications], object], env: Any) -> None:
    env.attached[key] = build(env.replications)


def _call(key: str, method: str, arguments: tuple[object, ...], env: Any) -> Any:
    return getattr(env.attached[key], method)(*arguments)


def _call_with_rows(key: str, method: str, arrays: tuple[NDArray[Any], ...], env: Any) -> Any:
    return _call(key, method, tuple(array[env.place : env.place + 1] for array in arrays), env)
