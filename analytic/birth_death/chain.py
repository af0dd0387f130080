"""The number of jobs at one server, with Poisson arrivals at the rate λ and exponential sizes.

With n jobs present, one leaves at the rate μ_n. Every rise from n to n + 1 is matched by one stay at n + 1, so under
any policy the time that jobs spend there can be charged on admission: (n + 1) / μ_(n+1) to the job that finds n.
With such charges c_n, and the mean cost g per unit time, the admission costs A_n solve Poisson's equation

    λ A_n = g + μ_n (A_(n-1) - c_(n-1))

At a full server A_n is the loss. Past the last slot of a server with no limit, c_n and A_n are linear in n.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats
from ...envs.distributions import Law
from ...envs.scenario import Server


def is_exponential(law: Law) -> bool:
    """Whether the law has one phase."""
    return (phases := law.phase_type()) is not None and len(phases[0]) == 1


def stretch(server: Server, jobs: ArrayLike) -> Any:
    """How many times longer a service takes when so many jobs are present."""
    serving = np.clip(jobs, 1, server.slots)
    return 1 + server.contention * (serving - 1)


def pace(server: Server, jobs: ArrayLike) -> Any:
    """The work done per unit time with so many jobs present, relative to one job alone. It is 1 under "ps"."""
    return np.minimum(jobs, server.slots) / stretch(server, jobs)


def added_wait(server: Server, jobs: ArrayLike) -> Any:
    """The wait to charge a job that finds so many, in mean service times."""
    after = np.add(jobs, 1)
    return after / pace(server, after) - 1


@dataclass(frozen=True)
class BirthDeath:
    """The chain on the states from 0 to a last one, N."""

    rate: float  # λ
    deaths: Floats  # μ_1 to μ_N, which never fall
    limited: bool  # whether N is full; if not, the chain goes on at the rate μ_N, which must be above λ

    @property
    def _beyond(self) -> float:
        """The mean number of jobs past N, given that there are N or more."""
        return 0.0 if self.limited else float(self.rate / (self.deaths[-1] - self.rate))

    def probabilities(self) -> Floats:
        """The stationary law; the last item is for N or more jobs."""
        with np.errstate(divide="ignore"):
            logs = np.append(0.0, np.cumsum(np.log(self.rate / self.deaths)))
        logs[-1] += math.log1p(self._beyond)
        mass = np.exp(logs - logs.max())
        return np.asarray(mass / mass.sum())

    def mean(self, charges: Floats) -> float:
        """The mean of c_0 to c_N over the jobs offered. With no limit they go on as from c_(N-1) to c_N."""
        mass = self.probabilities()
        return float(mass @ charges + mass[-1] * self._beyond * (charges[-1] - charges[-2]))

    def admission_costs(self, charges: Floats) -> Floats:
        """A_0 to A_N. Each half of the recursion runs towards the likeliest state, so that errors shrink."""
        rate = self.rate
        deaths = self.deaths.tolist()
        c = charges.tolist()
        mean = self.mean(charges)
        costs, last = [mean] * len(c), len(c) - 1
        rise = (c[-1] - c[-2]) * (1 + self._beyond)
        costs[last] = c[last] + self._beyond * (c[last] + rise - mean)
        mode = min(int(np.searchsorted(self.deaths, rate)), last - 1)
        for n in range(1, mode + 1):
            costs[n] = mean + deaths[n - 1] / rate * (costs[n - 1] - c[n - 1])
        for n in range(last - 1, mode, -1):
            costs[n] = c[n] + rate / deaths[n] * (costs[n + 1] - mean)
        return np.array(costs)
