"""Which rows of a table are jobs, and which of their cells are known."""

from collections.abc import Sequence

import polars as pl

from ..errors import InputError
from .fleet import fleet_columns
from .formulas import named_column
from .log_file import LogFile, parse_condition
from .rows import LINE, Table

_UNKNOWN = ("", "-", "–", "—", "na", "n/a", "#n/a", "null", "\\n", "none", "unknown")
_WANTED = "\0where"
_TYPES = r"^(u?(tiny|small|big|huge)?int(eger|\d*)|[iuf]\d+|double|float|decimal.*|varchar|str|date.*|time.*|---)$"


def condition_columns(trace: LogFile, header: Sequence[str]) -> list[str]:
    """The column that each condition of `where` tests."""
    return [named_column("where", parse_condition(text)[0], header) for text in trace.where]


def prepare(table: Table, trace: LogFile) -> None:
    """Drop the headings, mark the rows that `where` wants, and put null for each way to say "unknown"."""
    _skip_headings(table)
    if table.rows.is_empty() and not table.dropped:
        raise InputError(f"{table.path}: the file holds no jobs")
    known = [_known(table, name) for name in table.rows.columns if name != LINE]
    table.rows = table.rows.select(LINE, *known, *([_wanted(table, trace)] if trace.where else []))


def keep_jobs(table: Table, trace: LogFile) -> None:
    """Drop the rows that the format or the user calls no jobs."""
    if table.dialect.whole_jobs and len(table.rows):
        table.dialect.whole_jobs(table)
    if trace.where:
        table.drop(~table.rows[_WANTED], f"not {', '.join(trace.where):.200}")
    if table.dialect.requests:
        table.dialect.requests(table)


def _wanted(table: Table, trace: LogFile) -> pl.Series:
    """All the conditions hold, but of several values for one column any will do."""
    values: dict[tuple[str, bool], list[str]] = {}
    for text, column in zip(trace.where, condition_columns(trace, table.header), strict=True):
        _, equal, value = parse_condition(text)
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


def _skip_headings(table: Table) -> None:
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


def _known(table: Table, name: str) -> pl.Series:
    cells = table.rows[name]
    words = _UNKNOWN + table.dialect.unknown
    spellings = list({spell(word) for word in words for spell in (str.lower, str.upper, str.title)})
    unknown = cells.is_in(spellings).fill_null(False)
    return cells.set(unknown, None) if unknown.any() else cells
