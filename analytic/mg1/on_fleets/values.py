"""The value function of a static split on a fleet, from that of its steady stand-in.

With the chance p that a job fails at a server, the admission cost there is p × loss + (1 - p) × the stand-in's, for the
backlog and the service time at the server's mean level. What the stand-in cannot know comes from the server's
birth-and-death chain: the other dispatchers' jobs, and the waits that the jobs present have yet to pay for.
"""

from typing import ClassVar

import numpy as np

from ....envs.compiler.jit import inline, jit
from ....envs.compiler.structs import Floats, OwnFloats
from ....envs.engine.view import View
from ....envs.errors import NotApplicable
from ....envs.scenario import Scenario
from ...birth_death.station import stations
from ...birth_death.values import BirthDeathValues, admission_at, birth_death_values, whole_counts
from ...policy import power_per_job
from ...values import ValueFunction
from ..fleet import MAX_TABLES
from ..static import Intervals, Static
from .patience import POINTS, ImpatientQueue, ImpatientValues, impatient_queue
from .steady import kept_shares

_MANY_TABLES = 32  # with more, each is coarser
_LEAST_LOAD = 1e-9


class FleetValues(ValueFunction):
    """The stand-in's values, corrected as above.

    Other dispatchers' jobs add to the backlog of an FCFS server. Elsewhere they add what they do in the chain.
    """

    needs_jobs: ClassVar[bool] = True

    steady: ValueFunction
    seen: BirthDeathValues  # the chains, by the counts that the dispatcher sees
    alone: BirthDeathValues  # as the stand-in has them: with no other dispatcher, and waits paid at the dispatch
    whole: BirthDeathValues  # the mean number of all jobs, by the counts that are seen
    job_work: Floats  # what a job that is not seen adds to the backlog; 0 where the chain prices it
    per_service: Floats  # 1 / the mean service time, where a job pays the chain's price in proportion to its own
    slowness: Floats  # 1 / the mean level; empty if the stand-in is to read the view as it is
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
        _show_steady(self, view)
        self.steady.admission_costs(view, out)
        _restore(self, view)
        for i in range(view.k):
            if self.slow_wait[i]:
                out[i] += self.slow_wait[i] * view.weight * view.service[i]
            out[i] = self.failure[i] + self.kept[i] * out[i]
            if not self.job_work[i]:
                unseen = admission_at(self.seen, i, view.count[i]) - admission_at(self.alone, i, view.count[i])
                out[i] += unseen * _size_factor(self, view, i)

    def server_values(self, view: View, out: Floats) -> None:
        _show_steady(self, view)
        for i in range(len(self.slowness)):  # the chain values the other dispatchers' jobs
            view.backlog[i] = self.backlog[i] * self.slowness[i]
        self.steady.server_values(view, out)
        _restore(self, view)
        self.alone.server_values(view, self.scratch)
        for i in range(view.k):
            out[i] -= self.scratch[i]
        self.seen.server_values(view, self.scratch)
        for i in range(view.k):
            out[i] += self.scratch[i]


@inline
def _size_factor(values: FleetValues, view: View, server: int) -> float:
    return float(values.per_service[server] * view.service[server]) if values.per_service[server] else 1.0


@inline
def _show_steady(values: FleetValues, view: View) -> None:
    for i in range(len(values.slowness)):
        values.backlog[i], values.service[i] = view.backlog[i], view.service[i]
        unseen = admission_at(values.whole, i, view.count[i]) - view.count[i]
        view.backlog[i] = (view.backlog[i] + max(unseen, 0.0) * values.job_work[i]) * values.slowness[i]
        view.service[i] *= values.slowness[i]


@inline
def _restore(values: FleetValues, view: View) -> None:
    for i in range(len(values.slowness)):
        view.backlog[i], view.service[i] = values.backlog[i], values.service[i]


@jit
def rise_with_a_job(values: FleetValues, view: View, server: int) -> float:
    """How much more a server's admission cost would be if the dispatcher saw a further job there.

    Where its backlog is read, that job may be all but done, and only the unseen ones that it points to count.
    """
    count = view.count[server]
    if not values.job_work[server]:
        rise = admission_at(values.seen, server, count + 1) - admission_at(values.seen, server, count)
        return rise * _size_factor(values, view, server)
    jobs = admission_at(values.whole, server, count + 1) - admission_at(values.whole, server, count)
    _show_steady(values, view)
    values.steady.admission_costs(view, values.scratch)
    before = values.scratch[server]
    view.backlog[server] += (jobs - 1) * values.job_work[server] * values.slowness[server]
    values.steady.admission_costs(view, values.scratch)
    _restore(values, view)
    return float(values.kept[server] * (values.scratch[server] - before))


def mean_levels(scenario: Scenario) -> Floats:
    """Each server's mean level."""
    return np.repeat([kind.mean_level for kind in scenario.servers], [kind.count for kind in scenario.servers])


def wait_slopes(model: Scenario) -> Floats:
    """The slope of each server's cost where that is linear in the wait, of which a slow service is a part; else 0."""
    return np.array(
        [(slope or 0.0) * (cost.of == "wait") for slope, cost in zip(model.slopes, model.costs, strict=True)]
    )


def _job_work(basic: Static) -> Floats:
    """The mean work of a job that is present, at level 1. Long jobs stay longer, unless they give up."""
    model, queues = basic.scenario, basic.queues()
    with np.errstate(all="ignore"):
        mean, rest = queues.work / queues.share, queues.square / (2 * queues.work)
    work = np.where(np.isfinite(rest) & (model.jobs.patience is None), rest, mean)
    work *= mean_levels(model) if isinstance(basic, Intervals) else 1.0  # whose moments are at the mean level
    return np.where(work > 0, work, model.service_means)


def fleet_values(
    basic: Static, shares: Floats, dispatchers: int, steady: ValueFunction | None, by_size: bool
) -> tuple[FleetValues, str]:
    """The values of a split that gives these `shares` of the work, and what its chains only approximate, in words.

    `steady` is the stand-in's value function, which reads sizes if `by_size`; with None, only `seen` is of use.
    """
    model = basic.scenario
    levels, kept = mean_levels(model), kept_shares(model)
    seen, approximates = birth_death_values(model, shares, dispatchers)
    fcfs = [model.jobs.patience is not None or (s.serial and s.discipline == "fcfs") for s in model.fleet]
    backlog, service, scratch = np.zeros((3, model.k))
    values = FleetValues(
        mean_cost=(steady or seen).mean_cost,
        steady=steady or seen,
        seen=seen,
        alone=birth_death_values(model, shares, as_prepaid=True)[0],
        whole=whole_counts(model, shares, dispatchers),
        job_work=_job_work(basic) * fcfs * by_size,
        per_service=by_size / model.service_means,
        slowness=1 / levels if by_size and (dispatchers > 1 or (levels != 1).any()) else np.zeros(0),
        slow_wait=wait_slopes(model) * (1 / levels - 1) * by_size,
        kept=kept,
        failure=(1 - kept) * model.losses,
        backlog=backlog,
        service=service,
        scratch=scratch,
    )
    return values, approximates


def impatient_values(basic: Static, rough: bool = False) -> ImpatientValues:
    """The size-aware values of a fleet's split where jobs give up. Every server is taken as FCFS."""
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
        queue, cost = impatient_queue(one, rate, service, POINTS // 4 if rough or kinds > _MANY_TABLES else POINTS)
        made[one, share, size] = queue, share * one.offered(cost)
    mean_cost = sum(made[key][1] for key in keys) + power_per_job(model)
    return ImpatientValues(mean_cost=mean_cost, queues=[made[key][0] for key in keys])
