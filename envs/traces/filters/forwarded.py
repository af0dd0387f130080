"""In a log that names its servers, the jobs are the requests that one backend's servers worked on."""

import re
import shlex

import numpy as np
import polars as pl
import scipy

from ..columns.names import fleet_columns
from ..rows import LINE, LogTable
from ..values.routes import TRIES, last_try
from .selection import are_http_statuses

_FAILED = r"^(?:5\d\d|0|-1)(?:\.0)?$"
_UNSERVED = r"^(?:50[23]|0|-1)(?:\.0)?$"
_SITE = re.compile("(?i)authority|host|site")
_MOST_NAMED = 8


def _column(table: LogTable, kind: str) -> str | None:
    name = fleet_columns(table.header).get(kind)
    return name if name in table.rows.columns else None


def keep_busiest_backend(table: LogTable, server: str) -> list[str]:
    """Drop the rows of all other backends, but for those that share its servers. Returns the kept ones, busiest first.

    HAProxy's servers are named within their backend, so there a shared name means nothing.
    """
    column = _column(table, "backend")
    if column in (None, server):
        return []
    pairs = pl.DataFrame({"backend": table.rows[column], "server": last_try(table.rows[server])}).drop_nulls()
    counts = pairs["backend"].value_counts().sort("count", "backend", descending=[True, False])
    names = counts["backend"].to_list()
    kept = names[:1] if table.dialect.name == "HAProxy" or len(names) < 2 else _sharing_servers(pairs.unique(), names)
    if others := counts.filter(~pl.col("backend").is_in(kept)).head(_MOST_NAMED).rows():
        table.drop(~table.rows[column].is_in(kept), "a request to another backend")
        listed = ", ".join(f"{name!r:.80} ({count:,})" for name, count in others)
        condition = shlex.quote(f"{column}={others[0][0]:.200}")
        table.notes.append(
            f"The requests went to several backends, and only the busiest, {names[0]!r:.80}, was kept. The others are"
            f" {listed}. To take one of them: --where {condition}."
        )
    return kept


def _sharing_servers(pairs: pl.DataFrame, names: list[str]) -> list[str]:
    """Those of `names` that a chain of shared servers joins to the first."""
    backends = pairs["backend"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
    servers = pairs["server"].rank("dense").to_numpy().astype(np.int64) - 1 + len(names)
    size = int(servers.max()) + 1
    links = scipy.sparse.coo_array((np.ones(len(pairs)), (backends, servers)), shape=(size, size))
    groups = scipy.sparse.csgraph.connected_components(links, directed=False)[1]
    return [name for name, group in zip(names, groups, strict=False) if group == groups[0]]


def backend_name(table: LogTable, kept: list[str]) -> str | None:
    """What the proxy's configuration calls the kept backend, if the log says."""
    return kept[0] if len(kept) == 1 and not _SITE.search(_column(table, "backend") or "") else None


def failed_tries(table: LogTable, rows: pl.DataFrame, server: str, backends: list[str]) -> pl.DataFrame:
    """The `LINE` and the "server" of each try that failed, among `rows`, from which none were dropped for failing."""
    if backends:
        rows = rows.filter(pl.col(str(_column(table, "backend"))).is_in(backends))
    cells, status = pl.col(server), _column(table, "status")
    failed = (
        pl.col(status).str.contains(_FAILED).fill_null(False)
        if status and are_http_statuses(rows[status])
        else pl.lit(False)
    )
    names = cells.str.replace_all(TRIES, "\0").str.split("\0")
    tries = names.list.head(names.list.len() - 1 + failed.cast(pl.UInt32)).alias("server")
    rows = rows.filter(failed | cells.str.contains(TRIES)).select(LINE, tries).explode("server")
    return rows.filter(~pl.col("server").str.starts_with("<"))


def unserved(table: LogTable, latencies: pl.Series) -> pl.Series:
    """The failures that no server worked on: a bad gateway, or an error that came sooner than nearly any answer."""
    if (status := _column(table, "status")) is None or not are_http_statuses(table.rows[status]):
        return pl.repeat(False, len(latencies), eager=True)
    cells = table.rows[status].fill_null("")
    failed = cells.str.contains(_FAILED)
    quick = latencies <= (latencies.filter(~failed).quantile(0.05) or 0.0)
    return (cells.str.contains(_UNSERVED) | (failed & quick)).fill_null(False)
