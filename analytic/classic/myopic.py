"""The myopic rule: the server at which the job adds the least to the total cost, if no more jobs come."""

from typing import Any, ClassVar

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Ints, OwnFloats
from ...envs.costs import CostTable, compile_costs, delay_cost
from ...envs.engine.state import UNLIMITED
from ...envs.engine.view import NEXT, REMAINING, SERVICE, SLOT_WEIGHT, WAIT, Rule, View, lowest
from ...envs.scenario import Scenario
from ...envs.ties import exceeds
from ..job_charges import JobCharges, job_charge, job_charges, setup_slices
from .draining import drain_shared, drain_srpt
from .room import is_full
from .waking import beyond_work, setup_left


class Myopic(Rule):
    """The myopic rule for FCFS and LCFS servers with one slot and no limit."""

    table: CostTable
    fee: Floats
    waking_power: Floats
    setups: Floats2  # equally likely setup delays of each server
    lcfs: Ints
    costs: OwnFloats
    discrete: bool = False  # service times are, so that different sums can give equal costs

    def choose(self, view: View) -> int:
        for i in range(view.k):
            self.costs[i] = _serial_cost(self, view, i, view.backlog[i] == 0)
        return _cheapest(self)


class ExtrasMyopic(Myopic):
    """The myopic rule for such servers, with job fees and costs of the size."""

    charges: JobCharges

    def choose(self, view: View) -> int:
        for i in range(view.k):
            self.costs[i] = _serial_cost(self, view, i, view.backlog[i] == 0) + job_charge(self.charges, view, i)
        return _cheapest(self)


class ExtendedMyopic(Myopic):
    """The myopic rule for any servers. It is apart so that plain scenarios neither run nor compile it."""

    needs_jobs: ClassVar[bool] = True

    slots: Ints
    contention: Floats
    srpt: Ints
    loss: Floats

    @property
    def walks_jobs(self) -> bool:  # type: ignore[override]
        """Whether the rule reads each job present, as it must at a shared, SRPT or LCFS server."""
        return bool(np.any((self.slots > 1) | self.srpt | self.lcfs))

    def choose(self, view: View) -> int:
        for i in range(view.k):
            if is_full(view, i):
                self.costs[i] = self.loss[i]
            elif view.count[i] == 0 or (self.slots[i] == 1 and not self.srpt[i]):
                self.costs[i] = _serial_cost(self, view, i, view.count[i] == 0)
            elif self.table.linear and view.count[i] < self.slots[i]:
                self.costs[i] = self.fee[i] + _free_slot_cost(self, view, i)
            else:
                self.costs[i] = self.fee[i] + _drained_cost(self, view, i)
        return _cheapest(self)


@inline
def _cheapest(rule: Myopic) -> int:
    best = lowest(rule.costs)
    for i in range(best if rule.discrete else 0):
        if not exceeds(rule.costs[i], rule.costs[best]):
            return i
    return best


@inline
def _serial_cost(rule: Myopic, view: View, server: int, idle: bool) -> float:
    """At an FCFS or LCFS server, or at any that is idle."""
    service, cost = view.service[server], 0.0
    if idle:
        for setup in rule.setups[server]:
            cost += view.weight * delay_cost(rule.table, server, setup, service) + rule.waking_power[server] * setup
        cost /= rule.setups.shape[1]
    elif rule.lcfs[server]:
        wait = setup_left(view, server) if rule.setups[server, -1] else 0.0  # a setup delay is not preempted
        cost = view.weight * delay_cost(rule.table, server, wait, service) + _preemption(rule.table, view, server)
    else:
        cost = view.weight * delay_cost(rule.table, server, view.backlog[server], service)
    return float(cost + rule.fee[server] + rule.waking_power[server] * service)


@jit
def _preemption(table: CostTable, view: View, server: int) -> float:
    cost, slot = 0.0, view.top[server]
    while slot >= 0:
        cost += _rise(table, view, server, slot, 0.0, view.service[server])
        slot = view.links[slot, NEXT]
    return cost


@inline
def _rise(table: CostTable, view: View, server: int, slot: int, before: float, after: float) -> float:
    """What a job that is present pays more, if its further wait is `after` in place of `before`."""
    wait, service = view.slots[slot, WAIT], view.slots[slot, SERVICE]
    rise = delay_cost(table, server, wait + after, service) - delay_cost(table, server, wait + before, service)
    return float(view.slots[slot, SLOT_WEIGHT] * rise)


@inline
def _shared_setup(rule: Myopic, view: View, server: int, work: float) -> float:
    return beyond_work(view, server, work) if rule.setups[server, -1] else 0.0


@jit
def _free_slot_cost(rule: ExtendedMyopic, view: View, server: int) -> float:
    """A linear cost needs no draining: two jobs delay each other by the contention times the service they share."""
    service, contention, slot = view.service[server], rule.contention[server], view.top[server]
    work = shared = weighted = longest = 0.0
    while slot >= 0:
        overlap = min(view.slots[slot, REMAINING], service)
        work, shared, longest = work + view.slots[slot, REMAINING], shared + overlap, max(longest, overlap)
        weighted += view.slots[slot, SLOT_WEIGHT] * overlap
        slot = view.links[slot, NEXT]
    own = delay_cost(rule.table, server, _shared_setup(rule, view, server, work) + contention * shared, service)
    energy = rule.waking_power[server] * (service - (1 - contention) * longest)
    return float(view.weight * own + rule.table.slope[server] * contention * weighted + energy)


@jit
def _drained_cost(rule: ExtendedMyopic, view: View, server: int) -> float:
    """Drain a shared or SRPT server with and without the job."""
    count, slot = view.count[server], view.top[server]
    work, before, after = np.empty(count + 1), np.empty(count), np.empty(count + 1)
    for place in range(count):
        work[place], slot = view.slots[slot, REMAINING], view.links[slot, NEXT]
    work[count] = view.service[server]
    longer = _drain(rule, server, work, after) - _drain(rule, server, work[:count], before)
    setup, slot = _shared_setup(rule, view, server, work[:count].sum()), view.top[server]
    cost = view.weight * delay_cost(rule.table, server, setup + after[count], work[count])
    for place in range(count):
        cost += _rise(rule.table, view, server, slot, setup + before[place], setup + after[place])
        slot = view.links[slot, NEXT]
    return float(cost + rule.waking_power[server] * longer)


@inline
def _drain(rule: ExtendedMyopic, server: int, work: Floats, waits: Floats) -> float:
    if rule.srpt[server]:
        return drain_srpt(work, waits)
    return drain_shared(work, rule.slots[server], rule.contention[server], waits)


def myopic_rule(scenario: Scenario) -> Myopic:
    """The rule for a scenario's servers and costs."""
    fleet = scenario.fleet
    fields: dict[str, Any] = {
        "table": compile_costs([cost.without_size for cost in scenario.costs]),
        "fee": np.array([server.fee for server in fleet]),
        "waking_power": np.array([server.power * server.sleeps for server in fleet]),
        "setups": setup_slices(scenario),
        "lcfs": np.array([server.discipline == "lcfs" for server in fleet]),
        "costs": np.zeros(scenario.k),
        "discrete": any(law.atoms() is not None for law in set(scenario.services)),
    }
    if scenario.has_extras:
        return ExtrasMyopic(charges=job_charges(scenario), **fields)
    if scenario.dispatcher.sees_truth and not scenario.shows_counts:
        return Myopic(**fields)
    return ExtendedMyopic(
        slots=np.array([UNLIMITED if server.discipline == "ps" else server.slots for server in fleet]),
        contention=np.array([1.0 if server.discipline == "ps" else server.contention for server in fleet]),
        srpt=np.array([server.discipline == "srpt" for server in fleet]),
        loss=np.array(scenario.losses),
        **fields,
    )
