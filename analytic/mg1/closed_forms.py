"""Exact core functions and mean costs for sums of pieces u^n exp(-au) (Bilenne, Section III).

A piece on the whole axis needs only the germ of the delay's transform (Table 1). A piece that ends at b needs
the law Φ of the wait below b:  c(u) = k ∫_0^b f(t) (Φ(t) - Φ(t - u)) dt.  Φ is a finite sum of terms
(x - x0)^m exp(-r (x - x0)), from the poles for phase-type service (III.11) and from the splitting scheme
for service on a lattice (Appendix C). The latter alternates with huge terms, so the precision is raised to suit.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...envs.distributions.lattice import common_unit
from .pieces import Piece
from .queue import Queue
from .series import MAX_PHASES, NoClosedForm, germs, mp, power_integral, power_integrals

MAX_TERMS, MAX_DIGITS = 2000, 500
_Term = tuple[Any, int, Any, Any]  # factor, m, r, x0


def _pole_terms(queue: Queue, start: Any, generator: Any) -> list[_Term]:
    """The wait is of phase type too, and the poles of its transform are its generator's eigenvalues."""
    generator, ones = mp.matrix(generator.tolist()), mp.ones(len(start), 1)
    entry = mp.matrix(start.tolist()).T * (-generator) ** -1 * queue.rate
    waiting = generator - generator * ones * entry
    poles, vectors = ([waiting[0, 0]], mp.eye(1)) if len(start) == 1 else mp.eig(waiting)
    left, right = entry * vectors, mp.lu_solve(vectors, ones)
    return [(1, 0, 0, 0), *((-left[i] * right[i], 0, -pole, 0) for i, pole in enumerate(poles))]


def _splitting_terms(queue: Queue, values: Any, masses: Any, end: float) -> list[_Term]:
    """Φ(x) = (1 - ρ) Σ_m E[(-λy)^m exp(λy) / m!; y >= 0], where y is x less the sum of m service times."""
    unit = common_unit(values)
    if unit is None or values[0] == 0 or (end / unit) ** min(len(values), 2) > 2 * MAX_TERMS:
        raise NoClosedForm("the splitting scheme would need too many terms")
    total, rate = mp.fsum(masses.tolist()), mp.mpf(queue.rate)
    steps = {round(x / unit): mp.mpf(p) / total for x, p in zip(values.tolist(), masses.tolist(), strict=True)}
    sums, terms = {0: 1 - rate * unit * mp.fdot(steps.items())}, []
    for m in range(int(end / unit) + 1):
        terms += [(factor, m, -rate, j * mp.mpf(unit)) for j, factor in sums.items()]
        following: dict[int, Any] = {}
        for j, factor in sums.items():
            for step, p in steps.items():
                if (j + step) * unit > end:
                    break
                following[j + step] = following.get(j + step, 0) - factor * p * rate / (m + 1)
        sums = following
    return terms


class ClosedForm:
    """The exact mean cost and core function of a sum of pieces. Raises `NoClosedForm` where there are none."""

    def __init__(self, queue: Queue, pieces: Sequence[Piece], sojourn: bool) -> None:
        self.queue = queue
        self._endless = [piece for piece in pieces if piece.stop == math.inf]
        # Each piece is a sum of whole ones and of ones that run from 0 to an end.
        self._ended = [(p, p.stop, 1) for p in pieces if p.stop < math.inf]
        self._ended += [(p, p.start, -1) for p in pieces if p.start]
        end = max((end for _, end, _ in self._ended), default=0.0)
        self._digits = 50 + int(min(end * (queue.rate + max((abs(p.a) for p in pieces), default=0)), MAX_DIGITS))
        if self._ended and self._digits > MAX_DIGITS:
            raise NoClosedForm(f"the closed form would need over {MAX_DIGITS} digits")
        self._solve(end, sojourn)
        if self._ended and abs(self.mean_cost) < 1e-30 * max(abs(p.scale) for p in pieces):
            self._digits += 330  # the terms cancelled down to their rounding; this reaches the least float
            self._solve(end, sojourn)

    def _solve(self, end: float, sojourn: bool) -> None:
        with mp.workdps(self._digits):
            self._terms = self._wait_law(end, sojourn) if self._ended else []
            self._polynomials: dict[tuple[Any, Any], dict[int, Any]] = defaultdict(lambda: defaultdict(int))
            for factor, m, r, origin in self._terms:
                self._polynomials[r, origin][m] += factor
            orders = {p.a: max(q.n for q in self._endless if q.a == p.a) for p in self._endless}
            self._germs = {a: germs(self.queue, a, order, sojourn) for a, order in orders.items()}
            if 0 in self._germs and not self.queue.slowdown:
                for germ in self._germs[0]:
                    germ[0] = mp.one  # the whole chance, which a far deadline needs without rounding
            means = [p.scale * mp.factorial(p.n) * self._germs[p.a][1][p.n] for p in self._endless]
            mean = mp.fsum(means) + mp.fsum(sign * self._mean_below(piece, end) for piece, end, sign in self._ended)
            self.mean_cost = float(mean.real)
        # The germs start from floats, whose rounding shows only where the pieces all but cancel.
        rounded = [abs(x) for p, x in zip(self._endless, means, strict=True) if p.n or p.a or self.queue.slowdown]
        error = 1e-14 * float(sum(rounded)) / (1 - self.queue.load)
        self.mean_error = error if error > 1e-7 * abs(self.mean_cost) else 0.0

    @cached_property
    def _unshifted(self) -> list[Any]:
        return [self._against_law(p.n, p.a, end, 0) for p, end, _ in self._ended]

    def _wait_law(self, end: float, sojourn: bool) -> list[_Term]:
        queue = self.queue
        if sojourn or queue.batch or queue.setup or queue.first_service or queue.slowdown:
            raise NoClosedForm("piecewise closed forms are for the wait in a plain M/G/1 queue")
        if (atoms := queue.service.atoms()) is not None:
            return _splitting_terms(queue, *atoms, end)
        if (phases := queue.service.phase_type()) is not None and len(phases[0]) <= MAX_PHASES and queue.rate:
            return _pole_terms(queue, *phases)
        raise NoClosedForm(f"piecewise closed forms need service on a lattice, or with up to {MAX_PHASES} phases")

    def _against_law(self, n: int, a: complex, end: float, shift: float) -> Any:
        """The integral of t^n exp(-at) Φ(t - shift) from 0 to `end`."""
        total, tilt = mp.zero, mp.mpmathify(a)
        for (r, origin), factors in self._polynomials.items():
            if (x0 := origin + mp.mpf(shift)) < end:
                integrals = power_integrals(n + max(factors), tilt + r, end - x0)
                parts = (
                    math.comb(n, j) * x0 ** (n - j) * mp.fdot((c, integrals[j + m]) for m, c in factors.items())
                    for j in range(n + 1)
                )
                total += mp.exp(-tilt * x0) * mp.fsum(parts)
        return total

    def _mean_below(self, piece: Piece, end: float) -> Any:
        """E[f(W); W < end], by parts."""
        n, a, b = piece.n, piece.a, mp.mpf(end)
        law = mp.fsum(c * (b - x0) ** m * mp.exp(-r * (b - x0)) for c, m, r, x0 in self._terms if x0 < b)
        slope = -a * self._against_law(n, a, end, 0) if a else 0
        slope += n * self._against_law(n - 1, a, end, 0) if n else 0
        return piece.scale * (b**n * mp.exp(-a * b) * law - slope)

    def core(self, u: float) -> float:
        """The core function c(u): the expected cost of the jobs that arrive before the backlog u is worked off."""
        with mp.workdps(self._digits):
            total = mp.zero
            for p in self._endless:
                germ, a = self._germs[p.a][0], mp.mpmathify(p.a)
                parts = (germ[p.n - j] * math.perm(p.n, p.n - j) * power_integral(j, a, u) for j in range(p.n + 1))
                total += p.scale * mp.fsum(parts)
            for (p, end, sign), unshifted in zip(self._ended, self._unshifted, strict=True):
                total += sign * p.scale * (unshifted - self._against_law(p.n, p.a, end, u))
            return float(total.real * self.queue.gain)

    def polynomial(self) -> Any:
        """The coefficients of v(u) - v(0), from u^0 up, if all the pieces are whole powers."""
        out = np.zeros(max((p.n for p in self._endless), default=0) + 2)
        for p in self._endless:
            plain, true = self._germs[0]
            for j in range(p.n + 1):
                moment = plain[p.n - j] - (true[p.n] if j == 0 else 0)
                out[j + 1] += float((p.scale * moment * math.perm(p.n, p.n - j)).real) / (j + 1)
        return out * self.queue.gain
