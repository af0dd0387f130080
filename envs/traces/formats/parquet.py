"""Parquet files."""

import io
from collections.abc import Iterator

import polars as pl

from ...errors import InputError
from ..rows import LINE, Chooser, LogTable
from .dialects import dialect_of
from .source import Source

MAX_ROWS = 200_000_000  # the file's size says little about them


def read_parquet(source: Source, choose: Chooser) -> LogTable:
    """The columns of a Parquet file that `choose` asks for, as text. A nested field is named `outer.inner`."""
    file = pl.scan_parquet(io.BytesIO(source.raw()))
    schema = enumerate(file.collect_schema().items())
    columns = dict(column for n, (name, kind) in schema for column in _as_text(pl.nth(n), name, kind))
    header = list(columns)
    names = choose(header, dialect := dialect_of(header))
    if (count := file.select(pl.len()).collect().item()) > MAX_ROWS:  # told by the footer
        raise InputError(f"{source.name}: the file has {count:,} rows, and the limit is {MAX_ROWS:,}; use a part of it")
    rows = file.select(columns[name].alias(name) for name in names).collect()
    return source.table("parquet", header, dialect, rows.with_row_index(LINE, 1))


def _as_text(column: pl.Expr, name: str, kind: object) -> Iterator[tuple[str, pl.Expr]]:
    """The column, or each field within it as `outer.inner`. A list is written as in JSON."""
    if isinstance(kind, pl.Struct):
        for field in kind.fields:
            yield from _as_text(column.struct.field(field.name), f"{name}.{field.name}", field.dtype)
    elif isinstance(kind, pl.List | pl.Array) and not kind.inner.is_nested():
        item = pl.element().bin.encode("hex") if kind.inner == pl.Binary else pl.element().cast(pl.String)
        quoted = pl.format('"{}"', item.str.replace_all(r'["\\]', r"\$0")).fill_null("null")
        yield name, pl.format("[{}]", column.cast(pl.List(kind.inner)).list.eval(quoted).list.join(","))
    elif kind == pl.Duration:
        yield name, (column.dt.total_nanoseconds() / 1e9).cast(pl.String)
    elif kind == pl.Time:  # a cast would drop the fraction of a second
        yield name, column.dt.to_string("%T%.f")
    else:
        yield name, column.cast(pl.String).str.strip_chars()
