"""From the files of a log, of any format, to one table of the wanted columns."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import polars as pl

from ...errors import InputError
from ...files.packing import contents
from ...files.rotation import oldest_first
from ..columns.choosing import Extras, chooser
from ..columns.names import fleet_columns, is_name, plain_name
from ..log_file import LogFile
from ..rows import LINE, UNREADABLE, Chooser, LogTable
from . import containers, json_lines, pairs, spreadsheet, swf
from .access_logs.aws import looks_like_aws, read_aws
from .access_logs.reader import SERVERS, UNTIMED, NoDuration, read_access_log, recognise
from .access_logs.w3c import field_names, read_w3c
from .delimited import read_delimited
from .parquet import read_parquet
from .source import Source
from .xml_results import read_xml

Reader = Callable[[Source, Chooser], LogTable]

_READERS: dict[str, Reader] = {
    **dict.fromkeys(("csv", "sacct"), read_delimited),
    **dict.fromkeys(("jsonl", "json"), json_lines.read_json),
    **dict.fromkeys(SERVERS, read_access_log),
    "parquet": read_parquet,
    "xlsx": spreadsheet.read_spreadsheet,
    "xml": read_xml,
    "swf": swf.read_swf,
    "iis": read_w3c,
    "aws": read_aws,
    **{kind: partial(pairs.read_pairs, kind) for kind in pairs.MARKS},
}
# What servers, Docker and AWS keep in the folder of a log.
_OTHER_FILES = re.compile(
    r"(?i)(^|[\W_])(errors?|stderr|err)([\W_]|$)|\.(pid|conf|hash|lock)$|^conn_log|TestFile$"
    r"|^(hosts|hostname|hostconfig\.json|config\.v2\.json)$"
)
_ERROR_LOG = re.compile(rb"\d{4}/\d\d/\d\d [\d:]{8} \[\w+\] \d+#|\[\w{3} \w{3} [^\]]+\] \[[\w:]+\] ")
_MESSAGE = re.compile(r"(?i)\[(\w+:)?(debug|info|notice|warn|warning|error|crit|alert|emerg)\]")
_VLLM_REQUEST = re.compile(rb"(?m)^[^{\n]{0,200}\] Received request \S+: ")
_NO_OUTPUTS = (
    "vLLM's lines on the requests that it received do not tell the outputs' lengths; use its OpenTelemetry spans, or"
    " the results of vllm bench serve --save-result --save-detailed"
)


def read_table(trace: LogFile, extras: Extras | None = None) -> LogTable:
    """Read all the files of a log into one table, from the oldest on.

    `extras` picks more columns than the jobs need. Empty files are passed over, as a log just rotated is one.
    So is a server's error log, with a note.
    """
    tables, others = [], dict[str, InputError]()
    untimed = 0  # rows of files from before the duration was logged
    for name, blocks in contents(trace.files()):
        source, choose = Source(name, blocks, trace), chooser(trace, name, extras)
        try:
            if kind := _format(source):
                tables.append(_read(kind, source, choose))
        except NoDuration as error:
            others[name] = error
            untimed += error.rows
        except InputError as error:
            if trace.prompt is not None and _VLLM_REQUEST.search(source.start[: 2**20]):
                raise InputError(f"{name}: {_NO_OUTPUTS}") from None
            if not _is_beside_the_log(source, choose):
                raise
            others[name] = _not_requests(source) or error
    if not tables:
        raise next(iter(others.values()), InputError(f"{trace.path}: the file holds no jobs"))
    table = tables[0] if len(tables) == 1 else _joined(trace.path, sorted(tables, key=lambda t: oldest_first(t.path)))
    table.count(untimed, UNTIMED)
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
    if recognise(lines, None) or looks_like_aws(lines):
        return False
    if not named and 2 * sum(bool(_MESSAGE.search(line[:200])) for line in lines) <= len(lines):
        return False
    start = _start_of(source)
    return not _has_jobs(partial(_read, _format(start) or "csv"), start, choose)


def _not_requests(source: Source) -> InputError | None:
    """What to say of an error log that was given alone."""
    if source.trace.time is None and _ERROR_LOG.match(source.start):
        return InputError(f"{source.name}: this is a server's error log, which holds no requests; name its access log")
    return None


def _start_of(source: Source) -> Source:
    """The first lines as a file of their own, to try a reader on. Its bad rows are skipped."""
    text = "".join(f"{line}\n" for line in source.head[:300])
    return Source(source.name, iter([text.encode()]), source.trace.replace(encoding=None, skip_bad_rows=True))


def _has_jobs(read: Reader, start: Source, choose: Chooser) -> bool:
    try:
        return not read(start, choose).rows.is_empty()
    except InputError:
        return False


def _read(kind: str, source: Source, choose: Chooser) -> LogTable:
    """Read a file as `kind`, unless that finds no jobs in it and its lines have a wrapper or a format of their own."""
    read = _READERS[kind]
    if kind not in ("csv", "json", "jsonl", *SERVERS, *pairs.MARKS):
        return read(source, choose)
    if wrapper := containers.wrapper_of(source.head):
        if _needs_unwrapping(kind, source, wrapper, choose):
            return _read_container(source, wrapper, choose)
    elif kind == "csv" and source.trace.format is None:
        other = _line_format(source.head)
        if other and not _has_jobs(read, _start_of(source), choose):
            read = _READERS[other]
    return read(source, choose)


def _needs_unwrapping(kind: str, source: Source, wrapper: str, choose: Chooser) -> bool:
    """Whether the jobs lie within the wrapper. A format string, or the chosen columns, may describe the wrapper too."""
    if kind not in SERVERS:
        return kind in pairs.MARKS or not _has_jobs(_READERS[kind], _start_of(source), choose)
    if source.trace.log_format is None:
        return True
    return _has_jobs(_READERS[kind], _start_of(containers.Unwrapped(_start_of(source), wrapper)), choose)


def _line_format(head: list[str]) -> str | None:
    """The format of lines that are no table. A table has a header, though its cells may hold such lines."""
    first = next((line for line in head if line.strip()), "")
    if re.fullmatch(r"[^=:]+([,;|\t][^=:]+)+", first[:1000]) and is_name(first) and ", " not in first:
        return None
    return "aws" if looks_like_aws(head) else pairs.pairs_of(head)


def _read_container(outer: Source, wrapper: str, choose: Chooser) -> LogTable:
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
    source.dropped[containers.NO_REQUEST] += table.dropped.pop(UNREADABLE, 0)
    for reason, count in source.dropped.items():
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
    fields = field_names(source.head)
    if len(fields) > 1 and not re.search("[,;|]", "".join(fields)):
        return "iis"
    by_number = trace.time is not None and trace.time.strip().isdigit()
    if ".swf" in source.name.rpartition("/")[2].lower() or (swf.looks_like_swf(first) and not by_number):
        return "swf"
    if trace.time is None and lines and swf.looks_like_swf(lines[-1]):
        return "swf"
    # A table may hold an access log's lines in a column, but then it has a header.
    header = re.fullmatch(r'"?[^\W\d][^\[\]:]*[,;|\t][^\[\]:]*', first)
    return "nginx" if not header and recognise(source.head, None) else "csv"


def _with_common_columns(tables: list[LogTable]) -> list[LogTable]:
    """Without the columns that only tell where a request went, if some of the files lack them."""
    common = set.intersection(*(set(map(plain_name, table.rows.columns)) for table in tables))
    trimmed = []
    for table in tables:
        rare = [name for name in fleet_columns(table.header).values() if plain_name(name) not in common]
        trimmed.append(replace(table, rows=table.rows.drop(rare, strict=False)))
    return trimmed


def _joined(path: str, tables: list[LogTable]) -> LogTable:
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
