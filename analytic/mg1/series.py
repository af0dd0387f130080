"""Power series of the delays' transforms about any point: the germs of Bilenne's (III.3) and (III.4)."""

import math
from typing import Any

import mpmath
import numpy as np

from ...envs.distributions import Erlang, Exponential, Law, Uniform
from ...envs.errors import NotApplicable
from .queue import Queue

mp = mpmath.MPContext()  # our own, so that a user's precision is left alone
mp.dps = 50
MAX_PHASES = 16


class NoClosedForm(NotApplicable):
    """The value function has no closed form here. The numerical route may still apply."""


class Series:
    """The first coefficients of a power series."""

    __array_ufunc__ = None

    def __init__(self, terms: Any) -> None:
        self.terms = list(terms)

    def __add__(self, other: Any) -> "Series":
        if isinstance(other, Series):
            return Series(a + b for a, b in zip(self.terms, other.terms, strict=False))
        return Series([self.terms[0] + other, *self.terms[1:]])

    def __mul__(self, other: Any) -> "Series":
        if not isinstance(other, Series):
            return Series(term * other for term in self.terms)
        length = min(len(self.terms), len(other.terms))
        return Series(mp.fdot(self.terms[: n + 1], other.terms[n::-1]) for n in range(length))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> "Series":
        return self * -1 + other

    def __truediv__(self, other: "Series") -> "Series":
        terms: list[Any] = []
        for n in range(min(len(self.terms), len(other.terms))):
            terms.append((self.terms[n] - mp.fdot(terms, other.terms[n:0:-1])) / other.terms[0])
        return Series(terms)


def power_integral(n: int, a: Any, x: Any) -> Any:
    """The integral of t^n exp(-at) from 0 to x."""
    return mp.mpf(x) ** (n + 1) / (n + 1) * (mp.hyp1f1(n + 1, n + 2, -a * x) if a and x else 1)


def power_integrals(most: int, a: Any, x: Any) -> list[Any]:
    """`power_integral` for each n up to `most`, by parts from the last, which is far quicker than one by one."""
    if abs(a * x) > 1000:
        return [power_integral(n, a, x) for n in range(most + 1)]
    with mp.extradps(int(abs(a * x)) if most else 0):  # the steps can magnify rounding by exp(|ax|)
        integrals, edge = [power_integral(most, a, x)], mp.mpf(x) ** most * mp.exp(-a * x)
        for n in range(most, 0, -1):
            integrals.append((edge + a * integrals[-1]) / n)
            edge /= x
    return integrals[::-1]


def _tilted_moments(law: Law, a: Any, orders: range) -> list[Any]:
    """E[X^n exp(-aX)] for each order n."""
    if a == 0:
        moments = [law.moment(n) for n in orders]
        if not np.isfinite(moments).all():
            order = orders[int(np.isfinite(moments).argmin())]
            raise NotApplicable(f"no finite mean: a law of time has an infinite moment of order {order}")
        return [mp.mpf(moment) for moment in moments]
    if a.real < 0 and math.isinf(law.laplace(float(a.real)).real):
        raise NotApplicable("no finite mean: the cost grows faster than the tail of a law of time falls")
    if (atoms := law.atoms()) is not None:
        values, masses = ([mp.mpf(x) for x in array.tolist()] for array in atoms)
        total = mp.fsum(masses)
        tilted = [p / total * mp.exp(-a * x) for x, p in zip(values, masses, strict=True)]
        return [mp.fdot(tilted, [x**n for x in values]) for n in orders]
    if isinstance(law, Exponential | Erlang):
        k = law.k if isinstance(law, Erlang) else 1
        rate = k / mp.mpf(law.mean)
        return [mp.rf(k, n) * rate**k / (rate + a) ** (k + n) for n in orders]
    if orders[0] >= 0 and isinstance(law, Uniform):
        width = mp.mpf(law.high) - law.low
        return [(power_integral(n, a, law.high) - power_integral(n, a, law.low)) / width for n in orders]
    if orders[0] >= 0 and (phases := law.phase_type()) is not None and len(phases[0]) <= MAX_PHASES:
        start, generator = mp.matrix(phases[0].tolist()).T, mp.matrix(phases[1].tolist())
        resolvent = (mp.eye(generator.rows) * a - generator) ** -1
        column, out = -generator * mp.ones(generator.rows, 1) / mp.fsum(start), []
        for n in orders:
            column = resolvent * column
            out.append(mp.factorial(n) * (start * column)[0])
        return out
    raise NoClosedForm(f"the transform of a {type(law).__name__} law has no closed form here")


def germs(queue: Queue, a: complex, order: int, sojourn: bool) -> tuple[list[Any], list[Any]]:
    """E[T^n exp(-aT)] / n! for n up to `order`: for the delay T without setup or first service, and the true one."""
    point = mp.mpmathify(a)
    if point.real < 0 and -point.real >= decay_rate(queue):
        raise NotApplicable(
            f"no finite mean: the cost grows as exp({-a.real:.6g} u), "
            f"and the tail of the wait falls only as exp(-{decay_rate(queue):.6g} u)"
        )
    length = order + 1 + (a == 0)  # at 0, dividing by s uses up a term

    def of(law: Law, power: int) -> Series:
        terms = order + 1 if law is queue.own_service is not queue.service else length  # it is never divided by s
        moments = _tilted_moments(law, point, range(power, power + terms))
        return Series(moment / mp.factorial(n) for n, moment in enumerate(moments))

    def over_s(series: Series) -> Series:
        return Series(series.terms[1:]) * -1 if a == 0 else series / Series([point, -1, *[0] * length])

    plain, true = queue.transforms(of, over_s, sojourn)
    return plain.terms, true.terms


def decay_rate(queue: Queue) -> float:
    """The exponential rate θ at which the tail of the wait falls, so that P(W > w) goes as exp(-θ w).

    It is the positive root of β (E[exp(θ H)] - 1) = θ, where β is the rate of batches and H the work in one. Bilenne
    (Section III.1) calls -θ the dominant pole of the wait's transform. Setup delays and first services play no part.

    Args:
        queue: The queue.

    Returns:
        θ per unit time. It is 0 for heavy-tailed service, and infinite if no jobs arrive.
    """

    def below(rate: float) -> bool:
        with np.errstate(all="ignore"):
            z = queue.service.laplace(-rate).real
            if queue.batch is not None and math.isfinite(z):
                z = queue.batch.laplace(-math.log(z)).real
        return bool(queue.rate / queue.batch_mean * (z - 1) < rate)

    low, high = 0.0, 1 / queue.service.mean
    if not queue.rate:
        return math.inf
    while below(high):
        low, high = high, 2 * high
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if below(middle) else (low, middle)
    return low
