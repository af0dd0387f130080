"""Distributions as rows of numbers, and the compiled draw from them."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from ..compiler.jit import INTERPRETED, inline, jit
from ..compiler.lowering import LAYER_CORES, LAYER_UNITS, NORMAL_CORES, NORMAL_UNITS, either, usually
from ..compiler.structs import Floats, Ints, OwnFloats2, OwnInts, Struct, virtual

WRAPAROUND = False
CONSTANT, EXPONENTIAL, UNIFORM, DISCRETE, GEOMETRIC, ERLANG = range(6)
HYPEREXPONENTIAL, COXIAN, LOGNORMAL, WEIBULL, PARETO = range(6, 11)
State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
Row = tuple[int, Sequence[float]]  # one of those codes, and the numbers that `Sampler.draw_any` reads for it


class Drawable(Protocol):
    """All that the sampler knows of a law."""

    def sampler_row(self) -> Row:
        """The code of the law's family, and the numbers that a draw needs."""


class Sampler(Struct):
    """Several laws and one generator. Law j has `code[j]`, and its numbers from `start[j]` to `start[j + 1]`."""

    rng_words: ClassVar[Any] = None  # in compiled code, the state of the generator

    rng: np.random.Generator
    code: Ints
    lead: Floats  # the first number of each law, one load away
    start: Ints
    numbers: Floats
    stages: OwnFloats2  # how long each phase of a Coxian law's last draw took
    stage_count: OwnInts

    @virtual
    def draw_any(self, law: int) -> float:
        """One variate of a law of any family. It is virtual, so that it is not compiled again into each caller."""
        code, rng = self.code[law], self.rng
        numbers, at, end = self.numbers, self.start[law], self.start[law + 1]
        half = (end - at) // 2
        if code == EXPONENTIAL:
            return float(numbers[at] * rng.standard_exponential())
        if code == CONSTANT:
            return float(numbers[at])
        if code == UNIFORM:
            return float(numbers[at] + numbers[at + 1] * rng.random())
        if code == GEOMETRIC:
            return float(1 + np.floor(numbers[at] * rng.standard_exponential()))
        if code == ERLANG:
            return float(numbers[at + 1] * rng.standard_gamma(numbers[at]))
        if code == LOGNORMAL:
            return math.exp(numbers[at] + numbers[at + 1] * _normal(self))
        if code == WEIBULL:
            return float(numbers[at] * rng.standard_exponential() ** numbers[at + 1])
        if code == PARETO:
            return float(numbers[at] * (1 - numbers[at + 2] * rng.random()) ** numbers[at + 1])
        if code == COXIAN:
            total = 0.0
            for phase in range(half):
                self.stages[law, phase] = numbers[at + half + phase] * rng.standard_exponential()
                self.stage_count[law] = phase + 1
                total += self.stages[law, phase]
                if rng.random() >= numbers[at + phase]:
                    break
            return total
        value = float(numbers[half + first_above(numbers, at, at + half - 1, rng.random())])
        return value if code == DISCRETE else value * rng.standard_exponential()


def make_sampler(distributions: Sequence[Drawable], rng: np.random.Generator) -> Sampler:
    """A sampler that draws with `rng`, and in which law j is `distributions[j]`."""
    codes, rows = zip(*(law.sampler_row() for law in distributions), strict=True)
    phases = max(len(row) // 2 if code == COXIAN else 1 for code, row in zip(codes, rows, strict=True))
    return Sampler(
        rng=rng,
        code=np.array(codes),
        start=np.cumsum([0, *map(len, rows)]),
        numbers=np.concatenate(rows),
        lead=np.array([row[0] for row in rows]),
        stages=np.zeros((len(codes), phases)),
        stage_count=np.zeros(len(codes), np.int64),
    )


@inline
def _next_bits(state: State) -> tuple[np.uint64, State]:
    """One step of an SFC64: its output, and the state after it."""
    a, b, c, counter = state
    bits = a + b + counter
    return bits, (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits, counter + np.uint64(1))


@inline
def try_exponential(state: State) -> tuple[bool, float, State]:
    """One step of an SFC64: whether NumPy would take its standard exponential variate, that variate, and the state.

    It takes 98% of them, after one look at a table. Doing that here, on the generator's own state, is twice as fast.
    """
    bits, after = _next_bits(state)
    layer, units = np.int64(bits >> 3) & 255, np.int64(bits >> 11)
    return bool(units < np.int64(LAYER_CORES[layer])), units * LAYER_UNITS[layer], after


@inline
def _normal(sampler: Sampler) -> float:
    """NumPy's standard normal variate, by the same shortcut."""
    if not INTERPRETED:
        words = sampler.rng_words
        bits, after = _next_bits((words[0], words[1], words[2], words[3]))
        layer, units = np.int64(bits) & 255, np.int64(bits >> 9) & (2**52 - 1)
        if usually(bool(units < np.int64(NORMAL_CORES[layer]))):
            words[0], words[1], words[2], words[3] = after
            return float(units * NORMAL_UNITS[layer] * (1 - (np.int64(bits >> 7) & 2)))
    return sampler.rng.standard_normal()


@inline
def draw(sampler: Sampler, law: int) -> float:
    """A variate of a law. Nothing is drawn ahead."""
    if not INTERPRETED and is_memoryless(sampler, law):
        words = sampler.rng_words
        taken, variate, state = try_exponential((words[0], words[1], words[2], words[3]))
        if usually(taken):
            words[0], words[1], words[2], words[3] = state
            return float(sampler.lead[law] * variate)
    return sampler.draw_any(law)


@inline
def draw_two(sampler: Sampler, first: int, second: int) -> tuple[float, float]:
    """The same as a draw of each law in turn, and quicker."""
    if not INTERPRETED and usually(is_memoryless(sampler, first) & is_memoryless(sampler, second)):
        words = sampler.rng_words
        taken, variate, state = try_exponential((words[0], words[1], words[2], words[3]))
        next_taken, next_variate, state = try_exponential(state)
        if usually(taken & next_taken):
            words[0], words[1], words[2], words[3] = state
            return float(sampler.lead[first] * variate), float(sampler.lead[second] * next_variate)
    return draw(sampler, first), draw(sampler, second)


@inline
def is_memoryless(sampler: Sampler, law: int) -> bool:
    """Whether the sampler's law of this number is exponential."""
    return bool(sampler.code[law] == EXPONENTIAL)


@inline
def first_above(ascending: Floats, low: int, high: int, x: float) -> int:
    """The first index from `low` whose item exceeds x, or `high` if none before it does."""
    left = high - low  # the answer is from `low` to `low + left`
    while left > 1:
        half = left >> 1
        low, left = either(ascending[low + half - 1] > x, low, low + half), left - half
    return low + int(left > 0 and not ascending[low] > x)


@jit
def _fill(sampler: Sampler, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = draw(sampler, 0)


def sample(law: Drawable, rng: np.random.Generator, n: int) -> Floats:
    """An array of `n` independent draws from `law`, made as the simulator makes them."""
    out = np.empty(n)
    _fill(make_sampler([law], rng), out)
    return out
