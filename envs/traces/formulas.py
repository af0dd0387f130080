"""Which columns a setting names: one, the gap between two, or a weighted sum."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from .rows import count_words, plain_name

_FACTOR = r"\d*\.?\d+(?:[eE]-?\d+)?"
_TERM = re.compile(rf"(?s)\s*(?:({_FACTOR})\s*\*)?(.*?)(?:\*\s*({_FACTOR})\s*)?(?:/\s*({_FACTOR})\s*)?")


@dataclass(frozen=True)
class Formula:
    columns: tuple[str, ...]
    factors: tuple[float, ...] | None  # None for the time from the second column to the first


def find_column(name: str, header: Sequence[str]) -> str | None:
    """The column of that name, or else the one that differs only in case, spaces and underscores."""
    found = [column for column in header if column == name]
    found = found or [column for column in header if plain_name(column) == plain_name(name) != ""]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {name!r}; rename all but one")
    return found[0] if found else None


def parse_formula(key: str, text: str, header: Sequence[str]) -> Formula:
    if len(text) > 1000:
        raise InputError(f"{key} is {len(text):,} characters long, and the limit is 1,000")

    def column(name: str) -> str:
        if (found := find_column(name.strip(), header)) is None:
            cure = "" if "".join(header).isascii() else "; if their names look wrong, set encoding"
            raise InputError(f"{key}: there is no column {name.strip()!r}; {listing(header)}{cure}")
        if found.startswith("^") and found.endswith("$"):  # polars takes such a name for a pattern
            raise InputError(f"{key}: the column {found!r} cannot be read under a name between ^ and $; rename it")
        return found

    if find_column(text, header) is not None:
        return Formula((column(text),), (1.0,))
    sides = text.split(" - " if " - " in text else "-")
    if len(sides) == 2 and (" - " in text or all(find_column(side, header) for side in sides)):
        return Formula(tuple(map(column, sides)), None)
    terms = [term.groups() for part in text.split("+") if (term := _TERM.fullmatch(part))]
    if any(float(divisor or 1) == 0 for *_, divisor in terms):
        raise InputError(f"{key} divides by 0")
    return Formula(
        tuple(column(name) for _, name, _, _ in terms),
        tuple(float(before or 1) * float(after or 1) / float(divisor or 1) for before, _, after, divisor in terms),
    )


def listing(header: Sequence[str]) -> str:
    found = "the columns are " + ", ".join(f"{name!r:.40}" for name in header[:40] if name)
    if count_words(header) < 2:
        return f"{found}; a table needs a line of column names between commas, semicolons, tabs or bars"
    return found
