"""From the files of a log, of any format, to one table of the wanted columns."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import polars as pl

from ..errors import InputError
from ..files.packing import contents
from ..files.rotation import oldest_first
from .fleet import fleet_columns
from .formats import access, aws, containers, json_lines, pairs, spreadsheet, swf, w3c
from .formats.delimited import read_delimited
from .formats.names import is_name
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
    "aws": aws.read_aws,
    **{kind: partial(pairs.read_pairs, kind) for kind in pairs.MARKS},
}
# What servers, Docker and AWS keep in the folder of a log.
_OTHER_FILES = re.compile(
    r"(?i)(^|[\W_])(errors?|stderr|err)([\W_]|$)|\.(pid|conf|hash|lock)$|^conn_log|TestFile$"
    r"|^(hosts|hostname|hostconfig\.json|config\.v2\.json)$"
)
_ERROR_LOG = re.compile(rb"\d{4}/\d\d/\d\d [\d:]{8} \[\w+\] \d+#|\[\w{3} \w{3} [^\]]+\] \[[\w:]+\] ")
_MESSAGE = re.compile(r"(?i)\[(\w+:)?(debug|info|notice|warn|warning|error|crit|alert|emerg)\]")


def read_table(trace: LogFile, choose: Callable[[str], Chooser]) -> Table:
    """Read all the files of a log into one table, from the oldest on.

    `choose` gives the chooser for a file's name. Empty files are passed over, as a log just rotated is one.
    So is a server's error log, with a note.
    """
    tables, others = [], dict[str, InputError]()
    untimed = 0  # rows of files from before the duration was logged
    for name, blocks in contents(trace.files()):
        source = Source(name, blocks, trace)
        try:
            if kind := _format(source):
                tables.append(_read(kind, source, choose(name)))
        except access.NoDuration as error:
            others[name] = error
            untimed += error.rows
        except InputError as error:
            if not _is_beside_the_log(source, choose(name)):
                raise
            others[name] = _not_requests(source) or error
    if not tables:
        raise next(iter(others.values()), InputError(f"{trace.path}: the file holds no jobs"))
    table = tables[0] if len(tables) == 1 else _joined(trace.path, sorted(tables, key=lambda t: oldest_first(t.path)))
    if untimed:
        table.count(untimed, access.UNTIMED)
    if others:
        names = ", ".join(f"{os.path.basename(name)!r:.60}" for name in list(others)[:10])
        table.notes.append(f"Files that hold no requests were passed over ({len(others):,}): {names}.")
    return table


def _is_beside_the_log(source: Source, choose: Chooser) -> bool:
    """Whether a file that could not be read is a server's error log or the like, and not a damaged log of jobs."""
    named = _OTHER_FILES.search(os.path.basename(source.name))
    try:
        lines = [line for line in source.head[:300] if line.strip()]
    except InputError:
        return bool(named)
    if recognise(lines, None) or aws.looks_like_aws(lines):
        return False
    if not named and 2 * sum(bool(_MESSAGE.search(line[:200])) for line in lines) <= len(lines):
        return False
    start = _start_of(source, skip_bad_rows=True)
    return not _has_jobs(partial(_read, _format(start) or "csv"), start, choose)


def _not_requests(source: Source) -> InputError | None:
    """What to say of an error log that was given alone."""
    if source.trace.time is None and _ERROR_LOG.match(source.start):
        return InputError(f"{source.name}: this is a server's error log, which holds no requests; name its access log")
    return None


def _start_of(source: Source, **changes: object) -> Source:
    """The first lines as a file of their own, to try a reader on."""
    text = "".join(f"{line}\n" for line in source.head[:300])
    return Source(source.name, iter([text.encode()]), source.trace.replace(encoding=None, **changes))


def _has_jobs(read: Reader, start: Source, choose: Chooser) -> bool:
    try:
        return not read(start, choose).rows.is_empty()
    except InputError:
        return False


def _read(kind: str, source: Source, choose: Chooser) -> Table:
    """Read a file as `kind`, unless that finds no jobs in it and its lines have a wrapper or a format of their own."""
    trace = source.trace
    if kind not in ("csv", "json", "jsonl", *access.SERVERS, *pairs.MARKS):
        return _READERS[kind](source, choose)
    wrapper = containers.wrapper_of(source.head)
    other = _line_format(source.head) if kind == "csv" and trace.format is None else None
    if wrapper and kind in access.SERVERS:
        # A format string may describe the wrapper too.
        inner = _start_of(containers.Unwrapped(_start_of(source), wrapper), skip_bad_rows=True)
        if trace.log_format is None or _has_jobs(_READERS[kind], inner, choose):
            return _read_container(source, wrapper, choose)
    elif wrapper or other:
        if wrapper and kind in pairs.MARKS:
            return _read_container(source, wrapper, choose)
        if not _has_jobs(_READERS[kind], _start_of(source, skip_bad_rows=True), choose):
            return _read_container(source, wrapper, choose) if wrapper else _READERS[other or kind](source, choose)
    return _READERS[kind](source, choose)


def _line_format(head: list[str]) -> str | None:
    """The format of lines that are no table. A table has a header, though its cells may hold such lines."""
    first = next((line for line in head if line.strip()), "")
    if re.fullmatch(r"[^=:]+([,;|\t][^=:]+)+", first[:1000]) and is_name(first) and ", " not in first:
        return None
    return "aws" if aws.looks_like_aws(head) else pairs.pairs_of(head)


def _read_container(outer: Source, wrapper: str, choose: Chooser) -> Table:
    """A container writes its messages among its requests, so lines of another form are counted and left out."""
    source = containers.Unwrapped(outer, wrapper)
    kind = _inner_format(source)
    if kind in ("json", "jsonl"):
        source.keep_objects()
    elif kind in pairs.MARKS:
        source.keep_pairs(*pairs.MARKS[kind])
    elif kind == "csv":
        source.keep_stdout()
    if kind != "csv":
        source.trace = outer.trace.replace(skip_bad_rows=True)
    if not source.head:
        raise InputError(f"{outer.name}: the container's output holds no requests")
    table = _READERS[kind](source, choose)
    table.skips = outer.trace.skip_bad_rows
    source.dropped[containers.NO_REQUEST] += table.dropped.pop("unreadable", 0)
    for reason, count in (+source.dropped).items():
        table.count(count, reason)
    table.notes.insert(0, f"The log was read from within {wrapper}.")
    return table


def _inner_format(source: Source) -> str:
    """Requests may be few among a container's lines, and on either stream."""
    trace, head = source.trace, source.head
    if trace.log_format is not None:
        return "nginx"
    if trace.format not in (None, "json", "jsonl"):
        return str(trace.format)
    plain = [line for line in head if not line.lstrip().startswith("{")]
    if recognise(plain, None):
        return "nginx"
    keyed = [line for line in plain if re.search(r"\w=\S* .*\w=|\t\w+:", line[:2000])]
    if len(head) - len(plain) > len(keyed):
        return "json"
    return pairs.pairs_of(keyed) or "csv"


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


def _with_common_columns(tables: list[Table]) -> list[Table]:
    """Without the columns that only tell where a request went, if some of the files lack them."""
    common = set.intersection(*(set(map(plain_name, table.rows.columns)) for table in tables))
    trimmed = []
    for table in tables:
        rare = [name for name in fleet_columns(table.header).values() if plain_name(name) not in common]
        trimmed.append(replace(table, rows=table.rows.drop(rare, strict=False)))
    return trimmed


def _joined(path: str, tables: list[Table]) -> Table:
    """The files as one, with their lines numbered on from each other's."""
    tables = _with_common_columns(tables)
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
