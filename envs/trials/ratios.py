"""The ratio of two policies' figures on the same jobs, and its 95% interval.

Independent replications get Student's interval, by the delta method. A replay is one run, so consecutive blocks of its
jobs stand in for replications. Those are neither independent nor normal: congestion outlasts a block, and a few busy
periods carry the cost. So a replay's interval is the widest of those from 20, 10 and 5 batches of blocks. A log that
missed such periods understates a cost, and the gap between two policies, so the interval is stretched on that side if
the batches are skewed to it. `benchmarks/advice_intervals.py` measures how often it holds.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..compiler.structs import Floats

BLOCKS = 20  # of a replay
BATCHES = BLOCKS, BLOCKS // 2, BLOCKS // 4
_MOST_LOGARITHM = 20  # of the factor between a ratio and an end of its interval


@dataclass(frozen=True)
class Ratio:
    """One policy's cost over another's on the same jobs, as `Result.ratio_to` gives it.

    Attributes:
        value: The ratio of the mean costs.
        ci95: The half-width of its paired 95% confidence interval; None if there is only one sample. A replay's
            interval is not symmetric, and this is then its longer side.
        note: Why the interval may not hold; "" if nothing speaks against it.
        ends: The two ends of a replay's interval; None for independent replications.
    """

    value: float
    ci95: float | None
    note: str = ""
    ends: tuple[float, float] | None = None


def half_width(samples: ArrayLike, level: float = 0.95) -> float | None:
    """Half of Student's interval for the mean of independent samples; None for fewer than two."""
    values = np.asarray(samples, float)
    n = len(values)
    if n < 2:
        return None
    return float(scipy.special.stdtrit(n - 1, (1 + level) / 2) * values.std(ddof=1) / math.sqrt(n))


def ratio_residuals(costs: ArrayLike, reference: ArrayLike) -> Floats:
    """Each pair's part in the error of r = a / b, where a and b are the means: (aᵢ - r bᵢ) / |b|."""
    ours, theirs = np.asarray(costs, float), np.asarray(reference, float)
    return np.asarray((ours - ours.mean() / theirs.mean() * theirs) / abs(theirs.mean()))


def replication_ratio(costs: ArrayLike, reference: ArrayLike, level: float = 0.95) -> Ratio:
    """The ratio of the mean costs of paired, independent replications."""
    value = np.asarray(costs, float).mean() / np.asarray(reference, float).mean()
    return Ratio(float(value), half_width(ratio_residuals(costs, reference), level))


def block_ratio(costs: ArrayLike, reference: ArrayLike) -> Ratio:
    """The ratio of the mean costs of two replays, from the cost of each block."""
    ours, theirs = np.asarray(costs, float), np.asarray(reference, float)
    return _from_blocks(ours, theirs, upward=bool(ours.mean() / theirs.mean() > 1))


def block_mean(costs: ArrayLike, weights: ArrayLike = (1.0,) * BLOCKS) -> Ratio:
    """The cost of a replay over its weight, from those of each block."""
    return _from_blocks(np.asarray(costs, float), np.asarray(weights, float), upward=True)


def jackknife_ratio(value: float, without_each: Callable[[int], Floats], upward: bool) -> Ratio:
    """A positive figure of a replay, or a ratio of two, with its interval on the scale of logarithms.

    `without_each(n)` gives the figure n times, each with one of n consecutive batches of the jobs left out. `upward`
    is the side that may be stretched: true for a figure, and for a ratio above 1.
    """
    below, above = _widest([(1 - batches) * np.log(without_each(batches)) for batches in BATCHES], upward)
    low = value / math.exp(min(below, _MOST_LOGARITHM))
    high = value * math.exp(min(above, _MOST_LOGARITHM))
    return ratio_between(value, low, high)


def _from_blocks(ours: Floats, theirs: Floats, upward: bool) -> Ratio:
    value = float(ours.mean() / theirs.mean())
    if _has_logarithms(ours) and _has_logarithms(theirs):
        return jackknife_ratio(value, lambda batches: _rests(ours, batches) / _rests(theirs, batches), upward)
    residuals = ratio_residuals(ours, theirs)
    below, above = _widest([residuals.reshape(batches, -1).mean(axis=1) for batches in BATCHES], upward)
    low = value - below
    if min(ours.min(), theirs.min()) >= 0:
        low = max(low, 0.0)
    return ratio_between(value, low, value + above)


def ratio_between(value: float, low: float, high: float) -> Ratio:
    """A ratio whose interval has these ends. Its `ci95` is the longer side."""
    return Ratio(value, max(value - low, high - value), ends=(low, high))


def _rests(blocks: Floats, batches: int) -> Floats:
    """The sum of the blocks outside each batch."""
    return np.asarray((1 - np.eye(batches)) @ blocks.reshape(batches, -1).sum(axis=1))


def _has_logarithms(blocks: Floats) -> bool:
    """Whether the cost stays positive with any batch left out."""
    return bool(blocks.min() >= 0 and _rests(blocks, min(BATCHES)).min() > 0)


def _widest(batchings: Sequence[Floats], upward: bool) -> tuple[float, float]:
    """How far below and above the mean the intervals of any of these sets of samples reach."""
    plain = max(half_width(samples) or 0.0 for samples in batchings)
    stretched = max(plain, *(_reach_above(samples if upward else -samples) for samples in batchings))
    return (plain, stretched) if upward else (stretched, plain)


def _reach_above(samples: Floats) -> float:
    """How far above the mean its 95% interval reaches, with Willink's correction for the samples' skewness γ.

    With a = γ / (6 √n), Student's t standard errors become (1 - ∛(1 - 6a (t + a))) / 2a of them.
    """
    n = len(samples)
    spread = float(samples.std(ddof=1))
    if not spread:
        return 0.0
    t = float(scipy.special.stdtrit(n - 1, 0.975))
    skewness = n / ((n - 1) * (n - 2)) * float((((samples - samples.mean()) / spread) ** 3).sum())
    a = skewness / (6 * math.sqrt(n))
    root = float(np.cbrt(1 - 6 * a * (t + a)))
    errors = 3 * (t + a) / (root**2 + root + 1)  # the same, in a form that holds at a = 0 too
    return errors * spread / math.sqrt(n)
