"""From a `[trace]` table to its jobs."""

import csv
import math
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
import polars as pl

from ..errors import InputError
from ..model import MAX_MAGNITUDE
from ..structs import Floats
from .formulas import Formula, find_column, listing, parse_formula
from .numbers import read_amounts
from .rows import LINE, Table
from .settings import Format, Trace
from .tables import read_table
from .times import Times, read_dates, read_times
from .workload import Workload

_UNKNOWN = ("", "-", "–", "—", "na", "n/a", "#n/a", "null", "\\n", "none", "unknown")
_SLURM_COLUMNS = ("JobID", "JobIDRaw", "State", "Start", "End")


def read_workload(trace: Trace) -> Workload:
    """Jobs in order of time, ties in file order."""
    try:
        return _read_workload(trace)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, csv.Error, UnicodeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{trace.path}: cannot be read as a table: {reason:.200}") from None


def _read_workload(trace: Trace) -> Workload:
    def choose(header: Sequence[str], kind: Format) -> list[str]:
        names = [name for formula in _formulas(trace, header, kind).values() for name in formula.columns]
        if kind == "sacct":
            names += filter(None, (find_column(name, header) for name in _SLURM_COLUMNS))
        return list(dict.fromkeys(names))

    table = read_table(trace, choose)
    formulas = _formulas(trace, table.header, table.format)
    if table.rows.is_empty():
        raise InputError(f"{table.path}: the file holds no jobs")
    table.rows = table.rows.select(LINE, *(_known(table, name) for name in table.rows.columns if name != LINE))
    if table.format == "sacct":
        _keep_finished_jobs(table)
    time = [table.rows[name] for name in formulas.pop("time").columns]
    times = read_times(table, time[0] if len(time) == 1 else time[0] + " " + time[1], trace)
    del time
    columns = {key: _evaluate(table, formula, trace) for key, formula in formulas.items()}
    table.rows = pl.DataFrame({"time": times.ticks, **columns})
    for key in table.rows.columns:
        table.drop(table.rows[key].is_null(), f"unknown {key}")
    jobs = table.rows if table.rows["time"].is_sorted() else table.rows.sort("time", maintain_order=True)
    jobs = _cut(table, jobs, times, trace)
    if len(jobs) < 2:
        dropped = "".join(f"; {count:,} rows dropped: {reason}" for reason, count in table.dropped.items())
        raise InputError(f"{table.path}: a trace needs two jobs or more, and this has {len(jobs)}{dropped}")
    gaps = _frozen(times.seconds(jobs["time"].diff()).fill_null(0))
    sizes, weights, estimates = (
        _frozen(jobs[key]) if key in columns else None for key in ("size", "weight", "estimate")
    )
    if sizes is None or not sizes.any() or not gaps.any():
        raise InputError(f"{table.path}: all the jobs have the same time, or size 0; check time and size")
    for key, column in {"size": sizes, "weight": weights, "estimate": estimates}.items():
        if column is not None and column.max() > MAX_MAGNITUDE:
            raise InputError(f"{table.path}: a {key} is {column.max():g}, and the limit is {MAX_MAGNITUDE:g}")
    return Workload(gaps, sizes, weights, estimates, table.dropped)


def _frozen(column: pl.Series) -> Floats:
    """Read-only, since workloads are cached and shared."""
    values = np.ascontiguousarray(column.to_numpy(), np.float64)
    values.flags.writeable = False
    return values


def _formulas(trace: Trace, header: Sequence[str], kind: Format) -> dict[str, Formula]:
    time, size = trace.time, trace.size
    try:
        if kind == "swf":
            time, size = time or "submit time", size or "run time"
        elif kind == "sacct":
            elapsed = find_column("ElapsedRaw", header) or find_column("Elapsed", header)
            time, size = time or "Submit", size or elapsed or "End - Start"
        if time is None or size is None:
            raise InputError(f"set time and size to the columns of arrival times and of sizes; {listing(header)}")
        texts = {"time": time, "size": size, "weight": trace.weight, "estimate": trace.estimate}
        formulas = {key: parse_formula(key, text, header) for key, text in texts.items() if text is not None}
        if formulas["time"].factors not in ((1,), (1, 1)):
            raise InputError('time names one column, or a date and a time of day as "Date + Time"')
    except InputError as error:
        raise InputError(f"{trace.path}: {error}") from None
    return formulas


def _known(table: Table, name: str) -> pl.Series:
    """The column, with null for each way to say "unknown"."""
    cells = table.rows[name]
    words = _UNKNOWN + {"swf": ("-1", "-1.0", "-1.00"), "sacct": ("unlimited", "partition_limit")}.get(table.format, ())
    spellings = list({spell(word) for word in words for spell in (str.lower, str.upper, str.title)})
    unknown = cells.is_in(spellings).fill_null(False)
    return cells.set(unknown, None) if unknown.any() else cells


def _keep_finished_jobs(table: Table) -> None:
    job, raw_job, state, start, end = (find_column(name, table.header) for name in _SLURM_COLUMNS)
    if job := job or raw_job:
        steps = table.rows[job].str.contains(".", literal=True)
        if steps.all():
            raise InputError(f"{table.path}: each {job} has a dot, so is a step of a job; export with sacct -X")
        table.drop(steps, "a step of a job")
    if state:
        table.drop(table.rows[state].str.contains("(?i)^(RUNN|PEND|SUSP|REQU|RESI|R$|PD$|S$)"), "not finished")
    if start:
        table.drop(table.rows[start].is_null(), "never started")
    if end:
        table.drop(table.rows[end].is_null(), "no end time")


def _evaluate(table: Table, formula: Formula, trace: Trace) -> pl.Series:
    columns = [table.rows[name] for name in formula.columns]
    if formula.factors is not None:
        terms = [read_amounts(table, cells, trace) * f for cells, f in zip(columns, formula.factors, strict=True)]
        total = sum(terms[1:], terms[0])
        table.require(total.is_finite() | total.is_null(), columns[0], "the sum is too large for a double")
        return total
    # Read as one column, so that both get the same unit and the same order of day and month.
    both = replace(table, rows=pl.concat([table.rows.select(LINE)] * 2))
    times, n = read_times(both, pl.concat(columns).alias(" or ".join(formula.columns)), trace), len(table.rows)
    gap = times.seconds(times.ticks[:n] - times.ticks[n:])
    problem = f"that is before {formula.columns[1]}; if the clocks changed in between, export the times in UTC"
    table.require((gap >= 0) | gap.is_null(), columns[0], problem)
    return gap


def _cut(table: Table, jobs: pl.DataFrame, times: Times, trace: Trace) -> pl.DataFrame:
    def jobs_before(key: str, moment: float | str) -> int:
        ticks = jobs["time"]
        if not isinstance(moment, str):
            return int((times.seconds(ticks - ticks[:1]) < moment).sum())
        if not times.dated:
            raise InputError(f"{table.path}: its times are not dates; give {key} in seconds after the first job")
        try:
            one_row = replace(table, rows=pl.DataFrame({LINE: [0]}))
            bound = read_dates(one_row, pl.Series([moment]), trace.replace(date_order="ymd"))[0]
        except InputError:
            raise InputError(
                f"{table.path}: {key} is {moment!r:.80}; need seconds, or a date like 2024-03-31 12:00"
            ) from None
        exact = Decimal(bound) / round(1e9 / times.per_second)
        return int((ticks < (math.ceil(exact) if ticks.dtype.is_integer() else exact)).sum())

    first = 0 if trace.since is None or jobs.is_empty() else jobs_before("since", trace.since)
    last = len(jobs) if trace.until is None or jobs.is_empty() else jobs_before("until", trace.until)
    if outside := len(jobs) - max(last - first, 0):
        table.dropped["outside since and until"] = outside
    return jobs[first:last]
