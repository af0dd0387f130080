"""What numba must know of a struct: its types, and the machine code that reads, writes and calls through one.

The memory is one 8-byte word to a number, a struct, or a method, and to each array its address and shape.
"""

import ctypes
import operator
import zlib
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin, lower_cast, lower_getattr_generic, lower_setattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, bound_function, infer_getattr
from numba.extending import NativeValue, models, register_model, type_callable, unbox
from numba.np.arrayobj import populate_array
from numba.np.random import _constants

T = TypeVar("T")

GENERATOR = types.NumPyRandomGeneratorType("NumPyRandomGeneratorType")
# NumPy's ziggurat for exponential variates: each layer's unit, and the units up to which a point is accepted at once.
LAYER_UNITS, LAYER_CORES = _constants.we_double, _constants.ke_double
NORMAL_UNITS, NORMAL_CORES = _constants.wi_double, _constants.ki_double  # the same for normal variates
_WORD = ir.IntType(64)
_POINTER = _WORD.as_pointer()
_METHODS: dict[str, dict[str, tuple[int, Any, Any]]] = {}
_DECLARED: set[str] = set()


class StructType(types.Type):  # type: ignore[misc]
    """What numba knows of a struct: each field's word and type, the classes it may stand for, and any facts.py gave."""

    def __init__(
        self,
        title: str,
        fields: dict[str, tuple[int, Any]],
        bases: tuple[str, ...],
        known: dict[str, Any] | None = None,
        copied: bool = False,
    ) -> None:
        self.title, self.fields, self.bases, self.known = title, fields, bases, known
        self.copied = copied  # whether `check_out` copies it
        super().__init__(title if known is None else f"{title}[{zlib.crc32(f'{fields} {[*known]}'.encode()):x}]")

    @property
    def key(self) -> object:
        """What numba compares to tell whether two struct types are the same."""
        return self.name, tuple(self.fields.items()), tuple((self.known or {}).items()), self.copied

    @property
    def size(self) -> int:
        """The struct's length in 8-byte words."""
        ends = [word + 1 + getattr(kind, "ndim", 0) for word, kind in self.fields.values()]
        return max(ends + [word + 1 for word, *_ in _METHODS[self.title].values()], default=1)

    def can_convert_to(self, typingctx: Any, other: Any) -> Any:
        """Tell numba that a struct may stand for any of its base classes; None for any other type."""
        return Conversion.safe if isinstance(other, StructType) and other.name in self.bases else None


class FieldArray(types.Array):  # type: ignore[misc]
    """An array of a struct with facts: its field's name, and its lengths or its items as far as they are known."""

    def __init__(self, array: Any, field: str, lengths: tuple[int | None, ...], items: tuple[float, ...]) -> None:
        self.field, self.items, self.lengths = field, items, (len(items),) if len(items) > 1 else lengths
        super().__init__(array.dtype, array.ndim, "C", name=f"{array.name} {field} {lengths} {items}")

    @property
    def key(self) -> object:
        """What numba compares types by: the name, which spells out the field and all that is known of it."""
        return self.name


register_model(FieldArray)(models.ArrayModel)


class ListType(types.Type):  # type: ignore[misc]
    """A list of structs, stored as its length and then their addresses."""

    def __init__(self, item: StructType) -> None:
        self.item = item
        super().__init__(f"list[{item.name}]")

    @property
    def key(self) -> object:
        """What numba compares types by: the type of the items."""
        return self.item


class RowsType(types.Type):  # type: ignore[misc]
    """Rows of named numbers, stored as a two-dimensional array is. An item is a struct of those numbers."""

    ndim = 2

    def __init__(self, item: StructType) -> None:
        self.item = item
        super().__init__(f"rows[{item.name}]")

    @property
    def key(self) -> object:
        """What numba compares types by: the type of the items."""
        return self.item


@register_model(RowsType)
class _RowsModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: RowsType) -> None:
        super().__init__(manager, kind, [("data", kind.item), ("length", types.int64)])


@register_model(ListType)
@register_model(StructType)
class _Pointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _POINTER)


@unbox(StructType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, value: Any, c: Any) -> Any:
    module, builder = c.builder.module, c.builder
    name = cgutils.add_global_variable(module, c.pyapi.pyobj, "address_name")  # making it anew costs a tenth of a step
    name.linkage, name.initializer = "internal", c.pyapi.pyobj(None)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(name))):
        intern = c.pyapi._get_function(ir.FunctionType(c.pyapi.pyobj, [c.pyapi.cstring]), "PyUnicode_InternFromString")
        builder.store(builder.call(intern, [c.context.insert_const_string(module, "address")]), name)
    address = c.pyapi.object_getattr(value, builder.load(name))
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _POINTER)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@lower_cast(FieldArray, types.Array)  # type: ignore[untyped-decorator]
@lower_cast(StructType, StructType)  # type: ignore[untyped-decorator]
def _as_base(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return value


@infer_getattr
class _FieldTypes(AttributeTemplate):  # type: ignore[misc]
    key = StructType

    def generic_resolve(self, struct: StructType, name: str) -> Any:
        return struct.fields[name][1] if name in struct.fields else None


def _slot(builder: Any, pointer: Any, word: int, llvm_type: Any = _WORD) -> Any:
    return builder.bitcast(builder.gep(pointer, [_WORD(word)]), llvm_type.as_pointer())


def _load_fixed(builder: Any, struct: StructType, slot: Any) -> Any:
    """Load what only Python can change. LLVM may then keep it in a register, across stores and calls."""
    value = builder.load(slot)
    if struct.copied:  # then compiled code has written it
        return mark_region(value, "fixed")
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def has_facts(kind: Any) -> bool:
    """Whether a numba type carries values or lengths that are known at compile time."""
    return isinstance(kind, FieldArray) or (isinstance(kind, StructType) and kind.known is not None)


def is_pair(kind: Any) -> bool:
    """Whether a numba type is a field array that is known to have two items, of unknown values.

    Each access to a pair touches both items and selects, since only fixed addresses can stay in registers.
    """
    return isinstance(kind, FieldArray) and kind.lengths == (2,) and not kind.items


def mark_region(access: Any, *path: str) -> Any:
    """Tell LLVM that a load or a store can touch only what those of this region, or of one around or in it, do."""
    module = access.module
    region = module.add_metadata(["regions"])
    for name in path:
        region = module.add_metadata([name, region, _WORD(0)])
    access.set_metadata("tbaa", module.add_metadata([region, region, _WORD(0)]))
    return access


@lower_getattr_generic(StructType)  # type: ignore[untyped-decorator]
def _read(context: Any, builder: Any, struct: StructType, pointer: Any, name: str) -> Any:
    word, kind = struct.fields[name]
    if struct.known and name in struct.known:
        if not isinstance(kind, types.Array):
            return context.get_constant(kind, struct.known[name])
        holder = struct.known[name]
        return _read(context, builder, struct.fields[holder][1], _read(context, builder, struct, pointer, holder), name)
    if kind == types.boolean:
        return builder.icmp_unsigned(
            "!=", mark_region(builder.load(_slot(builder, pointer, word)), f"field {name}"), _WORD(0)
        )
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        shape = [_load_fixed(builder, struct, _slot(builder, pointer, word + 1 + axis)) for axis in range(kind.ndim)]
        for axis, length in enumerate(getattr(kind, "lengths", ())):
            shape[axis] = shape[axis] if length is None else _WORD(length)
        strides = [_WORD(8)]
        for length in shape[:0:-1]:
            strides.insert(0, builder.mul(strides[0], length))
        data = _load_fixed(builder, struct, _slot(builder, pointer, word, array.data.type))
        populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
        return array._getvalue()
    if isinstance(kind, RowsType):
        rows = cgutils.create_struct_proxy(kind)(context, builder)
        rows.data = _load_fixed(builder, struct, _slot(builder, pointer, word, _POINTER))
        rows.length = _load_fixed(builder, struct, _slot(builder, pointer, word + 1))
        return rows._getvalue()
    if kind == GENERATOR:
        source = _load_fixed(builder, struct, _slot(builder, pointer, word, _POINTER))  # NumPy's bitgen_t
        bits = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(context, builder)
        for index, member in enumerate(("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")):
            setattr(bits, member, _load_fixed(builder, struct, _slot(builder, source, index)))
        generator = cgutils.create_struct_proxy(kind)(context, builder)
        generator.bit_generator = bits._getvalue()
        return generator._getvalue()
    slot = _slot(builder, pointer, word, context.get_value_type(kind))
    return (
        mark_region(builder.load(slot), f"field {name}")
        if isinstance(kind, types.Number)
        else _load_fixed(builder, struct, slot)
    )


@lower_setattr_generic(StructType)  # type: ignore[untyped-decorator]
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    word, kind = signature.args[0].fields[name]
    if kind not in (types.float64, types.int64, types.boolean):
        raise TypeError(f"compiled code cannot replace the field {name}")
    if name in (signature.args[0].known or ()):
        given = context.cast(builder, arguments[1], signature.args[1], kind)
        require_fact(context, builder, given, context.get_constant(kind, signature.args[0].known[name]))
        return
    value = context.cast(builder, arguments[1], signature.args[1], types.int64 if kind == types.boolean else kind)
    mark_region(builder.store(value, _slot(builder, arguments[0], word, value.type)), f"field {name}")


def require_fact(context: Any, builder: Any, value: Any, fact: Any) -> None:
    """In place of a write to what a fact fixes: raise unless it changes nothing. LLVM drops the test if it can tell."""
    compare = builder.fcmp_unordered if isinstance(value.type, ir.DoubleType) else builder.icmp_signed
    with cgutils.if_unlikely(builder, compare("!=", value, fact)):
        context.call_conv.return_user_exc(builder, AssertionError, ("compiled code changed what a fact fixes",))


@type_callable(operator.getitem)  # type: ignore[untyped-decorator]
def _item_type(context: Any) -> Any:
    return lambda structs, index: structs.item if isinstance(structs, ListType | RowsType) else None


@lower_builtin(operator.getitem, RowsType, types.Integer)  # type: ignore[untyped-decorator]
def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    rows = cgutils.create_struct_proxy(kind)(context, builder, arguments[0])
    index = context.cast(builder, arguments[1], signature.args[1], types.int64)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, rows.length)
    return builder.gep(rows.data, [builder.mul(index, _WORD(kind.item.size))])


@lower_builtin(operator.getitem, ListType, types.Integer)  # type: ignore[untyped-decorator]
def _item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.int64)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, builder.load(arguments[0]))
    return builder.inttoptr(builder.load(builder.gep(arguments[0], [builder.add(index, _WORD(1))])), _POINTER)


@type_callable(len)  # type: ignore[untyped-decorator]
def _length_type(context: Any) -> Any:
    return lambda structs: types.int64 if isinstance(structs, ListType | RowsType) else None


@lower_builtin(len, RowsType)  # type: ignore[untyped-decorator]
def _row_count(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0]).length


@lower_builtin(len, ListType)  # type: ignore[untyped-decorator]
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(arguments[0])


def declare_methods(struct: StructType, methods: dict[str, tuple[int, Any]], bodies: dict[str, Any]) -> None:
    """Let compiled code call a struct's virtual methods. Each has its word, its signature without self, and a body."""
    _METHODS[struct.title] = {name: (*method, bodies[name]) for name, method in methods.items()}
    for name in methods:
        _declare_virtual(name)


def method_address(method: Any, struct: StructType, signature: Any) -> int:
    """Where the machine code of a virtual method starts. It is compiled now, unless it was before."""
    arguments = (struct, *signature.args)
    with global_compiler_lock:  # several threads may build a class's first instances at once
        if arguments not in method.overloads:
            method.disable_compile(False)
            method.compile(signature.return_type(*arguments))
            method.disable_compile()
        result = method.overloads[arguments]
        return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def _declare_virtual(name: str) -> None:
    """Make `struct.name(...)` in compiled code a call through the address in the struct, unless its class is known."""
    if name in _DECLARED:
        return
    _DECLARED.add(name)
    key = f"struct.{name}"

    def resolve(self: Any, struct: StructType, arguments: Any, keywords: Any) -> Any:
        _, signature, body = _METHODS[struct.title][name]
        if name in (struct.known or ()):
            return signature.return_type(*body.get_call_template((struct, *arguments), {})[2][1:])
        return signature

    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, _, body = _METHODS[signature.args[0].title][name]
        if name in (signature.args[0].known or ()):
            own = body.callee.overloads[signature.args].signature
            result = context.get_function(types.Dispatcher(body), own)(builder, arguments)
            return context.cast(builder, result, own.return_type, signature.return_type)
        function_type = context.call_conv.get_function_type(signature.return_type, signature.args)
        function = _load_fixed(
            builder, signature.args[0], _slot(builder, arguments[0], word, function_type.as_pointer())
        )
        status, result = context.call_conv.call_function(
            builder, function, signature.return_type, signature.args, arguments
        )
        with cgutils.if_unlikely(builder, status.is_error):
            context.call_conv.return_status_propagate(builder, status)
        return result

    def method_or_field(self: Any, struct: StructType) -> Any:
        """Another class may have a field of this name."""
        is_method = name in _METHODS.get(struct.title, ())
        return method(self, struct) if is_method else self.generic_resolve(struct, name)

    method = bound_function(key)(resolve)
    setattr(_FieldTypes, f"resolve_{name}", method_or_field)
    lower_builtin(key, StructType, types.VarArg(types.Any))(call)


def call_address(address: int, *arguments: float) -> float:
    """Call the C function `double f(double)` or `double f(double, double)` at an address."""
    return float(ctypes.CFUNCTYPE(*[ctypes.c_double] * (1 + len(arguments)))(int(address))(*arguments))


@type_callable(call_address)  # type: ignore[untyped-decorator]
def _call_address_type(context: Any) -> Any:
    return lambda address, x, y=None: types.float64


@lower_builtin(call_address, types.int64, types.float64)  # type: ignore[untyped-decorator]
@lower_builtin(call_address, types.int64, types.float64, types.float64)  # type: ignore[untyped-decorator]
def _call_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    function_type = ir.FunctionType(ir.DoubleType(), [ir.DoubleType()] * (len(arguments) - 1))
    return builder.call(builder.inttoptr(arguments[0], function_type.as_pointer()), arguments[1:])


def either(condition: bool, chosen: T, other: T) -> T:
    """`chosen if condition else other`, with no branch: for a condition that the processor cannot foresee."""
    return chosen if condition else other


@type_callable(either)  # type: ignore[untyped-decorator]
def _either_type(context: Any) -> Any:
    return lambda condition, chosen, other: context.unify_types(types.unliteral(chosen), types.unliteral(other))


@lower_builtin(either, types.Boolean, types.Number, types.Number)  # type: ignore[untyped-decorator]
def _either(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    chosen, other = (context.cast(builder, arguments[i], signature.args[i], signature.return_type) for i in (1, 2))
    return select(builder, arguments[0], chosen, other)


def usually(condition: bool) -> bool:
    """The condition, with the hint that it nearly always holds."""
    return condition


@type_callable(usually)  # type: ignore[untyped-decorator]
def _usually_type(context: Any) -> Any:
    return lambda condition: types.boolean


@lower_builtin(usually, types.Boolean)  # type: ignore[untyped-decorator]
def _usually(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    bit = cgutils.true_bit.type
    expect = cgutils.get_or_insert_function(builder.module, ir.FunctionType(bit, [bit, bit]), "llvm.expect.i1")
    return builder.call(expect, [arguments[0], cgutils.true_bit])


def prefetch(data: Any, line: int = 0) -> None:
    """Start to bring a cache line of a struct or an array into the processor; by default its first."""


@type_callable(prefetch)  # type: ignore[untyped-decorator]
def _prefetch_type(context: Any) -> Any:
    return lambda data, line=None: types.none


@lower_builtin(prefetch, types.Any)  # type: ignore[untyped-decorator]
@lower_builtin(prefetch, types.Any, types.Integer)  # type: ignore[untyped-decorator]
def _prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, address, flag = signature.args[0], arguments[0], ir.IntType(32)
    if isinstance(kind, types.Array):
        address = context.make_array(kind)(context, builder, address).data
    if arguments[1:]:
        address = builder.gep(address, [builder.mul(arguments[1], _WORD(8))])
    function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
    builder.call(function, [builder.bitcast(address, cgutils.voidptr_t), flag(0), flag(3), flag(1)])
    return context.get_dummy_value()


def select(builder: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """A choice that LLVM will not turn into a branch."""
    value = builder.select(condition, chosen, other)
    value.set_metadata("unpredictable", builder.module.add_metadata([]))
    return value


def lowest_bit(bits: int) -> int:
    """The place of the lowest bit that is set. There must be one."""
    return (int(bits) & -int(bits)).bit_length() - 1


@type_callable(lowest_bit)  # type: ignore[untyped-decorator]
def _lowest_bit_type(context: Any) -> Any:
    return lambda bits: types.int64


@lower_builtin(lowest_bit, types.int64)  # type: ignore[untyped-decorator]
def _lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], cgutils.true_bit)
