"""Bhulai's one step of policy iteration from a random split."""

from dataclasses import replace

from ...envs.scenario import Scenario
from ...envs.scenario.features import NOT_POISSON
from ...envs.simulation.finite_means import Routing
from ..catalogue import register
from ..fleet_chain.model import FLEET_CHAIN
from ..fleet_chain.routes import open_servers
from ..mg1.best_static import chosen_split
from ..mg1.static import Shares, Split, with_caveat
from ..policy import Policy, Solution
from ..values import greedy
from .chain import TOLERANCE, check_tolerance, evaluate
from .on_fleets import by_count
from .optimum import seen_weights
from .values import ANY_CHAIN, CHAIN, COUNT_THEORY, admission_table, split_values

# Only the birth-and-death chains take a cost that is not linear, and counts are never estimated.
_BHULAI = (
    COUNT_THEORY.without("nothing", why="it needs to see counts")
    .approximating("srpt", "any cost", "stale", *NOT_POISSON, "dispatchers", "hold", "server spells")
    .handling("estimated backlogs", "fails", "patience")
)
_NO_SOLVER = {"tolerance": "it concerns the solver, which does not cover this scenario"}


@register(
    "bhulai",
    "improved",
    "one step of policy iteration from a random split, on counts and phases",
    assumes=_BHULAI,
    solver_assumes=ANY_CHAIN,
)
def bhulai(scenario: Scenario, *, split: Split = None, tolerance: float = TOLERANCE) -> Policy:
    """The policy `bhulai`: one step of policy iteration from a random split, for a dispatcher that sees no sizes.

    Under the split each server is an M/Cox(r)/1 queue, whose value function `CoxianQueue` gives. The job goes where its
    cost plus the rise in that value is least (Bhulai, 2006, Section 4). Hidden phases are averaged over. Where servers
    share or have limits, the values are those of birth-and-death chains. Every job counts for the mean weight.

    Args:
        scenario: The scenario to build it for. It must show at least counts.
        split: Each server's share of the jobs under the random split. The last may be left out. By default, the best
            split.
        tolerance: About the relative error that the solver allows.

    Returns:
        The policy, with its `values`, a solver by the Markov chain, and the "split" in its `details`.
    """
    check_tolerance(tolerance)
    basic = chosen_split(scenario, split)
    if scenario.has_fleet_features:
        return _on_fleet(scenario, basic, tolerance)
    values, approximates = split_values(basic)
    approximates = _with_weights(scenario, approximates)
    details = with_caveat(basic, split=basic.shares.tolist())

    def solver() -> Solution:
        found = evaluate(scenario, lambda *state: admission_table(values, *state).argmin(1), tolerance=tolerance)
        return replace(found, details={**details, **found.details})

    unused = _NO_SOLVER if CHAIN.refusal(scenario) else {}
    return Policy(greedy(values, scenario.k), values, solver, details, approximates=approximates, unused=unused)


def _with_weights(scenario: Scenario, approximates: str) -> str:
    if seen_weights(scenario) or (scenario.trace and scenario.trace.weight):
        return " and ".join(filter(None, (approximates, "each job's own weight")))
    return approximates


def _on_fleet(scenario: Scenario, basic: Shares, tolerance: float) -> Policy:
    step = by_count(scenario, basic)
    policy, rule = step.policy(), step.rule()

    def solver() -> Solution:
        found = evaluate(scenario, lambda n, _: rule.chances(n, open_servers(scenario, n)), tolerance=tolerance)
        return replace(found, details={**policy.details, **found.details})

    approximates, unused = (
        _with_weights(scenario, policy.approximates),
        _NO_SOLVER if FLEET_CHAIN.refusal(scenario) else {},
    )
    return replace(policy, solver=solver, routing=Routing(), approximates=approximates, unused=unused)
