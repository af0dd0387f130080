"""The jobs from `since` to before `until`."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import polars as pl

from ..errors import InputError
from .log_file import LogFile
from .rows import LINE, Table
from .times import Times, read_times


def cut(table: Table, jobs: pl.DataFrame, times: Times, trace: LogFile) -> pl.DataFrame:
    """Those of `jobs`, which are sorted by time, from `since` to before `until`. The rest are counted as dropped."""
    if jobs.is_empty():
        return jobs
    times = replace(times, ticks=jobs["time"])
    first = 0 if trace.since is None else _jobs_before(table, times, trace, "since", trace.since)
    last = len(jobs) if trace.until is None else _jobs_before(table, times, trace, "until", trace.until)
    if outside := len(jobs) - max(last - first, 0):
        table.dropped["outside since and until"] = outside
    return jobs[first:last]


def _jobs_before(table: Table, times: Times, trace: LogFile, key: str, moment: float | str) -> int:
    if not isinstance(moment, str):
        count = int((times.seconds(times.ticks - times.ticks[:1]) < moment).sum())
        if times.dated and count == len(times.ticks):  # past the end as seconds, so perhaps 1711886400 or 20240331
            with suppress(InputError):
                return _jobs_before_date(table, times, trace, f"{moment:f}".removesuffix(".000000")) or count
        return count
    if not times.dated:
        raise InputError(f"{table.path}: its times are not dates; give {key} in seconds after the first job")
    if trace.date_order or re.match(r"\s*\d{4}|.*[A-Za-z]{3}.*\d{4}", moment[:100]):
        with suppress(InputError):
            return _jobs_before_date(table, times, trace, moment)
    raise InputError(f"{table.path}: {key} is {moment!r:.80}; need seconds, or a date like 2024-03-31 12:00")


def _jobs_before_date(table: Table, times: Times, trace: LogFile, text: str) -> int:
    one_row = replace(table, format="csv", local_numbers=False, rows=pl.DataFrame({LINE: [0]}))
    bound = read_times(one_row, pl.Series([text]), trace.replace(time_unit=None, decimal=None))
    if not bound.dated:
        raise InputError("not a date")
    exact = Decimal(bound.ticks[0]) * round(1e9 / bound.per_second) / round(1e9 / times.per_second)
    return int((times.ticks < (math.ceil(exact) if times.ticks.dtype.is_integer() else exact)).sum())
