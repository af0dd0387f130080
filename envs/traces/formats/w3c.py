"""The W3C extended log format, which IIS writes. Each `#Fields:` line names the columns of the lines below it."""

from collections.abc import Sequence

import polars as pl

from ...errors import InputError
from ..formulas import find_column
from ..rows import LINE, Chooser, Dialect, Table, ends_cut
from .source import Source

_CELL = r'"[^"]*"|[^ \t]+'
_ALIASES = {"duration": "time-taken", "status": "sc-status", "method": "cs-method", "path": "cs-uri-stem"}


def field_names(head: Sequence[str]) -> list[str]:
    """The column names in the first `#Fields:` line, if there is one."""
    return next((line.split()[1:] for line in head[:100] if line.lower().startswith("#fields: ")), [])


def read_w3c(source: Source, choose: Chooser) -> Table:
    """Read the fields that `choose` asks for from a W3C extended log.

    IIS counts `time-taken` in milliseconds. The standard has seconds with a fraction, and so has CloudFront.
    """
    if not (fields := field_names(source.head)):
        raise InputError(f"{source.name}: there is no #Fields: line; have IIS log in the W3C format")
    aliases = {alias: name for alias, name in _ALIASES.items() if name in fields and alias not in fields}
    rows = [row for line in source.head[:200] if line[:1] != "#" and len(row := line.split()) == len(fields)]
    taken = "time-taken" in fields
    unit = "s" if taken and any("." in row[fields.index("time-taken")] for row in rows) else "ms"
    by_microsoft = any(line.startswith("#Software: Microsoft") for line in source.head[:100])
    time = "date + time" if find_column("date", fields) else "time"
    dialect = Dialect(
        "IIS" if unit == "ms" else "W3C",
        time,
        "time-taken" if taken else None,
        dict.fromkeys(("time-taken", "duration"), unit),
        in_seconds=True,
        ends=(time,) if taken else (),
        guessed=("time-taken", "duration") if unit == "ms" and not by_microsoft else (),
        no_size="this access log has no duration; add the field time-taken in IIS's logging settings",
    )
    header = [*fields, *aliases]
    names, table = choose(header, dialect), source.table("iis", header, pl.DataFrame(), dialect)
    chunks, text, recent = [], pl.col("text"), pl.Series("text", [], pl.String)
    for lines in source.lines():
        directive = text.str.contains("(?i)^#fields: ")
        current = pl.when(directive).then(text.str.slice(9)).forward_fill().fill_null(" ".join(fields))
        lines = lines.with_columns(fields=current)
        fields = lines["fields"][-1].split() if len(lines) else fields
        lines = lines.filter(~text.str.starts_with("#"))
        recent = pl.concat([recent, lines["text"].tail(21)]).tail(21)
        for (listed,), section in lines.group_by("fields"):
            chunks.append(_section(section, str(listed).split(), {name: aliases.get(name, name) for name in names}))
    if not chunks:
        raise InputError(f"{source.name}: the file holds no jobs")
    table.rows = pl.concat(chunks).sort(LINE)
    texts = table.rows["the text"]
    table.reject(texts.is_not_null(), texts, "need a cell for each name of #Fields", ends_cut(recent, source.closed))
    table.rows = table.rows.drop("the text")
    return table


def _section(lines: pl.DataFrame, fields: list[str], wanted: dict[str, str]) -> pl.DataFrame:
    """The wanted columns of lines with the same fields. A line with another number of them keeps its text."""
    cells = pl.col("cells")
    columns = {
        name: cells.list.get(fields.index(field), null_on_oob=True) if field in fields else pl.lit(None, pl.String)
        for name, field in wanted.items()
    }
    return lines.with_columns(cells=pl.col("text").str.extract_all(_CELL)).select(
        LINE,
        pl.when(cells.list.len() != len(fields)).then("text").add("").alias("the text"),
        *(column.str.strip_chars('"').alias(name) for name, column in columns.items()),
    )
