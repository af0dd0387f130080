"""A lattice's core function at many backlogs: c(u) = k Σ p_j (F(x_j + u) - F(x_j)), where F integrates the cost."""

from functools import cached_property
from typing import Any

import numpy as np

from ...envs.compiler.structs import Floats
from .lattice import Lattice
from .pieces import Curve

_STENCIL = np.arange(4)
_CUBIC = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_STEEP_CELLS = 32  # near 0, where a fractional power is no cubic
_THINNING = 128


class LatticeCore:
    """The core function of the cost `curve` on a lattice, to be called with an array of backlogs.

    F is tabulated once, so that the cost is not called again for each point of the lattice and each backlog.
    """

    def __init__(self, lattice: Lattice, curve: Curve) -> None:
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
