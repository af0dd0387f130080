"""The names of the static policies, and of FPI from each."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...envs.engine.view import Rule
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import BLURRED, EXTRAS, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL
from ...envs.simulation.finite_means import Routing, missing_mean
from ..assumptions import FORMULAS, MODELLED, SEES_SIZES, SPLITS_BY_SIZE
from ..catalogue import register
from ..one_server import order_matters, shortest_first
from ..policy import Policy
from ..values import ValueFunction, greedy
from .approximations import MAX_DEGREE, ErrorBound, Scheme
from .batches import MAX_EXACT, batch_greedy
from .best_static import best_intervals, chosen_split, equal_loads
from .certified import certified, needs_bounds
from .extras import averaged, extras_split
from .fleet import SplitQueue, solution, tabulated_values
from .linear import linear_values
from .lookahead import MAX_INTERVALS, lookahead_rule
from .on_fleets.improving import Improvement, by_size
from .on_fleets.rules import lookahead_costs
from .on_fleets.splits import static_on_fleet
from .sharing import sharing_values
from .static import (
    Intervals,
    RandomBatches,
    RandomSplit,
    Shares,
    Split,
    Static,
    is_linear,
    linear_solution,
    sita_policy,
    static_policy,
    with_caveat,
)
from .tables import TabulatedValues

Exact = Annotated[int, Field(ge=0, le=MAX_EXACT)]
Batches = Literal["split", "whole"]

_NO_BATCHES = "the jobs arrive one by one"
_OTHER_SERVERS = *NOT_SERIAL, "limit"
_FPI = (
    SEES_SIZES.approximating(*MODELLED, *NOT_POISSON, *BLURRED, *FLEET)
    .handling("fails", "size weight")
    .without(*_OTHER_SERVERS, why="it needs a known value function of the sizes at each server", cure="use bhulai")
)
_FPI_SITA = _FPI.without("own law", why="it splits jobs by size")
_STATIC = FIRST_RELEASE.handling("size weight", *_OTHER_SERVERS, *NOT_POISSON, *BLURRED, *FLEET)
_SITA_EQUAL = SPLITS_BY_SIZE.handling("size weight", *_OTHER_SERVERS, *NOT_POISSON, *BLURRED, *FLEET)
_SITA_OPTIMAL = _SITA_EQUAL.approximating("hold", "server spells", "fails", "patience").without(
    *_OTHER_SERVERS, why="its search needs FCFS or LCFS servers with one slot and no limit", cure="use sita-e"
)
_STATIC_FORMULAS = FORMULAS.handling("size weight", *BLURRED).approximating(*NOT_POISSON)  # a static policy never looks
_SINGLE_FCFS = _FPI.without("lcfs", "batches", "ties", why="it needs FCFS servers, and jobs that arrive one by one")
_CERTIFIED = _SINGLE_FCFS.without("setup", why="it needs servers that wake at once").without(
    *FLEET, why="its bounds hold for steady servers behind one dispatcher", cure="use fpi"
)
_LOOKAHEAD = _SINGLE_FCFS.without("own law", "first service", why="it needs each service time to be size / speed")
_SITA_FORMULAS = _STATIC_FORMULAS.without("estimate", why="its formulas need exact sizes").handling(
    "dispatchers", "fails"
)


def _improving(basic: Static, rule: Rule, values: ValueFunction | None = None) -> Policy:
    details = with_caveat(basic, split=basic.queues().share.tolist())
    return Policy(rule, values, details=details, routing=Routing(basic.intakes(), improved=True))


def _why_no_plan(scenario: Scenario) -> str:
    """Why a batch goes job by job in order of arrival; "" if it is planned as a whole."""
    if scenario.batch is None:
        return _NO_BATCHES
    if scenario.has_fleet_features:
        return "a batch is planned only at steady servers, by one dispatcher that holds no job"
    if scenario.has_extras:
        return "a batch is not planned under job fees or a cost of the size or place"
    # A batch's plan needs to know each job's service time and delay beforehand.
    if any(server.first_service or server.discipline != "fcfs" for server in scenario.servers):
        return "a batch is planned only at FCFS servers with no first_service"
    return "a replayed batch is not planned under a linear cost" if is_linear(scenario) else ""


def _unused(scenario: Scenario, exact: int = 0, batches: Batches = "split") -> dict[str, str]:
    """Those of FPI's options that ask for what this scenario does not allow."""
    unused = {}
    if exact and (why := _why_no_plan(scenario)):
        unused["exact"] = why
    if batches == "whole" and scenario.batch is None:
        unused["batches"] = _NO_BATCHES
    elif batches == "whole" and is_linear(scenario):
        unused["batches"] = "the values of a linear cost take a log's jobs one by one"
    return unused


def _improved(basic: Static, exact: int) -> Policy:
    scenario, queues = basic.scenario, basic.queues()
    if is_linear(scenario):
        cost = linear_solution(scenario, queues).cost
        if not np.isfinite(queues.growth).all():
            raise NotApplicable(missing_mean(scenario))
        linear = linear_values(queues, math.inf if cost is None else cost)
        return _improving(basic, greedy(linear, scenario.k), linear)
    values = tabulated_values(scenario, basic.split_queues(), queues)
    if not exact or _why_no_plan(scenario):
        return _improving(basic, greedy(values, scenario.k), values)
    policy = _improving(basic, batch_greedy(values, scenario.k, exact), values)
    if scenario.k == 1 and order_matters(scenario):
        return replace(policy, solver=lambda: shortest_first(scenario, solution(basic.split_queues())))
    return policy


@register(
    "rnd",
    "classic",
    "a random split: the best one, or a given one",
    assumes=_STATIC.handling(*EXTRAS),
    solver_assumes=_STATIC_FORMULAS.handling(*_OTHER_SERVERS, *EXTRAS, *FLEET),
)
def random_split(scenario: Scenario, *, split: Split = None, batches: Batches = "split") -> Policy:
    """The policy `rnd`: each job goes to a server drawn at random, whatever the queues hold.

    Args:
        scenario: The scenario to build it for.
        split: Each server's share of the jobs. The last may be left out. By default, the shares with the least cost.
        batches: "split" draws a server for each job of a batch, and "whole" one for all of them.

    Returns:
        The policy, with a solver that treats each server as a queue of its own, and the "split" in its `details`.
    """
    whole = batches == "whole" and scenario.batch is not None
    rule = RandomBatches if whole else RandomSplit
    if scenario.has_fleet_features:
        plain = averaged(scenario)
        chosen = chosen_split(plain, split, whole)
        policy = static_policy(chosen, rule(cumulative=np.cumsum(chosen.shares)), split=chosen.shares.tolist())
        policy = static_on_fleet(plain, chosen, policy, searched=split is None)
    elif scenario.has_extras:
        extras = extras_split(scenario, split, whole)
        policy = extras.static(rule(cumulative=np.cumsum(extras.shares)))
    else:
        chosen = chosen_split(scenario, split, whole)
        policy = static_policy(chosen, rule(cumulative=np.cumsum(chosen.shares)), split=chosen.shares.tolist())
    return replace(policy, unused={"batches": _NO_BATCHES}) if batches == "whole" and not whole else policy


@register(
    "sita-e",
    "classic",
    "size intervals that load the servers equally",
    assumes=_SITA_EQUAL,
    solver_assumes=_SITA_FORMULAS,
)
def sita_equal(scenario: Scenario) -> Policy:
    """The policy `sita-e`: each server gets one interval of sizes, and the intervals load the servers equally.

    SITA stands for size-interval task assignment. A size that lies on a cutoff is shared at random.

    Args:
        scenario: The scenario to build it for. It must show sizes.

    Returns:
        The policy. Its `details` hold the "cutoffs", and the "order" of the servers from the smallest sizes up.
    """
    return _by_intervals(scenario, equal_loads(scenario))


def _by_intervals(scenario: Scenario, intervals: Intervals) -> Policy:
    policy = sita_policy(intervals)
    return static_on_fleet(scenario, intervals, policy) if scenario.has_fleet_features else policy


@register(
    "sita-opt", "classic", "size intervals with the least cost", assumes=_SITA_OPTIMAL, solver_assumes=_SITA_FORMULAS
)
def sita_optimal(scenario: Scenario) -> Policy:
    """The policy `sita-opt`: each server gets one interval of sizes, and a search finds those with the least cost.

    Args:
        scenario: The scenario to build it for. It must show sizes, and have FCFS or LCFS servers with one slot and no
            limit.

    Returns:
        The policy. Its `details` hold the "cutoffs", and the "order" of the servers from the smallest sizes up.
    """
    return _by_intervals(scenario, best_intervals(scenario))


@register("fpi", "improved", "one step of policy iteration from a random split", assumes=_FPI.handling("ps", *EXTRAS))
def fpi(scenario: Scenario, *, split: Split = None, exact: Exact = 6, batches: Batches = "split") -> Policy:
    """The policy `fpi`, first policy iteration: one step of improvement on a random split.

    Under the split each server is a queue of its own, with a known value function. A job goes to the server with the
    least admission cost, which at an FCFS server i is

    .. math:: c_i + v_i(u_i + x_i) - v_i(u_i)

    where cᵢ is the job's own cost there, uᵢ the backlog, xᵢ the job's service time and vᵢ the `value_function`
    (Bilenne, Section II and Appendix A; for batches, Hyytiä et al., Section VI-B).

    Args:
        scenario: The scenario to build it for. It must show sizes.
        split: Each server's share of the jobs under the random split. The last may be left out. By default, the best
            split.
        exact: The largest batch whose order and servers are planned exactly, up to 10. A larger one is sorted by size
            over weight, and sent job by job. With 0, every batch is sent in order of arrival.
        batches: Whether the random split draws a server for each job ("split") or for each batch ("whole").

    Returns:
        The policy, with its `values`, and the "split" in its `details`.
    """
    return replace(_from_split(scenario, split, exact, batches == "whole"), unused=_unused(scenario, exact, batches))


def _from_split(scenario: Scenario, split: Split, exact: int, whole: bool) -> Policy:
    if scenario.has_fleet_features:
        return _on_fleet(scenario, chosen_split(averaged(scenario), split, whole)).policy()
    if scenario.has_extras:
        extras = extras_split(scenario, split, whole)
        return extras.improved(_from_basic(extras.basic, exact=0))
    return _from_basic(chosen_split(scenario, split, whole), exact)


def _on_fleet(scenario: Scenario, basic: Static) -> Improvement:
    def steady_values(admitted: Static) -> tuple[ValueFunction, str]:
        policy = _from_basic(admitted, exact=0)
        assert policy.values is not None
        return policy.values, policy.approximates

    return by_size(scenario, basic, steady_values)


def _from_basic(basic: Static, exact: int) -> Policy:
    scenario = basic.scenario
    if not (scenario.shows_counts and isinstance(basic, Shares)):
        return _improved(basic, exact)
    values, approximates = sharing_values(basic)
    return replace(_improving(basic, greedy(values, scenario.k), values), approximates=approximates)


@register("fpi-sita", "improved", "one step of policy iteration from sita-opt", assumes=_FPI_SITA)
def fpi_sita(scenario: Scenario, *, exact: Exact = 6) -> Policy:
    """The policy `fpi-sita`: one step of policy iteration, as in `fpi`, from the size intervals of `sita-opt`.

    Args:
        scenario: The scenario to build it for. It must show sizes.
        exact: The largest batch whose order and servers are planned exactly, as for `fpi`.

    Returns:
        The policy, with its `values`. The "split" in its `details` is each server's share under `sita-opt`.
    """
    basic = best_intervals(scenario)
    policy = _on_fleet(scenario, basic).policy() if scenario.has_fleet_features else _improved(basic, exact)
    return replace(policy, unused=_unused(scenario, exact))


def _tabulated(basic: Static) -> tuple[list[SplitQueue], TabulatedValues]:
    split_queues = basic.split_queues()
    return split_queues, tabulated_values(basic.scenario, split_queues, basic.queues())


@register(
    "fpi-certified",
    "improved",
    "fpi with each decision checked by interval bounds",
    by_default=False,
    assumes=_CERTIFIED,
)
def fpi_certified(
    scenario: Scenario,
    *,
    split: Split = None,
    degree: Annotated[int, Field(ge=1, le=MAX_DEGREE)] = 1024,
    scheme: Scheme = "near-optimal",
    error: ErrorBound = "measured",
) -> Policy:
    """The policy `fpi-certified`: `fpi`, with each decision checked by bounds on the admission costs.

    The degree of the bounds doubles until they single out one server (Bilenne, Algorithm 1). If they never do, the job
    goes where `fpi` would send it. A result's `details` give the share of the decisions that each degree settled.

    Args:
        scenario: The scenario to build it for. It must show sizes, and have single arrivals and FCFS servers with no
            setup delay.
        split: Each server's share of the jobs under the random split. The last may be left out. By default, the best
            split.
        degree: The highest degree to try, up to 4,096.
        scheme: The approximation of the cost, as for `value_bounds`.
        error: How its error is bounded, as for `value_bounds`.

    Returns:
        The policy, with its `values`, and the "split" in its `details`.
    """
    basic = chosen_split(scenario, split)
    split_queues, values = _tabulated(basic)
    policy = _improving(basic, certified(split_queues, values, degree, scheme, error), values)
    if needs_bounds(split_queues):
        return policy
    return replace(policy, unused=dict.fromkeys(("degree", "scheme", "error"), "the cost has a closed form"))


@register(
    "lookahead",
    "improved",
    "fpi or fpi-sita that also plans for the next arrival",
    default_servers=MAX_INTERVALS,
    assumes=_LOOKAHEAD,
)
def lookahead(scenario: Scenario, *, basic: Literal["rnd", "sita-opt"] | None = None, split: Split = None) -> Policy:
    """The policy `lookahead`: `fpi` or `fpi-sita`, looking one arrival further.

    It assumes that the next job, too, goes where it costs least, and that the basic policy takes over after that.

    Args:
        scenario: The scenario to build it for. It must show sizes, and have single arrivals and FCFS servers.
        basic: The basic policy, "rnd" or "sita-opt". By default it is "sita-opt" if every cost is linear and not 0, no
            `split` is given, and the scenario has none of the features of a fleet.
        split: Each server's share of the jobs under "rnd". By default, the best split.

    Returns:
        The policy. The "split" in its `details` is each server's share under the basic policy.
    """
    basic = basic or (
        "sita-opt" if split is None and all(scenario.slopes) and not scenario.has_fleet_features else "rnd"
    )
    if basic != "rnd" and split is not None:
        raise InputError("lookahead: split belongs to basic=rnd")
    static = chosen_split(scenario, split) if basic == "rnd" else best_intervals(scenario)
    if scenario.has_fleet_features:
        step = _on_fleet(scenario, static)
        return step.policy(lookahead_costs(scenario, static, step.values))
    split_queues, values = _tabulated(static)
    return _improving(static, lookahead_rule(static.scenario, values, split_queues, by_size=basic != "rnd"))
