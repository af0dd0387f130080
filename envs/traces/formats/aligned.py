"""Tables whose columns are set apart by spaces, and the frames that databases draw round theirs."""

import itertools
import re
from collections.abc import Iterator, Sequence

import polars as pl

from ..rows import LINE, UNPARSED, LogTable, ends_cut

Spans = list[tuple[int, int | None]]

_RULE = r"[ \t]*+(?=[^\n]*(?:[+|]|[─-╿]))(?=[^\n]*(?:--|==|[─━═╌]))[-=+|: ─-╿]++"
_FOOTER = r"\(\d+ rows?(?: affected)?\)|\d+ rows? (?:in set|selected)[^\n]*|Time: [\d.]+ ?m?s[^\n]*"
_WORD = r'"[^"]*"|\S+'
_MOMENT = r"\d+[-/.]\w+[-/.]\d+ \d\d?:\d\d\S*(?: (?:[AP]M|UTC|[+-]\d\d:?\d\d)\b)?"
_CELLS = _WORD, f"{_MOMENT}|{_WORD}", r"\S+", r"\S+(?: \S+)*"


def undrawn(data: bytes, head: Sequence[str]) -> bytes:
    """Without the rules and the count of rows that psql, MySQL, SQLite or Markdown add. Lines keep their numbers."""
    if not any(re.fullmatch(_RULE, line) or dashed_spans(line) for line in head):
        return data
    text = re.sub(rf"(?m)^(?:{_RULE}|[ \t|│]*+(?:{_FOOTER}|\d+ rows +\d+ columns[ │]*)[ \t]*)$", "", data.decode())
    return re.sub("[│┃┆║]", "|", text).encode()


def dashed_spans(line: str) -> Spans:
    """The columns that a line of dashes marks."""
    return [rule.span() for rule in re.finditer("-+", line)] if re.fullmatch(r"\s*+-++( ++-++)++\s*+", line) else []


def spaced_headers(line: str) -> Iterator[list[str]]:
    """The ways to read a line as names: those with a space in them need two between them."""
    for cell in _WORD, _CELLS[-1]:
        yield [name.strip('"') for name in re.findall(cell, line.lstrip("# "))]


def first_cells(line: str) -> list[str]:
    """The cells of a table's first line, when it has no header."""
    return re.findall(_CELLS[1], line)


def cut_at(table: LogTable, spans: Spans, names: Sequence[str]) -> None:
    """Replace the lines of `table` by the named columns, which lie at `spans`."""
    cells = {name: spans[table.header.index(name)] for name in names}
    columns = (pl.col("text").str.slice(a, b and b - a).str.strip_chars().alias(n) for n, (a, b) in cells.items())
    table.rows = table.rows.select(LINE, *columns)


def split_at_spaces(table: LogTable, heading: str, names: Sequence[str], closed: bool) -> None:
    """Replace the lines of `table` by the named columns. The first rows show what makes a cell."""
    table.rows = table.rows.filter(~pl.col("text").str.contains(r"^\s*(#|\[\d+ rows x \d+ columns\]|[-=\s]+$)"))
    text, width = table.rows["text"].alias(UNPARSED), len(table.header)
    sample = text.head(1000)
    # pandas and R print a number before each row, under no name.
    ways = [(cell, extra) for extra in range(1 + heading.startswith(" ")) for cell in _CELLS]
    fits = [int((sample.str.count_matches(cell) == width + extra).sum()) for cell, extra in ways]
    if max(fits) < len(sample) and (spans := _gutters(heading, text, table.header)):
        cut_at(table, spans, names)
        return
    cell, extra = ways[fits.index(max(fits))]
    table.rows = table.rows.select(LINE, cells=text.str.extract_all(cell))
    counts = table.rows["cells"].list.len() - extra
    cut = len(counts) > 0 and counts[-1] < width and ends_cut(text, closed)
    table.reject(counts != width, text, f"need {width} cells between spaces; quote one that holds a space", cut)
    columns = {name: pl.col("cells").list.get(table.header.index(name) + extra) for name in names}
    table.rows = table.rows.select(LINE, *(cells.str.strip_chars('"').alias(n) for n, cells in columns.items()))


def _gutters(heading: str, lines: pl.Series, header: Sequence[str]) -> Spans:
    """The columns, if a blank runs down all the lines between each name and the next."""
    words = list(re.finditer("|".join(map(re.escape, sorted(header, key=len, reverse=True))), heading))
    if [word[0] for word in words] != list(header) or len(heading) > 1000:
        return []
    edges = [0]
    for left, right in itertools.pairwise(words):
        between = range(right.start() - 1, left.end() - 1, -1)
        blank = [at for at in between if lines.str.slice(at, 1).is_in([" ", ""]).all()]
        if not blank:
            return []
        # The space within a date runs down the lines too, but a gutter is wider, or next to a name.
        edges.append(next((at for at in blank if at - 1 in blank or at in (left.end(), right.start() - 1)), blank[0]))
    return list(zip(edges, [*edges[1:], None], strict=True))
