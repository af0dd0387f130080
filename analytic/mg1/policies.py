"""The static policies, and FPI from each."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...envs.errors import InputError, NotApplicable
from ...envs.sampling import first_above
from ...envs.scenario import Scenario
from ...envs.stability import missing_mean
from ...envs.structs import Floats, Ints
from ...envs.view import Rule, View
from ..catalogue import register
from ..policy import Policy, Solution, overload, require_seen
from ..values import greedy
from .approximations import MAX_DEGREE, ErrorBound, Scheme
from .batches import MAX_EXACT, batch_greedy
from .certified import certified
from .fleet import Feed, random_feeds, sita_feeds, solution, tabulated_values
from .linear import Queues, linear_values
from .lookahead import lookahead_rule, require_lookahead
from .search import refined_cuts, refined_split
from .split import best_cuts, best_split, equal_load_cuts, random_queues, sita_queues
from .tables import TabulatedValues

Split = tuple[Annotated[float, Field(ge=0, le=1)], ...] | None
Exact = Annotated[int, Field(ge=0, le=MAX_EXACT)]
Feeds = Callable[[], list[Feed]]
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


def _linear_values_hold(scenario: Scenario) -> bool:
    """Whether the formulas of linear.py give the value function; batches change only the mean cost."""
    ready = all(server.always_ready for server in scenario.kinds)
    return ready and all(cost.slope is not None for cost in set(scenario.costs))


def _is_linear(scenario: Scenario) -> bool:
    return _linear_values_hold(scenario) and (scenario.trace is not None or scenario.batch is None)


def _solution(scenario: Scenario, queues: Queues) -> Solution:
    if reason := overload(queues.load):
        raise NotApplicable(f"{reason}, so its queue grows without end")
    wait, growth = float(queues.waiting(queues.share, queues.work).sum()), float(queues.growth[0])
    return Solution(
        cost=float(queues.cost.sum()) + sum(server.power for server in scenario.fleet) / scenario.rate,
        wait=wait,
        sojourn=wait + float(queues.work.sum()),
        value=None if queues.lcfs[0] or not math.isfinite(growth) else lambda u: growth * u * u,
    )


def _static(scenario: Scenario, rule: Rule, queues: Queues, feeds: Feeds, details: dict[str, object]) -> Policy:
    by_noisy_size = isinstance(rule, SizeIntervals) and scenario.jobs.estimate is not None
    if by_noisy_size:
        return Policy(rule, details=details)

    def solver() -> Solution:
        found = _solution(scenario, queues) if _is_linear(scenario) else solution(feeds())
        return replace(found, details={**details, **found.details})

    return Policy(rule, solver=solver, details=details, unstable=overload(queues.load))


def _improved(scenario: Scenario, queues: Queues, feeds: Feeds, exact: int) -> Policy:
    details = {"split": queues.share.tolist()}
    # A batch's plan needs to know each job's service time and delay beforehand.
    plans = scenario.batch is not None and not any(s.first_service or s.discipline == "lcfs" for s in scenario.servers)
    if _is_linear(scenario):
        basic = _solution(scenario, queues)
        if not np.isfinite(queues.growth).all():
            raise NotApplicable(missing_mean(scenario))
        linear = linear_values(queues, math.inf if basic.cost is None else basic.cost)
        return Policy(greedy(linear, scenario.k), linear, details=details)
    values = tabulated_values(scenario, feeds(), queues)
    rule = batch_greedy(values, scenario.k, exact) if plans and exact else greedy(values, scenario.k)
    return Policy(rule, values, details=details)


def _split(scenario: Scenario, split: Split) -> Floats:
    if split is None:
        start = best_split(scenario)
        try:
            return start if _is_linear(scenario) else refined_split(scenario, start)
        except NotApplicable:  # no formula gives the cost, so the split for a linear cost stands in
            return start
    shares = [*split, max(1 - sum(split), 0)] if len(split) == scenario.k - 1 else split
    if len(shares) != scenario.k or abs(sum(shares) - 1) > 1e-3:
        raise InputError(f"split needs {scenario.k} shares that sum to 1, written like 0.7/0.3")
    return np.array(shares) / sum(shares)


@lru_cache(maxsize=16)  # three policies start from these
def _best_intervals(scenario: Scenario) -> tuple[Ints, Floats]:
    require_seen(scenario, "sizes")
    if scenario.k > MAX_SITA_OPT:
        raise NotApplicable(f"its search takes up to {MAX_SITA_OPT} servers; use sita-e or fpi")
    speed = np.array([server.speed for server in scenario.fleet])
    orders = sorted({tuple(np.argsort(sign * speed, kind="stable")) for sign in (0, 1, -1)})
    if missing_mean(scenario) or scenario.load >= 1:
        return np.arange(scenario.k), equal_load_cuts(scenario, np.arange(scenario.k))
    found = [(np.array(order), best_cuts(scenario, np.array(order))) for order in orders]
    if not _is_linear(scenario):
        return refined_cuts(scenario, found)
    return min(found, key=lambda option: float(sita_queues(scenario, *option).cost.sum()))


def _sita(scenario: Scenario, order: Ints, cuts: Floats) -> Policy:
    size, cutoffs = scenario.size, scenario.size.quantile(cuts[1:-1])
    start, end = size.cdf(np.nextafter(cutoffs, -1)), size.cdf(cutoffs)
    rule = SizeIntervals(order=order, cuts=cuts[1:-1], cutoffs=cutoffs, atom_start=start, atom_end=end)
    details: dict[str, object] = {"cutoffs": cutoffs.tolist(), "order": order.tolist()}
    return _static(
        scenario, rule, sita_queues(scenario, order, cuts), lambda: sita_feeds(scenario, order, cuts), details
    )


@register("rnd", "classic", "a random split: the best one, or a given one")
def random_split(scenario: Scenario, *, split: Split = None) -> Policy:
    shares = _split(scenario, split)
    rule = RandomSplit(cumulative=np.cumsum(shares))
    queues = random_queues(scenario, shares)
    return _static(scenario, rule, queues, lambda: random_feeds(scenario, shares), {"split": shares.tolist()})


@register("sita-e", "classic", "size intervals that load the servers equally")
def sita_equal(scenario: Scenario) -> Policy:
    require_seen(scenario, "sizes")
    return _sita(scenario, np.arange(scenario.k), equal_load_cuts(scenario, np.arange(scenario.k)))


@register("sita-opt", "classic", "size intervals with the least cost")
def sita_optimal(scenario: Scenario) -> Policy:
    return _sita(scenario, *_best_intervals(scenario))


@register("fpi", "improved", "one step of policy iteration from a random split")
def fpi(scenario: Scenario, *, split: Split = None, exact: Exact = 6) -> Policy:
    require_seen(scenario, "sizes")
    shares = _split(scenario, split)
    return _improved(scenario, random_queues(scenario, shares), lambda: random_feeds(scenario, shares), exact)


@register("fpi-sita", "improved", "one step of policy iteration from sita-opt")
def fpi_sita(scenario: Scenario, *, exact: Exact = 6) -> Policy:
    intervals = _best_intervals(scenario)
    return _improved(scenario, sita_queues(scenario, *intervals), lambda: sita_feeds(scenario, *intervals), exact)


def _require_single_fcfs(scenario: Scenario) -> None:
    require_seen(scenario, "sizes")
    if scenario.batch is not None or any(server.discipline == "lcfs" for server in scenario.servers):
        raise NotApplicable("it needs FCFS servers, and jobs that arrive one by one")


def _tabulated(scenario: Scenario, split: Split) -> tuple[list[Feed], TabulatedValues]:
    _require_single_fcfs(scenario)
    shares = _split(scenario, split)
    feeds = random_feeds(scenario, shares)
    return feeds, tabulated_values(scenario, feeds, random_queues(scenario, shares))


@register("fpi-certified", "improved", "fpi with each decision checked by interval bounds", by_default=False)
def fpi_certified(
    scenario: Scenario,
    *,
    split: Split = None,
    degree: Annotated[int, Field(ge=1, le=MAX_DEGREE)] = 1024,
    scheme: Scheme = "near-optimal",
    error: ErrorBound = "measured",
) -> Policy:
    feeds, values = _tabulated(scenario, split)
    return Policy(certified(feeds, values, degree, scheme, error), values, details={"split": [f.share for f in feeds]})


@register("lookahead", "improved", "fpi or fpi-sita that also plans for the next arrival")
def lookahead(scenario: Scenario, *, basic: Literal["rnd", "sita-opt"] | None = None, split: Split = None) -> Policy:
    require_lookahead(scenario)
    basic = basic or ("sita-opt" if split is None and all(cost.slope for cost in scenario.costs) else "rnd")
    if basic == "rnd":
        feeds, values = _tabulated(scenario, split)
    elif split is None:
        _require_single_fcfs(scenario)
        intervals = _best_intervals(scenario)
        feeds = sita_feeds(scenario, *intervals)
        values = tabulated_values(scenario, feeds, sita_queues(scenario, *intervals))
    else:
        raise InputError("lookahead: split belongs to basic=rnd")
    rule = lookahead_rule(scenario, values, feeds, by_size=basic != "rnd")
    return Policy(rule, details={"split": [feed.share for feed in feeds]})
