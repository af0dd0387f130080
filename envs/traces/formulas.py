"""Which columns a setting names: one, a weighted sum of columns and their products, or one thing less another."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from .rows import count_words, numbered, plain_name

_FACTOR = r"\d*\.?\d+(?:[eE]-?\d+)?"
_TERM = re.compile(rf"(?s)\s*(?:({_FACTOR})\s*\*)?(.*?)(?:\*\s*({_FACTOR})\s*)?(?:/\s*({_FACTOR})\s*)?")


@dataclass(frozen=True)
class Term:
    """The product of a number and some columns."""

    columns: tuple[str, ...]
    factor: float = 1.0


@dataclass(frozen=True)
class Formula:
    """The sum of `terms`, less another formula."""

    terms: tuple[Term, ...]
    less: "Formula | None" = None

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that it reads, in order of appearance."""
        return (*(name for term in self.terms for name in term.columns), *(self.less.columns if self.less else ()))

    @property
    def is_bare(self) -> bool:
        """Whether each term is a column as it is."""
        return all(term == Term(term.columns[:1]) for term in self.terms)

    @property
    def is_column(self) -> bool:
        """Whether it is just one column, with no factor."""
        return self.is_bare and len(self.columns) == 1


def find_column(name: str, header: Sequence[str]) -> str | None:
    """The column of that name, or else the one that differs only in case, spaces and underscores."""
    found = [column for column in header if column == name]
    found = found or [column for column in header if plain_name(column) == plain_name(name) != ""]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are called {name!r}; rename all but one")
    return found[0] if found else None


def named_column(key: str, name: str, header: Sequence[str]) -> str:
    """The column that the setting `key` names, or numbers from 1."""
    found = find_column(name := name.strip(), header)
    if found is None and name in numbered(len(header)) and 2 * count_words(header) > len(header) > 1:
        found = find_column(header[int(name) - 1], header)
    if found is None:
        cure = "" if "".join(header).isascii() else "; if their names look wrong, set encoding"
        raise InputError(f"{key}: there is no column {name!r:.200}; {listing(header)}{cure}")
    if found.startswith("^") and found.endswith("$"):  # polars takes such a name for a pattern
        raise InputError(f"{key}: the column {found!r} cannot be read under a name between ^ and $; rename it")
    return found


def parse_formula(key: str, text: str, header: Sequence[str]) -> Formula:
    """The formula that `text` writes over the columns of `header`. Errors name the setting `key`."""
    if len(text) > 1000:
        raise InputError(f"{key} is {len(text):,} characters long, and the limit is 1,000")
    if find_column(text, header) is not None:
        return Formula((Term((named_column(key, text, header),)),))
    sides = text.split(" - " if " - " in text else "-")
    if len(sides) == 2 and (" - " in text or all(find_column(side, header) for side in sides)):
        return Formula(_sum(key, sides[0], header), Formula(_sum(key, sides[1], header)))
    return Formula(_sum(key, text, header))


def _sum(key: str, text: str, header: Sequence[str]) -> tuple[Term, ...]:
    if find_column(text.strip(), header) is not None:
        return (Term((named_column(key, text, header),)),)
    return tuple(_term(key, part, header) for part in text.split("+"))


def _term(key: str, text: str, header: Sequence[str]) -> Term:
    match = _TERM.fullmatch(text)
    assert match is not None
    before, middle, after, divisor = match.groups()
    if float(divisor or 1) == 0:
        raise InputError(f"{key} divides by 0")
    whole = find_column(middle.strip(), header) is not None
    names = [middle] if whole else [piece.strip() for piece in middle.split("*")]
    numbers = [x for x in (before, after) if x]
    if header == numbered(len(header)):  # "2 * 3" is a product of two columns, and "2.0 * 3" twice the third
        names, numbers = names + [x for x in numbers if x in header], [x for x in numbers if x not in header]
    elif len(names) > 1 and (inner := [x for x in names if re.fullmatch(_FACTOR, x)]) != names:
        names, numbers = [x for x in names if x not in inner], numbers + inner
    factor = math.prod(map(float, numbers)) / float(divisor or 1)
    return Term(tuple(named_column(key, name, header) for name in names), factor)


def listing(header: Sequence[str]) -> str:
    """The end of an error's message: which columns there are, or how to name them if the table has no header."""
    if header and header == numbered(len(header)):
        count = f"number the columns from 1 to {len(header)}, as in --time 1 --size 2"
        return f"the table does not begin with a line of column names, so {count}; for an access log, give --log-format"
    found = "the columns are " + ", ".join(f"{name!r:.40}" for name in header[:40] if name)
    if count_words(header) < 2:
        return f"{found}; a table needs a line of column names between commas, semicolons, tabs or bars"
    return found
