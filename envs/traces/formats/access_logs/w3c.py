"""The W3C extended log format, which IIS writes. Each `#Fields:` line names the columns of the lines below it."""

from collections.abc import Iterator, Sequence

import polars as pl

from ....errors import InputError
from ...columns.names import find_column
from ...rows import LINE, Chooser, Dialect, LogTable, ends_cut
from ..source import Source, parse_blocks, unparsed

_CELL = r'"[^"]*"|[^ \t]+'
_ALIASES = {"duration": "time-taken", "status": "sc-status", "method": "cs-method", "path": "cs-uri-stem"}


def field_names(head: Sequence[str]) -> list[str]:
    """The column names in the first `#Fields:` line, if there is one."""
    return next((line.split()[1:] for line in head[:100] if line.lower().startswith("#fields: ")), [])


def read_w3c(source: Source, choose: Chooser) -> LogTable:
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
    wanted = {name: aliases.get(name, name) for name in choose(header, dialect)}
    table = source.table("iis", header, dialect)

    def parse(lines: pl.DataFrame) -> pl.DataFrame:
        sections = [_section(part, str(listed).split(), wanted) for (listed,), part in lines.group_by("fields")]
        return pl.concat(sections or [_section(lines, fields, wanted)]).sort(LINE)

    recent = parse_blocks(table, _with_fields(source.lines(), " ".join(fields)), parse)
    if table.rows.is_empty():
        raise InputError(f"{source.name}: the file holds no jobs")
    table.reject_unparsed("need a cell for each name of #Fields", ends_cut(recent, source.closed))
    return table


def _with_fields(blocks: Iterator[pl.DataFrame], listed: str) -> Iterator[pl.DataFrame]:
    """The lines that are no directives, each with the names of the last `#Fields:` line, or else those `listed`."""
    text = pl.col("text")
    directive = pl.when(text.str.contains("(?i)^#fields: ")).then(text.str.slice(9))
    for lines in blocks:
        lines = lines.with_columns(fields=directive.forward_fill().fill_null(listed))
        listed = lines["fields"][-1] if len(lines) else listed
        yield lines.filter(~text.str.starts_with("#"))


def _section(lines: pl.DataFrame, fields: list[str], wanted: dict[str, str]) -> pl.DataFrame:
    """The wanted columns of lines with the same fields. A line with another number of them keeps its text."""
    cells = pl.col("cells")
    columns = {
        name: cells.list.get(fields.index(field), null_on_oob=True) if field in fields else pl.lit(None, pl.String)
        for name, field in wanted.items()
    }
    return lines.with_columns(cells=pl.col("text").str.extract_all(_CELL)).select(
        LINE,
        unparsed(cells.list.len() != len(fields)),
        *(column.str.strip_chars('"').alias(name) for name, column in columns.items()),
    )
