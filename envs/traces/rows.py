"""What a reader returns: the wanted columns of a log, as text, with the line that each row came from."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import polars as pl

from ..errors import InputError
from .origin import Origin

LINE = "\0line"
FINGERPRINT = "\0fingerprint"  # a hash of the whole line, where a reader keeps one
CUT_SHORT = "the last line is cut short"
UNREADABLE = "unreadable"
UNPARSED = "the text"  # the column in which a line that has not the form of its format keeps its text
_SKIP = "To drop such rows, use --skip-bad-rows (skip_bad_rows = true)"

T = TypeVar("T")


@dataclass(frozen=True)
class Dialect:
    """What is known of the columns that one program writes."""

    name: str = ""  # of the program, for the user
    time: str | None = None  # the column of times, if the user names none
    size: str | None = None  # the same for sizes
    units: Mapping[str, str] = field(default_factory=dict)  # of each column of durations
    in_seconds: bool = False  # whether sizes are converted; in tables they never were, and scenarios rely on it
    ends: tuple[str, ...] = ()  # the columns that are stamped when a request ends
    needs: tuple[str, ...] = ()  # the columns that the two functions below use, where the log has them
    unknown: tuple[str, ...] = ()  # the program's own words for a missing value
    whole_jobs: Callable[["LogTable"], None] | None = None  # leaves one row for each job, before `where` is applied
    requests: Callable[["LogTable"], None] | None = None  # leaves the requests among the rows that `where` kept
    no_size: str = ""  # what to tell a user whose log has no size
    queue: str | None = None  # the column with the part of `size` that was spent in the proxy's own queue
    guessed: tuple[str, ...] = ()  # the columns whose unit is a guess


# Given a header and its dialect, the columns to load; raises InputError if one is missing.
Chooser = Callable[[Sequence[str], Dialect], list[str]]


class BadRows(InputError):
    """Rows that cannot be read, by their `lines`."""

    lines: pl.Series
    cut_short: bool


@dataclass
class LogTable:
    """The wanted columns of a log, and what was dropped or assumed. `rows` holds trimmed text, and `LINE`."""

    path: str
    format: str
    header: Sequence[str]
    rows: pl.DataFrame
    dialect: Dialect = field(default_factory=Dialect)
    skips: bool = False  # whether bad rows are dropped
    local_numbers: bool = False  # saved by a program that may write a thousand as 1.000
    open_lines: tuple[int, ...] = ()  # those that end a file without a line break
    files: tuple[tuple[int, str], ...] = ()  # of a log in several: the lines before each, and its name
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was assumed, for the user

    def place(self, line: int) -> str:
        """The file and the line, for a message."""
        return Origin(self.path, self.format, self.files).place(line)

    def settle(self, clear: pl.Series, cells: pl.Series, problem: str) -> None:
        """Stop at the first filled cell that is not clear. A setting is the cure, so skipping rows is not."""
        if len(bad := _failing(clear, cells)):
            raise InputError(self._complaint(bad[0], cells, problem))

    def require(self, good: pl.Series, cells: pl.Series, problem: str) -> None:
        """Stop at the filled cells that are not good. `retrying` can go on without their rows."""
        if len(bad := _failing(good, cells)):
            error = BadRows(f"{self._complaint(bad[0], cells, problem)}. {_SKIP}")
            error.lines, row = self.rows[LINE].gather(bad), bad[0]
            error.cut_short = error.lines.is_in(self.open_lines).all() and _begins(cells[row], cells[row - 1] or "")
            raise error

    def retrying(self, step: Callable[["LogTable"], T]) -> T:
        """The result of `step` on a copy of the table, without the bad rows that may be dropped."""
        while True:
            try:
                return step(replace(self, dropped=dict(self.dropped), notes=list(self.notes)))
            except BadRows as error:
                if not (self.skips or error.cut_short):
                    raise
                self.drop(self.rows[LINE].is_in(error.lines.implode()), CUT_SHORT if error.cut_short else UNREADABLE)

    def reject(self, bad: pl.Series, texts: pl.Series, problem: str, last_is_cut: bool = False) -> None:
        """Drop or refuse the rows whose text has not the format's form. `last_is_cut` excuses the last row."""
        if last_is_cut and len(bad) and bad[-1]:
            self.count(1, CUT_SHORT)
            self.rows, bad = self.rows[:-1], bad[:-1]
        if bad.any() and not self.skips:
            raise InputError(f"{self._complaint(bad.arg_true()[0], texts, problem)}. {_SKIP}")
        self.drop(bad, UNREADABLE)

    def reject_unparsed(self, problem: str, last_is_cut: bool) -> None:
        """`reject` the rows that have a text in `UNPARSED`, and remove that column."""
        texts = self.rows[UNPARSED]
        self.reject(texts.is_not_null(), texts, problem, last_is_cut)
        self.rows = self.rows.drop(UNPARSED)

    def drop(self, unwanted: pl.Series, reason: str) -> None:
        """Remove the rows that `unwanted` marks, and count them under `reason`."""
        if self.count(int(unwanted.sum()), reason):
            self.rows = self.rows.filter(~unwanted.fill_null(False))

    def drop_values(self, column: str, values: Sequence[str], reason: str) -> None:
        """Drop the rows that have one of the `values` in `column`, if the log has that column."""
        if column in self.rows.columns:
            self.drop(self.rows[column].is_in(values), reason)

    def count(self, rows: int, reason: str) -> int:
        """Record so many rows as dropped, if there are any, and return their number."""
        if rows:
            self.dropped[reason] = self.dropped.get(reason, 0) + rows
        return rows

    def _complaint(self, row: int, cells: pl.Series, problem: str) -> str:
        found = f"{cells.name.strip():.200} is {cells[row]!r:.80}; " if cells.name != LINE else ""
        return f"{self.place(self.rows[LINE][row])}: {found}{problem}"


def _failing(good: pl.Series, cells: pl.Series) -> pl.Series:
    return (cells.is_not_null() & ~good.fill_null(False)).arg_true()


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]", "a", re.sub(r"\d", "0", text))


def _begins(part: str, whole: str) -> bool:
    """Whether `part` is what would be left of a text like `whole` if it were cut."""
    return len(part) < len(whole) and _shape(whole).startswith(_shape(part))


def ends_cut(lines: pl.Series, closed: bool) -> bool:
    """Whether the last line, if it cannot be read, was cut: it has no line break, or begins as the others do."""
    if len(lines) < 2:
        return not closed
    last, others = lines[-1].strip(), lines[:-1].tail(20).str.strip_chars()
    return any(len(last) < len(other) and (not closed or _begins(last[:2], other)) for other in others)


def filled_lines(data: bytes, first: int = 1) -> pl.DataFrame:
    """The lines that are not blank, in the column `text`, numbered from `first`."""
    text = pl.Series("text", [data]).cast(pl.String).str.split("\n").explode()
    return text.to_frame().with_row_index(LINE, first).filter(pl.col("text").str.strip_chars_start() != "")
