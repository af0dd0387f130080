"""Names and values from users' files are printed, and a terminal would obey the control characters in them."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from ...envs.errors import printable


class _Guarded:
    """A stream that spells out control characters, other than line breaks and tabs."""

    def __init__(self, stream: TextIO) -> None:
        self.unguarded = stream

    def write(self, text: str) -> int:
        self.unguarded.write(printable(text, keep="\n\t"))
        return len(text)

    def writelines(self, lines: Iterable[str]) -> None:
        self.write("".join(lines))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unguarded, name)


@contextmanager
def guarded_output() -> Iterator[None]:
    """Within it, whatever is printed or warned has its control characters spelled out."""
    with redirect_stdout(cast(TextIO, _Guarded(sys.stdout))), redirect_stderr(cast(TextIO, _Guarded(sys.stderr))):
        yield


def unguarded(stream: TextIO) -> TextIO:
    """The stream itself, for tables and bars, which draw with control characters and guard their own text."""
    while isinstance(stream, _Guarded):
        stream = stream.unguarded
    return stream
