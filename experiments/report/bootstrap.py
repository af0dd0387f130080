"""The stratified bootstrap over training seeds and replications, and the interquartile mean.

Source: Agarwal et al., Deep reinforcement learning at the edge of the statistical precipice, NeurIPS 2021.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.trials.ratios import ratio_residuals


def middle_mean(samples: Floats) -> Floats:
    """The mean of the middle half, along the last axis."""
    n = samples.shape[-1]
    return np.asarray(np.sort(samples)[..., n // 4 : n - n // 4].mean(-1))


def resample_seeds(values: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw `count` entries with replacement from each row of `values`, whose shape is (draws, seeds)."""
    return np.take_along_axis(values, rng.integers(values.shape[1], size=(len(values), count)), axis=1)


def ratio_errors(costs: Sequence[float], reference: Sequence[float], ci95: float | None, draws: int) -> Floats:
    """A ratio's errors when the replications are resampled in pairs, scaled to the half-width of its own interval.

    All ratios take the same resamples, since a replication has the same seed in each.
    """
    residuals = ratio_residuals(costs, reference)
    if not ci95 or not residuals.std():
        return np.zeros(draws)
    n = len(residuals)
    chosen = np.random.default_rng(1).integers(n, size=(draws, n))
    return np.asarray(residuals[chosen].mean(1) * math.sqrt(n) / residuals.std() * ci95 / 1.96)


def interquartile_mean(
    strata: Sequence[Sequence[float]], draws: int = 2000, errors: Sequence[Floats] | None = None
) -> tuple[float, float, float]:
    """The mean of the middle half of all values, and the two ends of its 95% stratified bootstrap interval.

    `errors` has, for each stratum, what to add to its values in each resample; shape (draws, values).
    """
    rng, samples = np.random.default_rng(0), []
    for n, values in enumerate(strata):
        drawn = np.asarray(values) + (np.zeros((draws, 1)) if errors is None else errors[n])
        samples.append(resample_seeds(drawn, len(values), rng))
    low, high = np.quantile(middle_mean(np.hstack(samples)), [0.025, 0.975])
    return float(middle_mean(np.concatenate(strata))), float(low), float(high)
