"""How far uneven arrivals alone can move a backlog. The checks of a run allow for that."""

import numpy as np

from ..compiler.structs import Floats
from ..distributions import Law
from ..scenario import Scenario, Server
from ..trials.relaxation import cycle_jobs, highest_quantile, mean_square, spell_rates

_NEARLY_FULL = 0.99  # of a server's capacity


def surge(scenario: Scenario, jobs: float) -> float:
    """The jobs beyond the long-run rate that the longest busy spells bring in a run of `jobs`; with 0, typical ones."""
    cycle = cycle_jobs(scenario)
    return sum(
        (rate - scenario.rate) * max(length.mean, float(length.quantile(highest_quantile(jobs / cycle))) if jobs else 0)
        for rate, length in spell_rates(scenario)
        if rate > scenario.rate
    )


def herd(scenario: Scenario) -> float:
    """The jobs that come between two snapshots, and so may all go to one server."""
    return scenario.rate * scenario.dispatcher.refresh


def stable_climb(scenario: Scenario, jobs: int) -> Floats:
    """How far each backlog may climb steadily in a run of `jobs`, and yet be stable: by a surge, a herd, or filling."""
    counts = [kind.count for kind in scenario.kinds]
    firsts = np.cumsum(counts) - counts
    filled = [_filled(kind, scenario.services[first], jobs) for kind, first in zip(scenario.kinds, firsts, strict=True)]
    bursts = surge(scenario, jobs) / scenario.capacity + herd(scenario) / scenario.capacities
    return np.asarray(bursts + np.repeat(filled, counts))


def _filled(kind: Server, service: Law, jobs: int) -> float:
    """The backlog of the jobs in service, when there are enough of them to keep a server's slots nearly full."""
    if kind.slots == 1:
        return 0.0
    pace = _NEARLY_FULL * kind.parallelism
    served = pace * (1 - kind.contention) / (1 - kind.contention * pace)
    return served * mean_square(service, jobs) / (2 * service.mean) / kind.parallelism
