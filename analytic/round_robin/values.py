"""The value of a state under round robin, with the next round in its best order (Section 5.1).

A round of like FCFS servers takes linear time. A backlog costs more the sooner the next job comes, so the best order is
the longest first in phase, and last in turn. A job moves its server up that order, and each server that it passes down
by one phase. So the rise in value is the server's own, plus a difference of two running sums.
"""

import math

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Ints, OwnFloats, OwnInts, Struct, virtual
from ...envs.engine.view import NEXT, REMAINING, SLOT_WEIGHT, View
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..job_charges import mean_job_fees
from ..values import ValueFunction
from .ordering import ASSIGN, ROTATE, Ordering, best_order, ordering, total_with
from .queue import MAX_PERIOD
from .schedules import Round
from .stations import PeriodicServer, solution, stations
from .tables import CurveTable, Place, add_curves, curve, locate, tabulate


class RoundValues(Struct):
    """The servers of one round, which are numbered from `first`. Each method writes only their items."""

    first: int

    @virtual
    def rises(self, view: View, out: Floats) -> None:
        """out[i] = the rise in the round's value if server i gets the job."""

    @virtual
    def parts(self, view: View, out: Floats) -> None:
        """out[i] = server i's part of the round's value."""


class SortedRound(RoundValues):
    """The value of a round of like FCFS servers, kept sorted by backlog. Arrays have one item to a phase."""

    table: CurveTable
    factor: float
    offsets: Floats  # the empty server's value
    holder: OwnInts  # the server; kept, since little changes from job to job
    backlog: OwnFloats
    passed: OwnFloats  # the rise if all servers before this phase move on by one

    def rises(self, view: View, out: Floats) -> None:
        _sort(self, view)
        backlog, passed, n = self.backlog, self.passed, len(self.holder)
        start, goal, present = 0, 0, 0.0
        for phase in range(n):
            place, server = locate(self.table, backlog[phase]), self.holder[phase]
            here = _value(self, place, phase)
            if phase + 1 < n:
                passed[phase + 1] = passed[phase] + (_value(self, place, phase + 1) - here)
            if phase == 0 or backlog[phase] < backlog[start]:  # equal backlogs start alike, so that they tie exactly
                start, present = phase, here
            after = backlog[phase] + view.service[server]
            while goal < start and backlog[goal] >= after:
                goal += 1
            while goal and backlog[goal - 1] < after:
                goal -= 1
            out[server] = (_value(self, locate(self.table, after), goal) - present) + (passed[start] - passed[goal])

    def parts(self, view: View, out: Floats) -> None:
        _sort(self, view)
        for phase, server in enumerate(self.holder):
            place = locate(self.table, self.backlog[phase])
            out[server] = _value(self, place, phase) - self.offsets[server - self.first]


@inline
def _value(one: SortedRound, place: Place, phase: int) -> float:
    return float(one.offsets[phase] + one.factor * curve(one.table, place, phase))


@jit
def _sort(one: SortedRound, view: View) -> None:
    """Longest first, then by index. By insertion, which takes linear time when few servers have moved."""
    holder, backlog = one.holder, one.backlog
    for i in range(len(holder)):
        server, j = holder[i], i
        key = view.backlog[server]
        while j and (backlog[j - 1] < key or (backlog[j - 1] == key and holder[j - 1] > server)):
            holder[j], backlog[j] = holder[j - 1], backlog[j - 1]
            j -= 1
        holder[j], backlog[j] = server, key


def sorted_round(servers: range, table: CurveTable, factor: float, offsets: Floats) -> SortedRound:
    """The values of a round of like FCFS `servers`: each phase's item of `offsets`, plus `factor` × its curve."""
    backlog, passed = np.zeros((2, len(servers)))
    return SortedRound(
        first=servers[0],
        table=table,
        factor=factor,
        offsets=offsets,
        holder=np.array(servers),
        backlog=backlog,
        passed=passed,
    )


class OrderedRound(RoundValues):
    """The value of any round, by a search for its best order. Arrays have one item to a server of it."""

    order: Ordering
    tables: list[CurveTable]
    offsets: Floats2  # the empty server's value in each of its phases
    shift: Ints
    lcfs: Ints
    factor: Floats
    empty: Floats  # the server's value in an empty system
    row: OwnFloats
    trial: OwnFloats

    def rises(self, view: View, out: Floats) -> None:
        before = _present_value(self, view)
        for i in range(len(self.factor)):
            _set_row(self, view, i, view.service[self.first + i], view.weight, self.trial)
            out[self.first + i] = total_with(self.order, i, self.trial) - before

    def parts(self, view: View, out: Floats) -> None:
        _present_value(self, view)
        for i in range(len(self.factor)):
            out[self.first + i] = self.order.costs[i, self.order.phase[i]] - self.empty[i]


@jit
def _set_row(one: OrderedRound, view: View, i: int, work: float, weight: float, out: Floats) -> None:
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
        add_curves(table, view.backlog[server] + work, factor, row)
    for phase in range(period):
        out[phase - one.shift[i]] = row[phase] - factor * common  # a negative index wraps round


@jit
def _present_value(one: OrderedRound, view: View) -> float:
    for i in range(len(one.factor)):
        _set_row(one, view, i, 0.0, 0.0, one.order.costs[i])
    return best_order(one.order)


class RoundRobinValues(ValueFunction):
    """The value function of a schedule under a linear cost, as the sum over its rounds."""

    rounds: list[RoundValues]
    slope: Floats
    sojourn: Floats
    fee: Floats
    lcfs: Ints

    def admission_costs(self, view: View, out: Floats) -> None:
        for r in range(len(self.rounds)):
            self.rounds[r].rises(view, out)
        for i in range(view.k):
            work = view.service[i]
            delay = view.held[i] * work if self.lcfs[i] else view.weight * view.backlog[i]
            out[i] += self.fee[i] + self.slope[i] * (delay + view.weight * self.sojourn[i] * work)

    def server_values(self, view: View, out: Floats) -> None:
        for r in range(len(self.rounds)):
            self.rounds[r].parts(view, out)


def round_robin_values(scenario: Scenario, rounds: list[Round], cutoff: float = math.inf) -> RoundRobinValues:
    """The value function of a schedule, with the mean fees. Its FCFS curves go on straight past `cutoff`."""
    for first in (one.servers[0] for one in rounds if len(one.sequence) > MAX_PERIOD):
        if scenario.fleet[first].discipline == "lcfs" or (scenario.slopes[first] or 0) < 0:
            raise NotApplicable(f"a round of over {MAX_PERIOD} jobs needs FCFS servers and a cost that rises; use fpi")
    fleets = [stations(scenario, one) for one in rounds]
    mean_cost = solution(scenario, rounds).cost
    if mean_cost is None or not math.isfinite(mean_cost):
        raise NotApplicable("round robin has no finite mean cost here, and so no value function; use lwl")
    counts = [kind.count for kind in scenario.servers]
    return RoundRobinValues(
        mean_cost=mean_cost,
        rounds=[_round_values(one, fleet, cutoff) for one, fleet in zip(rounds, fleets, strict=True)],
        slope=np.array([station.slope for fleet in fleets for station in fleet]),
        sojourn=np.array([cost.of == "sojourn" for cost in scenario.costs], float),
        fee=np.repeat([kind.fee for kind in scenario.servers] + mean_job_fees(scenario), counts),
        lcfs=np.array([station.lcfs for fleet in fleets for station in fleet]),
    )


def _round_values(one: Round, fleet: list[PeriodicServer], cutoff: float) -> RoundValues:
    offsets = np.array([station.queue.offsets(station.job_cost, station.dedicated_cost) for station in fleet])
    alike = len({(station.queue, station.factor) for station in fleet}) == 1 and (offsets == offsets[0]).all()
    if one.each_once and alike and fleet[0].factor >= 0 and not any(station.lcfs for station in fleet):
        return sorted_round(one.servers, tabulate(fleet[0].curves, cutoff), fleet[0].factor, offsets[0].copy())
    method = ASSIGN if one.each_once else ROTATE
    shift = np.array([station.shift * (method == ROTATE) for station in fleet])
    order = ordering(method, np.array([np.roll(row, -n) for row, n in zip(offsets, shift, strict=True)]))
    best_order(order)

    kinds = {(station.queue, station.lcfs): station for station in fleet}
    tables = {key: tabulate(kind.curves, math.inf if kind.lcfs else cutoff) for key, kind in kinds.items()}
    return OrderedRound(
        first=one.servers[0],
        order=order,
        tables=[tables[station.queue, station.lcfs] for station in fleet],
        offsets=offsets,
        shift=shift,
        lcfs=np.array([station.lcfs for station in fleet]),
        factor=np.array([station.factor for station in fleet]),
        empty=order.costs[np.arange(len(fleet)), order.phase],
        row=np.zeros(len(one.sequence)),
        trial=np.zeros(len(one.sequence)),
    )
