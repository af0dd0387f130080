"""The Standard Workload Format of the Parallel Workloads Archive."""

import re

import polars as pl

from ..columns.names import count_words
from ..rows import LINE, UNPARSED, Chooser, Dialect, LogTable, ends_cut, filled_lines
from .source import Source

_FIELDS = (
    *("job", "submit time", "wait time", "run time", "processors", "cpu time", "memory", "requested processors"),
    *("requested time", "requested memory", "status", "user", "group", "executable", "queue", "partition"),
    *("preceding job", "think time"),
)
_TIMES = "wait time", "run time", "cpu time", "requested time", "think time"


def looks_like_swf(line: str) -> bool:
    """Whether a line begins with the 18 numbers of an SWF job."""
    return bool(re.match(rf"(?:[-\d.,]+(?:\s+|$)){{{len(_FIELDS)}}}", line))


def read_swf(source: Source, choose: Chooser) -> LogTable:
    """The fields of an SWF file that `choose` asks for. Fields after the 18, and a line of names, are passed over."""
    lines = filled_lines(source.text).filter(~pl.col("text").str.contains(r"^\s*[;#]"))
    if len(lines) and count_words(lines["text"][0].split()) > len(_FIELDS) / 2:
        lines = lines[1:]
    units, unknown = dict.fromkeys(_TIMES, "s"), ("-1", "-1.0", "-1.00")
    needs = "job", "status", "run time"
    dialect = Dialect("SWF", "submit time", "run time", units, needs=needs, unknown=unknown, whole_jobs=_whole_jobs)
    fields = pl.col("text").str.extract_all(r"\S+")
    table = source.table("swf", _FIELDS, dialect, lines.with_columns(fields=fields))
    short, text = table.rows["fields"].list.len() < len(_FIELDS), lines["text"].alias(UNPARSED)
    table.reject(short, text, "an SWF line has 18 fields", ends_cut(text, source.closed))
    cells = {name: pl.col("fields").list.get(_FIELDS.index(name)) for name in choose(_FIELDS, dialect)}
    for name in cells.keys() & _TIMES:  # converters subtract from an unknown time, which gives any negative number
        cells[name] = cells[name].str.replace(r"^-[\d.]*[1-9][\d.]*$", "-1")
    table.rows = table.rows.select(LINE, **cells)
    return table


def _whole_jobs(table: LogTable) -> None:
    """Status 2, 3 or 4 marks a part of a job that was preempted. With no line for the whole job, they are added."""
    part, job = pl.col("status").is_in(["2", "3", "4"]).fill_null(False), pl.col("job")
    if not table.rows.select(part.any()).item():
        return
    summed = (~part).any().over(job)
    total = pl.col("run time").cast(pl.Float64, strict=False).sum().over(job).cast(pl.String)
    whole = pl.col("run time").cast(pl.Float64, strict=False).is_not_null().all().over(job)
    alone = summed | job.is_null() | (pl.len().over(job) == 1)
    table.rows = table.rows.with_columns(pl.when(alone).then("run time").when(whole).then(total).alias("run time"))
    later = part & job.is_not_null() & (summed | ~job.is_first_distinct())
    table.drop(table.rows.select(later).to_series(), "a part of a job")
