"""Each server of a schedule as a queue of its own, in the scenario's units of cost."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats
from ...envs.distributions import Law
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE, NOT_READY
from ..policy import Solution, power_per_job
from .queue import MAX_PERIOD, MAX_ROUND, Curves, PeriodicQueue
from .schedules import Moves, Round

_CURE = "use fpi, or bench"
PERIODIC_THEORY = (
    FIRST_RELEASE.without("any cost", why="round robin's value function is known only for a linear cost", cure=_CURE)
    .without(*NOT_READY, why="round robin's value function needs servers that are always ready", cure=_CURE)
    .without("batches", why="round robin's value function needs jobs that arrive one by one", cure=_CURE)
    .approximating("trace")
)


@dataclass(frozen=True)
class PeriodicServer:
    """One server of a round: its queue, and what turns that queue's curves into the scenario's costs."""

    queue: PeriodicQueue
    shift: int  # the queue's phase at the start of the sequence
    lcfs: bool
    slope: float
    factor: float  # of `curves` in the value; under LCFS, for each unit of a job's weight
    job_cost: Floats  # what a job that joins the empty queue in each phase adds to all costs

    @property
    def curves(self) -> Curves:
        """The curves that its value is made of: the busy period under LCFS, and else the FCFS value."""
        return self.queue.busy_period if self.lcfs else self.queue.value

    @property
    def wait(self) -> float:
        """The mean wait of its jobs; under LCFS, the sojourn less the service time."""
        queue = self.queue
        return max(queue.lcfs_sojourn - queue.service.mean, 0.0) if self.lcfs else queue.fcfs_wait


@lru_cache(maxsize=64)
def _queue(rate: float, service: Law, pattern: tuple[bool, ...], moves: Moves | None) -> PeriodicQueue:
    return PeriodicQueue(rate, service, pattern, moves=moves)


def stations(scenario: Scenario, one: Round) -> list[PeriodicServer]:
    """The servers of a round, for a scenario that meets `PERIODIC_THEORY`."""
    if len(one.sequence) <= MAX_PERIOD:
        return [_station(scenario, one, server) for server in one.servers]
    alike = len({scenario.fleet[server] for server in one.servers}) == 1
    if len(one.sequence) > MAX_ROUND or not (alike and one.each_once):
        raise NotApplicable(
            f"the round-robin solver takes rounds of up to {MAX_PERIOD} jobs, or of {MAX_ROUND:,} where equal servers "
            "get one each; use fpi, or bench"
        )
    first, places = _station(scenario, one, one.servers[0]), np.argsort(one.sequence).tolist()
    return [replace(first, shift=len(places) - 1 - place) for place in places]


def _station(scenario: Scenario, one: Round, index: int) -> PeriodicServer:
    server, cost, service = scenario.fleet[index], scenario.costs[index], one.service(scenario, index)
    takes = np.equal(one.sequence, index)
    shift = 0 if one.chances else len(takes) - 1 - int(takes.argmax())
    queue = _queue(scenario.rate * (one.high - one.low), service, tuple(np.roll(takes, shift).tolist()), one.moves)
    slope, lcfs = cost.slope or 0.0, server.discipline == "lcfs"
    by_size = scenario.jobs.weight == "slowdown" and server.service is None
    weight = service.moment(-1) / server.speed if by_size else scenario.mean_weight
    work = 1 / server.speed if by_size else weight * service.mean  # E[weight × service time]
    if not lcfs:
        waiting = weight * queue.after_joining(queue.value) if queue.share else np.zeros(queue.period)
    elif by_size:
        waiting = queue.following(queue.masses / queue.nodes @ queue.busy_period(queue.nodes)) * work - work
    else:
        waiting = weight * queue.after_joining(queue.busy_period) - work
    job_cost = server.fee + slope * (np.where(slope != 0, waiting.clip(min=0), 0.0) + (cost.of == "sojourn") * work)
    return PeriodicServer(queue, shift, lcfs, slope, slope if lcfs or not slope else slope * weight, job_cost)


def solution(scenario: Scenario, rounds: list[Round]) -> Solution:
    """The mean cost, wait and sojourn of a schedule, with their errors, and an FCFS first server's value."""
    fleet = [station for one in rounds for station in stations(scenario, one)]
    cost = power_per_job(scenario)
    wait = work = 0.0
    errors = {"error": 0.0, "wait_error": 0.0}
    for station in fleet:
        queue = station.queue
        share = queue.rate * queue.share / scenario.rate
        cost += share * queue.per_job(station.job_cost)
        wait += share * station.wait
        work += share * queue.service.mean
        errors["wait_error"] += share * queue.wait_error
        errors["error"] += share * queue.wait_error * abs(station.factor) if share else 0.0
    first = fleet[0]

    def value(backlog: ArrayLike) -> Any:
        return first.factor * first.curves(backlog)[..., first.shift]

    known = not first.lcfs and math.isfinite(first.factor)
    return Solution(cost=cost, wait=wait, sojourn=wait + work, value=value if known else None, details=errors)
