"""The state of a fleet of replicas: their requests, their steps, and the blocks in their memories."""

from typing import Annotated

from ...compiler.structs import Floats, Floats3, Ints, OwnInts, Rows, Struct, virtual
from ...distributions.conversations import Conversing
from ..fleet.events import FleetSystem

OwnFloats3 = Annotated[Floats3, "own"]
# The columns that a request has after a fleet's marks. NUMBER is its row of the trace, or its place among the drawn.
PROMPT, NUMBER, TOPIC, CONVERSATION = range(4)
# Sums over the requests in flight at a replica. One that decodes starts with the steps before its first token.
SECONDS, TOKENS, QUEUED, PROMPTS, DECODING, STARTS, BLOCKS = range(7)
SUMS = 7
ABSENT, CACHED, IN_FLIGHT = range(3)  # what a router can know of a block


class ReplicaPlan(Struct):
    """The numbers that only replicas read. An array has one item per server, unless it is of the trace."""

    step: Floats
    linear: Floats
    square: Floats
    read: Floats
    each: Floats
    blocks: Ints
    chunk: Ints
    seqs: Ints
    of_first_token: bool  # whether that is what a request pays for
    shows_requests: bool
    context: int  # of generated requests
    most_blocks: int  # in a prompt
    prompts: Ints  # of the trace; empty if requests are generated
    starts: Ints
    ids: Ints  # empty if the trace has none


class Request(Struct):
    """What a replica knows of the job in a slot."""

    arrival: float  # on the replica's clock, and before any time for which it was held
    admitted_at: float
    first_token: float  # from its arrival
    work: float
    prompt: int
    output: int
    number: int
    topic: int
    conversation: int
    owner: int  # its dispatcher
    admitted: bool
    done: int  # the tokens of its prompt that are cached or prefilled. Until it is admitted, the hit that was expected
    planned: int  # those that the present step adds


class Replica(Struct):
    """One replica. Its requests that are yet to make a token are a list, and the others are in its heap."""

    clock: float  # at the start of the present step, from the start of the busy period
    length: float  # of that step
    paying: float  # the weight of the requests whose cost runs on
    steps: int  # that have ended in the busy period
    first: int
    last: int
    planned: int  # the prompts in the present step
    blocked: bool  # whether the first request that waits cannot be admitted until one leaves
    admitted: int
    decoding: int
    context: int  # the tokens that a step reads for those
    pooled: int  # blocks in the memory, pinned or not
    pinned: int
    private: int
    oldest: int  # of the cached blocks that no request pins
    newest: int


class Block(Struct):
    """A block of a prompt, in one *space*: a replica's, or that of one dispatcher's requests at a replica."""

    released_at: float
    id: int
    space: int
    chain: int  # the next entry in its bucket, or in the list of free ones
    requests: int  # in flight, admitted or not
    pins: int
    pooled: bool
    older: int
    newer: int
    changed: int  # the number of snapshots when it last changed, and what it was before
    was: int
    next_gone: int  # in the list of those that only the snapshot still shows
    listed: bool  # there


class ReplicaState(FleetSystem):
    """What a fleet of replicas keeps beyond any other fleet."""

    model: ReplicaPlan
    conversing: Conversing
    replicas: Rows[Replica]
    requests: Rows[Request]
    in_hand: Rows[Request]  # one row, with only what names its prompt
    sums: OwnFloats3  # by book, sum and server. Book 0 has all requests; with `shows_own`, book 1 + d has those of d
    blocks: Rows[Block]
    buckets: OwnInts
    free_block: int = 0
    fresh_block: int = 0
    used_blocks: int = 0
    first_gone: int = 0
    # With `refresh`: the rows of `View.replicas` and the backlogs at the snapshot, and what each dispatcher has added.
    snapshot: OwnFloats3

    @virtual
    def rehash(self) -> None:
        """Put every block in its bucket, once the table has grown."""
