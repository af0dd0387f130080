"""The value function of a static split on a fleet, from that of its steady stand-in.

With the chance p that a job fails at a server, the admission cost there is p × loss + (1 - p) × the stand-in's, for the
backlog and the service time at the server's mean level. What the stand-in cannot know comes from the server's
birth-and-death chain: the cost of the other dispatchers' jobs, and the waits that the jobs present have yet to pay for.
"""

from typing import ClassVar

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Ints, OwnFloats, Struct
from ...envs.engine.view import View
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..birth_death.station import stations
from ..birth_death.values import BirthDeathValues, admission_at, birth_death_values
from ..mg1.fleet import MAX_TABLES
from ..mg1.static import Intervals, Static
from ..policy import power_per_job
from ..values import ValueFunction
from .patience import POINTS, ImpatientQueue, ImpatientValues, impatient_queue
from .steady import kept_shares

_MANY_TABLES = 32  # with more, each is coarser
_LEAST_LOAD = 1e-9


class CountModel(Struct):
    """The servers' birth-and-death chains, and how much more a further job there costs a long job than a short one."""

    seen: BirthDeathValues  # by the counts that the dispatcher sees
    alone: BirthDeathValues  # as the stand-in has them: with no other dispatcher, and waits paid at the dispatch
    flat: Floats
    per_service: Floats


@inline
def size_factor(model: CountModel, view: View, server: int) -> float:
    """What a difference of the chain's admission costs is multiplied by for the job in hand; 1 on average."""
    if model.per_service[server] == 0:
        return 1.0
    return float(model.flat[server] + model.per_service[server] * view.service[server])


class FleetValues(ValueFunction):
    """The stand-in's values, corrected as above."""

    needs_jobs: ClassVar[bool] = True

    steady: ValueFunction
    counts: CountModel
    by_count: Ints  # 1 where the chain alone values the server
    slowness: Floats  # 1 / the mean level; empty if no server is slowed, or sizes are not read
    slow_wait: Floats  # the cost of the wait that a unit of service brings, as it is not at level 1
    kept: Floats
    failure: Floats  # p × loss
    backlog: OwnFloats  # these two keep the view's own while the stand-in reads it
    service: OwnFloats
    scratch: OwnFloats

    @property
    def walks_jobs(self) -> bool:  # type: ignore[override]
        """Whether the stand-in's values read each job."""
        return self.steady.needs_jobs and self.steady.walks_jobs

    def admission_costs(self, view: View, out: Floats) -> None:
        _to_mean_level(self, view)
        self.steady.admission_costs(view, out)
        _to_level_one(self, view)
        counts = self.counts
        for i in range(view.k):
            seen = admission_at(counts.seen, i, view.count[i])
            if self.by_count[i]:
                out[i] = seen
                continue
            if self.slow_wait[i]:
                out[i] += self.slow_wait[i] * view.weight * view.service[i]
            unseen = seen - admission_at(counts.alone, i, view.count[i])
            out[i] = self.failure[i] + self.kept[i] * out[i] + unseen * size_factor(counts, view, i)

    def server_values(self, view: View, out: Floats) -> None:
        _to_mean_level(self, view)
        self.steady.server_values(view, out)
        _to_level_one(self, view)
        self.counts.alone.server_values(view, self.scratch)
        for i in range(view.k):
            out[i] = 0.0 if self.by_count[i] else out[i] - self.scratch[i]
        self.counts.seen.server_values(view, self.scratch)
        for i in range(view.k):
            out[i] += self.scratch[i]


@inline
def _to_mean_level(values: FleetValues, view: View) -> None:
    for i in range(len(values.slowness)):
        values.backlog[i], values.service[i] = view.backlog[i], view.service[i]
        view.backlog[i] *= values.slowness[i]
        view.service[i] *= values.slowness[i]


@inline
def _to_level_one(values: FleetValues, view: View) -> None:
    for i in range(len(values.slowness)):
        view.backlog[i], view.service[i] = values.backlog[i], values.service[i]


def mean_levels(scenario: Scenario) -> Floats:
    """Each server's mean level."""
    return np.repeat([kind.mean_level for kind in scenario.servers], [kind.count for kind in scenario.servers])


def wait_slopes(model: Scenario) -> Floats:
    """The slope of each server's cost where that is linear in the wait, of which a slow service is a part; else 0."""
    return np.array(
        [(slope or 0.0) * (cost.of == "wait") for slope, cost in zip(model.slopes, model.costs, strict=True)]
    )


def count_model(model: Scenario, shares: Floats, dispatchers: int, by_size: bool) -> tuple[CountModel, str]:
    """The chains of servers that get these `shares` of the work, and what they only approximate, in words."""
    seen, approximates = birth_death_values(model, shares, dispatchers)
    alone, _ = birth_death_values(model, shares, as_prepaid=True)
    # Under FCFS a job waits for those ahead whatever its size, and only the delay to later ones grows with that.
    loads = np.minimum(model.rate * shares * kept_shares(model) / model.capacities, 1)
    growing = np.where([s.serial and s.discipline == "fcfs" for s in model.fleet], loads, 1.0)
    growing *= by_size and model.jobs.patience is None
    per_service = growing / model.service_means
    return CountModel(seen=seen, alone=alone, flat=1 - growing, per_service=per_service), approximates


def fleet_values(
    model: Scenario, steady: ValueFunction, counts: CountModel, mean_cost: float, by_size: bool
) -> FleetValues:
    """The values on the fleet `model`, from its stand-in's. Those read the backlogs if `by_size`."""
    levels, kept = mean_levels(model), kept_shares(model)
    backlog, service, scratch = np.zeros((3, model.k))
    return FleetValues(
        mean_cost=mean_cost,
        steady=steady,
        counts=counts,
        by_count=~queues_by_size(model) if model.jobs.patience else np.zeros(model.k),
        slowness=1 / levels if by_size and (levels != 1).any() else np.zeros(0),
        slow_wait=wait_slopes(model) * (1 / levels - 1) * by_size,
        kept=kept,
        failure=(1 - kept) * model.losses,
        backlog=backlog,
        service=service,
        scratch=scratch,
    )


def queues_by_size(model: Scenario) -> Ints:
    """Whether each server has a size-aware value where jobs give up."""
    return np.array([server.serial and server.discipline == "fcfs" for server in model.fleet])


def impatient_values(basic: Static) -> ImpatientValues:
    """The size-aware values of a fleet's split where jobs give up. The mean cost takes every server as FCFS."""
    model, shares = basic.scenario, basic.queues().share.tolist()
    sizes = basic.size_laws() if isinstance(basic, Intervals) else [None] * model.k
    keys = list(zip(stations(model), shares, sizes, strict=True))
    if (kinds := len(set(keys))) > MAX_TABLES:
        raise NotApplicable(f"it tabulates the values of jobs that give up for up to {MAX_TABLES} kinds of server")
    made: dict[object, tuple[ImpatientQueue, float]] = {}
    for one, share, size in set(keys):
        service = size.scaled(1 / one.server.speed) if size and size.mean else one.service
        service = service.scaled(1 / one.server.mean_level)
        rate = max(model.rate * share * one.kept, _LEAST_LOAD / service.mean)
        queue, cost = impatient_queue(one, rate, service, POINTS if kinds <= _MANY_TABLES else POINTS // 4)
        made[one, share, size] = queue, share * one.offered(cost)
    mean_cost = sum(made[key][1] for key in keys) + power_per_job(model)
    return ImpatientValues(mean_cost=mean_cost, queues=[made[key][0] for key in keys])
