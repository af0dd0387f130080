"""A server's tables as one of d dispatchers sees them, which counts only the jobs that it sent.

Under a random split each job present is its own with the chance 1 / d. So with n of its own there, the whole count N
has a law in proportion to π(N) C(N, n) (1 - 1 / d)^N, where π is the stationary law. The tables are means over that.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from ...envs.compiler.structs import Floats
from .chain import BirthDeath

_LEAST_OWN, _MOST_OWN, _MOST_FURTHER = 32, 512, 2**14


class Tables(NamedTuple):
    """A server's admission costs and values, by its count."""

    costs: Floats
    values: Floats
    onward: tuple[float, float, float]  # past the end: the costs' slope, the values' first rise, and how that grows


def by_own_count(tables: Tables, chain: BirthDeath, dispatchers: int) -> Tables:
    """The tables by the number of a dispatcher's own jobs, from those by the whole count."""
    last, others = len(chain.deaths), 1 - 1 / dispatchers
    most_own = min(last if chain.limited else max(last, _LEAST_OWN), _MOST_OWN)
    rate = max(chain.rate, 1e-12 * chain.deaths[0])
    reach = 0 if chain.limited else min((2 * most_own + 40) / (1 - others * rate / chain.deaths[-1]), _MOST_FURTHER)
    further = np.arange(1.0, reach + 1)
    slope, rise, bend = tables.onward
    costs = np.append(tables.costs, tables.costs[-1] + slope * further)
    values = np.append(tables.values, tables.values[-1] + further * (rise + bend * (further - 1) / 2))
    deaths = np.append(chain.deaths, np.full(len(further), chain.deaths[-1]))

    whole, own = np.arange(len(costs)), np.arange(most_own + 1)[:, None]
    log_factorials = scipy.special.gammaln(whole + 1)
    prior = np.append(0.0, np.cumsum(np.log(others * rate / deaths))) + log_factorials
    chances = scipy.special.softmax(np.where(whole >= own, prior - log_factorials[abs(whole - own)], -math.inf), axis=1)
    costs, values = chances @ costs, chances @ values
    if chain.limited and most_own == last:
        return Tables(costs, values - values[0], (0.0, 0.0, 0.0))
    before, rise = np.diff(values[-3:])
    return Tables(costs, values - values[0], (costs[-1] - costs[-2], 2 * rise - before, rise - before))
