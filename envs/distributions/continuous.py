"""Laws with a density and no phases."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..settings import NonNegative, Number, Positive, Scale
from . import sampling
from .law import MeanFromMoments


def _power_integral(exponent: float, low: float, high: Any) -> Any:
    """The integral of x^(exponent - 1) from low to high."""
    with np.errstate(divide="ignore", over="ignore"):
        if abs(exponent) < 1e-12:
            return np.log(np.divide(high, low))
        return (np.power(high, exponent * 1.0) - np.power(low, exponent * 1.0)) / exponent


class Uniform(MeanFromMoments):
    """The uniform law on an interval.

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        low: The lower end, 0 or more.
        high: The upper end, above `low`.
    """

    dist: Literal["uniform"] = "uniform"
    low: NonNegative
    high: Scale

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.high <= self.low:
            raise ValueError(f"high ({self.high:g}) must be above low ({self.low:g})")
        return self

    def _clone(self) -> Any:
        return scipy.stats.uniform(self.low, self.high - self.low)

    def moment(self, n: float) -> float:
        return float(self.partial_moment(n, self.high))

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        return _power_integral(n + 1, self.low, np.clip(x, self.low, self.high)) / (self.high - self.low)

    def laplace(self, s: complex) -> complex:
        width = s * (self.high - self.low)
        return (np.exp(-s * self.low) * -np.expm1(-width) / width).item() if s else 1.0

    def scaled(self, factor: float) -> Self:
        return self.replace(low=factor * self.low, high=factor * self.high)

    def sampler_row(self) -> sampling.Row:
        return sampling.UNIFORM, [self.low, self.high - self.low]


class Lognormal(MeanFromMoments):
    """The law of exp(Y) for a normal Y. Its mean is exp(mu + sigma² / 2).

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        mu: The mean of Y, from -100 to 100.
        sigma: The standard deviation of Y, above 0 and at most 10.
    """

    dist: Literal["lognormal"] = "lognormal"
    mu: Annotated[Number, Field(ge=-100, le=100)]
    sigma: Annotated[Scale, Field(le=10)]

    def _clone(self) -> Any:
        return scipy.stats.lognorm(self.sigma, scale=math.exp(self.mu))

    def moment(self, n: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.exp(n * self.mu + (n * self.sigma) ** 2 / 2))

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        with np.errstate(divide="ignore"):
            z = (np.log(np.maximum(x, 0)) - self.mu) / self.sigma
        return self.moment(n) * scipy.special.ndtr(z - n * self.sigma)

    def scaled(self, factor: float) -> Self:
        return self.replace(mu=self.mu + math.log(factor))

    def sampler_row(self) -> sampling.Row:
        return sampling.LOGNORMAL, [self.mu, self.sigma]


class Weibull(MeanFromMoments):
    """The Weibull law, with P(X > x) = exp(-(x / scale)^shape) and the mean scale × Γ(1 + 1 / shape).

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        shape: At least 0.05. At 1 the law is exponential, and below 1 its tail is heavier.
        scale: The scale, in the unit of X.
    """

    dist: Literal["weibull"] = "weibull"
    shape: Annotated[Number, Field(ge=0.05)]
    scale: Scale

    def _clone(self) -> Any:
        return scipy.stats.weibull_min(self.shape, scale=self.scale)

    def _has_exponential_moment(self, rate: float) -> bool:
        return self.shape > 1 or (self.shape == 1 and rate * self.scale < 1)

    def moment(self, n: float) -> float:
        return float(self.scale**n * scipy.special.gamma(1 + n / self.shape)) if n > -self.shape else math.inf

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        reduced = (np.maximum(x, 0) / self.scale) ** self.shape
        return self.moment(n) * scipy.special.gammainc(1 + n / self.shape, reduced)

    def scaled(self, factor: float) -> Self:
        return self.replace(scale=factor * self.scale)

    def sampler_row(self) -> sampling.Row:
        return sampling.WEIBULL, [self.scale, 1 / self.shape]


class Pareto(MeanFromMoments):
    """The Pareto law, with P(X > x) = (low / x)^shape for x >= low, or its bounded form.

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        shape: The index of the tail. Without `high`, the moments of this order and above are infinite.
        low: The least value.
        high: If it is given, the law is conditioned on X <= high.
    """

    dist: Literal["pareto"] = "pareto"
    shape: Annotated[Scale, Field(le=1000)]
    low: Scale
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

    def _clone(self) -> Any:
        if self.high is None:
            return scipy.stats.pareto(self.shape, scale=self.low)
        return scipy.stats.truncpareto(self.shape, self.high / self.low, scale=self.low)

    def moment(self, n: float) -> float:
        return float(self.partial_moment(n, math.inf))

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        upper = np.clip(x, self.low, self.high or math.inf) / self.low
        return self.shape * self.low**n * _power_integral(n - self.shape, 1.0, upper) / self.kept

    def scaled(self, factor: float) -> Self:
        return self.replace(low=factor * self.low, high=self.high and factor * self.high)

    def sampler_row(self) -> sampling.Row:
        return sampling.PARETO, [self.low, -1 / self.shape, self.kept]
