"""From the number of a log's row back to its file and its line."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Origin:
    """A log, whose lines are numbered on from one of its files to the next."""

    path: str
    format: str
    files: tuple[tuple[int, str], ...] = ()  # of a log in several: the lines before each, and its name

    def place(self, line: int) -> str:
        """The file and the line, for a message."""
        before, name = max((file for file in self.files if file[0] < line), default=(0, self.path))
        word = {"parquet": "row", "xlsx": "row", "json": "record"}.get(self.format, "line")
        return f"{name}, {word} {line - before}"
