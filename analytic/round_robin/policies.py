"""Round robin, its hybrid with size intervals, and the policies that improve on them."""

import math
from dataclasses import replace
from typing import Annotated

from pydantic import BeforeValidator, Field

from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import ALL_EXTRAS, FLEET
from ...envs.simulation.finite_means import Routing
from ..assumptions import MODEL_FREE, MODELLED, READS_SIZES
from ..catalogue import register
from ..fleet_chain.routes import sequence_solution
from ..job_charges import job_values
from ..mg1.static import Split
from ..policy import Policy, turns
from ..values import ValueFunction, greedy
from .on_fleets import improved_on_fleet
from .schedules import Round, follow, overload, schedule
from .stations import PERIODIC_THEORY, solution
from .values import round_robin_values

Servers = tuple[Annotated[int, Field(ge=0)], ...] | None
Counts = tuple[Annotated[int, Field(ge=1)], ...] | None
_Subsequence = Annotated[
    tuple[Annotated[int, Field(ge=0)], ...],
    BeforeValidator(lambda one: one.split("-") if isinstance(one, str) else one),
]
Subsequences = tuple[_Subsequence, ...] | None

_FORMULAS = PERIODIC_THEORY.handling("job fees", "dedicated")
_IMPROVED = (
    _FORMULAS.without("counts", "phases", "nothing", why="it needs to see sizes")
    .approximating(*MODELLED, *FLEET)
    .without("patience", why="round robin's value function needs jobs that stay", cure="use fpi")
)
_SECOND_STEP = _IMPROVED.without(
    "job fees", "dedicated", *FLEET, why="its first step must give round robin", cure="use fpi-rr or fpi"
)


def _routing(scenario: Scenario, rounds: list[Round], improved: bool = False) -> Routing:
    intakes = {server: intake for one in rounds for server, intake in turns(one.sequence, one.low, one.high).items()}
    if rounds[0].chances or scenario.dispatcher.count > 1:  # turns may then come closer than the sequence shows
        intakes = {server: intake._replace(spacing=1) for server, intake in intakes.items()}
    return Routing(tuple(map(intakes.get, range(scenario.k))), improved)


def _basic(scenario: Scenario, rounds: list[Round]) -> Policy:
    policy = Policy(follow(scenario, rounds), routing=_routing(scenario, rounds))
    if len(rounds) > 1 and scenario.jobs.estimate is not None:  # no formula covers noisy sizes
        return policy
    return replace(policy, solver=lambda: solution(scenario, rounds), unstable=overload(scenario, rounds))


def _improved(scenario: Scenario, rounds: list[Round], cutoff: float = math.inf) -> Policy:
    if reason := overload(scenario, rounds):
        raise NotApplicable(f"under round robin {reason}; give fpi-rr a sequence that suits the speeds, or use fpi")
    if scenario.has_fleet_features:
        return improved_on_fleet(scenario, rounds, cutoff)
    values: ValueFunction = round_robin_values(scenario, rounds, cutoff)
    if scenario.job_fees:
        mean_cost, values = values.mean_cost, job_values(scenario, values)
        values.mean_cost = mean_cost  # which is for each dispatch already
    routing = _routing(scenario, rounds, improved=True) if math.isinf(cutoff) else Routing()
    return Policy(greedy(values, scenario.k), values, routing=routing)


@register(
    "rr",
    "classic",
    "round robin, in layers, or by any periodic sequence",
    assumes=MODEL_FREE.handling(*ALL_EXTRAS, "llm"),
    solver_assumes=_FORMULAS.handling("slots", "ps", "limit", *FLEET),
)
def round_robin(
    scenario: Scenario,
    *,
    sequence: Servers = None,
    every: Counts = None,
    subsequences: Subsequences = None,
    chances: Split = None,
) -> Policy:
    """The policy `rr`, round robin: the servers take turns, whatever the queues hold.

    By default each comes once in a round. Give at most one of `sequence`, `every` and `subsequences` for another
    pattern. Each server is then a `PeriodicQueue` (Hyytiä and Aalto, 2016).

    Args:
        scenario: The scenario to build it for.
        sequence: One round, with servers numbered from 0, written like `0/1/0`.
        every: For each server, the n such that it gets every n-th job, written like `2/4/4`. The reciprocals must sum
            to 1.
        subsequences: Short sequences, written like `0-1/0`. When one ends, the next is drawn at random.
        chances: The probability of each subsequence. By default they are equally likely.

    Returns:
        The policy, with a solver for a linear cost. It is marked `unstable` if it overloads a server.
    """
    rounds = schedule(scenario, sequence, every, None, subsequences, chances)
    policy = _basic(scenario, rounds)
    if not scenario.shows_counts:
        return policy
    by_chain = scenario.k > 1 and not rounds[0].chances
    return replace(policy, solver=(lambda: sequence_solution(scenario, rounds[0].sequence)) if by_chain else None)


@register(
    "sita-rr",
    "classic",
    "size intervals, each with round robin among its servers",
    by_default=False,
    assumes=READS_SIZES.handling(*ALL_EXTRAS).without("own law", why="it splits jobs by size"),
    solver_assumes=_FORMULAS,
)
def sita_round_robin(scenario: Scenario, *, groups: Counts = None) -> Policy:
    """The policy `sita-rr`: each group of servers gets an interval of sizes, and shares it by round robin.

    The intervals load the groups equally, as far as any dedicated jobs allow (after Hyytiä and Aalto, 2016, Section 6).

    Args:
        scenario: The scenario to build it for. It must show sizes.
        groups: The number of servers in each group, from the smallest sizes up. By default, two halves.

    Returns:
        The policy, with a solver for a linear cost unless sizes are estimated.
    """
    halves = [n for n in (scenario.k // 2, (scenario.k + 1) // 2) if n]
    return _basic(scenario, schedule(scenario, groups=groups or halves))


@register("fpi-rr", "improved", "one step of policy iteration from round robin", assumes=_IMPROVED)
def fpi_round_robin(
    scenario: Scenario,
    *,
    sequence: Servers = None,
    every: Counts = None,
    groups: Counts = None,
    subsequences: Subsequences = None,
    chances: Split = None,
) -> Policy:
    """The policy `fpi-rr`: one step of policy iteration from round robin.

    A job goes where its own cost plus the rise in round robin's value is least, with the next round taken in its best
    order (Hyytiä and Aalto, 2016, Section 5.1). The options choose the basic policy.

    Args:
        scenario: The scenario to build it for. It must show sizes, and have single arrivals and a linear cost.
        sequence: One round, as for `rr`.
        every: The spacing of each server's turns, as for `rr`.
        groups: The number of servers for each interval of sizes, as for `sita-rr`.
        subsequences: Short sequences that are drawn at random, as for `rr`.
        chances: The probability of each subsequence.

    Returns:
        The policy, with its `values`.

    Raises:
        NotApplicable: If the basic policy overloads a server, or has no finite mean cost.
    """
    return _improved(scenario, schedule(scenario, sequence, every, groups, subsequences, chances))


@register(
    "spi", "improved", "two steps of policy iteration from a random split, for constant sizes", assumes=_SECOND_STEP
)
def second_step(scenario: Scenario) -> Policy:
    """The policy `spi`, second policy iteration: two steps of improvement on a random split.

    With constant sizes and equal servers, the first step gives round robin. So the second is `fpi-rr` (Hyytiä and
    Aalto, 2016, Sections 5.2.1 and 5.3).

    Args:
        scenario: The scenario to build it for. It must show sizes, and have single arrivals and a linear cost.

    Returns:
        The policy, with its `values`.

    Raises:
        NotApplicable: If sizes vary, if the servers differ, or if jobs at LCFS servers differ in weight.
    """
    first, atoms = scenario.fleet[0], scenario.services[0].atoms()
    if atoms is None or len(atoms[0]) > 1:
        reason = "sizes vary"
    elif any(server != first for server in scenario.fleet):
        reason = "the servers differ"
    elif first.discipline == "lcfs" and scenario.weighted:
        reason = "jobs at LCFS servers differ in weight"
    else:
        return _improved(scenario, schedule(scenario))
    raise NotApplicable(f"{reason}, so the first step does not give round robin and a second is not exact; use fpi-rr")


@register(
    "fpi-rr-star",
    "improved",
    "fpi-rr with a value that goes on straight past a cut-off",
    assumes=_IMPROVED,
)
def fpi_round_robin_star(scenario: Scenario, *, cutoff: Annotated[float, Field(gt=0)] | None = None) -> Policy:
    """The policy `fpi-rr-star`: `fpi-rr` with a value function that follows its tangent past a cut-off.

    A long backlog then looks less harmful than it is under round robin, so the policy lets the queues grow unequal. It
    is one reading of the heuristic in Hyytiä and Aalto (2016), Section 5.2.3.

    Args:
        scenario: The scenario to build it for. It must suit `fpi-rr`, and have an FCFS server.
        cutoff: The backlog from which the value is linear. By default, nine mean service times, as in the paper.

    Returns:
        The policy, with its `values`.
    """
    if all(server.discipline == "lcfs" for server in scenario.servers):
        raise NotApplicable("the cut-off concerns FCFS servers only; use fpi-rr")
    return _improved(scenario, schedule(scenario), cutoff or 9 * scenario.k / scenario.capacity)
