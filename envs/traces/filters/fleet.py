"""Only requests to one fleet of servers are jobs. A proxy's log holds more."""

import shlex
from collections.abc import Iterator, Sequence

import polars as pl

from ..columns.choosing import conditions
from ..columns.names import fleet_columns
from ..log_file import LogFile
from ..revisions import corrects
from ..rows import LogTable

_STATISTICS = r"^(?:[A-Z]+ )?/(?:(?:nginx|stub|basic)[_-]status|server-status|haproxy[_?-]stats)/?(?:[?; ]|$)"
_MOST_NAMED = 8


def keep_one_fleet(table: LogTable, trace: LogFile, used: Sequence[str]) -> None:
    """Drop the rows that are no server's work, unless `where` asks for them, and name the backends.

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
    if "backend" in columns and table.dialect.name != "OpenTelemetry":  # which names its services itself
        _name_backends(table, table.rows[columns["backend"]].drop_nulls())


def _other_rows(table: LogTable, columns: dict[str, str]) -> Iterator[tuple[str, pl.Expr, str]]:
    """The kind of column that tells, the test, and what such a row is."""
    if "status" in columns and _are_http_statuses(table.rows[columns["status"]]):
        yield "status", pl.col(columns["status"]).is_in(["101", "101.0"]), "a WebSocket, with status 101"
    if "server" in columns:
        server = pl.col(columns["server"])
        statistics = server.is_in(["<STATS>", "<PROMEX>"])
        yield "server", statistics, "a statistics page"
        yield "server", server.str.contains("^<[^<>]+>$") & ~statistics, "an answer of the proxy itself"
    if "path" in columns:
        yield "path", pl.col(columns["path"]).str.contains(_STATISTICS), "a statistics page"
    if "upstream" in columns and table.rows[columns["upstream"]].count():
        yield "upstream", pl.col(columns["upstream"]).is_null(), "an answer of the proxy itself"


def _are_http_statuses(cells: pl.Series) -> bool:
    """A program may exit with status 101 too, but mostly does so with 0."""
    return 2 * cells.head(1000).str.contains(r"^[1-5]\d\d(\.0)?$").sum() > cells.head(1000).count()


def _name_backends(table: LogTable, cells: pl.Series) -> None:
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
