"""The unit of time of a column: from its cells, the user, its format or its name."""

import math
import re
from dataclasses import replace

from ..errors import InputError
from .formulas import Formula
from .numbers import are_durations
from .rows import Table
from .times import PER_SECOND, named_unit

_SECONDS = r"(?i:[\W_](secs?|seconds?))\W*$|[a-z](Secs?|Seconds)$"
_RATE = r"(?i:[\W_]per[\W_][a-zµ]+)\W*$|[a-z]Per[A-Z][a-z]*$"
_LARGEST_WEIGHT = 30  # about halfway, in ratio, between two units that lie 1,000 apart


def unit_of(table: Table, name: str) -> str | None:
    """The unit of a column's amounts as they are read. Cells that name their own are read as seconds."""
    if are_durations(table.rows[name]):
        return "s"
    return table.dialect.units.get(name) or unit_in_name(name)


def unit_in_name(name: str) -> str | None:
    """Of `took_ms` or `durationSeconds`."""
    return named_unit(name) or ("s" if re.search(_SECONDS, name) else None)


def is_rate(name: str) -> bool:
    """Whether a name such as `tokens_per_ms` ends in a unit of time without being a duration."""
    return bool(re.search(_RATE, name))


def written_unit(table: Table, name: str) -> str | None:
    """The unit that a person sees in the file, which is ms for `482ms`."""
    suffix = table.rows[name].drop_nulls().head(25).str.extract(r"\d ?(ms|us|ns)$").drop_nulls()
    return suffix[0] if len(suffix) else table.dialect.units.get(name) or unit_in_name(name)


def converted_unit(unit: str | None, factor: float) -> str | None:
    """The unit to which `factor` converts, as 0.001 takes ms to s; None if it is no such factor."""
    if unit is None or factor == 1:
        return None
    return next((other for other, n in PER_SECOND.items() if math.isclose(n, PER_SECOND[unit] * factor)), None)


def may_convert(unit: str, factor: float) -> bool:
    """Whether a factor may hold both a weight and a step towards seconds, as 0.002 does for ms."""
    if PER_SECOND[unit] > 1:
        return factor <= 1 / _LARGEST_WEIGHT
    return PER_SECOND[unit] < 1 and factor >= _LARGEST_WEIGHT


def state_size_unit(table: Table, size: Formula, unit: str) -> None:
    """Give the user's unit to the size's columns, wherever else they are used. Of a product it goes to the first."""
    names = {term.columns[0] for term in (*size.terms, *(size.less.terms if size.less else ()))}
    for name in names:
        if are_durations(table.rows[name]):
            raise InputError(f"{table.path}: the cells of {name} say their own unit; leave out size_unit")
    dialect = table.dialect
    if dialect.in_seconds and names & (aliases := {"duration", dialect.size or "duration"}):
        names |= aliases
    guessed = tuple(name for name in dialect.guessed if name not in names)
    table.dialect = replace(dialect, units={**dialect.units, **dict.fromkeys(names, unit)}, guessed=guessed)
