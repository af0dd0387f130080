"""Units of time: how they are spelled, and a column's own, from its cells, the user, its format or its name."""

import math
import re
from dataclasses import replace

import polars as pl

from ...errors import InputError
from ..columns.formulas import Formula
from ..rows import LogTable

PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600, "d": 1 / 86400}
DAY = 86400
_SPELLED = {"ms": "ms|msecs?|millis(ec(ond)?s?)?", "us": "[uµμ]s(ecs?)?|micros(ec(ond)?s?)?"}
_SPELLED |= {"ns": "ns|nsecs?|nanos(ec(ond)?s?)?", "min": "mins|minutes?", "h": "hrs|hours?", "d": "days?"}
_SUFFIX = r"[\W_](s|ms|us|ns|min|h)\W*$"

# The seconds in each unit, as a cell may spell it.
SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
SECONDS |= {"usec": 1e-6, "msec": 1e-3, "millis": 1e-3, "sec": 1.0, "secs": 1.0, "seconds": 1.0}
SECONDS |= {"nsec": 1e-9, "usecs": 1e-6, "micros": 1e-6, "msecs": 1e-3, "MS": 1e-3}
SECONDS |= {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3}
# The spellings of the second and its parts.
SHORT_UNITS = {name: seconds for name, seconds in SECONDS.items() if seconds <= 1}
WITH_UNIT = rf"^(?<number>[\d.,]+)\s?(?<unit>{'|'.join(SECONDS)})$"
HAS_PARTS = r"^[Pp][Tt]?\d|^\d+[hm] ?[\d.]+[ms]"

_ENDS_IN_SECONDS = r"(?i:[\W_](secs?|seconds?))\W*$|[a-z](Secs?|Seconds)$"
_RATE = r"(?i:[\W_]per[\W_][a-zµ]+)\W*$|[a-z]Per[A-Z][a-z]*$"
_LARGEST_WEIGHT = 30  # about halfway, in ratio, between two units that lie 1,000 apart


def to_seconds(ticks: pl.Series, per_second: float) -> pl.Series:
    """`ticks` / `per_second` as floats. A missing tick stays missing."""
    # Polars multiplies by the reciprocal, which rounds twice.
    return pl.Series(ticks.cast(pl.Float64).to_numpy() / per_second, nan_to_null=True)


def suffix_unit(name: str) -> str | None:
    """The unit whose symbol a column's name ends in, as `time_ms` does."""
    return found[1] if (found := re.search(_SUFFIX, name.lower())) else None


def named_unit(name: str) -> str | None:
    """The same, or the unit that is spelled out there, as in `timeMs` or `arrival (minutes)`."""
    words = re.findall("[a-zµμ]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    spelled = (unit for unit, form in _SPELLED.items() if words and re.fullmatch(form, words[-1]))
    return suffix_unit(name) or next(spelled, None)


def _mostly(cells: pl.Series, form: str) -> bool:
    """Whether most of the first cells have this form, so that one bad cell does not decide how a column is read."""
    first = cells.drop_nulls().head(25).str.contains(form)
    return len(first) > 0 and (2 * first.sum() > len(first) or (2 * first.sum() == len(first) and first[0]))


def are_clock_times(cells: pl.Series) -> bool:
    """Whether the cells hold hours and minutes, as dates do too."""
    return _mostly(cells, r"\d:")


def are_durations(cells: pl.Series) -> bool:
    """Whether the cells say their own unit of time."""
    return _mostly(cells, rf"\d:|{WITH_UNIT}|{HAS_PARTS}")


def unit_of(table: LogTable, name: str) -> str | None:
    """The unit of a column's amounts as they are read. Cells that name their own are read as seconds."""
    if are_durations(table.rows[name]):
        return "s"
    return table.dialect.units.get(name) or unit_in_name(name)


def unit_in_name(name: str) -> str | None:
    """Of `took_ms` or `durationSeconds`."""
    return named_unit(name) or ("s" if re.search(_ENDS_IN_SECONDS, name) else None)


def likely_unit(typical: float, may_be_seconds: bool = True) -> str:
    """A guess at the unit of durations from a typical one. Most requests take under 10 s."""
    if typical < 10 and may_be_seconds:
        return "s"
    return "ms" if typical < 10_000 else "us"


def is_rate(name: str) -> bool:
    """Whether a name such as `tokens_per_ms` ends in a unit of time without being a duration."""
    return bool(re.search(_RATE, name))


def written_unit(table: LogTable, name: str) -> str | None:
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


def state_size_unit(table: LogTable, size: Formula, unit: str) -> None:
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
