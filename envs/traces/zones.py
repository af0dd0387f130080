"""What the zone at the end of a date means: an offset such as +01:00, or an abbreviation such as CET."""

import re
import warnings
from contextlib import suppress
from datetime import datetime
from zoneinfo import ZoneInfo

import polars as pl

from .ambiguity import AmbiguousZone
from .rows import Table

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


def without_long_names(cells: pl.Series) -> pl.Series:
    """The dates, with an offset alone where they have a zone's long name, or both an offset and a name."""
    cells = cells.str.replace(_AFTER_OFFSET + r"(?: m=[+-][\d.]+)?$", "${1}")
    if not cells.str.contains(" Time", literal=True).any():
        return cells
    for name, hours in _LONG_NAMES.items():
        cells = cells.str.replace(rf"(\d) {name}", f"${{1}} {hours:+03}00")
    return cells


def zone_offsets(table: Table, cells: pl.Series, zones: pl.Series, days: pl.Series, timezone: str | None) -> pl.Series:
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
