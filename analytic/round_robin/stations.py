"""Each server of a schedule as a queue of its own, in the scenario's units of cost."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats
from ...envs.distributions import Law
from ...envs.distributions.weighted import Weighted
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE, NOT_READY
from ..mg1.served import ServedJobs, served_jobs
from ..policy import Solution, power_per_job
from .queue import MAX_PERIOD, MAX_ROUND, Curves, PeriodicQueue, Quadrature
from .schedules import Moves, Round

_CURE = "use fpi, or bench"
PERIODIC_THEORY = (
    FIRST_RELEASE.without("any cost", why="round robin's value function is known only for a linear cost", cure=_CURE)
    .without(*NOT_READY, why="round robin's value function needs servers that are always ready", cure=_CURE)
    .without("batches", why="round robin's value function needs jobs that arrive one by one", cure=_CURE)
    .handling("size weight")
    .approximating("trace")
)


@dataclass(frozen=True)
class PeriodicServer:
    """One server of a round: its queue, and what turns that queue's curves into the scenario's costs."""

    queue: PeriodicQueue
    shift: int  # the queue's phase at the start of the sequence
    lcfs: bool
    slope: float
    curves: Curves  # that its value is made of: the busy period under LCFS, and else the FCFS value
    factor: float  # of `curves` in the value; under LCFS, for each unit of a job's weight
    job_cost: Floats  # what a job that joins the empty queue in each phase adds to all costs
    dedicated_cost: Floats  # the same for a dedicated job

    @property
    def wait(self) -> float:
        """The mean wait of its jobs; under LCFS, the sojourn less the service time."""
        queue = self.queue
        return max(queue.lcfs_sojourn - queue.mean_service, 0.0) if self.lcfs else queue.fcfs_wait


@lru_cache(maxsize=64)
def _queue(
    rate: float, service: Law, pattern: tuple[bool, ...], moves: Moves | None, dedicated: float, whole_service: Law
) -> PeriodicQueue:
    return PeriodicQueue(rate, service, pattern, moves=moves, dedicated=dedicated, dedicated_service=whole_service)


def stations(scenario: Scenario, one: Round) -> list[PeriodicServer]:
    """The servers of a round, for a scenario that meets `PERIODIC_THEORY`."""
    if len(one.sequence) <= MAX_PERIOD:
        return [_station(scenario, one, server) for server in one.servers]
    if any(scenario.fleet[server].dedicated for server in one.servers):
        raise NotApplicable(
            f"beside dedicated jobs, the solver takes rounds of up to {MAX_PERIOD} jobs; use fpi, or bench"
        )
    alike = len({scenario.fleet[server] for server in one.servers}) == 1
    if len(one.sequence) > MAX_ROUND or not (alike and one.each_once):
        raise NotApplicable(
            f"the round-robin solver takes rounds of up to {MAX_PERIOD} jobs, or of {MAX_ROUND:,} where equal servers "
            "get one each; use fpi, or bench"
        )
    first, places = _station(scenario, one, one.servers[0]), np.argsort(one.sequence).tolist()
    return [replace(first, shift=len(places) - 1 - place) for place in places]


def _station(scenario: Scenario, one: Round, index: int) -> PeriodicServer:
    server, cost = scenario.fleet[index], scenario.costs[index]
    slope, lcfs = cost.slope or 0.0, server.discipline == "lcfs"
    takes = np.equal(one.sequence, index) & (one.high > one.low)
    shift = 0 if one.chances else len(takes) - 1 - int(takes.argmax())
    low, high = (one.low, one.high) if one.high > one.low else (0.0, 1.0)
    in_turn = served_jobs(scenario, index, low, high)
    dedicated = served_jobs(scenario, index) if server.dedicated else in_turn
    pattern = tuple(np.roll(takes, shift).tolist())
    queue = _queue(
        scenario.rate * (high - low), in_turn.service, pattern, one.moves, server.dedicated, dedicated.service
    )
    if lcfs:
        curves, factor = queue.busy_period, slope
    else:
        alike = not 0 < dedicated.weight < math.inf or in_turn.weight == dedicated.weight
        curves = queue.value if alike else queue.weighted_value(in_turn.weight / dedicated.weight)
        factor = slope and slope * dedicated.weight

    def job_cost(jobs: ServedJobs, quadrature: Quadrature) -> Floats:
        """What one of these jobs adds to all costs, by the phase in which it leaves the queue that was empty."""
        if not (slope and queue.job_rate):
            return np.full(queue.period, jobs.fee)
        if lcfs and math.isinf(jobs.work):
            return np.full(queue.period, slope * math.inf)
        if lcfs:
            waiting = _weighted_sojourn(curves, jobs, quadrature) - jobs.work
        else:
            waiting = dedicated.weight * curves.mean(jobs.service, quadrature)
        return np.asarray(jobs.fee + slope * (waiting.clip(min=0) + (jobs.work if cost.of == "sojourn" else 0.0)))

    costs = queue.following(job_cost(in_turn, (queue.nodes, queue.masses)))
    others = job_cost(dedicated, queue.dedicated_nodes) if server.dedicated else np.zeros(queue.period)
    return PeriodicServer(queue, shift, lcfs, slope, curves, factor, costs, others)


def _weighted_sojourn(busy_period: Curves, jobs: ServedJobs, quadrature: Quadrature) -> Floats:
    """E[weight × b(S)] in each phase. Under LCFS a job stays for the busy period of its own service time S."""
    if jobs.slowdown:
        return np.asarray(quadrature[1] / quadrature[0] @ busy_period(quadrature[0]) * jobs.work)
    if isinstance(jobs.own, Weighted):
        return jobs.weight * busy_period.mean(jobs.own, jobs.own.quadrature())
    own = jobs.own or jobs.service
    return jobs.weight * busy_period.mean(own, own.atoms() or quadrature)


def solution(scenario: Scenario, rounds: list[Round]) -> Solution:
    """The mean cost, wait and sojourn of a schedule, with their errors, and an FCFS first server's value."""
    fleet = [station for one in rounds for station in stations(scenario, one)]
    cost = power_per_job(scenario)
    wait = work = 0.0
    errors = {"error": 0.0, "wait_error": 0.0}
    for station in fleet:
        queue = station.queue
        per_dispatch = queue.job_rate / scenario.rate
        share = per_dispatch / scenario.jobs_per_dispatch  # of all the jobs
        cost += per_dispatch * queue.per_job(station.job_cost, station.dedicated_cost)
        wait += share * station.wait
        work += share * queue.mean_service
        errors["wait_error"] += share * queue.wait_error
        errors["error"] += per_dispatch * queue.wait_error * abs(station.factor) if share else 0.0
    first = fleet[0]

    def value(backlog: ArrayLike) -> Any:
        return first.factor * first.curves(backlog)[..., first.shift]

    known = not first.lcfs and math.isfinite(first.factor)
    return Solution(cost=cost, wait=wait, sojourn=wait + work, value=value if known else None, details=errors)
