"""One kind of server under a random split: its chain, what its jobs pay, and where that is exact."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np
import scipy

from ...envs.compiler.structs import Floats
from ...envs.costs import Cost
from ...envs.distributions import Law
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario, Server
from .chain import BirthDeath, added_wait, pace, stretch
from .chain import is_exponential as is_exponential
from .reneging import reneging_rates

MOST_JOBS = 2**14  # in a chain; a limit beyond it counts as none
_CURVED_JOBS = 256  # in the queue, for which a cost that is not linear is tabulated
_NODES = 24

_CELLS = 20_000
_Costs = TypeVar("_Costs", float, Floats)


@dataclass(frozen=True)
class ChainServer:
    """A server and the jobs that it may get. One with spells is taken to run at its mean level all the time.

    A rate is that of the jobs offered, of which those that fail never join the chain.
    """

    server: Server
    service: Law  # of a job that is alone there, at level 1
    cost: Cost
    loss: float  # what a job pays if it is lost
    weight: float  # the mean, of a job that waits
    own_weight: float  # the mean, of a unit of service
    patience: Law | None = None
    crowd: float = 0.0  # with patience, the mean number present if it got every job and served none

    @property
    def limited(self) -> bool:
        """Whether its chain ends at a limit."""
        return (self.server.limit or math.inf) <= MOST_JOBS

    @cached_property
    def kept(self) -> float:
        """The share of the jobs offered that do not fail."""
        return 1 - self.server.mean_fails

    @property
    def always_stable(self) -> bool:
        """Whether its chain is stable at any rate."""
        return self.limited or self.patience is not None or not self.kept

    @cached_property
    def _counts(self) -> Floats:
        unlimited = self.server.slots + _CURVED_JOBS * (self.cost.slope is None)
        if self.patience:
            unlimited = max(unlimited, math.ceil(self.crowd + 10 * math.sqrt(self.crowd)) + 40)
        return np.arange(1.0 + ((self.server.limit or 0) if self.limited else min(unlimited, MOST_JOBS)))

    def _ends(self, jobs: Floats) -> Floats:
        return np.asarray(pace(self.server, jobs) * self.server.mean_level / self.service.mean)

    @cached_property
    def _reneging(self) -> Floats:
        """The rate at which jobs give up, with one more present than each count."""
        after = self._counts + 1
        if self.patience is None:
            return 0 * after
        serving = after if self.server.discipline == "ps" else np.minimum(after, self.server.slots)
        return reneging_rates(self.patience, serving, self._ends(after))

    @cached_property
    def _leaving(self) -> Floats:
        """The same for all departures."""
        return self._ends(self._counts + 1) + self._reneging

    @cached_property
    def capacity(self) -> float:
        """The most jobs that it serves per unit time."""
        return float(self._ends(self._counts[-1]))

    @property
    def intake(self) -> float:
        """The rate of jobs offered that loads it fully; its capacity if they all fail."""
        return self.capacity / (self.kept or 1.0)

    def chain(self, rate: float) -> BirthDeath:
        """Its chain when it is offered jobs at this rate."""
        deaths = self._leaving[:-1]
        if self.patience and not self.limited and deaths[-1] <= rate * self.kept:  # the table ends too soon
            deaths = np.append(deaths[:-1], 2 * rate)
        return BirthDeath(rate * self.kept, deaths, self.limited)

    def _admitted(self, figures: Floats, if_full: float) -> Floats:
        return np.append(figures[:-1], if_full) if self.limited else figures

    @cached_property
    def _giving_up(self) -> Floats:
        """The chance that the stay which an admission brings is ended by a job that gives up."""
        return self._reneging / self._leaving

    @cached_property
    def _waits(self) -> Floats:
        level = self.server.mean_level
        waits = (added_wait(self.server, self._counts) + (1 - level)) * self.service.mean / level
        return self._admitted(waits * (1 - self._giving_up), 0.0)

    @property
    def prepaid(self) -> float:
        """What a job pays at its dispatch, at a server that charges for the wait later."""
        if self.cost.slope is None:
            return float(self.charges[0])
        return self.server.fee + self.cost.slope * self._own

    @property
    def _own(self) -> float:
        return self.own_weight * self.service.mean * (self.cost.of == "sojourn")

    @cached_property
    def charges(self) -> Floats:
        """The mean cost of a job that finds each number of jobs, and does not fail."""
        if (slope := self.cost.slope) is None:
            delay = self.weight * self._curved_costs()
        else:
            delay = slope * (self.weight * self._waits + self._own * (1 - self._giving_up))
        return self._admitted(self.server.fee + delay + self.loss * self._giving_up, self.loss)

    def _curved_costs(self) -> Floats:
        """A job waits an Erlang time for a slot, and is then slowed as if the jobs that it found stayed.

        It stays no longer than the mean patience.
        """
        ranks, after = (np.arange(_NODES) + 0.5) / _NODES, self._counts + 1
        shared = self.server.discipline == "ps"
        ahead = 0 * after if shared else np.maximum(after - self.server.slots, 0)
        queued = np.where(ahead[:, None] > 0, scipy.special.gammaincinv(np.maximum(ahead, 1)[:, None], ranks), 0.0)
        slowed = (after if shared else stretch(self.server, after)) / self.server.mean_level
        slowed = slowed - (self.cost.of != "sojourn")
        services = np.diff(self.service.moment_below(1, np.linspace(0, 1, _NODES + 1))) * _NODES
        longest = self.patience.mean if self.patience else math.inf
        delays = (np.clip(queued / self.capacity + slowed[:, None] * x, 0, longest) for x in services)
        return np.asarray(np.mean([self.cost(delay) for delay in delays], (0, 2)))

    @property
    def _one_at_a_time(self) -> bool:
        """Whether it is an M/G/1 queue under FCFS or SRPT, for which formulas do better than the chain."""
        return not (self.server.shares or self.server.limit or self.patience) and self.server.discipline != "lcfs"

    def wait_and_loss(self, rate: float) -> tuple[float, float]:
        """The mean wait per job offered, and the share of jobs that are lost."""
        wait, lost = self._wait_and_loss(rate)
        return self.kept * wait, self.server.mean_fails + self.kept * lost

    def _wait_and_loss(self, rate: float) -> tuple[float, float]:
        """The same, of the jobs that do not fail."""
        if not self._one_at_a_time:
            chain = self.chain(rate)
            return chain.mean(self._waits), float(chain.probabilities() @ self._admitted(self._giving_up, 1.0))
        service, level = self.service, self.server.mean_level
        busy = rate * self.kept / level  # per unit of time at level 1
        if self.server.discipline == "srpt":
            wait = max(srpt_sojourn(busy, service) - service.mean, 0.0)
        else:
            wait = busy and busy * service.moment(2) / (2 * (1 - busy * service.mean))
        return (wait + (1 - level) * service.mean) / level, 0.0

    def mean_cost(self, rate: float) -> float:
        """Per job offered, without power."""
        if self._one_at_a_time and self.cost.slope:
            return self.offered(self.prepaid + self.cost.slope * self.weight * self._wait_and_loss(rate)[0])
        return self.offered(self.chain(rate).mean(self.charges))

    def offered(self, costs: _Costs) -> _Costs:
        """The mean cost of a job that is offered, from that of one which does not fail."""
        return self.server.mean_fails * self.loss + self.kept * costs

    def inexact(self, rate: float) -> str:
        """What keeps the means at this rate from being exact, in words; "" if nothing does."""
        server = self.server
        if self.cost.slope is None:
            return "a cost that is not linear"
        if server.spells:
            return "servers with spells"
        if self.patience:
            return self._inexact_with_patience(rate)
        if max(server.slots, server.limit or 0) > MOST_JOBS and not self.limited:
            chain = self.chain(rate)
            further = min(server.limit or math.inf, MOST_JOBS) - len(chain.deaths)
            if chain.probabilities()[-1] * (chain.rate / self.capacity) ** further > 1e-12:
                return f"over {MOST_JOBS:,} jobs at a server"
        if server.discipline == "srpt" and server.limit:
            return "SRPT servers with a limit"
        # Where no job queues for a slot, the chain holds for any law (Kelly's symmetric queues).
        symmetric = server.discipline in ("ps", "lcfs") or server.slots >= min(server.limit or MOST_JOBS, MOST_JOBS)
        if symmetric or self._one_at_a_time or is_exponential(self.service):
            return ""
        return "service times that are not exponential at servers with slots or a limit"

    def _inexact_with_patience(self, rate: float) -> str:
        if self.patience and not is_exponential(self.patience):
            return "patience that is not exponential"
        if self.server.discipline == "srpt" or not is_exponential(self.service):
            return "jobs that give up under SRPT, or with service times that are not exponential"
        too_short = not self.limited and self.chain(rate).probabilities()[-1] > 1e-12
        return f"over {MOST_JOBS:,} jobs at a server" if too_short else ""


def stations(scenario: Scenario) -> list[ChainServer]:
    """One to each server; equal servers share one."""
    made: dict[Server, ChainServer] = {}
    patience = scenario.jobs.patience
    crowd = scenario.rate * patience.mean if patience else 0.0
    fleet = zip(scenario.fleet, scenario.services, scenario.costs, scenario.losses, strict=True)
    for server, service, cost, loss in fleet:
        if server not in made:
            by_size = scenario.jobs.weight == "slowdown" and server.service is None
            own = 1 / scenario.size.mean if by_size else scenario.mean_weight
            # Where jobs share or preempt, a job's wait is about in proportion to its size.
            weight = scenario.mean_weight if server.serial and server.discipline == "fcfs" else own
            if math.isinf(weight):
                raise NotApplicable("the mean weight of a job that waits is infinite, and so is the cost of a split")
            made[server] = ChainServer(server, service, cost, loss, weight, own, patience, crowd)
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
