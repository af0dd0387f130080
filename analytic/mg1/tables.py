"""Value functions for compiled code: a polynomial, plus a table for the part of the cost that is not one."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Ints, Struct
from ...envs.costs import Cost, CostTable, delay_cost
from ...envs.distributions import Constant, Law
from ...envs.engine.view import View
from ...envs.errors import NotApplicable
from ..values import ValueFunction
from .closed_forms import ClosedForm
from .lattice import coarser, lattice_for
from .linear import LinearValues
from .pieces import CostCurve, split_polynomial
from .queue import Queue
from .value import require_finite_mean

TARGET_ERROR, MOST_ERROR = 1e-5, 2e-2  # of the table, as shares of its largest value
TILT = 1e-7  # far above rounding, and far below the error of a table
_POINTS = 2**12, 2**14, 2**16


class ValueTable(Struct):
    """v(u) - v(0). Past its end the table goes on with its last slope, which grows as u^growth."""

    polynomial: Floats  # from u^0 up
    values: Floats
    per_step: float
    last_slope: float = 0.0
    growth: float = 0.0
    growing_slope: float = 0.0  # the part of `last_slope` that grows
    mean_cost: float
    errors: Floats  # estimated, for the values up to each point


@inline
def look_up(table: ValueTable, u: float) -> float:
    """The table's v(u) - v(0) at the backlog u, by linear interpolation."""
    total = 0.0
    for n in range(len(table.polynomial) - 1, 0, -1):
        total = (total + table.polynomial[n]) * u
    at, last = u * table.per_step, len(table.values) - 1
    if at < last:
        j = int(at)
        return float(total + table.values[j] + (at - j) * (table.values[j + 1] - table.values[j]))
    end = last / table.per_step
    if table.growth:
        power = table.growth + 1
        total += table.growing_slope * (end * ((u / end) ** power - 1) / power - (u - end))
    return float(total + table.values[last] + table.last_slope * (u - end))


@inline
def error_at(table: ValueTable, u: float) -> float:
    """An estimate of the absolute error in `look_up` at the backlog u. Past the table's end it grows in proportion."""
    at, last = u * table.per_step + 2, len(table.errors) - 1
    return float(table.errors[int(at)] if at < last else table.errors[last] * at / max(last, 1))


def tabulate(queue: Queue, cost: Cost, weight: float = 1.0, slope: float = 0.0) -> ValueTable:
    """The table of weight × (v(u) - v(0)) + slope × u."""
    powers, curve = split_polynomial(cost)
    endless = cost.slope is not None and math.isinf(queue.service.moment(2)) and queue.first_service is None
    if endless:  # the mean cost is infinite, but v depends on the service law only through its mean
        weight *= queue.service.moment(-int(queue.slowdown))
        queue = replace(queue, service=Constant(value=queue.service.mean), slowdown=False, own_service=None)
    require_finite_mean(queue, cost.growth, cost.of == "sojourn")
    exact = ClosedForm(queue, powers, cost.of == "sojourn")
    table = tabulate_curve(queue, curve, cost.of == "sojourn", weight)
    polynomial = weight * exact.polynomial()
    polynomial[1] += slope
    table.polynomial = polynomial
    table.mean_cost = math.inf if endless else table.mean_cost + weight * exact.mean_cost
    return table


def tabulate_curve(
    queue: Queue, curve: CostCurve | None, sojourn: bool, weight: float, tries: Sequence[int] = _POINTS
) -> ValueTable:
    """The table of weight × (v(u) - v(0)) for the cost `curve`, on each number of points in `tries` in turn.

    Refine until a table of twice the step, interpolated, agrees with this one.
    """
    if curve is None:
        return ValueTable(polynomial=np.zeros(1), values=np.zeros(1), per_step=1.0, mean_cost=0.0, errors=np.zeros(1))
    for points in tries:
        fine = lattice_for(queue, curve, sojourn, points)
        coarse = coarser(fine, sojourn)
        mean, core = fine.mean_cost(curve), fine.core_table(curve)
        drift = queue.gain * fine.grid
        rough = np.interp(fine.grid, coarse.grid, coarse.core_table(curve))
        gaps = np.abs(core - rough) + drift * abs(mean - coarse.mean_cost(curve))
        gaps[-1] = gaps[-2]  # the last point lies past the coarse grid
        height = np.abs(curve.at(fine.grid[::16])).max() or 1.0  # the floors are in the cost's own unit
        error, scale = gaps.max(), np.abs(core).max() + queue.gain * fine.step * abs(mean) + 1e-9 * height
        if error <= TARGET_ERROR * scale:
            break
    errors = np.maximum.accumulate(gaps) + drift * fine.tail_error(curve)
    if not errors[-1] <= MOST_ERROR * scale + 1e-8 * height * drift[-1]:
        raise NotApplicable(
            f"its value function can be tabulated only to {errors[-1] / scale:.0%}; bound the sizes or soften the cost"
        )
    values, last = weight * (core - drift * mean), weight * (core[-1] - core[-2]) / fine.step
    return ValueTable(
        polynomial=np.zeros(1),
        values=values,
        per_step=1 / fine.step,
        last_slope=last - weight * queue.gain * mean,
        growth=curve.growth,
        growing_slope=last,
        mean_cost=weight * mean,
        errors=abs(weight) * errors,
    )


def nodes(law: Law, count: int) -> Any:
    """Rows of values and probabilities that stand for a law: its atoms, or the means of slices, finest in the tail."""
    atoms = law.atoms()
    if atoms is not None and len(atoms[0]) <= count:
        return np.array(atoms)
    cuts = 1 - np.linspace(1, 0, count + 1) ** 2
    return np.array([np.diff(law.moment_below(1, cuts)) / np.diff(cuts), np.diff(cuts)])


class TabulatedServer(Struct):
    """One kind of FCFS server under the basic policy."""

    table: ValueTable
    fee: float
    power: float  # if it switches off
    wakes: bool
    setup: Floats2  # the `nodes` of its setup delay, or one node at 0
    tilt: float = 0.0  # the most by which a backlog raises an admission cost, as a share, to settle ties

    def fork(self) -> Self:
        return self  # nothing in it changes, and a large fleet holds it many times


class TabulatedValues(ValueFunction):
    """The value function of a static split under any cost, from a table for each kind of FCFS server."""

    stations: list[TabulatedServer]
    costs: CostTable
    lcfs: Ints
    any_lcfs: bool
    stacks: LinearValues  # serves the LCFS servers

    def admission_costs(self, view: View, out: Floats) -> None:
        if self.any_lcfs:
            self.stacks.admission_costs(view, out)
        for i in range(view.k):
            if not self.lcfs[i]:
                out[i] = admission(self, i, view.backlog[i], view.service[i], view.weight)

    def server_values(self, view: View, out: Floats) -> None:
        if self.any_lcfs:
            self.stacks.server_values(view, out)
        for i in range(view.k):
            if not self.lcfs[i]:
                out[i] = look_up(self.stations[i].table, view.backlog[i])


@inline
def admission(values: TabulatedValues, server: int, u: float, x: float, weight: float) -> float:
    """The admission cost of a job of service time x at the backlog u."""
    station = values.stations[server]
    if station.wakes and u == 0:
        return waking_admission(values, server, 0.0, x, weight)
    own = station.fee + station.power * x + weight * delay_cost(values.costs, server, u, x)
    return _tilted(station, own + look_up(station.table, u + x) - look_up(station.table, u), u, x)


@jit
def waking_admission(values: TabulatedValues, server: int, ahead: float, x: float, weight: float) -> float:
    """The same at a server that was off, behind the work `ahead` of the same batch; a mean over the setup delay."""
    station = values.stations[server]
    total = station.fee + station.power * x
    for node in range(station.setup.shape[1]):
        delay = station.setup[0, node]
        u = delay + ahead
        before = look_up(station.table, u) if ahead else -station.power * delay
        own = weight * delay_cost(values.costs, server, u, x)
        total += station.setup[1, node] * (own + look_up(station.table, u + x) - before)
    return _tilted(station, total, ahead, x)


@inline
def _tilted(station: TabulatedServer, cost: float, u: float, x: float) -> float:
    """Past a deadline all backlogs cost the same. The shorter wins, or rounding would choose."""
    return cost + station.tilt * abs(cost) * u / (u + x) if station.tilt and u else cost
