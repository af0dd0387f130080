"""Solve the normal equations, with penalties that decide what the data leaves open."""

from typing import Any

import numpy as np
import scipy

from ...envs.compiler.structs import Floats, Floats2
from .basis import POOLED, RESCALE, Basis
from .sampling import Equations

# Weights of the penalties on a table's slope, beside 1 for its change along a server's own work.
_ACROSS_POOLED, _ACROSS_RANKS, _ACROSS_KINDS = 3.0, 0.1, 0.3
_RESCALE_PULL = 0.5  # of the spread; with less, noisy rounds throw `rescale` about


def _difference(n: int) -> Any:
    return scipy.sparse.csr_array(np.diff(np.eye(n), axis=0))


def _slopes(knots: Floats) -> Any:
    return scipy.sparse.diags_array(1 / np.diff(knots)) @ _difference(len(knots))


def _square(blocks: list[Any]) -> Floats2:
    stacked = scipy.sparse.block_diag([np.zeros((1, POOLED)), *blocks])
    return np.asarray((stacked.T @ stacked).toarray())


class Fitter:
    """A table's slope is the price of a server's time at that distance ahead. The penalties keep prices smooth."""

    def __init__(self, basis: Basis) -> None:
        work, context = basis.work, basis.context
        eye, kron, diagonal = scipy.sparse.eye_array, scipy.sparse.kron, scipy.sparse.diags_array
        ranks, kinds, cells = basis.ranks.shape[1], basis.kinds.shape[1], len(work) - 1
        # Prices grow with the pooled work as the cost does, and vary less far ahead.
        scale = (context + np.median(basis.pooled) / 2) ** basis.growth
        far, slopes = np.sqrt(1 + work[:-1]), _slopes(work)
        bends, sizes = [_difference(len(basis.pooled) - 1) @ _slopes(basis.pooled)], [_slopes(basis.pooled)]
        groups = [(ranks, len(context), _ACROSS_RANKS), (basis.rows.shape[1] - ranks, len(context), _ACROSS_KINDS)]
        if basis.size > basis.choices_at:
            groups.append((kinds, 1, _ACROSS_KINDS))
        for group, (n, m, across) in enumerate(groups):
            if not n:
                continue
            drift = _ACROSS_POOLED * diagonal(scale[1:m]) @ _difference(m) @ diagonal(1 / scale[:m])
            parts = [
                kron(eye(n * m), diagonal(far[:-1]) @ _difference(cells) @ slopes),
                kron(kron(eye(n), drift), diagonal(far) @ slopes),
                across * kron(kron(_difference(n), eye(m)), diagonal(far) @ slopes),
            ]
            if group == 1:  # far past the pooled work, a kind's table could mimic the function of the pooled work
                parts.append(kron(kron(eye(n), diagonal(0.3 / (1 + context))), diagonal(work[:-1]) @ slopes))
            bends.append(scipy.sparse.vstack(parts))
            sizes.append(kron(eye(n * m), scipy.sparse.vstack([slopes, eye(1, len(work))])))
        self.bends, self.sizes = _square(bends), _square(sizes)
        # Fix at 0 what the rest already says. The longest queue follows from the pooled work and the other queues;
        # left free, its table bends to fit the pooled work, and every price moves with it.
        self.free = np.ones(basis.size, bool)
        tables = self.free[basis.tables_at : basis.choices_at].reshape(-1, len(context), len(work))
        self.free[[RESCALE, POOLED]] = tables[:, :, 0] = tables[ranks - 1] = False

    def _solve(self, equations: Equations, last: Floats, smoothing: float, least: float) -> Floats:
        """The vector near `last` that fits, with `rescale` from `least` to 0.

        A basic policy's value is far steeper than a good policy's, so `rescale` stays at `least` unless the data
        clearly ask for more of it.
        """
        matrix, free = equations.matrix, self.free
        inertia = smoothing * self.sizes + np.diag(1e-8 * np.abs(matrix.diagonal()) + 1e-9)
        left = matrix + smoothing * self.bends + inertia
        right = equations.target + inertia @ last
        # The solution for any `rescale` lies on a line: base + (rescale - least) × direction.
        base, direction = np.zeros((2, len(free)))
        base[RESCALE], direction[RESCALE] = least, 1.0
        sides = np.column_stack([right - left @ base, -left[:, RESCALE]])
        base[free], direction[free] = np.linalg.solve(left[np.ix_(free, free)], sides[free]).T
        stiffness = max(left[RESCALE] @ direction, 0.0) + _RESCALE_PULL * equations.spread
        rise = (right[RESCALE] - left[RESCALE] @ base) / stiffness if stiffness else 0.0
        return np.asarray(base + np.clip(rise, 0, -least) * direction)

    def step(self, equations: Equations, last: Floats, size: float, smoothing: float, least: float = -1.0) -> Floats:
        """Part of the way to the fit; from the untrained start, all of it."""
        return last + (size if last.any() else 1.0) * (self._solve(equations, last, smoothing, least) - last)
