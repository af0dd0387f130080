"""A policy over a whole suite: its interquartile mean, its performance profile, and its chance to beat another.

A *run* is one training seed on one scenario. Its figure is its cost over that of the scenario's best baseline, and is
infinite if it is unstable. Every scenario has the same weight, however many seeds it has.

The 95% intervals come from one bootstrap. It resamples the replications in pairs, and the seeds within each scenario.
Of n seeds it draws n - 1, since drawing n would understate their variance by the factor (n - 1) / n.
"""

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.trials.ratios import replication_ratio
from ..report.bootstrap import middle_mean, ratio_errors, resample_seeds
from .scores import TIE, Score, best_of, lone_seed_error
from .tracks import NOT_BASELINES

DRAWS = 2000
_MOST_COPIES = 120  # of one scenario's runs, when they are repeated to give it its weight


@dataclass(frozen=True)
class Estimate:
    """A figure, and the two ends of its 95% interval."""

    value: float
    low: float
    high: float


def _estimate(value: float | Floats, draws: Floats) -> Estimate:
    low, high = np.quantile(draws, [0.025, 0.975], method="nearest")  # which infinities do not upset
    return Estimate(float(value), min(float(low), float(value)), max(float(high), float(value)))


def best_baseline(scores: Mapping[str, Score]) -> str:
    """The named policy with the least cost that neither learned nor is `optimal`; "" if there is none."""
    return best_of({policy: score for policy, score in scores.items() if policy not in NOT_BASELINES})


class Runs:
    """One policy's runs on the scenarios where it was scored or unstable.

    Args:
        scores: The policy's, by scenario.
        baselines: The best baseline's, on the same jobs. A scenario that is not here is left out.
        label: Sets the resampling of the seeds, so two policies need different ones.
    """

    def __init__(self, scores: Mapping[str, Score], baselines: Mapping[str, Score], label: str) -> None:
        self.scores = {name: scores[name] for name in baselines if name in scores and scores[name].seeds}
        self._seed = zlib.crc32(label.encode(errors="replace"))
        rng = np.random.default_rng(self._seed)
        self.ratios: dict[str, Floats] = {}  # by scenario; shape (seeds,)
        self._resampled: dict[str, Floats] = {}  # shape (DRAWS, seeds - 1), or (DRAWS, 1) for one seed
        for name, score in self.scores.items():
            seeds = [_ratio_and_errors(seed, baselines[name]) for seed in score.by_seed()]
            self.ratios[name] = np.array([ratio for ratio, _ in seeds])
            drawn = np.column_stack([ratio + errors for ratio, errors in seeds])
            self._resampled[name] = resample_seeds(drawn, max(len(seeds) - 1, 1), rng)

    def _draws(self, name: str, beside: Score | None = None) -> Floats:
        """A lone seed cannot be resampled, so it is moved at random by as much as seeds are thought to differ."""
        error = lone_seed_error(self.scores[name], beside)
        noise = np.random.default_rng([self._seed, zlib.crc32(name.encode())]).normal(size=(DRAWS, 1))
        return np.asarray(self._resampled[name] * np.exp(noise * error / 1.96))

    def interquartile_mean(self) -> Estimate:
        """The mean of the middle half of the runs. It is infinite if over a quarter of them are unstable."""
        runs, draws = _pooled(self.ratios.values()), _pooled(self._draws(name) for name in self.ratios)
        return _estimate(middle_mean(runs), _trimmed_mean(draws, len(runs) // 4, len(runs)))

    def profile(self, thresholds: Sequence[float]) -> list[Estimate]:
        """For each threshold, the share of the runs whose ratio is at most that."""
        draws = [self._draws(name) for name in self.ratios]

        def share(ratios: Iterable[Floats], threshold: float) -> Floats:
            return np.asarray(np.mean([(own <= threshold * (1 + TIE)).mean(-1) for own in ratios], axis=0))

        return [_estimate(share(self.ratios.values(), most), share(draws, most)) for most in thresholds]

    def chance_to_beat(self, rival: "Runs") -> Estimate | None:
        """The probability of improvement: that a run costs less than one of the rival's on a scenario of both.

        A tie counts as a half. It is None if they have no scenario in common.
        """
        if not (shared := [name for name in self.ratios if name in rival.ratios]):
            return None
        value = np.mean([_wins(self.ratios[name], rival.ratios[name]) for name in shared])
        pairs = ((self._draws(name, rival.scores[name]), rival._draws(name, self.scores[name])) for name in shared)
        return _estimate(float(value), np.mean([_wins(*pair) for pair in pairs], axis=0))


def _ratio_and_errors(seed: Score, baseline: Score) -> tuple[float, Floats]:
    if not seed.costs:
        return math.inf, np.zeros(DRAWS)
    ratio = replication_ratio(seed.costs[0], baseline.costs[0])
    return ratio.value, ratio_errors(seed.costs[0], baseline.costs[0], ratio.ci95, DRAWS)


def _pooled(scenarios: Iterable[Floats]) -> Floats:
    """All runs along the last axis, those of a scenario with fewer seeds repeated until it has as many."""
    runs = list(scenarios)
    counts = [own.shape[-1] for own in runs]
    copies = min(math.lcm(*counts), max(_MOST_COPIES, *counts))
    return np.concatenate([own[..., np.arange(copies) * own.shape[-1] // copies] for own in runs], axis=-1)


def _trimmed_mean(samples: Floats, cut: int, count: int) -> Floats:
    """The mean along the last axis, without the share `cut` / `count` at each end. A sample may count in part.

    A resample has fewer runs than the data. Cutting whole runs would take another share, and shift the interval.
    """
    n = samples.shape[-1]
    weights = np.diff(np.clip(np.arange(n + 1) * count, cut * n, (count - cut) * n))
    return np.asarray(np.average(np.sort(samples)[..., weights > 0], axis=-1, weights=weights[weights > 0]))


def _wins(ours: Floats, theirs: Floats) -> Floats:
    """The Mann-Whitney share over the last axis."""
    first, second = ours[..., :, None], theirs[..., None, :]
    tied = np.isclose(first, second, rtol=TIE, atol=0)
    return np.asarray(np.where(tied, 0.5, first < second).mean((-2, -1)))
