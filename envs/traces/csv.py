"""Arrival gaps and sizes from a CSV file."""

from pathlib import Path

import numpy as np
import polars as pl

from ..errors import InputError
from ..model import suggest
from ..structs import Floats
from ..text import read_text

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6}
_DATES = ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M:%S%.f%#z")


def read_csv(path: Path, time: str, size: str, time_unit: str) -> tuple[Floats, Floats]:
    """Jobs in order of time, ties in file order. Times are subtracted exactly, before they become floats."""
    text = read_text(path)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        table = pl.read_csv(text.encode(), separator=separator, infer_schema=False)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path}: not a CSV table: {str(error).splitlines()[0]}") from None
    blank = table.select(pl.all_horizontal(pl.all().fill_null("").str.strip_chars() == "")).to_series()
    lines = np.flatnonzero(~blank.to_numpy()) + 2
    columns = {name.strip().lower(): name for name in reversed(table.columns)}

    def column(name: str) -> pl.Series:
        found = name if name in table.columns else columns.get(name.strip().lower())
        if found is None:
            raise InputError(f"{path}: no column {name!r} in line 1; {suggest(name, table.columns)}")
        return table[found].filter(~blank).str.strip_chars()

    def require(good: pl.Series, cells: pl.Series, wanted: str) -> None:
        if len(bad := (~good.fill_null(False)).arg_true()):
            raise InputError(f"{path}, line {lines[bad[0]]}: {cells.name} is {cells[bad[0]] or ''!r}; need {wanted}")

    times, cells = column(time), column(size)
    if len(times) < 2:
        raise InputError(f"{path}: a trace needs two jobs or more")
    sizes = cells.cast(pl.Float64, strict=False)
    require(sizes.is_finite() & (sizes >= 0), cells, "a size of 0 or more, with a decimal point")
    if times.head(1).cast(pl.Float64, strict=False)[0] is not None:
        ticks, per_second = times.cast(pl.Decimal(38, 15), strict=False), _PER_SECOND[time_unit]
        require(ticks.is_not_null(), times, "a number, as in the first row")
    else:
        spaced = times.str.replace("T", " ")
        readings = [spaced.str.to_datetime(form, time_unit="ns", strict=False) for form in _DATES]
        ticks, per_second = min(readings, key=pl.Series.null_count).to_physical(), 1e9
        require(ticks.is_not_null(), times, "a number or a date like 2024-03-31 23:59:59.5, in one form throughout")
    jobs = pl.DataFrame({"time": ticks, "size": sizes}).sort("time", maintain_order=True)
    gaps = jobs["time"].diff().cast(pl.Float64).fill_null(0).to_numpy() / per_second
    if not gaps.any() or not sizes.sum():
        raise InputError(f"{path}: all the jobs have the same time, or size 0")
    return gaps, jobs["size"].to_numpy()
