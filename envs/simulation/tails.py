"""How much of a mean rests on draws too rare for a run to meet.

A mean cost follows a moment E[X^n] of each law: the second of the sizes, for the wait at an FCFS server. Among N draws,
those beyond the quantile 1 - 1/N are mostly absent. The run then lacks their share of the moment, and its replications
agree with each other on a figure that is too low.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..distributions import Law
from ..distributions.weighted import law_of_weights
from ..scenario import Scenario
from ..trials.relaxation import cycle_jobs, spell_rates
from .finite_means import service_order
from .stability import server_cycle_jobs

_MOST_DRAWS = 1e14  # past this, 1 - 1/N has too few digits


@dataclass(frozen=True)
class Tail:
    """A law that the cost depends on through E[X^order], and how often it is drawn for each job."""

    name: str
    law: Law
    order: float
    draws_per_job: float = 1.0

    def is_light(self, jobs: float) -> bool:
        """Whether the average of X^order over so many jobs has so little skew that it is as good as normal."""
        try:
            with np.errstate(all="ignore"):
                second, third = (self.law.moment(_whole(self.order) * n) for n in (2, 3))
                return bool(np.float64(third) / second / math.sqrt(second * self._draws(jobs)) < 0.1)
        except OverflowError:
            return False

    def missed_share(self, jobs: float) -> float:
        """The share of the moment that draws rarer than one in so many jobs bring."""
        rare, whole = 1 / self._draws(jobs), self.law.moment(self.order)
        if not 0 < whole < math.inf:
            return float(whole > 0)
        if self.order > 0:
            return max(1 - self.law.moment_below(self.order, 1 - rare) / whole, 0.0)
        # Near 0, the quantiles follow a power of the share.
        edge, lower = self.law.quantile(np.array([rare, rare / 10])).tolist()
        return float(min(rare / edge / max(1 - math.log10(edge / lower), 1e-9) / whole, 1))

    def jobs_for(self, share: float, jobs: float) -> float:
        """How many jobs bring the missed share down to `share`; infinite if no run could."""
        while jobs * self.draws_per_job < _MOST_DRAWS:
            jobs *= 4
            if self.missed_share(jobs) <= share:
                return jobs
        return math.inf

    def _draws(self, jobs: float) -> float:
        return min(max(jobs * self.draws_per_job, 2.0), _MOST_DRAWS)


def _whole(order: float) -> float:
    """Every law has its whole moments in closed form."""
    return math.copysign(math.ceil(abs(order)), order)


def idle_share(scenario: Scenario) -> float:
    """Roughly, the share of the capacity that goes unused. Limits and patience leave some at any load."""
    places = max(kind.limit or 0 for kind in scenario.kinds) if scenario.bounded else math.inf
    if patience := scenario.jobs.patience:
        places = min(places, patience.mean * scenario.capacity / scenario.k)
    load = scenario.load * (1 - max(kind.mean_fails for kind in scenario.kinds))
    return max(1 - load, 1 / (places + 1) / max(load, 1), 1e-3 * scenario.falters)


def tails(scenario: Scenario) -> Iterator[Tail]:
    """Each law of a scenario that could make its cost rest on rare draws."""
    if (patience := scenario.jobs.patience) is None:
        yield from _delaying_tails(scenario)
    else:  # no delay is longer than it, so the other laws matter only if it has a heavy tail too
        growth = max((kind.cost or scenario.cost).growth for kind in scenario.kinds)
        if not Tail("patience", patience, max(growth, 1)).is_light(_MOST_DRAWS**0.5):
            yield from _delaying_tails(scenario)
    if isinstance(weight := scenario.jobs.weight, Law):
        yield Tail("weights", weight, 1)
    elif scenario.size_weight:  # a job's own size may lengthen its delay
        yield from (Tail("weights", law_of_weights(scenario.size, scenario.size_weight, n), 1) for n in (0, 1))
    elif weight and math.isfinite(scenario.mean_weight):
        yield Tail("weights (1 / size)", scenario.size, -1)


def _delaying_tails(scenario: Scenario) -> Iterator[Tail]:
    size_order = batch_order = 0.0
    for kind in dict.fromkeys(scenario.kinds):
        growth = (kind.cost or scenario.cost).growth
        # An FCFS job waits for the rest of another, which takes one more moment. The first sets the load.
        order = max(service_order(scenario, kind, growth), 1)
        held_up = max(growth + (not kind.limit), 1)  # the order for what holds up every job that comes meanwhile
        batch_order = max(batch_order, held_up)
        if kind.llm:  # its requests are bounded
            continue
        mean = kind.service.mean if kind.service else scenario.size.mean / kind.speed
        share = kind.count * kind.mean_parallelism / mean / scenario.capacity
        for spell in kind.spells or ():
            holds_up = spell.level < kind.mean_level * scenario.load
            draws = kind.count / server_cycle_jobs(scenario, kind)
            yield Tail("servers' spells", spell.length, held_up if holds_up else 1, draws)
        if kind.service:
            yield Tail("service times", kind.service, order, share)
        else:
            size_order = max(size_order, order)
        waking = {"setup delays": kind.wake_delay, "first services": kind.first_service}
        delay = sum(law.mean for law in waking.values() if law)
        finds_idle = idle_share(scenario) / (1 + scenario.load * delay / mean)
        for name, law in waking.items():
            if law:
                yield Tail(name, law, held_up if law is kind.wake_delay else order, share * finds_idle)
    if size_order:
        yield Tail("sizes", scenario.size, size_order)
    if scenario.batch:
        yield Tail("batches", scenario.batch, batch_order, 1 / scenario.batch.mean)
    for rate, length in spell_rates(scenario):
        yield Tail("spells", length, batch_order if rate > scenario.capacity else 1, 1 / cycle_jobs(scenario))
    # A long gap only empties the queues, so it matters only to the power that is paid meanwhile.
    if scenario.arrivals and scenario.arrivals.gaps and any(kind.power and not kind.sleeps for kind in scenario.kinds):
        yield Tail("gaps", scenario.arrivals.gaps, 1, 1 / scenario.batch.mean if scenario.batch else 1)
