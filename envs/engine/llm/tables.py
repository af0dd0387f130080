"""The tables of a fleet of replicas: making them, growing them and copying them."""

from typing import Any

import numpy as np

from ...compiler.copying import copy_numbers, copy_rows
from ...compiler.jit import inline
from ...compiler.structs import zero_rows
from ...distributions.conversations import BLOCK
from ...scenario import Conversations, Scenario
from ..view import REPLICA_ROWS
from .state import SUMS, Block, Replica, ReplicaPlan, ReplicaState, Request

WRAPAROUND = False
REQUEST_COLUMNS = 4


class ReplicaBuilder:
    """What all the systems of one fleet of replicas share."""

    def __init__(self, scenario: Scenario) -> None:
        models = [server.llm for server in scenario.fleet]
        prompts = scenario.workload.prompts if scenario.trace else None
        conversations = scenario.jobs.conversations or Conversations(follows=0, shared=0)
        longest, none = prompts.tokens.max() if prompts else conversations.context, np.zeros(0, np.int64)
        self._dispatcher, self._k, self._conversing = scenario.dispatcher, scenario.k, conversations.source()
        times, counts = ("step", "linear", "square", "read", "each"), ("blocks", "chunk", "seqs")
        self.plan = ReplicaPlan(
            of_first_token=scenario.cost.of == "first-token",
            shows_requests=scenario.observe == "sizes",
            context=conversations.context,
            most_blocks=-(-int(longest) // BLOCK),
            prompts=prompts.tokens if prompts else none,
            starts=prompts.starts if prompts else none,
            ids=prompts.ids if prompts and prompts.ids is not None else none,
            **{key: np.array([getattr(model, key) for model in models]) for key in (*times, *counts)},
        )

    @property
    def words(self) -> int:
        """About the words that a system takes for its replicas, once their caches are full."""
        return 2 * int(self.plan.blocks.sum()) * (Block._size + 2) + self._conversing.recent.size

    def fields(self, slots: int, shows_own: bool) -> dict[str, Any]:
        """The fields of a `ReplicaState`, whose stream of prompts is yet to be set."""
        k, knows, entries = self._k, self._dispatcher, 2 ** (4 * self.plan.most_blocks).bit_length()
        copies = 1 + knows.count * knows.remembers if knows.refresh else 0
        return {
            "model": self.plan,
            "conversing": self._conversing.fork(),
            "replicas": zero_rows(Replica, k),
            "requests": zero_rows(Request, slots),
            "in_hand": zero_rows(Request, 1),
            "sums": np.zeros((1 + knows.count * shows_own, SUMS, k)),
            "blocks": zero_rows(Block, entries),
            "buckets": np.zeros(2 * entries, np.int64),
            "snapshot": np.zeros((copies, REPLICA_ROWS + 1, k)),
        }


def set_block_room(system: ReplicaState, entries: int) -> None:
    """Lengthen the table of blocks to so many entries, which is a power of 2."""
    blocks = zero_rows(Block, entries)
    blocks[: len(system.blocks)] = system.raw("blocks")
    system.blocks, system.buckets = blocks, np.zeros(2 * entries, np.int64)
    system.rehash()
    system.short_of_blocks = False


@inline
def copy_replica_tables(source: ReplicaState, clone: ReplicaState) -> None:
    """Copy the tables into a system that has at least as much room."""
    copy_rows(source.replicas, clone.replicas, len(source.replicas))
    copy_rows(source.requests, clone.requests, source.fresh)
    copy_rows(source.in_hand, clone.in_hand, 1)
    copy_rows(source.sums, clone.sums, len(source.sums))
    copy_rows(source.blocks, clone.blocks, source.fresh_block)
    if len(clone.buckets) == len(source.buckets):
        copy_rows(source.buckets, clone.buckets, len(source.buckets))
    else:
        clone.rehash()
    copy_rows(source.snapshot, clone.snapshot, len(source.snapshot))
    copy_numbers(source.conversing, clone.conversing)
    copy_rows(source.conversing.recent, clone.conversing.recent, len(source.conversing.recent))
    copy_rows(source.seen.replicas, clone.seen.replicas, len(source.seen.replicas))
    copy_rows(source.seen.blocks, clone.seen.blocks, source.seen.block_count)
