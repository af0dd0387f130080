"""The value function of a random split, for a dispatcher that sees counts and perhaps phases.

The admission cost of `queue.py` depends on the state through the mean backlog alone. At a server with holding
cost h, service S and growth c = h λ / (2(1 - ρ)):

    admission cost = fee + h (E[U] + E[S] if the sojourn counts) + c (2 E[U] E[S] + E[S²])

Where the phase is hidden, the rest of a service is averaged over the time that a busy server spends in each phase.
That average is the same under every policy, and needs no phases: E[R^n] = E[S^(n+1)] / ((n + 1) E[S]).
"""

import math
from typing import ClassVar

import numpy as np

from ...envs.compiler.structs import Floats, Floats2, Ints, Ints2
from ...envs.distributions import Law
from ...envs.engine.view import View
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE, FLEET, NOT_POISSON, NOT_READY
from ..birth_death.values import BirthDeathValues, birth_death_values
from ..mg1.static import Shares
from ..policy import idealised, power_per_job
from ..values import ValueFunction
from .forms import as_coxian
from .queue import backlog_square, remaining_moments

COUNT_THEORY = (
    FIRST_RELEASE.without("any cost", why="it needs a linear cost")
    .without("batches", why="it needs jobs that arrive one by one")
    .without("lcfs", *NOT_READY, why="it needs FCFS servers that stay on, with no first_service")
    .approximating("trace")
    .handling("slots", "ps", "limit")
)
CHAIN = (
    COUNT_THEORY.without("trace", "ties", why="a Markov chain needs Poisson arrivals", cure="fit a model to it")
    .without(*NOT_POISSON, why="a Markov chain of counts needs Poisson arrivals", cure="use bench to simulate it")
    .without("stale", why="a Markov chain of counts needs them fresh", cure="use bench to simulate it")
    .without("srpt", why="counts are no Markov chain under SRPT", cure="use bench to simulate it")
    .handling("estimated backlogs")
)
ANY_CHAIN = CHAIN.handling(*FLEET)  # with that of a fleet, which `evaluate` also solves


class CountValues(ValueFunction):
    """The values of a random split over FCFS servers, from counts and phases, by the formula above."""

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False

    holding: Floats  # the cost of a unit of a job's wait
    own: Floats  # the job's cost at an idle server
    growth: Floats
    mean: Floats
    square: Floats
    first_phase: Ints  # each server's place in `rest` and `rest_square`
    last_phase: Ints  # counted from there; 0 where phases are hidden
    rest: Floats
    rest_square: Floats

    def admission_costs(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            backlog = 0.0
            if view.count[i] > 0:
                phase = self.first_phase[i] + min(max(view.phase[i], 0), self.last_phase[i])
                backlog = self.rest[phase] + (view.count[i] - 1) * self.mean[i]
            later = self.growth[i] * (2 * backlog * self.mean[i] + self.square[i])
            out[i] = self.own[i] + self.holding[i] * backlog + later

    def server_values(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            out[i] = 0.0
            if view.count[i] > 0:
                phase = self.first_phase[i] + min(max(view.phase[i], 0), self.last_phase[i])
                out[i] = self.growth[i] * backlog_square(
                    view.count[i] - 1, self.mean[i], self.square[i], self.rest[phase], self.rest_square[phase]
                )


def admission_table(values: CountValues | BirthDeathValues, counts: Ints2, phases: Ints2) -> Floats2:
    """`admission_costs` of many states at once; each array has the shape (states, servers)."""
    if isinstance(values, BirthDeathValues):
        return values.table(counts)
    rest = values.rest[values.first_phase + np.clip(phases, 0, values.last_phase)]
    backlog = np.where(counts > 0, rest + (counts - 1) * values.mean, 0.0)
    return values.own + values.holding * backlog + values.growth * (2 * backlog * values.mean + values.square)


def job_costs(scenario: Scenario) -> tuple[Floats, Floats]:
    """At each server, a job's mean cost for a unit of wait and with no wait. Refuses what the theory lacks."""
    COUNT_THEORY.require(idealised(scenario))
    if math.isinf(scenario.mean_weight):
        raise NotApplicable("the mean weight is infinite, and so is the cost of any policy that is blind to sizes")
    slope = np.array(scenario.slopes, float)
    holding = slope * scenario.mean_weight
    alone = [
        c / server.speed if scenario.jobs.weight == "slowdown" and server.service is None else h * mean
        for server, c, h, mean in zip(scenario.fleet, slope, holding, scenario.service_means, strict=True)
    ]
    sojourn = [cost.of == "sojourn" for cost in scenario.costs]
    return holding, np.where(sojourn, alone, 0.0) + [server.fee for server in scenario.fleet]


def _rest_of_service(law: Law, sees_phases: bool) -> tuple[Floats, Floats]:
    if sees_phases and law.phase_type() is not None:
        return remaining_moments(as_coxian(law))
    rest, square = law.moment(2) / (2 * law.mean), law.moment(3) / (3 * law.mean)
    # The square enters no decision, so an exponential's can stand in for an infinite one.
    return np.array([rest]), np.array([square if math.isfinite(square) else 2 * rest**2])


def _count_values(scenario: Scenario, shares: Floats) -> CountValues:
    holding, own = job_costs(scenario)
    index = {law: i for i, law in enumerate(dict.fromkeys(scenario.services))}
    kind = np.array([index[law] for law in scenario.services])
    mean, square = np.array([(law.mean, law.moment(2)) for law in index])[kind].T.copy()
    if not np.isfinite(square).all():
        raise NotApplicable("a service time has infinite variance, so a random split has no finite cost")
    rates = scenario.rate * shares
    load = rates * mean
    if load.max() >= 1:
        raise NotApplicable(f"the split gives server {load.argmax()} a load of {load.max():.3g}; keep each below 1")
    growth = holding * rates / (2 * (1 - load))
    rests = [_rest_of_service(law, scenario.observe == "phases" and scenario.trace is None) for law in index]
    lengths = np.array([len(rest) for rest, _ in rests])
    return CountValues(
        mean_cost=float(shares @ (own + growth * square)) + power_per_job(scenario),
        holding=holding,
        own=own,
        growth=growth,
        mean=mean,
        square=square,
        first_phase=(np.cumsum(lengths) - lengths)[kind],
        last_phase=lengths[kind] - 1,
        rest=np.concatenate([rest for rest, _ in rests]),
        rest_square=np.concatenate([square for _, square in rests]),
    )


def split_values(basic: Shares) -> tuple[CountValues | BirthDeathValues, str]:
    """The value function of a split on any servers, and what it only approximates, in words."""
    if basic.scenario.shows_counts:
        return birth_death_values(basic.scenario, basic.shares)
    return _count_values(basic.scenario, basic.shares), ""
