"""Prompts that share prefixes: conversations that begin with a common text, and come back with further turns.

Each request may follow the one that came a random *lag* of requests before it. Its prompt is then that one's and a
further turn. Otherwise, or if that request has been followed already, it starts a conversation. So a few numbers name
every block of a prompt, and the memory does not grow. No prompt depends on the length of an output.
"""

from collections.abc import Sequence

import numpy as np

from ..compiler.jit import inline, jit
from ..compiler.structs import Ints2, OwnInts2, Struct
from .sampling import Drawable, Sampler, draw, make_sampler

WRAPAROUND = False
BLOCK = 512  # tokens
MOST_BLOCKS = 2**20  # of a prompt, or of a replica
LONGEST_LAG = 4096  # requests
_FIRST, _TURN, _LAG = range(3)
PROMPT, TOPIC, CONVERSATION = range(3)


class Conversing(Struct):
    """A source of prompts, with the requests that may yet be followed."""

    sampler: Sampler
    follows: float
    shared: int  # tokens
    topics: int
    longest: int
    drawn: int = 0
    recent: OwnInts2  # a ring with the columns PROMPT, TOPIC and CONVERSATION; the first is 0 once it was followed


def make_conversing(laws: Sequence[Drawable], follows: float, shared: int, topics: int, longest: int) -> Conversing:
    """A source whose `laws` are those of a first prompt, of a turn and of a lag. Its sampler has the seed 0."""
    sampler = make_sampler(laws, np.random.Generator(np.random.SFC64(0)))
    recent = np.zeros((LONGEST_LAG if follows else 1, 3), np.int64)
    return Conversing(sampler=sampler, follows=follows, shared=shared, topics=topics, longest=longest, recent=recent)


@inline
def _tokens(source: Conversing, law: int) -> int:
    return int(min(np.ceil(draw(source.sampler, law)), source.longest))


@inline
def next_prompt(source: Conversing) -> tuple[int, int, int]:
    """The next prompt's length, its topic, and its conversation, which is the number of that one's first request."""
    number, recent, rng = source.drawn, source.recent, source.sampler.rng
    prompt = topic = conversation = 0
    if rng.random() < source.follows:
        lag = max(np.ceil(draw(source.sampler, _LAG)), 1.0)
        if lag <= min(number, len(recent)):
            at = (number - int(lag)) % len(recent)
            longer = recent[at, PROMPT] + _tokens(source, _TURN)
            if recent[at, PROMPT] and longer <= source.longest:
                prompt, topic, conversation = longer, recent[at, TOPIC], recent[at, CONVERSATION]
                recent[at, PROMPT] = 0
    if not prompt:
        prompt = max(min(source.shared + _tokens(source, _FIRST), source.longest), 1)
        topic, conversation = int(rng.random() * source.topics), number
    at = number % len(recent)
    recent[at, PROMPT], recent[at, TOPIC], recent[at, CONVERSATION] = prompt, topic, conversation
    source.drawn = number + 1
    return prompt, topic, conversation


@inline
def block_id(source: Conversing, number: int, prompt: int, topic: int, conversation: int, block: int) -> int:
    """The id of a block of request `number`. A last block that is not full is that request's own."""
    end = (block + 1) * BLOCK
    if end > prompt:
        return (source.topics + 2 * number + 1) * MOST_BLOCKS + block
    return (topic if end <= source.shared else source.topics + 2 * conversation) * MOST_BLOCKS + block


@jit
def fill_prompts(source: Conversing, out: Ints2) -> None:
    """Draw a request for each row of `out`, which has the columns PROMPT, TOPIC and CONVERSATION."""
    for row in range(len(out)):
        out[row, PROMPT], out[row, TOPIC], out[row, CONVERSATION] = next_prompt(source)
