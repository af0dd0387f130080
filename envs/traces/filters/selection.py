"""Which rows of a table are jobs: not its headings, and those that `where`, `since` and `until` ask for."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import polars as pl

from ...errors import InputError
from ..columns.choosing import conditions
from ..columns.names import fleet_columns
from ..log_file import LogFile
from ..rows import LINE, LogTable
from ..values.times import Times, read_times

_UNKNOWN = ("", "-", "–", "—", "na", "n/a", "#n/a", "null", "\\n", "none", "unknown")
_WANTED = "\0where"
_TYPES = r"^(u?(tiny|small|big|huge)?int(eger|\d*)|[iuf]\d+|double|float|decimal.*|varchar|str|date.*|time.*|---)$"


def prepare(table: LogTable, trace: LogFile) -> None:
    """Drop the headings, mark the rows that `where` wants, and put null for each way to say "unknown"."""
    _skip_headings(table)
    if table.rows.is_empty() and not table.dropped:
        raise InputError(f"{table.path}: the file holds no jobs")
    known = [_known(table, name) for name in table.rows.columns if name != LINE]
    table.rows = table.rows.select(LINE, *known, *([_wanted(table, trace)] if trace.where else []))


def keep_jobs(table: LogTable, trace: LogFile) -> None:
    """Drop the rows that the format or the user calls no jobs."""
    if table.dialect.whole_jobs and len(table.rows):
        table.dialect.whole_jobs(table)
    if trace.where:
        table.drop(~table.rows[_WANTED], f"not {', '.join(trace.where):.200}")
    if table.dialect.requests:
        table.dialect.requests(table)


def _wanted(table: LogTable, trace: LogFile) -> pl.Series:
    """All the conditions hold, but of several values for one column any will do."""
    values: dict[tuple[str, bool], list[str]] = {}
    for column, equal, value in conditions(trace, table.header):
        values.setdefault((column, equal), []).append(value)
    wanted = pl.repeat(True, len(table.rows), eager=True)
    for (column, equal), listed in values.items():
        cells = table.rows[column].fill_null("")
        found = _plain(cells).is_in(_plain(pl.Series(listed)).implode())
        if equal and len(cells) and not found.any():
            present = ", ".join(f"{value!r:.40}" for value in cells.unique(maintain_order=True).head(10))
            raise InputError(f"{table.path}: where: no row has {column} = {listed[0]!r:.80}; some values are {present}")
        wanted &= found == equal
    return wanted.alias(_WANTED)


def _plain(cells: pl.Series) -> pl.Series:
    """A spreadsheet writes 200 as 200.0, and true as TRUE."""
    spellings = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}
    return cells.str.replace(r"^(-?\d+)\.0+$", "${1}").replace(spellings)


def _skip_headings(table: LogTable) -> None:
    """Files that were joined repeat their header, and a table may have a row of units or types under it."""
    names = [name for name in table.rows.columns if name != LINE]
    asides = fleet_columns(table.header).values()
    cells = [pl.col(name).fill_null("") for name in [name for name in names if name not in asides] or names]
    units = pl.all_horizontal(c.str.contains(r"^(\(\D*\)|\[\D*\]|)$") | c.str.contains(_TYPES) for c in cells)
    named = pl.any_horizontal(c != "" for c in cells)
    while table.format in ("csv", "xlsx") and table.rows[:1].select(units & named).to_series().any():
        table.rows = table.rows[1:]
    repeats = pl.all_horizontal(pl.col(name) == name.strip() for name in names)
    if not all(map(str.isdigit, names)) and (found := table.rows.select(repeats).to_series().fill_null(False)).any():
        table.rows = table.rows.filter(~found)


def _known(table: LogTable, name: str) -> pl.Series:
    cells = table.rows[name]
    words = _UNKNOWN + table.dialect.unknown
    spellings = list({spell(word) for word in words for spell in (str.lower, str.upper, str.title)})
    unknown = cells.is_in(spellings).fill_null(False)
    return cells.set(unknown, None) if unknown.any() else cells


def cut(table: LogTable, jobs: pl.DataFrame, times: Times, trace: LogFile) -> pl.DataFrame:
    """Those of `jobs`, which are sorted by time, from `since` to before `until`. The rest are counted as dropped."""
    if jobs.is_empty():
        return jobs
    times = replace(times, ticks=jobs["time"])
    first = 0 if trace.since is None else _jobs_before(table, times, trace, "since", trace.since)
    last = len(jobs) if trace.until is None else _jobs_before(table, times, trace, "until", trace.until)
    if outside := len(jobs) - max(last - first, 0):
        table.dropped["outside since and until"] = outside
    return jobs[first:last]


def _jobs_before(table: LogTable, times: Times, trace: LogFile, key: str, moment: float | str) -> int:
    if not isinstance(moment, str):
        count = int((times.seconds(times.ticks - times.ticks[:1]) < moment).sum())
        if times.dated and count == len(times.ticks):  # past the end as seconds, so perhaps 1711886400 or 20240331
            with suppress(InputError):
                return _jobs_before_date(table, times, trace, f"{moment:f}".removesuffix(".000000")) or count
        return count
    if not times.dated:
        raise InputError(f"{table.path}: its times are not dates; give {key} in seconds after the first job")
    if trace.date_order or re.match(r"\s*\d{4}|.*[A-Za-z]{3}.*\d{4}", moment[:100]):
        with suppress(InputError):
            return _jobs_before_date(table, times, trace, moment)
    raise InputError(f"{table.path}: {key} is {moment!r:.80}; need seconds, or a date like 2024-03-31 12:00")


def _jobs_before_date(table: LogTable, times: Times, trace: LogFile, text: str) -> int:
    one_row = replace(table, format="csv", local_numbers=False, rows=pl.DataFrame({LINE: [0]}))
    bound = read_times(one_row, pl.Series([text]), trace.replace(time_unit=None, decimal=None))
    if not bound.dated:
        raise InputError("not a date")
    exact = Decimal(bound.ticks[0]) * round(1e9 / bound.per_second) / round(1e9 / times.per_second)
    return int((times.ticks < (math.ceil(exact) if times.ticks.dtype.is_integer() else exact)).sum())
