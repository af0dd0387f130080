"""The numerical route, for any laws and any cost.

Each law is moved to a lattice of step h in the way that keeps its mean. The transforms of the delays are then
power series, which one FFT on a small circle inverts. Their first terms do not depend on the mass past the
window, so a heavy tail does no harm inside it. The error falls as h², and two steps give its size.

Rounding hides chances below 1e-9. Where the cost weighs those, and the laws have light tails, the masses are
continued from the last sound ones at the decay rate of the wait (the Cramér-Lundberg asymptote).
"""

import itertools
import math
from collections.abc import Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.distributions import Geometric, Law
from ...envs.distributions.batches import batch_masses
from ...envs.distributions.lattice import Circle, common_unit, lattice_masses, on_lattice
from ...envs.errors import NotApplicable
from ...envs.ties import TIE
from .pieces import CostCurve
from .queue import Queue
from .series import decay_rate

Atoms = tuple[Floats, Floats]  # values and masses
_MOST_SUMS, _MOST_PLACES, _LEAST_CHANCE = 200_000, 4096, 1e-14

_ROUNDING = 1e-9
_SOUND_TAIL = 1e-6  # the least chance of a longer delay that rounding leaves accurate
_MOST_MISFIT = 0.02  # between the asymptote and the last sound masses
_MOST_DECAYS = 256  # the widest window, in units of 1 / decay rate

_STENCIL = np.arange(4)
_CUBIC = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_STEEP_CELLS = 32  # near 0, where a fractional power is no cubic
_THINNING = 128


def _atoms(law: Law | None) -> Atoms:
    if law is None:
        return np.zeros(1), np.ones(1)
    return law.atoms() or (np.zeros(0), np.zeros(0))


def _add_atoms(first: Atoms, second: Atoms, end: float) -> Atoms:
    values, masses = np.add.outer(first[0], second[0]).ravel(), np.outer(first[1], second[1]).ravel()
    kept = values < end
    _, where, group = np.unique(np.round(values[kept] / end, 14), return_index=True, return_inverse=True)
    return values[kept][where], np.bincount(group, masses[kept]).astype(float)


def _later_places(batch: Law | None) -> Iterable[float]:
    """P(B >= i) for i from 2 up."""
    if isinstance(batch, Geometric):
        return ((1 - 1 / batch.mean) ** n for n in itertools.count(1))
    return np.cumsum(batch_masses(batch)[:1:-1])[::-1].tolist() if batch else []


def delay_atoms(queue: Queue, sojourn: bool, end: float) -> Atoms | None:
    """The atoms of the wait or the sojourn below `end`, with any weights; None if they are too many.

    Only the batch that starts a busy period can meet a delay that has a positive chance.
    """
    service, setup, first = map(_atoms, (queue.service, queue.setup, queue.first_service or queue.service))
    power = -int(queue.slowdown)
    no_time = np.zeros(1), np.full(1, queue.service.moment(power))
    times, chances = _atoms(queue.own_service or queue.service)
    own = (times, chances * times**power) if sojourn else no_time
    widest = max(len(service[0]), len(first[0]), 1)
    if (sums := len(setup[0]) * widest) > _MOST_SUMS:
        return None
    leader, factors = first if sojourn and queue.first_service else own, queue.place_factors
    found = [_add_atoms(setup, (leader[0], factors[0] * leader[1]), end)]
    ahead = _add_atoms(setup, first, end)
    for place, chance in enumerate(_later_places(queue.batch), 1):
        if chance < _LEAST_CHANCE or not len(ahead[0]):
            break
        if (sums := sums + len(ahead[0]) * widest) > _MOST_SUMS or len(found) > _MOST_PLACES:
            return None
        found.append(_add_atoms(ahead, (own[0], chance * factors[min(place, len(factors) - 1)] * own[1]), end))
        ahead = _add_atoms(ahead, service, end)
    values, masses = map(np.concatenate, zip(*found, strict=True))
    return values, masses / queue.cycle_jobs


def _continue_tail(masses: Floats, weight: float, decay: float) -> tuple[int, float, Floats] | None:
    """Overwrite the masses that rounding spoils by ones that fall at `decay` per point, if the sound ones do so.

    Returns the first point that was overwritten, the mass past the end, and the relative errors from that point on.
    """
    first = int(np.argmax(weight - np.cumsum(masses) < _SOUND_TAIL * weight))
    if (width := int(min(2 / decay, first / 3))) < 2:
        return None
    earlier, later = masses[first - 2 * width : first].reshape(2, -1).sum(1)
    if min(earlier, later) <= 0 or (misfit := abs(math.log(earlier / later) - decay * width)) > _MOST_MISFIT:
        return None
    past = np.arange(len(masses) - first + 1)
    tails = later / math.expm1(decay * width) * np.exp(-decay * past)
    masses[first:] = -np.diff(tails)
    return first, float(tails[-1]), _ROUNDING / _SOUND_TAIL / 10 + 2 * misfit * (2 + past / width)


class Lattice:
    """The laws of the delays on `points` multiples of `step`; what is left lies at one far point.

    With `decay`, the rate at which their tails fall, the tails are continued at that rate if it fits them.
    """

    def __init__(self, queue: Queue, sojourn: bool, step: float, points: int, decay: float = 0.0) -> None:
        self.queue, self.step, self.points = queue, step, points
        self.grid: Any = step * np.arange(points)
        self.far = 1.5 * step * points
        self.weight = queue.service.moment(-int(queue.slowdown))
        circle = Circle(points)
        z, invert = circle.z, circle.invert
        inverse_s = step / 2 * (1 + z) / (1 - z)

        @cache
        def whole(law: Law, power: int) -> Any:
            return circle.transform(lattice_masses(law, step, points, over_x=bool(power)))

        # The side of a jump matters at an atom of delay, so atoms that the lattice would blur are listed apart.
        blurred = any(law.atoms() is not None and not on_lattice(law, step) for law in queue.laws)
        listed = delay_atoms(queue, sojourn, step * (points - 0.5)) if blurred else None

        def atomic(law: Law, power: int) -> Any:
            return whole(law, power) if (law.atoms() if listed else on_lattice(law, step)) else 0 * z

        self.plain, self.true = map(invert, queue.transforms(whole, lambda t: t * inverse_s, sojourn))
        atoms = invert(queue.transforms(atomic, lambda t: 0 * t, sojourn)[1])
        self._spread = self.true - atoms
        self._atoms = listed or (self.grid, atoms)
        self.plain_rest = self.weight - self.plain.sum()
        self._rest = self.weight - self._spread.sum() - self._atoms[1].sum()
        self.decay = 0.0
        if decay:
            self._continue_tails(decay)

    def _continue_tails(self, decay: float) -> None:
        plain, true = self.plain.copy(), self.true.copy()
        of_plain, of_true = (_continue_tail(masses, self.weight, decay * self.step) for masses in (plain, true))
        if of_plain and of_true and not self._has_late_starts(true, *of_true[:2]):
            self.plain, self.true, self.decay, self.far = plain, true, decay, self.step * self.points
            self.plain_rest, (self._sound, self._rest, self._tail_errors) = of_plain[1], of_true
            self._spread[self._sound :] = true[self._sound :]
            values, masses = self._atoms
            self._atoms = values, masses * (values < self.step * (self._sound - 0.5))

    def _has_late_starts(self, masses: Floats, first: int, rest: float) -> bool:
        """Whether a rare long setup, first or own service, which the decay rate ignores, adds to the new tail."""
        points = np.linspace(first, self.points - 1, 64).astype(int)
        tails = (np.cumsum(masses[::-1])[::-1] + rest)[points] / self.weight
        laws = [law for law in (self.queue.setup, self.queue.first_service, self.queue.own_service) if law is not None]
        return any((law.sf(self.grid[points]) > _MOST_MISFIT * tails).any() for law in laws)

    def mean_cost(self, curve: CostCurve) -> float:
        """The mean of the cost `curve` over the law of the true delay."""
        edges = np.concatenate([[0.0], self.grid + self.step / 2])
        averages = np.diff(curve.integral(edges)) / np.diff(edges)
        delays, masses = self._atoms[0].copy(), self._atoms[1]
        for point in curve.breaks:
            delays[np.abs(delays - point) <= TIE * point] = point
        costs = curve.at(np.append(delays, self.far))
        return float(self._spread @ averages + np.append(masses, self._rest) @ costs)

    def core_table(self, curve: CostCurve) -> Floats:
        """The core function at each point of the grid."""
        n = self.points
        totals = curve.integral(np.concatenate([self.step * np.arange(2 * n), self.far + self.grid]))
        cells = np.diff(totals[: 2 * n])
        # The FFT rounds to its largest term, so a cost that grows fast is levelled first.
        early, late = np.abs(cells[:n]).max(), np.abs(cells[n:]).max()
        growth = min(math.log(late / early) / n, self.decay * self.step) if late > early > 0 else 0.0
        tilt = np.exp(-growth * np.arange(2 * n - 1))
        product = np.fft.rfft(cells * tilt, 2 * n) * np.fft.rfft(self.plain / tilt[:n], 2 * n).conj()
        rises = np.fft.irfft(product)[: n - 1] / tilt[: n - 1] + self.plain_rest * np.diff(totals[2 * n :])
        return self.queue.gain * np.concatenate([[0.0], np.cumsum(rises)])

    def tail_error(self, curve: CostCurve) -> float:
        """How far a mean cost may be off because of rounding, and of what stands in for the tail."""
        if self.decay:
            sizes = np.abs(curve.at(np.append(self.grid, self.far)))
            tail = np.append(self.true[self._sound :], self._rest) * sizes[self._sound :]
            past = 0.0 if curve.reach < self.far else tail[-1] * _MOST_DECAYS
            return float(tail @ self._tail_errors + past + _ROUNDING * self.weight * sizes[: self._sound].max())
        mass = max(self.weight - self.true.sum(), self.plain_rest, 0)
        beyond = curve.at(self.far * np.array([2 / 3, 1, 2, 8]))
        return float(mass * np.ptp(beyond) + _ROUNDING * self.weight * abs(beyond[1]))

    def mean_size(self, curve: CostCurve) -> float:
        """About E[|cost|], to judge an error by where gains and losses cancel."""
        return float(np.abs(self.true) @ np.abs(curve.at(self.grid)))


def lattice_for(queue: Queue, curve: CostCurve, sojourn: bool, points: int) -> Lattice:
    """A lattice whose window holds all that matters, with the cost's breaks and the laws' atoms on it if they fit."""
    window = 1.05 * curve.reach or queue.service.mean
    if math.isinf(window):
        window = max([8 * queue.first_backlog / (1 - queue.load), *(2 * point for point in curve.breaks)])
        for _ in range(8):
            trial = Lattice(queue, sojourn, window / 1024, 1024)
            if trial.true.sum() > trial.weight * (1 - 1e-10):
                break
            window *= 2
    lattice = Lattice(queue, sojourn, _step(queue, curve, window, points), points)
    reaches_rounding = lattice.true.sum() > lattice.weight * (1 - _SOUND_TAIL)
    if not reaches_rounding or lattice.tail_error(curve) <= 1e-6 * lattice.mean_size(curve):
        return lattice
    decay = decay_rate(queue)
    if not 0 < decay < math.inf or any(math.isinf(law.laplace(-decay).real) for law in queue.laws):
        return lattice
    window = _window_for_growth(curve, window, decay) if math.isinf(curve.reach) else window
    continued = Lattice(queue, sojourn, _step(queue, curve, window, points), points, decay)
    return continued if continued.decay else lattice


def _window_for_growth(curve: CostCurve, window: float, decay: float) -> float:
    """A window by whose end the cost times the tail of the delay has died out."""
    while True:
        delays = np.linspace(0, window, 257)
        terms = np.abs(curve.at(delays)) * np.exp(-decay * delays)
        last, widest = terms[-16:].max(), decay * window >= _MOST_DECAYS
        if last < 1e-9 * terms.max() or (widest and not last):
            return window
        if widest:
            raise NotApplicable(
                f"the integral of the cost did not converge, so it may have no finite mean: the tail of the delay "
                f"falls only as exp(-{decay:.6g} w); use a cost that grows more slowly, or lower the load"
            )
        window *= 1.25


def _step(queue: Queue, curve: CostCurve, window: float, points: int) -> float:
    step = window / points
    atoms = [x for law in queue.laws if (found := law.atoms()) is not None for x in found[0][:5001]]
    for marks in ([*atoms, *curve.breaks], atoms, curve.breaks):
        if (unit := common_unit(marks)) and unit >= 4 * step:
            return unit / (4 * (unit // (4 * step)))  # so that twice and four times the step fit too
    return step


def coarser(lattice: Lattice, sojourn: bool) -> Lattice:
    """The lattice of the same window with twice the step, against which the error is estimated."""
    return Lattice(lattice.queue, sojourn, 2 * lattice.step, lattice.points // 2, lattice.decay)


class LatticeCore:
    """The core function of the cost `curve` on a lattice, to be called with an array of backlogs.

    It is c(u) = k Σ p_j (F(x_j + u) - F(x_j)), where F integrates the cost. F is tabulated once, so that the cost is
    not called again for each point of the lattice and each backlog.
    """

    def __init__(self, lattice: Lattice, curve: CostCurve) -> None:
        self.lattice, self.curve = lattice, curve
        self.masses = np.zeros(round(lattice.far / lattice.step) + 1)
        self.masses[: lattice.points], self.masses[-1] = lattice.plain, lattice.plain_rest

    def __call__(self, u: Floats) -> Floats:
        inside = u <= self.lattice.grid[-1]
        out = np.empty(len(u))
        if inside.any():
            out[inside] = self._inside(u[inside])
        out[~inside] = [self._outside(one) for one in u[~inside]]
        return self.lattice.queue.gain * out

    @cached_property
    def _totals(self) -> Floats:
        cells = len(self.masses) + self.lattice.points + len(_STENCIL)
        return self.curve.integral(np.arange(cells, dtype=float) * self.lattice.step)

    def _inside(self, u: Floats) -> Floats:
        """F is a cubic through four points of the table, but is integrated afresh next to a break of the cost."""
        step, totals, masses = self.lattice.step, self._totals, self.masses
        shifts, fractions = (u // step).astype(int), u % step / step
        weights = fractions[:, None] ** _STENCIL @ _CUBIC
        needed, where = np.unique(shifts[:, None] + _STENCIL, return_inverse=True)
        rises = np.array([(masses * (totals[m : m + len(masses)] - totals[: len(masses)])).sum() for m in needed])
        smooth = (rises[where.reshape(weights.shape)] * weights).sum(1)

        by_breaks = (np.array(self.curve.breaks) // step).astype(int)[:, None] - _STENCIL
        cells = np.union1d(np.arange(_STEEP_CELLS), by_breaks)
        row, column = np.nonzero((cells >= shifts[:, None]) & (cells - shifts[:, None] < len(masses)))
        if len(row):
            cell = cells[column]
            ends: Any = step * np.append(cell, cell + fractions[row])
            start, end = self.curve.integral(ends).reshape(2, -1)
            cubic = ((totals[cell[:, None] + _STENCIL] - totals[cell, None]) * weights[row]).sum(1)
            smooth += np.bincount(row, masses[cell - shifts[row]] * (end - start - cubic), len(u))
        return np.asarray(smooth)

    @cached_property
    def _thinned(self) -> tuple[Any, Any, float]:
        """Fewer points and their masses, with the same mean; and Σ p_j F(x_j)."""
        below, part = np.divmod(np.arange(len(self.masses)), _THINNING)
        moved = self.masses * part / _THINNING
        masses = np.bincount(np.append(below, below + 1), np.append(self.masses - moved, moved))
        start = float(self.masses @ self._totals[: len(self.masses)])
        return self.lattice.step * _THINNING * np.arange(len(masses)), masses, start

    def _outside(self, u: float) -> float:
        """Past the window the cost is smooth, so fewer points do. They follow the step, so their error shows."""
        points, masses, start = self._thinned
        totals = self.curve.integral(np.append(u + points, np.linspace(0, u, len(points))))
        return float(masses @ totals[: len(points)] - start)
