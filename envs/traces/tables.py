"""From a file of any format to the wanted columns, as text, with the line that each row came from."""

import csv
import io
import itertools
import json
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import polars as pl

from ..errors import InputError
from ..text import read_bytes, to_utf8
from .settings import Format, Trace

LINE = "\0line"
MAX_ROWS = 200_000_000  # of a Parquet file, whose size says little about them
MAX_COLUMNS = 100_000
_HEADER_LINES = 100
_CHUNK = 2**24
_SPARE = 4  # columns past the header's, to catch rows that are too long
_WELL_QUOTED = re.compile(rb'(?:[^"]++|"(?:[^"]++|"")*+"(?= *(?:[,;|\t\n]|$)))*+')
_EPOCH_FIELD = r'([{,]\s*"[^"\\]*"\s*:\s*)([0-9]{9,}\.[0-9]+(?:[eE][+-]?[0-9]+)?)'
# A title, comments or a code fence, and then a line that is one object.
_ABOVE_JSON = re.compile(
    rb"(?:[ \t]*+(?:(?:#|//)[^\n]*+|[^\n{\[,;|\t]*+)\n){1,100}+"
    rb'(?=\s*\{\s*"[^"\n]*"\s*:[^\n]*\}\s*?(?:\n|$))'
)
_SWF_FIELDS = (
    *("job", "submit time", "wait time", "run time", "processors", "cpu time", "memory", "requested processors"),
    *("requested time", "requested memory", "status", "user", "group", "executable", "queue", "partition"),
    *("preceding job", "think time"),
)

# Given a header and the format, the columns to load; raises InputError if one is missing.
Chooser = Callable[[Sequence[str], Format], list[str]]


@dataclass
class Table:
    """`rows` holds trimmed text, and `LINE`."""

    path: Path
    format: Format
    header: Sequence[str]
    rows: pl.DataFrame
    local_numbers: bool = False  # saved by a program that may write a thousand as 1.000
    dropped: dict[str, int] = field(default_factory=dict)

    def require(self, good: pl.Series, cells: pl.Series, problem: str) -> None:
        """Stop at the first cell that holds something and is not good."""
        if len(bad := (cells.is_not_null() & ~good.fill_null(False)).arg_true()):
            place = f"{'row' if self.format == 'parquet' else 'line'} {self.rows[LINE][bad[0]]}"
            raise InputError(f"{self.path}, {place}: {cells.name.strip()} is {cells[bad[0]]!r:.80}; {problem}")

    def drop(self, unwanted: pl.Series, reason: str) -> None:
        if count := int(unwanted.sum()):
            self.dropped[reason] = count
            self.rows = self.rows.filter(~unwanted.fill_null(False))


@lru_cache(maxsize=2**14)
def plain_name(name: str) -> str:
    """A column's name without case, spaces and underscores."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name)).casefold()


def read_table(trace: Trace, choose: Chooser) -> Table:
    """The format is told from the content, whatever the file is called."""
    path = Path(trace.path)
    data = read_bytes(path)
    if trace.format == "parquet" or (trace.format is None and data.startswith(b"PAR1")):
        return _parquet(path, data, choose)
    data = to_utf8(data, path, trace.encoding)
    head = data[: 2**20].decode(errors="ignore").split("\n")
    first = next((line.strip() for line in head if line.strip() and line.lstrip()[0] not in ";#"), "")
    if not first:
        raise InputError(f"{path}: the file holds no jobs")
    if trace.format in (None, "jsonl") and (top := _ABOVE_JSON.match(data)):
        body = data[top.end() :].rstrip().removesuffix(b"```")
        return _json_lines(path, b"\n" * top[0].count(b"\n") + body, choose)
    if trace.format == "jsonl" or (trace.format is None and re.match(r"\{|\[\s*(\{|$)", first)):
        return _json_lines(path, data, choose)
    numbers_only = re.fullmatch(r"[-\d.,\s]+", first) and len(first.split()) > 4
    if trace.format == "swf" or (trace.format is None and (numbers_only or ".swf" in path.name.lower())):
        return _swf(path, data, choose)
    return _delimited(path, data, head[:_HEADER_LINES], trace.format, choose)


def _lines(data: bytes) -> pl.DataFrame:
    """The lines that are not blank, in the column `text`."""
    text = pl.Series("text", [data]).cast(pl.String).str.split("\n").explode()
    return text.to_frame().with_row_index(LINE, 1).filter(pl.col("text").str.strip_chars() != "")


def _parquet(path: Path, data: bytes, choose: Chooser) -> Table:
    schema = pl.read_parquet_schema(io.BytesIO(data))
    names = choose(list(schema), "parquet")
    if (count := pl.scan_parquet(io.BytesIO(data)).select(pl.len()).collect().item()) > MAX_ROWS:  # told by the footer
        raise InputError(f"{path}: the file has {count:,} rows, and the limit is {MAX_ROWS:,}; use a part of it")
    columns = [
        pl.col(name).dt.total_nanoseconds() / 1e9 if schema[name] == pl.Duration else pl.col(name) for name in names
    ]
    rows = pl.read_parquet(io.BytesIO(data), columns=names).select(c.cast(pl.String).str.strip_chars() for c in columns)
    return Table(path, "parquet", list(schema), rows.with_row_index(LINE, 1))


def _json_lines(path: Path, data: bytes, choose: Chooser) -> Table:
    """One object to a line; a nested key is `outer.inner`. The items of one array count as lines."""
    if re.match(rb"\s*\[", data):
        try:
            data = "\n".join(map(json.dumps, json.loads(data, parse_float=str))).encode()
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid JSON: {error}") from None
    lines, text = _lines(data), pl.col("text")
    table = Table(path, "jsonl", [], lines)
    valid = lines["text"].str.json_path_match("$").str.starts_with("{")
    table.require(valid, lines["text"].alias("the text"), "need one whole JSON object to a line")

    def keys(record: dict[str, object], outer: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
        for key, value in record.items():
            yield from keys(value, (*outer, key)) if isinstance(value, dict) else [(*outer, key)]

    sample = lines["text"].gather_every(len(lines) // 1000 + 1)
    try:
        routes = {".".join(route): route for line in sample for route in keys(json.loads(line))}
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON Lines: {error}") from None
    table.header = list(routes)
    queries = {
        name: "$" + "".join(f"[{json.dumps(key, ensure_ascii=False)}]" for key in routes[name])
        for name in choose(table.header, "jsonl")
    }
    text = text.str.replace_all(_EPOCH_FIELD, '${1}"${2}"')  # a double would round off its nanoseconds
    table.rows = lines.select(
        LINE, *(text.str.json_path_match(q).str.strip_chars().alias(n) for n, q in queries.items())
    )
    return table


def _swf(path: Path, data: bytes, choose: Chooser) -> Table:
    lines = _lines(data).filter(~pl.col("text").str.contains(r"^\s*[;#]"))
    table, fields = Table(path, "swf", _SWF_FIELDS, lines), lines["text"].str.extract_all(r"\S+")
    table.require(fields.list.len() == len(_SWF_FIELDS), lines["text"].alias("the text"), "an SWF line has 18 fields")
    columns = [fields.list.get(_SWF_FIELDS.index(name)).alias(name) for name in choose(_SWF_FIELDS, "swf")]
    table.rows = pl.DataFrame([lines[LINE], *columns])
    return table


def _delimited(path: Path, data: bytes, head: list[str], stated: Format | None, choose: Chooser) -> Table:
    """The header is the first line that has the wanted columns, so titles above it do no harm."""
    failures: list[tuple[int, InputError]] = []
    for (index, line), separator in itertools.product(enumerate(head), ",;\t| "):
        spans = []
        if separator != " ":
            header = next(csv.reader([line.lstrip("# ")], delimiter=separator, skipinitialspace=True), [])
        elif index + 1 < len(head) and re.fullmatch(r"\s*-+( +-+)+\s*", head[index + 1]):
            spans = [rule.span() for rule in re.finditer("-+", head[index + 1])]
            header = [line[start:end].strip() for start, end in spans]
        else:
            continue
        if len(header) > MAX_COLUMNS:
            raise InputError(f"{path}, line {index + 1}: over {MAX_COLUMNS:,} columns, the limit; is each job a line?")
        known = set(map(plain_name, header))
        slurm = {"jobid", "jobidraw"} & known and (separator in "| " or "submit" in known)
        kind: Format = stated or ("sacct" if slurm or (separator in "| " and "submit" in known) else "csv")
        try:
            names = choose(header, kind)
        except InputError as error:
            failures.append((sum(bool(re.match(r"\s*[^\W\d]", name)) for name in header), error))
            continue
        if spans:
            cells = {name: spans[header.index(name)] for name in names}
            columns = (pl.col("text").str.slice(a, b - a).str.strip_chars().alias(n) for n, (a, b) in cells.items())
            return Table(path, kind, header, _lines(data).filter(pl.col(LINE) > index + 2).select(LINE, *columns))
        start = sum(len(text.encode()) + 1 for text in head[: index + 1])
        chunks = _chunks(path, data, start, index + 2, separator, header, names)
        return Table(path, kind, header, pl.concat(chunks), local_numbers=separator in ";\t")
    raise max(failures, key=lambda failure: failure[0])[1]


def _chunks(
    path: Path, data: bytes, start: int, line: int, separator: str, header: list[str], names: list[str]
) -> Iterator[pl.DataFrame]:
    """The rows, a few megabytes at a time, so that unwanted columns never fill the memory."""
    width, mark = len(header), separator.encode()
    own_header = separator.join(map(str, range(width + _SPARE))).encode() + b"\n"
    quoted = b'"' in data and (mark + b'"' in data or b'\n"' in data or mark + b' "' in data)
    while True:
        end = data.find(b"\n", start + _CHUNK) + 1 or len(data)
        quotes = data.count(b'"', start, end) if quoted else 0
        while quotes % 2 and end < len(data):
            before, end = end, data.find(b"\n", end) + 1 or len(data)
            quotes += data.count(b'"', before, end)
        chunk = data[start:end]
        if quotes and (sound := _WELL_QUOTED.match(chunk)) and sound.end() < len(chunk):
            at = line + chunk.count(b"\n", 0, sound.end())
            raise InputError(f'{path}, line {at}: a quote is not closed; in a quoted cell, write one as ""')
        quote = '"' if quoted else None
        rows = pl.read_csv(
            own_header + chunk, separator=separator, quote_char=quote, infer_schema=False, truncate_ragged_lines=True
        )
        breaks = pl.sum_horizontal(pl.all().str.count_matches("\n")) if quotes else pl.lit(0)
        rows = rows.select(
            (pl.int_range(line, line + pl.len()) + breaks.cum_sum() - breaks).cast(pl.UInt32).alias(LINE),
            pl.all().str.strip_chars(' \t\u00a0\u200b\ufeff"'),
        )
        if len(long := rows.filter(pl.any_horizontal(pl.col(rows.columns[-_SPARE:]) != ""))):
            problem = f"more cells than the header's {width}; put quotes round a cell that holds {separator!r}"
            raise InputError(f"{path}, line {long[LINE][0]}: {problem}")
        filled = pl.any_horizontal(pl.exclude(LINE) != "")
        yield rows.filter(filled).select(LINE, *(pl.col(str(header.index(name))).alias(name) for name in names))
        if end >= len(data):
            return
        start, line = end, line + chunk.count(b"\n")
