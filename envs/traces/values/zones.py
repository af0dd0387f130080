"""From a log's clock to UTC: by an offset such as +01:00, an abbreviation such as CET, or the setting `timezone`.

In a log that is in order, the hour that autumn repeats shows as a step back.
"""

import re
import warnings
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl

from ...errors import InputError
from ..revisions import AmbiguousZone
from ..rows import LogTable

_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
# The tz database gives these several meanings today. The first is the one in `_HOURS`.
_SHARED = {
    "cst": ("America/Chicago", "Asia/Shanghai", "America/Havana"),
    "cdt": ("America/Chicago", "America/Havana"),
    "pst": ("America/Los_Angeles", "Asia/Manila"),
}
# As Windows spells them out. Each has one meaning there.
_LONG_NAMES = {"Coordinated Universal Time": 0, "Greenwich Mean Time": 0}
for _place, _hours in {"Eastern": -5, "Central": -6, "Mountain": -7, "Pacific": -8}.items():
    _LONG_NAMES |= {f"{_place} Standard Time": _hours, f"{_place} Daylight Time": _hours + 1}
# Go, Java and JavaScript put a name after the offset, which says it all.
_AFTER_OFFSET = r"(:\d\d(?:[.,]\d+)? ?(?:Z|(?:GMT)?[+-]\d\d:?\d\d))(?: [A-Z]{2,5}| [+-]\d+| \([^()]*\)|\[[\w/+-]+\])"

_HOUR = 3600 * 10**9


def without_long_names(cells: pl.Series) -> pl.Series:
    """The dates, with an offset alone where they have a zone's long name, or both an offset and a name."""
    cells = cells.str.replace(_AFTER_OFFSET + r"(?: m=[+-][\d.]+)?$", "${1}")
    if not cells.str.contains(" Time", literal=True).any():
        return cells
    for name, hours in _LONG_NAMES.items():
        cells = cells.str.replace(rf"(\d) {name}", f"${{1}} {hours:+03}00")
    return cells


def zone_offsets(
    table: LogTable, cells: pl.Series, zones: pl.Series, days: pl.Series, timezone: str | None
) -> pl.Series:
    """Each row's seconds ahead of UTC, or null if it names no zone. `timezone` settles an abbreviation that it uses."""
    names = sorted(zones.unique())
    local = _abbreviations(timezone, days) if timezone and any(map(str.isalpha, names)) else {}
    offsets = zones.replace_strict({name: local.get(name, _offset(name)) for name in names}, return_dtype=pl.Int64)
    cure = 'write it as +01:00, or set timezone to a place that uses it, such as "Asia/Kolkata" for IST'
    table.settle(offsets.is_not_null() | (zones == ""), cells, f"its time zone is unknown; {cure}")
    for name in names:
        if name in _SHARED and name not in local and not (name == "pst" and "pdt" in names):
            warnings.warn(AmbiguousZone(table.path, name.upper(), _SHARED[name]), stacklevel=2)
    return offsets


def _offset(zone: str) -> int | None:
    if signed := re.fullmatch(r"(?:utc|gmt)?\s?([+-])(\d\d?):?(\d\d)?", zone):
        hours, minutes = int(signed[2]), int(signed[3] or 0)
        return int(f"{signed[1]}1") * (3600 * hours + 60 * minutes) if hours < 24 and minutes < 60 else None
    return 3600 * _HOURS[zone] if zone in _HOURS else None


def _abbreviations(timezone: str, days: pl.Series) -> dict[str, int]:
    """Those that had one meaning there throughout the years of the log, with their offsets."""
    found: dict[str, set[int]] = {}
    with suppress(KeyError, ValueError, OSError):  # `in_zone` refuses an unknown name
        for year in days.drop_nulls().cast(pl.Date).dt.year().unique():
            for month in range(1, 13):
                moment = datetime(year, month, 15, tzinfo=ZoneInfo(timezone))
                if offset := moment.utcoffset():
                    found.setdefault(str(moment.tzname()).lower(), set()).add(int(offset.total_seconds()))
    return {name: min(offsets) for name, offsets in found.items() if len(offsets) == 1}


def in_zone(table: LogTable, cells: pl.Series, local: pl.Series, zone: str | None, arrivals: bool) -> pl.Series:
    """Nanoseconds since 1970, where `cells` is not null. Only `arrivals` can be expected to be in order."""
    if zone is None:
        if arrivals and cells.count() == local.count():
            _refuse_a_change_of_clocks(table, cells, local)
        return local
    try:
        early, late = (
            local.cast(pl.Datetime("ns")).dt.replace_time_zone(zone, ambiguous=side, non_existent="null").to_physical()
            for side in ("earliest", "latest")
        )
    except pl.exceptions.PolarsError:
        raise InputError(f'{table.path}: unknown timezone {zone!r}; use a name like "Europe/Oslo"') from None
    table.settle(early.is_not_null(), cells, f"clocks in {zone} skip that hour; check timezone")
    settled = early == late
    if arrivals and not settled.all():
        early, settled = _by_order(local, early, late)
    problem = f"clocks in {zone} repeat that hour, and the order of the rows does not tell which is meant"
    table.settle(settled, cells, f"{problem}; export the times with their offsets or in UTC")
    return early


def _steps_back(local: pl.Series) -> tuple[pl.Series, bool]:
    """The rows that lie over half an hour before the one logged just earlier, and whether the newest row is first."""
    known = local.drop_nulls()
    if newest_first := len(known) > 0 and known[0] > known[-1] + _HOUR:
        return (local.backward_fill().diff(-1) < -_HOUR // 2).fill_null(False), newest_first
    return (local.forward_fill().diff() < -_HOUR // 2).fill_null(False), newest_first


def _by_order(local: pl.Series, early: pl.Series, late: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The times, and whether each is settled: its night has one step back, and the rest of the log has none."""
    back, newest_first = _steps_back(local)
    rows = pl.DataFrame({"night": early // (24 * 7 * _HOUR), "twice": early != late, "back": back})
    twice, step = pl.col("twice"), pl.col("back")
    found = rows.select(
        second=step.cum_sum(reverse=newest_first).over("night") > 0,
        settled=~twice | ((step.sum().over("night") == 1) & ~(step & ~twice).any()),
    )
    return late.zip_with(found["second"], early), found["settled"]


def _refuse_a_change_of_clocks(table: LogTable, cells: pl.Series, local: pl.Series) -> None:
    """Sorting would lay the two hours over each other, and so double their load."""
    back, newest_first = _steps_back(local)
    if not 0 < len(rows := back.arg_true()) <= 30:
        return
    after = local.gather(rows).cast(pl.Datetime("ns")).dt
    before = (local.backward_fill().shift(-1) if newest_first else local.forward_fill().shift()).gather(rows)
    sunday_night = (after.weekday() == 7) & after.hour().is_between(1, 3) & after.month().is_in([4, 10, 11])
    if (sunday_night & (before // _HOUR == local.gather(rows) // _HOUR)).all():
        table.settle(~back, cells, 'the clocks seem to go back here; set timezone, such as "Europe/Oslo" or "UTC"')
