"""Code that is written once, compiled again for structs of which something is known.

Facts are a dict by field. A number is the field's value, a dict holds the facts of a struct within, and `Items`,
`Shape` and `Same` describe arrays. Under the name of a virtual method stands the class whose method it is.
The compiler then drops what the facts rule out, and puts the methods into their caller. The results are the same.

Facts must hold for as long as the code runs: a write that would change one raises. An array that it writes must
not overlap one in a field of another name, and a pair that two structs share must be `Same` in one of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numba
import numpy as np

from .code_cache import source_stamp
from .jit import INTERPRETED
from .lowering import FieldArray, ListType, StructType, method_address
from .structs import Struct

F = TypeVar("F", bound=Callable[..., Any])
Facts = Mapping[str, Any]


@dataclass(frozen=True)
class Items:
    """An array with these items, or with a single one throughout."""

    values: tuple[float, ...]


@dataclass(frozen=True)
class Shape:
    """An array with these lengths; None is any. The items of a pair are kept in registers."""

    lengths: tuple[int | None, ...]


@dataclass(frozen=True)
class Same:
    """The very array that the struct in the field `holder` has under the same name."""

    holder: str


def hold(facts: Facts, struct: Struct) -> bool:
    """Whether all the facts are true of a struct. The first struct of a list stands for all."""
    return all(_holds(fact, struct, name) for name, fact in facts.items())


def _holds(fact: Any, struct: Struct, name: str) -> bool:
    value = getattr(struct, name)
    if isinstance(fact, Mapping):
        return hold(fact, value[0] if isinstance(value, list) else value)
    if isinstance(fact, type):
        return type(struct) is fact
    if isinstance(fact, Items):
        return bool(len(fact.values) in (1, len(value)) and np.all(value == fact.values))
    if isinstance(fact, Shape):
        return all(length in (None, actual) for length, actual in zip(fact.lengths, value.shape, strict=True))
    if isinstance(fact, Same):
        return value is getattr(getattr(struct, fact.holder), name)
    return bool(value == fact)


def specialised(function: F, struct: type[Struct], facts: Facts | None, *others: Any) -> F:
    """The code of `function(struct, *others)` where the facts hold, if any. It checks neither them nor the types."""
    if INTERPRETED:
        return function
    kind = struct._numba_type_ if facts is None else _knowing(struct._numba_type_, facts)
    return cast(F, cast(Any, function).compile((kind, *map(numba.typeof, others))))


def specialised_methods(struct: type[Struct], facts: Facts, bodies: Mapping[str, Any]) -> dict[str, int]:
    """Where the code starts of each compiled function in `bodies`, to stand for the virtual method of that name."""
    if INTERPRETED:
        return {}
    kind = _knowing(struct._numba_type_, facts, copied=False)
    return {name: method_address(body, kind, struct._methods[name][1]) for name, body in bodies.items()}


def _knowing(kind: StructType, facts: Facts, copied: bool = True) -> StructType:
    known: dict[str, Any] = {}
    for name, fact in facts.items():
        if isinstance(fact, type) and issubclass(fact, Struct):
            kind, known[name] = fact._numba_type_, source_stamp(fact.__module__)  # an edit there voids saved code
    fields = dict(kind.fields)
    for name, (word, inner) in kind.fields.items():
        fact = facts.get(name)
        if isinstance(fact, Mapping):
            listed = isinstance(inner, ListType)
            fields[name] = (
                word,
                ListType(_knowing(inner.item, fact, False)) if listed else _knowing(inner, fact, copied),
            )
        elif isinstance(inner, numba.types.Array):
            fields[name] = word, FieldArray(inner, name, getattr(fact, "lengths", ()), getattr(fact, "values", ()))
        elif fact is not None:
            known[name] = fact
    for name, fact in facts.items():
        if isinstance(fact, Same):
            known[name], fields[name] = fact.holder, fields[fact.holder][1].fields[name]
    return StructType(kind.title, fields, kind.bases, known, copied)
