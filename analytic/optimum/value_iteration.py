"""The size-aware optimum for two or three FCFS servers, by relative value iteration on a grid of backlogs.

With u the backlogs just after a dispatch, A the gap to the next job, S_i its service times and c_i its charges,

    w(u) + g = E v((u - A)+),    v(u) = E min_i [c_i + w(u + S_i e_i)].

The grid is even, and between its points w is linear. Two servers use a first axis of length 1.
"""

import math
from functools import lru_cache

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Floats3, OwnFloats, Struct
from ...envs.engine.view import Rule, View, lowest
from ...envs.scenario import Scenario
from ...envs.ties import exceeds
from ..policy import power_per_job
from ..saved_searches import saved
from .anderson import TOLERANCE, settle
from .model import FINE_WEIGHT_SLICES, Charges, Optimum, charge, extrapolate, make_charges, typical_jobs


@inline
def _interpolate(values: Floats3, x: float, y: float, z: float) -> float:
    planes, n = values.shape[0], values.shape[2]
    x, y, z = min(x, planes - 1), min(y, n - 1), min(z, n - 1)
    i, j, k = int(x), min(int(y), n - 2), min(int(z), n - 2)
    total = 0.0
    for plane, share in ((i, 1 - (x - i)), (min(i + 1, planes - 1), x - i)):
        near = values[plane, j, k] + (z - k) * (values[plane, j, k + 1] - values[plane, j, k])
        far = values[plane, j + 1, k] + (z - k) * (values[plane, j + 1, k + 1] - values[plane, j + 1, k])
        total += share * (near + (y - j) * (far - near))
    return total


class GridPolicy(Rule):
    """Greedy for the values; least work left once a backlog is twice past the edge."""

    charges: Charges
    values: Floats3
    step: float
    point: OwnFloats
    costs: OwnFloats

    def choose(self, view: View) -> int:
        point, first = self.point, 3 - view.k
        for i in range(view.k):
            if exceeds(view.backlog[i], 2 * self.charges.reach):
                return lowest(view.backlog)
            point[first + i] = view.backlog[i] / self.step
        best = 0
        for i in range(view.k):
            before = point[first + i]
            point[first + i] += view.service[i] / self.step
            later = _interpolate(self.values, point[0], point[1], point[2])
            point[first + i] = before
            self.costs[i] = charge(self.charges, i, view.backlog[i], view.service[i], view.weight) + later
            if self.costs[i] < self.costs[best] - 1e-9 * abs(self.costs[best]):  # rounding must not break ties
                best = i
        return best


@jit
def _tabulate(charges: Charges, services: Floats2, weights: Floats, step: float, out: Floats3) -> None:
    k = services.shape[1]
    for job in range(len(weights)):
        for i in range(k):
            for u in range(out.shape[2]):
                out[job, 3 - k + i, u] = charge(charges, i, u * step, services[job, i], weights[job])


class _EvenBellman(Struct):
    """A struct, so that taking a row counts no references, which would cost more than the row's sums."""

    costs: Floats3  # job, axis, backlog
    jumps: Floats2  # job, axis: the service time in steps
    chances: Floats
    gaps: float  # the step over the mean gap
    padded: Floats3  # w, with its edge repeated along the last axis
    v: Floats3


@inline
def _dispatch_row(step: _EvenBellman, i: int, j: int) -> None:
    """v along the last axis."""
    padded, costs, jumps, row = step.padded, step.costs, step.jumps, step.v[i, j]
    planes, n = len(padded), len(row)
    row[:] = 0.0
    for job in range(len(step.chances)):
        a, b, c = int(jumps[job, 0]), int(jumps[job, 1]), int(jumps[job, 2])
        fa, fb, fc = jumps[job, 0] - a, jumps[job, 1] - b, jumps[job, 2] - c
        a0, a1 = padded[min(i + a, planes - 1), j], padded[min(i + a + 1, planes - 1), j]
        b0, b1 = padded[i, min(j + b, n - 1)], padded[i, min(j + b + 1, n - 1)]
        c0, c1 = padded[i, j, c:], padded[i, j, c + 1 :]
        first, second, third, chance = costs[job, 0, i], costs[job, 1, j], costs[job, 2], step.chances[job]
        for k in range(n):
            y = second + b0[k] + fb * (b1[k] - b0[k])
            z = third[k] + c0[k] + fc * (c1[k] - c0[k])
            if planes > 1:
                x = first + a0[k] + fa * (a1[k] - a0[k])
                y = x if x < y else y
            row[k] += chance * (y if y < z else z)


@jit
def _sweep(step: _EvenBellman, values: Floats3, out: Floats3) -> None:
    """One Bellman step."""
    padded, v, planes, n = step.padded, step.v, out.shape[0], out.shape[2]
    for i in range(planes):
        for j in range(n):
            for k in range(n):
                padded[i, j, k] = values[i, j, k]
            padded[i, j, n:] = values[i, j, n - 1]
    # The gap is integrated exactly, one grid step down the diagonal at a time.
    none = math.exp(-step.gaps)
    far = -math.expm1(-step.gaps) / step.gaps - none
    for i in range(planes):
        for j in range(n):
            _dispatch_row(step, i, j)
            if i == j == 0:
                out[0, 0, 0] = v[0, 0, 0]
            x, y = max(i - 1, 0), max(j - 1, 0)
            out[i, j, 0] = (1 - none - far) * v[i, j, 0] + far * v[x, y, 0] + none * out[x, y, 0]
            for k in range(n - 1):
                out[i, j, k + 1] = (1 - none - far) * v[i, j, k + 1] + far * v[x, y, k] + none * out[x, y, k]


def _iterate(scenario: Scenario, points: int, reach: float, fine_jobs: bool = False) -> tuple[Floats3, float]:
    """The values and the cost per job on one grid. Anderson mixing saves most of the sweeps."""
    k, step = scenario.k, reach / (points - 1)
    sizes, weights, chances = typical_jobs(scenario, 64, FINE_WEIGHT_SLICES) if fine_jobs else typical_jobs(scenario)
    services = sizes[:, None] / [server.speed for server in scenario.fleet]
    costs, jumps = np.full((len(sizes), 3, points), np.inf), np.zeros((len(sizes), 3))
    _tabulate(make_charges(scenario, reach), services, weights, step, costs)
    jumps[:, 3 - k :] = np.minimum(services / step, points - 1)
    values = np.zeros((points if k == 3 else 1, points, points))
    padded, v = np.zeros((*values.shape[:2], 2 * points)), np.zeros(values.shape)
    bellman = _EvenBellman(costs=costs, jumps=jumps, chances=chances, gaps=scenario.rate * step, padded=padded, v=v)
    floor = 1e-9 * float(np.abs(costs[:, 3 - k :].T @ chances).max())

    def sweep(old: Floats, new: Floats) -> None:
        _sweep(bellman, old.reshape(values.shape), new.reshape(values.shape))

    found, cost = settle(sweep, values.ravel(), floor, f"{points - 1} cells")
    return found.reshape(values.shape), cost


@lru_cache(maxsize=8)
def size_aware_optimum(scenario: Scenario, cells: int, reach: float) -> Optimum:
    """The optimum for two or three servers, on `cells` even steps up to the backlog `reach`. The search is saved."""
    found = saved(scenario, f"optimal {cells} {reach!r}", lambda: _solve(scenario, cells, reach))
    charges, values = make_charges(scenario, reach), found[2:].reshape(-1, cells + 1, cells + 1)
    rule = GridPolicy(charges=charges, values=values, step=reach / cells, point=np.zeros(3), costs=np.zeros(scenario.k))
    return Optimum(rule, *found[:2].tolist())


def even_weights_shift(scenario: Scenario, cells: int, reach: float) -> float:
    """How the cost changes, on a coarse grid, when many more jobs stand for the sizes and weights."""
    points = cells // (2 if scenario.k == 2 else 4) + 1
    return _iterate(scenario, points, reach, fine_jobs=True)[1] - _iterate(scenario, points, reach)[1]


def _solve(scenario: Scenario, cells: int, reach: float) -> Floats:
    """The cost, its error, and then the values.

    It solves on `cells` steps to an axis, on a half and a quarter as many, and with the edge a quarter further.
    """
    half, quarter, wider = cells // 2, cells // 4, cells // 2 + cells // 8
    values, fine = _iterate(scenario, cells + 1, reach)
    coarse, coarsest = (_iterate(scenario, n + 1, reach)[1] for n in (half, quarter))
    edge = _iterate(scenario, wider + 1, reach * wider / half)[1] - coarse
    limit, rougher = extrapolate(fine, coarse, cells / half), extrapolate(coarse, coarsest, half / quarter)
    error = abs(limit - rougher) / 3 + abs(edge) + TOLERANCE * abs(fine)
    return np.concatenate([[limit + edge + power_per_job(scenario), error], values.ravel()])
