"""Which rows of Slurm's `sacct` are finished jobs, each once."""

import polars as pl

from ..errors import InputError
from .formulas import find_column
from .rows import LINE, Table

COLUMNS = ("JobIDRaw", "JobID", "JobName", "State", "Start", "End", "ElapsedRaw", "Elapsed")


def keep_finished_jobs(table: Table) -> None:
    raw_job, job, name, state, start, end, raw_elapsed, elapsed = (find_column(c, table.header) for c in COLUMNS)
    elapsed = raw_elapsed or elapsed
    if job := raw_job or job:
        steps = _steps(table, table.rows[job], name, state)
        if steps.all():
            raise InputError(f"{table.path}: each {job} has a dot, so is a step of a job; export with sacct -X")
        table.drop(steps, "a step of a job")
    if state:
        table.drop(table.rows[state].str.contains("(?i)^(RUNN|PEND|SUSP|REQU|RESI|R$|PD$|S$)"), "not finished")
    unstarted = pl.col(start).is_null() if start else pl.repeat(False, pl.len())
    if state and elapsed:  # cancelled in the queue; some releases of Slurm give such a job a start
        unstarted |= pl.col(state).str.contains("(?i)^CA") & pl.col(elapsed).str.contains("^[0:]+$")
    table.drop(table.rows.select(unstarted).to_series(), "never started")
    if end:
        table.drop(table.rows[end].is_null(), "no end time")
    if job and state and elapsed:  # exports of adjoining periods both hold the jobs that span the boundary
        whole = ~pl.col(job).str.ends_with("+")
        copies = table.rows.select(~pl.struct(pl.exclude(LINE)).is_first_distinct() & whole).to_series()
        table.drop(copies, "a copy of an earlier row")


def _steps(table: Table, ids: pl.Series, name: str | None, state: str | None) -> pl.Series:
    """A step is `JOB.STEP`, and follows its job. A program that takes ids for numbers confuses 100 and 100.0."""
    dotted, zero = ids.str.contains(".", literal=True), ids.str.contains(r"^\d+\.0+$")
    if not name or dotted.any() or table.rows[name].is_in(["batch", "extern"]).any():
        problem = "it is cut short, so may be a job or a step; export with sacct -P, or widen it as JobID%30"
        table.require(~ids.str.contains(r"^[\d_]+\+$"), ids, problem)
    jobs = ids.str.replace(r"\..*", "")
    follows = (jobs == jobs.shift()).fill_null(False)
    if not ids.str.contains(r"^\d+$").any():  # 100 became 100.0, unless these are all steps
        return dotted & ~(zero & jobs.is_first_distinct())
    if not zero.any() and ids.str.contains(r"\.(batch|extern)$").any():  # 100.0 became 100
        rerun = ids.shift(-1).str.ends_with(".batch").fill_null(False)
        if state:
            rerun |= table.rows[state].shift().str.contains("(?i)^(REQU|RESI|PREE|NODE)").fill_null(False)
        return dotted | (follows & ~rerun & ids.str.contains(r"^\d+$"))
    return dotted
