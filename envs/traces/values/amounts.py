"""A job's size, weight, estimate or latency, from the columns that its formula names. Units travel with them."""

import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ...errors import InputError
from ..columns.formulas import Formula, Product
from ..log_file import LogFile
from ..revisions import corrects, is_current
from ..rows import LINE, LogTable
from .numbers import read_amounts
from .times import read_times
from .units import (
    DAY,
    PER_SECOND,
    are_clock_times,
    are_durations,
    converted_unit,
    is_rate,
    may_convert,
    named_unit,
    to_seconds,
    unit_of,
    written_unit,
)


@dataclass(frozen=True)
class Amounts:
    """A number for each row, how they were read in words, and their unit of time if they are known to have one."""

    values: pl.Series
    words: str
    unit: str | None = None

    def to(self, unit: str) -> "Amounts":
        """The same durations in another unit. Numbers that have none stay as they are."""
        if self.unit in (None, unit):
            return self
        values = to_seconds(self.values, PER_SECOND[self.unit or unit]) * PER_SECOND[unit]
        return Amounts(values, f"from {self.unit} to {_spelled(unit)}", unit)


def evaluate(table: LogTable, formula: Formula, trace: LogFile, in_seconds: bool = False) -> Amounts:
    """The amounts that a formula gives. `in_seconds` converts those whose unit is known."""
    if formula.less is not None:
        return _difference(table, formula.columns[0], formula.columns[1], trace)
    terms = [_term(table, term, trace, in_seconds) for term in formula.terms]
    units = {term.unit for term in terms}
    differ = len(units - {None}) > 1 and len({_source_unit(table, name) for name in formula.columns} - {None}) > 1
    if differ and corrects(trace, f"{' and '.join(formula.columns)} are added, though their units differ"):
        terms = [term.to("s") for term in terms]
        units = {term.unit for term in terms}
    total = sum((term.values for term in terms), pl.Series([0.0]))
    table.require(total.is_finite() | total.is_null(), table.rows[formula.columns[0]], "that is too large for a double")
    words = ", ".join(dict.fromkeys(term.words for term in terms))
    return Amounts(total, words, units.pop() if len(units) == 1 else None)


def _source_unit(table: LogTable, name: str) -> str | None:
    """Columns that share this are added as the formula says, since their factors are weights."""
    return written_unit(table, name) or unit_of(table, name)


def _spelled(unit: str) -> str:
    return "seconds" if unit == "s" else unit


def _column(table: LogTable, name: str, trace: LogFile, in_seconds: bool) -> Amounts:
    values, unit = read_amounts(table, table.rows[name], trace), unit_of(table, name)
    if unit is None:
        return Amounts(values, "taken as seconds" if in_seconds else "numbers as written")
    amounts = Amounts(values, "in seconds" if unit == "s" else f"in {unit} as written", unit)
    if in_seconds or (table.dialect.in_seconds and name in table.dialect.units):
        return amounts.to("s")
    return Amounts(values, "numbers as written") if is_rate(name) else amounts


def _term(table: LogTable, term: Product, trace: LogFile, in_seconds: bool) -> Amounts:
    """A product has a unit if just one of its columns has. A factor such as 0.001 changes the unit, and only once."""
    columns = [_column(table, name, trace, in_seconds and term.factor == 1) for name in term.columns]
    product = math.prod((column.values for column in columns[1:]), start=columns[0].values)
    words = ", ".join(dict.fromkeys(column.words for column in columns))
    timed = [(name, column.unit) for name, column in zip(term.columns, columns, strict=True) if column.unit]
    if len(timed) != 1:
        return Amounts(product * term.factor, words)
    name, unit = timed[0]
    amounts = Amounts(product * term.factor, words, unit)
    if target := converted_unit(unit, term.factor):
        amounts = Amounts(amounts.values, f"from {unit} to {_spelled(target)}", target)
    elif may_convert(unit, term.factor):
        return Amounts(amounts.values, f"{unit} times {term.factor:.10g}, taken as written")
    elif unit == "s" and term.factor != 1:
        meant = [converted_unit(x, term.factor) for x in (written_unit(table, name), table.dialect.units.get(name))]
        target = "s" if "s" in meant else next(filter(None, meant), None)
        if target and corrects(trace, f"{name} is converted to seconds, and then divided again"):
            amounts = Amounts(product * PER_SECOND[target], f"in {_spelled(target)}, converted only once", target)
    if in_seconds and amounts.unit != "s" and corrects(trace, f"{name} gives {amounts.unit}, which count as seconds"):
        return amounts.to("s")
    return amounts


def _difference(table: LogTable, whole: str, part: str, trace: LogFile) -> Amounts:
    """The seconds between two moments, or one duration less another."""
    if _are_moments(table, whole, part, trace):
        return _between(table, whole, part, trace)
    right = _less(table, whole, part, trace)
    if is_current(trace):
        return right
    try:
        first = _between(table, whole, part, trace)
    except InputError:
        return right
    if not np.allclose(first.values.to_numpy(), right.values.to_numpy(), rtol=1e-6, atol=1e-6, equal_nan=True):
        corrects(trace, f"{whole} - {part} loses the unit of its columns")
    return first


def _are_moments(table: LogTable, end: str, start: str, trace: LogFile) -> bool:
    """Whether to read two columns as times. That is exact, and right for any numbers whose names share a unit."""
    names = end, start
    if any(are_clock_times(table.rows[name]) for name in names):
        return True
    if any(name in table.dialect.units or are_durations(table.rows[name]) for name in names):
        return False
    units = {unit_of(table, name) for name in names}
    if units == {None}:
        return True
    if all(table.rows[name].head(25).str.contains(r"^[1-3]\d{9}(\d{3}){0,3}(\.\d+)?$").all() for name in names):
        return True  # epoch numbers
    return units == {named_unit(start)} and trace.time_unit in (None, *units)


def _less(table: LogTable, whole: str, part: str, trace: LogFile) -> Amounts:
    """A column with no unit has that of the other, as it is written."""
    fallback = written_unit(table, whole) or written_unit(table, part) or "s"
    units = [unit_of(table, name) or fallback for name in (whole, part)]
    unit = min(units, key=lambda unit: -PER_SECOND[unit])
    first, second = (
        Amounts(read_amounts(table, table.rows[name], trace), "", own).to(unit).values
        for name, own in zip((whole, part), units, strict=True)
    )
    rest = first - second
    table.require((rest >= -1e-9 * first) | rest.is_null(), table.rows[whole], f"that is less than {part}")
    words = "in seconds" if set(units) == {"s"} else f"from {' and '.join(dict.fromkeys(units))} to seconds"
    for name in whole, part:
        if unit_of(table, name) is None:
            words += f", with {name} taken as {fallback}"
    return Amounts(to_seconds(rest.clip(0), PER_SECOND[unit]), words, "s")


def _between(table: LogTable, end: str, start: str, trace: LogFile) -> Amounts:
    # Read as one column, so that both get the same unit and the same order of day and month.
    both, n = replace(table, rows=pl.concat([table.rows.select(LINE)] * 2)), len(table.rows)
    times = read_times(both, pl.concat([table.rows[end], table.rows[start]]).alias(f"{end} or {start}"), trace)
    gap = times.seconds(times.ticks[:n] - times.ticks[n:])
    if times.of_day:  # it ran past midnight
        gap += DAY * (gap < -DAY / 2).cast(pl.Float64)
    problem = f"that is before {start}; if the clocks changed in between, export the times in UTC"
    table.require((gap >= 0) | gap.is_null(), table.rows[end], problem)
    known = times.dated or times.of_day or times.unit
    return Amounts(gap, f"in seconds, from {times.words}", "s" if known else None)
