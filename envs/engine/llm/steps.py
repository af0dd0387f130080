"""A replica's steps, which run back to back while it has a request. Each is planned at its start, and acts at its end.

A linear cost is charged at the end of each step, and any other when the time that it is of has become known.
"""

from ...compiler.jit import inline, jit
from ...costs import delay_cost
from ..general.heap import least_key, least_slot, pop_in_turn, push_in_turn
from ..general.jobs import give_back, log_latency
from ..general.presence import make_idle
from ..state.accounts import account_later, account_time
from ..state.plan import NONE
from .memory import release, reserve
from .state import DECODING, PROMPTS, QUEUED, SECONDS, STARTS, TOKENS, ReplicaState, Request

WRAPAROUND = False


@inline
def prefill_time(system: ReplicaState, server: int, done: int, end: int) -> float:
    """The time for a prompt's tokens from `done` to `end`."""
    return float((end - done) * (system.model.linear[server] + system.model.square[server] * (end + done) / 2))


@inline
def add_to(system: ReplicaState, server: int, request: Request, row: int, amount: float) -> None:
    """Add to one of a replica's sums, and to that of the request's dispatcher."""
    system.sums[0, row, server] += amount
    if system.fleet.shows_own:
        system.sums[1 + request.owner, row, server] += amount


@inline
def set_done(system: ReplicaState, server: int, request: Request, done: int) -> None:
    """Set how much of a request's prompt needs no more work."""
    add_to(system, server, request, TOKENS, request.done - done)
    add_to(system, server, request, SECONDS, prefill_time(system, server, done, request.done))
    request.done = done


@inline
def charge(system: ReplicaState, server: int, cost: float) -> None:
    """Add a cost of delay to the totals and to the next reward."""
    account_later(system, server, cost, 0.0, 0.0)
    system.accrued += cost


@inline
def cost_rate(system: ReplicaState, server: int) -> float:
    """What a weight of 1 pays per unit time; 0 unless the cost is linear."""
    return float(system.plan.costs.slope[server]) if system.plan.costs.linear else 0.0


@jit
def plan_step(system: ReplicaState, server: int) -> None:
    """Plan the step that starts `-due` ago, and set when it ends."""
    model, replica = system.model, system.replicas[server]
    length = model.step[server] + model.each[server] * replica.decoding + model.read[server] * replica.context
    budget, slot = model.chunk[server] - replica.decoding, replica.first
    replica.planned = 0
    while slot != NONE and budget > 0:
        request = system.requests[slot]
        if not request.admitted and not _admit(system, server, slot):
            break
        request.planned = min(budget, request.prompt - request.done)
        length += prefill_time(system, server, request.done, request.done + request.planned)
        budget -= request.planned
        replica.planned += 1
        slot = system.links[slot].next
    replica.length = length
    system.due[server] += length


@inline
def _admit(system: ReplicaState, server: int, slot: int) -> bool:
    replica, request = system.replicas[server], system.requests[slot]
    has_place = not replica.blocked and replica.admitted < system.model.seqs[server]
    hit = reserve(system, server, slot) if has_place else NONE
    replica.blocked = hit == NONE
    if hit == NONE:
        return False
    replica.admitted += 1
    request.admitted, request.admitted_at = True, replica.clock
    set_done(system, server, request, hit)
    add_to(system, server, request, QUEUED, -1)
    system.total_hit += hit
    system.total_prompt += request.prompt
    if system.keeps_records:
        system.records[system.links[slot].number].hit = hit
    return True


@inline
def end_step(system: ReplicaState, server: int) -> None:
    """End the step that is due, and plan the next."""
    replica = system.replicas[server]
    if not replica.planned and (replica.first == NONE or replica.blocked):
        _decode_on(system, server)
    charge(system, server, cost_rate(system, server) * replica.paying * replica.length)
    replica.clock += replica.length
    replica.steps += 1
    replica.context += replica.decoding
    while replica.decoding and least_key(system, server) <= replica.steps:
        slot = least_slot(system, server)
        pop_in_turn(system, server)
        _count_decoding(system, server, system.requests[slot], system.requests[slot].output, -1)
        _leave(system, server, slot)
    for _ in range(replica.planned):  # only the last of them can be unfinished
        slot = replica.first
        request = system.requests[slot]
        set_done(system, server, request, request.done + request.planned)
        if request.done == request.prompt:
            replica.first = system.links[slot].next
            _make_first_token(system, server, slot)
    if system.count[server]:
        plan_step(system, server)
    else:
        make_idle(system, server)
        replica.clock = replica.paying = 0.0
        replica.steps = 0


@inline
def _decode_on(system: ReplicaState, server: int) -> None:
    """Pass the steps that only decode, as long as no request ends and the next is overdue too."""
    replica, due = system.replicas[server], system.due[server]
    rise, length, time, steps = system.model.read[server] * replica.decoding, replica.length, 0.0, 0
    most = int(least_key(system, server)) - replica.steps - 1
    while steps < most and due + (length + rise) <= 0:
        time += length
        length += rise
        due += length
        steps += 1
    charge(system, server, cost_rate(system, server) * replica.paying * time)
    replica.clock += time
    replica.steps += steps
    replica.context += replica.decoding * steps
    replica.length, system.due[server] = length, due


@inline
def _count_decoding(system: ReplicaState, server: int, request: Request, made: int, sign: int) -> None:
    replica = system.replicas[server]
    replica.decoding += sign
    replica.context += sign * (request.prompt + made)
    add_to(system, server, request, DECODING, sign)
    add_to(system, server, request, STARTS, sign * (replica.steps - made))


@inline
def _make_first_token(system: ReplicaState, server: int, slot: int) -> None:
    replica, request = system.replicas[server], system.requests[slot]
    request.first_token = replica.clock - request.arrival
    if system.model.of_first_token:
        _stop_paying(system, server, slot, 0.0)
    if request.output == 1:
        _leave(system, server, slot)
    else:
        _count_decoding(system, server, request, 1, 1)
        push_in_turn(system, server, float(replica.steps + request.output - 1), slot)


@inline
def _stop_paying(system: ReplicaState, server: int, slot: int, decoding: float) -> None:
    """The request has spent the time that it pays for: up to its first token, and then `decoding`."""
    weight, first_token = system.jobs[slot].weight, system.requests[slot].first_token
    system.replicas[server].paying -= weight
    account_time(system, server, first_token, decoding)
    if not system.plan.costs.linear:
        charge(system, server, weight * delay_cost(system.plan.costs, server, first_token, decoding))


@jit
def _leave(system: ReplicaState, server: int, slot: int) -> None:
    replica, request = system.replicas[server], system.requests[slot]
    sojourn, wait = replica.clock - request.arrival, request.admitted_at - request.arrival
    if not system.model.of_first_token:
        _stop_paying(system, server, slot, sojourn - request.first_token)
    system.total_first_token += request.first_token
    system.total_wait += wait
    system.total_service += sojourn - wait
    if system.keeps_records:
        record = system.records[system.links[slot].number]
        record.wait, record.sojourn, record.first_token = wait, sojourn, request.first_token
    release(system, server, slot)
    add_to(system, server, request, PROMPTS, -request.prompt)
    replica.admitted -= 1
    replica.blocked = False
    log_latency(system, server, slot, sojourn)
    system.count[server] -= 1
    system.held[server] -= system.jobs[slot].weight
    system.backlog[server] -= request.work
    give_back(system, server, slot)
