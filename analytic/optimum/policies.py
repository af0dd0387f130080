"""The name `optimal`."""

from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field

from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import BLURRED, FIRST_RELEASE, NOT_POISSON, NOT_READY
from ...envs.simulation.finite_means import missing_mean
from ..catalogue import register
from ..classic.rules import ShortestQueue
from ..coxian.optimum import optimal_policy, seen_weights
from ..fleet_chain.no_choice import as_one_server
from ..policy import Policy, Solution
from .model import default_reach, unseen_cost
from .on_fleets import optimal_on_fleet
from .sorted_iteration import sorted_optimum, sorted_weights_shift
from .value_iteration import even_weights_shift, size_aware_optimum

DEFAULT_CELLS, MAX_CELLS = {2: 200, 3: 64}, {2: 1500, 3: 160}
# The most keep a search within 4 GiB, and its result small enough to be saved.
SORTED_CELLS, MAX_SORTED_CELLS = {2: 200, 3: 96, 4: 56, 5: 40, 6: 32}, {2: 1500, 3: 320, 4: 104, 5: 56, 6: 36}
Grid = Literal["even", "widening"]
MAX_LOAD, MAX_ERROR = 0.98, 0.05

_OPTIMUM = (
    FIRST_RELEASE.without("nothing", why="it needs to see the queues", cure="the best open-loop policy is sturmian")
    .without("trace", "ties", "batches", why="it needs Poisson arrivals, one by one")
    .without("lcfs", why="it needs FCFS servers")
    .without(*NOT_READY, why="it needs servers that stay on, with no first_service")
    .without(*NOT_POISSON, why="it needs Poisson arrivals", cure="use fpi or bhulai")
    .without(*BLURRED, why="it needs to see the true state", cure="use fpi or bhulai")
    .without("srpt", why="it needs servers that do not look at sizes", cure="use bhulai")
    .without("dispatchers", "server spells", why="it needs to see the whole state", cure="use fpi or bhulai")
    .handling("slots", "ps", "limit", "hold", "fails", "patience")
)
_BACKLOG_GRID = (
    _OPTIMUM.without("estimate", why="it needs exact sizes")
    .without("own law", why="it needs service times of size / speed")
    .without("slots", "ps", "limit", why="it needs backlogs to be the whole state", cure='set observe = "counts"')
)


def _has_equal_servers(scenario: Scenario) -> bool:
    kinds = [(server.speed, server.fee, cost) for server, cost in zip(scenario.fleet, scenario.costs, strict=True)]
    return all(kind == kinds[0] for kind in kinds)


def _is_quick(scenario: Scenario) -> bool:
    return scenario.observe != "sizes" or scenario.k <= 3


def _grids(scenario: Scenario, grid: Grid | None, shaped: bool) -> list[Grid]:
    """The grids to try, in order. Where the even grid applies, a bare `cells` or `reach` refers to it."""
    even, widening = scenario.k in DEFAULT_CELLS, _has_equal_servers(scenario)
    if grid == "even" and not even:
        raise NotApplicable("the even grid takes two or three servers; set grid=widening")
    if grid == "widening" and not widening:
        raise NotApplicable("the widening grid takes servers of the same speed, fee and cost; set grid=even")
    if grid or not even:
        return [grid or "widening"]
    if shaped or not widening:
        return ["even"]
    return ["widening", "even"] if scenario.size.scv > 2 else ["even", "widening"]


def _require_backlog_state(scenario: Scenario) -> None:
    """Refuse a scenario whose state is more than a few backlogs."""
    _BACKLOG_GRID.require(scenario)
    if scenario.k not in (SORTED_CELLS if _has_equal_servers(scenario) else DEFAULT_CELLS):
        raise NotApplicable(
            "value iteration over backlogs takes two or three servers, or up to six of the same speed, fee and cost; "
            "use pretrained, dice or card"
        )
    if scenario.load > MAX_LOAD:
        raise NotApplicable(f"its grid takes loads up to {MAX_LOAD}")
    if reason := missing_mean(scenario):
        raise NotApplicable(reason)


@register(
    "optimal",
    "best possible",
    "the optimum of a small system, by value iteration",
    default_where=_is_quick,
    assumes=_OPTIMUM,
    solver_assumes=_OPTIMUM,
)
def optimal(
    scenario: Scenario,
    *,
    cells: Annotated[int, Field(ge=16)] | None = None,
    reach: Annotated[float, Field(gt=0)] | None = None,
    grid: Grid | None = None,
) -> Policy:
    r"""The policy `optimal`: the best policy of a small system, computed from Bellman's equation.

    Where counts or phases are seen, it is solved on their Markov chain, and reads each job's weight. If weights differ
    at servers whose jobs slow each other, it ignores them, and is marked as an approximation. With a hold, failures
    or exponential patience, it needs exponential service and equal weights.

    Where sizes are seen, relative value iteration runs on a grid of backlogs, for two or three servers, or up to six
    equal ones. There, with u the backlogs just after a dispatch and g the mean cost per job,

    .. math:: w(u) + g = E[v((u - A)^+)], \qquad v(u) = E[\min_i (c_i + w(u + S_i e_i))]

    where A is the gap to the next job, Sᵢ and cᵢ are its service time and its cost at server i, and eᵢ is the unit
    vector. Far beyond the grid the policy falls back on `lwl`. The three options concern only this grid.

    Args:
        scenario: The scenario to build it for. It needs single Poisson arrivals.
        cells: The steps along each backlog. By default 200 for two servers, and fewer for more.
        reach: The backlog at which the grid ends, in units of time. By default, one that is seldom passed.
        grid: "even" steps, for two or three servers, or "widening" ones, for equal servers. By default the scenario
            decides.

    Returns:
        The policy, with a solver for the optimal cost and its estimated error.

    Raises:
        NotApplicable: If the system is too large, its load too high, or the default grid too rough for it.
    """
    if scenario.has_fleet_features:
        if cells or reach or grid:
            raise InputError("cells, reach and grid set the grid of backlogs, which a fleet does not use")
        return Policy(ShortestQueue()) if as_one_server(scenario) else optimal_on_fleet(scenario)
    if scenario.observe in ("counts", "phases"):
        if cells or reach or grid:
            raise InputError('cells, reach and grid set the grid of backlogs, so they need observe = "sizes"')
        return optimal_policy(scenario)
    _require_backlog_state(scenario)
    *first, last = _grids(scenario, grid, bool(cells or reach))
    for grid in first:
        with suppress(NotApplicable):
            return _on_grid(scenario, grid, cells, reach)
    return _on_grid(scenario, last, cells, reach)


def _weights_shift(scenario: Scenario, grid: Grid, cells: int, reach: float) -> float:
    """What a search misses of the cost, as only a few jobs stand for all the weights."""
    if grid == "even":
        return even_weights_shift(scenario, cells, reach) if scenario.weighted else 0.0
    # This grid's own check of the sizes covers weights that follow from them.
    return sorted_weights_shift(scenario, cells, reach) if seen_weights(scenario) else 0.0


def _on_grid(scenario: Scenario, grid: Grid, cells: int | None, reach: float | None) -> Policy:
    chosen, even = cells is not None, grid == "even"
    usual = default_reach(scenario) * (1 if even else 2)  # a further edge costs a widening grid few steps
    cells, reach = cells or (DEFAULT_CELLS if even else SORTED_CELLS)[scenario.k], reach or usual
    if cells > (most := (MAX_CELLS if even else MAX_SORTED_CELLS)[scenario.k]):
        raise InputError(f"cells can be at most {most} for {scenario.k} servers on the {grid} grid")
    if not 1e-3 <= reach / usual <= 1e3:
        raise InputError(f"reach must be from {usual / 1e3:.3g} to {usual * 1e3:.3g} in this scenario")
    optimum = (size_aware_optimum if even else sorted_optimum)(scenario, cells, reach)
    details = {"grid_error": optimum.error, "cells": cells, "reach": reach, "grid": grid}

    def require_accuracy() -> None:
        if optimum.error > MAX_ERROR * abs(optimum.cost):
            raise NotApplicable(
                f"a grid of {cells} cells gives a cost of {optimum.cost:.3g} ± {optimum.error:.2g}, which is too "
                "rough; set more cells, or use dice or card"
            )

    if not chosen:  # a rough grid's policy can lose to the heuristics, so it must be asked for
        require_accuracy()

    def solver() -> Solution:
        if reach < (least := usual / 2):  # moving so near an edge does not show its effect
            raise NotApplicable(f"a grid that ends at {reach:g} is too rough for a cost; raise reach to {least:.3g}")
        require_accuracy()
        shift = _weights_shift(scenario, grid, cells, reach)
        error = optimum.error + unseen_cost(scenario, reach) + abs(shift)
        return Solution(optimum.cost + shift, details=details | {"error": error})

    return Policy(optimum.rule, solver=solver, details=details)
