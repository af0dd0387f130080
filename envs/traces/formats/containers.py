"""What a container wrote, from within the lines of Docker's json-file driver or of the CRI (containerd, CRI-O)."""

import itertools
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import polars as pl

from ..rows import CUT_SHORT, LINE, filled_lines
from .source import Source

DOCKER, CRI, PREFIXED = "Docker's json-file lines", "the CRI's lines", "lines with a stamp or a container's name"
STAMP = "container_time"
NO_REQUEST = "other output of the container"
_MOMENT = r"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)"
_CRI = rf"^\s*(?<stamp>{_MOMENT}) (?<stream>stdout|stderr) (?<tag>[PF])(?::\S*)?(?: (?<text>.*))?$"
# As `kubectl logs --prefix --timestamps` and `docker compose logs` print them.
_PREFIX = rf"^(?:\[pod/\S+\] |[\w.-]+ +\| )?(?:(?<stamp>{_MOMENT}) )?"
_COLOUR = r"\x1b\[[0-9;]*m"
_ENVELOPE = pl.Struct(dict.fromkeys(("log", "stream", "time"), pl.String))


def wrapper_of(head: Sequence[str]) -> str | None:
    """What wraps most of these lines, if anything does."""
    lines = [line.strip() for line in head[:300] if line.strip()]
    found = Counter(map(_wrapper, lines))
    return next((wrapper for wrapper, count in found.items() if wrapper and 2 * count >= len(lines)), None)


def _wrapper(line: str) -> str | None:
    if _matches(_CRI, line):
        return CRI
    if not line.startswith("{"):
        return PREFIXED if _matches(_PREFIX + r'\{".*\}$', line) else None
    try:
        record = json.loads(line.rstrip(","))
    except (ValueError, RecursionError):
        return None
    return DOCKER if isinstance(record.get("log"), str) and record.get("stream") in ("stdout", "stderr") else None


def _matches(pattern: str, line: str) -> bool:
    return re.match(pattern.replace("(?<", "(?P<"), line) is not None


class Unwrapped(Source):
    """The container's own lines. Each has the number of the file's line in which it ends."""

    def __init__(self, outer: Source, wrapper: str) -> None:
        super().__init__(outer.name, iter(()), outer.trace)
        self.dropped = Counter[str]()  # the lines that no reader got, by reason
        self._outer, self._wrapper = outer, wrapper
        # Collectors that copy Docker's keys join the pieces, and strip the line breaks that marked the ends.
        self._marks_ends = any(r'\n"' in line for line in outer.head)
        self._first = pl.concat(self._whole_lines(iter([filled_lines("\n".join(outer.head).encode())])))
        self.dropped.clear()
        self._kept, self._shown = pl.lit(True), pl.col("text")

    def keep_objects(self) -> None:
        """Pass on only what may be JSON objects, each with the runtime's stamp as one more key."""
        self._kept = pl.col("text").str.contains(r'^\s*\{\s*"')
        rest = pl.col("text").str.strip_chars_start().str.slice(1)
        self._shown = pl.concat_str(pl.lit(f'{{"{STAMP}":"'), "stamp", pl.lit('",'), rest).fill_null(pl.col("text"))

    def keep_pairs(self, separator: str, mark: str) -> None:
        """Add the runtime's stamp to each line of keys and values."""
        self._shown = pl.concat_str(pl.lit(STAMP + mark), "stamp", pl.lit(separator), "text").fill_null(pl.col("text"))
        self._kept = pl.col("text").str.contains(mark, literal=True)

    def keep_stdout(self) -> None:
        """Pass on only the standard output, for a table, whose rows nothing else tells from messages."""
        self._kept = pl.col("stream") == "stdout"

    @property
    def head(self) -> list[str]:
        """The first lines."""
        return self._first.filter(self._kept).select(self._shown).to_series().to_list()

    @cached_property
    def text(self) -> bytes:
        """All of it, with blank lines that keep the others' numbers."""
        lines = pl.concat(self.lines())
        breaks = pl.lit("").str.pad_end(pl.col(LINE).diff().fill_null(pl.col(LINE) - 1), "\n")
        return str(lines.select((breaks + pl.col("text")).str.join()).item()).encode() + b"\n"

    def lines(self) -> Iterator[pl.DataFrame]:
        """The filled lines, a few megabytes at a time."""
        for lines in self._whole_lines(self._outer.lines()):
            kept = lines.filter(self._kept)
            self.dropped[NO_REQUEST] += len(lines) - len(kept)
            yield kept.select(LINE, self._shown.alias("text"))

    def _whole_lines(self, blocks: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        """A runtime cuts a long line into pieces, and those of the two streams may alternate."""
        waiting: list[pl.DataFrame] = []
        for block in blocks:
            pieces = pl.concat(itertools.chain(waiting, [self._pieces(block)]))
            if not pieces["ends"].all():
                number = pl.col("ends").cum_sum().shift(fill_value=0).over("stream").alias("number")
                joined = pieces.with_columns(number).group_by("stream", "number")
                pieces = joined.agg(pl.col(LINE, "stamp", "ends").last(), pl.col("text").str.join())
                pieces = pieces.select(LINE, "stamp", "stream", "text", "ends").sort(LINE)
            waiting = [pieces.filter(~pl.col("ends"))]
            text = pl.col("text").str.replace_all(_COLOUR, "").str.strip_chars_end("\r\n").str.replace_all("\n", " ")
            yield pieces.filter("ends").with_columns(text).filter(pl.col("text").str.strip_chars() != "")
        self.dropped[CUT_SHORT] += sum(map(len, waiting))

    def _pieces(self, lines: pl.DataFrame) -> pl.DataFrame:
        text = pl.col("text")
        if self._wrapper == DOCKER:
            parts = _envelopes(lines["text"]).rename({"log": "text", "time": "stamp"})
            ends = text.str.ends_with("\n") | (not self._marks_ends)
        elif self._wrapper == CRI:
            parts = lines["text"].str.extract_groups(_CRI).struct.unnest().with_columns(text.fill_null(""))
            ends = pl.col("tag") == "F"
        else:
            parts = lines["text"].str.extract_groups(_PREFIX + "(?<text>.*)").struct.unnest()
            parts, ends = parts.with_columns(stream=pl.lit("stdout")), pl.lit(True)
        pieces = parts.with_columns(lines[LINE], ends=ends).select(LINE, "stamp", "stream", "text", "ends")
        whole = pieces.drop_nulls(["stream", "text"])
        self.dropped[f"not one of {self._wrapper}"] += len(pieces) - len(whole)
        return whole


def _envelopes(lines: pl.Series) -> pl.DataFrame:
    """Docker's three keys. Decoding is quick, but stops at a damaged line."""
    lines = lines.str.strip_chars_end(" \t,")
    with suppress(pl.exceptions.PolarsError):
        found = lines.str.json_decode(_ENVELOPE).struct.unnest()
        if len(found) == len(lines):
            return found
    return pl.DataFrame({key.name: lines.str.json_path_match(f"$.{key.name}") for key in _ENVELOPE.fields})
