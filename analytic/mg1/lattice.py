"""The numerical route, for any laws and any cost.

Each law is moved to a lattice of step h in the way that keeps its mean. The transforms of the delays are then
power series, which one FFT on a small circle inverts. Their first terms do not depend on the mass past the
window, so a heavy tail does no harm inside it. The error falls as h², and two steps give its size.
"""

import math
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from ...envs.distributions import Coxian, Law, Slice
from ...envs.structs import Floats
from .pieces import Curve
from .queue import Queue

_ALIASING, _ROUNDING = 1e-13, 1e-9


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
        from scipy.linalg import expm

        start, generator = law.phase_type()
        rows, jump = start[None], expm(generator * x[1])
        while len(rows) < len(x):
            rows, jump = np.vstack([rows, rows @ jump]), jump @ jump
        return law.mean - rows[: len(x)] @ np.linalg.solve(-generator, np.ones(len(start)))
    return law.partial_moment(1, x) + x * law.sf(x)


class Lattice:
    """The laws of the delays on `points` multiples of `step`; what is left lies at one far point."""

    def __init__(self, queue: Queue, sojourn: bool, step: float, points: int) -> None:
        self.queue, self.step, self.points = queue, step, points
        self.grid: Any = step * np.arange(points)
        self.far = 1.5 * step * points
        self.weight = queue.service.moment(-int(queue.slowdown))
        size = 4 * points
        damping = _ALIASING ** (np.arange(points) / size)
        z = damping[1] * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)
        inverse_s = step / 2 * (1 + z) / (1 - z)

        @cache
        def whole(law: Law, power: int) -> Any:
            return np.fft.rfft(self._masses(law, power) * damping, size)

        def atomic(law: Law, power: int) -> Any:
            return whole(law, power) if self._on_lattice(law) else 0 * z

        def invert(transform: Any) -> Any:
            return np.fft.irfft(transform, size)[:points] / damping

        self.plain, self.true = map(invert, queue.transforms(whole, lambda t: t * inverse_s, sojourn))
        # Only a busy period's first batch can meet an atom of delay, where the side of a jump matters.
        self.atoms = invert(queue.transforms(atomic, lambda t: 0 * t, sojourn)[1])

    def _on_lattice(self, law: Law) -> bool:
        atoms = law.atoms()
        return atoms is not None and np.allclose(atoms[0] / self.step, np.round(atoms[0] / self.step), 0, 1e-7)

    def _masses(self, law: Law, power: int) -> Any:
        tails = np.diff(_capped_mean(law, self.step * np.arange(self.points + 1))) / self.step
        masses = -np.diff(tails, prepend=1.0)
        if power:  # E[1 / X] is known, and fixes the mass at 0
            masses[1:] /= self.grid[1:]
            masses[0] = max(self.weight - masses[1:].sum() - self._inverse_moment_past(law, tails[-1]), 0)
        return masses

    def _inverse_moment_past(self, law: Law, share: float) -> float:
        return share * law.between(1 - share, 1).moment(-1) if share > 1e-9 else 0.0

    def mean_cost(self, curve: Curve) -> float:
        edges = np.concatenate([[0.0], self.grid + self.step / 2])
        averages = np.diff(curve.integral(edges)) / np.diff(edges)
        exact = self.grid.copy()
        for point in curve.breaks:
            exact[np.abs(exact - point) < 1e-7 * self.step] = point
        beyond = (self.weight - self.true.sum()) * curve.at(np.array([self.far]))[0]
        return float((self.true - self.atoms) @ averages + self.atoms @ curve.at(exact) + beyond)

    def core(self, curve: Curve, u: float) -> float:
        at = np.append(self.grid, self.far)
        before, after = curve.integral(np.concatenate([at, at + u])).reshape(2, -1)
        return float(self.queue.gain * np.append(self.plain, self.weight - self.plain.sum()) @ (after - before))

    def core_table(self, curve: Curve) -> Floats:
        """The core function at each point of the grid."""
        n = self.points
        totals = curve.integral(np.concatenate([self.step * np.arange(2 * n), self.far + self.grid]))
        cells = np.fft.rfft(np.diff(totals[: 2 * n]), 2 * n) * np.fft.rfft(self.plain, 2 * n).conj()
        rises = np.fft.irfft(cells)[: n - 1] + (self.weight - self.plain.sum()) * np.diff(totals[2 * n :])
        return self.queue.gain * np.concatenate([[0.0], np.cumsum(rises)])

    def tail_error(self, curve: Curve) -> float:
        """How far a mean cost may be off because the mass past the window lies at one point, and is rounded."""
        mass = max(self.weight - self.true.sum(), self.weight - self.plain.sum(), 0)
        beyond = curve.at(self.far * np.array([2 / 3, 1, 2, 8]))
        return float(mass * np.ptp(beyond) + _ROUNDING * self.weight * abs(beyond[1]))


def lattice_for(queue: Queue, curve: Curve, sojourn: bool, points: int) -> Lattice:
    """A lattice whose window holds all that matters, with the cost's breaks and the laws' atoms on it if they fit."""
    window = 1.05 * curve.reach or queue.service.mean
    if math.isinf(window):
        window = max([8 * queue.first_backlog / (1 - queue.load), *(2 * point for point in curve.breaks)])
        for _ in range(8):
            trial = Lattice(queue, sojourn, window / 1024, 1024)
            if trial.true.sum() > trial.weight * (1 - 1e-10):
                break
            window *= 2
    step = window / points
    atoms = [x for law in queue.laws if (found := law.atoms()) is not None for x in found[0][:5001]]
    for marks in ([*atoms, *curve.breaks], atoms, curve.breaks):
        if (unit := common_unit(marks)) and unit >= 4 * step:
            step = unit / (4 * (unit // (4 * step)))  # so that twice and four times the step fit too
            break
    return Lattice(queue, sojourn, step, points)


def coarser(lattice: Lattice, sojourn: bool) -> Lattice:
    return Lattice(lattice.queue, sojourn, 2 * lattice.step, lattice.points // 2)
