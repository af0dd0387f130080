"""The states of many SFC64 generators side by side, so that all can draw at once."""

import numpy as np

from ..compiler.jit import inline, jit
from ..compiler.lowering import either
from ..compiler.structs import Floats, OwnInts, OwnInts2, Struct
from .sampling import Sampler, draw_two, is_memoryless, try_exponential

WRAPAROUND = False


class Streams(Struct):
    """The states of several generators, and scratch space for drawing from all of them."""

    words: OwnInts2  # a column to each generator
    missed: OwnInts  # scratch: the generators whose quick draw failed


def make_streams(count: int) -> Streams:
    """Room for `count` generators. Fill in each one's state with `get_stream` before drawing."""
    return Streams(words=np.zeros((4, count), np.int64), missed=np.zeros(count + 1, np.int64))


@inline
def get_stream(streams: Streams, stream: int, sampler: Sampler) -> None:
    """Take the state of the sampler's generator."""
    for word in range(4):
        streams.words[word, stream] = sampler.rng_words[word]


@inline
def set_stream(streams: Streams, stream: int, sampler: Sampler) -> None:
    """Give a state to the sampler's generator."""
    for word in range(4):
        sampler.rng_words[word] = streams.words[word, stream]


@jit
def draw_two_each(streams: Streams, sampler: Sampler, first: int, second: int, ones: Floats, others: Floats) -> None:
    """`draw_two` from each stream, into `ones` and `others`. The state of the sampler's own generator is lost."""
    a, b, c, counter = streams.words[0], streams.words[1], streams.words[2], streams.words[3]
    quick, missed, misses = is_memoryless(sampler, first) & is_memoryless(sampler, second), streams.missed, 0
    one_mean, other_mean = sampler.lead[first], sampler.lead[second]
    for i in range(len(ones) * quick):  # with no branch, so that the compiler makes vector instructions of it
        before = np.uint64(a[i]), np.uint64(b[i]), np.uint64(c[i]), np.uint64(counter[i])
        taken, one, after = try_exponential(before)
        next_taken, other, after = try_exponential(after)
        taken &= next_taken
        a[i], b[i] = either(taken, np.int64(after[0]), a[i]), either(taken, np.int64(after[1]), b[i])
        c[i], counter[i] = either(taken, np.int64(after[2]), c[i]), either(taken, np.int64(after[3]), counter[i])
        ones[i], others[i] = either(taken, one_mean * one, -1.0), other_mean * other
    for i in range(len(ones)):
        missed[misses] = i
        misses += (ones[i] < 0) | (not quick)
    for miss in range(misses):
        i = missed[miss]
        set_stream(streams, i, sampler)
        ones[i], others[i] = draw_two(sampler, first, second)
        get_stream(streams, i, sampler)
