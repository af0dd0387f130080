"""Intervals around a value function, from intervals around its cost (Bilenne, Section IV)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats
from ...envs.costs import Term
from ...envs.errors import NotApplicable, check_count
from .approximations import ErrorBound, Function, Scheme, approximate
from .pieces import CostCurve, CostLike, Piece, as_cost, curve_of, pieces_of
from .queue import Queue
from .series import decay_rate
from .value import QueueValue, numerical_value, value_function


@dataclass(frozen=True)
class ValueBounds:
    """An interval around a value function, as `value_bounds` and `taylor_bounds` give it.

    Call it with a backlog for the two bounds. Each bound is widened by its own numerical error.

    Attributes:
        costs: Two functions of the delay, which lie below and above the cost.
        low: The value function of the lower cost.
        high: The value function of the upper cost.
    """

    costs: tuple[Function, Function]
    low: QueueValue
    high: QueueValue

    @property
    def mean_cost(self) -> tuple[float, float]:
        """The lower and the upper bound on the mean cost per job."""
        return self.low.mean_cost - self.low.mean_error, self.high.mean_cost + self.high.mean_error

    def core(self, u: ArrayLike) -> tuple[Any, Any]:
        """Bound the core function c(u) of `QueueValue.core`.

        Args:
            u: A backlog in units of time, or an array of them.

        Returns:
            The lower and the upper bound, each in the shape of `u`.
        """
        return self.low.core(u) - self.low.error(u), self.high.core(u) + self.high.error(u)

    def __call__(self, u: ArrayLike) -> tuple[Any, Any]:
        """Bound the value function.

        Args:
            u: A backlog in units of time, or an array of them.

        Returns:
            The lower and the upper bound on v(u) - v(0), each in the shape of `u`.
        """
        (low, high), (least, most), drift = self.core(u), self.mean_cost, self.low.queue.gain * np.asarray(u)
        return low - drift * most, high - drift * least


def _tails(terms: Sequence[Term], tau: float) -> tuple[Function, Function]:
    """Bounds past τ on a sum of shapes that rise from 0 to 1."""
    if any(term.shape not in ("quotient", "exponential") or term.start or term.stop for term in terms):
        raise NotApplicable("bounds on the tail are known only for whole quotient and exponential shapes")

    def side(term: Term, upper: bool, u: Floats) -> Any:
        a = term.parameter
        left = a * a / (a * a + tau * tau) if term.shape == "quotient" else math.exp(-a * tau)
        if not upper:
            return 1 - left + 0 * u
        if term.shape == "quotient" and tau >= a:  # from a on, 1 - f is log-convex
            return 1 - left * np.exp(-2 * tau / (a * a + tau * tau) * (u - tau))
        return 1 + 0 * u

    return (
        lambda u: sum(term.scale * side(term, term.scale < 0, u) for term in terms),
        lambda u: sum(term.scale * side(term, term.scale > 0, u) for term in terms),
    )


def cost_bounds(
    terms: Sequence[Term],
    tau: float,
    degree: int,
    scheme: Scheme,
    error: ErrorBound,
    tails: tuple[Function, Function] | None = None,
) -> tuple[CostCurve, CostCurve]:
    """(IV.4): an approximation less and plus its error up to τ, and bounds on the tail past it."""
    curve = curve_of(terms)
    low_tail, high_tail = tails or _tails(terms, tau)
    near, eta = approximate(curve.at, tau, degree, scheme, error)
    reach = math.inf if tails else 12 * tau

    def side(gap: float, tail: Function) -> CostCurve:
        return CostCurve(lambda u: np.where(u < tau, near(u) + gap, tail(np.maximum(u, tau))), (tau,), reach)

    return side(-eta, low_tail), side(eta, high_tail)


def value_bounds(
    queue: Queue,
    cost: CostLike,
    *,
    degree: int,
    tau: float,
    scheme: Scheme = "near-optimal",
    error: ErrorBound = "modulus",
    tails: tuple[Function, Function] | None = None,
) -> ValueBounds:
    """Bound the value function of a continuous cost, by bounding the cost itself.

    Up to the delay τ the cost lies within a known error of an approximation, and past τ it lies between two tails. The
    value functions of those two costs give the interval (Bilenne, Proposition 3 and (IV.4)).

    Args:
        queue: The queue.
        cost: A `Cost`, or a plain function of the wait. It must be continuous up to `tau`.
        degree: The degree of the approximation, from 1 to 4,096. A higher one narrows the interval.
        tau: The delay τ at which the approximation ends.
        scheme: The approximation of Bilenne's Table 2, which is "bernstein", "trigonometric" or "near-optimal".
        error: "modulus" takes that table's bound on the error. "measured" takes the largest gap on a fine grid, which
            is far smaller.
        tails: Two functions of an array, which lie below and above the cost past `tau`. They are built in for the
            quotient and exponential shapes.

    Returns:
        The bounds on the value function and on the mean cost.

    Raises:
        NotApplicable: If `tails` is left out for any other shape.
    """
    cost = as_cost(cost)
    low, high = cost_bounds(cost.parts, tau, degree, scheme, error, tails)
    below, above = (numerical_value(queue, [], curve, cost.of == "sojourn") for curve in (low, high))
    return ValueBounds((low.at, high.at), below, above)


def taylor_bounds(queue: Queue, cost: CostLike, *, degree: int, check: bool = True) -> ValueBounds:
    """Bound the value function by the cost's Taylor polynomial at 0 and its remainder.

    The bounds close as the degree grows if the cost is an entire function whose exponential type is below
    `decay_rate(queue)` (Bilenne, Theorem 2). The type of 1 - exp(-s w) is s.

    Args:
        queue: The queue.
        cost: A `Cost` made of whole powers and exponential shapes, with no `start` or `stop`.
        degree: The degree of the polynomial, from 1 to 100.
        check: Whether to refuse a type that is too high. False gives the bounds even though they diverge.

    Returns:
        The bounds on the value function and on the mean cost.

    Raises:
        NotApplicable: If the cost is of any other kind, or if `check` finds that the series diverges.
    """
    cost, degree = as_cost(cost), check_count("degree", degree, most=100)
    parts = [pieces_of(term) for term in cost.parts]
    pieces = [piece for part in parts for piece in part or ()]
    if any(term.function for term in cost.parts):
        raise NotApplicable("the Taylor series of a Python function is not known; use value_function or value_bounds")
    if None in parts or not all(piece.whole for piece in pieces):
        raise NotApplicable("the Taylor series of the value function diverges: the cost is not an entire function")
    kind = max((abs(piece.a) for piece in pieces), default=0.0)
    if check and kind and kind >= (limit := decay_rate(queue)) * (1 - 1e-9):
        raise NotApplicable(
            f"the Taylor series of the value function diverges: the cost has exponential type {kind:.6g}, "
            f"which is not below {limit:.6g}, the decay rate of the wait; use value_function or value_bounds"
        )

    def term(piece: Piece, order: int) -> Piece:
        return Piece(piece.scale * (-piece.a) ** order / math.factorial(order), piece.n + order)

    polynomial = [term(piece, order) for piece in pieces for order in range(degree + 1 if piece.a else 1)]
    remainder = [term(piece, degree + 1) for piece in pieces if piece.a]  # Lagrange's lies between 0 and this
    low = polynomial + [piece for piece in remainder if piece.scale.real < 0]
    high = polynomial + [piece for piece in remainder if piece.scale.real > 0]
    costs = (lambda u: sum(piece(u) for piece in low), lambda u: sum(piece(u) for piece in high))
    assert cost.of != "first-token"  # only replicas have one
    return ValueBounds(costs, value_function(queue, low, of=cost.of), value_function(queue, high, of=cost.of))
