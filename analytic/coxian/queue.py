"""The M/Cox(r)/1 queue with a unit holding cost (Bhulai, 2006, Theorem 1).

With x jobs present and y phases done, the backlog U is the rest R of one service S and x - 1 whole ones. The value
is the time that the jobs present have yet to stay, plus the delay that U brings to later ones:

    V(x, y) = x E[R] + x (x - 1) E[S] / 2 + λ E[U²] / (2(1 - ρ))

This equals the paper's (2), which divides differences by p_1 ⋯ p_y and so loses every digit when that is small.
Here no term is negative.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats
from ...envs.distributions import Coxian, Law
from ...envs.errors import InputError
from .forms import as_coxian


def remaining_moments(law: Coxian) -> tuple[Floats, Floats]:
    """E[R] and E[R²] of the service time that is left in each phase."""
    first, second = np.zeros((2, len(law.rates) + 1))
    for y, (p, rate) in reversed(list(enumerate(zip((*law.p, 0.0), law.rates, strict=True)))):
        first[y] = 1 / rate + p * first[y + 1]
        second[y] = 2 * first[y] / rate + p * second[y + 1]
    return first[:-1], second[:-1]


@inline
def backlog_square(waiting: Any, mean: Any, square: Any, rest: Any, rest_square: Any) -> Any:
    """E[U²] for the rest of one service and `waiting` whole ones."""
    return rest_square + waiting * (2 * rest * mean + square + (waiting - 1) * mean * mean)


class CoxianQueue:
    r"""The M/Cox(r)/1 queue, in which each job present costs 1 per unit time.

    With x jobs present and y phases of the service done, the relative value is

    .. math:: V(x, y) = x E[R] + \frac{x (x - 1)}{2} E[S] + \frac{\lambda E[U^2]}{2 (1 - \rho)}

    where S is a service time, R is what is left of one after y phases, U is R plus x - 1 whole service times, λ is the
    rate and ρ the load. This is Theorem 1 of Bhulai (2006), in a form that keeps its precision.

    Args:
        rate: The rate λ of the Poisson arrivals, in jobs per unit time.
        service: The law of service times, which is exponential, Erlang, hyperexponential or Coxian.

    Attributes:
        load: ρ = λ E[S].

    Raises:
        InputError: If the load is not from 0 to below 1.
        NotApplicable: If the law has no phases.

    Example:
        M/M/1 holds ρ / (1 - ρ) jobs on average, and V(x) = x (x + 1) / (2 (μ - λ)) with the service rate μ.

        >>> from dispatchgym.analytic.coxian import CoxianQueue
        >>> from dispatchgym.envs import Exponential
        >>> queue = CoxianQueue(rate=0.5, service=Exponential(mean=1))
        >>> print(f"{queue.average_cost:.3f} {queue.value(jobs=3):.3f}")
        1.000 12.000
    """

    def __init__(self, rate: float, service: Law) -> None:
        self.rate, self.service = rate, as_coxian(service)
        self._rest, self._rest_square = remaining_moments(self.service)
        self.load = rate * float(self._rest[0])
        if not 0 <= self.load < 1:
            raise InputError(f"the load is {self.load:.4g}; the rate must be from 0 to below {1 / self._rest[0]:.6g}")

    @property
    def average_cost(self) -> float:
        """The mean number of jobs present, which is the cost per unit time, λ V(1, 0)."""
        return self.rate * float(self.value(1))

    def value(self, jobs: ArrayLike, phase: ArrayLike = 0) -> Any:
        """The relative value of a state: how much more it costs in all to start there than with an empty queue.

        Args:
            jobs: The number x of jobs present, including the one in service, or an array of them.
            phase: The number y of phases that the job in service has done, or an array of them. The phases are those of
                `as_coxian(service)`.

        Returns:
            V(x, y) - V(0, 0), in the shape that the two arguments broadcast to.

        Raises:
            InputError: If either is not a whole number within its range.
        """
        x, y = np.asarray(jobs, float), np.asarray(phase, float)
        if not np.all((x >= 0) & (x < math.inf) & (x == x.round())):
            raise InputError("jobs must be whole numbers from 0")
        if not np.all((y >= 0) & (y < len(self._rest)) & (y == y.round())):
            raise InputError(f"phase must be whole numbers from 0 to {len(self._rest) - 1}")
        mean, rest = self._rest[0], self._rest[y.astype(int)]
        square = backlog_square.py_func(  # type: ignore[attr-defined]
            x - 1, mean, self._rest_square[0], rest, self._rest_square[y.astype(int)]
        )
        value = x * rest + x * (x - 1) * mean / 2 + self.rate * square / (2 * (1 - self.load))
        return np.where(x > 0, value, 0.0)[()]
