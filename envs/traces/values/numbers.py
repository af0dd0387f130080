"""Numbers and durations, as people write them."""

import re

import polars as pl

from ..log_file import LogFile
from ..rows import LogTable
from .units import DAY, HAS_PARTS, SECONDS, WITH_UNIT, are_clock_times, are_durations

_DURATION = r"(?-u)^(?:(?<d>\d+)(?:-| days?,? ))?(?<a>\d+):(?<b>[0-5]\d)(?::(?<c>[0-5]\d))?(?<f>[.,]\d+)?$"
_PART = r"\d+(?:[.,]\d+)?"
# ISO 8601 without years and months, which have no fixed length; and as Go prints durations, such as 1m30.5s.
_IN_PARTS = (
    rf"(?i)^(?:P(?:(?<w>{_PART})W)?(?:0+Y)?(?:0+M)?(?:(?<d>{_PART})D)?(?:T|$))?(?:(?<h>{_PART})H)? ?"
    rf"(?:(?<m>{_PART})M)? ?(?:(?<s>{_PART})S)? ?(?:(?<ms>{_PART})ms)?(?:(?<us>{_PART})[uµμ]s)?(?:(?<ns>{_PART})ns)?$"
)
_PART_SECONDS = {"w": 604800.0, "d": 86400.0, "m": 60.0, **SECONDS}
_RETRIES = r", | : "


def _with_point(cells: pl.Series, decimal: str) -> pl.Series:
    """The cells that are numbers with this decimal mark, in plain form; null for the others."""
    group = "[" + ("," if decimal == "." else ".") + " '’\u00a0\u202f\u2009]"
    form = rf"^[+-]?([1-9]\d{{0,2}}({group}\d{{3}})+|\d*)([{decimal}]\d*)?([eE][+-]?\d+)?$"
    plain = cells.str.replace_all(group, "").str.replace(",", ".", literal=True)
    return plain.set(~(cells.str.contains(form) & cells.str.contains(r"\d")).fill_null(False), None)


def plain_numbers(table: LogTable, cells: pl.Series, trace: LogFile) -> pl.Series:
    """A column of numbers, still as text, with a decimal point and no grouping. One mark holds for all cells."""
    doubtful = table.local_numbers and cells.str.contains(".", literal=True).any()
    if not doubtful and trace.decimal != "," and cells.cast(pl.Float64, strict=False).count() == cells.count():
        return cells
    readings = [_with_point(cells, decimal) for decimal in trace.decimal or ".,"]
    best = max(readings, key=pl.Series.count)
    table.require(best.is_not_null(), cells, "need a number, written as in the rest of the column")
    for other in readings:
        if other.count() == best.count():
            table.settle(other == best, cells, 'that reads two ways; set decimal to "." or ","')
    return best


def read_amounts(table: LogTable, cells: pl.Series, trace: LogFile) -> pl.Series:
    """Numbers of 0 or more; durations such as 1-02:03:04, PT1.5S and 12ms become seconds."""
    if re.search("upstream.*time|^u[rhc]t$", cells.name, re.IGNORECASE) and cells.str.contains(_RETRIES).any():
        amounts, cells = _tries_added(cells)
    elif are_clock_times(cells):
        amounts = read_clock(table, cells, trace)
    elif are_durations(cells) and cells.str.contains(HAS_PARTS).any():
        parts = cells.str.extract_groups(_IN_PARTS).struct.unnest()
        seconds = [pl.col(x).str.replace(",", ".").cast(pl.Float64) * _PART_SECONDS[x] for x in parts.columns]
        total = pl.when(pl.any_horizontal(pl.all().is_not_null())).then(pl.sum_horizontal(seconds))
        amounts = parts.select(total).to_series()
        table.require(amounts.is_not_null(), cells, "need a duration such as PT1M30.5S, with no years or months")
    elif are_durations(cells):
        number, unit = cells.str.extract_groups(WITH_UNIT).struct.unnest()
        table.require(unit.is_not_null(), cells, "need a number and a unit of time, as in the first row")
        amounts = plain_numbers(table, number.alias(cells.name), trace).cast(pl.Float64, strict=False)
        amounts *= unit.replace_strict(SECONDS, default=None)
    else:
        amounts = plain_numbers(table, cells, trace).cast(pl.Float64, strict=False)
    table.require(amounts.is_finite() & (amounts >= 0), cells, "need a number of 0 or more")
    return amounts


def _tries_added(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """nginx lists a time for each server that it tried. Also returns the cells, with null where no time is known."""
    tries = cells.str.replace_all(_RETRIES, " ").str.split(" ").list.eval(pl.element().filter(pl.element() != "-"))
    numbers = tries.list.eval(pl.element().cast(pl.Float64, strict=False).fill_null(float("nan")))
    unknown = (tries.list.len() == 0).fill_null(True)
    return numbers.list.sum().set(unknown, None), cells.set(unknown, None)


def read_clock(table: LogTable, cells: pl.Series, trace: LogFile) -> pl.Series:
    """Seconds, from cells such as 02:03:04."""
    parts = cells.str.extract_groups(_DURATION).struct.unnest()
    parts = parts.select(pl.all().str.replace(",", ".", literal=True).cast(pl.Float64))
    problem = "need a duration such as 02:03:04 or 1-02:03:04, as in the first row"
    table.require(parts["a"].is_not_null(), cells, problem)
    d, a, b, c, f = map(pl.col, "dabcf")
    if trace.duration is None and table.format != "sacct":
        clear = parts["c"].is_not_null() | parts["f"].is_not_null()
        table.settle(clear, cells, 'that reads two ways; set duration to "mm:ss" or "hh:mm"')
    short = (60 * a + b + f.fill_null(0)) * pl.when(d.is_not_null() | (trace.duration == "hh:mm")).then(60).otherwise(1)
    seconds = pl.coalesce(3600 * a + 60 * b + c + f.fill_null(0), short)
    return parts.select(DAY * d.fill_null(0) + seconds).to_series()
