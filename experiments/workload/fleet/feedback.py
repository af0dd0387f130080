"""Whether the clients waited for their answers before they asked again, as those of a load test do."""

import numpy as np

from ....envs.compiler.structs import Floats
from ....envs.traces import Workload

_MOMENTS, _MOST_JOBS = 4_000, 100_000
_STEADIER = 0.4  # as a share of a variance


def clients_wait(jobs: Workload) -> bool:
    """Whether the number of jobs in flight, held ones included, is far steadier than chance allows.

    Poisson arrivals give it a variance of about its mean or more. Even arrivals give it less, but as little if each
    job takes the latency of another job near by. With a fixed set of clients it is steady only under the true ones.
    """
    assert jobs.latencies is not None
    arrivals, latencies = jobs.gaps[-_MOST_JOBS:].cumsum(), jobs.latencies[-_MOST_JOBS:]
    mean = latencies.sum() / (np.ptp(arrivals) or 1.0)
    shift = int(min(10 * mean + 20, len(arrivals) // 10))
    moments = np.linspace(arrivals[shift], arrivals[-1 - shift], _MOMENTS)

    def variance(lengths: Floats) -> float:
        return float(np.var(np.searchsorted(arrivals, moments) - np.searchsorted(np.sort(arrivals + lengths), moments)))

    by_chance = min(mean, *(variance(np.roll(latencies, step)) for step in (shift, -shift)))
    return bool(variance(latencies) < _STEADIER * by_chance)
