"""What every law can do, and the slice of one between two quantiles."""

import math
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from ..errors import NotApplicable
from ..settings import Model, Probability
from .sampling import Row, sample

Array = NDArray[np.float64]


def check_probabilities(probabilities: tuple[float, ...], values: tuple[float, ...], name: str) -> None:
    """Raise `ValueError` unless the probabilities sum to 1 and match `values`, which the message calls `name`."""
    if len(probabilities) != len(values):
        raise ValueError(f"has {len(probabilities)} probabilities for {len(values)} {name}")
    if abs(math.fsum(probabilities) - 1) > 1e-6:
        raise ValueError(f"the probabilities sum to {math.fsum(probabilities):.9g}, not 1")


class Law(Model):
    """The base of every probability law: of sizes, weights, batches, gaps and setup delays.

    X stands for a variable with the law; it is never negative. Every law has the attribute `mean`, and is immutable and
    hashable. Build one of the subclasses, with keywords, as in `Exponential(mean=2)`.
    """

    if TYPE_CHECKING:  # a field in some laws and a property in the others

        @property
        def mean(self) -> float: ...

    def moment(self, n: float) -> float:
        """A moment of the law.

        Args:
            n: The order, which may be negative or fractional.

        Returns:
            E[Xⁿ], which is infinite where it diverges.
        """
        raise NotImplementedError

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        """The part of a moment that comes from the values up to a bound.

        Args:
            n: The order, 0 or more.
            x: The bound, or an array of them.

        Returns:
            E[Xⁿ; X <= x], in the shape of `x`.
        """
        raise NotImplementedError

    def scaled(self, factor: float) -> "Law":
        """Stretch the law, as when sizes become service times.

        Args:
            factor: A positive number.

        Returns:
            The law of factor × X.
        """
        raise NotImplementedError

    def _clone(self) -> Any:
        raise NotImplementedError

    @property
    def scv(self) -> float:
        """The squared coefficient of variation, Var[X] / E[X]². It is 1 for an exponential law."""
        return self.moment(2) / self.mean**2 - 1

    def cdf(self, x: ArrayLike) -> Any:
        """The distribution function.

        Args:
            x: A number or an array.

        Returns:
            P(X <= x), in the shape of `x`.
        """
        return _clone(self).cdf(x)

    def sf(self, x: ArrayLike) -> Any:
        """The survival function, or tail.

        Args:
            x: A number or an array.

        Returns:
            P(X > x), in the shape of `x`.
        """
        return _clone(self).sf(x)

    def pdf(self, x: ArrayLike) -> Any:
        """The probability density.

        Args:
            x: A number or an array.

        Returns:
            The density at `x`, in its shape.

        Raises:
            NotApplicable: If the law is discrete.
        """
        if self.atoms() is not None:
            raise NotApplicable("a discrete law has no density")
        return _clone(self).pdf(x)

    def quantile(self, p: ArrayLike) -> Any:
        """The inverse of the distribution function.

        Args:
            p: A probability, or an array of them.

        Returns:
            The least x with P(X <= x) >= p, in the shape of `p`.
        """
        return _clone(self).ppf(p)

    def sample(self, rng: np.random.Generator, n: int) -> Array:
        """Draw independent values.

        Args:
            rng: The source of random numbers.
            n: How many to draw.

        Returns:
            An array of `n` values.
        """
        return sample(self, rng, n)

    def sampler_row(self) -> Row:
        """Describe the law to the simulator's compiled sampler.

        Returns:
            The code of the law's family, and the numbers that a draw needs.

        Raises:
            TypeError: If the simulator cannot draw from this kind of law.
        """
        raise TypeError(f"no sampler for {type(self).__name__}")

    def atoms(self) -> tuple[Array, Array] | None:
        """The values that a discrete law takes.

        Returns:
            The values in rising order and their probabilities, or None if the law is not discrete.
        """
        return None

    def phase_type(self) -> tuple[Array, Array] | None:
        """The law as the time until a Markov chain leaves its phases.

        With the initial probabilities α and the sub-generator T, P(X > x) = α exp(T x) 1.

        Returns:
            α and T for an exponential, Erlang, hyperexponential or Coxian law, and None for any other.
        """
        return None

    def laplace(self, s: complex) -> complex:
        """The Laplace-Stieltjes transform.

        Args:
            s: A real or complex number, per unit of X.

        Returns:
            E[exp(-sX)], which is a float for real `s`, and infinite where it diverges.
        """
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
            edges = np.array([0, 1e-6, 1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-6, 1])
            limits = self.quantile(edges)
            pieces = scipy.integrate.tanhsinh(lambda x: np.exp(-s * x.real) * self.pdf(x.real), limits[:-1], limits[1:])
            value = pieces.integral.sum().item()
        return value

    def _has_exponential_moment(self, rate: float) -> bool:
        return bool(np.isfinite(self.quantile(1.0)))

    @overload
    def moment_below(self, n: float, p: float) -> float: ...
    @overload
    def moment_below(self, n: float, p: NDArray[Any]) -> Array: ...
    def moment_below(self, n: float, p: ArrayLike) -> Any:
        """The part of a moment that comes from the smallest values, chosen by their share.

        Unlike `partial_moment`, it can split an atom.

        Args:
            n: The order.
            p: The share, from 0 to 1, or an array of shares.

        Returns:
            The integral of quantile(q)ⁿ over q from 0 to `p`, in the shape of `p`.
        """
        shares = np.asarray(p, float)
        parts, inside = np.zeros(shares.shape), (shares > 0) & (shares < 1)
        if (shares >= 1).any():
            parts[shares >= 1] = self.moment(n)
        if inside.any():
            x = _quantiles(self, shares[inside].tobytes())
            parts[inside] = self.partial_moment(n, x) - x**n * (self.cdf(x) - shares[inside])
        return parts if shares.ndim else float(parts)

    def between(self, p0: float, p1: float) -> "Law":
        """The law of the values between two quantiles, such as the sizes that one server gets under SITA.

        Args:
            p0: The share of the values that lie below the interval.
            p1: The share that lie below its upper end; above `p0`.

        Returns:
            The conditional law. An atom at either end is split.
        """
        if p0 <= 0 and p1 >= 1:
            return self
        return self._between(p0, p1)

    def _between(self, p0: float, p1: float) -> "Law":
        if self.atoms() is not None:
            raise NotApplicable("a slice of this law would split an atom; write the law as a Discrete")
        return Slice(law=self, p0=p0, p1=p1)


@lru_cache(maxsize=256)
def _clone(law: Law) -> Any:
    return law._clone()


@lru_cache(maxsize=8)  # several moments are taken at the same shares
def _quantiles(law: Law, shares: bytes) -> Any:
    return law.quantile(np.frombuffer(shares))


class MeanFromMoments(Law):
    """A law that has no field `mean`, and computes it."""

    @property
    def mean(self) -> float:
        """The mean, E[X]."""
        return self.moment(1)


class Slice(MeanFromMoments):
    """A continuous law between two of its quantiles, as `Law.between` gives it.

    Args:
        law: The whole law.
        p0: The share of its values that lie below the slice.
        p1: The share that lie below the slice's upper end.
    """

    law: Law
    p0: Probability
    p1: Probability

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value, which are the whole law's quantiles at `p0` and `p1`."""
        return float(self.law.quantile(self.p0)), float(self.law.quantile(self.p1))

    @cached_property
    def _moments(self) -> dict[float, float]:
        return {}

    def moment(self, n: float) -> float:
        if n not in self._moments:  # a search asks for each many times
            self._moments[n] = self._moment(n)
        return self._moments[n]

    def _moment(self, n: float) -> float:
        if n >= 0:
            return float(self.partial_moment(n, math.inf))
        if self.p0 == 0 and math.isinf(self.law.moment(n)):
            return math.inf
        return float(scipy.integrate.quad(lambda p: self.quantile(p) ** n, 0, 1)[0])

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
