"""Which rows are jobs: not headings, but requests to one fleet that `where`, `since` and `until` ask for."""

import math
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import polars as pl

from ...errors import InputError
from ..columns.choosing import conditions
from ..columns.names import fleet_columns
from ..log_file import LogFile
from ..revisions import corrects
from ..rows import LINE, LogTable
from ..values.times import Times, read_times

_UNKNOWN = ("", "-", "–", "—", "na", "n/a", "#n/a", "null", "\\n", "none", "unknown")
_WANTED = "\0where"
_TYPES = r"^(u?(tiny|small|big|huge)?int(eger|\d*)|[iuf]\d+|double|float|decimal.*|varchar|str|date.*|time.*|---)$"
_STATISTICS = r"^(?:[A-Z]+ )?/(?:(?:nginx|stub|basic)[_-]status|server-status|haproxy[_?-]stats)/?(?:[?; ]|$)"
_MOST_NAMED = 8


def prepare(table: LogTable, trace: LogFile) -> None:
    """Drop the headings, mark the rows that `where` wants, and put null for each way to say "unknown"."""
    _skip_headings(table)
    if table.rows.is_empty() and not table.dropped:
        raise InputError(f"{table.path}: the file holds no jobs")
    known = [_known(table, name) for name in table.rows.columns if name != LINE]
    table.rows = table.rows.select(LINE, *known, *([_wanted(table, trace)] if trace.where else []))


def wanted_rows(table: LogTable) -> pl.DataFrame:
    """The rows of a prepared table that `where` keeps."""
    return table.rows.filter(_WANTED) if _WANTED in table.rows.columns else table.rows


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


def drop_other_rows(table: LogTable, trace: LogFile, used: Sequence[str]) -> None:
    """Drop the rows that are no server's work, unless `where` asks for them.

    A row that lacks a cell of the `used` columns is dropped later for that.
    """
    columns = {kind: name for kind, name in fleet_columns(table.header).items() if name in table.rows.columns}
    asked = {column for column, equal, _ in conditions(trace, table.header) if equal}
    complete = pl.all_horizontal(pl.col(name).is_not_null() for name in used)
    for kind, unwanted, reason in _other_rows(table, columns):
        if columns[kind] not in asked:
            rows = table.rows.select(unwanted & complete).to_series()
            if rows.any() and corrects(trace, f"rows that are no jobs count as jobs: {rows.sum():,} ({reason})"):
                table.drop(rows, reason)


def _other_rows(table: LogTable, columns: dict[str, str]) -> Iterator[tuple[str, pl.Expr, str]]:
    """The kind of column that tells, the test, and what such a row is."""
    refused = pl.lit(False)
    if "status" in columns and are_http_statuses(table.rows[columns["status"]]):
        refused = pl.col(columns["status"]).str.contains("^[345]").fill_null(False)
        yield "status", pl.col(columns["status"]).is_in(["101", "101.0"]), "a WebSocket, with status 101"
    if (kind := "method" if "method" in columns else "path") in columns:  # a path may be the whole request line
        yield kind, pl.col(columns[kind]).str.contains("^CONNECT(?: |$)") & ~refused, "a CONNECT tunnel"
    if "server" in columns:
        server = pl.col(columns["server"])
        statistics = server.is_in(["<STATS>", "<PROMEX>"])
        yield "server", statistics, "a statistics page"
        yield "server", server.str.contains("^<[^<>]+>$") & ~statistics, "an answer of the proxy itself"
    if "path" in columns:
        yield "path", pl.col(columns["path"]).str.contains(_STATISTICS), "a statistics page"
    if "upstream" in columns and table.rows[columns["upstream"]].count():
        yield "upstream", pl.col(columns["upstream"]).is_null(), "an answer of the proxy itself"


def are_http_statuses(cells: pl.Series) -> bool:
    """A program may exit with status 101 too, but mostly does so with 0."""
    return 2 * cells.head(1000).str.contains(r"^[1-5]\d\d(\.0)?$").sum() > cells.head(1000).count()


def name_backends(table: LogTable) -> None:
    """Note it if the requests went to several backends."""
    column = fleet_columns(table.header).get("backend")
    if column not in table.rows.columns or table.dialect.name == "OpenTelemetry":  # which names its services itself
        return
    cells = table.rows[column].drop_nulls()
    counts = cells.alias("name").value_counts().sort("count", "name", descending=[True, False])
    if len(counts) < 2:
        return
    names = ", ".join(f"{name!r:.80} ({count:,})" for name, count in counts.head(_MOST_NAMED).iter_rows())
    more = f" and {len(counts) - _MOST_NAMED:,} more" if len(counts) > _MOST_NAMED else ""
    condition = shlex.quote(f"{cells.name}={counts['name'][0]:.200}")
    table.notes.append(
        f"The requests went to several backends, which count as one fleet here: {names}{more}."
        f" Unless they share their servers, keep one: --where {condition}."
    )
