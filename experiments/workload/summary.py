"""The figures that describe a workload."""

import math
from dataclasses import dataclass

import numpy as np

from ...envs import Scenario
from ...envs.compiler.structs import Floats
from ...envs.traces import Workload

RATE_BINS = 20
_LEAST_WINDOWS = 30


@dataclass(frozen=True)
class Summary:
    """The figures of a workload. An SCV is a variance over a squared mean: 1 for exponential times."""

    jobs: int
    dropped: dict[str, int]
    span: float
    rate: float
    peak_rate: float  # in the busiest of RATE_BINS equal periods
    mean_batch: float
    gap_scv: float  # of the gaps between batches
    dispersion: float | None  # the greatest of `dispersion_curve`
    drift: float  # the rate's standard deviation over its mean, beyond Poisson's own; 0 if none shows
    size_mean: float
    size_scv: float
    size_percentiles: dict[str, float]
    load: float | None
    peak_load: float | None
    far_from_poisson: list[str]  # the evidence; empty if there is none

    @property
    def verdict(self) -> str:
        """Whether the arrivals are close to Poisson, in words, with any evidence against it."""
        if self.far_from_poisson:
            return (
                f"Arrivals are far from Poisson: {'; '.join(self.far_from_poisson)}. Value functions and fitted"
                " scenarios only approximate this workload, so compare policies on a replay."
            )
        if self.dispersion is None:
            return "There are too few arrivals to tell whether they are Poisson."
        drift = f" over short times, but the rate drifts by {self.drift:.0%}" if self.drift else ""
        return f"Arrivals{' of batches' if self.mean_batch > 1.01 else ''} are close to Poisson{drift}."


def total_speed(scenario: Scenario) -> float:
    """The size that all the servers together can do in a second."""
    return sum(kind.count * kind.parallelism * kind.speed for kind in scenario.servers)


def batch_gaps(workload: Workload) -> Floats:
    """The times between batches, which are the gaps above 0."""
    return workload.gaps[workload.gaps > 0]


def over_time(workload: Workload, bins: int, of_work: bool = False) -> tuple[Floats, Floats]:
    """The jobs, or the work, per second in equal periods, and the periods' edges."""
    totals, edges = np.histogram(np.cumsum(workload.gaps), bins, weights=workload.sizes if of_work else None)
    return totals / np.diff(edges), edges


def dispersion_curve(workload: Workload) -> tuple[Floats, Floats]:
    """Window lengths, and the variance over the mean of the batches in a window: 1 at every length for Poisson."""
    times = np.cumsum(batch_gaps(workload))
    if len(times) < 2 * _LEAST_WINDOWS:
        return np.zeros(0), np.zeros(0)
    windows = np.unique(np.geomspace(_LEAST_WINDOWS, min(len(times), 10**5), 12).astype(int))[::-1]
    counts = (np.diff(np.searchsorted(times, np.linspace(0, times[-1], n + 1), side="right")) for n in windows)
    return times[-1] / windows, np.array([count.var(ddof=1) / count.mean() for count in counts])


def _scv(values: Floats) -> float:
    return float(np.var(values / values.mean()))


def summarise(workload: Workload, capacity: float | None = None) -> Summary:
    """The rates, burstiness and sizes of a workload; with `capacity`, the sum of the servers' speeds, its load too."""
    gaps, sizes = batch_gaps(workload), workload.sizes
    span, gap_scv, curve = float(gaps.sum()), _scv(gaps), dispersion_curve(workload)
    dispersion = float(curve[1].max()) if len(curve[1]) else None
    evidence = []
    # The SCV of n exponential gaps has a standard error of 2 / sqrt(n); allow four of them.
    if abs(gap_scv - 1) > max(0.5, 8 / math.sqrt(len(gaps))):
        evidence.append(f"the gaps have a squared coefficient of variation of {gap_scv:.3g}, not 1")
    # A rate that varies with a coefficient c adds c² × the mean count to the dispersion. Under 3, it may be noise.
    swings = np.sqrt(np.where(curve[1] > 3, curve[1] - 1, 0) * span / (len(gaps) * curve[0]))
    if (drift := float(swings.max(initial=0))) > 0.5:
        evidence.append(f"the rate varies by {drift:.0%} between windows of {curve[0][swings.argmax()]:.3g} s")
    percents = (0, 50, 90, 99, 100)
    return Summary(
        jobs=len(sizes),
        dropped=dict(workload.dropped),
        span=span,
        rate=(len(sizes) - 1) / span,
        peak_rate=float(over_time(workload, RATE_BINS)[0].max()),
        mean_batch=len(sizes) / (len(gaps) + 1),
        gap_scv=gap_scv,
        dispersion=dispersion,
        drift=drift,
        size_mean=float(sizes.mean()),
        size_scv=_scv(sizes),
        size_percentiles=dict(zip((f"p{p}" for p in percents), np.percentile(sizes, percents).tolist(), strict=True)),
        load=None if capacity is None else workload.load(capacity),
        peak_load=None if capacity is None else float(over_time(workload, RATE_BINS, True)[0].max()) / capacity,
        far_from_poisson=evidence,
    )
