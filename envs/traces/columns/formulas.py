"""Which columns a setting names: one, a weighted sum of columns and their products, or one thing less another."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...errors import InputError
from .names import find_column, listing, named_column, numbered

_FACTOR = r"\d*\.?\d+(?:[eE]-?\d+)?"
_TERM = re.compile(rf"(?s)\s*(?:({_FACTOR})\s*\*)?(.*?)(?:\*\s*({_FACTOR})\s*)?(?:/\s*({_FACTOR})\s*)?")
_ARITHMETIC = re.compile(r"^[-(]|[-+*/^%]\s*$|\s-|-\s|[/^%]|\w\(|^[^(]*\)|-.*-|^$")


@dataclass(frozen=True)
class Product:
    """The product of a number and some columns."""

    columns: tuple[str, ...]
    factor: float = 1.0


@dataclass(frozen=True)
class Formula:
    """The sum of `terms`, less another formula."""

    terms: tuple[Product, ...]
    less: "Formula | None" = None

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that it reads, in order of appearance."""
        return (*(name for term in self.terms for name in term.columns), *(self.less.columns if self.less else ()))

    @property
    def is_bare(self) -> bool:
        """Whether each term is a column as it is."""
        return all(term == Product(term.columns[:1]) for term in self.terms)

    @property
    def is_column(self) -> bool:
        """Whether it is just one column, with no factor."""
        return self.is_bare and len(self.columns) == 1


def allowed_forms(key: str) -> str:
    """The forms that the formula of the setting `key` may have, for a message."""
    if key == "time":
        return 'time is a column, a date and a time of day as "Date + Time", or "End - Duration"'
    return (
        'a formula has no brackets, and is a sum or product, as in "0.1 * a * b + c / 2", or else a gap between just'
        ' two columns, as in "End - Start" or "Ta - Tw", whose units are converted for you'
    )


def parse_formula(key: str, text: str, header: Sequence[str]) -> Formula:
    """The formula that `text` writes over the columns of `header`. Errors name the setting `key`."""
    if len(text) > 1000:
        raise InputError(f"{key} is {len(text):,} characters long, and the limit is 1,000")
    if find_column(text, header) is not None:
        return Formula((Product((named_column(key, text, header),)),))
    sides = text.split(" - " if " - " in text else "-")
    if len(sides) == 2 and (" - " in text or all(find_column(side, header) for side in sides)):
        return Formula(_sum(key, sides[0], header), Formula(_sum(key, sides[1], header)))
    return Formula(_sum(key, text, header))


def _sum(key: str, text: str, header: Sequence[str]) -> tuple[Product, ...]:
    if find_column(text.strip(), header) is not None:
        return (Product((named_column(key, text, header),)),)
    return tuple(_term(key, part, header) for part in text.split("+"))


def _term(key: str, text: str, header: Sequence[str]) -> Product:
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
    for name in map(str.strip, names):
        is_constant = re.fullmatch(_FACTOR, name) and not name.isdigit()  # a whole number may name a column
        if (is_constant or _ARITHMETIC.search(name)) and find_column(name, header) is None:
            raise InputError(f"{key}: cannot read {text.strip()!r:.200}; {allowed_forms(key)}; {listing(header)}")
    factor = math.prod(map(float, numbers)) / float(divisor or 1)
    return Product(tuple(named_column(key, name, header) for name in names), factor)
