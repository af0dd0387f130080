"""Small sets of next arrivals over which an average is nearly the expectation."""

import numpy as np

from ...envs.compiler.structs import Floats, Floats2, Struct
from ...envs.scenario import Scenario

_DRAWS = 2**16  # of the size law; sorted, they stand in for its quantiles


class Arrivals(Struct):
    """A row to each set."""

    gaps: Floats2
    sizes: Floats2  # no rows where the sizes are drawn at random
    chances: Floats  # the probability that each column stands for
    # The means of the gap and of the pooled work that arrives, where a set's luck can be regressed out; else 0.
    mean_gap: float
    mean_work: float


def stratifies_sizes(scenario: Scenario) -> bool:
    """Whether the next job's size can be set in place of drawn: it is seen, has one law, and comes alone."""
    return scenario.observe == "sizes" and scenario.jobs.size is not None and scenario.batch is None


def next_arrivals(scenario: Scenario, sets: int, n: int, rng: np.random.Generator) -> Arrivals:
    """Latin hypercubes whose strata narrow towards the large sizes. A random turn keeps gap and size independent."""
    edges = 1 - np.linspace(1, 0, n + 1) ** (2.5 if stratifies_sizes(scenario) else 1)
    chances, shuffle = np.diff(edges), rng.permuted(np.tile(np.arange(n), (sets, 1)), axis=1)
    levels, sizes = np.empty((sets, n)), np.empty((0, n))
    np.put_along_axis(levels, shuffle, chances[shuffle].cumsum(1) - chances[shuffle] * rng.random((sets, n)), 1)
    draws = min(_DRAWS, 4 * sets * n)  # for a few sets, sorting them all would take longer than the rest of a round
    batch, drawn = scenario.batch.mean if scenario.batch else 1.0, scenario.trace is None
    gap = batch / scenario.rate
    known = drawn and scenario.observe == "sizes" and not any(server.first_service for server in scenario.servers)
    if stratifies_sizes(scenario):
        places = (draws * (edges[:-1] + chances * rng.random((sets, n)))).astype(int).clip(max=draws - 1)
        sizes = np.sort(scenario.size.sample(rng, draws))[places]
    levels, shape = (levels + rng.random((sets, 1))) % 1, scenario.arrivals and scenario.arrivals.gaps
    if shape:
        gaps = np.sort(shape.sample(rng, draws))[(draws * levels).astype(int).clip(max=draws - 1)] / shape.mean
    else:
        gaps = -np.log1p(-levels)
    return Arrivals(
        gaps=gap * gaps,
        sizes=sizes,
        chances=chances,
        mean_gap=gap * drawn,
        mean_work=batch / scenario.k * (scenario.jobs.estimate.mean if scenario.jobs.estimate else 1.0) * known,
    )
