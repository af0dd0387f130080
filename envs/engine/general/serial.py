"""FCFS and LCFS servers, which do one job at a time and whose backlog drains at a steady rate.

A dispatch is charged all the cost that it makes certain: the job's cost if no more jobs came, and under LCFS the rise
in the cost of each job that it preempts. The charges sum to the jobs' final costs. So FCFS needs no events unless its
jobs are kept. If they are, the events are the ends of a setup delay, of a job, and of a phase that is seen.
"""

import numpy as np

from ...compiler.jit import inline
from ...costs import delay_cost
from ...costs.sized import place_cost, sized_cost
from ...ties import tied
from ..state.accounts import account, account_at
from ..state.plan import LCFS, NONE
from ..view import SIZE
from .estimates import follow_one, park, unpark
from .jobs import give_back, held_for, log_latency, note_times, take_slot
from .state import GeneralState

WRAPAROUND = False


@inline
def admit_serial(system: GeneralState, server: int, service: float) -> float:
    """Give the job in hand to an FCFS or LCFS server with one slot, and return the dispatch's charge."""
    plan = system.plan
    wait, setup, column = system.backlog[server], 0.0, plan.column[server]
    if plan.setup_column[server] != NONE and wait == 0:
        wait = setup = system.batch[system.row, plan.setup_column[server]]
    if plan.first_column[server] != NONE and system.backlog[server] == 0:
        column = plan.first_column[server]
    system.backlog[server] = _levelled(system, wait + service)
    if setup and system.tracks:
        system.stations[server].waking = True
        system.due[server] = setup
    added_wait = preempted = 0.0
    if plan.fleet:
        wait += held_for(system)
    if plan.discipline[server] == LCFS:
        wait = system.due[server] if system.stations[server].waking else 0.0  # a setup delay is not preempted
        wait += held_for(system)
        added_wait = service * system.count[server]
        preempted = _delay_all(system, server, service)
        _push(system, server, wait, service)
    else:
        note_times(system, server, system.sent, wait, service)
        if system.tracks:
            _enqueue(system, server, wait, service, plan.stage_column[column])
    own = system.weight * delay_cost(plan.costs, server, wait, service)
    if plan.has_size_costs:
        own += system.weight * sized_cost(plan.size_costs, server, wait, service, system.size)
        own += system.weight * place_cost(plan.size_costs, server, wait, service, system.row)
    account_at(system, server, preempted + own, setup + service)
    cost = plan.fee[server] + plan.waking_power[server] * (setup + service)
    return account(system, cost + preempted + own, wait + added_wait, service)


@inline
def _levelled(system: GeneralState, backlog: float) -> float:
    """A new backlog, or another server's if only rounding parts them, so that every policy sees the tie."""
    in_step = system.plan.batch_law != NONE or len(system.plan.trace) > 0  # else no two busy periods start together
    if in_step and not system.lazy:
        for server in range(system.plan.k):
            if tied(system.backlog[server], backlog):
                return float(system.backlog[server])
    return backlog


@inline
def _enqueue(system: GeneralState, server: int, wait: float, service: float, stage_column: int) -> None:
    """Put the job in hand at the end of an FCFS queue: in one slot, or in one for each phase where phases are seen."""
    plan, station, was_idle = system.plan, system.stations[server], system.top[server] == NONE
    stages = 1 if stage_column == NONE else int(system.batch[system.row, stage_column])
    for stage in range(stages):
        work = service
        if stage_column != NONE:
            work = system.batch[system.row, stage_column + 1 + stage]
            if stage_column == plan.stage_column[SIZE]:
                work *= plan.slowness[server]
        slot = take_slot(system, server, work, wait, service)
        system.links[slot].phase = stage
        if system.top[server] == NONE:
            system.top[server] = slot
        else:
            system.links[station.last].next = slot
            park(system, server, slot)
        station.last = slot
    system.count[server] += 1
    system.held[server] += system.weight
    if was_idle:
        _serve_top(system, server, 0.0)


@inline
def _delay_all(system: GeneralState, server: int, delay: float) -> float:
    """Delay every job at an LCFS server, and return what that costs."""
    costs, cost, slot = system.plan.costs, 0.0, system.top[server]
    while slot != NONE:
        job = system.jobs[slot]
        before = delay_cost(costs, server, job.wait, job.service)
        job.wait += delay
        cost += job.weight * (delay_cost(costs, server, job.wait, job.service) - before)
        slot = system.links[slot].next
    return cost


@inline
def _push(system: GeneralState, server: int, wait: float, service: float) -> None:
    """Put the job in hand on top of an LCFS stack."""
    if system.count[server]:
        update_serial(system, server)
        park(system, server, system.top[server])
    slot = take_slot(system, server, service, wait, service)
    system.links[slot].next = system.top[server]
    system.top[server] = slot
    system.count[server] += 1
    system.held[server] += system.weight
    _serve_top(system, server, 0.0)


@inline
def _serve_top(system: GeneralState, server: int, start: float) -> None:
    """Set when the job at the head of the list ends, if it begins at `start`. The last one ends with the backlog."""
    slot, backlog = system.top[server], system.backlog[server]
    follow_one(system, server, slot)
    if not system.stations[server].waking:
        is_last = system.links[slot].next == NONE and backlog > 0
        system.due[server] = backlog if is_last else min(start + system.jobs[slot].remaining, backlog)


@inline
def update_serial(system: GeneralState, server: int) -> None:
    """Write down what the job in service at a busy server has left."""
    if not system.stations[server].waking:
        system.jobs[system.top[server]].remaining = system.due[server]


@inline
def serial_event(system: GeneralState, server: int) -> None:
    """End the setup delay, the job or the phase that is due, and go on with the next."""
    station, slot = system.stations[server], system.top[server]
    if station.waking:
        station.waking = False
        _serve_top(system, server, system.due[server])
        return
    job, following = system.jobs[slot], system.links[slot].next
    phase = system.links[following].phase if system.plan.sees_phases and following != NONE else 0
    if not phase:
        system.count[server] -= 1
        system.held[server] -= job.weight
        log_latency(system, server, slot, job.wait + job.service)
        if system.plan.discipline[server] == LCFS:
            note_times(system, server, system.links[slot].number, job.wait, job.service)
    if system.plan.sees_phases:
        system.phase[server] = phase
    give_back(system, server, slot)
    system.top[server] = following
    if following == NONE:
        system.held[server] = 0.0
        system.due[server] = np.inf
    else:
        unpark(system, server, following)
        _serve_top(system, server, system.due[server])
