"""Does A beat B? Every verdict on policies that met the same jobs, from the least demanding to the most.

| Verdict | For |
|---|---|
| `standing`, `score`, `log_scores` | Ranking, where any lead will do |
| `leads_by_an_error` | A step of a search, where a wrong one costs little |
| `beats`, `Estimate.clearly_positive` | Selection and advice, at 95% |
| `beats_among` | The best of several that were all judged on the same jobs |
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..compiler.structs import Floats, Floats2
from .ratios import Ratio, half_width, replication_ratio

LEAST_GAIN = 0.0005  # a smaller one would be shown as 0.0%
# Under infinite variance, gains above this quantile are clipped. It is not derived: it was chosen on `park`.
_CLIPPED_ABOVE = 0.75


class Outcome(Protocol):
    """What a verdict reads of a `Result`."""

    @property
    def cost(self) -> float | None:
        """The mean cost; None if there is none."""

    @property
    def costs(self) -> tuple[float, ...]:
        """The average cost in each replication or block."""

    @property
    def stable(self) -> bool:
        """Whether the queues stayed bounded."""


def standing(result: Outcome) -> tuple[bool, float]:
    """A key that sorts the stable policies first, and then by cost."""
    return not result.stable, sum(result.costs)


def _needs_logarithms(result: Outcome) -> bool:
    """With no finite mean, one replication can outweigh all the others; its logarithm cannot."""
    return result.cost is None and min(result.costs) > 0


def score(result: Outcome) -> float:
    """The cost; where it has no mean, the geometric mean of the replications' averages; infinity if unstable."""
    if not result.stable:
        return math.inf
    if _needs_logarithms(result):
        return float(np.exp(np.log(result.costs).mean()))
    return float(np.mean(result.costs))


def log_scores(costs: Floats2, usual: Floats | None = None) -> Floats:
    """About the mean logarithm of each row of `costs`, which has a column to a run, so that no run outweighs the rest.

    Costs may be zero or negative: below a tenth of a run's `usual` cost, by default its median, the logarithm goes
    over into a line.
    """
    usual = np.abs(np.median(costs, axis=0) if usual is None else usual)
    units = np.where((usual > 0) & np.isfinite(usual), usual, 1)
    return np.asarray(np.arcsinh(10 * costs / units).sum(1) / costs.shape[1])


def leads_by_an_error(costs: Sequence[float], rival: Sequence[float]) -> bool:
    """Whether the mean gain over paired runs exceeds its standard error."""
    gains = np.subtract(rival, costs)
    return bool(gains.mean() > gains.std(ddof=1) / math.sqrt(len(gains)))


def beats(result: Outcome, rival: Outcome) -> bool:
    """Whether the paired 95% interval lies wholly on the side of `result`."""
    if not (result.stable and rival.stable):
        return result.stable
    if _needs_logarithms(result) and _needs_logarithms(rival):
        gains = np.log(rival.costs) - np.log(result.costs)
        # One run in which a huge job ruins the rival would widen the interval by more than it moves the mean.
        gains = np.minimum(gains, np.quantile(gains, _CLIPPED_ABOVE))
    else:
        gains = np.subtract(rival.costs, result.costs)
    margin = half_width(gains)
    return margin is not None and gains.mean() > margin and standing(result) < standing(rival)


@dataclass(frozen=True)
class Estimate:
    """A figure from a replay, with its 95% confidence interval.

    Attributes:
        value: The figure.
        ci95: The interval's two ends; None if there were too few jobs.
        note: Why the log is too short for the interval to hold; "" if it is long enough.
    """

    value: float
    ci95: tuple[float, float] | None
    note: str = ""

    @property
    def clearly_positive(self) -> bool:
        """Whether the whole interval lies above a gain of 0.05%."""
        return self.ci95 is not None and self.ci95[0] > LEAST_GAIN

    @property
    def clearly_negative(self) -> bool:
        """Whether the whole interval lies below a gain of -0.05%."""
        return self.ci95 is not None and self.ci95[1] < -LEAST_GAIN


def gain_of(ratio: Ratio) -> Estimate:
    """The share of the reference's figure that is saved; negative for a loss."""
    if ratio.ci95 is None:
        return Estimate(1 - ratio.value, None)
    low, high = ratio.ends or (max(ratio.value - ratio.ci95, 0.0), ratio.value + ratio.ci95)
    return Estimate(1 - ratio.value, (1 - high, 1 - low), ratio.note)


def beats_among(result: Outcome, rival: Outcome, contenders: int) -> bool:
    """Whether the gain is more than the best of so many contenders gets by chance: a t-test at Bonferroni's level."""
    ratio = replication_ratio(result.costs, rival.costs, level=1 - 0.05 / contenders)
    return 1 - ratio.value - (ratio.ci95 or 0.0) > LEAST_GAIN
