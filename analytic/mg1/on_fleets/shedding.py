"""Size intervals for jobs that give up. Near an overload it is best to lose a few large jobs, and not many small."""

from dataclasses import replace

import numpy as np

from ..split import size_speeds, work_cuts
from ..static import Intervals
from .values import impatient_values

MOST_SERVERS = 32
_LOADS = np.linspace(0.4, 0.95, 12)


def shedding_the_largest(start: Intervals) -> Intervals:
    """The cheapest of `start` and the intervals in its order that leave any excess with the largest jobs."""
    scenario = start.scenario
    if not 1 < scenario.k <= MOST_SERVERS:
        return start
    speeds, options = size_speeds(scenario)[start.order], [start]
    for load in _LOADS[scenario.load > _LOADS]:
        parts = np.append(load * speeds[:-1], scenario.load * speeds.sum() - load * speeds[:-1].sum())
        options.append(replace(start, cuts=work_cuts(scenario.size, parts), caveat=""))
    return min(options, key=lambda option: impatient_values(option, rough=True).mean_cost)
