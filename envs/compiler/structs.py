"""Small classes that Python builds and compiled code uses through one pointer.

    class Cheapest(Rule):
        fee: Floats

        def choose(self, view: View) -> int:
            return int(np.argmin(self.fee))

Fields are annotated with `float`, `int`, `bool`, the array types below, `np.random.Generator`,
another struct, a `list` of structs, or `Rows` of one. A method that a base class marks `@virtual` is compiled in each
subclass and called through the pointer, so a new subclass never recompiles its callers. To share other
code, write `@jit` functions that take the struct. Compiled code may set number fields and array items.

Python owns the arrays and may replace them between calls; compiled code borrows them, so it must not return them.
"""

import copy
import ctypes
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar, dataclass_transform, get_args, get_origin

import numpy as np
from numba import types
from numpy.typing import NDArray

from .annotations import Scope
from .jit import INTERPRETED, jit
from .lowering import GENERATOR, ListType, RowsType, StructType, declare_methods, method_address
from .lowering import call_address as call_address

F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S", bound="Struct")

Floats = Annotated[NDArray[np.float64], types.float64[::1]]
Floats2 = Annotated[NDArray[np.float64], types.float64[:, ::1]]
Floats3 = Annotated[NDArray[np.float64], types.float64[:, :, ::1]]
Ints = Annotated[NDArray[np.int64], types.int64[::1]]
Ints2 = Annotated[NDArray[np.int64], types.int64[:, ::1]]
Ints3 = Annotated[NDArray[np.int64], types.int64[:, :, ::1]]
# Arrays that compiled code writes to. `Struct.fork` copies these, and shares the others.
OwnFloats = Annotated[Floats, "own"]
OwnFloats2 = Annotated[Floats2, "own"]
OwnInts = Annotated[Ints, "own"]
OwnInts2 = Annotated[Ints2, "own"]

_PLAIN = {
    float: types.float64,
    int: types.int64,
    bool: types.boolean,
    type(None): types.none,
    np.random.Generator: GENERATOR,
}
_FLOAT = np.float64 if INTERPRETED else float  # NumPy's divides by zero as compiled code does
_LINE = 16  # words in a cache line, at the most
_NO_STATE = np.array([2**64 - 1, 0, 0, 0], np.uint64)  # its next bits are all ones, which no quick draw accepts
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


class Rows(Generic[S]):
    """The annotation of a table whose columns are the numbers of a struct: `jobs[slot].weight`. A fork copies it.

    Assign it an array from `zero_rows`. Python reads it as an array of records, and `Struct.raw` gives it back as it
    was. An index never counts from the end.
    """

    def __getitem__(self, row: int) -> S:
        raise NotImplementedError

    def __len__(self) -> int:
        raise NotImplementedError


def zero_rows(row: type["Struct"], count: int) -> Any:
    """A table of zeros for `Rows[row]`: an array with a column to each field, of floats unless the first is none."""
    first = next(iter(row._fields.values()))
    return np.zeros((count, row._size), np.float64 if first.kind == types.float64 else np.int64)


def _numba_type(annotation: Any, place: str) -> Any:
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return inner[1] if isinstance(inner[1], types.Type) else _numba_type(inner[0], place)
    if origin is list and isinstance(item := _numba_type(inner[0], place), StructType):
        return ListType(item)
    if origin is Rows:
        return RowsType(_numba_type(inner[0], place))
    if isinstance(annotation, type) and (kind := _PLAIN.get(annotation, getattr(annotation, "_numba_type_", None))):
        return kind
    raise TypeError(
        f"{place}: compiled code cannot hold {inspect.formatannotation(annotation)}; use float, int, bool, "
        f"np.random.Generator, a struct, a list of structs, or an array type of {__name__}, such as Floats"
    )


def _signature(method: Callable[..., Any], scope: Scope) -> Any:
    """A virtual method's types, without self."""
    written, place = inspect.get_annotations(method), method.__qualname__
    names = [*list(inspect.signature(method).parameters)[1:], "return"]
    if missing := [name for name in names if name not in written]:
        raise TypeError(f"{place} is virtual, so annotate it in full; missing: {', '.join(missing)}")
    *arguments, result = (_numba_type(scope.resolve(written[name], place), place) for name in names)
    return result(*arguments)


@dataclass(frozen=True)
class _Field:
    """The Python side of a field that holds another struct. Each other kind has a subclass."""

    name: str
    word: int
    kind: Any
    own: bool  # whether a fork needs a copy of what it holds

    def __get__(self, struct: "Struct | None", owner: type) -> Any:
        return self if struct is None else struct._held[self.name]

    def __set__(self, struct: "Struct", value: Any) -> None:
        struct._words[self.word] = self._address(value, self.kind)
        struct._held[self.name] = value

    def forked(self, value: Any) -> Any:
        return value.fork()

    def _address(self, value: Any, kind: StructType) -> int:
        if not isinstance(value, Struct) or kind.name not in value._numba_type_.bases:
            raise TypeError(f"{self.name} needs a {kind.name}, not {type(value).__name__}")
        return value.address


class _Integer(_Field):
    """Numbers live in the struct's words, where compiled code may change them."""

    def __get__(self, struct: "Struct | None", owner: type) -> Any:
        return self if struct is None else (bool if self.kind is types.boolean else int)(struct._words[self.word])

    def __set__(self, struct: "Struct", value: Any) -> None:
        struct._words[self.word] = value


class _Float(_Field):
    def __get__(self, struct: "Struct | None", owner: type) -> Any:
        return self if struct is None else _FLOAT(struct._words.view(np.float64)[self.word])

    def __set__(self, struct: "Struct", value: Any) -> None:
        struct._words.view(np.float64)[self.word] = value


class _Array(_Field):
    def __set__(self, struct: "Struct", value: Any) -> None:
        value = np.asarray(value, self.kind.dtype.name, "C")
        if value.ndim != self.kind.ndim:
            raise TypeError(f"{self.name} needs {self.kind.ndim} dimensions, not {value.ndim}")
        struct._words[self.word : self.word + 1 + value.ndim] = value.ctypes.data, *value.shape
        struct._held[self.name] = value

    def forked(self, value: Any) -> Any:
        return padded_copy(value)


@cache
def _record(row: StructType) -> np.dtype[Any]:
    columns = [(name, "f8" if kind == types.float64 else "i8") for name, (_, kind) in row.fields.items()]
    return np.dtype((np.record, columns))


class _Rows(_Array):
    def __get__(self, struct: "Struct | None", owner: type) -> Any:
        return self if struct is None else struct._held[self.name].view(_record(self.kind.item))[:, 0]

    def __set__(self, struct: "Struct", value: Any) -> None:
        if value.shape[1:] != (self.kind.item.size,) or value.itemsize != 8 or not value.flags.c_contiguous:
            raise TypeError(f"{self.name} needs a table from zero_rows")
        struct._words[self.word : self.word + 3] = value.ctypes.data, *value.shape
        struct._held[self.name] = value


class _List(_Field):
    def __set__(self, struct: "Struct", value: Any) -> None:
        value = list(value)
        table = np.array([len(value), *(self._address(item, self.kind.item) for item in value)], np.int64)
        struct._words[self.word] = table.ctypes.data
        struct._held[self.name], struct._held[f"{self.name} table"] = value, table

    def forked(self, value: Any) -> Any:
        return [item.fork() for item in value]


class _Random(_Field):
    """With a generator `rng` comes the array `rng_words`: its very state if it is an SFC64, and else `_NO_STATE`."""

    def __set__(self, struct: "Struct", value: Any) -> None:
        source = _capsule_pointer(value.bit_generator.capsule, b"BitGenerator")
        known = isinstance(value.bit_generator, np.random.SFC64)
        state = ctypes.c_int64.from_address(source).value if known else _NO_STATE.ctypes.data
        struct._words[self.word : self.word + 3] = source, state, len(_NO_STATE)
        struct._held[self.name] = value

    def forked(self, value: Any) -> Any:
        return copy.deepcopy(value)


def _field(name: str, word: int, annotation: Any, place: str) -> _Field:
    kind = _numba_type(annotation, place)
    if isinstance(kind, types.Array):
        return _Array(name, word, kind, "own" in annotation.__metadata__)
    if isinstance(kind, RowsType):
        return _Rows(name, word, kind, True)
    if kind in (types.float64, types.int64, types.boolean):
        return (_Float if kind == types.float64 else _Integer)(name, word, kind, False)
    return (_List if isinstance(kind, ListType) else _Random if kind == GENERATOR else _Field)(name, word, kind, True)


def padded_copy(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that shares no cache line with other data, so that two threads can each write their own at full speed."""
    copied = np.empty(array.size + 2 * _LINE, array.dtype)[_LINE:-_LINE].reshape(array.shape)
    copied[...] = array
    return copied


def copies(group: Sequence["Struct"], count: int) -> list[Any]:
    """Many copies of the first struct of a group, laid out at once, which is far quicker than one by one.

    Each has its own copy of the group's structs and of their `Own` arrays, linked as they are. All else is shared.
    """
    parts = {id(struct): struct._words for struct in group}
    arrays = [
        struct._held[name]
        for struct in group
        for name, field in struct._fields.items()
        if field.own and isinstance(field, _Array)
    ]
    parts |= {id(array): array for array in sorted(arrays, key=np.size)}  # the small ones lie together
    starts = [_LINE]
    for part, following in pairwise([*parts.values(), np.zeros(0)]):
        end = starts[-1] + part.size
        starts.append(end + -end % 8 if following.size >= 8 else end)  # what fills a cache line starts on one
    width = ((starts[-1] + _LINE) // 8 + 1 | 1) * 8  # an odd number of lines spreads them over the cache's sets
    memory = np.zeros(count * width + 8, np.int64)
    block = memory[-memory.ctypes.data % 64 // 8 :][: count * width].reshape(count, width)
    made: dict[int, Any] = {}  # a part's copies
    addresses: dict[int, Any] = {}
    for (key, part), start in zip(parts.items(), starts, strict=False):
        made[key] = block[:, start : start + part.size].view(part.dtype).reshape(count, *part.shape)
        made[key][...] = part
        addresses[key] = block.ctypes.data + 8 * start + block.strides[0] * np.arange(count)
    words = [made[id(struct)] for struct in group]
    made = {key: list(rows) for key, rows in made.items()}
    for struct in group:
        places = zip(made[id(struct)], addresses[id(struct)].tolist(), strict=True)
        made[id(struct)] = [struct._clone(row, address) for row, address in places]
    for struct, rows in zip(group, words, strict=True):
        for name, held in struct._held.items():
            if id(held) in parts:
                rows[:, struct._fields[name].word] = addresses[id(held)]
                for clone, value in zip(made[id(struct)], made[id(held)], strict=True):
                    clone._held[name] = value
    return list(made[id(group[0])])


def virtual(method: F) -> F:
    """Mark a method that subclasses replace, and that compiled code calls. Annotate it in full."""
    method.is_virtual = True  # type: ignore[attr-defined]
    return method


@dataclass_transform(kw_only_default=True)
class Struct:
    """Built from keyword arguments, one to a field; a field with a default may be left out."""

    _numba_type_: ClassVar[Any] = StructType("Struct", {}, ())
    _fields: ClassVar[dict[str, _Field]] = {}
    _defaults: ClassVar[dict[str, object]] = {}
    _methods: ClassVar[dict[str, tuple[int, Any]]] = {}  # name: its word, its signature without self
    _entries: ClassVar[dict[int, int]]  # word: address of this class's compiled method
    _size: ClassVar[int] = 0

    def __init_subclass__(cls) -> None:
        if len(cls.__bases__) > 1:
            raise TypeError("a struct has one base class")
        cls._fields, cls._defaults, cls._methods = dict(cls._fields), dict(cls._defaults), dict(cls._methods)
        cls._entries = {}
        scope = Scope(cls)
        for name, annotation in scope.fields().items():
            if name in vars(cls):
                cls._defaults[name] = vars(cls)[name]
            field = cls._fields[name] = _field(name, cls._size, annotation, f"{cls.__qualname__}.{name}")
            setattr(cls, name, field)
            cls._size += 3 if isinstance(field, _Random) else 1 + getattr(field.kind, "ndim", 0)
        title = f"{cls.__module__}.{cls.__qualname__}"
        layout = {name: (field.word, field.kind) for name, field in cls._fields.items()}
        for name in [name for name, field in cls._fields.items() if isinstance(field, _Random)]:
            layout[f"{name}_words"] = layout[name][0] + 1, types.uint64[::1]
        cls._numba_type_ = StructType(title, layout, (*cls._numba_type_.bases, title))
        for name, method in list(vars(cls).items()):
            if getattr(method, "is_virtual", False):
                cls._methods[name] = cls._size, _signature(method, scope)
                cls._size += 1
            if name in cls._methods:
                setattr(cls, name, jit(method))
        declare_methods(cls._numba_type_, cls._methods, {name: getattr(cls, name) for name in cls._methods})

    def __init__(self, **fields: object) -> None:
        fields = {**self._defaults, **fields}
        if fields.keys() != self._fields.keys():
            raise TypeError(f"{type(self).__name__}: missing or unknown: {fields.keys() ^ self._fields.keys()}")
        self._words = padded_copy(np.zeros(max(self._size, 1), np.int64))
        self._held: dict[str, Any] = {}
        self.address: int = self._words.ctypes.data
        for name, value in fields.items():
            setattr(self, name, value)
        if len(self._entries) < len(self._methods) and not INTERPRETED:
            self._compile_methods()
        for word, entry in self._entries.items():
            self._words[word] = entry

    @classmethod
    def _compile_methods(cls) -> None:
        entries = {}
        for name, (word, signature) in cls._methods.items():
            owner: Any = next(base for base in cls.__mro__ if name in vars(base))
            entries[word] = method_address(vars(owner)[name], owner._numba_type_, signature)
        cls._entries = entries

    def fork(self) -> Self:
        """Copy the struct for another run or thread.

        Returns:
            A copy that has its own numbers and `Own` arrays, and shares the other arrays.
        """
        words = padded_copy(self._words)
        clone = self._clone(words, words.ctypes.data)
        for name, field in self._fields.items():
            if field.own:
                field.__set__(clone, field.forked(self._held[name]))
        return clone

    def raw(self, name: str) -> Any:
        """The value of a field as it was assigned, which differs from the attribute only for `Rows`."""
        return self._held[name] if name in self._held else getattr(self, name)

    def _clone(self, words: NDArray[np.int64], address: int) -> Self:
        """A struct that lives in a copy of this one's words."""
        clone = object.__new__(type(self))
        clone.__dict__ = vars(self) | {"_words": words, "_held": self._held.copy(), "address": address}
        return clone

    def __getstate__(self) -> dict[str, Any]:
        extra = {name: value for name, value in vars(self).items() if name not in ("_words", "_held", "address")}
        return extra | {name: self.raw(name) for name in self._fields}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Struct.__init__(self, **{name: state[name] for name in self._fields})
        vars(self).update({name: value for name, value in state.items() if name not in self._fields})
