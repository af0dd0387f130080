"""JSON with one object to a line. A nested key is `outer.inner`."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from ...errors import InputError
from ..rows import LINE, Chooser, Table, filled_lines
from .dialects import dialect_of
from .json_records import documents, record_lists
from .source import Source

_EPOCH_FIELD = r'([{,]\s*"[^"\\]*"\s*:\s*)([0-9]{9,}\.[0-9]+(?:[eE][+-]?[0-9]+)?)'
# A title, comments or a code fence, and then a line that is one object.
ABOVE_JSON = re.compile(
    rb"(?:[ \t]*+(?:(?:#|//)[^\n]*+|[^\n{\[,;|\t]*+)\n){1,100}+"
    rb'(?=\s*\{\s*"[^"\n]*"\s*:[^\n]*\}\s*?(?:\n|$))'
)


def read_json(source: Source, choose: Chooser) -> Table:
    """Read the keys that `choose` asks for from the records of a JSON or JSON Lines file.

    The lines themselves if they have the wanted keys, or else the longest list of records within that has.
    """
    data, failures = source.text, []
    if top := ABOVE_JSON.match(data):
        data = b"\n" * top[0].count(b"\n") + data[top.end() :]
    starts = [line.strip() for line in data[: 2**20].lstrip().split(b"\n", 2)[:2]]
    by_line = starts[0].startswith(b"{") and any(line.startswith(b"{") and line.endswith(b"}") for line in starts[1:])
    if by_line or (re.fullmatch(rb"\{.*\},?", starts[0]) and data.strip().count(b"\n")):
        table = _objects(source, filled_lines(data))
        try:
            return _columns(table, choose)
        except InputError as error:
            failures.append(error)
        if not table.rows["text"].head(1000).str.contains(r"[\[{].*[\[{]").any():
            raise failures[0]
        lists, dropped = record_lists(documents(source.name, "\n".join(table.rows["text"]))), table.dropped
    else:
        lists, dropped = record_lists(documents(source.name, data.decode())), {}
    for route, records in lists:
        lines = filled_lines("\n".join(map(json.dumps, records)).encode())
        try:
            table = _columns(source.table("json", [], lines, dialect_of([])), choose)
        except InputError as error:
            failures.append(error)
            continue
        table.dropped = dropped
        table.notes += [f"The records are those under {route!r:.80}."] if route else []
        return table
    raise failures[0] if failures else InputError(f"{source.name}: the file holds no jobs; need a list of records")


def _objects(source: Source, lines: pl.DataFrame) -> Table:
    text, written = pl.col("text"), lines["text"].alias("the text")
    table = source.table("jsonl", [], lines, dialect_of([]))
    is_object = text.str.json_path_match("$").str.starts_with("{").fill_null(False)
    if not (valid := lines.select(is_object).to_series()).all():
        # Python writes NaN bare, and lines cut from an array end in commas.
        mended = text.str.strip_chars_end(" \t,").str.replace_all(r"([:\[,]\s*)(NaN|-?Infinity)\b", '${1}"${2}"')
        table.rows = lines.with_columns(text=pl.when(valid).then(text).otherwise(mended))
        last = written[-1].strip()
        cut = len(lines) > 1 and last.startswith("{") and (last.count("{") > last.count("}") or not source.closed)
        table.reject(~table.rows.select(is_object).to_series(), written, "need one whole JSON object to a line", cut)
    return table


def _keys(record: dict[str, object], outer: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for key, value in record.items():
        yield from _keys(value, (*outer, key)) if isinstance(value, dict) else [(*outer, key)]


def _columns(table: Table, choose: Chooser) -> Table:
    """The table, with the wanted keys in place of the lines' text."""
    lines, routes = table.rows["text"], dict[str, tuple[str, ...]]()
    for line in (*lines.gather_every(len(lines) // 1000 + 1), *lines.head(100 if len(lines) > 1000 else 0)):
        with suppress(ValueError, RecursionError):
            routes |= {".".join(route): route for route in _keys(json.loads(line))}
    table.header = list(routes)
    table.dialect = dialect_of(table.header)
    queries = {
        name: "$" + "".join(f"[{json.dumps(key, ensure_ascii=False)}]" for key in routes[name])
        for name in choose(table.header, table.dialect)
    }
    text = pl.col("text").str.replace_all(_EPOCH_FIELD, '${1}"${2}"')  # a double would round off its nanoseconds
    table.rows = table.rows.select(
        LINE, *(text.str.json_path_match(q).str.strip_chars().alias(n) for n, q in queries.items())
    )
    return table
