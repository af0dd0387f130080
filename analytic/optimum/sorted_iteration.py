"""The size-aware optimum for equal FCFS servers, by relative value iteration on sorted backlogs.

The equations are those of `value_iteration`. The steps widen with the backlog, where linear interpolation would act
as a large added variance. So w is cubic along each axis, and the gap, of rate λ, is taken as the differential equation

    λ (w + g - v) + Σ ∂w/∂u_i = 0,    with ∂w/∂u_i = 0 at u_i = 0,

by backward differences of second order. Both need only *lines*: the values along one backlog, with the others fixed.
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats, Floats2, Floats3, Ints2, Struct
from ...envs.scenario import Scenario
from ..policy import power_per_job
from ..saved_searches import saved
from .anderson import TOLERANCE, settle
from .model import FINE_WEIGHT_SLICES, WEIGHT_SLICES, Charges, Optimum, charge, extrapolate, make_charges, typical_jobs
from .sorted_grid import (
    SortedPolicy,
    SortedValues,
    count_states,
    cubic_weight,
    rank_terms,
    resample,
    sorted_states,
    sorted_values,
)

_CHUNK = 8192  # states that a thread takes at a time
_SAMPLES = 64  # backlogs in the mean of a charge


class _SortedBellman(Struct):
    states: Ints2  # state, server: the grid point
    line_of: Ints2  # state, server: the line through the state, along that server's backlog
    lines: Floats2  # line, point: w
    first: Ints2  # point, job: the first of the four points around the backlog with the job added
    stencil: Floats3  # point, job: the weights of those four, and then the charge
    chances: Floats
    slope: Floats2  # point: the weights of it and the two below in the derivative, over λ
    v: Floats


@jit
def _tabulate(step: _SortedBellman, charges: Charges, axis: Floats, services: Floats, weights: Floats) -> None:
    """A charge is its mean around the point, so that it matters little where a deadline falls between two."""
    for point in range(len(axis)):
        below = axis[point] - axis[max(point - 1, 0)]
        width = (axis[point + 1] - axis[point - 1]) / 2 if 0 < point < len(axis) - 1 else below
        for job in range(len(services)):
            after = min(axis[point] + services[job], axis[-1])
            first = step.first[point, job] = min(max(np.searchsorted(axis, after) - 2, 0), len(axis) - 4)
            for node in range(4):
                step.stencil[point, job, node] = cubic_weight(axis, first, first + node, after)
            for sample in range(_SAMPLES):
                backlog = max(axis[point] + width * ((sample + 0.5) / _SAMPLES - 0.5), 0.0)
                step.stencil[point, job, 4] += charge(charges, 0, backlog, services[job], weights[job]) / _SAMPLES


@jit
def _spread(step: _SortedBellman, values: Floats) -> None:
    for state in range(len(values)):
        for i in range(step.states.shape[1]):
            step.lines[step.line_of[state, i], step.states[state, i]] = values[state]


@jit
def _dispatch(step: _SortedBellman, start: int) -> None:
    """v, for a chunk of the states."""
    least, one = np.empty(len(step.chances)), np.uint64(1)
    for state in range(start, min(start + _CHUNK, len(step.v))):
        least[:] = np.inf
        for i in range(step.states.shape[1]):
            point = step.states[state, i]
            if i and point == step.states[state, i - 1]:
                continue
            line, first, stencil = step.lines[step.line_of[state, i]], step.first[point], step.stencil[point]
            for job in range(len(least)):
                at = np.uint64(first[job])  # unsigned, which saves the test for a negative index
                near = stencil[job, 0] * line[at] + stencil[job, 1] * line[at + one]
                far = stencil[job, 2] * line[at + one + one] + stencil[job, 3] * line[at + one + one + one]
                cost = near + far + stencil[job, 4]
                least[job] = cost if cost < least[job] else least[job]
        total = 0.0
        for job in range(len(least)):
            total += step.chances[job] * least[job]
        step.v[state] = total


@jit
def _drain(step: _SortedBellman, out: Floats) -> None:
    """w + g from v. Each state needs only earlier ones, which have by then replaced the old values in the lines."""
    for state in range(len(out)):
        total, own = step.v[state], 1.0
        for i in range(step.states.shape[1]):
            point, line = step.states[state, i], step.line_of[state, i]
            own += step.slope[point, 0]
            total -= step.slope[point, 1] * step.lines[line, max(point - 1, 0)]
            total -= step.slope[point, 2] * step.lines[line, max(point - 2, 0)]
        out[state] = total / own
        for i in range(step.states.shape[1]):
            step.lines[step.line_of[state, i], step.states[state, i]] = out[state]


def _slopes(axis: Floats) -> Floats2:
    """The slope at each point of the parabola through it and the two below; at point 1, of one that starts flat."""
    slope = np.zeros((len(axis), 3))
    near, far = axis[2:] - axis[1:-1], axis[2:] - axis[:-2]
    slope[1, 1] = -2 / axis[1]
    slope[2:, 1], slope[2:, 2] = -far / (near * (far - near)), near / (far * (far - near))
    slope[:, 0] = -slope.sum(1)
    return slope


def _bellman(scenario: Scenario, axis: Floats, slices: int, weight_slices: int) -> _SortedBellman:
    k, points = scenario.k, len(axis)
    sizes, weights, chances = typical_jobs(scenario, slices, weight_slices)
    states, terms = sorted_states(k, points), rank_terms(k, points)
    line_of = np.column_stack([terms[np.arange(k - 1), np.delete(states, i, 1)].sum(1) for i in range(k)])
    step = _SortedBellman(
        states=states,
        line_of=line_of,
        lines=np.zeros((count_states(k - 1, points - 1), points)),
        first=np.zeros((points, len(sizes)), np.int64),
        stencil=np.zeros((points, len(sizes), 5)),
        chances=chances,
        slope=_slopes(axis) / scenario.rate,
        v=np.zeros(len(states)),
    )
    _tabulate(step, make_charges(scenario, axis[-1]), axis, sizes / scenario.fleet[0].speed, weights)
    return step


def _iterate(
    scenario: Scenario, axis: Floats, start: SortedValues | None, slices: int, weight_slices: int = WEIGHT_SLICES
) -> tuple[SortedValues, float]:
    """The values and the cost per job on one grid, from those of another."""
    step = _bellman(scenario, axis, slices, weight_slices)
    values, chunks = np.zeros(len(step.v)), range(0, len(step.v), _CHUNK)
    if start is not None:
        resample(start, axis, step.states, values)
    # Most states hold far more work than is ever met, and they are the last to settle.
    weights = 1 / (1 + (axis[step.states].sum(1) / _usual_work(scenario)) ** 4)
    floor = 1e-9 * float(np.abs(step.stencil[:, :, 4] @ step.chances).max())
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(os.cpu_count()) as pool:

        def sweep(old: Floats, new: Floats) -> None:
            _spread(step, old)
            list((pool.map if len(chunks) > 1 else map)(partial(_dispatch, step), chunks))
            _drain(step, new)

        values, cost = settle(sweep, values, floor, f"{len(axis) - 1} cells", weights, memory=20)
    return sorted_values(scenario.k, axis, values), cost


def _usual_work(scenario: Scenario) -> float:
    size = scenario.size
    residual = size.moment_below(2, 1 - 1e-6) / (2 * size.mean)
    return (residual / (1 - scenario.load) + scenario.k * size.mean) / scenario.fleet[0].speed


def _axis(scenario: Scenario, cells: int, reach: float, beyond: int = 0) -> Floats:
    """Steps in proportion to the backlog plus half a mean service. `beyond` more of them go on past the reach."""
    knee = scenario.size.mean / (2 * scenario.fleet[0].speed)
    return knee * np.expm1(math.log1p(reach / knee) * np.arange(cells + 1 + beyond) / cells)


@lru_cache(maxsize=4)
def sorted_optimum(scenario: Scenario, cells: int, reach: float) -> Optimum:
    """The optimum for equal servers, on `cells` widening steps up to the backlog `reach`. The search is saved."""
    found = saved(scenario, f"optimal sorted {cells} {reach!r}", lambda: _solve(scenario, cells, reach))
    grid = sorted_values(scenario.k, _axis(scenario, cells, reach), found[2:])
    return Optimum(SortedPolicy(charges=make_charges(scenario, reach), grid=grid), *found[:2].tolist())


def sorted_weights_shift(scenario: Scenario, cells: int, reach: float) -> float:
    """How the cost changes, on a coarse grid, when many more values stand for a law of weights."""
    axis, slices = _axis(scenario, cells // 2, reach), 16
    grid, rough = _iterate(scenario, axis, None, slices)
    return _iterate(scenario, axis, grid, slices, FINE_WEIGHT_SLICES)[1] - rough


def _solve(scenario: Scenario, cells: int, reach: float) -> Floats:
    """The cost, its error, and then the values.

    It solves on half of `cells`, three quarters and all, each from the one before. On the first it also finds what a
    further edge and a finer law of sizes change.
    """
    half = cells // 2
    most = 3 * cells // 4
    slices = 32 if scenario.k == 2 else 16
    grid, coarsest = _iterate(scenario, _axis(scenario, half, reach), None, slices)
    edge = _iterate(scenario, _axis(scenario, half, reach, max(half // 10, 1)), grid, slices)[1] - coarsest
    sizes = _iterate(scenario, grid.axis, grid, 2 * slices)[1] - coarsest
    grid, coarse = _iterate(scenario, _axis(scenario, most, reach), grid, slices)
    grid, fine = _iterate(scenario, _axis(scenario, cells, reach), grid, slices)
    limit, rougher = extrapolate(fine, coarse, cells / most), extrapolate(coarse, coarsest, most / half)
    error = abs(limit - rougher) + abs(edge) + abs(sizes) + 10 * TOLERANCE * abs(fine)  # far states settle less
    if any(term.shape == "deadline" or term.start or term.stop or term.function for term in scenario.costs[0].parts):
        # A cost that jumps errs by the step itself, and unevenly: two grids can agree by luck.
        error += max(abs(fine - coarse) * most / (cells - most), abs(fine - coarsest) * half / (cells - half))
    return np.concatenate([[limit + edge + sizes + power_per_job(scenario), error], grid.values])
