"""Means under a weight that depends on the value: E[h(X) Xⁿ], and the law whose density is h times that of X.

A continuous law is cut into panels of log x, and each is halved until Lobatto's rule agrees with itself on it. That
rule takes in a panel's ends, so it finds the jumps of h. Past the outer panels the terms are taken to go on as a
geometric series, which is exact for a power of x in a power-law tail, and tells where a mean is infinite.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, Protocol

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ..errors import NotApplicable
from .atomic import Discrete
from .law import Array, Law, MeanFromMoments

_NODES = np.array([0, 1 - math.sqrt(3 / 7), 1, 1 + math.sqrt(3 / 7), 2]) / 2
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_RANKS = 1 / (1 + np.exp(-np.linspace(-30, 30, 121)))
_PARTS, _TAIL_PANELS, _LEAST_DENSITY = 16, 200, 1e-60
_MOST_HALVINGS, _MOST_PANELS = 36, 100_000
_VAST = 1e250


class Weighting(Protocol):
    """A hashable function h >= 0 of an array of values."""

    @property
    def breaks(self) -> tuple[float, ...]:
        """The values at which it is known to jump or bend."""

    def __call__(self, x: ArrayLike) -> Any:
        """h(x), in the shape of `x`."""

    def __hash__(self) -> int: ...


class _Panels:
    """The quadrature of h times the density of a continuous law.

    Attributes:
        edges: The logarithms of the panels' ends.
        nodes: A row of values to each panel.
        masses: Their parts of E[h(X)].
    """

    def __init__(self, law: Law, weight: Weighting) -> None:
        self._law, self._weight = law, weight
        self._sums: dict[float, tuple[Any, float]] = {}
        low, high = law.quantile(np.array([0.0, 1.0])).tolist()
        points = np.append(law.quantile(_RANKS), [low, high])
        marks = np.unique(np.log(points[(points > 1e-250) & (points < 1e250)]))
        edges = np.interp(np.arange((len(marks) - 1) * _PARTS + 1) / _PARTS, np.arange(len(marks)), marks)
        first, last = np.diff(marks[:5]).mean(), np.diff(marks[-5:]).mean()
        if math.isinf(high):
            beyond = np.minimum(marks[-1] + last * np.arange(1, _TAIL_PANELS + 1), 600.0)
            edges = np.append(edges, beyond[law.pdf(np.exp(beyond)) * np.exp(beyond) > _LEAST_DENSITY])
        breaks = np.log([point for point in weight.breaks if point > 0])
        self.edges = self._refined(np.union1d(edges, breaks[(breaks > edges[0]) & (breaks < edges[-1])]))
        self.nodes, self.masses = self.rule(self.edges[:-1], self.edges[1:])
        # The last panel but one and the last, at each end that the law goes on past.
        self._lowest = self._pair(edges[0], first) if low == 0 else None
        self._highest = self._pair(edges[-1], -last) if math.isinf(high) else None

    def _density(self, x: Array) -> Array:
        """Over log x."""
        return np.asarray(self._weight(x) * (self._law.pdf(x) * x))

    def rule(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The nodes and masses of panels between these logarithms."""
        widths = (ends - starts)[:, None]
        nodes = np.exp(starts[:, None] + widths * _NODES)
        return nodes, self._density(nodes) * np.abs(widths) * _WEIGHTS

    def _pair(self, end: float, inwards: float) -> tuple[Array, Array]:
        starts = end + inwards * np.array([1.0, 0.0])
        return self.rule(starts, starts + inwards)

    def _refined(self, edges: Array) -> Array:
        starts, ends = edges[:-1], edges[1:]
        whole = self.rule(starts, ends)[1].sum(1)
        floor = 1e-14 * whole.sum()
        for _ in range(_MOST_HALVINGS):
            middles = (starts + ends) / 2
            starts, ends = np.append(starts, middles), np.append(middles, ends)
            halves = self.rule(starts, ends)[1].sum(1)
            with np.errstate(invalid="ignore"):
                rough = np.abs(halves.reshape(2, -1).sum(0) - whole) > 1e-9 * whole + floor
            edges, both = np.append(edges, middles[rough]), np.tile(rough, 2)
            if not rough.any():
                break
            if len(edges) > _MOST_PANELS:
                raise NotApplicable("the weight changes too often with the size for its mean to be computed; smooth it")
            starts, ends, whole = starts[both], ends[both], halves[both]
        return np.unique(edges)

    def sums(self, n: float) -> tuple[Callable[[Array], Array], float]:
        """E[h(X) Xⁿ; X <= x] as a function of log x between the edges, and the whole mean."""
        if n not in self._sums:
            with np.errstate(over="ignore", invalid="ignore"):
                terms = np.where(self.masses > 0, self.masses * self.nodes**n, 0.0).sum(1)
                totals = np.cumsum(np.append(_beyond(self._lowest, n), terms))
                x = np.exp(self.edges)
                slopes = np.nan_to_num(self._density(x) * x**n)
                whole = totals[-1] + _beyond(self._highest, n) if totals[-1] < _VAST else math.inf
            below = scipy.interpolate.CubicHermiteSpline(self.edges, totals.clip(0, _VAST), slopes.clip(0, _VAST))
            self._sums[n] = below, float(whole)
        return self._sums[n]

    def below(self, n: float, x: ArrayLike) -> Array:
        """E[h(X) Xⁿ; X <= x]."""
        (spline, whole), x = self.sums(n), np.asarray(x, float)
        inside = spline(np.log(np.maximum(x, 1e-300)).clip(self.edges[0], self.edges[-1]))
        return np.where(x > 0, np.where(np.isinf(x), whole, inside), 0.0)


def _beyond(pair: tuple[Array, Array] | None, n: float) -> float:
    """The rest of the geometric series that two panels begin."""
    if pair is None:
        return 0.0
    inner, outer = np.nan_to_num(pair[1] * pair[0] ** n).sum(1).tolist()
    if not outer:
        return 0.0
    return float(outer * outer / (inner - outer)) if outer < inner * (1 - 1e-6) else math.inf


@lru_cache(maxsize=16)
def _panels(law: Law, weight: Weighting) -> _Panels:
    return _Panels(law, weight)


@lru_cache(maxsize=16)
def weighted_nodes(law: Law, weight: Weighting) -> tuple[Array, Array]:
    """Values that stand for a law, and the part of E[h(X)] that each brings."""
    if (atoms := law.atoms()) is not None:
        return atoms[0], atoms[1] * np.where(atoms[1] > 0, weight(atoms[0]), 0.0)
    panels = _panels(law, weight)
    return panels.nodes.ravel(), panels.masses.ravel()


def weighted_below(law: Law, weight: Weighting, n: float, shares: ArrayLike) -> Array:
    """E[h(X) Xⁿ] over the smallest values, for each of these `shares` of them. An atom is split, and n >= 0."""
    shares = np.asarray(shares, float)
    if (atoms := law.atoms()) is not None:
        totals = np.cumsum(np.append(0.0, weighted_nodes(law, weight)[1] * atoms[0] ** n))
        return np.asarray(np.interp(shares, np.cumsum(np.append(0.0, atoms[1])), totals))
    return _panels(law, weight).below(n, _bounds(law, shares))


def _bounds(law: Law, shares: Array) -> Array:
    bounds, inside = np.where(shares > 0, np.inf, 0.0), (shares > 0) & (shares < 1)
    if inside.any():
        bounds[inside] = law.quantile(shares[inside])
    return bounds


def weighted_law(law: Law, weight: Weighting, low: float = 0.0, high: float = 1.0) -> Law:
    """The law of the values between two quantiles, if each counts by its weight. Some must have a weight above 0."""
    if law.atoms() is None:
        return Weighted(law=law, weight=weight, p0=low, p1=high)
    values, masses = weighted_nodes(law.between(low, high), weight)
    return Discrete(values=values[masses > 0].tolist(), probabilities=(masses[masses > 0] / masses.sum()).tolist())


@lru_cache(maxsize=16)
def law_of_weights(law: Law, weight: Weighting, n: float) -> Law:
    """A discrete law that stands for that of h(X) Xⁿ."""
    nodes, masses = weighted_nodes(law, weight)
    nodes, masses = nodes[masses > 0], masses[masses > 0]
    weights = weight(nodes)
    chances = np.append(masses / weights, max(1 - (masses / weights).sum(), 0.0))
    values = np.append(np.minimum(weights * nodes**n, 1e100), 0.0)
    return Discrete(values=tuple(values.tolist()), probabilities=tuple((chances / chances.sum()).tolist()))


class Weighted(MeanFromMoments):
    """The law of `factor` × X, where X is continuous, lies between two quantiles, and counts by its weight.

    It has moments and tails, which is what a value function needs.
    """

    law: Law
    weight: Any  # a `Weighting`
    p0: float
    p1: float
    factor: float = 1.0

    @cached_property
    def _limits(self) -> tuple[float, float]:
        low, high = _bounds(self.law, np.array([self.p0, self.p1])).tolist()
        return low, high

    def _between_limits(self, n: float, x: ArrayLike) -> Any:
        panels = _panels(self.law, self.weight)
        return panels.below(n, np.clip(np.divide(x, self.factor), *self._limits)) - panels.below(n, self._limits[0])

    def moment(self, n: float) -> float:
        return float(self.partial_moment(n, math.inf))

    def partial_moment(self, n: float, x: ArrayLike) -> Any:
        return self.factor**n * self._between_limits(n, x) / self._between_limits(0, math.inf)

    def cdf(self, x: ArrayLike) -> Any:
        return self.partial_moment(0, x)

    def sf(self, x: ArrayLike) -> Any:
        return 1 - self.cdf(x)

    def quadrature(self) -> tuple[Array, Array]:
        """Values that stand for the law, and their chances."""
        panels = _panels(self.law, self.weight)
        edges = np.unique(panels.edges.clip(*np.log(np.maximum(self._limits, 1e-300))))
        nodes, masses = panels.rule(edges[:-1], edges[1:])
        return self.factor * nodes.ravel(), masses.ravel() / masses.sum()

    def scaled(self, factor: float) -> "Weighted":
        return self.replace(factor=self.factor * factor)
