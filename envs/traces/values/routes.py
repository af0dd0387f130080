"""Each job's server, and the parts of its latency that were not spent there."""

import re

import numpy as np
import polars as pl

from ...compiler.structs import Floats
from ..columns.routing import RoutingColumns
from ..rows import LINE, LogTable
from ..workload import Routes
from .times import Times
from .units import PER_SECOND, unit_of

TRIES = ", | : "  # between the servers that nginx tried, and between their times
_CLOCK_STEP = 0.005  # nginx may time its upstreams by a clock that moves in steps of 4 ms


def last_try(cells: pl.Series) -> pl.Series:
    """Of each list of tries, the last."""
    return cells.str.replace(f"^.*(?:{TRIES})", "") if cells.str.contains(TRIES).any() else cells


def _seconds(table: LogTable, name: str) -> pl.Series:
    """A timer that is missing, or is HAProxy's -1, is null."""
    values = last_try(table.rows[name]).cast(pl.Float64, strict=False)
    values = values.set((~values.is_finite() | (values < 0)).fill_null(False), None)
    return values / PER_SECOND[unit_of(table, name) or ("ms" if name.startswith("T") else "s")]


def route_columns(table: LogTable, columns: RoutingColumns, latencies: pl.Series) -> dict[str, pl.Series]:
    """For each row its `LINE`, its "server", and the seconds that it was "held" and else "outside"."""
    zeros = pl.zeros(len(table.rows), eager=True)
    held = _seconds(table, columns.held).fill_null(0) if columns.held else zeros
    outside = sum((_seconds(table, name).fill_null(0) for name in columns.before), zeros)
    if columns.tries:
        rest = (latencies - held - _seconds(table, columns.tries)).fill_null(0)
        outside = rest * (rest > _CLOCK_STEP).cast(pl.Float64)
    held = held.clip(upper_bound=latencies.fill_null(0))
    outside = outside.clip(upper_bound=latencies.fill_null(0) - held)
    server = last_try(table.rows[columns.server])
    return {LINE: table.rows[LINE], "server": server, "held": held, "outside": outside}


def _natural(name: str) -> list[tuple[int, str]]:
    """A key by which s2 comes before s10."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split("([0-9]+)", name)]


def _count_streams(seconds: Floats) -> int:
    """The most runs of lines that cover one moment. `seconds` are in the file's order, and a leap back ends a run."""
    leaps = np.flatnonzero(np.diff(seconds) < -np.ptp(seconds) / 4) + 1
    if len(leaps) > len(seconds) / 100:  # the lines are in no order
        return 1
    lows, highs = np.array([np.quantile(run, [0.1, 0.9]) for run in np.split(seconds, leaps)]).T
    return int((np.searchsorted(np.sort(lows), lows, side="right") - np.searchsorted(np.sort(highs), lows)).max())


def routes_of(
    rows: pl.DataFrame, jobs: pl.DataFrame, times: Times, failed: pl.DataFrame, backend: str | None
) -> Routes:
    """The routes of `jobs`, which are some of `rows`. Both have the `route_columns`.

    A `failed` try counts if the row before it is among the jobs, since its own time may not have been read.
    """
    names = sorted(jobs["server"].unique(), key=_natural)
    servers = jobs["server"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
    before = np.maximum(np.searchsorted(rows[LINE].to_numpy(), failed[LINE].to_numpy(), side="right") - 1, 0)
    counted = failed["server"].filter(rows[LINE].gather(before).is_in(jobs[LINE].implode()))
    failures = dict(counted.value_counts().sort("server").rows())
    ends = times.seconds(rows["time"] - rows["time"][:1]) + (rows["latency"] if "latency" in rows.columns else 0)
    held, outside = jobs["held"].to_numpy(), jobs["outside"].to_numpy()
    return Routes(tuple(names), servers, held, outside, failures, backend, _count_streams(ends.to_numpy()))
