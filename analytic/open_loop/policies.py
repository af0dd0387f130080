"""The names `sturmian` and `periodic`."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...envs.compiler.structs import Ints
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import BLURRED, FIRST_RELEASE, NOT_READY
from ...envs.simulation.finite_means import Routing, missing_mean
from ..assumptions import MODEL_FREE, share_loads
from ..catalogue import register
from ..policy import Policy, Solution, overload, power_per_job, turns
from ..round_robin.schedules import Cycle
from .search import ExponentialServer, approximate_counts, search_slope
from .stationary import MARGIN, word_queue
from .words import as_slope, balanced_sequence, check_period, mechanical_word

_FORMULAS = (
    FIRST_RELEASE.handling(*BLURRED)  # a sequence never looks at the view
    .without("trace", "ties", "batches", why="the open-loop formulas need Poisson arrivals, one by one")
    .without(*NOT_READY, why="the open-loop formulas need servers that stay on, with no first_service")
    .without("any law", why="the open-loop formulas need exponential service times")
    .without("slowdown", why="the open-loop formulas need weights that do not depend on the size")
    .without("any cost", why="the open-loop formulas need a linear cost")
)


def _stations(scenario: Scenario) -> list[ExponentialServer]:
    """The servers as the theory sees them, or a refusal."""
    _FORMULAS.require(scenario, "the open-loop theory")
    if reason := missing_mean(scenario):
        raise NotApplicable(reason)
    stations = []
    for server, law, cost in zip(scenario.fleet, scenario.services, scenario.costs, strict=True):
        if cost.slope is None or cost.slope < 0:
            raise NotApplicable("the open-loop formulas need a linear cost that does not fall")
        per_wait = cost.slope * scenario.mean_weight
        stations.append(
            ExponentialServer(1 / law.mean, per_wait, server.fee + per_wait * law.mean * (cost.of == "sojourn"))
        )
    return stations


def _policy(scenario: Scenario, servers: Ints, details: dict[str, object]) -> Policy:
    shares = np.bincount(servers, minlength=scenario.k) / len(servers)
    work = shares * scenario.service_means
    unstable = overload(share_loads(scenario, shares), MARGIN)

    def solver() -> Solution:
        stations = _stations(scenario)
        if unstable:
            raise NotApplicable(f"{unstable}, so its queue grows without end")
        queues = [word_queue(servers == i, scenario.rate, s.service_rate) for i, s in enumerate(stations)]
        waits, wait_errors = [queue.mean_wait for queue in queues], shares * [queue.wait_error for queue in queues]
        errors = {"error": float(wait_errors @ [s.per_wait for s in stations]), "wait_error": float(wait_errors.sum())}
        cost = sum(map(ExponentialServer.cost, stations, shares.tolist(), waits))
        wait = float(shares @ waits)
        return Solution(cost + power_per_job(scenario), wait, wait + float(work.sum()), details=details | errors)

    routing = Routing(tuple(map(turns(servers.tolist()).get, range(scenario.k))))
    return Policy(Cycle(sequence=servers), solver=solver, details=details, unstable=unstable, routing=routing)


@register(
    "sturmian",
    "best possible",
    "the best sequence with nothing seen; a heuristic for over two servers",
    assumes=FIRST_RELEASE.handling(*BLURRED),
    solver_assumes=_FORMULAS,
)
def sturmian(
    scenario: Scenario,
    *,
    slope: str | float | None = None,
    method: Literal["exact", "bernoulli", "gamma", "erlang"] | None = None,
    precision: float = 1e-4,
    upper: bool = False,
) -> Policy:
    """The policy `sturmian`: the best fixed sequence of servers, for a dispatcher that sees nothing.

    For two exponential servers it is a `mechanical_word`, and a search finds its slope (Gaujal, Hyon and Jean-Marie,
    2004, Section 4). For more servers it is a heuristic, which spreads approximately best shares evenly.

    Args:
        scenario: The scenario to build it for. The search needs single Poisson arrivals, exponential service and a
            linear cost.
        slope: The first of two servers' share of the jobs, such as "2/9", in place of a search.
        method: "exact", or an approximation of `approximate_slope`. By default it is "exact" for two servers, and
            "erlang" for any other number.
        precision: How near the search comes to the best slope, from 1e-5 up.
        upper: Whether to use the upper mechanical word, which is the lower one shifted. It needs two servers.

    Returns:
        The policy, with a solver for exponential servers, and the "slope" in its `details`.
    """
    if slope is not None and method is not None:
        raise InputError("give a slope or a method to find one, not both")
    if scenario.k == 2:
        method = method or "exact"
        if slope is None:
            share = search_slope(scenario.rate, _stations(scenario), precision, method)
            details: dict[str, object] = {"method": method, "heuristic": method != "exact"}
        else:
            share, details = as_slope(slope), {}
        policy = _policy(scenario, 1 - mechanical_word(share, upper=upper), {"slope": str(share), **details})
        return policy if slope is None else replace(policy, unused={"precision": "a given slope needs no search"})
    if slope is not None or upper or method == "exact":
        raise NotApplicable("slope, upper and the exact search need two servers")
    method = method or "erlang"
    counts = approximate_counts(scenario.rate, _stations(scenario), method)
    shares = [str(as_slope(f"{count}/{sum(counts)}")) for count in counts]
    details = {"slope": shares[0], "shares": shares, "method": method, "heuristic": scenario.k > 2}
    policy = _policy(scenario, balanced_sequence(counts), details)
    return replace(policy, unused={"precision": "only two servers have a search for the slope"})


@register(
    "periodic",
    "classic",
    "a given sequence of servers, repeated",
    by_default=False,
    assumes=MODEL_FREE,
    solver_assumes=_FORMULAS,
)
def periodic(scenario: Scenario, *, servers: tuple[Annotated[int, Field(ge=0)], ...] = ()) -> Policy:
    """The policy `periodic`: a given sequence of servers, repeated for ever.

    Args:
        scenario: The scenario to build it for.
        servers: One period, with servers numbered from 0, written like `servers=0/1/1`. It must be given.

    Returns:
        The policy, with a solver for exponential servers. It is marked `unstable` if it overloads a server.
    """
    if not servers:
        raise NotApplicable("it needs a sequence, as in periodic:servers=0/1/1")
    if max(servers) >= scenario.k:
        raise InputError(f"periodic: servers are numbered from 0 to {scenario.k - 1}, so there is no {max(servers)}")
    check_period(len(servers))
    return _policy(scenario, np.array(servers), {})
