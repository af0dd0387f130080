"""Tables of text: which line is the header, what separates the cells, and the rows below."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import polars as pl

from ...errors import InputError
from ..columns.names import NEED_NAMES, count_words, is_header, numbered, plain_name
from ..rows import CUT_SHORT, LINE, Chooser, Dialect, LogTable, filled_lines
from . import aligned, slurm
from .dialects import dialect_of
from .source import Source

MAX_COLUMNS = 100_000
_HEADER_LINES = 100
_CHUNK = 2**24
_SPARE = 4  # columns past the header's, to catch rows that are too long
_SEPARATORS = ",;\t|"
# Older releases of JMeter write no header.
_JMETER = "timeStamp", "elapsed", "label", "responseCode", "responseMessage", "threadName", "dataType", "success"
_JMETER_ROW = re.compile(r"1\d{12},\d+,.*,(text|bin|),(true|false),")
_VALUE = re.compile(r"\s*[\[+-]?\.?\d[\d\s.,:/TZ+-]*\]?\s*")


@dataclass
class _TableLayout:
    above: int  # the lines before the first row
    separator: str
    header: list[str]
    spans: aligned.Spans = field(default_factory=list)
    named: bool = True


def read_delimited(source: Source, choose: Chooser) -> LogTable:
    """Read the columns that `choose` asks for from a text table, such as CSV.

    The header is the first line that has the wanted columns, so titles above it do no harm.
    """
    data = aligned.undrawn(source.text, source.head[:_HEADER_LINES])
    head = data[: 2**20].decode(errors="ignore").split("\n")[:_HEADER_LINES]
    failures: list[tuple[_TableLayout, InputError]] = []
    for layout in _layouts(head):
        header = layout.header
        if len(header) > MAX_COLUMNS:
            problem = f"over {MAX_COLUMNS:,} columns, the limit; is each job a line?"
            raise InputError(f"{source.name}, line {max(layout.above, 1)}: {problem}")
        kind = "sacct" if _is_sacct(layout, source.trace.format) else "csv"
        dialect = slurm.dialect(header) if kind == "sacct" else dialect_of(header)
        try:
            names = choose(header, dialect)
        except InputError as error:
            failures.append((layout, error))
            continue
        return _read(source, data, head, layout, kind, dialect, names)
    for layout, failure in sorted(failures, key=lambda pair: _likelihood(pair[0], head), reverse=True):
        if not layout.named or _has_names(layout, head):
            raise failure
    first = next((line.strip() for line in head if line.strip()), "")
    cure = f"{NEED_NAMES}, and an access log of your own needs --log-format"
    raise InputError(f"{source.name}: its format is unknown; {cure}. It begins {first!r:.100}")


def _is_sacct(layout: _TableLayout, stated: str | None) -> bool:
    if stated in ("sacct", "csv"):
        return stated == "sacct"
    known = set(map(plain_name, layout.header))
    signs = bool({"jobid", "jobidraw"} & known), "submit" in known
    return all(signs) or (any(signs) and (layout.separator == "|" or bool(layout.spans)))


def _has_names(layout: _TableLayout, head: list[str]) -> bool:
    """Whether the line that was tried as the header is one, and so may be listed in a message."""
    if layout.spans or layout.above == 0:
        return True
    below = [line for line in head[layout.above :] if line.strip()][:20]
    if layout.separator == " ":
        return is_header(layout.header, [aligned.first_cells(line) for line in below], spaced=True)
    if len(layout.header) < 2 and (len(head[layout.above - 1].split()) != 1 or any(head[: layout.above - 1])):
        return False
    return is_header(layout.header, [line.split(layout.separator) for line in below], spaced=False)


def _layouts(head: list[str]) -> Iterator[_TableLayout]:
    """The ways to read the table, in the order to try them. Spaces come last, since any title has them."""
    rows = [n for n, line in enumerate(head) if not re.match(r"\s*($|;|#(?![A-Z/0]+[!?]|N/A))", line)] or [0]
    first, unnamed = rows[0], True
    for (index, line), separator in itertools.product(enumerate(head), _SEPARATORS + " "):
        if separator != " ":
            cells = next(csv.reader([line.lstrip("# ")], delimiter=separator, skipinitialspace=True), [])
            strongest = next((mark for mark in "\t;|," if mark in line), None)
            if index == first and separator == "," and _JMETER_ROW.match(line):
                yield _TableLayout(
                    index, ",", [*_JMETER, *(f"field {n}" for n in numbered(len(cells))[len(_JMETER) :])]
                )
            ways = [_TableLayout(index + 1, separator, cells)]
            if unnamed and index in rows and separator == strongest and _are_values(cells):
                unnamed = False
                ways.insert(_counts(cells), _TableLayout(index, separator, numbered(len(cells)), named=False))
            yield from ways
        elif spans := aligned.dashed_spans("".join(head[index + 1 : index + 2])):
            yield _TableLayout(index + 2, " ", [line[start:end].strip() for start, end in spans], spans)
    if _are_values(cells := aligned.first_cells(head[first])):
        yield _TableLayout(first, " ", numbered(len(cells)), named=False)
    for index, line in enumerate(head):
        yield from (_TableLayout(index + 1, " ", header) for header in aligned.spaced_headers(line) if len(header) > 1)


def _are_values(cells: list[str]) -> bool:
    return len(cells) > 1 and any(map(_VALUE.fullmatch, cells))


def _counts(cells: list[str]) -> bool:
    """Programs name columns 0, 1, 2, or 1, 2, 3, where they have no names."""
    counted = [cell.strip() for cell in cells if cell.strip()]
    return len(counted) > 1 and counted in (numbered(len(counted)), ["0", *numbered(len(counted) - 1)])


def _likelihood(layout: _TableLayout, head: list[str]) -> tuple[bool, float]:
    """Which failure to report: that of the line that is most like a header."""
    if not layout.named:
        plausible = layout.separator != " " or not any(mark in head[layout.above] for mark in _SEPARATORS)
        return plausible, 1.5 if layout.above else len(layout.header) - 0.5  # names above it make a likelier header
    words = count_words(layout.header)
    return words > 1 and (layout.separator != " " or bool(layout.spans)), words


def _read(
    source: Source, data: bytes, head: list[str], layout: _TableLayout, kind: str, dialect: Dialect, names: list[str]
) -> LogTable:
    table = source.table(kind, layout.header, dialect)
    if layout.named and _counts(layout.header):
        table.notes.append(f"Line {layout.above} is taken for the columns' names; if it is a job, add names above it.")
    last = data.count(b"\n") + 1
    table.open_lines = () if source.closed else (last,)
    if layout.separator == " ":
        table.rows = filled_lines(data).filter(pl.col(LINE) > layout.above)
        if layout.spans:
            aligned.cut_at(table, layout.spans, names)
        else:
            aligned.split_at_spaces(table, head[layout.above - 1] if layout.above else "", names, source.closed)
        return table
    start, mark = sum(len(text.encode()) + 1 for text in head[: layout.above]), layout.separator.encode()
    table.local_numbers = layout.separator in ";\t"
    wanted = [layout.header.index(name) for name in names]
    if _last_is_cut(data, start, mark, len(layout.header), max(wanted)):
        table.count(1, CUT_SHORT)
        data = data[: data.rfind(b"\n") + 1]
    if kind == "sacct" and layout.separator == "|":
        data = data[:start] + slurm.one_row_to_a_line(data[start:], layout.header)

    def is_row(line: bytes) -> bool:
        cells = line.split(mark)
        return len(cells) == len(layout.header) and bool(re.match(rb'\s*"?[^"\d]{0,10}\d', cells[wanted[0]]))

    data = _requoted(data, start, mark, is_row) if b'"' in data else data
    table.rows = pl.concat(_chunks(data, start, layout, names))
    problem = f"more cells than the header's {len(layout.header)}; put quotes round a cell that holds {mark.decode()!r}"
    table.reject(table.rows["\0long"], table.rows[LINE], problem)
    table.rows = table.rows.drop("\0long")
    return table


def _last_is_cut(data: bytes, start: int, mark: bytes, width: int, needed: int) -> bool:
    """Whether the file stops in or before a wanted cell, in a line with fewer cells than the one above."""
    above, _, last = data[max(start, len(data) - 2**20) :].rpartition(b"\n")
    cells, full = last.count(mark) + 1, above.rpartition(b"\n")[2].count(mark) + 1 >= width
    whole_rows = b'"' not in last or last.count(b'"') % 2 == 0 or data.count(b'"', start) % 2 == 1
    return bool(last.strip(mark + b" ")) and full and cells < width and cells <= needed + 1 and whole_rows


def _chunks(data: bytes, start: int, layout: _TableLayout, names: list[str]) -> Iterator[pl.DataFrame]:
    """The rows, a few megabytes at a time, so that unwanted columns never fill the memory."""
    header, separator, line = layout.header, layout.separator, layout.above + 1
    own_header = separator.join(map(str, range(len(header) + _SPARE))).encode() + b"\n"
    while True:
        end = data.find(b"\n", start + _CHUNK) + 1 or len(data)
        quotes = data.count(b'"', start, end)
        while quotes % 2 and end < len(data):
            before, end = end, data.find(b"\n", end) + 1 or len(data)
            quotes += data.count(b'"', before, end)
        chunk = data[start:end]
        rows = pl.read_csv(own_header + chunk, separator=separator, infer_schema=False, truncate_ragged_lines=True)
        breaks = pl.sum_horizontal(pl.all().str.count_matches("\n")) if quotes else pl.lit(0)
        rows = rows.select(
            (pl.int_range(line, line + pl.len()) + breaks.cum_sum() - breaks).cast(pl.UInt32).alias(LINE),
            pl.all().str.strip_chars(' \t\u00a0\u200b\ufeff"'),
        )
        long = pl.any_horizontal(pl.col(rows.columns[-_SPARE:]) != "").fill_null(False).alias("\0long")
        filled = pl.any_horizontal(pl.exclude(LINE) != "")
        yield rows.filter(filled).select(LINE, long, *(pl.col(str(header.index(name))).alias(name) for name in names))
        if end >= len(data):
            return
        start, line = end, line + chunk.count(b"\n")


def _requoted(data: bytes, start: int, separator: bytes, is_row: Callable[[bytes], bool]) -> bytes:
    """The text, with each cell from `start` on that holds a stray quote put in quotes of its own.

    Many programs never quote, and write a quote that is just text like one that is round a cell.
    A quote is stray if nothing closes it at the end of a cell, or if the lines that it would join are rows already.
    """
    mark = re.escape(separator)
    ends = rb"(?= *(?:%b|\n|\Z))" % mark
    barred = mark if separator in b"\t|" else b""  # a cell seldom holds these, so one that does is looked at
    plain = rb'(?<![^%b\n])"(?:[^"\n%b]++|"")*+"%b|(?<= )"[^"\n%b]*+"%b' % (mark, barred, ends, mark, ends)
    sound = re.compile(rb'(?:[^"]++|%b)*+' % plain)
    quoted, bare = re.compile(rb' *("(?:[^"]++|"")*+") *' + ends), re.compile(rb"[^%b\n]*" % mark)
    pieces, done, at = [], 0, start
    while (run := sound.match(data, at)) and run.end() < len(data):
        line = data.rfind(b"\n", 0, run.end()) + 1
        begin = max(line, data.rfind(separator, line, run.end()) + 1, at)
        if cell := quoted.match(data, begin):
            stop = data.find(b"\n", cell.end())
            lines = [text for text in data[line : stop if stop >= 0 else None].split(b"\n") if text.strip()]
            stray = is_row(lines[0]) and is_row(lines[-1]) and (len(lines) > 1 or bool(barred))
            if not stray:
                if cell[1] != cell[0]:
                    pieces += [data[done:begin], cell[1]]
                    done = cell.end()
                at = cell.end()
                continue
        cell = bare.match(data, begin)
        assert cell is not None
        pieces += [data[done:begin], b'"' + cell[0].replace(b'"', b'""') + b'"']
        done = at = cell.end()
    return b"".join([*pieces, data[done:]]) if pieces else data
