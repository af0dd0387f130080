"""The value function of one queue, by a closed form where there is one and numerically elsewhere."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats
from ...envs.costs import Cost
from ...envs.errors import InputError, NotApplicable, check_count
from .closed_forms import ClosedForm
from .lattice import LatticeCore, coarser, lattice_for
from .pieces import CostCurve, CostLike, Piece, as_cost, pieces_of, split_polynomial
from .queue import Queue
from .series import NoClosedForm, germs

Method = Literal["auto", "closed form", "numerical"]
Delay = Literal["wait", "sojourn"]
POINTS = 2**16
_CONVERGED = 1e-2  # the most relative error in the mean of a Python function


def each_backlog(function: Callable[[Floats], Any], u: ArrayLike) -> Any:
    """Apply a function of a flat array to a number, or to backlogs of any shape."""
    backlogs = np.asarray(u, float)
    if not (np.isfinite(backlogs) & (backlogs >= 0)).all():
        raise InputError("a backlog must be finite and not negative")
    return np.asarray(function(backlogs.ravel()), float).reshape(backlogs.shape)[()]


@dataclass(frozen=True)
class QueueValue:
    """The mean cost and the relative value function of one queue, as `value_function` gives them.

    Call it with a backlog u for v(u) - v(0), which is how much more later jobs pay in all if the queue starts with that
    backlog than if it starts empty.

    Attributes:
        queue: The queue.
        method: How it was computed, "closed form" or "numerical".
        mean_cost: The mean cost per job.
        mean_error: An estimate of its absolute error. It is 0 for a closed form, unless the pieces all but cancel.
    """

    queue: Queue
    method: Method
    mean_cost: float
    mean_error: float
    _core: Callable[[Floats], tuple[Floats, Floats]]  # values and their errors

    def core(self, u: ArrayLike) -> Any:
        """The core function c(u): the expected total cost of the jobs that arrive before a backlog is worked off.

        Args:
            u: A backlog in units of time, or an array of them.

        Returns:
            c(u), in the shape of `u`.
        """
        return each_backlog(lambda flat: self._core(flat)[0], u)

    def __call__(self, u: ArrayLike) -> Any:
        """Evaluate the value function.

        Args:
            u: A backlog in units of time, or an array of them.

        Returns:
            v(u) - v(0), in the shape of `u`.

        Raises:
            InputError: If a backlog is negative or not finite.
        """
        return self.core(u) - self.queue.gain * self.mean_cost * np.asarray(u)

    def error(self, u: ArrayLike) -> Any:
        """Estimate how far the value function may be off.

        Args:
            u: A backlog in units of time, or an array of them.

        Returns:
            The estimated absolute error in v(u) - v(0), in the shape of `u`.
        """
        return each_backlog(lambda flat: self._core(flat)[1] + self.queue.gain * self.mean_error * flat, u)


def require_finite_mean(queue: Queue, growth: float, sojourn: bool) -> None:
    """Raise `NotApplicable` unless each law has the moment, of order `growth` + 1, that a cost like w^growth needs."""
    if sojourn and queue.own_service and math.isinf(queue.own_service.moment(growth)):
        raise NotApplicable(f"no finite mean: E[weight × size^{growth:g}] is infinite; bound the weight with most")
    for law in queue.laws if growth else ():
        if math.isinf(law.moment(growth + 1)):
            raise NotApplicable(
                f"no finite mean: a cost that grows as w^{growth:g} needs a finite moment of order {growth + 1:g}, "
                f"which the {type(law).__name__} law lacks; bound the law, or use a bounded cost"
            )


def value_function(
    queue: Queue, cost: CostLike | Sequence[Piece], *, of: Delay | None = None, method: Method = "auto"
) -> QueueValue:
    r"""Compute the mean cost and the relative value function of one FCFS queue, for any cost f of the delay.

    With the rate λ, the load ρ and the mean cost per job :math:`\bar f`, the value of the backlog u is

    .. math::

        v(u) - v(0) = c(u) - \frac{\lambda \bar f u}{1 - \rho}, \qquad
        c(u) = \frac{\lambda}{1 - \rho} \int_0^u E[f(y + W_0)] \, dy

    where W₀ is a job's stationary delay in the same queue without setup or first service (Bilenne, Proposition 2;
    Hyytiä et al., Propositions 1 and 3).

    Args:
        queue: The queue.
        cost: A `Cost`, a plain function of the delay, or a list of `Piece` objects to add up.
        of: The delay that is charged, "wait" or "sojourn". By default it is a `Cost`'s own, and otherwise the wait.
        method: "closed form", "numerical", or "auto", which takes a closed form where there is one.

    Returns:
        The value function, to be called with a backlog. It also holds the `mean_cost`.

    Raises:
        NotApplicable: If the cost has no finite mean, if the integral of a function does not converge, or if a closed
            form is demanded and there is none.

    Example:
        In M/M/1 at load 0.5, a job waits longer than 2 with the chance 0.5 exp(-1). If it pays its wait, the value
        of a backlog u is u² / 2.

        >>> from dispatchgym.analytic.mg1 import Queue, value_function
        >>> from dispatchgym.envs import Cost, Exponential
        >>> queue = Queue(rate=0.5, service=Exponential(mean=1))
        >>> print(f"{value_function(queue, Cost(shape='deadline', tau=2)).mean_cost:.4f}")
        0.1839
        >>> print(f"{value_function(queue, Cost())(3):.4f}")
        4.5000
    """
    if isinstance(cost, Piece):
        cost = [cost]
    elif not isinstance(cost, Iterable) or isinstance(cost, Cost | str):
        cost = as_cost(cost)
    if method not in ("auto", "closed form", "numerical"):
        raise InputError(f'method must be "auto", "closed form" or "numerical", not {method!r}')
    sojourn = _is_sojourn(of or (cost.of if isinstance(cost, Cost) else "wait"))
    if isinstance(cost, Cost):
        require_finite_mean(queue, cost.growth, sojourn)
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
    core = _closed_core(exact)
    return QueueValue(exact.queue, "closed form", exact.mean_cost, exact.mean_error, lambda u: (core(u), 0 * u))


def _closed_core(exact: ClosedForm) -> Callable[[Floats], Floats]:
    at = lru_cache(maxsize=1024)(exact.core)  # a value and its error come from one computation
    return lambda u: np.array([at(one) for one in u.tolist()])


def _is_sojourn(of: str) -> bool:
    if of not in ("wait", "sojourn"):
        raise InputError(f'of must be "wait" or "sojourn", not {of!r}')
    return of == "sojourn"


def _split_pieces(pieces: Sequence[Piece]) -> tuple[list[Piece], CostCurve | None]:
    powers = [Piece(p.scale, p.n) for p in pieces if p.a == 0 and p.stop == math.inf]
    rest = [p for p in pieces if p.a != 0 or p.stop < math.inf]
    rest += [Piece(-p.scale, p.n, stop=p.start) for p in pieces if p.a == 0 and p.stop == math.inf and p.start]
    if any(p.stop == math.inf and p.a.real < 0 for p in rest):
        raise NotApplicable("a cost that grows exponentially needs a closed form, and this queue has none")
    ends = [min(p.stop, p.start + (30 + 4 * p.n) / p.a.real if p.a.real > 0 else math.inf) for p in rest]
    breaks = tuple(point for p in rest for point in (p.start, p.stop) if 0 < point < math.inf)
    return powers, CostCurve(lambda u: sum(p(u) for p in rest), breaks, max(ends)) if rest else None


def numerical_value(queue: Queue, powers: list[Piece], curve: CostCurve | None, sojourn: bool) -> QueueValue:
    """The value function of the cost that is the sum of `powers` and `curve`.

    Whole powers from the moments; the rest from two lattices, by Richardson's extrapolation.
    """
    exact = ClosedForm(queue, powers, sojourn)
    if curve is None:
        return _exact_value(exact)
    fine = lattice_for(queue, curve, sojourn, POINTS)
    if curve.from_function:
        curve = curve.with_jumps(fine.far)
    coarse, tail = coarser(fine, sojourn), fine.tail_error(curve)
    cores = _closed_core(exact), LatticeCore(fine, curve), LatticeCore(coarse, curve)

    def extrapolated(known: Any, near: Any, rough: Any, unseen: Any) -> tuple[Any, Any]:
        return known + near + (near - rough) / 3, abs(near - rough) + unseen + 1e-10 * abs(near)

    def core(u: Floats) -> tuple[Floats, Floats]:
        known, near, rough = (part(u) for part in cores)
        return extrapolated(known, near, rough, queue.gain * tail * u)

    mean, error = extrapolated(exact.mean_cost, fine.mean_cost(curve), coarse.mean_cost(curve), tail)
    error += exact.mean_error
    if curve.from_function and not error <= _CONVERGED * (abs(exact.mean_cost) + fine.mean_size(curve)) + 1e-8:
        raise NotApplicable(
            f"the integral of the cost function did not converge (it gave {mean:.4g} ± {error:.2g}), so it may have "
            "no finite mean; bound the cost with stop, write it with the built-in shapes or as Pieces, or simulate it"
        )
    return QueueValue(queue, "numerical", mean, error, core)


def delay_transform(queue: Queue, s: complex, *, of: Delay = "wait") -> complex:
    """The Laplace-Stieltjes transform of a job's stationary delay (Hyytiä et al., (22)).

    Args:
        queue: The queue. With its `slowdown`, each job counts with the weight 1 / service time.
        s: A real or complex number, per unit time.
        of: The delay T, which is the "wait" or the "sojourn".

    Returns:
        E[exp(-sT)], which is a float for real `s`.

    Raises:
        NotApplicable: If `s` is so far below 0 that the mean is infinite.
    """
    real = value_function(queue, [Piece(a=s)], of=of).mean_cost
    return complex(real, value_function(queue, [Piece(-1j, a=s)], of=of).mean_cost) if s.imag else real


def delay_moment(queue: Queue, n: int, *, of: Delay = "wait") -> float:
    """A moment of a job's stationary delay, from the power series of its transform.

    Args:
        queue: The queue. With its `slowdown`, each job counts with the weight 1 / service time.
        n: The order, a whole number from 0 to 100.
        of: The delay T, which is the "wait" or the "sojourn".

    Returns:
        E[Tⁿ].

    Raises:
        NotApplicable: If a distribution of the queue has no finite moment of order n + 1.
    """
    n = check_count("n", n, least=0, most=100)
    return float(germs(queue, 0.0, n, _is_sojourn(of))[1][n] * math.factorial(n))


def value_generating_function(queue: Queue, s: float, *, of: Delay = "wait") -> QueueValue:
    """The value function of the cost 1 - exp(-sT) (Hyytiä et al., (25) for the wait and (35) for the sojourn).

    Its derivatives in s at 0 give the value functions of all the powers of T, up to their signs.

    Args:
        queue: The queue.
        s: The rate in the cost, per unit time.
        of: The delay T, which is the "wait" or the "sojourn".

    Returns:
        The value function at this `s`, to be called with a backlog.
    """
    return value_function(queue, [Piece(), Piece(-1, a=s)], of=of)
