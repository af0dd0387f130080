"""FCFS and LCFS servers, which do one job at a time and whose backlog drains at a steady rate.

A dispatch is charged all the cost that it makes certain: the job's cost if no more jobs came, and under
LCFS the rise in the cost of each job that it preempts. The charges sum to the jobs' final costs.
"""

import numpy as np

from ..compiler.jit import inline, jit
from ..compiler.lowering import either
from ..costs import delay_cost
from ..ties import ABOVE, TIE, tied
from .accounts import account, account_at
from .estimated import park, unpark
from .histogram import record
from .latencies import log_latency
from .lcfs import preempt
from .slots import give_back, take_slot
from .state import NONE, System
from .view import LAST, NEXT, PHASE, REMAINING, SERVICE, SIZE, SLOT_WEIGHT, WAIT

WRAPAROUND = False


@jit
def admit(system: System, server: int) -> float:
    """Give the job in hand to an FCFS or LCFS server with one slot, and return the dispatch's charge."""
    plan = system.plan
    service, wait = system.service[server], system.backlog[server]
    setup, column = 0.0, plan.column[server]
    if wait == 0:
        if plan.setup_column[server] != NONE:
            wait = setup = system.waking[server] = system.jobs[system.row, plan.setup_column[server]]
        if plan.first_column[server] != NONE:
            column = plan.first_column[server]
    system.backlog[server] = _levelled(system, wait + service)
    cost = plan.fee[server] + plan.waking_power[server] * (setup + service)
    added_wait = preempted = 0.0
    if plan.lcfs[server]:
        wait = system.waking[server]  # a setup delay is not preempted
        added_wait = service * system.count[server]
        preempted = preempt(system, server, service)
    elif len(system.histogram):
        record(system.histogram, wait + plan.costs.sojourn[server] * service)
    own = system.weight * delay_cost(plan.costs, server, wait, service)
    if system.tracks:
        _enqueue(system, server, wait, service, plan.stage_column[column])
    account_at(system, server, preempted + own, setup + service)
    return account(system, cost + preempted + own, wait + added_wait, service)


@inline
def _levelled(system: System, backlog: float) -> float:
    """A new backlog, or another server's if only rounding parts them, so that every policy sees the tie."""
    in_step = system.plan.batch_law != NONE or len(system.plan.trace) > 0  # else no two busy periods start together
    if in_step and not system.lazy:
        for i in range(system.plan.k):
            if tied(system.backlog[i], backlog):
                return float(system.backlog[i])
    return backlog


@inline
def _enqueue(system: System, server: int, wait: float, service: float, stage_column: int) -> None:
    """A job takes one slot, or one for each phase where phases are seen."""
    slots, links = system.slots, system.links
    stages = 1 if stage_column == NONE else int(system.jobs[system.row, stage_column])
    for stage in range(stages):
        slot = take_slot(system, server)
        work = service
        if stage_column != NONE:
            work = system.jobs[system.row, stage_column + 1 + stage]
            if stage_column == system.plan.stage_column[SIZE]:
                work *= system.plan.slowness[server]
        slots[slot, REMAINING], slots[slot, SLOT_WEIGHT] = work, system.weight
        slots[slot, WAIT], slots[slot, SERVICE] = wait, service
        links[slot, PHASE], links[slot, LAST] = stage, stage == stages - 1
        top = system.top[server]
        if top != NONE:
            park(system, server, top if system.plan.lcfs[server] else slot)
        if system.plan.lcfs[server] and top != NONE:
            links[slot, NEXT], system.top[server] = top, slot
        else:  # with no branch on whether the server is idle
            links[either(top == NONE, slot, system.bottom[server]), NEXT] = slot
            links[slot, NEXT] = NONE
            system.top[server], system.bottom[server] = either(top == NONE, slot, top), slot
    system.count[server] += 1
    system.held[server] += system.weight


@inline
def drain(system: System, server: int, time: float) -> None:
    """Take `time` off a server's backlog. Work that ends just as a job arrives has ended."""
    system.backlog[server] = system.backlog[server] - time if system.backlog[server] > time * ABOVE else 0.0


@inline
def serve_one(system: System, server: int, time: float) -> None:
    """Work on the jobs of a server that has some. The backlog, already drained, decides when it is empty."""
    slots, links, slack, slot = system.slots, system.links, TIE * time, system.top[server]
    empties, left = system.backlog[server] <= 0, max(time - system.waking[server], 0.0)
    if system.waking[server] and not empties and time < system.waking[server] - slack:
        system.waking[server] -= time
        return
    system.waking[server] = 0.0
    while slot != NONE and (empties or (slots[slot, REMAINING] <= left + slack and links[slot, NEXT] != NONE)):
        left -= slots[slot, REMAINING]
        if not system.plan.sees_phases or links[slot, LAST]:
            wait, service = slots[slot, WAIT], slots[slot, SERVICE]
            system.count[server] -= 1
            system.held[server] -= slots[slot, SLOT_WEIGHT]
            log_latency(system, server, wait + service, max(left, 0.0))
            if system.plan.lcfs[server] and len(system.histogram):
                record(system.histogram, wait + system.plan.costs.sojourn[server] * service)
        done, slot = slot, links[slot, NEXT]
        give_back(system, server, done)
        if slot != NONE:
            unpark(system, server, slot)
    system.top[server] = slot
    if slot == NONE:
        system.held[server], system.phase[server] = 0.0, 0
    else:
        slots[slot, REMAINING] = max(slots[slot, REMAINING] - left, 0.0)
        system.phase[server] = links[slot, PHASE]


@inline
def work_serial(system: System, server: int, time: float) -> float:
    """`System.work` at an FCFS or LCFS server. A job that takes no time stays while none passes."""
    if time and system.count[server]:
        drain(system, server, time)
        serve_one(system, server, time)
    slot, backlog = system.top[server], float(system.backlog[server])
    if slot == NONE:
        return np.inf
    first = float(system.waking[server] + system.slots[slot, REMAINING])
    return backlog if system.links[slot, NEXT] == NONE else min(first, backlog)


@jit
def serve(system: System, time: float) -> None:
    """Work on the kept jobs of every server."""
    system.time += time
    for i in range(system.plan.k):
        if system.top[i] != NONE:
            serve_one(system, i, time)
