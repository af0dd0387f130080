"""Copies within compiled code that name no field or column, so that a new one is never left out."""

from typing import Any, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.extending import type_callable

from .lowering import RowsType, StructType

T = TypeVar("T")
_WORD = ir.IntType(64)


def _numbers(struct: StructType) -> dict[str, int]:
    """The word of each field that is a number."""
    return {
        name: word for name, (word, kind) in struct.fields.items() if isinstance(kind, types.Number | types.Boolean)
    }


def copy_numbers(source: Any, target: Any) -> None:
    """Copy all the fields of a struct that are numbers; in compiled code, those of the class that it is declared as."""
    for name in _numbers(source._numba_type_):
        setattr(target, name, getattr(source, name))


@type_callable(copy_numbers)  # type: ignore[untyped-decorator]
def _copy_numbers_type(context: Any) -> Any:
    return lambda source, target: types.none if source == target else None


@lower_builtin(copy_numbers, StructType, StructType)  # type: ignore[untyped-decorator]
def _copy_numbers(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    for word in _numbers(signature.args[0]).values():
        source, target = (builder.gep(struct, [_WORD(word)]) for struct in arguments)
        builder.store(builder.load(source), target)
    return context.get_dummy_value()


def copy_rows(source: Any, target: Any, count: int) -> None:
    """Copy the first `count` items of an array, or rows of a table. No length is checked."""
    target[:count] = source[:count]


@type_callable(copy_rows)  # type: ignore[untyped-decorator]
def _copy_rows_type(context: Any) -> Any:
    return lambda source, target, count: types.none if source.ndim == target.ndim else None


@lower_builtin(copy_rows, types.Any, types.Any, types.Integer)  # type: ignore[untyped-decorator]
def _copy_rows(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    source, target = (cgutils.create_struct_proxy(signature.args[i])(context, builder, arguments[i]) for i in range(2))
    row_bytes = _WORD(8 * kind.item.size) if isinstance(kind, RowsType) else builder.extract_value(source.strides, 0)
    count = context.cast(builder, arguments[2], signature.args[2], types.int64)
    cgutils.raw_memmove(builder, target.data, source.data, count, row_bytes)
    return context.get_dummy_value()


def as_subclass(struct: Any, like: T) -> T:
    """A struct, as one of the class of `like`. That it is one is not checked."""
    return cast(T, struct)


@type_callable(as_subclass)  # type: ignore[untyped-decorator]
def _as_subclass_type(context: Any) -> Any:
    return lambda struct, like: like


@lower_builtin(as_subclass, StructType, StructType)  # type: ignore[untyped-decorator]
def _as_subclass(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arguments[0]
