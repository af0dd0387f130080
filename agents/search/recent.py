"""What the latest jobs were like, as running averages of what the view showed.

They let one set of weights follow a workload that changes. Sizes are in mean sizes, and gaps in mean gaps.
"""

import math

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, OwnFloats, Struct
from ...envs.scenario import Scenario
from .quick_maths import quick_log

_MARKS, _PER_E = 48, 3.0  # sizes at which work is tallied, around the mean; so many of them to a factor of e
_LONGEST_GAP = 100.0  # a longer pause says no more


class Recent(Struct):
    """It begins with the scenario's own law of sizes and rate."""

    rate: float
    usual: Floats  # by mark, the work that smaller jobs bring, for each job; the last is the mean size
    below: OwnFloats  # the same of late
    gap: float = 1.0
    watched: int = -1  # the server that had the most work after the last job
    left: float = 0.0  # and that work


def make_recent(scenario: Scenario) -> Recent:
    """Averages that begin at the scenario's rate and, where sizes are seen, at its law of sizes."""
    law, below = scenario.size, np.linspace(0, 1, _MARKS)
    if scenario.observe == "sizes":
        marks = law.mean * np.exp((np.arange(_MARKS - 1) - _MARKS / 2) / _PER_E)
        below[:-1] = law.partial_moment(1, marks) / law.mean
    return Recent(rate=scenario.rate if math.isfinite(scenario.rate) else 0.0, usual=below, below=below.copy())


@inline
def forget(recent: Recent) -> None:
    """Put the averages back to the scenario's own, as a new run needs them."""
    for mark in range(_MARKS):
        recent.below[mark] = recent.usual[mark]
    recent.gap, recent.watched = 1.0, -1


@inline
def _position(log_size: float) -> float:
    return min(max(_MARKS / 2 + _PER_E * log_size, 0.0), _MARKS - 2.0)


@inline
def note_size(recent: Recent, size: float, log_size: float, weight: float) -> None:
    """Give a job this weight in the averages. Half of its work counts as smaller than itself."""
    below, position = recent.below, _position(log_size)
    for mark in range(_MARKS):
        below[mark] += weight * (size * min(max(0.5 * (mark - position + 1), 0.0), 1.0) - below[mark])


@inline
def smaller_share(recent: Recent, log_size: float) -> float:
    """The share of the recent work that came in smaller jobs."""
    below, position = recent.below, _position(log_size)
    mark = int(position)
    return float((below[mark] + (position - mark) * (below[mark + 1] - below[mark])) / (below[_MARKS - 1] + 1e-9))


@inline
def size_drift(recent: Recent) -> float:
    """The logarithm of the recent mean size."""
    return quick_log(0.02 + 0.98 * recent.below[_MARKS - 1])


@inline
def note_arrival(recent: Recent, work: Floats, weight: float) -> None:
    """The view has no clock, but the longest backlog has fallen by the time that has passed."""
    if recent.watched >= 0:
        gap = (recent.left - work[recent.watched]) * recent.rate
        recent.gap += weight * (min(max(gap, 0.0), _LONGEST_GAP) - recent.gap)


@inline
def pace(recent: Recent) -> float:
    """The logarithm of the recent rate of arrivals."""
    return -quick_log(0.05 + 0.95 * recent.gap)
