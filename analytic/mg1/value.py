"""The value function of one queue, by a closed form where there is one and numerically elsewhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...envs.costs import Cost
from ...envs.errors import InputError, NotApplicable, check_count
from .closed_forms import ClosedForm
from .lattice import coarser, lattice_for
from .pieces import Curve, Piece, pieces_of, split_polynomial
from .queue import Queue
from .series import NoClosedForm, germs

Method = Literal["auto", "closed form", "numerical"]
Delay = Literal["wait", "sojourn"]
POINTS = 2**16
_remember = lru_cache(maxsize=1024)  # a value and its error come from one computation


def each_backlog(function: Callable[[float], float], u: ArrayLike) -> Any:
    backlogs = np.asarray(u, float)
    if not (np.isfinite(backlogs) & (backlogs >= 0)).all():
        raise InputError("a backlog must be finite and not negative")
    return np.vectorize(lambda one: function(float(one)), otypes=[float])(backlogs)[()]


@dataclass(frozen=True)
class QueueValue:
    """Call it for v(u) - v(0). Backlogs may be numbers or arrays."""

    queue: Queue
    method: Method
    mean_cost: float
    mean_error: float  # estimated; 0 for a closed form
    _core: Callable[[float], tuple[float, float]]

    def core(self, u: ArrayLike) -> Any:
        """The mean cost of the jobs that arrive before the backlog u is worked off."""
        return each_backlog(lambda one: self._core(one)[0], u)

    def __call__(self, u: ArrayLike) -> Any:
        return self.core(u) - self.queue.gain * self.mean_cost * np.asarray(u)

    def error(self, u: ArrayLike) -> Any:
        """An estimate of the absolute error in v(u) - v(0)."""
        return each_backlog(lambda one: self._core(one)[1] + self.queue.gain * self.mean_error * one, u)


def require_finite_mean(queue: Queue, growth: float) -> None:
    for law in queue.laws if growth else ():
        if math.isinf(law.moment(growth + 1)):
            raise NotApplicable(
                f"no finite mean: a cost that grows as w^{growth:g} needs a finite moment of order {growth + 1:g}, "
                f"which the {type(law).__name__} law lacks; bound the law, or use a bounded cost"
            )


def value_function(
    queue: Queue, cost: Cost | Sequence[Piece], *, of: Delay | None = None, method: Method = "auto"
) -> QueueValue:
    """The mean cost and the value function, for a `Cost` or a sum of `Piece`s.

    `of` says which delay is charged: by default the cost's own, and the wait for pieces.
    """
    if method not in ("auto", "closed form", "numerical"):
        raise InputError(f'method must be "auto", "closed form" or "numerical", not {method!r}')
    sojourn = _is_sojourn(of or (cost.of if isinstance(cost, Cost) else "wait"))
    if isinstance(cost, Cost):
        require_finite_mean(queue, cost.growth)
    parts = [pieces_of(term) for term in cost.parts if term.scale] if isinstance(cost, Cost) else [list(cost)]
    if method != "numerical":
        try:
            if None in parts:
                raise NoClosedForm("only sums of pieces u^n exp(-au) have closed forms")
            exact = ClosedForm(queue, [piece for part in parts for piece in part or ()], sojourn)
            return _exact_value(exact)
        except NoClosedForm:
            if method == "closed form":
                raise
    powers, curve = split_polynomial(cost) if isinstance(cost, Cost) else _split_pieces(cost)
    return numerical_value(queue, powers, curve, sojourn)


def _exact_value(exact: ClosedForm) -> QueueValue:
    return QueueValue(exact.queue, "closed form", exact.mean_cost, 0.0, _remember(lambda u: (exact.core(u), 0.0)))


def _is_sojourn(of: str) -> bool:
    if of not in ("wait", "sojourn"):
        raise InputError(f'of must be "wait" or "sojourn", not {of!r}')
    return of == "sojourn"


def _split_pieces(pieces: Sequence[Piece]) -> tuple[list[Piece], Curve | None]:
    powers = [Piece(p.scale, p.n) for p in pieces if p.a == 0 and p.stop == math.inf]
    rest = [p for p in pieces if p.a != 0 or p.stop < math.inf]
    rest += [Piece(-p.scale, p.n, stop=p.start) for p in pieces if p.a == 0 and p.stop == math.inf and p.start]
    if any(p.stop == math.inf and p.a.real < 0 for p in rest):
        raise NotApplicable("a cost that grows exponentially needs a closed form, and this queue has none")
    ends = [min(p.stop, p.start + (30 + 4 * p.n) / p.a.real if p.a.real > 0 else math.inf) for p in rest]
    breaks = tuple(point for p in rest for point in (p.start, p.stop) if 0 < point < math.inf)
    return powers, Curve(lambda u: sum(p(u) for p in rest), breaks, max(ends)) if rest else None


def numerical_value(queue: Queue, powers: list[Piece], curve: Curve | None, sojourn: bool) -> QueueValue:
    """Whole powers from the moments; the rest from two lattices, by Richardson's extrapolation."""
    exact = ClosedForm(queue, powers, sojourn)
    if curve is None:
        return _exact_value(exact)
    fine = lattice_for(queue, curve, sojourn, POINTS)
    coarse, tail = coarser(fine, sojourn), fine.tail_error(curve)

    def extrapolated(known: float, near: float, rough: float, unseen: float) -> tuple[float, float]:
        return known + near + (near - rough) / 3, abs(near - rough) + unseen + 1e-10 * abs(near)

    @_remember
    def core(u: float) -> tuple[float, float]:
        return extrapolated(exact.core(u), fine.core(curve, u), coarse.core(curve, u), queue.gain * tail * u)

    mean, error = extrapolated(exact.mean_cost, fine.mean_cost(curve), coarse.mean_cost(curve), tail)
    return QueueValue(queue, "numerical", mean, error, core)


def delay_transform(queue: Queue, s: complex, *, of: Delay = "wait") -> complex:
    """E[exp(-sT)] for a job's wait or sojourn T (Hyytiä et al., (22))."""
    real = value_function(queue, [Piece(a=s)], of=of).mean_cost
    return complex(real, value_function(queue, [Piece(-1j, a=s)], of=of).mean_cost) if s.imag else real


def delay_moment(queue: Queue, n: int, *, of: Delay = "wait") -> float:
    """E[T^n], from the power series of the transform."""
    n = check_count("n", n, least=0, most=100)
    return float(germs(queue, 0.0, n, _is_sojourn(of))[1][n] * math.factorial(n))


def value_generating_function(queue: Queue, s: float, *, of: Delay = "wait") -> QueueValue:
    """The value function of the cost 1 - exp(-sT) (Hyytiä et al., (25) and (35))."""
    return value_function(queue, [Piece(), Piece(-1, a=s)], of=of)
