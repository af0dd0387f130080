"""Laws of non-negative random variables: sizes, weights, batch sizes and setup delays.

`cdf`, `sf`, `pdf`, `quantile` and `partial_moment` take a number or an array.
"""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from .errors import NotApplicable
from .model import Count, Model, NonNegative, Number, Positive, Probability

Array = NDArray[np.float64]
MAX_PHASES = 1000


def _special() -> Any:
    from scipy import special  # slow to import, and most runs never need it

    return special


def _stats() -> Any:
    from scipy import stats

    return stats


def _check_probabilities(probabilities: tuple[float, ...], values: tuple[float, ...], name: str) -> None:
    if len(probabilities) != len(values):
        raise ValueError(f"has {len(probabilities)} probabilities for {len(values)} {name}")
    if abs(math.fsum(probabilities) - 1) > 1e-6:
        raise ValueError(f"the probabilities sum to {math.fsum(probabilities):.9g}, not 1")


class Law(Model):
    """What every distribution can do. The defaults rest on its scipy.stats twin."""

    if TYPE_CHECKING:  # a field in some laws and a property in the others

        @property
        def mean(self) -> float: ...

    def moment(self, n: float) -> float:
        """E[X^n] for any real n; infinite where it diverges."""
        raise NotImplementedError

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        """E[X^n; X <= x], for n >= 0."""
        raise NotImplementedError

    def scaled(self, factor: float) -> "Law":
        """The law of factor × X."""
        raise NotImplementedError

    def _twin(self) -> Any:
        raise NotImplementedError

    @property
    def scv(self) -> float:
        """The squared coefficient of variation."""
        return self.moment(2) / self.mean**2 - 1

    def cdf(self, x: ArrayLike) -> Any:
        return _twin(self).cdf(x)

    def sf(self, x: ArrayLike) -> Any:
        return _twin(self).sf(x)

    def pdf(self, x: ArrayLike) -> Any:
        if self.atoms() is not None:
            raise NotApplicable("a discrete law has no density")
        return _twin(self).pdf(x)

    def quantile(self, p: ArrayLike) -> Any:
        """The least x with P(X <= x) >= p."""
        return _twin(self).ppf(p)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """n draws, by the sampler that the simulator uses."""
        from .sampling import sample

        return sample(self, rng, n)

    def atoms(self) -> tuple[Array, Array] | None:
        """The sorted values and their probabilities, if the law is discrete."""
        return None

    def phase_type(self) -> tuple[Array, Array] | None:
        """The initial vector and the sub-generator, if the law is of phase type."""
        return None

    def laplace(self, s: complex) -> complex:
        """E[exp(-sX)]: a float for real s, and infinite where it diverges."""
        value: complex
        if (atoms := self.atoms()) is not None:
            value = (atoms[1] @ np.exp(-s * atoms[0])).item()
        elif (phases := self.phase_type()) is not None:
            start, generator = phases
            if s.real <= generator.diagonal().max():
                return math.inf
            value = (start @ np.linalg.solve(s * np.eye(len(start)) - generator, -generator.sum(1))).item()
        elif s.real < 0 and not self._has_exponential_moment(-s.real):
            return math.inf
        else:
            from scipy.integrate import tanhsinh

            edges = np.array([0, 1e-6, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-6, 1])
            limits = self.quantile(edges)
            pieces = tanhsinh(lambda x: np.exp(-s * x.real) * self.pdf(x.real), limits[:-1], limits[1:])
            value = pieces.integral.sum().item()
        return value

    def _has_exponential_moment(self, rate: float) -> bool:
        return bool(np.isfinite(self.quantile(1.0)))

    def moment_below(self, n: float, p: float) -> float:
        """The part of E[X^n] that the smallest share p of the jobs brings; an atom may be split."""
        if p <= 0 or p >= 1:
            return self.moment(n) if p >= 1 else 0.0
        x = float(self.quantile(p))
        return float(self.partial_moment(n, x) - x**n * (self.cdf(x) - p))

    def between(self, p0: float, p1: float) -> "Law":
        """The law of the jobs whose rank by size lies between the shares p0 and p1."""
        if p0 <= 0 and p1 >= 1:
            return self
        if (atoms := self.atoms()) is None:
            return Slice(law=self, p0=p0, p1=p1)
        mass = np.diff(np.clip(np.cumsum(atoms[1]), p0, p1), prepend=p0)
        kept = mass > 0
        return Discrete(values=atoms[0][kept].tolist(), probabilities=(mass[kept] / mass.sum()).tolist())


@lru_cache(maxsize=256)
def _twin(law: Law) -> Any:
    return law._twin()


class _MeanFromMoments(Law):
    @property
    def mean(self) -> float:
        return self.moment(1)


class _Atomic(Law):
    def _atoms(self) -> tuple[Array, Array]:
        raise NotImplementedError

    def atoms(self) -> tuple[Array, Array]:
        return self._atoms()

    def moment(self, n: float) -> float:
        values, probabilities = self.atoms()
        return math.inf if n < 0 and values[0] == 0 else float(probabilities @ values**n)

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        values, probabilities = self.atoms()
        sums = np.concatenate([[0.0], np.cumsum(probabilities * values**n)])
        return sums[np.searchsorted(values, np.asarray(x), side="right")]

    def cdf(self, x: ArrayLike) -> Any:
        return np.minimum(self.partial_moment(0, x), 1.0)

    def sf(self, x: ArrayLike) -> Any:
        values, probabilities = self.atoms()
        tails = np.append(np.cumsum(probabilities[::-1])[::-1], 0.0)
        return tails[np.searchsorted(values, np.asarray(x), side="right")]

    def quantile(self, p: ArrayLike) -> Any:
        values, probabilities = self.atoms()
        return values[np.searchsorted(np.cumsum(probabilities)[:-1], np.asarray(p) - 1e-15)]

    def scaled(self, factor: float) -> Law:
        values, probabilities = self.atoms()
        return Discrete(values=(factor * values).tolist(), probabilities=probabilities.tolist())


class Constant(_Atomic, _MeanFromMoments):
    dist: Literal["constant"] = "constant"
    value: NonNegative

    def _atoms(self) -> tuple[Array, Array]:
        return np.array([self.value]), np.ones(1)

    def scaled(self, factor: float) -> "Constant":
        return Constant(value=factor * self.value)


class _Table:
    """Arrays cached on a model; unlike bare arrays, they leave its equality alone."""

    def __init__(self, values: Array, probabilities: Array) -> None:
        self.arrays = values, probabilities


class Discrete(_Atomic, _MeanFromMoments):
    """Without `probabilities`, the values are equally likely: the empirical law of a sample."""

    dist: Literal["discrete"] = "discrete"
    values: Annotated[tuple[NonNegative, ...], Field(min_length=1)]
    probabilities: tuple[Probability, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.probabilities is not None:
            _check_probabilities(self.probabilities, self.values, "values")
        return self

    @classmethod
    def from_samples(cls, samples: ArrayLike, most: int = 4096) -> "Discrete":
        """The empirical law. Past `most` values, neighbours merge into their mean, finest in the tail."""
        values, counts = np.unique(np.asarray(samples, float), return_counts=True)
        if len(values) > most:
            above = np.cumsum(counts[::-1])[::-1] / counts.sum()
            rank = (1 - above + np.log(above) / np.log(above[-1])) / 2
            starts = np.unique((rank * (most - 1)).astype(int), return_index=True)[1]
            totals, counts = np.add.reduceat(values * counts, starts), np.add.reduceat(counts, starts)
            values = totals / counts
        return cls(values=values.tolist(), probabilities=(counts / counts.sum()).tolist())

    @cached_property
    def _table(self) -> _Table:
        values, index = np.unique(self.values, return_inverse=True)
        mass = np.bincount(index, self.probabilities)
        return _Table(values[mass > 0], mass[mass > 0] / mass.sum())

    def _atoms(self) -> tuple[Array, Array]:
        return self._table.arrays


class Geometric(_Atomic):
    """On 1, 2, 3, ...; `atoms` leaves out a tail of 1e-20."""

    dist: Literal["geometric"] = "geometric"
    mean: Annotated[Number, Field(ge=1, le=1e5)]

    def _atoms(self) -> tuple[Array, Array]:
        stay = 1 - 1 / self.mean
        values = np.arange(1.0, 2 + math.log(1e-20) / math.log(stay) if stay else 2)
        return values, stay ** (values - 1) / self.mean


class _Gamma(Law):
    @property
    def _shape(self) -> int:
        return 1

    def _twin(self) -> Any:
        return _stats().gamma(self._shape, scale=self.mean / self._shape)

    def moment(self, n: float) -> float:
        k = self._shape
        if n >= 0 and n == int(n):
            return math.prod((k + i) * self.mean / k for i in range(int(n))) * 1.0
        return math.exp(math.lgamma(k + n) - math.lgamma(k) + n * math.log(self.mean / k)) if n > -k else math.inf

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        return self.moment(n) * _special().gammainc(self._shape + n, np.maximum(x, 0) * self._shape / self.mean)

    def cdf(self, x: ArrayLike) -> Any:
        return self.partial_moment(0, x)

    def quantile(self, p: ArrayLike) -> Any:
        return _special().gammaincinv(self._shape, p) * self.mean / self._shape

    def laplace(self, s: complex) -> complex:
        base = 1 + s * self.mean / self._shape
        return base**-self._shape if base.real > 0 else math.inf

    def phase_type(self) -> tuple[Array, Array]:
        k = self._shape
        return np.eye(k)[0], (np.eye(k, k=1) - np.eye(k)) * k / self.mean

    def scaled(self, factor: float) -> Self:
        return self.replace(mean=factor * self.mean)


class Exponential(_Gamma):
    dist: Literal["exponential"] = "exponential"
    mean: Positive


class Erlang(_Gamma):
    dist: Literal["erlang"] = "erlang"
    k: Annotated[Count, Field(le=MAX_PHASES)]
    mean: Positive

    @property
    def _shape(self) -> int:
        return self.k


class _PhaseType(_MeanFromMoments):
    """A phase-type law whose quantiles come from its tail by bisection."""

    def quantile(self, p: ArrayLike) -> Any:
        from scipy.optimize import brentq

        def one(share: float) -> float:
            if not 0 < share < 1:
                return 0.0 if share <= 0 else math.inf
            most = self.mean / (1 - share)  # Markov's inequality
            return float(brentq(lambda x: self.sf(x) - (1 - share), 0, most, xtol=1e-15 * self.mean, maxiter=500))

        return np.vectorize(one, otypes=[float])(p)[()]

    def cdf(self, x: ArrayLike) -> Any:
        return 1 - self.sf(x)


class Hyperexponential(_PhaseType):
    dist: Literal["hyperexponential"] = "hyperexponential"
    probabilities: tuple[Probability, ...]
    rates: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_PHASES)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_probabilities(self.probabilities, self.rates, "rates")
        return self

    def _branches(self) -> list[tuple[float, Exponential]]:
        total = math.fsum(self.probabilities)
        pairs = zip(self.probabilities, self.rates, strict=True)
        return [(p / total, Exponential(mean=1 / rate)) for p, rate in pairs if p > 0]

    def moment(self, n: float) -> float:
        return sum(p * law.moment(n) for p, law in self._branches())

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        return sum(p * law.partial_moment(n, x) for p, law in self._branches())

    def sf(self, x: ArrayLike) -> Any:
        return sum(p * np.exp(-np.maximum(x, 0) / law.mean) for p, law in self._branches())

    def pdf(self, x: ArrayLike) -> Any:
        density = sum(p / law.mean * np.exp(-np.maximum(x, 0) / law.mean) for p, law in self._branches())
        return density * np.greater_equal(x, 0)

    def phase_type(self) -> tuple[Array, Array]:
        branches = self._branches()
        return np.array([p for p, _ in branches]), np.diag([-1 / law.mean for _, law in branches])

    def scaled(self, factor: float) -> Self:
        return self.replace(rates=[rate / factor for rate in self.rates])


class Coxian(_PhaseType):
    """Phase i lasts Exp(rates[i]); the job then goes on with probability p[i], or else is done."""

    dist: Literal["coxian"] = "coxian"
    p: tuple[Probability, ...]
    rates: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_PHASES)]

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
        from scipy.linalg import expm

        times = np.asarray(x, float)
        finite = np.where(np.isinf(times), 0, np.maximum(times, 0))
        rows: Array = expm(finite[..., None, None] * self.phase_type()[1])[..., 0, :]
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
            from scipy.integrate import quad

            def below(limit: float) -> float:
                return float(quad(lambda y: y**n * self.pdf(y * self.mean), 0, limit / self.mean, limit=200)[0])

            return self.mean ** (n + 1) * np.vectorize(below)(x)[()]
        phases, times = self._in_phase(x), np.where(np.isinf(x), 0, np.maximum(x, 0))
        order = int(n)
        tail = sum(
            math.comb(order, j) * times ** (order - j) * (phases @ self._remaining_moment(j)) for j in range(order + 1)
        )
        return np.maximum(self.moment(n) - tail, 0)

    def scaled(self, factor: float) -> Self:
        return self.replace(rates=[rate / factor for rate in self.rates])


def _power_integral(exponent: float, low: float, high: Any) -> Any:
    """The integral of x^(exponent - 1) from low to high."""
    with np.errstate(divide="ignore", over="ignore"):
        if abs(exponent) < 1e-12:
            return np.log(np.divide(high, low))
        return (np.power(high, exponent * 1.0) - np.power(low, exponent * 1.0)) / exponent


class Uniform(_MeanFromMoments):
    dist: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.high <= self.low:
            raise ValueError(f"high ({self.high:g}) must be above low ({self.low:g})")
        return self

    def _twin(self) -> Any:
        return _stats().uniform(self.low, self.high - self.low)

    def moment(self, n: float) -> float:
        return float(self.partial_moment(n, self.high))

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        return _power_integral(n + 1, self.low, np.clip(x, self.low, self.high)) / (self.high - self.low)

    def laplace(self, s: complex) -> complex:
        width = s * (self.high - self.low)
        return (np.exp(-s * self.low) * -np.expm1(-width) / width).item() if s else 1.0

    def scaled(self, factor: float) -> Self:
        return self.replace(low=factor * self.low, high=factor * self.high)


class Lognormal(_MeanFromMoments):
    """exp(N(mu, sigma²))."""

    dist: Literal["lognormal"] = "lognormal"
    mu: Annotated[Number, Field(ge=-100, le=100)]
    sigma: Annotated[Positive, Field(le=10)]

    def _twin(self) -> Any:
        return _stats().lognorm(self.sigma, scale=math.exp(self.mu))

    def moment(self, n: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(n * self.mu + (n * self.sigma) ** 2 / 2))

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        with np.errstate(divide="ignore"):
            z = (np.log(np.maximum(x, 0)) - self.mu) / self.sigma
        return self.moment(n) * _special().ndtr(z - n * self.sigma)

    def scaled(self, factor: float) -> Self:
        return self.replace(mu=self.mu + math.log(factor))


class Weibull(_MeanFromMoments):
    """P(X > x) = exp(-(x / scale)^shape)."""

    dist: Literal["weibull"] = "weibull"
    shape: Annotated[Number, Field(ge=0.05)]
    scale: Positive

    def _twin(self) -> Any:
        return _stats().weibull_min(self.shape, scale=self.scale)

    def _has_exponential_moment(self, rate: float) -> bool:
        return self.shape > 1 or (self.shape == 1 and rate * self.scale < 1)

    def moment(self, n: float) -> float:
        return float(self.scale**n * _special().gamma(1 + n / self.shape)) if n > -self.shape else math.inf

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        reduced = (np.maximum(x, 0) / self.scale) ** self.shape
        return self.moment(n) * _special().gammainc(1 + n / self.shape, reduced)

    def scaled(self, factor: float) -> Self:
        return self.replace(scale=factor * self.scale)


class Pareto(_MeanFromMoments):
    """P(X > x) = (low / x)^shape, conditioned on X <= high if that is given."""

    dist: Literal["pareto"] = "pareto"
    shape: Annotated[Positive, Field(le=1000)]
    low: Positive
    high: Positive | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.high is not None and self.high <= self.low:
            raise ValueError(f"high ({self.high:g}) must be above low ({self.low:g})")
        return self

    @property
    def kept(self) -> float:
        """The mass of the unbounded law that lies below `high`."""
        return 1.0 if self.high is None else -math.expm1(self.shape * math.log(self.low / self.high))

    def _twin(self) -> Any:
        if self.high is None:
            return _stats().pareto(self.shape, scale=self.low)
        return _stats().truncpareto(self.shape, self.high / self.low, scale=self.low)

    def moment(self, n: float) -> float:
        return float(self.partial_moment(n, math.inf))

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        upper = np.clip(x, self.low, self.high or math.inf) / self.low
        return self.shape * self.low**n * _power_integral(n - self.shape, 1.0, upper) / self.kept

    def scaled(self, factor: float) -> Self:
        return self.replace(low=factor * self.low, high=self.high and factor * self.high)


class Slice(_MeanFromMoments):
    """A continuous law between two of its quantiles: what one server gets under SITA."""

    law: Law
    p0: Probability
    p1: Probability

    @cached_property
    def limits(self) -> tuple[float, float]:
        return float(self.law.quantile(self.p0)), float(self.law.quantile(self.p1))

    def moment(self, n: float) -> float:
        if n >= 0:
            return float(self.partial_moment(n, math.inf))
        if self.p0 == 0 and math.isinf(self.law.moment(n)):
            return math.inf
        from scipy.integrate import quad

        return float(quad(lambda p: self.quantile(p) ** n, 0, 1)[0])

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        below = self.law.partial_moment(n, np.clip(x, *self.limits))
        return np.maximum(below - self.law.partial_moment(n, self.limits[0]), 0) / (self.p1 - self.p0)

    def cdf(self, x: ArrayLike) -> Any:
        return np.clip((self.law.cdf(x) - self.p0) / (self.p1 - self.p0), 0, 1)

    def sf(self, x: ArrayLike) -> Any:
        return np.clip((self.law.sf(x) - (1 - self.p1)) / (self.p1 - self.p0), 0, 1)

    def pdf(self, x: ArrayLike) -> Any:
        inside = np.greater_equal(x, self.limits[0]) & np.less_equal(x, self.limits[1])
        return np.where(inside, self.law.pdf(x), 0.0)[()] / (self.p1 - self.p0)

    def quantile(self, p: ArrayLike) -> Any:
        return self.law.quantile(self.p0 * (1 - np.asarray(p)) + self.p1 * np.asarray(p))

    def _has_exponential_moment(self, rate: float) -> bool:
        return self.p1 < 1 or math.isfinite(self.law.laplace(-rate).real)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        return np.asarray(self.quantile(rng.random(n)))

    def scaled(self, factor: float) -> "Slice":
        return Slice(law=self.law.scaled(factor), p0=self.p0, p1=self.p1)


Distribution = Annotated[
    Constant
    | Exponential
    | Uniform
    | Discrete
    | Geometric
    | Erlang
    | Hyperexponential
    | Coxian
    | Lognormal
    | Weibull
    | Pareto,
    Field(discriminator="dist"),
]
