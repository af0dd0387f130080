"""A scenario under a static split, for any cost, batches, setup delays and power: its cost and its values."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats, Ints
from ...envs.costs import Cost, compile_costs
from ...envs.costs.weights import SizeWeight
from ...envs.distributions import Constant, Law
from ...envs.distributions.batches import mean_over_places, thinned, thinned_places
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario, Server
from ..policy import Solution, overload
from .closed_forms import ClosedForm
from .lattice import lattice_for
from .linear import Queues, linear_values
from .pieces import split_polynomial
from .queue import Queue
from .served import served_jobs
from .tables import TILT, TabulatedServer, TabulatedValues, nodes, tabulate
from .value import QueueValue, require_finite_mean, value_function

MAX_TABLES = 512
SETUP_NODES = 32
MOST_ERROR = 1e-3  # relative, in a cost that `solve` gives
_SEARCH_POINTS = 1024
_LEAST_PART = 1e-12  # of the jobs, for a place in a batch to count


@dataclass(frozen=True)
class SplitQueue:
    """A server and the jobs that a static split sends to it."""

    server: Server
    cost: Cost
    share: float
    queue: Queue
    weight: float  # multiplies the queue's cost
    total_rate: float
    slowdown: bool = False  # the queue's, unless it leaves out an infinite E[1 / size] that does no harm
    places: tuple["SplitQueue", ...] = ()  # the costs of the first places in a batch; `cost` is then of the later ones

    @property
    def lcfs(self) -> bool:
        """Whether the server is preemptive last come, first served."""
        return self.server.discipline == "lcfs"

    @cached_property
    def value(self) -> QueueValue:
        """The FCFS value function of the queue's cost, before `weight`, fees and energy."""
        return value_function(self.queue, self.cost)

    @property
    def energy_slope(self) -> float:
        """The slope of the value function of energy (Hyytiä et al., (39))."""
        return self.server.power * (1 - self.queue.busy) / (1 - self.queue.load) if self.server.sleeps else 0.0

    @property
    def layers(self) -> tuple["SplitQueue", ...]:
        """Itself and its `places`, whose costs and values add up."""
        return self, *self.places

    def linear_mean(self, cost: Cost, weighted: bool) -> float:
        """The mean of a linear cost over this server's jobs, which may be infinite."""
        queue = self.queue if weighted else self.queue.unweighted
        if self.lcfs:  # a job is delayed by the rest of its batch, and by all that comes while it is there
            weight, work = (queue.service.moment(n - (weighted and self.slowdown)) for n in (0, 1))
            work = queue.own_service.mean if queue.own_service else work
            behind = (queue.batch.moment(2) / queue.batch_mean - 1) / 2 if queue.batch else 0.0
            wait = (work * queue.load + (behind and weight * behind * queue.service.mean)) / (1 - queue.load)
            return (cost.slope or 0.0) * (wait + (cost.of == "sojourn") * work)
        if cost.slope and any(math.isinf(law.moment(2)) for law in queue.laws):
            return math.inf
        if cost.slope and cost.of == "sojourn" and queue.own_service and math.isinf(queue.own_service.mean):
            return math.inf
        return value_function(queue, cost).mean_cost

    @property
    def overhead(self) -> float:
        """Its fees and energy, per job of the whole system."""
        energy = self.server.power * (self.queue.busy if self.server.sleeps else 1.0)
        return self.share * self.server.fee + energy / self.total_rate

    def part(self, rough: bool = False) -> float:
        """This server's part of the mean cost per job; `rough` is quick, for searches."""
        if not self.share:
            return self.overhead
        if self.cost.slope is not None:
            mean = self.linear_mean(self.cost, weighted=True)
        elif rough:
            (powers, curve), sojourn = split_polynomial(self.cost), self.cost.of == "sojourn"
            require_finite_mean(self.queue, self.cost.growth, sojourn)
            mean = ClosedForm(self.queue, powers, sojourn).mean_cost
            mean += lattice_for(self.queue, curve, sojourn, _SEARCH_POINTS).mean_cost(curve) if curve else 0.0
        else:
            mean = self.value.mean_cost
        return self.share * self.weight * mean + self.overhead + sum(place.part(rough) for place in self.places)


def split_queue(
    scenario: Scenario, index: int, share: float, ranks: tuple[float, float] | None = None, whole: bool = False
) -> SplitQueue:
    """Server `index` with a share of the jobs: any, or those whose rank by size lies between the shares `ranks`.

    With `whole` it gets that share of the batches, each in one piece.
    """
    server, cost = scenario.fleet[index], scenario.costs[index]
    if server.discipline == "lcfs" and (cost.slope is None or server.wake_delay or server.first_service):
        raise NotApplicable("an LCFS server has a known value function only for a linear cost, with no setup delay")
    service = scenario.services[index] if ranks is None else scenario.size.between(*ranks).scaled(1 / server.speed)
    if overload([load := scenario.rate * share * service.mean]):
        raise NotApplicable(f"server {index} gets a load of {load:.3g}, so its queue grows without end")
    by_size = scenario.jobs.weight == "slowdown" and server.service is None
    weight = 1 / server.speed if by_size else scenario.mean_weight
    own = None
    if isinstance(scenario.jobs.weight, SizeWeight):
        jobs = served_jobs(scenario, index, *(ranks or ()))
        weight, own = jobs.weight, jobs.own
    if math.isinf(weight):
        raise NotApplicable("no finite mean: the weights have an infinite mean")
    if service.mean == 0:  # an interval that holds only jobs of size 0
        service = Constant(value=1e-12 * scenario.size.mean)
    kept = 1.0 if whole and share else share
    batch = thinned(scenario.batch, kept)
    no_job_waits = not share or (server.discipline == "lcfs" and batch is None)  # for a job that came before it
    slowdown = by_size and not (no_job_waits and math.isinf(scenario.mean_weight))
    queue = Queue(scenario.rate * share, service, batch, server.wake_delay, server.first_service, slowdown, own)
    one = SplitQueue(server, cost, share, queue, weight, scenario.rate, by_size)
    return _by_place(one, scenario.batch, kept) if cost.places else one


def _by_place(one: SplitQueue, batch: Law | None, kept: float) -> SplitQueue:
    """A cost for each place in a `batch`, as a sum of plain costs that each count only some of the jobs.

    The server gets each job of a batch with the chance `kept`, so a job may come earlier there than in its batch.
    """
    layers, costs = [], one.cost.by_place
    for cost, counted in zip(costs, np.eye(len(costs)).tolist(), strict=True):
        if one.share and (part := mean_over_places(batch, counted)) > _LEAST_PART:
            queue = replace(one.queue, place_weights=thinned_places(batch, kept, counted))
            layers.append(replace(one, cost=cost, queue=queue, weight=one.weight * part))
        else:
            layers.append(replace(one, cost=Cost(scale=0)))
    free = one.server.replace(fee=0, power=0)  # the last layer pays these
    return replace(layers[-1], places=tuple(replace(layer, server=free) for layer in layers[:-1]))


def queues_by_chance(scenario: Scenario, split: Floats, whole: bool = False) -> list[SplitQueue]:
    """Each server's queue under a random `split`. Equal servers with equal shares share one queue."""
    made: dict[tuple[Server, float], SplitQueue] = {}
    keys = list(zip(scenario.fleet, split.tolist(), strict=True))
    for index, key in enumerate(keys):
        if key not in made:
            made[key] = split_queue(scenario, index, key[1], whole=whole)
    return [made[key] for key in keys]


def queues_by_size(scenario: Scenario, order: Ints, cuts: Floats) -> list[SplitQueue]:
    """Each server's queue, if server order[i] gets the sizes between the quantiles cuts[i] and cuts[i + 1]."""
    spans = [(float(cuts[rank]), float(cuts[rank + 1])) for rank in np.argsort(order)]
    return [
        split_queue(scenario, index, high - low, (low, high))
        if high - low > 1e-14
        else split_queue(scenario, index, 0.0)
        for index, (low, high) in enumerate(spans)
    ]


def distinct(split_queues: list[SplitQueue]) -> list[tuple[SplitQueue, int]]:
    """Each queue object once, with the number of servers that share it."""
    by_id = {id(one): one for one in split_queues}
    return [(by_id[key], count) for key, count in Counter(map(id, split_queues)).items()]


def solution(split_queues: list[SplitQueue]) -> Solution:
    """A split's mean cost, wait and sojourn, and its first server's value. Refuses a cost that is too inexact."""
    kinds, first = distinct(split_queues), split_queues[0]
    cost = sum(count * one.part() for one, count in kinds)
    used = [(one, count * one.share) for one, count in kinds if one.share]
    curved = [(layer, share) for one, share in used for layer in one.layers if layer.cost.slope is None]
    error = sum(share * layer.weight * layer.value.mean_error for layer, share in curved)
    if error > MOST_ERROR * abs(cost) + 1e-8:
        raise NotApplicable(f"the cost could be computed only as {cost:.4g} ± {error:.2g}; use bench to simulate it")
    wait, sojourn = (
        sum(share * one.linear_mean(Cost(of=of), weighted=False) for one, share in used) for of in ("wait", "sojourn")
    )

    def value(u: ArrayLike) -> Any:
        return sum(layer.weight * layer.value(u) for layer in first.layers) + first.energy_slope * np.asarray(u)

    def value_error(u: ArrayLike) -> Any:
        return sum(abs(layer.weight) * layer.value.error(u) for layer in first.layers)

    details = {"error": error} if error else {}
    if first.lcfs or not math.isfinite(cost):
        return Solution(cost, wait, sojourn, details=details)
    return Solution(cost, wait, sojourn, value, details, value_error)


def station(one: SplitQueue) -> TabulatedServer:
    """One server's value table, fee, power and setup delays, for compiled code."""
    power = one.server.power if one.server.sleeps else 0.0
    # The environment has already charged the energy of the backlog itself.
    slope = one.energy_slope - power
    table = tabulate(one.queue, Cost(scale=0) if one.lcfs else one.cost, one.weight, slope)
    setup = nodes(one.queue.setup or Constant(value=0), SETUP_NODES)
    # With discrete sizes the same sums recur, and their rounding would favour a server for good.
    tilt = TILT if one.cost.slope is None and one.queue.service.atoms() is not None else 0.0
    wakes = one.queue.setup is not None
    return TabulatedServer(table=table, fee=one.server.fee, power=power, wakes=wakes, setup=setup, tilt=tilt)


def tabulated_values(scenario: Scenario, split_queues: list[SplitQueue], queues: Queues) -> TabulatedValues:
    """The compiled value function of a split, but for any `places`. `queues` has its moments, for the LCFS servers."""
    kinds = distinct(split_queues)
    if sum(layer.cost.slope is None for one, _ in kinds for layer in one.layers) > MAX_TABLES:
        raise NotApplicable(f"it tabulates a cost that is not linear for up to {MAX_TABLES} kinds of server")
    if any(one.lcfs and one.server.sleeps and one.server.power for one in split_queues):
        raise NotApplicable("an LCFS server has a known value function only if it stays on")
    stations = {id(one): station(one) for one, _ in kinds}

    def part(one: SplitQueue) -> float:
        if one.lcfs or not one.share:
            return one.part()
        return one.overhead + one.share * stations[id(one)].table.mean_cost

    mean = sum(count * part(one) for one, count in kinds)
    return TabulatedValues(
        mean_cost=mean,
        stations=[stations[id(one)] for one in split_queues],
        costs=compile_costs([cost.without_size for cost in scenario.costs]),
        lcfs=queues.lcfs,
        any_lcfs=bool(queues.lcfs.any()),
        stacks=linear_values(queues, mean),
    )
