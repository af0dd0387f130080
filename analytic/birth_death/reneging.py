"""The rate at which jobs give up at a server that holds n of them, with exponential sizes.

For exponential patience of mean 1 / θ it is n θ. For any other law, let F(t) = E[min(patience, t)]. At one FCFS server
of rate μ, the time that the n jobs present will still keep it busy has a density in proportion to F(t)^n exp(-μt), and
the rate is n E[P(patience ≤ t) / F(t)] over that time (after Movaghar). With these rates the birth-and-death chain has
the true stationary law, although the count is no Markov chain. A further job in service counts as one that is alone.
"""

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.distributions import Law
from .chain import is_exponential

_TIMES, _COUNTS = 2000, 128  # points of the integrals, and the most counts between which rates are interpolated


def mean_up_to(law: Law, times: Floats) -> Floats:
    """E[min(X, t)] at each time t."""
    return np.asarray(law.partial_moment(1, times) + times * law.sf(times))


def reneging_rates(patience: Law, serving: Floats, ends: Floats) -> Floats:
    """The rates with 1, 2, ... jobs present, of which `serving` are in service and end at the total rates `ends`."""
    jobs = np.arange(1.0, len(ends) + 1)
    if is_exponential(patience):
        return jobs / patience.mean
    shortest, longest = min(patience.mean, 1 / ends.max()), 50 * len(ends) / ends.min()
    edges = np.append(0.0, np.geomspace(1e-3 * shortest, longest, _TIMES))
    edges = np.union1d(edges, patience.quantile(np.linspace(0.01, 0.99, 33)))
    times, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    stays = mean_up_to(patience, times)
    hazards = patience.cdf(times) / stays

    def in_line(count: float, rate: float) -> float:
        logs = count * np.log(stays) - rate * times
        return count * float(np.average(hazards, weights=np.exp(logs - logs.max()) * widths))

    def at(n: int) -> float:
        beside = float(serving[n]) - 1
        return in_line(jobs[n] - beside, ends[n]) + beside * in_line(1, ends[n] / serving[n])

    places = np.union1d(np.arange(min(len(ends), _COUNTS)), np.geomspace(1, len(ends), _COUNTS).astype(int) - 1)
    return np.asarray(np.interp(jobs, jobs[places], [at(n) for n in places]))
