"""The myopic rule: the server at which the job adds the least to the total cost, if no more jobs come.

The `drain_` functions take `work`, the service that each job at a server still needs, in order of arrival. They write
to `waits` the time that each will spend there beyond that service if no more jobs come.
"""

import heapq
from typing import Any, ClassVar

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, OwnFloats
from ...envs.costs import CostTable, delay_cost
from ...envs.engine.view import NEXT, REMAINING, SERVICE, SLOT_WEIGHT, WAIT, Rule, View, job_fee, lowest
from ...envs.scenario import Scenario
from ...envs.ties import exceeds
from ..job_charges import (
    JobCharges,
    ServerCosts,
    dispatch_charge,
    job_charge,
    job_charges,
    server_cost_fields,
    setup_slices,
    with_fee_and_energy,
)
from .room import any_room, is_full
from .waking import beyond_work, setup_left


@jit
def drain_shared(work: Floats, slots: int, contention: float, waits: Floats) -> float:
    """Fill in the `waits` at a shared server, and return the time until it is empty.

    All jobs in service get the same service, the virtual time. Real time is that plus the lag from contention.
    """
    started = min(slots, len(work))
    ends = [(work[job], job) for job in range(started)]
    heapq.heapify(ends)
    waits[:] = virtual = lag = 0.0
    while ends:
        end, job = heapq.heappop(ends)
        lag, virtual = lag + (end - virtual) * contention * len(ends), end
        waits[job] += lag
        if started < len(work):
            waits[started] = virtual
            heapq.heappush(ends, (virtual + work[started], started))
            started += 1
    return virtual + lag


@jit
def drain_srpt(work: Floats, waits: Floats) -> float:
    """Fill in the `waits` under SRPT, where the earliest of equal jobs goes first. Returns the time to empty."""
    jobs = [(work[job], job) for job in range(len(work))]
    heapq.heapify(jobs)
    order = np.empty(len(work), np.int64)
    for rank in range(len(work)):
        service, job = heapq.heappop(jobs)
        place = rank
        while place and job < order[place - 1] and not exceeds(service, work[order[place - 1]]):  # parted by rounding
            order[place] = order[place - 1]
            place -= 1
        order[place] = job
    time = 0.0
    for served in order:
        waits[served], time = time, time + work[served]
    return time


class Myopic(Rule):
    """The myopic rule for FCFS and LCFS servers with one slot and no limit."""

    servers: ServerCosts
    setups: Floats2  # equally likely setup delays of each server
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

    holds: bool = False  # whether the dispatcher does, and so never gives a job up at a full server

    @property
    def walks_jobs(self) -> bool:  # type: ignore[override]
        """Whether the rule reads each job present, as it must at a shared, SRPT or LCFS server."""
        return bool(np.any((self.servers.slots > 1) | self.servers.srpt | self.servers.lcfs))

    def choose(self, view: View) -> int:
        passes = self.holds and any_room(view)
        for i in range(view.k):
            if is_full(view, i):
                self.costs[i] = np.inf if passes else self.servers.loss[i]
                continue
            if view.count[i] == 0 or (self.servers.slots[i] == 1 and not self.servers.srpt[i]):
                self.costs[i] = _serial_cost(self, view, i, view.count[i] == 0)
            elif self.servers.costs.linear and view.count[i] < self.servers.slots[i]:
                self.costs[i] = self.servers.fee[i] + _free_slot_cost(self, view, i)
            else:
                self.costs[i] = self.servers.fee[i] + _drained_cost(self, view, i)
            self.costs[i] += job_fee(view, i)
        return _cheapest(self)


@inline
def _cheapest(rule: Myopic) -> int:
    best = lowest(rule.costs)
    if rule.discrete:
        for i in range(best):
            if not exceeds(rule.costs[i], rule.costs[best]):
                return i
    return best


@inline
def _serial_cost(rule: Myopic, view: View, server: int, idle: bool) -> float:
    """At an FCFS or LCFS server, or at any that is idle."""
    servers, service = rule.servers, view.service[server]
    if idle:
        cost = 0.0
        for setup in rule.setups[server]:
            energy = servers.waking_power[server] * setup
            cost += view.weight * delay_cost(servers.costs, server, setup, service) + energy
        return with_fee_and_energy(servers, server, cost / rule.setups.shape[1], service)
    if servers.lcfs[server]:
        wait = setup_left(view, server) if rule.setups[server, -1] else 0.0  # a setup delay is not preempted
        return dispatch_charge(servers, view, server, wait, service, 0.0, _preemption(servers.costs, view, server))
    return dispatch_charge(servers, view, server, view.backlog[server], service, 0.0, 0.0)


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
    service, contention, slot = view.service[server], rule.servers.contention[server], view.top[server]
    work = shared = weighted = longest = 0.0
    while slot >= 0:
        overlap = min(view.slots[slot, REMAINING], service)
        work += view.slots[slot, REMAINING]
        shared += overlap
        longest = max(longest, overlap)
        weighted += view.slots[slot, SLOT_WEIGHT] * overlap
        slot = view.links[slot, NEXT]
    wait = _shared_setup(rule, view, server, work) + contention * shared
    own = delay_cost(rule.servers.costs, server, wait, service)
    energy = rule.servers.waking_power[server] * (service - (1 - contention) * longest)
    return float(view.weight * own + rule.servers.costs.slope[server] * contention * weighted + energy)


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
    cost = view.weight * delay_cost(rule.servers.costs, server, setup + after[count], work[count])
    for place in range(count):
        cost += _rise(rule.servers.costs, view, server, slot, setup + before[place], setup + after[place])
        slot = view.links[slot, NEXT]
    return float(cost + rule.servers.waking_power[server] * longer)


@inline
def _drain(rule: ExtendedMyopic, server: int, work: Floats, waits: Floats) -> float:
    if rule.servers.srpt[server]:
        return drain_srpt(work, waits)
    return drain_shared(work, rule.servers.slots[server], rule.servers.contention[server], waits)


def myopic_rule(scenario: Scenario) -> Myopic:
    """The rule for a scenario's servers and costs."""
    fields: dict[str, Any] = {
        "servers": ServerCosts(**server_cost_fields(scenario)),
        "setups": setup_slices(scenario),
        "costs": np.zeros(scenario.k),
        "discrete": any(law.atoms() is not None for law in set(scenario.services)),
    }
    if scenario.shows_counts or not scenario.dispatcher.sees_truth:
        return ExtendedMyopic(holds=scenario.dispatcher.hold is not None, **fields)
    return ExtrasMyopic(charges=job_charges(scenario), **fields) if scenario.has_extras else Myopic(**fields)
