"""What a router sees of the replicas. Nothing here reads the length of an output.

A replica's cache is known to every dispatcher, as its events tell. All else is of the requests that the view shows.
"""

from ...compiler.jit import inline, jit
from ...distributions.conversations import BLOCK
from ..state.plan import NONE
from ..view import ACTIVE, ADDED, CACHE_AGE, CONTEXT, HIT, MADE, MEMORY, PREFILL, REPLICA_ROWS, WAITING
from .blocks import blocks_in, drop_gone, drop_if_absent, enter, find, id_of, own_space, seen_state
from .memory import hit_of
from .state import ABSENT, BLOCKS, DECODING, IN_FLIGHT, PROMPTS, QUEUED, SECONDS, STARTS, TOKENS, ReplicaState
from .steps import prefill_time

WRAPAROUND = False


@inline
def show_replicas(system: ReplicaState, snapshot: bool) -> None:
    """Show the replicas, and what the request in hand would find at each; a stale view moves on with `snapshot`."""
    plan, view = system.plan, system.seen
    if snapshot or not plan.refresh:
        _show_sums(system, 1 + view.dispatcher if system.fleet.shows_own else 0)
    if plan.refresh and snapshot:
        drop_gone(system)
        _save(system, 0)
    elif plan.remembers:
        _load(system, 1 + view.dispatcher if system.desks[view.dispatcher].snapshot == system.snapshots else 0)
    if not snapshot:
        _show_request(system)


@inline
def _show_sums(system: ReplicaState, book: int) -> None:
    view, sums, shown = system.seen, system.sums, system.seen.replicas
    for server in range(view.k):
        replica, room = system.replicas[server], system.model.blocks[server]
        made = sums[book, DECODING, server] * replica.steps - sums[book, STARTS, server]
        if not sums[book, TOKENS, server]:
            sums[book, SECONDS, server] = 0.0  # which rids it of its rounding
        view.backlog[server] = sums[book, SECONDS, server]
        shown[PREFILL, server] = sums[book, TOKENS, server]
        shown[WAITING, server] = sums[book, QUEUED, server]
        shown[CONTEXT, server], shown[MADE, server] = sums[book, PROMPTS, server], made
        shown[ACTIVE, server] = sums[book, BLOCKS, server]
        in_use = sums[book, BLOCKS, server] if book else replica.pinned
        shown[MEMORY, server] = min((in_use + made / BLOCK) / room, 1.0)
        idle = system.time - system.blocks[replica.oldest].released_at if replica.oldest != NONE else 0.0
        shown[CACHE_AGE, server] = max(idle, 0.0)


@inline
def _show_request(system: ReplicaState) -> None:
    view, request = system.seen, system.in_hand[0]
    count = view.block_count = blocks_in(request.prompt)
    for place in range(count):
        view.blocks[place] = id_of(system, request, place)
    for server in range(view.k):
        known, active = _match(system, server)
        hit = hit_of(known, request.prompt)
        view.replicas[HIT, server], view.replicas[ADDED, server] = hit, count - active
        view.service[server] = prefill_time(system, server, hit, request.prompt)


@inline
def _match(system: ReplicaState, server: int) -> tuple[int, int]:
    """The leading blocks of the request in hand that a replica is seen to have, and to have in flight."""
    view, own = system.seen, own_space(system, system.seen.dispatcher, server)
    known = active = 0
    for place in range(view.block_count):
        at = find(system, server, view.blocks[place])
        state = seen_state(system, at)
        if system.fleet.shows_own:
            in_flight = find(system, own, view.blocks[place]) != NONE
            is_known = in_flight or (at != NONE and system.blocks[at].pooled)
        else:
            in_flight = state == IN_FLIGHT or (system.plan.remembers and find(system, own, view.blocks[place]) != NONE)
            is_known = in_flight or state != ABSENT
        if not is_known:
            break
        active += in_flight and active == place
        known += 1
    return known, active


@inline
def remember_request(system: ReplicaState, server: int) -> None:
    """Add the request in hand to its dispatcher's copy of a stale view."""
    view, shown, prompt = system.seen, system.seen.replicas, system.in_hand[0].prompt
    view.backlog[server] += view.service[server]
    shown[PREFILL, server] += prompt - shown[HIT, server]
    shown[WAITING, server] += 1
    shown[CONTEXT, server] += prompt
    shown[ACTIVE, server] += shown[ADDED, server]
    for place in range(view.block_count):  # an entry that is absent stays until the next snapshot
        drop_if_absent(system, enter(system, own_space(system, view.dispatcher, server), view.blocks[place]))
    _save(system, 1 + view.dispatcher)


@jit
def _save(system: ReplicaState, at: int) -> None:
    view = system.seen
    for server in range(view.k):
        system.snapshot[at, REPLICA_ROWS, server] = view.backlog[server]
        for row in range(REPLICA_ROWS):
            system.snapshot[at, row, server] = view.replicas[row, server]


@jit
def _load(system: ReplicaState, at: int) -> None:
    view = system.seen
    for server in range(view.k):
        view.backlog[server] = system.snapshot[at, REPLICA_ROWS, server]
        for row in range(REPLICA_ROWS):
            view.replicas[row, server] = system.snapshot[at, row, server]
