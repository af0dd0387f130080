"""Mechanical words, balanced sequences, and the fractions that are their slopes."""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from ...envs.compiler.structs import Ints
from ...envs.errors import InputError

MAX_PERIOD = 200_000


def check_period(period: int) -> None:
    """Raise `InputError` if a sequence of this many jobs is longer than `MAX_PERIOD`."""
    if period > MAX_PERIOD:
        raise InputError(f"the period is {period:,}, and the limit is {MAX_PERIOD:,}; use a simpler slope")


def as_slope(slope: Fraction | str | float) -> Fraction:
    """A share from 0 to 1, exactly as written: 0.3 is 3/10."""
    text = str(slope).lower()
    try:
        exact = Fraction(repr(float(text)) if "e" in text else text)  # 1e999999999 must not be expanded
    except (ValueError, ZeroDivisionError):
        exact = Fraction(-1)
    if not 0 <= exact <= 1:
        raise InputError(f"slope must be a fraction from 0 to 1, such as 2/9, not {text:.40}")
    return exact


def mechanical_word(slope: Fraction | str | float, *, upper: bool = False) -> Ints:
    """The sequence of 0 and 1 that spreads a given share of ones as evenly as possible.

    With the slope α, letter n of the lower word is ⌊(n + 1) α⌋ - ⌊n α⌋, from n = 0. The upper word has ceilings in
    place of floors (Gaujal, Hyon and Jean-Marie, 2004, (18) and (17)).

    Args:
        slope: The share α, from 0 to 1, as a fraction, text such as "2/9", or a number. 0.3 is exactly 3/10.
        upper: Whether to give the upper word.

    Returns:
        One period, whose length is the slope's denominator.

    Raises:
        InputError: If the slope is out of range, or if its denominator is above 200,000.
    """
    ones, period = as_slope(slope).as_integer_ratio()
    check_period(period)
    return np.diff((np.arange(period + 1) * ones + upper * (period - 1)) // period)


def balanced_sequence(counts: Sequence[int]) -> Ints:
    """A period in which server i comes counts[i] times, at turns as evenly spaced as the others allow."""
    turns = np.array(counts) // math.gcd(*counts)
    due = np.concatenate([(np.arange(n) + 0.5) / max(n, 1) for n in turns])
    return np.repeat(np.arange(len(turns)), turns)[np.argsort(due, kind="stable")]


def simplest_between(low: Fraction, high: Fraction) -> Fraction:
    """The fraction with the least denominator in [low, high], by continued fractions."""
    if math.ceil(low) <= high:
        return Fraction(math.ceil(low))
    whole = math.floor(low)
    return whole + 1 / simplest_between(1 / (high - whole), 1 / (low - whole))
