"""Small sets of next arrivals over which an average is nearly the expectation."""

import numpy as np

from ...envs.scenario import Scenario
from ...envs.structs import Floats, Floats2, Struct

_DRAWS = 2**16  # of the size law; sorted, they stand in for its quantiles


class Arrivals(Struct):
    """A row to each set."""

    gaps: Floats2
    sizes: Floats2  # no rows where the sizes are drawn at random
    chances: Floats  # the probability that each column stands for
    batch_work: float  # the mean, where a set's excess over it is known and can be regressed out; else 0


def stratifies_sizes(scenario: Scenario) -> bool:
    return scenario.observe == "sizes" and scenario.batch is None and scenario.trace is None


def next_arrivals(scenario: Scenario, sets: int, n: int, rng: np.random.Generator) -> Arrivals:
    """Latin hypercubes whose strata narrow towards the large sizes. A set of 8 or more is scaled to the exact means."""
    edges = 1 - np.linspace(1, 0, n + 1) ** (2.5 if stratifies_sizes(scenario) else 1)
    chances, shuffle = np.diff(edges), rng.permuted(np.tile(np.arange(n), (sets, 1)), axis=1)

    def scaled(draws: Floats2, mean: float) -> Floats2:
        return draws * (mean / np.maximum(draws @ chances, 1e-300))[:, None] if n >= 8 else draws

    levels, sizes = np.empty((sets, n)), np.empty((0, n))
    np.put_along_axis(levels, shuffle, chances[shuffle].cumsum(1) - chances[shuffle] * rng.random((sets, n)), 1)
    batch = scenario.batch.mean if scenario.batch else 1.0
    gap = batch / scenario.rate
    gaps = scaled(-gap * np.log1p(-((levels + rng.random((sets, 1))) % 1)), gap)
    if stratifies_sizes(scenario):
        places = (_DRAWS * (edges[:-1] + chances * rng.random((sets, n)))).astype(int).clip(max=_DRAWS - 1)
        sizes = scaled(np.sort(scenario.size.sample(rng, _DRAWS))[places], scenario.size.mean)
    regressed = scenario.batch is not None and scenario.observe == "sizes" and scenario.trace is None
    return Arrivals(gaps=gaps, sizes=sizes, chances=chances, batch_work=batch * scenario.size.mean * regressed)
