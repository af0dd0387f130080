"""Where a search for a rule of its own may begin on a log. A log is short, so the search also stays near there.

The weights are not derived. They are rounded from one search over twenty logs on 2 to 32 servers: made-up ones, and
the early halves of the five public logs whose late halves are scored. No script makes them again.
They keep the shortest queues for small jobs, the more so while jobs come fast, and give an idle server away more
readily when others are idle too.
"""

import numpy as np

from ...envs.compiler.structs import Floats2
from . import rule as at

_GUESS = {
    at.LEVEL: {at.ONE: 0.4, at.SIZE: 0.6, at.POOLED: -0.7, at.LARGE: -1.0, at.SHARE: 0.4, at.MEDIAN: 0.5}
    | {at.EVEN: -0.3, at.DRIFT: 0.2, at.PACE: 1.1},
    at.RANK: {at.ONE: -1.3, at.SIZE: -0.7, at.POOLED: -0.6},
    at.SHORTEST: {at.ONE: 1.8, at.SIZE: -0.3, at.POOLED: 1.2},
    at.LONGEST: {at.SIZE: -0.6},
    at.IDLE: {at.ONE: -1.8, at.SIZE: -0.3, at.POOLED: -0.6},
    at.SPARE: {at.ONE: -1.5},
    at.WORK: {at.ONE: 1.6, at.SIZE: -0.6, at.POOLED: -0.4, at.LARGE: -0.9, at.MEDIAN: -0.4, at.EVEN: -0.5}
    | {at.DRIFT: 0.2, at.PACE: -0.5},
    at.AFTER: {at.ONE: -1.4, at.POOLED: 1.3},
    at.SIZE_MEMORY: {at.ONE: 0.6},
    at.PACE_MEMORY: {at.ONE: 0.8},
}


def first_guess() -> Floats2:
    """θ, with 0 for all that concerns unequal, shared or limited servers."""
    theta = np.zeros(at.SHAPE)
    for row, weights in _GUESS.items():
        theta[row, list(weights)] = list(weights.values())
    return theta
