"""Laws on finitely or countably many values."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..settings import NonNegative, Number, Probabilities, ScaleOrZero
from . import sampling
from .law import Array, Law, MeanFromMoments, check_probabilities


class _Atomic(Law):
    def atoms(self) -> tuple[Array, Array]:
        raise NotImplementedError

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

    def _between(self, p0: float, p1: float) -> Law:
        values, probabilities = self.atoms()
        mass = np.diff(np.clip(np.cumsum(probabilities), p0, p1), prepend=p0)
        kept = mass > 0
        return Discrete(values=values[kept].tolist(), probabilities=(mass[kept] / mass.sum()).tolist())


class Constant(_Atomic, MeanFromMoments):
    """The law that always gives the same value.

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        value: The value, 0 or more.
    """

    dist: Literal["constant"] = "constant"
    value: ScaleOrZero

    def atoms(self) -> tuple[Array, Array]:
        return np.array([self.value]), np.ones(1)

    def scaled(self, factor: float) -> "Constant":
        return Constant(value=factor * self.value)

    def sampler_row(self) -> sampling.Row:
        return sampling.CONSTANT, [self.value]


class _CachedAtoms:
    """Arrays cached on a model; unlike bare arrays, they leave its equality alone."""

    def __init__(self, values: Array, probabilities: Array) -> None:
        self.arrays = values, probabilities


class Discrete(_Atomic, MeanFromMoments):
    """A law on a finite list of values.

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        values: The values, each 0 or more, in any order. They may repeat.
        probabilities: One for each value, with the sum 1. By default the values are equally likely.
    """

    dist: Literal["discrete"] = "discrete"
    values: Annotated[tuple[Annotated[NonNegative, Field(le=1e100)], ...], Field(min_length=1, fail_fast=True)]
    probabilities: Probabilities | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.probabilities is not None:
            check_probabilities(self.probabilities, self.values, "values")
        return self

    @classmethod
    def from_samples(cls, samples: ArrayLike, most: int = 4096) -> "Discrete":
        """Make the empirical law of a sample.

        Args:
            samples: The observed values, each 0 or more.
            most: The most distinct values to keep. Beyond that, neighbours merge into their mean, least of all in the
                tail.

        Returns:
            A law with the same mean as the sample.
        """
        values, counts = np.unique(np.asarray(samples, float), return_counts=True)
        if len(values) > most:
            above = np.cumsum(counts[::-1])[::-1] / counts.sum()
            rank = (1 - above + np.log(above) / np.log(above[-1])) / 2
            starts = np.unique((rank * (most - 1)).astype(int), return_index=True)[1]
            totals, counts = np.add.reduceat(values * counts, starts), np.add.reduceat(counts, starts)
            values = totals / counts
        return cls(values=values.tolist(), probabilities=(counts / counts.sum()).tolist())

    @cached_property
    def _table(self) -> _CachedAtoms:
        values, index = np.unique(self.values, return_inverse=True)
        mass = np.bincount(index, self.probabilities)
        return _CachedAtoms(values[mass > 0], mass[mass > 0] / mass.sum())

    def atoms(self) -> tuple[Array, Array]:
        return self._table.arrays

    def sampler_row(self) -> sampling.Row:
        return sampling.DISCRETE, [*np.cumsum(self.atoms()[1]), *self.atoms()[0]]


class Geometric(_Atomic):
    """The geometric law on 1, 2, 3, ..., as for the number of jobs in a batch.

    P(X = n) = p (1 - p)ⁿ⁻¹, where p = 1 / mean. `atoms` leaves out a tail of probability 1e-20.

    Args:
        dist: The law's name in a scenario file. Leave it out in Python.
        mean: The mean, from 1 to 100,000.
    """

    dist: Literal["geometric"] = "geometric"
    mean: Annotated[Number, Field(ge=1, le=1e5)]

    def atoms(self) -> tuple[Array, Array]:
        stay = 1 - 1 / self.mean
        values = np.arange(1.0, 2 + math.log(1e-20) / math.log(stay) if stay else 2)
        return values, stay ** (values - 1) / self.mean

    def sampler_row(self) -> sampling.Row:
        return sampling.GEOMETRIC, [-1 / math.log1p(-1 / self.mean) if self.mean > 1 else 0.0]
