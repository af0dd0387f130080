"""A mean corrected for the large jobs that a run did not meet.

Where jobs queue behind a large one of size x, their waits add up to a constant times x². So a replication's cost is
close to linear in the mean square of its sizes, whose true value is known. The line is read off at that value.
"""

import math

import numpy as np

from ..compiler.structs import Floats
from ..trials.ratios import half_width
from .doubts import Run

_LEAST_REPS = 8
_LEAST_FIT = 0.9  # the correlation of the costs with the squares


def corrected_cost(run: Run) -> tuple[float, float] | tuple[None, None]:
    """The corrected cost and the half-width of its 95% interval, if the run bears the line out."""
    scenario, reps = run.scenario, len(run.costs)
    square = scenario.size.moment(2)
    linear = all(cost.slope is not None for cost in run.cost_functions)
    if scenario.shows_counts:  # slots, sharing, SRPT and limits each keep jobs from piling up behind a large one
        return None, None
    if reps < _LEAST_REPS or not linear or math.isinf(square) or not (np.ptp(run.squares) and np.ptp(run.costs)):
        return None, None
    control = run.squares / square - 1
    # A policy that steers jobs round a large one has a lower slope, and no straight line to extend.
    least_slope = square * scenario.rate / scenario.k / max(kind.speed for kind in scenario.kinds) ** 2 / 2
    if np.corrcoef(control, run.costs)[0, 1] < _LEAST_FIT or np.polyfit(control, run.waits, 1)[0] < least_slope:
        return None, None
    whole, without = _intercepts(control, run.costs)
    # The jackknife, since the replication with the largest job has both the most say and the most noise.
    return whole, half_width((reps - 1) * without) or 0.0


def _intercepts(x: Floats, y: Floats) -> tuple[float, Floats]:
    """The least-squares line at x = 0, and the same with each point left out."""
    slope, intercept = np.polyfit(x, y, 1)
    centred = x - x.mean()
    pull = centred / (centred @ centred)
    leverage = 1 / len(x) + centred * pull
    residuals = (y - intercept - slope * x) / np.maximum(1 - leverage, 1e-12)
    return float(intercept), intercept - (1 / len(x) - x.mean() * pull) * residuals
