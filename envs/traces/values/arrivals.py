"""When each job arrived: a moment, an end less a duration, or the sum of the gaps before it."""

import re
from dataclasses import replace

import polars as pl

from ..columns.formulas import Formula
from ..columns.names import plain_name
from ..log_file import LogFile
from ..revisions import corrects
from ..rows import LogTable
from .amounts import evaluate
from .numbers import read_amounts
from .times import Times, read_times
from .units import PER_SECOND, are_durations, named_unit, unit_of

_SUM = "\0time"
_GAPS = r"(?i)inter[\W_]?(arrival|request)|(^|[\W_])(iat|gaps?|delta)($|[\W_])|since[\W_]?(last|prev)"
_ENDS = r"(?i:(^|[\W_])(end|ended|finish|finished|completed?|completion|stop|done))($|[\W_A-Z]|time|date)"


def add_up_gaps(table: LogTable, formula: Formula, trace: LogFile) -> None:
    """If the times are gaps, add them up. It comes before any row is dropped, since each row's gap counts."""
    name = formula.columns[0]
    if not formula.is_column or trace.time_kind == "moments":
        return
    if trace.time_kind is None:
        numbers = table.rows[name].drop_nulls().str.replace(",", ".").cast(pl.Float64, strict=False)
        rising = not numbers.has_nulls() and numbers.is_sorted() and numbers.tail(-1).n_unique() > len(numbers) / 2
        if not re.search(_GAPS, name) or rising:
            return
        table.notes.append(f'{name} is named like gaps between jobs; if it holds moments, set time_kind to "moments".')
    gaps = table.retrying(lambda copy: read_amounts(copy, copy.rows[name], trace))
    table.rows = table.rows.with_columns(gaps.scatter(0, 0).cum_sum().alias(_SUM) if len(gaps) else gaps.alias(_SUM))


def read_arrivals(table: LogTable, formula: Formula, trace: LogFile) -> Times:
    """Each row's time of arrival, by the `formula` of the key `time`. Notes if they seem to be ends or gaps."""
    names = [term.columns[0] for term in formula.terms]
    if _SUM in table.rows.columns:
        unit = "s" if are_durations(table.rows[names[0]]) else trace.time_unit or unit_of(table, names[0])
        words = f"gaps in {unit}, added up" if unit else "gaps in s, added up (if they are not in s, set time_unit)"
        return Times(table.rows[_SUM], PER_SECOND[unit or "s"], dated=False, words=words, unit=unit)
    cells = table.rows[names[0]] if len(names) == 1 else table.rows[names[0]] + " " + table.rows[names[1]]
    times = read_times(table, cells, trace, arrivals=True)
    if formula.less is not None:
        return _started(table, times, formula.less, trace)
    name = " + ".join(names)
    if name in table.dialect.ends or re.search(_ENDS, name):
        duration = table.dialect.size or next((x for x in table.header if "duration" in plain_name(x)), "DURATION")
        table.notes.append(f'{name} seems to be when a job ended; for its arrival, set time to "{name} - {duration}".')
    elif not times.dated and trace.time_kind is None and _in_no_order(times.ticks):
        table.notes.append(f'{name} is in no order; if it holds the gaps between jobs, set time_kind to "gaps".')
    return times


def _in_no_order(ticks: pl.Series) -> bool:
    steps = ticks.drop_nulls().diff()[1:]
    return len(steps) >= 20 and 0.4 < (steps < 0).sum() / len(steps) < 0.6


def _has_unit_of_ends(table: LogTable, name: str, unit: str, trace: LogFile) -> bool:
    if unit_of(table, name) is None:
        return True
    spelled_seconds = not (named_unit(name) or name in table.dialect.units or are_durations(table.rows[name]))
    return spelled_seconds and unit != "s" and not corrects(trace, f"{name} is taken as {unit}")


def _started(table: LogTable, ends: Times, duration: Formula, trace: LogFile) -> Times:
    """A duration that has no unit of its own has that of the ends if they are numbers, or else seconds."""
    amounts = evaluate(table, duration, trace, in_seconds=True)
    seconds, words = amounts.values, amounts.words
    if duration.is_column and ends.unit and _has_unit_of_ends(table, duration.columns[0], ends.unit, trace):
        seconds, words = seconds / ends.per_second, f"taken as {ends.unit}"
    table.require((seconds < 3e9) | seconds.is_null(), table.rows[duration.columns[0]], "need a duration")
    known = ends.ticks.drop_nulls()
    if trace.spread is None and len(known) > 20 and (known.diff() == 0).sum() > len(known) / 10:
        table.notes.append(
            "The ends seem rounded, so the arrivals come in false bursts. Log finer times, such as nginx's $msec, or"
            " set spread to the seconds that they are rounded to."
        )
    ticks, scale = ends.ticks, pl.Series([round(1e9 / ends.per_second)], dtype=pl.Int128)
    if ticks.dtype.is_decimal():
        whole = ticks.floor()
        fraction = ((ticks - whole).cast(pl.Float64) * scale[0]).round().cast(pl.Int128)
        ticks = whole.cast(pl.Int128) * scale + fraction
    elif scale[0] != 1:
        ticks = ticks.cast(pl.Int128) * scale
    starts = ticks - (seconds * 1e9).round().cast(pl.Int64)
    return replace(ends, ticks=starts, per_second=1e9, words=f"{ends.words}, less a duration {words}")
