"""Costs as sums of pieces u^n exp(-au), which have closed forms, and as plain curves, which need not."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats
from ...envs.costs import Cost, Term
from ...envs.errors import InputError, check_count

_JUST_ABOVE_ZERO = 1e-300
_MOST_JUMPS = 256


@dataclass(frozen=True)
class Piece:
    """A term of a cost that can have an exact value function (Bilenne, Section III).

    At the delay u it is the real part of scale × uⁿ × exp(-a u) for start <= u < stop, and 0 elsewhere.
    `value_function` takes a list of pieces, and adds them up.

    Args:
        scale: The factor, which may be complex.
        n: The power, a whole number from 0 to 200.
        a: The rate of decay, per unit time. A negative one gives growth, and a complex one an oscillation.
        start: The delay from which the piece counts.
        stop: The delay from which it counts no more.

    Raises:
        InputError: If a number is out of range, or if `stop` is not above `start`.
    """

    scale: complex = 1.0
    n: int = 0
    a: complex = 0.0
    start: float = 0.0
    stop: float = math.inf

    def __post_init__(self) -> None:
        check_count("n", self.n, least=0, most=200)
        if not (cmath.isfinite(self.scale) and cmath.isfinite(self.a) and 0 <= self.start < self.stop):
            raise InputError("a piece needs a finite scale and a, and 0 <= start < stop")

    @property
    def whole(self) -> bool:
        """Whether it counts at every delay, from 0 on."""
        return self.start == 0 and self.stop == math.inf

    def __call__(self, u: ArrayLike) -> Any:
        """Evaluate the piece.

        Args:
            u: A delay, or an array of them.

        Returns:
            Its real value, in the shape of `u`.
        """
        u = np.asarray(u, float)
        inside = (self.start <= u) & (u < self.stop)
        at = np.where(inside, u, 0.0)
        return inside * np.real(self.scale * at**self.n * np.exp(-self.a * at))


CostLike = Cost | Callable[[float], float]


def as_cost(cost: CostLike) -> Cost:
    """A `Cost` as it is, or a function as a `Cost`.

    A plain function is a cost of the wait. Its growth is not known, so its integral must show that it converges.
    """
    if isinstance(cost, Cost):
        return cost
    if not callable(cost):
        raise InputError(f"the cost must be a Cost or a function of the delay, not {cost!r:.80}")
    return Cost(function=cost, n=0)


def pieces_of(term: Term) -> list[Piece] | None:
    """The pieces whose sum is the term; None if it is no such sum."""
    start, stop = term.start, term.stop or math.inf
    if term.shape == "deadline":
        start = max(start, term.parameter, _JUST_ABOVE_ZERO)  # the test is strict, and W has an atom at 0
        return [Piece(term.scale, start=start, stop=stop)] if start < stop else []
    if term.shape == "exponential":
        return [Piece(term.scale, 0, 0.0, start, stop), Piece(-term.scale, 0, term.parameter, start, stop)]
    if term.function or term.shape == "quotient" or term.parameter % 1:
        return None
    return [Piece(term.scale, int(term.parameter), 0.0, start, stop)]


@dataclass(frozen=True)
class CostCurve:
    """A function of arrays, smooth between its `breaks`, and all but constant past `reach`."""

    at: Callable[[Floats], Any]
    breaks: tuple[float, ...]
    reach: float
    growth: float = 0.0
    from_function: bool = False  # of a user, so that it may jump anywhere or have no mean

    def __call__(self, w: float) -> float:
        """So a curve can be a cost's `function`, which is then evaluated on whole arrays."""
        return float(self.at(np.array([w]))[0])

    def with_jumps(self, top: float) -> "CostCurve":
        """A copy with the jumps below `top` among its breaks, as far as a scan finds them."""
        points = np.linspace(0, top, 2**15)
        values = self.at(points)
        rises = np.pad(np.abs(np.diff(values)), 1)
        sudden = rises[1:-1] > 2 * (rises[:-2] + rises[2:]) + 1e-9 * np.abs(values[1:])
        low, width = points[:-1][sudden][:_MOST_JUMPS], points[1]
        while len(low) and width > 1e-17 * top:
            width /= 64
            steepest = np.abs(np.diff(self.at(low[:, None] + width * np.arange(65)))).argmax(1)
            low = low + width * steepest
        known = np.isclose(low[:, None], [0.0, *self.breaks], rtol=1e-8, atol=1e-12 * top).any(1)
        jumps = {float(f"{point:.12g}") for point in low[~known]}
        return replace(self, breaks=tuple(sorted({*self.breaks, *jumps})))

    def integral(self, points: Floats) -> Floats:
        """The curve's integral from 0 to each of `points`, by Gauss's rule on every gap."""
        top = float(points.max())
        filler = top * 2.0 ** -np.arange(0, 50, 1 / 16)
        every = np.concatenate([points, [0.0], filler[::-1], np.minimum(self.breaks, top)])
        order = np.argsort(every, kind="stable")  # quick on sorted runs
        edges = every[order]
        nodes, weights = np.polynomial.legendre.leggauss(3)
        half = np.diff(edges) / 2
        parts = self.at(edges[:-1, None] + half[:, None] * (1 + nodes)) @ weights * half
        sums = np.zeros(len(edges))
        sums[order[1:]] = np.cumsum(parts, dtype=np.longdouble)
        return sums[: len(points)]


def split_polynomial(cost: Cost) -> tuple[list[Piece], CostCurve | None]:
    """The whole powers that the cost ends as, and the rest."""
    powers: list[Piece] = []
    rest: list[Term] = []
    for term in cost.parts:
        if not term.scale:
            continue
        if term.shape in ("linear", "power") and term.stop is None and pieces_of(term):
            powers.append(Piece(term.scale, int(term.parameter)))
            if term.start:
                rest.append(term.replace(scale=-term.scale, start=0.0, stop=term.start))
        else:
            rest.append(term)
    return powers, curve_of(rest) if rest else None


def curve_of(terms: Sequence[Term]) -> CostCurve:
    """The sum of `terms` as a `CostCurve`, which knows where it breaks and where it levels off."""

    def reach(term: Term) -> float:
        flat = {"deadline": term.parameter, "quotient": 200 * term.parameter}.get(term.shape, math.inf)
        return term.stop or max(term.start, 30 / term.parameter if term.shape == "exponential" else flat)

    if isinstance(given := terms[0].function, CostCurve) and list(terms) == [Term(function=given, n=terms[0].n)]:
        return given
    cost = Cost(terms=tuple(terms))
    breaks = {point for term in terms for point in (term.start, term.stop, term.tau) if point}
    return CostCurve(
        cost, tuple(sorted(breaks)), max(map(reach, terms)), cost.growth, any(term.function for term in terms)
    )
