"""The figures of a log of requests to a language model."""

from dataclasses import dataclass, replace

import numpy as np

from ...envs import Scenario
from ...envs.distributions.conversations import BLOCK
from ...envs.traces import Workload


@dataclass(frozen=True)
class PromptSummary:
    """The lengths of the prompts in tokens, and what they ask of a cache."""

    mean: float
    percentiles: dict[str, float]
    reuse: float  # the share of the tokens that one endless cache would hit
    most_blocks: int  # that one request needs, with its output


def summarise_prompts(workload: Workload) -> PromptSummary:
    """The figures of a workload that has prompts."""
    assert workload.prompts is not None
    tokens = workload.prompts.tokens
    percentiles = {f"p{p}": float(np.percentile(tokens, p)) for p in (0, 50, 90, 99, 100)}
    most_blocks = int(np.ceil((tokens + workload.sizes).max() / BLOCK))
    return PromptSummary(float(tokens.mean()), percentiles, workload.prompts.reuse(), most_blocks)


def work_of(scenario: Scenario) -> tuple[Workload, float]:
    """A replay's requests with their work as the sizes, and the work that all its replicas can do in a second.

    The work is that at the first replica, with no hit in its cache.
    """
    workload = scenario.workload
    assert workload.prompts is not None
    works = [(s.count, s.llm.work(workload.prompts.tokens, workload.sizes)) for s in scenario.servers if s.llm]
    first = works[0][1]
    return replace(workload, sizes=first), float(sum(count * first.mean() / work.mean() for count, work in works))
