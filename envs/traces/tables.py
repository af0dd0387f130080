"""From the files of a log, of any format, to one table of the wanted columns."""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from ..errors import InputError
from ..files.packing import contents
from ..files.rotation import oldest_first
from .formats import access, json_lines, spreadsheet, swf, w3c
from .formats.delimited import read_delimited
from .formats.parquet import read_parquet
from .formats.source import Source
from .formats.standard_logs import recognise
from .formats.xml_results import read_xml
from .log_file import LogFile
from .rows import LINE, Chooser, Table, plain_name

Reader = Callable[[Source, Chooser], Table]

_READERS: dict[str, Reader] = {
    **dict.fromkeys(("csv", "sacct"), read_delimited),
    **dict.fromkeys(("jsonl", "json"), json_lines.read_json),
    **dict.fromkeys(access.SERVERS, access.read_access_log),
    "parquet": read_parquet,
    "xlsx": spreadsheet.read_spreadsheet,
    "xml": read_xml,
    "swf": swf.read_swf,
    "iis": w3c.read_w3c,
}


def read_table(trace: LogFile, choose: Callable[[str], Chooser]) -> Table:
    """Read all the files of a log into one table, from the oldest on.

    `choose` gives the chooser for a file's name. Empty files are passed over, as a log just rotated is one.
    """
    tables = []
    for name, blocks in contents(trace.files()):
        source = Source(name, blocks, trace)
        if kind := _format(source):
            tables.append(_READERS[kind](source, choose(name)))
    if not tables:
        raise InputError(f"{trace.path}: the file holds no jobs")
    return tables[0] if len(tables) == 1 else _joined(trace.path, sorted(tables, key=lambda t: oldest_first(t.path)))


def _format(source: Source) -> str | None:
    """Told from the content, whatever the file is called; None if there is none."""
    trace, stated = source.trace, source.trace.format
    if stated in ("parquet", "xlsx"):
        return stated
    if stated is None and source.start.startswith((b"PAR1", *spreadsheet.MARKS)):
        return "parquet" if source.start.startswith(b"PAR1") else "xlsx"
    lines = [line.strip() for line in source.head[:1000] if line.strip() and line.lstrip()[0] not in ";#"][:2]
    if not lines and len(source.start) < 2**20:
        return None
    first = "".join(lines[:1])
    if trace.log_format is not None:
        return "nginx"
    if stated is not None:
        return stated
    if json_lines.ABOVE_JSON.match("\n".join(source.head[:102]).encode()) or re.match(r"\{|\[\s*([{\[]|$)", first):
        return "json"
    if re.match(r"<(\?xml|testResults|!DOCTYPE|html)", first, re.IGNORECASE):
        return "xml"
    if len(w3c.field_names(source.head)) > 1 and not re.search("[,;|]", "".join(w3c.field_names(source.head))):
        return "iis"
    by_number = trace.time is not None and trace.time.strip().isdigit()
    if ".swf" in source.name.rpartition("/")[2].lower() or (swf.looks_like_swf(first) and not by_number):
        return "swf"
    if trace.time is None and lines and swf.looks_like_swf(lines[-1]):
        return "swf"
    # A table may hold an access log's lines in a column, but then it has a header.
    header = re.fullmatch(r'"?[^\W\d][^\[\]:]*[,;|\t][^\[\]:]*', first)
    return "nginx" if not header and recognise(source.head, None) else "csv"


def _joined(path: str, tables: list[Table]) -> Table:
    """The files as one, with their lines numbered on from each other's."""
    first, parts, before = tables[0], [], 0
    whole = replace(first, path=path, dropped={}, notes=[], open_lines=())
    for table in tables:
        same = list(map(plain_name, table.rows.columns)) == list(map(plain_name, first.rows.columns))
        if not same or (table.dialect.name, table.dialect.units) != (first.dialect.name, first.dialect.units):
            raise InputError(f"{table.path} is not the same kind of log as {first.path}; name only the files of one")
        rows = table.rows.rename(dict(zip(table.rows.columns, first.rows.columns, strict=True)))
        parts.append(rows.with_columns(pl.col(LINE) + before))
        whole.files += ((before, table.path),)
        whole.open_lines += tuple(line + before for line in table.open_lines)
        whole.local_numbers |= table.local_numbers
        whole.notes += [note for note in table.notes if note not in whole.notes]
        for reason, count in table.dropped.items():
            whole.count(count, reason)
        before += max([0, *table.rows[LINE].tail(1), *table.open_lines])
    whole.rows = pl.concat(parts)
    return whole
