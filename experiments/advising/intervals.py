"""The mean, the 99th percentile and gains, with the 95% interval that every replay gets.

For a gain, both policies lose the same batch of jobs in the jackknife, so the luck that they share cancels.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.trials import blocks
from ...envs.trials.ratios import BATCHES, BLOCKS, block_mean, block_ratio, jackknife_ratio
from ...envs.trials.verdicts import Estimate as Estimate
from ...envs.trials.verdicts import gain_of

Goal = Literal["mean", "p99"]
LEAST_JOBS = {"mean": blocks.LEAST_JOBS, "p99": 500}  # for an interval
_TINY = 1e-300


def figure(goal: Goal, latencies: Floats, weights: Floats | None = None) -> float:
    """The mean, which `weights` weigh, or the 99th percentile, which counts each job once."""
    if goal == "p99":
        return float(np.quantile(latencies, 0.99))
    return float(np.average(latencies, weights=weights if weights is not None and weights.any() else None))


@dataclass(frozen=True, eq=False)
class Score:
    """A goal's figure for the latencies of one replay. With its `length`, a log that is too short gets a note."""

    goal: Goal
    latencies: Floats
    weights: Floats | None = None
    length: blocks.LogLength | None = None
    costs: Floats | None = None  # of each block, as they fall due; by default the sums of its latencies

    @cached_property
    def value(self) -> float:
        """The figure, kept just above 0 so that it has a logarithm."""
        return max(figure(self.goal, self.latencies, self.weights), _TINY)

    def estimate(self) -> Estimate:
        """The figure with its 95% interval."""
        if len(self.latencies) < LEAST_JOBS[self.goal]:
            return Estimate(self.value, None)
        if self.goal == "p99":
            found = jackknife_ratio(self.value, lambda batches: self._percentiles[batches], upward=True)
        elif self._weights is None:
            found = block_mean(self._costs)
        else:
            found = block_mean(self._costs, self._by_block(self._weights))
        return Estimate(self.value, found.ends, self._shortfall)

    def gain_over(self, other: "Score") -> Estimate:
        """The share of the other's figure that this one saves on the same jobs; negative for a loss."""
        value = self.value / other.value
        if len(self.latencies) < LEAST_JOBS[self.goal]:
            return Estimate(1 - value, None)
        if np.array_equal(self.latencies, other.latencies):
            return Estimate(0.0, (0.0, 0.0))
        if self.goal == "p99":
            ratio = jackknife_ratio(
                value, lambda batches: self._percentiles[batches] / other._percentiles[batches], upward=value > 1
            )
        else:
            ratio = block_ratio(self._costs, other._costs)
        slower = max(self, other, key=lambda score: score.value)
        note = slower._shortfall or blocks.seldom_differ(self._costs, other._costs)
        return Estimate(1 - value, gain_of(ratio).ci95, note)

    @cached_property
    def _shortfall(self) -> str:
        return self.length.shortfall(figure(self.goal, self.latencies)) if self.length else ""

    @cached_property
    def _weights(self) -> Floats | None:
        return self.weights if self.weights is not None and self.weights.any() else None

    @cached_property
    def _edges(self) -> list[int]:
        return [0, *accumulate(blocks.block_lengths(len(self.latencies)))]

    def _by_block(self, values: Floats) -> Floats:
        return np.asarray(np.add.reduceat(values, self._edges[:-1]) * BLOCKS / len(values))

    @cached_property
    def _costs(self) -> Floats:
        """The cost of each block, as in `Result.costs`, and just above 0 as `value` is."""
        if self.costs is not None and self.costs.any():
            return np.maximum(self.costs * BLOCKS / len(self.latencies), _TINY)
        costs = self.latencies if self._weights is None else self.latencies * self._weights
        return np.maximum(self._by_block(costs), _TINY)

    @cached_property
    def _percentiles(self) -> dict[int, Floats]:
        """For each number of batches, the 99th percentile with each batch left out."""
        found = {}
        for batches in BATCHES:
            spans = pairwise(self._edges[:: BLOCKS // batches])
            rests = (np.delete(self.latencies, slice(*span)) for span in spans)
            found[batches] = np.maximum([figure("p99", rest) for rest in rests], _TINY)
        return found
