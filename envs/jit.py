"""The one way that this package compiles a function: cached on disk, and free of the GIL."""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = __name__.partition(".")[0]


def jit(function: F) -> F:
    """Compile on first use. Division by zero gives inf or NaN, as in NumPy."""
    return _compile(function)


def inline(function: F) -> F:
    """As `jit`, for a function on the path of every job: its body is put into its callers."""
    return _compile(function, forceinline=True)


def _compile(function: F, **options: object) -> F:
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    if isinstance(compiled, Dispatcher) and function.__module__.startswith(f"{_PACKAGE}."):
        with suppress(RuntimeError):  # no writable cache folder: compile in each process
            compiled.enable_caching()
            # numba watches only the function's own file, but compiles its callees into it.
            compiled._cache._cache_file._source_stamp = _stamp(function.__module__)
    return cast(F, compiled)


@cache
def _stamp(module: str) -> str:
    """A digest of a module's source and of the compiled code that it imports by name."""
    loaded = sys.modules[module]
    if module == __name__ or not loaded.__file__:
        return ""
    sources = {
        value.__module__
        for value in vars(loaded).values()
        if isinstance(value, Dispatcher) or (isinstance(value, type) and hasattr(value, "_numba_type_"))
    }
    imported = [_stamp(name) for name in sorted(sources - {module}) if name.startswith(f"{_PACKAGE}.")]
    return hashlib.sha256(Path(loaded.__file__).read_bytes() + "".join(imported).encode()).hexdigest()


def entry_point(function: F, *arguments: object) -> F:
    """The compiled code for arguments of these types, to be called with no check of types at all.

    numba takes over a microsecond to find the type of a struct, which is more than a step costs.
    """
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))
