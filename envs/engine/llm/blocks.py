"""One hash table of the blocks that are cached or in flight anywhere, and of those that a stale view still shows."""

import numpy as np

from ...compiler.jit import inline, jit
from ...distributions.conversations import BLOCK, block_id
from ..state.plan import NONE
from .state import ABSENT, CACHED, IN_FLIGHT, Block, ReplicaState, Request

WRAPAROUND = False
_MIX, _APART = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F)


@inline
def blocks_in(tokens: int) -> int:
    """The blocks that so many tokens take."""
    return (tokens + BLOCK - 1) // BLOCK


@inline
def id_of(system: ReplicaState, request: Request, block: int) -> int:
    """The id of one of a request's blocks."""
    model = system.model
    if len(model.ids):
        return int(model.ids[model.starts[request.number] + block])
    return block_id(system.conversing, request.number, request.prompt, request.topic, request.conversation, block)


@inline
def own_space(system: ReplicaState, owner: int, server: int) -> int:
    """The space of a dispatcher's own requests at a replica. The replica's own space is its number."""
    return (1 + owner) * system.plan.k + server


@inline
def _bucket(system: ReplicaState, space: int, id: int) -> int:
    mixed = (np.uint64(id) + np.uint64(space) * _APART) * _MIX
    mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIX
    return int(np.int64(mixed >> np.uint64(32)) & (len(system.buckets) - 1))


@inline
def find(system: ReplicaState, space: int, id: int) -> int:
    """The entry of a block in a space, or NONE."""
    at = system.buckets[_bucket(system, space, id)]
    while at != NONE and (system.blocks[at].id != id or system.blocks[at].space != space):
        at = system.blocks[at].chain
    return int(at)


@jit
def enter(system: ReplicaState, space: int, id: int) -> int:
    """The entry of a block in a space, which is made if there is none."""
    at = find(system, space, id)
    if at != NONE:
        return at
    at = system.free_block
    if at == NONE:
        at = system.fresh_block
        system.fresh_block += 1
    else:
        system.free_block = system.blocks[at].chain
    system.used_blocks += 1
    block = system.blocks[at]
    block.id, block.space = id, space
    block.requests = block.pins = 0
    block.pooled = block.listed = False
    block.changed, block.was = system.snapshots, ABSENT
    link(system, at)
    return at


@inline
def link(system: ReplicaState, at: int) -> None:
    """Put an entry in its bucket."""
    block = system.blocks[at]
    bucket = _bucket(system, block.space, block.id)
    block.chain, system.buckets[bucket] = system.buckets[bucket], at


@inline
def state_of(block: Block) -> int:
    """What a router with a fresh view knows of a block."""
    return IN_FLIGHT if block.requests else CACHED if block.pooled else ABSENT


@inline
def seen_state(system: ReplicaState, at: int) -> int:
    """What the view shows of an entry, or of NONE."""
    if at == NONE:
        return ABSENT
    block = system.blocks[at]
    return block.was if system.plan.refresh and block.changed == system.snapshots else state_of(block)


@inline
def before_change(system: ReplicaState, block: Block) -> None:
    """Keep what the snapshot shows of a block that is about to change."""
    if block.changed != system.snapshots:
        block.changed, block.was = system.snapshots, state_of(block)


@jit
def drop_if_absent(system: ReplicaState, at: int) -> None:
    """Free the entry of a block that is neither cached nor in flight; under a stale view, at the next snapshot."""
    block = system.blocks[at]
    if state_of(block) != ABSENT or block.listed:
        return
    if system.plan.refresh:
        block.listed, block.next_gone = True, system.first_gone
        system.first_gone = at
    else:
        _free(system, at)


@jit
def drop_gone(system: ReplicaState) -> None:
    """Free the entries that only the last snapshot showed."""
    while system.first_gone != NONE:
        at = system.first_gone
        block = system.blocks[at]
        system.first_gone, block.listed = block.next_gone, False
        if state_of(block) == ABSENT:
            _free(system, at)


@inline
def _free(system: ReplicaState, at: int) -> None:
    block = system.blocks[at]
    bucket = _bucket(system, block.space, block.id)
    before = system.buckets[bucket]
    if before == at:
        system.buckets[bucket] = block.chain
    else:
        while system.blocks[before].chain != at:
            before = system.blocks[before].chain
        system.blocks[before].chain = block.chain
    block.space, block.chain = NONE, system.free_block
    system.free_block = at
    system.used_blocks -= 1
