"""The static policies, and FPI from each."""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...envs.errors import InputError, NotApplicable
from ...envs.sampling import first_above
from ...envs.scenario import Scenario
from ...envs.stability import missing_mean
from ...envs.structs import Floats, Ints
from ...envs.view import Rule, View
from ..catalogue import register
from ..policy import Policy, Solution, require_seen
from ..values import greedy
from .linear import Queues, linear_values
from .split import best_cuts, best_split, equal_load_cuts, random_queues, sita_queues

Split = tuple[Annotated[float, Field(ge=0, le=1)], ...] | None
MAX_SITA_OPT = 128


class RandomSplit(Rule):
    cumulative: Floats

    def choose(self, view: View) -> int:
        return first_above(self.cumulative, 0, view.k - 1, view.rng.random())


class SizeIntervals(Rule):
    """A size that lies on a cutoff draws its rank within that atom, so that an atom can be shared."""

    order: Ints
    cuts: Floats
    cutoffs: Floats
    atom_start: Floats
    atom_end: Floats

    def choose(self, view: View) -> int:
        i = first_above(self.cutoffs, 0, view.k - 1, view.size)
        if i and self.cutoffs[i - 1] == view.size:
            rank = self.atom_end[i - 1] - view.rng.random() * (self.atom_end[i - 1] - self.atom_start[i - 1])
            i = first_above(self.cuts, 0, view.k - 1, rank)
        return int(self.order[i])


def _require_linear(scenario: Scenario) -> None:
    if any(cost.slope is None for cost in scenario.costs):
        raise NotApplicable("the M/G/1 formulas here need a linear cost")
    if scenario.arrivals is not None and scenario.batch is not None:
        raise NotApplicable("the M/G/1 formulas here need jobs that arrive one by one")
    if any(s.wake_delay or s.first_service or (s.sleeps and s.power) for s in scenario.servers):
        raise NotApplicable("the M/G/1 formulas here need servers that stay on, with no first_service")


def _overload(queues: Queues) -> str:
    server = int(queues.load.argmax())
    return f"server {server} gets a load of {queues.load[server]:.3g}" if queues.load[server] >= 1 else ""


def _solution(scenario: Scenario, queues: Queues) -> Solution:
    _require_linear(scenario)
    if overload := _overload(queues):
        raise NotApplicable(f"{overload}, so its queue grows without end")
    wait, growth = float(queues.waiting(queues.share, queues.work).sum()), float(queues.growth[0])
    return Solution(
        cost=float(queues.cost.sum()) + sum(server.power for server in scenario.fleet) / scenario.rate,
        wait=wait,
        sojourn=wait + float(queues.work.sum()),
        value=None if queues.lcfs[0] or not math.isfinite(growth) else lambda u: growth * u * u,
    )


def _static(scenario: Scenario, rule: Rule, queues: Queues, details: dict[str, object]) -> Policy:
    by_noisy_size = isinstance(rule, SizeIntervals) and scenario.jobs.estimate is not None
    if by_noisy_size:
        return Policy(rule, details=details)
    solver = lambda: replace(_solution(scenario, queues), details=details)  # noqa: E731
    return Policy(rule, solver=solver, details=details, unstable=_overload(queues))


def _improved(scenario: Scenario, queues: Queues) -> Policy:
    require_seen(scenario, "sizes")
    basic = _solution(scenario, queues)
    if not np.isfinite(queues.growth).all():
        raise NotApplicable(missing_mean(scenario))
    values = linear_values(queues, math.inf if basic.cost is None else basic.cost)
    return Policy(greedy(values, scenario.k), values, details={"split": queues.share.tolist()})


def _split(scenario: Scenario, split: Split) -> Floats:
    if split is None:
        return best_split(scenario)
    shares = [*split, max(1 - sum(split), 0)] if len(split) == scenario.k - 1 else split
    if len(shares) != scenario.k or abs(sum(shares) - 1) > 1e-3:
        raise InputError(f"split needs {scenario.k} shares that sum to 1, written like 0.7/0.3")
    return np.array(shares) / sum(shares)


def _best_intervals(scenario: Scenario) -> tuple[Ints, Floats]:
    require_seen(scenario, "sizes")
    if scenario.k > MAX_SITA_OPT:
        raise NotApplicable(f"its search takes up to {MAX_SITA_OPT} servers; use sita-e or fpi")
    speed = np.array([server.speed for server in scenario.fleet])
    orders = sorted({tuple(np.argsort(sign * speed, kind="stable")) for sign in (0, 1, -1)})
    if missing_mean(scenario) or scenario.load >= 1:
        return np.arange(scenario.k), equal_load_cuts(scenario, np.arange(scenario.k))
    found = [(np.array(order), best_cuts(scenario, np.array(order))) for order in orders]
    return min(found, key=lambda option: float(sita_queues(scenario, *option).cost.sum()))


def _sita(scenario: Scenario, order: Ints, cuts: Floats) -> Policy:
    size, cutoffs = scenario.size, scenario.size.quantile(cuts[1:-1])
    start, end = size.cdf(np.nextafter(cutoffs, -1)), size.cdf(cutoffs)
    rule = SizeIntervals(order=order, cuts=cuts[1:-1], cutoffs=cutoffs, atom_start=start, atom_end=end)
    details: dict[str, object] = {"cutoffs": cutoffs.tolist(), "order": order.tolist()}
    return _static(scenario, rule, sita_queues(scenario, order, cuts), details)


@register("rnd", "classic", "a random split: the best one, or a given one")
def random_split(scenario: Scenario, *, split: Split = None) -> Policy:
    shares = _split(scenario, split)
    rule = RandomSplit(cumulative=np.cumsum(shares))
    return _static(scenario, rule, random_queues(scenario, shares), {"split": shares.tolist()})


@register("sita-e", "classic", "size intervals that load the servers equally")
def sita_equal(scenario: Scenario) -> Policy:
    require_seen(scenario, "sizes")
    return _sita(scenario, np.arange(scenario.k), equal_load_cuts(scenario, np.arange(scenario.k)))


@register("sita-opt", "classic", "size intervals with the least cost")
def sita_optimal(scenario: Scenario) -> Policy:
    _require_linear(scenario)
    return _sita(scenario, *_best_intervals(scenario))


@register("fpi", "improved", "one step of policy iteration from a random split")
def fpi(scenario: Scenario, *, split: Split = None) -> Policy:
    return _improved(scenario, random_queues(scenario, _split(scenario, split)))


@register("fpi-sita", "improved", "one step of policy iteration from sita-opt")
def fpi_sita(scenario: Scenario) -> Policy:
    _require_linear(scenario)
    return _improved(scenario, sita_queues(scenario, *_best_intervals(scenario)))
