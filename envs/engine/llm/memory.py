"""A replica's memory, which is also its prefix cache.

Admission pins a prompt's blocks, and reserves private ones for the whole output, so nothing is ever preempted. Blocks
that no request pins stay cached, until those that were released longest ago must make room.
"""

from ...compiler.jit import inline, jit
from ...distributions.conversations import BLOCK
from ..state.plan import NONE
from .blocks import before_change, blocks_in, drop_if_absent, enter, find, id_of, own_space
from .state import BLOCKS, ReplicaState, Request

WRAPAROUND = False


@inline
def hit_of(leading_blocks: int, prompt: int) -> int:
    """The tokens of a prompt that need no prefill. Its last is always computed, since that gives the first output."""
    return min(leading_blocks * BLOCK, prompt - 1)


@inline
def _private(request: Request) -> int:
    return blocks_in(request.prompt + request.output) - blocks_in(request.prompt)


@jit
def add_in_flight(system: ReplicaState, server: int, slot: int) -> None:
    """Note the blocks of a request that has come to a replica."""
    request = system.requests[slot]
    for book in range(1 + system.fleet.shows_own):
        space = own_space(system, request.owner, server) if book else server
        for place in range(blocks_in(request.prompt)):
            block = system.blocks[enter(system, space, id_of(system, request, place))]
            before_change(system, block)
            system.sums[book * (1 + request.owner), BLOCKS, server] += block.requests == 0
            block.requests += 1


@jit
def reserve(system: ReplicaState, server: int, slot: int) -> int:
    """Give a request its memory, and return its hit in tokens; or NONE, with nothing done, if it does not fit."""
    replica, request, room = system.replicas[server], system.requests[slot], system.model.blocks[server]
    count, private = blocks_in(request.prompt), _private(request)
    if replica.pinned + replica.private + private + count > room:
        unpinned = 0
        for place in range(count):
            unpinned += system.blocks[find(system, server, id_of(system, request, place))].pins == 0
        if replica.pinned + replica.private + private + unpinned > room:
            return NONE
    leading = 0
    for place in range(count):
        at = find(system, server, id_of(system, request, place))
        block = system.blocks[at]
        leading += block.pooled and leading == place
        if block.pooled and not block.pins:
            _unlist(system, server, at)
        replica.pooled += not block.pooled
        replica.pinned += not block.pins
        block.pooled = True
        block.pins += 1
    replica.private += private
    while replica.pooled + replica.private > room:
        _evict(system, server)
    return hit_of(leading, request.prompt)


@jit
def release(system: ReplicaState, server: int, slot: int) -> None:
    """Take back the memory of a request that leaves, from its last block to its first."""
    replica, request = system.replicas[server], system.requests[slot]
    replica.private -= _private(request)
    for place in range(blocks_in(request.prompt) - 1, -1, -1):
        id = id_of(system, request, place)
        at = find(system, server, id)
        block = system.blocks[at]
        before_change(system, block)
        block.requests -= 1
        block.pins -= 1
        system.sums[0, BLOCKS, server] -= block.requests == 0
        if not block.pins:
            replica.pinned -= 1
            _list(system, server, at)
        if system.fleet.shows_own:
            at = find(system, own_space(system, request.owner, server), id)
            system.blocks[at].requests -= 1
            system.sums[1 + request.owner, BLOCKS, server] -= system.blocks[at].requests == 0
            drop_if_absent(system, at)


@inline
def _evict(system: ReplicaState, server: int) -> None:
    at = system.replicas[server].oldest
    _unlist(system, server, at)
    before_change(system, system.blocks[at])
    system.blocks[at].pooled = False
    system.replicas[server].pooled -= 1
    drop_if_absent(system, at)


@inline
def _list(system: ReplicaState, server: int, at: int) -> None:
    replica, block = system.replicas[server], system.blocks[at]
    block.older, block.newer = replica.newest, NONE
    block.released_at = system.time + min(system.due[server], 0.0)
    if replica.newest == NONE:
        replica.oldest = at
    else:
        system.blocks[replica.newest].newer = at
    replica.newest = at


@inline
def _unlist(system: ReplicaState, server: int, at: int) -> None:
    replica, block = system.replicas[server], system.blocks[at]
    if block.older == NONE:
        replica.oldest = block.newer
    else:
        system.blocks[block.older].newer = block.newer
    if block.newer == NONE:
        replica.newest = block.older
    else:
        system.blocks[block.newer].older = block.older
