"""The size-aware value function of the M/M/1 queue under processor sharing, for a linear cost.

Measure time by the service τ that each job gets, so that dt = N dτ. A known job and the later ones that arrive on its
account are then a family, independent of the others. With δ = μ - λ and r = λ / δ, the family of a job with x left has
the mean size n_x(τ) = 1 + r (1 - exp(-δτ)) up to x, and then dies out at the rate δ. The sojourns to come add up to
∫ N² dτ, so the value is a sum over all ordered pairs of known jobs, each with itself too. For a ≤ b,

    φ(a, b) = ∫ n_a n_b dτ = (1 + r)² a - r (2 + r) (1 - exp(-δa)) (1 + exp(-δ(b - a))) / (2δ)

That is for jobs of the mean weight. A known job adds the rest of its weight times its own mean stay, to which each
family adds ∫ n dτ up to the job's end.
"""

import math
from typing import ClassVar

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Ints
from ...envs.engine.view import NEXT, REMAINING, SLOT_WEIGHT, View
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario.features import FIRST_RELEASE, NOT_READY
from ..birth_death.split import stable_stations
from ..birth_death.station import is_exponential
from ..policy import power_per_job
from ..values import ValueFunction
from .linear import LinearValues, linear_values
from .static import Shares

_SHARING = (
    FIRST_RELEASE.handling("ps")
    .without("any cost", why="processor sharing has a known value function only for a linear cost", cure="use bhulai")
    .without("batches", why="with processor sharing it needs jobs that arrive one by one")
    .without(*NOT_READY, why="with processor sharing it needs servers that stay on, with no first_service")
)


class SharingValues(ValueFunction):
    """Processor sharing at some servers, and FCFS or LCFS at the others."""

    needs_jobs: ClassVar[bool] = True

    serial: LinearValues  # its slopes and fees hold for all servers
    shared: Ints  # the numbers of those that share
    decay: Floats  # δ
    crowd: Floats  # r, the mean number of jobs present
    weight: Floats  # the mean
    slowness: Floats  # what the work left of a job present is multiplied by, where a server has spells

    def admission_costs(self, view: View, out: Floats) -> None:
        serial = self.serial
        serial.admission_costs(view, out)
        exponent = gone = 0.0
        for i in self.shared:
            x, r, decay, weight = view.service[i], self.crowd[i], self.decay[i], self.weight[i]
            if decay * x != exponent:  # equal servers stand in a row
                exponent, gone = decay * x, -math.expm1(-decay * x)
            extra, spent = view.weight - weight, gone / decay
            rise = weight * _pair(r, x, spent, 1.0) + extra * _stay(r, x, spent)
            slot = _first_job(view, i)
            while slot >= 0:
                y, its_extra = view.slots[slot, REMAINING] * self.slowness[i], view.slots[slot, SLOT_WEIGHT] - weight
                its_gone = -math.expm1(-decay * y)
                shorter = min(x, y)
                least = min(gone, its_gone)
                most = max(gone, its_gone)
                left = (1 - most) / (1 - least) if least < 0.999 else math.exp(-decay * abs(x - y))
                shorter_spent = least / decay
                rise += 2 * weight * _pair(r, shorter, shorter_spent, left)
                rise += (extra + its_extra) * _stay(r, shorter, shorter_spent)
                rise += (its_extra if x <= y else extra) * r * shorter_spent * (1 - left)
                slot = view.links[slot, NEXT]
            out[i] = serial.fee[i] + serial.slope[i] * (rise - (1 - serial.sojourn[i]) * view.weight * x)

    def server_values(self, view: View, out: Floats) -> None:
        self.serial.server_values(view, out)
        for i in self.shared:
            out[i] = self.serial.slope[i] * _waiting_value(self, view, i) if view.count[i] else 0.0


@inline
def _first_job(view: View, server: int) -> int:
    if view.count[server] > 0 and view.top[server] < 0:
        raise InputError("fpi reads each job at a ps server, and none is listed; make the environment with track_jobs")
    return int(view.top[server])


@inline
def _pair(r: float, a: float, spent: float, left: float) -> float:
    """φ(a, b), from spent = (1 - exp(-δa)) / δ and left = exp(-δ(b - a))."""
    return (1 + r) ** 2 * a - r * (2 + r) * spent * (1 + left) / 2


@inline
def _stay(r: float, a: float, spent: float) -> float:
    """∫ n dτ up to a, for a family whose first job has at least a left."""
    return (1 + r) * a - r * spent


@jit
def _waiting_value(values: SharingValues, view: View, server: int) -> float:
    """The value less the known jobs' service, which is paid. Once they are sorted, running sums cover the pairs."""
    r, decay, weight = values.crowd[server], values.decay[server], values.weight[server]
    rows, slot = np.empty(view.count[server], np.int64), _first_job(view, server)
    for place in range(len(rows)):
        rows[place], slot = slot, view.links[slot, NEXT]
    remaining = np.array([view.slots[row, REMAINING] * values.slowness[server] for row in rows])
    total = before = work = spent = fading = extra_stays = 0.0
    for place in np.argsort(remaining):
        x, extra = remaining[place], view.slots[rows[place], SLOT_WEIGHT] - weight
        own, fading = -math.expm1(-decay * x) / decay, fading * math.exp(-decay * (x - before))
        pairs = (1 + r) ** 2 * work - r * (2 + r) * (spent + fading) / 2
        total += weight * (_pair(r, x, own, 1.0) + 2 * pairs) - (weight + extra) * x
        total += extra * (_stay(r, x, own) + _stay(r, work, fading)) + extra_stays
        before = x
        work = work + x
        spent = spent + own
        fading = fading + own
        extra_stays += extra * _stay(r, x, own)
    return total


def sharing_values(basic: Shares) -> tuple[SharingValues, str]:
    """The value function of a split among servers of which some share, and what it only approximates, in words."""
    scenario = basic.scenario
    _SHARING.require(scenario)
    offered = stable_stations(scenario, basic.shares)
    shares = np.array([server.shares for server in scenario.fleet])
    rates, cost = scenario.rate * basic.shares, sum(rate * one.mean_cost(rate) for one, rate in offered if rate)
    mean_cost = cost / scenario.rate + power_per_job(scenario)
    serial = linear_values(basic.queues(), mean_cost)
    serial.growth = np.where(shares, 0.0, serial.growth)
    if not np.isfinite(serial.growth).all():
        raise NotApplicable("no finite mean: the weights have an infinite mean")
    decay = scenario.capacities - rates
    values = SharingValues(
        mean_cost=mean_cost,
        serial=serial,
        shared=np.flatnonzero(shares),
        decay=decay,
        crowd=rates / decay,
        weight=np.array([one.weight for one, _ in offered]),
        slowness=np.ones(scenario.k),
    )
    left_out = {
        "service times that are not exponential": not all(
            is_exponential(one.service) for one in {one for one, _ in offered} if one.server.shares
        ),
        'weight = "slowdown"': scenario.jobs.weight == "slowdown",
    }
    found = " and ".join(words for words, present in left_out.items() if present)
    return values, found and f"{found} under processor sharing"
