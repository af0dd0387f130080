"""Moments in time: dates in the usual spellings, and numbers. They stay exact until they are subtracted."""

import re
from dataclasses import dataclass
from datetime import date

import polars as pl

from ..log_file import DateOrder, LogFile
from ..rows import LogTable
from .numbers import plain_numbers, read_clock
from .units import DAY, PER_SECOND, named_unit, suffix_unit, to_seconds
from .zones import in_zone, without_long_names, zone_offsets

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_COMPACT = r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[tT _]?([0-2]\d)([0-5]\d)([0-5]\d)(\D|$)"
_COMPACT_DAY = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)( |$)"
_SHORT_DAY = r"^(\d{6})[tT _]?([0-2]\d)([0-5]\d)([0-5]\d)$"
_OF_DAY = r"(?i)^\d+:\d\d(:\d\d)?([.,]\d+)?\s*([ap]\.?m\.?|z)?$"
_PARTS = (
    r"^(?<day>.+?)(?:(?:t|[\s:,_]+(?:at )?)(?<h>\d\d?):(?<m>[0-5]\d)(?::(?<s>[0-5]\d|60)(?:[.,](?<f>\d+))?)?"
    r"\s*(?:(?<half>[ap])\.?m\.?)?\s*(?<zone>[a-z]*\s?(?:[+-]\d\d?(?::?\d\d)?)?)(?: utc)?(?<year> ?\d{4})?)?$"
)
_NEED_DATE = "need a date such as 2024-03-31 23:59:59.5, or numbers throughout"


@dataclass(frozen=True)
class Times:
    """A column of moments, held exactly as `ticks`, of which `per_second` make a second."""

    ticks: pl.Series  # integers or decimals
    per_second: float
    dated: bool  # counted from 1970
    words: str = "dates"  # how they were read
    unit: str | None = None  # of times that are numbers
    of_day: bool = False

    def seconds(self, ticks: pl.Series) -> pl.Series:
        """Some `ticks` in this column's unit, such as differences of its own, in seconds."""
        return to_seconds(ticks, self.per_second)


def read_times(table: LogTable, cells: pl.Series, trace: LogFile, arrivals: bool = False) -> Times:
    """A column of dates or of numbers, whichever most of its first cells are."""
    first = cells.drop_nulls().head(25)
    if first.is_empty():
        return Times(cells.cast(pl.Int64), 1, dated=False)
    if 2 * first.str.contains(_OF_DAY).sum() > len(first):
        return _times_of_day(table, cells, trace, arrivals)
    short = trace.date_order is not None and first.str.contains(rf"^\d{{6}}$|{_SHORT_DAY}").all()
    numeric = first.str.contains(r"^[+-]?[\d.,'’\s]+([eE][+-]?\d+)?$") & ~first.str.contains(r"^\d+\.\d\d?\.\d+$")
    compact = short or first.str.contains(f"{_COMPACT}|{_COMPACT_DAY}").all()
    if 2 * numeric.sum() < len(first) or (compact and trace.time_unit is None and table.format != "swf"):
        return Times(_subtractable(read_dates(table, cells, trace, arrivals)), 1e9, dated=True)
    plain = plain_numbers(table, cells, trace)
    ticks = plain.cast(pl.Int64, strict=False)
    if ticks.count() < cells.count():
        ticks = plain.cast(pl.Decimal(38, 15), strict=False)
        table.require(ticks.is_not_null(), cells, "need a finite number")
    values = ticks.drop_nulls().cast(pl.Float64).to_numpy()
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    # From 1990 to 2100, each unit has a range of its own.
    epoch = next((u for u in ("s", "ms", "us", "ns") if 6e8 < high / PER_SECOND[u] < 4e9 and low > high / 7), None)
    of_format = table.dialect.units.get(cells.name) if cells.name == table.dialect.time else None
    # An epoch number overrules a unit that is spelled out: nginx's `msec` counts seconds.
    unit = trace.time_unit or suffix_unit(cells.name) or epoch or of_format or named_unit(cells.name)
    if unit is None and table.format != "swf" and 36_500 < low <= high < 55_000 and (values % 1).any():
        problem = 'that may be a spreadsheet\'s count of days; set time_unit to "d" or "s"'
        table.settle(cells.is_null(), cells, problem)
    if high > 6e8 and len(values) > 2 and not ((high / 100 < values) & (values < high / 2)).any():
        problem = "other times are epoch numbers, and far larger; use one unit, and empty the cell if it is unknown"
        table.require(ticks.cast(pl.Float64) > high / 100, cells, problem)
    dated = epoch is not None and epoch == unit
    words = f"{unit} since 1970" if dated else f"numbers in {unit}" if unit else "numbers taken as seconds"
    words += "" if unit or table.format == "swf" else " (if they are not, set time_unit)"
    return Times(_subtractable(ticks), PER_SECOND[unit or "s"], dated, words, unit)


def _times_of_day(table: LogTable, cells: pl.Series, trace: LogFile, arrivals: bool) -> Times:
    """In a log that is in order, a step back of over half a day is midnight."""
    if cells.str.contains("(?i)[mz]").any():
        ticks = read_dates(table, ("1970-01-01 " + cells).alias(cells.name), trace.replace(timezone="UTC"))
    else:
        fractions = cells.str.contains(r"^\d+:\d\d[.,]").any()
        duration = trace.duration or ("mm:ss" if fractions else "hh:mm")
        seconds = read_clock(table, cells, trace.replace(duration=duration))
        table.require(seconds < 1e9, cells, "need a time of day")
        ticks = (seconds * 1e9).round().cast(pl.Int64)
    steps, words = ticks.forward_fill().diff().fill_null(0) / 1e9, "times of day"
    small = steps.filter((steps != 0) & (steps.abs() < DAY / 2))
    if arrivals and (steps.abs() > DAY / 2).any():
        forward = (small > 0).sum() >= (small < 0).sum()
        midnights = (steps < -DAY / 2) if forward else (steps > DAY / 2)
        against = (small < -DAY / 24) if forward else (small > DAY / 24)
        if midnights.any() and not against.any():
            ticks += midnights.cast(pl.Int64).cum_sum() * (DAY * 10**9 * (1 if forward else -1))
            words += f", over {int(midnights.sum()) + 1:,} days"
        elif against.any():
            words += " in no order, taken as one day"
    return Times(ticks, 1e9, dated=False, words=words, of_day=True)


def _subtractable(ticks: pl.Series) -> pl.Series:
    """Nanoseconds that lie 292 years apart would wrap round in 64 bits."""
    low, high = ticks.min(), ticks.max()
    return ticks.cast(pl.Int128) if isinstance(low, int) and isinstance(high, int) and high - low >= 2**63 else ticks


def read_dates(table: LogTable, cells: pl.Series, trace: LogFile, arrivals: bool = False) -> pl.Series:
    """The dates in `cells`, as nanoseconds since 1970."""
    first = cells.drop_nulls().head(1).str.join()[0]
    if iso := re.fullmatch(r"(?:19|20)\d\d-\d\d-\d\d([T ])[\d:.]+(Z|[+-][\d:]+)?", first):
        form = f"%Y-%m-%d{iso[1]}%H:%M:%S%.f{'%#z' if iso[2] else ''}"
        if (cells.str.starts_with("20") | cells.str.starts_with("19")).all():
            moments = cells.str.to_datetime(form, time_unit="ns", strict=False, cache=False)
            if moments.count() == cells.count():
                ticks = moments.to_physical()
                return ticks if iso[2] else in_zone(table, cells, ticks, trace.timezone, arrivals)
    if common := re.fullmatch(r"\d\d/[A-Z][a-z]{2}/20\d\d:[\d:]{8}(\.\d+)?( [+-]\d{4})?", first):  # of access logs
        form = f"%d/%b/%Y:%H:%M:%S{'%.f' if common[1] else ''}{' %z' if common[2] else ''}"
        moments = cells.str.to_datetime(form, time_unit="ns", strict=False, cache=not common[1])
        if moments.count() == cells.count() and cells.str.contains("/20", literal=True).all():
            ticks = moments.to_physical()
            return ticks if common[2] else in_zone(table, cells, ticks, trace.timezone, arrivals)
    text = without_long_names(cells).str.to_lowercase().str.strip_chars("[]")
    text = text.str.replace(_COMPACT, "${1}-${2}-${3} ${4}:${5}:${6}${7}")
    text = text.str.replace(_SHORT_DAY, "${1} ${2}:${3}:${4}")
    parts = text.str.replace(_COMPACT_DAY, "${1}-${2}-${3}${4}").str.extract_groups(_PARTS).struct.unnest()
    table.require(~cells.str.contains(r"[\d--0-9]"), cells, "write it with the digits 0 to 9")
    days = _days(table, cells, parts["day"] + " " + parts["year"].fill_null(""), trace)
    h, m, s = (parts[name].cast(pl.Int64).fill_null(0) for name in "hms")
    half = parts["half"]
    table.require((h < 13) | (half.is_null() & (h < 24)), cells, _NEED_DATE)
    hours = (h % 12 + 12 * (half == "p").cast(pl.Int64)).fill_null(h)
    fraction = parts["f"].str.pad_end(9, "0").str.slice(0, 9).cast(pl.Int64).fill_null(0)
    local = (((days * 24 + hours) * 60 + m) * 60 + s) * 10**9 + fraction
    zones = parts["zone"].fill_null("").str.strip_chars()
    offsets = zone_offsets(table, cells, zones, days, trace.timezone)
    if trace.timezone is None and offsets.count():
        table.settle(zones != "", cells, "other rows name a time zone and this one does not; set timezone")
    bare = in_zone(table, cells.set(zones != "", None), local, trace.timezone, arrivals)
    return (local - offsets * 10**9).fill_null(bare)


def _days(table: LogTable, cells: pl.Series, texts: pl.Series, trace: LogFile) -> pl.Series:
    """Days since 1970. One order of day and month holds for all rows."""
    distinct = texts.drop_nulls().unique().to_list()
    orders: tuple[DateOrder, ...] = (trace.date_order,) if trace.date_order else ("dmy", "mdy", "ymd")
    readings = [
        texts.replace_strict(distinct, [_day(text, order) for text in distinct], default=None, return_dtype=pl.Int64)
        for order in orders
    ]
    best = max(readings, key=pl.Series.count)
    table.require(best.is_not_null(), cells, _NEED_DATE)
    # Jobs of a single day have the same gaps in any order, but not the same place beside another date.
    cut_by_date = isinstance(trace.since, str) or isinstance(trace.until, str)
    for other in readings if best.drop_nulls().n_unique() > 1 or cut_by_date else []:
        if other.count() == best.count():
            table.settle(other == best, cells, 'that date reads two ways; set date_order to "dmy", "mdy" or "ymd"')
    return best


def _day(text: str, order: DateOrder) -> int | None:
    if len(text) > 100:
        return None
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    words, numbers = re.findall("[a-z]+", text), re.findall(r"\d+", text)
    if digits := re.fullmatch(r"\s*(\d\d?)(\d\d)(\d\d)\s*", text) or re.fullmatch(r"\s*(\d\d)(\d\d)(\d{4})\s*", text):
        numbers = list(digits.groups())
    if len(words) == 1 and words[0][:3] in _MONTHS and len(numbers) == 2:
        numbers.insert(1, str(_MONTHS.index(words[0][:3]) + 1))
        order = "dmy"
    elif words or len(numbers) != 3 or ":" in text:
        return None
    if len(numbers[0]) == 4:
        order = "ymd"
    year, month, day = (int(numbers[order.index(letter)]) for letter in "ymd")
    year += 0 if len(numbers[order.index("y")]) > 2 else 2000 if year < 69 else 1900
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days if 1900 <= year < 2200 else None
    except (ValueError, OverflowError):
        return None
