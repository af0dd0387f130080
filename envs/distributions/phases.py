"""Laws made of exponential phases."""

import importlib
import math
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..settings import Count, Probabilities, Scale
from . import sampling
from .law import Array, Law, MeanFromMoments, check_probabilities

MAX_PHASES = 1000
_Rates = Annotated[tuple[Scale, ...], Field(min_length=1, max_length=MAX_PHASES, fail_fast=True)]


class _Gamma(Law):
    @property
    def _shape(self) -> int:
        return 1

    def _clone(self) -> Any:
        return scipy.stats.gamma(self._shape, scale=self.mean / self._shape)

    def moment(self, n: float) -> float:
        k = self._shape
        if n >= 0 and n == int(n):
            return math.prod((k + i) * self.mean / k for i in range(int(n))) * 1.0
        return math.exp(math.lgamma(k + n) - math.lgamma(k) + n * math.log(self.mean / k)) if n > -k else math.inf

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        return self.moment(n) * scipy.special.gammainc(self._shape + n, np.maximum(x, 0) * self._shape / self.mean)

    def cdf(self, x: ArrayLike) -> Any:
        return self.partial_moment(0, x)

    def quantile(self, p: ArrayLike) -> Any:
        return scipy.special.gammaincinv(self._shape, p) * self.mean / self._shape

    def laplace(self, s: complex) -> complex:
        base = 1 + s * self.mean / self._shape
        return base**-self._shape if base.real > 0 else math.inf

    def phase_type(self) -> tuple[Array, Array]:
        k = self._shape
        return np.eye(k)[0], (np.eye(k, k=1) - np.eye(k)) * k / self.mean

    def scaled(self, factor: float) -> Self:
        return self.replace(mean=factor * self.mean)


class Exponential(_Gamma):
    """The exponential law, with P(X > x) = exp(-x / mean).

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        mean: The mean, which is 1 over the rate.
    """

    dist: Literal["exponential"] = "exponential"
    mean: Scale

    def sampler_row(self) -> sampling.Row:
        return sampling.EXPONENTIAL, [self.mean]


class Erlang(_Gamma):
    """The law of a sum of k independent and equal exponential phases. Its `scv` is 1 / k.

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        k: The number of phases, from 1 to 1,000.
        mean: The mean of the whole sum.
    """

    dist: Literal["erlang"] = "erlang"
    k: Annotated[Count, Field(le=MAX_PHASES)]
    mean: Scale

    @property
    def _shape(self) -> int:
        return self.k

    def sampler_row(self) -> sampling.Row:
        return sampling.ERLANG, [self.k, self.mean / self.k]


class _PhaseType(MeanFromMoments):
    """A phase-type law whose quantiles come from its tail by a search for the root."""

    def quantile(self, p: ArrayLike) -> Any:
        shares = np.asarray(p, float)
        if shares.size < 16:  # the search over arrays takes milliseconds to set up
            return np.vectorize(lambda share: _quantile(self, float(share)), otypes=[float])(shares)[()]
        inside = (shares > 0) & (shares < 1)
        quantiles, tails = np.where(shares <= 0, 0.0, math.inf), 1 - shares[inside]
        bracket, tolerances = (0 * tails, self.mean / tails), {"xatol": 1e-15 * self.mean}
        elementwise = importlib.import_module("scipy.optimize.elementwise")  # scipy does not load this one on access
        quantiles[inside] = elementwise.find_root(
            lambda x, t: self.sf(x) - t, bracket, args=(tails,), tolerances=tolerances
        ).x
        return quantiles

    def cdf(self, x: ArrayLike) -> Any:
        return 1 - self.sf(x)


@lru_cache(maxsize=1024)  # neighbouring slices share a cutoff
def _quantile(law: _PhaseType, share: float) -> float:
    if not 0 < share < 1:
        return 0.0 if share <= 0 else math.inf
    most = law.mean / (1 - share)  # Markov's inequality
    return float(scipy.optimize.brentq(lambda x: law.sf(x) - (1 - share), 0, most, xtol=1e-15 * law.mean, maxiter=500))


class Hyperexponential(_PhaseType):
    """A mixture of exponential laws, with P(X > x) = Σ probabilities[i] exp(-rates[i] x).

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        probabilities: The chance of each branch, with the sum 1.
        rates: The rate of each branch, which is 1 over its mean.
    """

    dist: Literal["hyperexponential"] = "hyperexponential"
    probabilities: Probabilities
    rates: _Rates

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_probabilities(self.probabilities, self.rates, "rates")
        return self

    @cached_property
    def _branches(self) -> list[tuple[float, Exponential]]:
        total = math.fsum(self.probabilities)
        pairs = zip(self.probabilities, self.rates, strict=True)
        return [(p / total, Exponential(mean=1 / rate)) for p, rate in pairs if p > 0]

    def moment(self, n: float) -> float:
        return sum(p * law.moment(n) for p, law in self._branches)

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        return sum(p * law.partial_moment(n, x) for p, law in self._branches)

    def sf(self, x: ArrayLike) -> Any:
        return sum(p * np.exp(-np.maximum(x, 0) / law.mean) for p, law in self._branches)

    def pdf(self, x: ArrayLike) -> Any:
        density = sum(p / law.mean * np.exp(-np.maximum(x, 0) / law.mean) for p, law in self._branches)
        return density * np.greater_equal(x, 0)

    def phase_type(self) -> tuple[Array, Array]:
        branches = self._branches
        return np.array([p for p, _ in branches]), np.diag([-1 / law.mean for _, law in branches])

    def scaled(self, factor: float) -> Self:
        return self.replace(rates=[rate / factor for rate in self.rates])

    def sampler_row(self) -> sampling.Row:
        start, generator = self.phase_type()
        return sampling.HYPEREXPONENTIAL, [*np.cumsum(start), *(-1 / generator.diagonal())]


def _first_rows(generator: Array, times: Array) -> Array:
    """The first row of exp(t × generator) at many t: a series for t's fraction of a step, then squarings."""
    step = 0.25 / np.abs(generator).max()
    whole, rest = np.divmod(times, step)
    rows = term = np.broadcast_to(np.eye(len(generator))[0], (*times.shape, len(generator))).copy()
    for n in range(1, 17):
        term = term @ generator * (rest[..., None] / n)
        rows = rows + term
    power = scipy.linalg.expm(generator * step)
    while whole.any():
        whole, odd = np.divmod(whole, 2)
        rows[odd > 0] = rows[odd > 0] @ power
        power, step = power @ power, 2 * step
        np.fill_diagonal(power, np.exp(generator.diagonal() * step))  # or a slow phase would lose its digits
    return rows


class Coxian(_PhaseType):
    """A chain of exponential phases that may end after any of them.

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        p: For each phase but the last, the probability that the next one follows.
        rates: The rate of each phase, which is 1 over its mean length.
    """

    dist: Literal["coxian"] = "coxian"
    p: Probabilities
    rates: _Rates

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.p) != len(self.rates) - 1:
            raise ValueError(f"{len(self.rates)} rates need {len(self.rates) - 1} values in p, not {len(self.p)}")
        return self

    def phase_type(self) -> tuple[Array, Array]:
        reached = self.p.index(0) + 1 if 0 in self.p else len(self.rates)
        rates = np.array(self.rates[:reached])
        return np.eye(reached)[0], np.diag(-rates) + np.diag(rates[:-1] * self.p[: reached - 1], 1)

    def _in_phase(self, x: ArrayLike) -> Array:
        """The probability of each phase at time x; shape (..., phases)."""
        times, generator = np.asarray(x, float), self.phase_type()[1]
        finite = np.where(np.isinf(times), 0, np.maximum(times, 0))
        rows: Array = scipy.linalg.expm(finite * generator)[0] if times.size == 1 else _first_rows(generator, finite)
        return rows * (times < math.inf)[..., None]

    def sf(self, x: ArrayLike) -> Any:
        return self._in_phase(x).sum(-1)

    def pdf(self, x: ArrayLike) -> Any:
        return self._in_phase(x) @ -self.phase_type()[1].sum(1) * np.greater_equal(x, 0)

    def _remaining_moment(self, n: int) -> Array:
        """E[(time left)^n] from each phase."""
        generator = self.phase_type()[1]
        moments: Array = np.ones(len(generator))
        for order in range(1, n + 1):
            moments = np.asarray(order * np.linalg.solve(-generator, moments), float)
        return moments

    def moment(self, n: float) -> float:
        if n >= 0 and n == int(n):
            return float(self._remaining_moment(int(n))[0])
        # The density near 0 goes as x^(m - 1), where m is the first phase that may be the last.
        first_exit = next((i for i, p in enumerate(self.p) if p < 1), len(self.p)) + 1
        return float(self.partial_moment(n, math.inf)) if n > -first_exit else math.inf

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        if n < 0 or n != int(n):

            def below(limit: float) -> float:
                end = limit / self.mean
                return float(scipy.integrate.quad(lambda y: y**n * self.pdf(y * self.mean), 0, end, limit=200)[0])

            return self.mean ** (n + 1) * np.vectorize(below)(x)[()]
        phases, times = self._in_phase(x), np.where(np.isinf(x), 0, np.maximum(x, 0))
        order = int(n)
        tail = sum(
            math.comb(order, j) * times ** (order - j) * (phases @ self._remaining_moment(j)) for j in range(order + 1)
        )
        return np.maximum(self.moment(n) - tail, 0)

    def scaled(self, factor: float) -> Self:
        return self.replace(rates=[rate / factor for rate in self.rates])

    def sampler_row(self) -> sampling.Row:
        return sampling.COXIAN, [*self.p, 0.0, *(1 / rate for rate in self.rates)]
