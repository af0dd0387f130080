"""A router's own record of the blocks that it has sent: a set of fixed size, which drops the least recently used."""

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import OwnInts, Rows, Struct, zero_rows
from ...envs.engine.view import View

WRAPAROUND = False
ABSENT = 0  # the row that heads the ring of recency, and stands for no block
_MIX = np.uint64(0x9E3779B97F4A7C15)


class _Entry(Struct):
    id: int
    chain: int  # the next in its bucket
    older: int
    newer: int


class RecentBlocks(Struct):
    """The ids of up to so many blocks. Each keeps its row, from 1, for as long as it stays."""

    entries: Rows[_Entry]
    buckets: OwnInts  # a power of 2 of them
    used: int = 0


def recent_blocks(capacity: int) -> RecentBlocks:
    """An empty set with room for at least one block."""
    capacity = max(capacity, 1)
    buckets = np.zeros(1 << (capacity - 1).bit_length(), np.int64)
    return RecentBlocks(entries=zero_rows(_Entry, capacity + 1), buckets=buckets)


@inline
def scrambled(number: int) -> int:
    """A hash of a number, from 0 to 2³² - 1."""
    mixed = (np.uint64(number) + np.uint64(1)) * _MIX
    mixed = (mixed ^ (mixed >> np.uint64(32))) * _MIX
    return int(np.int64(mixed >> np.uint64(32)))


@inline
def _bucket(blocks: RecentBlocks, id: int) -> int:
    return scrambled(id) & (len(blocks.buckets) - 1)


@inline
def row_of(blocks: RecentBlocks, id: int) -> int:
    """The row of a block, or ABSENT."""
    row = blocks.buckets[_bucket(blocks, id)]
    while row != ABSENT and blocks.entries[row].id != id:
        row = blocks.entries[row].chain
    return int(row)


@inline
def leading(blocks: RecentBlocks, view: View, most: int) -> int:
    """How many of the first `most` blocks of the request in hand are there, up to the first that is not."""
    found = 0
    while found < most and row_of(blocks, view.blocks[found]) != ABSENT:
        found += 1
    return found


@jit
def touch(blocks: RecentBlocks, id: int) -> int:
    """Make a block the most recently used, adding it if it is not there. Returns its row."""
    entries, row = blocks.entries, row_of(blocks, id)
    if row == ABSENT:
        row = _free_row(blocks)
        bucket = _bucket(blocks, id)
        entries[row].id, entries[row].chain = id, blocks.buckets[bucket]
        blocks.buckets[bucket] = row
    else:
        _leave_ring(blocks, row)
    newest = entries[ABSENT].older
    entries[row].older, entries[row].newer = newest, ABSENT
    entries[newest].newer = entries[ABSENT].older = row
    return row


@jit
def forget(blocks: RecentBlocks) -> None:
    """Empty the set."""
    if blocks.used:
        blocks.used = blocks.entries[ABSENT].older = blocks.entries[ABSENT].newer = ABSENT
        for bucket in range(len(blocks.buckets)):
            blocks.buckets[bucket] = ABSENT


@inline
def _leave_ring(blocks: RecentBlocks, row: int) -> None:
    entry = blocks.entries[row]
    blocks.entries[entry.older].newer, blocks.entries[entry.newer].older = entry.newer, entry.older


@inline
def _free_row(blocks: RecentBlocks) -> int:
    """A row that was never used, or else that of the least recently used block, which goes."""
    entries = blocks.entries
    if blocks.used + 1 < len(entries):
        blocks.used += 1
        return blocks.used
    row = entries[ABSENT].newer
    _leave_ring(blocks, row)
    bucket = _bucket(blocks, entries[row].id)
    before = blocks.buckets[bucket]
    if before == row:
        blocks.buckets[bucket] = entries[row].chain
    else:
        while entries[before].chain != row:
            before = entries[before].chain
        entries[before].chain = entries[row].chain
    return row
