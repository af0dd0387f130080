"""JSON with one object to a line. A nested key is `outer.inner`."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import polars as pl

from ...errors import InputError
from ..columns.names import is_name, numbered
from ..columns.requests import blocks_column
from ..rows import LINE, UNPARSED, Chooser, Dialect, LogTable, filled_lines
from .dialects import json_dialect
from .json_records import Record, documents, record_lists
from .source import Source

Keys = tuple[str, ...]
Failure = tuple[tuple[bool, bool, bool, int], InputError]

_MAX_DEPTH = 100
_TIME_KEY = re.compile(r"(?i)time|date|start|arriv|stamp|(^|[\W_])(ts|at|t)$")
_EPOCH_FIELD = r'([{,]\s*"[^"\\]*"\s*:\s*)([0-9]{9,}\.[0-9]+(?:[eE][+-]?[0-9]+)?)'
# A title, comments or a code fence, and then a line that is one object.
ABOVE_JSON = re.compile(
    rb"(?:[ \t]*+(?:(?:#|//)[^\n]*+|[^\n{\[,;|\t]*+)\n){1,100}+"
    rb'(?=\s*\{\s*"[^"\n]*"\s*:[^\n]*\}\s*?(?:\n|$))'
)


def read_json(source: Source, choose: Chooser) -> LogTable:
    """Read the keys that `choose` asks for from the records of a JSON or JSON Lines file.

    The lines themselves if they have the wanted keys, or else the longest list of records within that has.
    """
    data = source.text
    if top := ABOVE_JSON.match(data):
        data = b"\n" * top[0].count(b"\n") + data[top.end() :]
    starts = [line.strip() for line in data[: 2**20].lstrip().split(b"\n", 2)[:2]]
    by_line = starts[0].startswith(b"{") and any(line.startswith(b"{") and line.endswith(b"}") for line in starts[1:])
    if not by_line and not (re.fullmatch(rb"\{.*\},?", starts[0]) and data.strip().count(b"\n")):
        return _within(source, documents(source.name, data.decode()), choose, [])
    table = _objects(source, filled_lines(data))
    sample = _parsed(_sample(table.rows["text"]))
    try:
        routes = _choose(source, table, sample, choose)
    except InputError as error:
        if not table.rows["text"].head(1000).str.contains(r"[\[{].*[\[{]").any():
            raise
        outer = [(_likelihood("", sample), error)]
        found = _within(source, documents(source.name, "\n".join(table.rows["text"])), choose, outer)
        found.dropped = table.dropped
        return found
    text = pl.col("text").str.replace_all(_EPOCH_FIELD, '${1}"${2}"')  # a double would round off its nanoseconds
    cells = (text.str.json_path_match(_query(route)).str.strip_chars().alias(name) for name, route in routes.items())
    lines, table.rows = table.rows["text"], table.rows.select(LINE, *cells)
    if blocks := blocks_column(source.trace, table.header):
        table.rows = table.rows.with_columns(_with_all_digits(table.rows[blocks], lines, routes[blocks]))
    return table


def _with_all_digits(lists: pl.Series, lines: pl.Series, keys: Keys) -> pl.Series:
    """Polars rounds whole numbers of over 64 bits, such as hashes, so Python reads the lists that have any."""
    rounded = lists.str.contains(r"[\[,]-?[\d.]+e").fill_null(False).arg_true()
    exact = [_cell(next(iter(_parsed([line])), None), keys) for line in lines.gather(rounded)]
    return lists.scatter(rounded, pl.Series(exact, dtype=pl.String)) if exact else lists


def _within(source: Source, values: list[Any], choose: Chooser, failures: list[Failure]) -> LogTable:
    """The first list of records that has the wanted keys. If none has, the error is of the one most like jobs."""
    for route, records in record_lists(values):
        table, sample = source.table("json", [], Dialect()), _sample(records)
        try:
            routes = _choose(source, table, sample, choose)
        except InputError as error:
            failures.append((_likelihood(route, sample), error))
            continue
        cells = (pl.Series(name, (_cell(x, keys) for x in records), pl.String) for name, keys in routes.items())
        table.rows = pl.DataFrame([column.str.strip_chars() for column in cells]).with_row_index(LINE, 1)
        table.notes += [f"The records are those under {route!r:.80}."] if route else []
        return table
    for value in values[:1]:
        _refuse_unequal_lists(source, value, choose)
    if not failures:
        raise InputError(f"{source.name}: the file holds no jobs; need a list of records, or lists of one length")
    raise max(failures, key=lambda failure: failure[0])[1]


def _refuse_unequal_lists(source: Source, node: object, choose: Chooser) -> None:
    """If the wanted columns are lists that cannot be paired."""
    lengths = {key: len(x) for key, x in node.items() if isinstance(x, list)} if isinstance(node, dict) else {}
    try:
        names = choose(list(lengths), Dialect())
    except InputError:
        return
    if len({lengths[name] for name in names}) > 1:
        found = ", ".join(f"{name!r:.40} has {lengths[name]:,}" for name in names)
        raise InputError(f"{source.name}: the lists differ in length ({found}); each needs one item for each job")


def _likelihood(route: str, sample: list[Record]) -> tuple[bool, bool, bool, int]:
    """Jobs have names for their keys, among them a time, and they have numbers. An inner list is a job's detail."""
    leaves = [(keys, x) for record in sample[:50] for keys, x in _leaves(record) if not isinstance(x, list)]
    names = {".".join(keys) for keys, _ in leaves if all(map(is_name, keys))}
    numbers = any(re.fullmatch(r"[\d.]+", str(value)) for _, value in leaves)
    return len(names) > 1, len(sample) > 1 and numbers, any(map(_TIME_KEY.search, names)), -route.count(".")


def _objects(source: Source, lines: pl.DataFrame) -> LogTable:
    text, written = pl.col("text"), lines["text"].alias(UNPARSED)
    table = source.table("jsonl", [], Dialect(), lines)
    is_object = text.str.json_path_match("$").str.starts_with("{").fill_null(False)
    if not (valid := lines.select(is_object).to_series()).all():
        # Python writes NaN bare, and lines cut from an array end in commas.
        mended = text.str.strip_chars_end(" \t,").str.replace_all(r"([:\[,]\s*)(NaN|-?Infinity)\b", '${1}"${2}"')
        table.rows = lines.with_columns(text=pl.when(valid).then(text).otherwise(mended))
        last = written[-1].strip()
        cut = len(lines) > 1 and last.startswith("{") and (last.count("{") > last.count("}") or not source.closed)
        table.reject(~table.rows.select(is_object).to_series(), written, "need one whole JSON object to a line", cut)
    return table


def _sample(items: Any) -> list[Any]:
    """About a thousand from all over, and the first ones."""
    return [*items[:: len(items) // 1000 + 1], *items[: 100 if len(items) > 1000 else 0]]


def _parsed(lines: list[str]) -> list[Record]:
    records = []
    for line in lines:
        with suppress(ValueError, RecursionError):
            records.append(json.loads(line))
    return records


def _leaves(record: Record, outer: Keys = ()) -> Iterator[tuple[Keys, object]]:
    for key, value in record.items():
        if not isinstance(value, dict):
            yield (*outer, key), value
        elif len(outer) < _MAX_DEPTH:
            yield from _leaves(value, (*outer, key))


def _choose(source: Source, table: LogTable, sample: list[Record], choose: Chooser) -> dict[str, Keys]:
    """The keys that lead to each wanted column. It sets the table's header and dialect."""
    routes, single = dict[str, Keys](), set[str]()
    for keys, value in (leaf for record in sample for leaf in _leaves(record)):
        routes[name := ".".join(keys)] = keys
        if not isinstance(value, list):
            single.add(name)
    table.header = list(routes)
    table.dialect = json_dialect(table.header, source.trace)
    try:
        names = choose(table.header, table.dialect)
    except InputError:
        if table.header != numbered(len(routes)):  # fail again, without the keys that are ids, dates or paths
            choose([name for name, keys in routes.items() if all(map(is_name, keys))], table.dialect)
        raise
    if names[0] not in single:
        raise InputError(f"{table.path}: {names[0]!r:.80} is a list in each record; a job needs one value")
    return {name: routes[name] for name in names}


def _query(keys: Keys) -> str:
    return "$" + "".join(f"[{json.dumps(key, ensure_ascii=False)}]" for key in keys)


def _cell(value: Any, keys: Keys) -> str | None:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    if value is None or isinstance(value, str):
        return value
    return str(value) if type(value) is int else json.dumps(value)
