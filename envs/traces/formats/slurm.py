"""The output of Slurm's `sacct`: where its rows begin and end, and which are finished jobs, each once."""

import re
from collections.abc import Sequence

import polars as pl

from ...errors import InputError
from ..columns.names import find_column, plain_name
from ..rows import LINE, Dialect, LogTable

_COLUMNS = ("JobIDRaw", "JobID", "JobName", "State", "Start", "End", "ElapsedRaw", "Elapsed")
_UNITS = {"elapsedraw": "s", "cputimeraw": "s", "timelimitraw": "min"}
_FREE_TEXT = {"jobname", "submitline", "comment", "admincomment", "systemcomment", "constraints", "workdir", "extra"}
_FORMS = {
    **dict.fromkeys(("submit", "start", "end", "eligible"), rb"\d.*|Unknown|None|"),
    **dict.fromkeys(("elapsed", "elapsedraw", "ncpus", "alloccpus", "nnodes"), rb"[\d:.K-]*|INVALID"),
    **dict.fromkeys(("jobid", "jobidraw"), rb"\d[\w.+\[\]%,-]*"),
    "state": rb"[A-Z_]+\+?( by \d+)?|",
}


def dialect(header: Sequence[str]) -> Dialect:
    """What sacct's columns mean, given those that `header` has. With no elapsed time, the size is End - Start."""
    size = next((name for key in ("elapsedraw", "elapsed") for name in header if plain_name(name) == key), None)
    units = {name: _UNITS[plain_name(name)] for name in header if plain_name(name) in _UNITS}
    unknown = "unlimited", "partition_limit", "invalid"
    return Dialect(
        "sacct", "Submit", size or "End - Start", units, needs=_COLUMNS, unknown=unknown, whole_jobs=_keep_finished_jobs
    )


def one_row_to_a_line(data: bytes, header: Sequence[str]) -> bytes:
    """The text of an export, with each row on one line and no stray bars in its cells.

    sacct never quotes, so a job's name or command may hold bars and line breaks. Lines keep their numbers.
    """
    names = list(map(plain_name, header))
    free, bars = [n for n, name in enumerate(names) if name in _FREE_TEXT], len(header) - 1
    if not free or re.fullmatch(rb"(?:(?:[^|\n]*+\|){%d}[^|\n]*+(?:\n|\Z)|\n)*+" % bars, data):
        return data
    forms = [(n, re.compile(_FORMS[name])) for n, name in enumerate(names) if name in _FORMS]
    lines, row = data.split(b"\n"), -1

    def fits(cells: list[bytes]) -> bool:
        return all(form.fullmatch(cells[n].strip()) for n, form in forms if n < len(cells))

    ends_free = free[-1] == len(names) - 1 - (names[-1] == "")
    for n, line in enumerate(lines):
        if not line.strip():
            continue
        begins = fits(line.split(b"|")[: free[0]]) and line.count(b"|") >= (free[0] or bars)
        begins |= plain_name(line.partition(b"|")[0].decode()) == names[0]
        have = lines[row].count(b"|")
        if row >= 0 and not begins and (have in free or (have >= bars and ends_free) or free[0] < have < bars):
            lines[row], lines[n] = lines[row] + b" " + line, b""
        else:
            row = n
    for n, line in enumerate(lines):
        if (extra := line.count(b"|") - bars) > 0:
            cells = line.split(b"|")
            ways = (
                [*cells[:at], "¦".encode().join(cells[at : at + extra + 1]), *cells[at + extra + 1 :]] for at in free
            )
            lines[n] = b"|".join(next((way for way in ways if fits(way)), cells))
    return b"\n".join(lines)


def _keep_finished_jobs(table: LogTable) -> None:
    raw_job, job, name, state, start, end, raw_elapsed, elapsed = (find_column(c, table.header) for c in _COLUMNS)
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


def _steps(table: LogTable, ids: pl.Series, name: str | None, state: str | None) -> pl.Series:
    """A step is `JOB.STEP`, and follows its job. A program that takes ids for numbers confuses 100 and 100.0."""
    dotted, zero = ids.str.contains(".", literal=True), ids.str.contains(r"^\d+\.0+$")
    if not name or dotted.any() or table.rows[name].is_in(["batch", "extern"]).any():
        problem = "it is cut short, so may be a job or a step; export with sacct -P, or widen it as JobID%30"
        table.settle(~ids.str.contains(r"^[\d_]+\+$"), ids, problem)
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
