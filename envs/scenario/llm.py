"""Replicas of a language model, and the conversations that they serve: `servers.llm` and `jobs.conversations`."""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..compiler.structs import Floats
from ..distributions import Distribution, Law, Lognormal
from ..distributions.conversations import BLOCK, MOST_BLOCKS, PROMPT, Conversing, fill_prompts, make_conversing
from ..distributions.sampling import sample
from ..settings import Count, Model, Probability, Scale, ScaleOrZero
from ..traces.prompts import Prompts

_SAMPLE = 200_000  # requests


class Replica(Model):
    """A replica of a language model: the `llm` table of a server. Times are in seconds.

    It works in steps. In each, every request that is decoding makes one token, and the rest of `chunk` goes to the
    prompts in order of arrival. The defaults are estimates for a model of 8 billion weights on an H100 GPU.

    Args:
        step: The time of an empty step, in which the weights are read.
        linear: The time per prompt token. The first x tokens of a prompt take linear × x + square × x² / 2.
        square: The rise in that time for each token before.
        read: The time that a step takes for each token of the contexts that it decodes.
        each: The time that a step takes for each request that it decodes.
        blocks: The memory, in blocks of 512 tokens. What the running requests leave of it caches earlier prompts.
        chunk: The most tokens in a step.
        seqs: The most requests that run at once.
    """

    step: Scale = 7e-3
    linear: ScaleOrZero = 30e-6
    square: ScaleOrZero = 1e-9
    read: ScaleOrZero = 60e-9
    each: ScaleOrZero = 0.0
    blocks: Annotated[Count, Field(le=MOST_BLOCKS)] = 800
    chunk: Annotated[Count, Field(le=10**9)] = 8192
    seqs: Annotated[Count, Field(le=10**9)] = 256

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.linear or self.square):
            raise ValueError("linear and square are both 0, so a prompt would take no time")
        return self

    def prefill(self, tokens: ArrayLike) -> Floats:
        """The time for the first tokens of a prompt.

        Args:
            tokens: How many.

        Returns:
            linear × tokens + square × tokens² / 2.
        """
        tokens = np.asarray(tokens, float)
        return np.asarray(tokens * (self.linear + self.square * tokens / 2))

    def work(self, prompt: ArrayLike, output: ArrayLike) -> Floats:
        """The time that a request adds to the replica's steps, if none of its prompt is cached.

        Args:
            prompt: Its prompt's tokens.
            output: Its output's tokens. The first comes with the prompt's last step.

        Returns:
            Its prefill, and what it adds to each step in which it decodes. The steps' own time is not in it.
        """
        prompt, output = np.asarray(prompt, float), np.asarray(output, float)
        return np.asarray(self.prefill(prompt) + (output - 1) * (self.each + self.read * (prompt + output / 2)))


class Conversations(Model):
    """Generated prompts with shared prefixes: the `[jobs.conversations]` table. `jobs.size` is the output's length.

    A request either starts a conversation, or follows an earlier one with that prompt and a further turn. Lengths are
    in tokens, and draws are rounded up. The defaults are fitted to Mooncake's conversation log, whose outputs are
    near a Weibull distribution with the shape 1.4 and the scale 376.

    Args:
        first: The distribution of a conversation's first prompt, beyond the shared text.
        turn: The distribution of what a further turn adds: the last answer and the next message.
        follows: The chance that a request tries to follow an earlier one. It starts a conversation all the same if
            that one has been followed already, or if the prompt would grow too long.
        lag: The distribution of how many requests before it that one came. Past 4,096 it starts a conversation.
        shared: The length of the text with which every conversation begins, such as a system prompt.
        topics: How many such texts there are. A conversation takes one at random.
        context: The most tokens in a prompt and its output. Longer ones are cut.
    """

    first: Distribution = Lognormal(mu=8.53, sigma=1.22)
    turn: Distribution = Lognormal(mu=6.9, sigma=1.3)
    follows: Probability = 0.52
    lag: Distribution = Lognormal(mu=6.38, sigma=1.1)
    shared: Annotated[int, Field(ge=0, strict=True)] = 512
    topics: Annotated[Count, Field(le=10**6)] = 1
    context: Annotated[Count, Field(ge=2, le=MOST_BLOCKS * BLOCK)] = 131_072

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.shared >= self.context:
            raise ValueError(f"shared must be below context, which is {self.context:,}")
        return self

    def source(self) -> Conversing:
        """Make the compiled generator of these prompts.

        Returns:
            One with the seed 0, which has drawn nothing yet.
        """
        laws = self.first, self.turn, self.lag
        return make_conversing(laws, self.follows, self.shared, self.topics, self.context - 1)


@lru_cache(maxsize=8)
def sample_requests(conversations: Conversations, size: Law) -> tuple[Prompts, Floats]:
    """The prompts and the outputs of many requests, always the same, from which a scenario's model is taken."""
    rows = np.zeros((_SAMPLE, 3), np.int64)
    fill_prompts(conversations.source(), rows)
    outputs = np.ceil(sample(size, np.random.Generator(np.random.SFC64(1)), _SAMPLE))
    return Prompts(rows[:, PROMPT].copy()), np.clip(outputs, 1, conversations.context - rows[:, PROMPT])
