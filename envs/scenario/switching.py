"""What `switch_off = "auto"` comes to: the cheaper choice for a server that gets its share of the capacity.

With batch rate λ_b, load ρ and setup delay D, a server that switches off is off for the share
(1 - ρ) / (1 + λ_b E[D]) of the time, and its jobs wait (E[D] + λ_b E[D²] / 2) / (1 + λ_b E[D]) longer
(Hyytiä, Righter, Virtamo and Viitasaari, Section VI-A). That settles a linear cost; `setup_penalty` has the others.
"""

import math
from typing import Protocol

from ..costs import Cost
from ..distributions import Law
from ..distributions.batches import thinned
from ..errors import NotApplicable
from ..ties import BELOW
from .jobs import Jobs
from .servers import Server
from .setup_penalty import SleepingQueue, setup_penalty


class Traffic(Protocol):
    """What the decision reads of a `Scenario`, which lies above it."""

    @property
    def jobs(self) -> Jobs:
        """The jobs' sizes and weights."""

    @property
    def cost(self) -> Cost:
        """The cost at a server that has none of its own."""

    @property
    def batch(self) -> Law | None:
        """The law of the number of jobs that arrive together; None if they come one by one."""

    @property
    def rate(self) -> float:
        """Jobs to dispatch per unit time."""

    @property
    def capacity(self) -> float:
        """The jobs per unit time that all servers can do together."""

    @property
    def mean_weight(self) -> float:
        """The mean of a job's weight."""


def should_sleep(scenario: Traffic, server: Server, service: Law) -> bool:
    """Whether the power that `server` saves outweighs the delay to its jobs, whose times have the law `service`."""
    setup, cost, load = server.setup, server.cost or scenario.cost, scenario.rate / scenario.capacity
    if setup is None or not server.power:
        return server.power > 0
    if server.discipline != "fcfs" or server.first_service:
        raise NotApplicable("it needs an FCFS server with no first_service")
    if load >= 1 or math.isinf(scenario.mean_weight):
        raise NotApplicable("neither choice has a finite mean cost")
    if not setup.mean:
        return True
    share = 1 / (service.mean * scenario.capacity)
    rate, batch = scenario.rate * share, thinned(scenario.batch, share)
    by_size = scenario.jobs.weight == "slowdown" and server.service is None
    queue = SleepingQueue(rate / (batch.mean if batch else 1), batch, service, setup, by_size)
    saved = BELOW * server.power * (1 - load) / (queue.cycle * rate)  # per job
    if cost.slope is not None:
        later = (setup.mean + queue.batch_rate * setup.moment(2) / 2) / queue.cycle
        return saved > (cost.slope and cost.slope * scenario.mean_weight * later)
    for name, law in (("service times", service), ("setup delays", setup)):
        if math.isinf(law.moment(order := cost.growth + 1)):
            raise NotApplicable(f"no finite mean: the {name} have an infinite moment of order {order:g}")
    weight = 1 / server.speed if by_size else scenario.mean_weight
    penalty, error = setup_penalty(queue, cost)
    if abs(saved - weight * penalty) < weight * error and (saved > weight * penalty) == (penalty > 0):
        raise NotApplicable("the cost grows so fast that its mean rests on delays too rare to compute")
    return saved > weight * penalty
