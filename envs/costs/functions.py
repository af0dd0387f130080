"""Users' own cost functions, as pointers that compiled code can call."""

import ctypes
import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba

from ..errors import InputError

_failure = threading.local()  # what a cost function last did wrong on this thread


class CostError(InputError):
    """A user's cost or weight function raised an error, or gave a value that is not finite.

    What it raised is the `__cause__`.

    Args:
        message: What went wrong. By default, the last failure of a cost function on this thread.
    """

    def __init__(self, message: str = "") -> None:
        # Compiled code raises it bare, and numba builds it twice. So the details stay on the thread that met them.
        message, cause = (message, None) if message else _failure.last
        if cause is not None and not isinstance(cause, Exception):
            raise cause  # Ctrl-C
        super().__init__(message)
        self.__cause__ = cause


def _in_words(point: tuple[float, ...], weight: bool) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in zip("x" if weight else "wx", point, strict=False))


@lru_cache(maxsize=64)  # compiling one takes far longer than a curve of its values
def function_pointer(function: Callable[..., float], arguments: int = 1, weight: bool = False) -> Any:
    """A C pointer to a function of w, or of w and x: its machine code if numba compiled it, else a call to Python.

    An error cannot pass through the pointer: it would be printed, and some number handed back. So it becomes NaN. So
    does a value below 0 if the function is a `weight`, of x alone.
    """
    signature = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * arguments)
    name = f"the {'weight' if weight else 'cost'} function {getattr(function, '__name__', type(function).__name__)}"
    least, needed = (0.0, ", 0 or more, for every size") if weight else (-math.inf, " for every w >= 0")

    @signature  # type: ignore[untyped-decorator]
    def in_python(*point: float) -> float:
        try:
            value = float(function(*point))
        except BaseException as error:
            _failure.last = f"{name} failed at {_in_words(point, weight)}: {type(error).__name__}: {error}", error
            return math.nan
        if math.isfinite(value) and value >= least:
            return value
        _failure.last = f"{name} gave {value} at {_in_words(point, weight)}; it must give a finite number{needed}", None
        return math.nan

    if not numba.extending.is_jitted(function):
        return in_python

    def in_machine_code(w: float) -> Any:
        try:
            value = float(function(w))
        except Exception:
            value = math.nan
        return value if math.isfinite(value) and value >= least else in_python(w)  # again, to learn what went wrong

    def joint_in_machine_code(w: float, x: float) -> Any:
        try:
            value = float(function(w, x))
        except Exception:
            value = math.nan
        return value if math.isfinite(value) else in_python(w, x)

    if arguments == 1:
        compiled = numba.cfunc("float64(float64)")(in_machine_code)
    else:
        compiled = numba.cfunc("float64(float64, float64)")(joint_in_machine_code)
    pointer = signature(compiled.address)
    vars(pointer).update(code=compiled, fallback=in_python)
    return pointer
