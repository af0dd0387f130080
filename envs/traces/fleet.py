"""Only requests to one fleet of servers are jobs. A proxy's log holds more."""

import re
import shlex
from collections.abc import Iterator, Sequence

import polars as pl

from .formulas import named_column
from .log_file import LogFile, parse_condition
from .revisions import corrects
from .rows import Table

# The names that a column of each kind goes by, in lower case and without punctuation. The first found is taken.
_NAMES = {
    "status": (
        "status statuscode responsecode httpstatus httpstatuscode responsestatus responsestatuscode scstatus"
        " downstreamstatus elbstatuscode httpresponsestatuscode httprequeststatus resstatuscode"
        " resstatus httpresponsestatus code"
    ),
    "path": "path requesturi uri requestpath csuristem urlpath request url",
    "server": "server servername srvname srv backendserver",
    "upstream": "upstreamaddr upstreamhost",
    "backend": (
        "backend backendname bename upstreamcluster proxyupstreamname upstreamname targetgrouparn servicename"
        " router routername proxyhost authority vhost virtualhost ssitename httphost"
    ),
}
_STATISTICS = r"^(?:[A-Z]+ )?/(?:(?:nginx|stub|basic)[_-]status|server-status|haproxy[_?-]stats)/?(?:[?; ]|$)"
_MOST_NAMED = 8


def fleet_columns(header: Sequence[str]) -> dict[str, str]:
    """The columns that tell what kind of request a row is and where it went, by their kind."""
    plain: dict[str, list[str]] = {}
    for name in header:
        plain.setdefault(re.sub(r"[\W_]", "", name).lower(), []).append(name)
    found = {}
    for kind, names in _NAMES.items():
        columns = [plain[name][0] for name in names.split() if len(plain.get(name, ())) == 1]
        if columns and not columns[0].startswith("^"):  # polars takes such a name for a pattern
            found[kind] = columns[0]
    return found


def keep_one_fleet(table: Table, trace: LogFile, used: Sequence[str]) -> None:
    """Drop the rows that are no server's work, unless `where` asks for them, and name the backends.

    A row that lacks a cell of the `used` columns is dropped later for that.
    """
    columns = {kind: name for kind, name in fleet_columns(table.header).items() if name in table.rows.columns}
    conditions = map(parse_condition, trace.where)
    asked = {named_column("where", name, table.header) for name, equal, _ in conditions if equal}
    complete = pl.all_horizontal(pl.col(name).is_not_null() for name in used)
    for kind, unwanted, reason in _other_rows(table, columns):
        if columns[kind] not in asked:
            rows = table.rows.select(unwanted & complete).to_series()
            if (count := int(rows.sum())) and corrects(
                trace, f"rows that are no jobs count as jobs: {count:,} ({reason})"
            ):
                table.drop(rows, reason)
    if "backend" in columns and table.dialect.name != "OpenTelemetry":  # which names its services itself
        _name_backends(table, table.rows[columns["backend"]].drop_nulls())


def _other_rows(table: Table, columns: dict[str, str]) -> Iterator[tuple[str, pl.Expr, str]]:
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


def _name_backends(table: Table, cells: pl.Series) -> None:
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
