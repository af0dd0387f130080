"""Lines of keys and values: logfmt's `key=value key="two words"`, and LTSV's `key:value` between tabs."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from ...errors import InputError
from ..columns.names import DURATION_NAME, is_name
from ..rows import CUT_SHORT, LINE, Chooser, Dialect, LogTable
from ..values.units import are_durations, likely_unit, unit_in_name
from .dialects import dialect_of
from .source import Source, parse_blocks

# What stands between two pairs, and between a key and its value.
MARKS = {"logfmt": (" ", "="), "ltsv": ("\t", ":")}
_KEY = r"[A-Za-z_@][\w.@/-]*"
_TOKENS = {"logfmt": r'(?:[^\s"]|"(?:[^"\\]|\\.)*"|")+', "ltsv": r"[^\t]+"}
_LEADING_STAMP = r"^\s*\[?(\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:[\d:.,]+(?:Z|[+-]\d\d:?\d\d)?)"
_TIMES = "time", "ts", "timestamp", "t", "container_time"
# The labels that ltsv.org recommends. nginx stamps a request's end, and Apache, which counts microseconds, its start.
_LTSV_UNITS = {"reqtime": "s", "request_time": "s", "reqtime_microsec": "us", "apptime": "s"}


def pairs_of(head: Sequence[str]) -> str | None:
    """Which of the two formats half of these lines or more have, if any."""
    lines = [line for line in head[:300] if line.strip() and not line.startswith("#")]
    for kind in "ltsv", "logfmt":
        if lines and 2 * int((_pairs(pl.Series(lines), kind).list.len() > 1).sum()) >= len(lines):
            return kind
    return None


def read_pairs(kind: str, source: Source, choose: Chooser) -> LogTable:
    """Read the keys that `choose` asks for. A date that begins the lines is the column `time`, if no key is."""
    mark, head = MARKS[kind][1], pl.Series(source.head, dtype=pl.String)
    found = Counter(_pairs(head, kind).explode().str.extract(f"^({_KEY})").drop_nulls())
    keys = [key for key in found if is_name(key)]
    stamped = "time" not in keys and 2 * head.str.contains(_LEADING_STAMP).sum() > head.str.contains(mark).sum()
    header = ["time", *keys] if stamped else keys
    if not keys:
        raise InputError(f"{source.name}: no line has the form key{mark}value; leave out format")
    dialect = _dialect(kind, header, source)
    names = choose(header, dialect)
    table = source.table(kind, header, dialect)
    if source.trace.time is None and dialect.time and dialect.size and not dialect.in_seconds and not dialect.ends:
        arrival = f"{dialect.time} - {dialect.size}"
        table.notes.append(f'If a line is stamped when its job ends, set time to "{arrival}".')
    cells = [_value(name, kind) if name in keys else pl.col("text").str.extract(_LEADING_STAMP) for name in names]

    def paired(lines: pl.DataFrame) -> pl.DataFrame:
        kept = lines.with_columns(pairs=_pairs(lines["text"], kind)).filter(pl.col("pairs").list.len() > 0)
        table.count(len(lines) - len(kept), "a line with no keys")
        return kept

    columns = [cell.alias(name) for cell, name in zip(cells, names, strict=True)]
    recent = parse_blocks(table, map(paired, source.lines()), lambda lines: lines.select(LINE, *columns)).tail(2)
    if not source.closed and len(recent) == 2:
        table.open_lines = (table.rows[LINE][-1],)
        above, last = _pairs(recent, kind).to_list()
        if _is_cut(above, last, mark, names):
            table.count(1, CUT_SHORT)
            table.rows = table.rows[:-1]
    return table


def _pairs(lines: pl.Series, kind: str) -> pl.Series:
    tokens = lines.str.extract_all(_TOKENS[kind])
    token = pl.element().str.strip_chars_start()
    return tokens.list.eval(token.filter(token.str.contains(f"^{_KEY}{MARKS[kind][1]}")))


def _value(key: str, kind: str) -> pl.Expr:
    """Of a key that is there twice, the last counts, as in logfmt's parsers."""
    start = key + MARKS[kind][1]
    pair = pl.col("pairs").list.eval(pl.element().filter(pl.element().str.starts_with(start))).list.last()
    value = pair.str.slice(len(start)).str.strip_chars()
    if kind == "ltsv":
        return value
    return value.str.replace(r'^"(.*)"$', "${1}").str.replace_all(r'\\(["\\])', "${1}").str.strip_chars()


def _is_cut(above: list[str], last: list[str], mark: str, names: Sequence[str]) -> bool:
    """Whether the file stops within a wanted value: one that other keys follow, or that has lost its decimals."""
    if last[-1].partition(mark)[0] not in names:
        return False
    if len(last) < len(above):
        return True
    in_thousandths = re.compile(r"(reqtime|request_time|apptime)\W\d+\.\d{3}")  # as nginx writes them
    return bool(in_thousandths.fullmatch(above[-1])) and not in_thousandths.fullmatch(last[-1])


def _dialect(kind: str, header: list[str], source: Source) -> Dialect:
    time = next((name for name in _TIMES if name in header), None)
    units = {name: unit for name, unit in _LTSV_UNITS.items() if name in header}
    if kind == "ltsv" and units and time:
        return _web_server(time, units, source)
    known = dialect_of(header)
    if known.name:
        return known
    if kind == "logfmt" and time and {"dyno", "connect", "service"} <= set(header):
        return Dialect("Heroku's router", time, "service", ends=(time,))
    durations = ["duration"] if "duration" in header else list(filter(DURATION_NAME.search, header))
    size = durations[0] if len(durations) == 1 and source.trace.size is None else None
    plain = replace(known, name="LTSV" if kind == "ltsv" else kind, time=time, size=size)
    if kind == "ltsv" and size is None and source.trace.size is None and {"host", "req", "status"} <= set(header):
        raise InputError(f"{source.name}: this access log has no duration; add reqtime:$request_time, or set size")
    if size and not unit_in_name(size) and not are_durations(_first_values(size, kind, source.head)):
        return replace(plain, units={size: "s"}, guessed=(size,))
    return plain


def _web_server(time: str, units: dict[str, str], source: Source) -> Dialect:
    """nginx writes seconds with decimals. Large whole numbers under its label are Apache's %D, or milliseconds."""
    size, guessed = next(iter(units)), tuple[str, ...]()
    values = _first_values(size, "ltsv", source.head).drop_nulls()
    whole = values.cast(pl.Int64, strict=False).drop_nulls().sort()
    if units[size] == "s" and len(whole) and not values.str.contains(".", literal=True).any():
        units, guessed = units | {size: likely_unit(whole[len(whole) // 2])}, (size,)
    ends = () if "us" in units.values() else (time,)
    return Dialect("LTSV", time, size, units, in_seconds=True, ends=ends, guessed=guessed)


def _first_values(key: str, kind: str, head: Sequence[str]) -> pl.Series:
    return pl.DataFrame({"pairs": _pairs(pl.Series(head), kind)}).select(_value(key, kind)).to_series()
