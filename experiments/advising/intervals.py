"""The mean, the 99th percentile and gains, with 95% intervals from blocks of consecutive jobs.

Each interval is Student's, on a figure's logarithm, with the variance from leaving out one block at a time (the
jackknife). For a gain, both policies lose the same block, so the luck that they share cancels.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from ...envs.compiler.structs import Floats
from ...envs.simulation.summary import TRACE_BLOCKS
from ..workload.advice import LEAST_GAIN

Goal = Literal["mean", "p99"]
LEAST_JOBS = {"mean": 10 * TRACE_BLOCKS, "p99": 500}  # for an interval
_TINY = 1e-300


@dataclass(frozen=True)
class Estimate:
    """A figure from a replay, with its 95% confidence interval.

    Attributes:
        value: The figure.
        ci95: The interval's two ends; None if there were too few jobs.
    """

    value: float
    ci95: tuple[float, float] | None

    @property
    def clearly_positive(self) -> bool:
        """Whether the whole interval lies above a gain of 0.05%."""
        return self.ci95 is not None and self.ci95[0] > LEAST_GAIN

    @property
    def clearly_negative(self) -> bool:
        """Whether the whole interval lies below a gain of -0.05%."""
        return self.ci95 is not None and self.ci95[1] < -LEAST_GAIN


def figure(goal: Goal, latencies: Floats, weights: Floats | None = None) -> float:
    """The mean, which `weights` weigh, or the 99th percentile, which counts each job once."""
    if goal == "p99":
        return float(np.quantile(latencies, 0.99))
    return float(np.average(latencies, weights=weights if weights is not None and weights.any() else None))


@dataclass(frozen=True, eq=False)
class Score:
    """A goal's figure for the latencies of one replay."""

    goal: Goal
    latencies: Floats
    weights: Floats | None = None

    @cached_property
    def value(self) -> float:
        """The figure, kept just above 0 so that it has a logarithm."""
        return max(figure(self.goal, self.latencies, self.weights), _TINY)

    @cached_property
    def _without_each_block(self) -> Floats | None:
        jobs = len(self.latencies)
        if jobs < LEAST_JOBS[self.goal]:
            return None
        blocks = np.arange(jobs) * TRACE_BLOCKS // jobs
        rests = (blocks != block for block in range(TRACE_BLOCKS))
        figures = [
            figure(self.goal, self.latencies[r], None if self.weights is None else self.weights[r]) for r in rests
        ]
        return np.log(np.maximum(figures, _TINY))

    def estimate(self) -> Estimate:
        """The figure with its 95% interval."""
        if self._without_each_block is None:
            return Estimate(self.value, None)
        factor = _factor(self._without_each_block)
        return Estimate(self.value, (self.value / factor, self.value * factor))

    def gain_over(self, other: "Score") -> Estimate:
        """The share of the other's figure that this one saves on the same jobs; negative for a loss."""
        ratio = self.value / other.value
        if self._without_each_block is None or other._without_each_block is None:
            return Estimate(1 - ratio, None)
        factor = _factor(self._without_each_block - other._without_each_block)
        return Estimate(1 - ratio, (1 - ratio * factor, 1 - ratio / factor))


def _factor(logs: Floats) -> float:
    """What an interval's ends are off by. Congestion can outlast a block, so alike neighbours widen it, as in AR(1)."""
    deviations, blocks = logs - logs.mean(), len(logs)
    squares = float(deviations @ deviations)
    if not squares:
        return 1.0
    likeness = float(np.clip(deviations[1:] @ deviations[:-1] / squares, 0, 0.8))
    variance = (blocks - 1) / blocks * squares * (1 + likeness) / (1 - likeness)
    return math.exp(min(scipy.special.stdtrit(blocks - 1, 0.975) * math.sqrt(variance), 20))
