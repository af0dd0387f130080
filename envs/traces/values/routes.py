"""Each job's server, and the parts of its latency that were not spent there."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from ..columns.routing import RoutingColumns
from ..filters.forwarded import last_try, unserved
from ..rows import LogTable
from ..workload import Routes
from .units import PER_SECOND, unit_of

_CLOCK_STEP = 0.005  # nginx may time its upstreams by a clock that moves in steps of 4 ms


def _seconds(table: LogTable, name: str) -> pl.Series:
    """A timer that is missing, or is HAProxy's -1, is null."""
    values = last_try(table.rows[name]).cast(pl.Float64, strict=False)
    values = values.set((~values.is_finite() | (values < 0)).fill_null(False), None)
    return values / PER_SECOND[unit_of(table, name) or ("ms" if name.startswith("T") else "s")]


def route_columns(table: LogTable, columns: RoutingColumns, latencies: pl.Series | None) -> dict[str, pl.Series]:
    """For each row its "server", whether it is "unserved", and the seconds that it was "held" and else "outside"."""
    zeros = pl.zeros(len(table.rows), eager=True)
    latencies = zeros if latencies is None else latencies
    held = _seconds(table, columns.held).fill_null(0) if columns.held else zeros
    outside = sum((_seconds(table, name).fill_null(0) for name in columns.before), zeros)
    if columns.tries:
        rest = (latencies - held - _seconds(table, columns.tries)).fill_null(0)
        outside = rest * (rest > _CLOCK_STEP).cast(pl.Float64)
    held = held.clip(upper_bound=latencies.fill_null(0))
    outside = outside.clip(upper_bound=latencies.fill_null(0) - held)
    server = last_try(table.rows[columns.server])
    return {"server": server, "unserved": unserved(table, latencies), "held": held, "outside": outside}


def _natural(name: str) -> list[tuple[int, str]]:
    """A key by which s2 comes before s10."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split("([0-9]+)", name)]


def routes_of(jobs: pl.DataFrame, failures: Mapping[str, int], backend: str | None) -> Routes:
    """The routes of `jobs`, which has the `route_columns`."""
    names = sorted(jobs["server"].unique(), key=_natural)
    servers = jobs["server"].cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)
    return Routes(tuple(names), servers, jobs["held"].to_numpy(), jobs["outside"].to_numpy(), failures, backend)
