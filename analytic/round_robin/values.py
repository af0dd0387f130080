"""The value of a state under round robin, with the next round in its best order (Section 5.1)."""

import math
from functools import cache

import numpy as np

from ...envs.errors import NotApplicable
from ...envs.jit import jit
from ...envs.scenario import Scenario
from ...envs.structs import Floats, Floats2, Ints, OwnFloats, Struct
from ...envs.view import NEXT, REMAINING, SLOT_WEIGHT, View
from ..values import ValueFunction
from .ordering import ASSIGN, ROTATE, SORT, Ordering, best_order, ordering
from .queue import PeriodicQueue
from .schedules import Round
from .stations import Station, solution, stations
from .tables import CurveTable, add_curves, tabulate


class RoundValues(Struct):
    """Arrays have one item to a server of the round."""

    first: int
    order: Ordering
    tables: list[CurveTable]
    offsets: Floats2  # the empty server's value in each of its phases
    shift: Ints
    lcfs: Ints
    factor: Floats
    empty: Floats  # the server's value in an empty system
    row: OwnFloats


@jit
def _set_row(one: RoundValues, view: View, i: int, work: float, weight: float) -> None:
    """Server i's value in each phase, with a further job of this service time and weight."""
    server, row, table, factor = one.first + i, one.row, one.tables[i], one.factor[i]
    period, common = len(row), 0.0
    for phase in range(period):
        row[phase] = one.offsets[i, phase]
    if one.lcfs[i]:
        # A job has been charged for the work now ahead of it, so only the rest of its busy period is to come.
        ahead, slot = work, view.top[server]
        add_curves(table, ahead, factor * weight, row)
        common = weight * ahead
        while slot >= 0:
            ahead += view.slots[slot, REMAINING]
            add_curves(table, ahead, factor * view.slots[slot, SLOT_WEIGHT], row)
            common += view.slots[slot, SLOT_WEIGHT] * ahead
            slot = view.links[slot, NEXT]
    else:
        one.order.keys[i] = view.backlog[server] + work
        add_curves(table, one.order.keys[i], factor, row)
    costs, shift = one.order.costs, one.shift[i]
    for phase in range(period):
        costs[i, phase - shift] = row[phase] - factor * common  # a negative index wraps round


@jit
def _present_value(one: RoundValues, view: View) -> float:
    for i in range(len(one.factor)):
        _set_row(one, view, i, 0.0, 0.0)
    return best_order(one.order, -1)


class RoundRobinValues(ValueFunction):
    rounds: list[RoundValues]
    slope: Floats
    sojourn: Floats
    fee: Floats

    def admission_costs(self, view: View, out: Floats) -> None:
        for r in range(len(self.rounds)):
            one = self.rounds[r]
            before = _present_value(one, view)
            for i in range(len(one.factor)):
                server = one.first + i
                work = view.service[server]
                delay = view.held[server] * work if one.lcfs[i] else view.weight * view.backlog[server]
                charge = self.fee[server] + self.slope[server] * (delay + view.weight * self.sojourn[server] * work)
                _set_row(one, view, i, work, view.weight)
                out[server] = charge + (best_order(one.order, i) - before)
                _set_row(one, view, i, 0.0, 0.0)
                if one.order.method == ASSIGN:
                    best_order(one.order, i)

    def server_values(self, view: View, out: Floats) -> None:
        for r in range(len(self.rounds)):
            one = self.rounds[r]
            _present_value(one, view)
            for i in range(len(one.factor)):
                out[one.first + i] = one.order.costs[i, one.order.phase[i]] - one.empty[i]


def round_robin_values(scenario: Scenario, rounds: list[Round], cutoff: float = math.inf) -> RoundRobinValues:
    """With a cut-off, in units of time, the FCFS curves go on straight past it."""
    fleets = [stations(scenario, one) for one in rounds]
    mean_cost = solution(scenario, rounds).cost
    if mean_cost is None or not math.isfinite(mean_cost):
        raise NotApplicable("round robin has no finite mean cost here, and so no value function; use lwl")
    return RoundRobinValues(
        mean_cost=mean_cost,
        rounds=[_round_values(one, fleet, cutoff) for one, fleet in zip(rounds, fleets, strict=True)],
        slope=np.array([station.slope for fleet in fleets for station in fleet]),
        sojourn=np.array([cost.of == "sojourn" for cost in scenario.costs], float),
        fee=np.array([server.fee for server in scenario.fleet]),
    )


def _round_values(one: Round, fleet: list[Station], cutoff: float) -> RoundValues:
    offsets = np.array([station.queue.offsets(station.job_cost) for station in fleet])
    alike = len({(station.queue, station.factor) for station in fleet}) == 1 and (offsets == offsets[0]).all()
    if sorted(one.sequence) != list(one.servers):
        method = ROTATE
    else:
        method = SORT if alike and fleet[0].factor >= 0 and not any(station.lcfs for station in fleet) else ASSIGN
    shift = np.array([station.shift * (method == ROTATE) for station in fleet])
    order = ordering(method, np.array([np.roll(row, -n) for row, n in zip(offsets, shift, strict=True)]))
    best_order(order, -1)

    @cache
    def table(queue: PeriodicQueue, lcfs: bool) -> CurveTable:
        return tabulate(queue.busy_period) if lcfs else tabulate(queue.value, cutoff)

    return RoundValues(
        first=one.servers[0],
        order=order,
        tables=[table(station.queue, station.lcfs) for station in fleet],
        offsets=offsets,
        shift=shift,
        lcfs=np.array([station.lcfs for station in fleet]),
        factor=np.array([station.factor for station in fleet]),
        empty=order.costs[np.arange(len(fleet)), order.phase],
        row=np.zeros(len(one.sequence)),
    )
