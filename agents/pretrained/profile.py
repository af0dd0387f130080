"""What the agent is told of a scenario: a few numbers that no change of units alters."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, ndtr

from ...envs.compiler.structs import Floats, Ints
from ...envs.distributions import Law
from ...envs.scenario import Scenario

_MOST_GROUPS = 12
_NEAR = np.exp([-0.3, -0.1, 0.1, 0.3])
LOG_ODDS = np.linspace(-9, 14, 116)  # up to the largest size in a million


@lru_cache(1)
def quantiles(law: Law) -> Floats:
    """Those at `LOG_ODDS`. Some laws' are slow to find."""
    return np.asarray(law.quantile(1 / (1 + np.exp(-LOG_ODDS))))


def _work_by_size(law: Law) -> tuple[Floats, Floats]:
    """Sizes, in mean sizes, and the share of the work that each brings. An endless tail is cut short."""
    if (atoms := law.atoms()) is not None:
        sizes, work = atoms[0], atoms[0] * atoms[1]
    else:
        edges = quantiles(law)
        sizes, work = np.sqrt(edges[1:]) * np.sqrt(edges[:-1]), np.diff(law.partial_moment(1, edges))
    kept = (work > 0) & (sizes > 0)
    return sizes[kept] / law.mean, work[kept] / work[kept].sum()


@dataclass(frozen=True)
class Profile:
    """A scenario in the rule's units."""

    load: float  # the share of the capacity that the jobs need
    sojourn: bool  # whether the service time counts; with equal speeds it is the same everywhere, so it does not
    servers: Ints  # their indices, fastest first
    speeds: Floats  # theirs, in mean speeds
    sizes: Floats  # of jobs, in mean sizes
    work: Floats  # the share of the work that each of `sizes` brings
    mean_size: float  # in the scenario's units
    mean_speed: float  # likewise

    @classmethod
    def of(cls, scenario: Scenario) -> "Profile":
        """The profile of a scenario in the agent's range."""
        speeds = np.array([server.speed for server in scenario.fleet])
        servers, mean = np.argsort(-speeds, kind="stable"), float(speeds.mean())
        sojourn = scenario.costs[0].of == "sojourn" and bool(np.ptp(speeds))
        sizes, work = _work_by_size(scenario.size)
        return cls(scenario.load, sojourn, servers, speeds[servers] / mean, sizes, work, scenario.size.mean, mean)

    @property
    def k(self) -> int:
        """The number of servers."""
        return len(self.speeds)

    @cached_property
    def groups(self) -> Ints:
        """Each server's group. Servers of one speed share one, and so do those of like speed if there are many."""
        slowness = np.log(self.speeds[0] / self.speeds)
        if len(np.unique(slowness)) > _MOST_GROUPS:
            slowness = np.floor(slowness / slowness[-1] * (_MOST_GROUPS - 0.01))
        return np.unique(slowness, return_inverse=True)[1]

    @cached_property
    def usual_size(self) -> float:
        """The geometric mean of the size of the job that a unit of work belongs to."""
        return math.exp(self.work @ np.log(self.sizes))

    @cached_property
    def huge_size(self) -> float:
        """The size above which jobs bring a thousandth of the work."""
        return float(self.sizes[np.searchsorted(np.cumsum(self.work), 0.999)])

    @cached_property
    def residual(self) -> float:
        """The mean work left of a job in service, E[X²] / 2 E[X]."""
        return float(self.work @ self.sizes) / 2

    def work_below(self, sizes: Floats) -> Floats:
        """The share of the work that smaller jobs bring. An atom is spread over the sizes near it."""
        shares = np.append(0, np.cumsum(self.work))
        return np.asarray(shares[np.searchsorted(self.sizes, np.multiply.outer(_NEAR, sizes))].mean(0))

    def size_above(self, share: float) -> float:
        """A size such that smaller jobs bring at most this share of the work. It never splits an atom."""
        place = np.searchsorted(np.cumsum(self.work), share, side="right")
        return float(self.sizes[place - 1]) * (1 + 1e-9) if place else 0.0

    def jobs_per_work(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """The number of jobs in a unit of work, between two shares of the work when it is sorted by size."""
        start, end = np.clip(start, 0, 0.98), np.clip(end, 1e-3, 1)
        work, jobs = (np.append(0, np.cumsum(amounts)) for amounts in (self.work, self.work / self.sizes))
        between: Floats = np.interp(end, work, jobs) - np.interp(start, work, jobs)
        return np.asarray(np.maximum(between / (end - start), 1e-6))

    @cached_property
    def log_blocking(self) -> Floats:
        """The log of Erlang's loss formula at this offered load, for 0 to k servers."""
        busy = np.arange(self.k + 1)
        odds = busy * math.log(self.load * self.k) - gammaln(busy + 1)
        return np.asarray(odds - np.logaddexp.accumulate(odds))

    @cached_property
    def crowding(self) -> float:
        """The chance that no server is idle, were they equal and their queue shared (Erlang's delay formula)."""
        blocking = math.exp(self.log_blocking[-1])
        return max(blocking / (1 - self.load * (1 - blocking)), 1e-12)

    @cached_property
    def displacement(self) -> Floats:
        """For each server, the service time that a unit of work there adds by pushing other work to slower servers.

        The fastest servers fill first, up to a level that is taken to be normal about the load.
        """
        offered = self.load * self.k
        last = np.diff(ndtr((np.cumsum(self.speeds[:-1]) - offered) / math.sqrt(offered)), prepend=0, append=1)
        return np.asarray(np.maximum(1 / self.speeds - 1 / self.speeds[:, None], 0) @ last)

    @cached_property
    def descriptors(self) -> Floats:
        """The network's inputs, each of the order of 1."""
        return np.array([*self._of_traffic(), *self._of_sizes(), *self._of_speeds()])

    def _of_traffic(self) -> list[float]:
        return [
            math.log(self.k) / 1.2 - 1.3,
            6 / self.k - 1.7,
            -math.log(1 - self.load) / 0.8 - 2.2,
            4 * math.sqrt(self.crowding) - 2.7,
        ]

    def _of_sizes(self) -> list[float]:
        """Their spread; and how many jobs the smallest part of the work has, which a short queue could serve."""
        log_size, one_server = math.log(self.usual_size), min(1 / (self.k * self.load), 0.9)
        spread = math.sqrt(self.work @ (np.log(self.sizes) - log_size) ** 2)
        starts, ends = [0, 0.1, 0.3, 0.55, 0.6 * one_server], [0.1, 0.3, 0.55, 0.8, 1.2 * one_server]
        crowds = np.log(self.jobs_per_work(starts, ends) * self.usual_size)
        return [
            log_size - 1,
            3 * math.sqrt(spread) - 2.7,
            4 * float(self.work @ (1 / np.maximum(self.sizes, 1))) - 2.4,  # E[min(X, 1)]
            math.log(2 * self.residual / self.usual_size) * 1.5 - 0.7,
            *(crowds - [1.9, 0.9, 0, -0.5, 0.6]) / [1.3, 1, 0.7, 0.6, 1.2],
        ]

    def _of_speeds(self) -> list[float]:
        log_speed = np.log(self.speeds)
        spread = float(log_speed.std())
        unequal = min(6 * spread, 1.0)
        return [
            3 * spread - 1,
            math.sqrt(abs(log_speed[0])) * 2.5 - 1,
            math.sqrt(abs(log_speed[-1])) * 2 - 1,
            2 * math.sqrt(self.displacement[0]) - 0.8,
            self.sojourn * unequal * 2 - 0.6,
            (not self.sojourn) * unequal * 2 - 0.6,
        ]
