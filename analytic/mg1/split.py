"""Static splits of the jobs, at random or by size, and the best random one."""

from functools import lru_cache
from typing import Any

import numpy as np

from ...envs.compiler.structs import Floats, Ints
from ...envs.costs.weights import SizeWeight
from ...envs.distributions import Law
from ...envs.distributions.weighted import weighted_below
from ...envs.scenario import Scenario
from .linear import Queues


def server_terms(scenario: Scenario) -> dict[str, Any]:
    """The fields of `Queues` that no split changes: the rate, and each server's cost, fee and discipline.

    A cost that is not linear stands in as the time that it is a function of.
    """
    return {
        "rate": scenario.rate,
        "slope": np.array([1.0 if slope is None else slope for slope in scenario.slopes]),
        "sojourn": np.array([cost.of == "sojourn" for cost in scenario.costs], float),
        "fee": np.array([server.fee for server in scenario.fleet]),
        "lcfs": np.array([server.discipline == "lcfs" for server in scenario.fleet]),
    }


def random_queues(scenario: Scenario, split: Floats) -> Queues:
    """The moments of each server's queue, if server i gets the share split[i] of the jobs at random."""
    by_law = {law: (law.mean, law.moment(2)) for law in set(scenario.services)}
    work, square = np.array([by_law[law] for law in scenario.services]).T
    weight = scenario.mean_weight
    weighted_work = work * weight
    if (by_size := scenario.jobs.weight) == "slowdown" or isinstance(by_size, SizeWeight):
        speed = np.array([server.speed for server in scenario.fleet])
        weighted_size = weighted_below(scenario.size, by_size, 1, 1.0) if isinstance(by_size, SizeWeight) else 1.0
        weighted_work = np.where([s.service is None for s in scenario.fleet], weighted_size / speed, weighted_work)
    moments = {"share": 1.0, "work": work, "square": square, "weight": weight, "weighted_work": weighted_work}
    with np.errstate(invalid="ignore"):  # a share of 0 of an infinite moment
        parts: dict[str, Any] = {name: np.where(split > 0, split * whole, 0.0) for name, whole in moments.items()}
    return Queues(**parts, **server_terms(scenario))


def best_split(scenario: Scenario, least: Floats | None = None) -> Floats:
    """The shares with the least cost by the linear formulas, or equal loads where those cannot tell.

    The costs are convex in the shares, so the best shares that exceed their `least` have equal marginal costs.
    """
    whole = random_queues(scenario, np.ones(scenario.k))
    most = 1 / whole.load

    def equal_loads() -> Floats:
        return np.asarray(most / most.sum()) if least is None else _level_shares(0 * most, 1 / most, most, least)

    if scenario.load >= 1 or len(set(scenario.fleet)) == 1 or not (whole.slope > 0).all():
        return equal_loads()
    # A share p costs a p + b p² / (1 - p / most), whose slope is a + b most ((1 - p / most)^-2 - 1).
    a = whole.fee + whole.slope * np.where(whole.sojourn, whole.weighted_work, 0)
    fcfs = whole.weight * whole.rate * whole.square / 2
    b = whole.slope * np.where(whole.lcfs, whole.weighted_work * whole.load, fcfs)
    if not np.isfinite([a, b]).all():
        return equal_loads()
    return _level_shares(a, b, most, 0 * most if least is None else least)


def _level_shares(a: Floats, b: Floats, most: Floats, least: Floats) -> Floats:
    def shares(excess: float) -> Floats:
        free: Floats = most * -np.expm1(-np.log1p(np.maximum(excess - (a - a.min()), 0) / (b * most)) / 2)
        return np.maximum(free, least)

    low, high = -300.0, 300.0
    for _ in range(70):
        middle = (low + high) / 2
        low, high = (middle, high) if shares(np.exp(middle)).sum() < 1 else (low, middle)
    return np.asarray(shares(np.exp(high)) / shares(np.exp(high)).sum())


def moments_below(scenario: Scenario, cuts: Floats) -> Floats:
    """Rows: E[1], E[X], E[X²], E[weight] and E[weight X], each over the smallest share `cuts` of the jobs.

    Only differences are used. So an infinite E[1 / X] is counted from the other end, and is finite between two cuts.
    """
    size = scenario.size
    work, square = (size.moment_below(n, cuts) for n in (1, 2))
    if isinstance(weight := scenario.jobs.weight, SizeWeight):
        return np.array([cuts, work, square, *(weighted_below(size, weight, n, cuts) for n in (0, 1))])
    if weight != "slowdown":
        return np.array([cuts, work, square, cuts * scenario.mean_weight, np.multiply(work, scenario.mean_weight)])
    if np.isinf(scenario.mean_weight):
        return np.array([cuts, work, square, -_inverse_moment_above(size, cuts), cuts])
    return np.array([cuts, work, square, size.moment_below(-1, cuts), cuts])


def _inverse_moment_above(size: Law, cuts: Floats) -> Floats:
    """E[1 / X] over all but the smallest share `cuts` of the jobs, for a law whose whole E[1 / X] is infinite."""
    above, inside = np.where(cuts > 0, 0.0, np.inf), (cuts > 0) & (cuts < 1)
    if size.atoms() is None and inside.any():
        edges, tails = _inverse_moment_table(size)
        starts = np.log(np.maximum(size.quantile(cuts[inside]), 1e-300))
        following = np.searchsorted(edges[:-1], starts)
        above[inside] = tails[following] + _inverse_moment_between(size, starts, edges[following])
    return above


@lru_cache(maxsize=8)
def _inverse_moment_table(size: Law) -> tuple[Floats, Floats]:
    """Logarithms of sizes, and E[1 / X] over the jobs above each."""
    low, high = np.log(np.maximum(size.quantile(np.array([1e-14, 1 - 1e-14])), 1e-300))
    edges = np.linspace(low, high, 1000)
    cells = _inverse_moment_between(size, edges[:-1], edges[1:])
    return edges, np.append(np.cumsum(cells[::-1])[::-1], 0.0)


def _inverse_moment_between(size: Law, low: Floats, high: Floats) -> Floats:
    """E[1 / X; low < log X < high], by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half = (high - low) / 2
    return np.asarray(size.pdf(np.exp(low[:, None] + half[:, None] * (1 + nodes))) @ weights * half)


def interval_queues(moments: Any, speed: Any, servers: dict[str, Any]) -> Queues:
    """The queues of size intervals, from differences of `moments_below`, the speeds and the `server_terms`."""
    share, work, square, weight, weighted_work = moments
    return Queues(
        share=share,
        work=work / speed,
        square=square / speed**2,
        weight=weight,
        weighted_work=weighted_work / speed,
        **servers,
    )


def size_speeds(scenario: Scenario) -> Floats:
    """The size that each server can serve per unit time in the long run, with all its slots in use."""
    return np.array([server.speed * server.mean_parallelism for server in scenario.fleet])


def sita_queues(scenario: Scenario, order: Ints, cuts: Floats) -> Queues:
    """Server order[i] gets the jobs whose rank by size lies between the shares cuts[i] and cuts[i + 1]."""
    with np.errstate(invalid="ignore"):
        moments = np.nan_to_num(np.diff(moments_below(scenario, cuts)), nan=0.0, posinf=np.inf)
    return interval_queues(moments[:, np.argsort(order)], size_speeds(scenario), server_terms(scenario))


def equal_load_cuts(scenario: Scenario, order: Ints) -> Floats:
    """The k + 1 shares of the jobs, from 0 to 1, at which size intervals in this `order` have equal loads."""
    return work_cuts(scenario.size, size_speeds(scenario)[order])


def work_cuts(size: Law, parts: Floats) -> Floats:
    """The shares of the jobs, from 0 to 1, at which size intervals bring work in proportion to `parts`.

    By bisection on the size, since importing scipy's root finders would slow a small `bench`.
    """
    if not parts.all():
        return np.asarray(work_cuts(size, parts[parts > 0])[np.append(0, np.cumsum(parts > 0))])
    if len(parts) == 1:
        return np.array([0.0, 1.0])
    targets = np.cumsum(parts)[:-1] / parts.sum() * size.mean
    top = 2 * size.mean
    while size.partial_moment(1, top) < targets[-1] and top < 1e150 * size.mean:
        top *= top / size.mean
    # Doubles are ordered as their bits are. The jobs up to a size x bring at most x of work.
    low, high = (targets / 2).view(np.int64), np.full(len(targets), top).view(np.int64)
    while (high - low > 1).any():
        middle = low + (high - low) // 2
        short = size.partial_moment(1, middle.view(float)) < targets
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    x = high.view(float)
    inner = size.cdf(x) - (size.partial_moment(1, x) - targets).clip(0) / x  # an atom at x is shared
    return np.array([0.0, *np.maximum.accumulate(inner.clip(0, 1)), 1.0])
