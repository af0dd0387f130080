"""Laws moved to the multiples of a step in the way that keeps their means, and their generating functions."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy

from .atomic import Geometric
from .batches import batch_masses
from .law import Array, Law, Slice
from .phases import Coxian

_ALIASING = 1e-13


class Circle:
    """Power series of `points` terms, as their values at the points `z` of a circle just inside the unit one."""

    def __init__(self, points: int) -> None:
        self._points, self._size = points, 4 * points
        self._damping = _ALIASING ** (np.arange(points) / self._size)
        self.z: Any = self._damping[1] * np.exp(-2j * np.pi * np.arange(self._size // 2 + 1) / self._size)

    def transform(self, terms: Array) -> Any:
        """The values of the series with these terms."""
        return np.fft.rfft(terms * self._damping, self._size)

    def invert(self, values: Any) -> Any:
        """The terms of the series with these values."""
        return np.fft.irfft(values, self._size)[: self._points] / self._damping


def common_unit(values: Any) -> float | None:
    """The largest number of which all the values are whole multiples, if that is not tiny."""
    positive = np.asarray(values, float)[np.asarray(values) > 0]
    if not 0 < len(positive) <= 5000:
        return None
    parts = 1
    for ratio in (positive / positive.min()).tolist():
        fraction = Fraction(ratio).limit_denominator(1000)
        parts = math.lcm(parts, fraction.denominator)
        if parts > 10_000 or abs(fraction - ratio) > 1e-13 * ratio:
            return None
    return float(positive.min() / parts)


def _capped_mean(law: Law, x: Any) -> Any:
    """E[min(X, x)], for a number or an even grid from 0."""
    if isinstance(law, Slice):
        low, high = law.limits
        below = _capped_mean(law.law, low)
        top = law.law.mean if math.isinf(high) else _capped_mean(law.law, high)
        inside = np.clip(_capped_mean(law.law, x), below, top) - below - (np.clip(x, low, high) - low) * (1 - law.p1)
        return np.minimum(x, low) + inside / (law.p1 - law.p0)
    if isinstance(law, Coxian) and np.ndim(x):  # one matrix exponential, not one to a point
        start, generator = law.phase_type()
        rows, jump = start[None], scipy.linalg.expm(generator * x[1])
        while len(rows) < len(x):
            rows, jump = np.vstack([rows, rows @ jump]), jump @ jump
        return law.mean - rows[: len(x)] @ np.linalg.solve(-generator, np.ones(len(start)))
    return law.partial_moment(1, x) + x * law.sf(x)


def on_lattice(law: Law, step: float) -> bool:
    """Whether the law takes only multiples of `step`."""
    atoms = law.atoms()
    return atoms is not None and np.allclose(atoms[0] / step, np.round(atoms[0] / step), 0, 1e-7)


def lattice_tails(law: Law, step: float, points: int) -> Any:
    """P(X > n × step) on the lattice, for n below `points`."""
    return np.diff(_capped_mean(law, step * np.arange(points + 1))) / step


def lattice_masses(law: Law, step: float, points: int, over_x: bool = False) -> Any:
    """P(X = n × step) on the lattice, for n below `points`; with `over_x`, E[1 / X; X = n × step]."""
    tails = lattice_tails(law, step, points)
    masses = -np.diff(tails, prepend=1.0)
    if over_x:  # E[1 / X] is known, and fixes the mass at 0
        masses[1:] /= step * np.arange(1, points)
        past = tails[-1] * law.between(1 - tails[-1], 1).moment(-1) if tails[-1] > 1e-9 else 0.0
        masses[0] = max(law.moment(-1) - masses[1:].sum() - past, 0)
    return masses


def batch_followers(batch: Law | None, z: Any, weights: Sequence[float] = (1.0,)) -> Any:
    """The sum over i >= 2 of aᵢ P(B >= i) z^(i - 2), for the number B of jobs in a batch.

    `weights` lists the aᵢ from i = 1, and its last holds for all later places.
    """
    if batch is None:
        return 0 * z
    if isinstance(batch, Geometric):
        stay, listed = 1 - 1 / batch.mean, max(len(weights) - 1, 1)
        total = (0 * z + stay**listed * weights[-1]) / (1 - z * stay)
        chances = [stay**before for before in range(1, listed)]
    else:
        total, chances = 0 * z, np.cumsum(batch_masses(batch)[:1:-1])[::-1].tolist()
    for before in range(len(chances), 0, -1):
        total = total * z + chances[before - 1] * weights[min(before, len(weights) - 1)]
    return total
