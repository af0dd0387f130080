"""Values on a grid of sorted backlogs whose steps widen, and the policy that is greedy for them.

Equal servers can swap places, so a state is a sorted tuple of grid points. States are numbered in colexicographic
order, in which less work at any server comes earlier.
"""

import math

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Ints2, OwnFloats, OwnInts, Struct
from ...envs.engine.view import Rule, View, lowest
from ...envs.ties import exceeds
from .model import Charges, charge


def count_states(k: int, cells: int) -> int:
    """The number of sorted tuples of k backlogs on an axis of `cells` steps: C(cells + k, k)."""
    return math.comb(cells + k, k)


def sorted_states(k: int, points: int) -> Ints2:
    """Every sorted tuple of k indices below `points`, in order."""
    states = np.arange(points)[:, None]
    for width in range(1, k):
        counts = [count_states(width, top) for top in range(points)]
        states = np.column_stack([np.concatenate([states[:n] for n in counts]), np.repeat(np.arange(points), counts)])
    return states


def rank_terms(k: int, points: int) -> Ints2:
    """A sorted tuple's number is the sum of `terms[place, index]` over its places."""
    return np.array([[math.comb(index + place, place + 1) for index in range(points)] for place in range(k)])


class SortedValues(Struct):
    """A value for each sorted state of a grid, and scratch space for `interpolate`."""

    axis: Floats  # the backlogs at the grid's points
    terms: Ints2
    values: Floats
    point: OwnFloats  # where to interpolate
    cell: OwnInts
    share: OwnFloats
    corner: OwnInts


def sorted_values(k: int, axis: Floats, values: Floats) -> SortedValues:
    """The grid for k servers on the points of `axis`, with `values` in the order of `sorted_states`."""
    point, share = np.zeros(k), np.zeros(k)
    cell, corner = np.zeros(k, np.int64), np.zeros(k, np.int64)
    terms = rank_terms(k, len(axis))
    return SortedValues(axis=axis, terms=terms, values=values, point=point, cell=cell, share=share, corner=corner)


@inline
def _at_corner(grid: SortedValues) -> float:
    corner, state = grid.corner, 0
    for i in range(len(corner)):
        place = 0
        for j in range(len(corner)):
            place += corner[j] < corner[i] + (j < i)
        state += grid.terms[place, corner[i]]
    return float(grid.values[state])


@inline
def cubic_weight(axis: Floats, first: int, node: int, x: float) -> float:
    """The weight of point `node` in the cubic through four points from `first`, at x (Lagrange)."""
    above = below = 1.0
    for other in range(first, first + 4):
        if other != node:
            above *= x - axis[other]
            below *= axis[node] - axis[other]
    return above / below


@jit
def interpolate(grid: SortedValues) -> float:
    """The value at `grid.point`: multilinear, plus the bend along each axis, so exact for any quadratic."""
    axis, cell, share, corner, k = grid.axis, grid.cell, grid.share, grid.corner, len(grid.point)
    for i in range(k):
        x = min(grid.point[i], axis[-1])
        cell[i] = min(np.searchsorted(axis, x, side="right") - 1, len(axis) - 2)
        share[i] = (x - axis[cell[i]]) / (axis[cell[i] + 1] - axis[cell[i]])
    total = 0.0
    for ups in range(1 << k):
        weight = 1.0
        for i in range(k):
            up = ups >> i & 1
            corner[i] = cell[i] + up
            weight *= share[i] if up else 1 - share[i]
        if weight:
            total += weight * _at_corner(grid)
    for i in range(k):
        if share[i]:
            for j in range(k):
                corner[j] = cell[j] + (share[j] > 0.5)
            first, x = min(max(cell[i] - 1, 0), len(axis) - 4), min(grid.point[i], axis[-1])
            for node in range(first, first + 4):
                corner[i] = node
                linear = (1 - share[i]) * (node == cell[i]) + share[i] * (node == cell[i] + 1)
                total += (cubic_weight(axis, first, node, x) - linear) * _at_corner(grid)
    return total


@jit
def resample(grid: SortedValues, axis: Floats, states: Ints2, out: Floats) -> None:
    """The values at the states of another grid."""
    for state in range(len(states)):
        for i in range(len(grid.point)):
            grid.point[i] = axis[states[state, i]]
        out[state] = interpolate(grid)


class SortedPolicy(Rule):
    """Greedy for the values; least work left once a backlog is twice past the edge."""

    charges: Charges
    grid: SortedValues

    def choose(self, view: View) -> int:
        point = self.grid.point
        for i in range(view.k):
            if exceeds(view.backlog[i], 2 * self.charges.reach):
                return lowest(view.backlog)
            point[i] = view.backlog[i]
        best, least = 0, 0.0
        for i in range(view.k):
            point[i] += view.service[i]
            cost = charge(self.charges, i, view.backlog[i], view.service[i], view.weight) + interpolate(self.grid)
            point[i] = view.backlog[i]
            if i == 0 or cost < least - 1e-9 * abs(least):  # rounding must not break ties
                best, least = i, cost
        return best
