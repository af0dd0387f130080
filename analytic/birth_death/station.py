"""One kind of server under a random split: its chain, what its jobs pay, and where that is exact."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy

from ...envs.compiler.structs import Floats
from ...envs.costs import Cost
from ...envs.distributions import Law
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario, Server
from .chain import BirthDeath, added_wait, pace, stretch

MOST_JOBS = 2**14  # in a chain; a limit beyond it counts as none
_CURVED_JOBS = 256  # in the queue, for which a cost that is not linear is tabulated
_NODES = 24

_CELLS = 20_000


def is_exponential(law: Law) -> bool:
    """Whether the law has one phase."""
    return (phases := law.phase_type()) is not None and len(phases[0]) == 1


@dataclass(frozen=True)
class ChainServer:
    """A server and the jobs that it may get."""

    server: Server
    service: Law  # of a job that is alone there
    cost: Cost
    loss: float  # what a job pays if the server is full
    weight: float  # the mean, of a job that waits
    own_weight: float  # the mean, of a unit of service

    @property
    def limited(self) -> bool:
        """Whether its chain ends at a limit."""
        return (self.server.limit or math.inf) <= MOST_JOBS

    @cached_property
    def _counts(self) -> Floats:
        unlimited = min(self.server.slots + _CURVED_JOBS * (self.cost.slope is None), MOST_JOBS)
        return np.arange(1.0 + ((self.server.limit or 0) if self.limited else unlimited))

    @cached_property
    def _deaths(self) -> Floats:
        return np.asarray(pace(self.server, self._counts[1:]) / self.service.mean)

    @property
    def capacity(self) -> float:
        """The most jobs that it ends per unit time."""
        return float(self._deaths[-1])

    def chain(self, rate: float) -> BirthDeath:
        """Its chain when it is offered jobs at this rate."""
        return BirthDeath(rate, self._deaths, self.limited)

    @cached_property
    def _waits(self) -> Floats:
        waits: Floats = added_wait(self.server, self._counts) * self.service.mean
        return np.append(waits[:-1], 0.0) if self.limited else waits

    @cached_property
    def charges(self) -> Floats:
        """The mean cost of a job that finds each number of jobs."""
        if (slope := self.cost.slope) is None:
            delay = self.weight * self._curved_costs()
        else:
            own = self.own_weight * self.service.mean * (self.cost.of == "sojourn")
            delay = slope * (self.weight * self._waits + own)
        charges = self.server.fee + delay
        return np.append(charges[:-1], self.loss) if self.limited else charges

    def _curved_costs(self) -> Floats:
        """A job waits an Erlang time for a slot, and is then slowed as if the jobs that it found stayed."""
        ranks, after = (np.arange(_NODES) + 0.5) / _NODES, self._counts + 1
        shared = self.server.discipline == "ps"
        ahead = 0 * after if shared else np.maximum(after - self.server.slots, 0)
        queued = np.where(ahead[:, None] > 0, scipy.special.gammaincinv(np.maximum(ahead, 1)[:, None], ranks), 0.0)
        slowed = (after if shared else stretch(self.server, after)) - (self.cost.of != "sojourn")
        services = np.diff(self.service.moment_below(1, np.linspace(0, 1, _NODES + 1))) * _NODES
        return np.asarray(np.mean([self.cost(queued / self.capacity + slowed[:, None] * x) for x in services], (0, 2)))

    @property
    def _one_at_a_time(self) -> bool:
        """Whether it is an M/G/1 queue under FCFS or SRPT, for which formulas do better than the chain."""
        return not (self.server.shares or self.server.limit) and self.server.discipline != "lcfs"

    def wait_and_loss(self, rate: float) -> tuple[float, float]:
        """The mean wait per job offered, and the share of jobs that are lost."""
        service = self.service
        if self._one_at_a_time and self.server.discipline == "srpt":
            return max(srpt_sojourn(rate, service) - service.mean, 0.0), 0.0
        if self._one_at_a_time:
            return rate and rate * service.moment(2) / (2 * (1 - rate * service.mean)), 0.0
        chain = self.chain(rate)
        return chain.mean(self._waits), float(chain.probabilities()[-1]) if self.limited else 0.0

    def mean_cost(self, rate: float) -> float:
        """Per job offered, without power."""
        if self._one_at_a_time and self.cost.slope:
            return float(self.charges[0] + self.cost.slope * self.weight * self.wait_and_loss(rate)[0])
        return self.chain(rate).mean(self.charges)

    def inexact(self, rate: float) -> str:
        """What keeps the means at this rate from being exact, in words; "" if nothing does."""
        server = self.server
        if self.cost.slope is None:
            return "a cost that is not linear"
        if max(server.slots, server.limit or 0) > MOST_JOBS and not self.limited:
            chain = self.chain(rate)
            further = min(server.limit or math.inf, MOST_JOBS) - len(chain.deaths)
            if chain.probabilities()[-1] * (rate / self.capacity) ** further > 1e-12:
                return f"over {MOST_JOBS:,} jobs at a server"
        if server.discipline == "srpt" and server.limit:
            return "SRPT servers with a limit"
        # Where no job queues for a slot, the chain holds for any law (Kelly's symmetric queues).
        symmetric = server.discipline in ("ps", "lcfs") or server.slots >= min(server.limit or MOST_JOBS, MOST_JOBS)
        if symmetric or self._one_at_a_time or is_exponential(self.service):
            return ""
        return "service times that are not exponential at servers with slots or a limit"


def stations(scenario: Scenario) -> list[ChainServer]:
    """One to each server; equal servers share one."""
    made: dict[Server, ChainServer] = {}
    fleet = zip(scenario.fleet, scenario.services, scenario.costs, scenario.losses, strict=True)
    for server, service, cost, loss in fleet:
        if server not in made:
            by_size = scenario.jobs.weight == "slowdown" and server.service is None
            own = 1 / scenario.size.mean if by_size else scenario.mean_weight
            # Where jobs share or preempt, a job's wait is about in proportion to its size.
            weight = scenario.mean_weight if server.serial and server.discipline == "fcfs" else own
            if math.isinf(weight):
                raise NotApplicable("the mean weight of a job that waits is infinite, and so is the cost of a split")
            made[server] = ChainServer(server, service, cost, loss, weight, own)
    return [made[server] for server in scenario.fleet]


@lru_cache(maxsize=64)
def _atoms(service: Law) -> tuple[Floats, Floats]:
    """Sizes and their chances. A continuous law is cut into narrow cells, each at its mean."""
    if (atoms := service.atoms()) is not None:
        return atoms
    edges = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-14, 22, _CELLS))), [1]])
    chances = np.diff(edges)
    return np.diff(service.moment_below(1, edges)) / chances, chances


def srpt_sojourn(rate: float, service: Law) -> float:
    """The mean sojourn in an M/G/1 queue under SRPT, at a load below 1 (Schrage and Miller, 1966).

    With ρ(x) the load of the jobs up to the size x, and ρ(x-) that of the smaller ones, a job of size x stays for

        λ E[min(S, x)²] / (2 (1 - ρ(x)) (1 - ρ(x-))) + ∫ dt / (1 - ρ(t)), from 0 to x
    """
    sizes, chances = _atoms(service)
    idle = 1 - rate * np.append(0.0, np.cumsum(chances * sizes))
    at_least = np.cumsum(chances[::-1])[::-1]
    capped_square = np.cumsum(chances * sizes**2) + (at_least - chances) * sizes**2
    queued = chances @ (rate * capped_square / (2 * idle[1:] * idle[:-1]))
    return float(queued + (at_least / idle[:-1]) @ np.diff(sizes, prepend=0.0))
