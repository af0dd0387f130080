"""How this package's own functions are compiled, where that differs from numba's way.

A function that compiled code calls gets no machine code of its own, since numba copies it into each caller anyway.

A negative index counts from the end, as in Python, unless the function's module sets `WRAPAROUND = False`. That is a
promise that no index which is worked out at run time is negative, and that arrays of different types never overlap.
Knowing both, LLVM drops a test from each access, and keeps numbers in registers.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.cpython.slicing import fix_index

from .code_cache import PACKAGE
from .lowering import FieldArray, has_facts, is_pair, mark_region, require_fact, select

_NUMBERS = types.float64, types.int64, types.uint64, types.float32


class _Lower(Lower):  # type: ignore[misc]
    def _places(self, array: Any, index: Any) -> list[Any]:
        """The indices of one number, without wraparound or in a struct with facts; none for any other brackets."""
        wraps = self.func_ir.func_id.func.__globals__.get("WRAPAROUND", True)
        kind, by = self.typeof(array.name), self.typeof(index.name)
        axes = list(by) if isinstance(by, types.BaseTuple) else [by]
        if not (
            (not wraps or isinstance(kind, FieldArray))
            and isinstance(kind, types.Array)
            and kind.dtype in _NUMBERS
            and len(axes) == kind.ndim
            and all(isinstance(axis, types.Integer) and getattr(axis, "literal_value", 0) >= 0 for axis in axes)
        ):
            return []
        given = self.loadvar(index.name)
        places = cgutils.unpack_tuple(self.builder, given) if isinstance(by, types.BaseTuple) else [given]
        places = [self.context.cast(self.builder, *pair, types.intp) for pair in zip(places, axes, strict=True)]
        if not wraps:
            return places
        shape = self.context.make_array(kind)(self.context, self.builder, self.loadvar(array.name)).shape
        lengths = cgutils.unpack_tuple(self.builder, shape)
        return [fix_index(self.builder, place, length) for place, length in zip(places, lengths, strict=True)]

    def _access(self, array: Any, places: list[Any], value: Any = None) -> Any:
        """Load an item, or store `value` in it."""
        context, builder, kind = self.context, self.builder, self.typeof(array.name)
        items = context.make_array(kind)(context, builder, self.loadvar(array.name))
        item = cgutils.get_item_pointer(context, builder, kind, items, places, boundscheck=context.enable_boundscheck)
        access = builder.load(item) if value is None else builder.store(value, item)
        return mark_region(access, kind.dtype.name, *([kind.field] if isinstance(kind, FieldArray) else []))

    def _load(self, array: Any, places: list[Any]) -> Any:
        kind, place = self.typeof(array.name), places[0]
        if getattr(kind, "items", ()):
            items = [self.context.get_constant(kind.dtype, item) for item in kind.items]
        elif is_pair(kind):
            items = [self._access(array, [place.type(i)]) for i in range(2)]
        else:
            return self._access(array, places)
        found = items[0]
        for i, item in enumerate(items[1:], 1):
            found = select(self.builder, self.builder.icmp_signed("==", place, place.type(i)), item, found)
        return found

    def lower_getitem(self, result: Any, expression: Any, array: Any, index: Any, signature: Any) -> Any:
        if not (places := self._places(array, index)):
            return super().lower_getitem(result, expression, array, index, signature)
        return self.context.cast(self.builder, self._load(array, places), self.typeof(array.name).dtype, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> None:
        if not (places := self._places(array, index)):
            super().lower_setitem(array, index, value, signature)
            return
        builder, kind = self.builder, self.typeof(array.name)
        stored = self.context.cast(builder, self.loadvar(value.name), self.typeof(value.name), kind.dtype)
        if getattr(kind, "items", ()):
            require_fact(self.context, builder, stored, self._load(array, places))
            return
        if not is_pair(kind):
            self._access(array, places, stored)
            return
        for place in map(places[0].type, range(2)):
            chosen = builder.icmp_signed("==", places[0], place)
            self._access(array, [place], select(builder, chosen, stored, self._access(array, [place])))


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):  # type: ignore[misc]
    _name = f"{PACKAGE}_lowering"
    lowering_class = _Lower


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only linked into its callers, and optimised there."""

    with_facts = False  # then what they rule out must go early, or it keeps the caller's state out of registers

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if self.with_facts:
            super()._optimize_functions(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Pipeline(CompilerBase):  # type: ignore[misc]
    """The compiler's passes for a function that Python calls, or for a virtual method."""

    def define_pipelines(self) -> list[Any]:
        """The usual passes of numba, with this module's array accesses in place of its own."""
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [(_Lowering if step is NativeLowering else step, text) for step, text in manager.passes]
        manager.finalize()
        return [manager]


class CalleePipeline(Pipeline):
    """The compiler's passes for a function that compiled code calls."""

    inlined = False

    def define_pipelines(self) -> list[Any]:
        # Set as options, these would make numba compile its own `max`, `min` and so on again for each combination.
        state = self.state
        state.flags.no_compile = state.flags.no_cpython_wrapper = True
        state.library = _Unfinished(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.with_facts = any(map(has_facts, state.args))
        state.flags.forceinline = self.inlined or state.library.with_facts
        return super().define_pipelines()


class InlinePipeline(CalleePipeline):
    """The compiler's passes for a function whose body is always put into its callers."""

    inlined = True
