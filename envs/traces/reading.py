"""From a `[trace]` table to its jobs: the path that all formats share."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from ..compiler.structs import Floats
from ..errors import InputError
from ..settings import MAX_MAGNITUDE
from .columns.choosing import column_texts, formulas_of, note_candidates
from .columns.formulas import Formula
from .columns.names import fleet_columns
from .columns.requests import blocks_column, request_dialect, without_blocks
from .columns.routing import AUTO, RoutingColumns, routing_columns
from .filters.forwarded import backend_name, failed_tries, keep_busiest_backend, unserved
from .filters.overlaps import drop_shared_rows
from .filters.selection import cut, drop_other_rows, keep_jobs, name_backends, prepare, wanted_rows
from .formats.detection import read_table
from .log_file import LogFile
from .revisions import corrects
from .rows import LINE, LogTable
from .values.amounts import Amounts, evaluate
from .values.arrivals import add_up_gaps, read_arrivals
from .values.routes import route_columns, routes_of
from .values.times import Times
from .values.tokens import prompts_of, read_ids, require_tokens
from .values.units import PER_SECOND, state_size_unit
from .workload import Reading, Workload

_KINDS = {"csv": "a table", "sacct": "a table", "swf": "a table", "parquet": "Parquet", "xlsx": "a workbook"}
_KINDS |= {"jsonl": "JSON Lines", "json": "JSON", "xml": "XML"}


def read_workload(trace: LogFile) -> Workload:
    """Jobs in order of time, ties in file order."""
    try:
        return _read_workload(trace)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, csv.Error, UnicodeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{trace.path}: cannot be read as a table: {reason:.200}") from None


def _read_table(trace: LogFile) -> LogTable:
    """The columns that tell jobs from other rows are loaded too, as far as all the files can give them."""
    offered: list[list[str]] = []

    def every_one(header: Sequence[str]) -> list[str]:
        offered.append(list(fleet_columns(header).values()))
        return offered[-1]

    try:
        return read_table(trace, every_one)
    except (InputError, pl.exceptions.PolarsError):
        if not any(offered):
            raise
    shared = [name for name in offered[0] if all(name in names for names in offered)]
    if any(names != shared for names in offered):
        with suppress(InputError, pl.exceptions.PolarsError):
            return read_table(trace, lambda header: shared)
    table = read_table(trace)
    unread = ", ".join(dict.fromkeys(name for names in offered for name in names))
    table.notes.append(f"Rows that are no requests may count as jobs, since {unread} cannot all be read.")
    return table


def _read_workload(trace: LogFile) -> Workload:
    table = _read_table(trace)
    if trace.prompt is not None:
        table.dialect = request_dialect(trace, table.header, table.dialect)
    formulas = formulas_of(trace, table.header, table.dialect)
    drop_shared_rows(table, trace)
    prepare(table, trace)
    if trace.size_unit:
        state_size_unit(table, formulas["size"], trace.size_unit)
    add_up_gaps(table, formulas["time"], trace)
    routing = _routing(table, trace)
    failed, backend = _keep_requests(table, trace, formulas, routing)
    note_candidates(table, formulas, trace)
    table, times, amounts = table.retrying(partial(_interpret, formulas, routing, trace))
    if routing:
        table.drop(table.rows["unserved"], "a request that failed at once")
    for key in table.rows.columns:
        table.drop(table.rows[key].is_null(), f"unknown {key}")
    jobs = table.rows if table.rows["time"].is_sorted() else table.rows.sort("time", maintain_order=True)
    first, jobs = jobs["time"][:1], cut(table, jobs, times, trace)
    if len(jobs) < 2:
        dropped = "".join(f"; {count:,} rows dropped: {reason}" for reason, count in table.dropped.items())
        raise InputError(f"{table.path}: a trace needs two jobs or more, and this has {len(jobs)}{dropped}")
    gaps = _frozen(times.seconds(jobs["time"].diff()).fill_null(0))
    columns = {key: _frozen(jobs[key]) for key in amounts}
    if not columns["size"].any() or not gaps.any():
        raise InputError(f"{table.path}: all the jobs have the same time, or size 0; check time and size")
    for key, column in columns.items():
        if column.max() > MAX_MAGNITUDE:
            raise InputError(f"{table.path}: a {key} is {column.max():g}, and the limit is {MAX_MAGNITUDE:g}")
    weights, estimates, latencies = map(columns.get, ("weight", "estimate", "latency"))
    gaps = gaps if trace.spread is None else _spread(gaps, trace.spread)
    prompts = prompts_of(table, jobs) if "prompt" in amounts else None
    if prompts and prompts.ids is None:
        table.notes.append(without_blocks(trace, table.header))
    reading = _reading(table, trace, formulas["size"], times, amounts)
    reading = replace(reading, start=float(times.seconds(jobs["time"][:1] - first)[0]))
    routes = None
    if routing:
        routes = routes_of(table.rows, jobs, times, failed, backend)
        reading.columns["server"], reading.units["server"] = routing.server, f"with {len(routes.names):,} names"
    if "blocks" in jobs.columns:
        reading.columns["blocks"], reading.units["blocks"] = str(blocks_column(trace, table.header)), "lists of ids"
    workload = Workload(gaps, columns["size"], weights, estimates, table.dropped, latencies, reading)
    return replace(workload, routes=routes, prompts=prompts)


def _routing(table: LogTable, trace: LogFile) -> RoutingColumns | None:
    """A column that was found is of no use if it is empty, or if some of the files lack it."""
    routing = routing_columns(trace, table.header, table.dialect)
    if routing is None or (routing.server in table.rows.columns and table.rows[routing.server].count()):
        return routing
    if trace.server != AUTO:
        raise InputError(f"{table.path}: server: {routing.server!r:.80} is empty, or some of the files lack it")
    return None


def _keep_requests(
    table: LogTable, trace: LogFile, formulas: dict[str, Formula], routing: RoutingColumns | None
) -> tuple[pl.DataFrame, str | None]:
    """Drop the rows that are no jobs. Returns the tries that failed, and the backend's name."""
    requests = wanted_rows(table) if routing else None
    keep_jobs(table, trace)
    drop_other_rows(table, trace, [name for formula in formulas.values() for name in formula.columns])
    if routing is None or requests is None:
        name_backends(table)
        return pl.DataFrame(), None
    backends = keep_busiest_backend(table, routing.server)
    return failed_tries(table, requests, routing.server, backends), backend_name(table, backends)


def _reading(table: LogTable, trace: LogFile, size: Formula, times: Times, amounts: dict[str, Amounts]) -> Reading:
    kind = _KINDS.get(table.format, "an access log") + (f" ({table.dialect.name})" if table.dialect.name else "")
    texts = {key: text.strip() for key, text in column_texts(trace, table.header, table.dialect).items()}
    units = {"time": times.words} | {key: found.words for key, found in amounts.items()}
    unit = amounts["size"].unit
    speed = PER_SECOND[unit or "s"]
    if speed != 1:
        units["size"] += f", so a speed of {speed:.10g} is real time"
    guessed = {}
    if not (times.dated or times.of_day or times.unit):
        guessed["time"] = "s"
    if doubtful := [name for name in size.columns if name in table.dialect.guessed]:
        guessed["size"] = table.dialect.units[doubtful[0]]
        units["size"] += f" ({guessed['size']} is a guess; if it is wrong, set size_unit)"
    files = max(len(table.files), 1)
    return Reading(kind, files, texts, units, tuple(table.notes), unit, guessed, speed, table.dialect.name)


def _interpret(
    formulas: dict[str, Formula], routing: RoutingColumns | None, trace: LogFile, table: LogTable
) -> tuple[LogTable, Times, dict[str, Amounts]]:
    """The table with numbers in place of its text, its times, and its other columns with their units."""
    times = read_arrivals(table, formulas["time"], trace)
    amounts = {key: evaluate(table, formulas[key], trace, key == "latency") for key in formulas if key != "time"}
    unit, estimate = amounts["size"].unit, amounts.get("estimate")
    if unit and estimate and estimate.unit not in (None, unit):
        problem = f"the estimates are in {estimate.unit}, and the sizes in {unit}"
        amounts["estimate"] = estimate.to(unit) if corrects(trace, problem) else estimate
    columns = {"time": times.ticks} | {key: found.values for key, found in amounts.items()}
    if routing:
        latencies = columns.get("latency", pl.zeros(len(table.rows), eager=True))
        columns |= route_columns(table, routing, latencies) | {"unserved": unserved(table, latencies)}
    if "prompt" in amounts:
        for key in "prompt", "size":
            require_tokens(table, columns[key], formulas[key].columns[0])
            amounts[key] = Amounts(columns[key], "tokens")
        columns[LINE] = table.rows[LINE]
        blocks = blocks_column(trace, table.header)
        if blocks and (table.rows[blocks].count() or trace.blocks not in (None, AUTO)):
            columns["blocks"] = read_ids(table, table.rows[blocks], columns["prompt"])
    table.rows = pl.DataFrame(columns)
    return table, times, amounts


def _spread(gaps: Floats, tick: float) -> Floats:
    """Undo a rounding of times, the same way on each read. The jobs keep their order."""
    times = np.sort(np.cumsum(gaps) + np.random.default_rng(0).uniform(0, tick, len(gaps)))
    return _frozen(pl.Series(np.diff(times, prepend=times[0])))


def _frozen(column: pl.Series) -> Floats:
    """Read-only, since workloads are cached and shared."""
    values = np.ascontiguousarray(column.to_numpy(), np.float64)
    values.flags.writeable = False
    return values
