"""One file of a log, unpacked, as a reader gets it."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property

import polars as pl

from ...files.packing import joined
from ...files.text import is_wide, to_utf8, unfenced
from ..log_file import LogFile
from ..rows import UNPARSED, Dialect, LogTable, filled_lines

_HEAD = 2**20


class Source:
    """One unpacked file of a log.

    A reader looks at `start` or `head`, and then takes the content once: as `raw`, `text` or `lines`.
    """

    def __init__(self, name: str, blocks: Iterator[bytes], trace: LogFile) -> None:
        self.name, self.trace = name, trace
        self.start = next(blocks, b"")
        if self.start.startswith(b"\0" * 8):  # the hole that is left when an open log is truncated
            later = (block.lstrip(b"\0") for block in itertools.chain([self.start], blocks))
            self.start = next(filter(None, later), self.start)
        self._blocks = itertools.chain([self.start], blocks)
        self.closed = True  # whether the text that was read ends in a line break

    def raw(self) -> bytes:
        """All the bytes, not decoded. It can be called only once."""
        return joined(self._blocks)

    @cached_property
    def text(self) -> bytes:
        """All of it, as UTF-8 with LF line ends."""
        text = unfenced(self._decoded(self.raw()))
        self.closed = text.endswith(b"\n")
        return text

    @cached_property
    def head(self) -> list[str]:
        """The first lines."""
        if is_wide(self.start, self.trace.encoding):
            start = self.text[:_HEAD]
        else:
            cut = len(self.start) > _HEAD and self.start.rfind(b"\n", 0, _HEAD) + 1
            start = unfenced(self._decoded(self.start[:cut])) if cut else self.text[:_HEAD]
        return start.decode(errors="ignore").split("\n")

    def lines(self) -> Iterator[pl.DataFrame]:
        """The filled lines, a few megabytes at a time, so that a long log never is in memory whole."""
        if "text" in vars(self):
            yield filled_lines(self.text)
            return
        line, rest = 1, b""
        for block in self._blocks:
            block = rest + block
            # The last line waits for the next block, so that the file's last line is known to be that.
            end = block.rfind(b"\n", 0, max(len(block) - 1000, 0) + len(block[-1000:].rstrip())) + 1
            text, rest = self._decoded(block[:end]), block[end:]
            yield filled_lines(text, line)
            line += text.count(b"\n")
        self.closed = rest.endswith((b"\n", b"\r"))
        yield filled_lines(self._decoded(rest), line)

    def table(self, kind: str, header: Sequence[str], dialect: Dialect, rows: pl.DataFrame | None = None) -> LogTable:
        """A table in the format `kind`, with this file's name and the user's choice on bad rows."""
        rows = pl.DataFrame() if rows is None else rows
        return LogTable(self.name, kind, header, rows, dialect, self.trace.skip_bad_rows)

    def _decoded(self, data: bytes) -> bytes:
        return to_utf8(data, self.name, self.trace.encoding, stray_nuls=True)


def parse_blocks(
    table: LogTable, blocks: Iterable[pl.DataFrame], parse: Callable[[pl.DataFrame], pl.DataFrame]
) -> pl.Series:
    """Fill the table with what `parse` makes of each block of lines. Returns the last lines, for `ends_cut`."""
    chunks, recent = [], pl.Series("text", [], pl.String)
    for lines in blocks:
        chunks.append(parse(lines))
        recent = pl.concat([recent, lines["text"].tail(21)]).tail(21)
    table.rows = pl.concat(chunks)
    return recent


def unparsed(bad: pl.Expr) -> pl.Expr:
    """The column `UNPARSED`, with the start of each `bad` line. It is a copy, which frees the block."""
    return pl.when(bad).then(pl.col("text").str.head(300)).add("").alias(UNPARSED)
