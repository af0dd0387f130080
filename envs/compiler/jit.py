"""The one way that this package compiles a function: cached on disk, and free of the GIL."""

import gc
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.registry import CPUDispatcher

from .code_cache import PACKAGE, CodeCache
from .pipeline import CalleePipeline, InlinePipeline, Pipeline

F = TypeVar("F", bound=Callable[..., Any])

INTERPRETED = bool(numba.config.DISABLE_JIT)  # NUMBA_DISABLE_JIT=1: all runs as Python, for a debugger
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def jit(function: F) -> F:
    """Compile a function with numba on its first use, so that rules and value functions can call it.

    Division by zero gives inf or NaN, as in NumPy. Outside this package a bad index raises `IndexError`, and the
    machine code is not kept on disk. With `NUMBA_DISABLE_JIT=1` the function stays plain Python.

    Args:
        function: A function of numbers, arrays and structs, in the part of Python that numba supports.

    Returns:
        The compiled function. Its attribute `py_func` is the original.
    """
    return _compile(function, inlined=False)


def inline(function: F) -> F:
    """As `jit`, for a function on the path of every job: its body is put into its callers."""
    return _compile(function, inlined=True)


def rare(function: F) -> F:
    """As `jit`, for a function that code with facts seldom reaches: it is not compiled again for them."""
    compiled = jit(function)
    vars(compiled)["uses_facts"] = False
    return compiled


class _Function(CPUDispatcher):  # type: ignore[misc]
    callee: "_Callee | None" = None  # stands in for it in compiled code
    uses_facts = True

    def compile(self, signature: Any) -> Any:
        """The compiler makes millions of objects, so it is quicker while Python does not look for garbage."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """numba would compile the function again for each constant that compiled code passes to it."""
        arguments = tuple(map(numba.types.unliteral, arguments))
        if self.callee is None:
            return super().get_call_template(arguments, keywords)
        declared = [parameter.annotation for parameter in inspect.signature(self.py_func).parameters.values()]
        return self.callee.get_call_template(tuple(map(self._as_declared, arguments, declared)), keywords)

    def _as_declared(self, kind: Any, annotation: Any) -> Any:
        """A struct counts as the base class that the parameter names, so that subclasses share one compilation."""
        base = getattr(annotation, "_numba_type_", None)
        if base is None or base.title not in getattr(kind, "bases", ()) or (kind.known is not None and self.uses_facts):
            return kind
        return base

    def get_overload(self, signature: Any) -> Any:
        if self.callee is None:
            return super().get_overload(signature)
        return self.callee.overloads[tuple(signature)].fndesc

    @property
    def is_compiling(self) -> bool:
        return bool(super().is_compiling or (self.callee and self.callee.is_compiling))


class _Callee(CPUDispatcher):  # type: ignore[misc]
    """A function with no machine code, so Python cannot call it."""

    def add_overload(self, result: Any) -> None:
        self.targetctx.insert_user_function(result.fndesc, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


def _compile(function: F, inlined: bool) -> F:
    if INTERPRETED:
        vars(function)["py_func"] = function  # as on a compiled function
        return function
    if not function.__module__.startswith(f"{PACKAGE}."):  # in a user's code, a bad index raises IndexError
        return cast(F, _Function(function, targetoptions=_OPTIONS | {"boundscheck": True, "forceinline": inlined}))
    compiled = _Function(function, targetoptions=dict(_OPTIONS), pipeline_class=Pipeline)
    pipeline = InlinePipeline if inlined else CalleePipeline
    compiled.callee = _Callee(function, targetoptions=dict(_OPTIONS), pipeline_class=pipeline)
    if "<" not in function.__qualname__:  # not a closure
        compiled._cache = CodeCache(function)
    return cast(F, compiled)


def entry_point(function: F, *arguments: object) -> F:
    """The compiled code for arguments of these types, to be called with no check of types at all.

    numba takes over a microsecond to find the type of a struct, which is more than a step costs.
    """
    if INTERPRETED:
        return function
    return cast(F, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))
