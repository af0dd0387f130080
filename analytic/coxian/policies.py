"""Bhulai's one step of policy iteration from a random split."""

from dataclasses import replace

from ...envs.scenario import Scenario
from ...envs.scenario.features import NOT_POISSON
from ..catalogue import register
from ..mg1.best_static import chosen_split
from ..mg1.static import Split, with_caveat
from ..policy import Policy, Solution
from ..values import greedy
from .chain import TOLERANCE, check_tolerance, evaluate
from .optimum import seen_weights
from .values import CHAIN, COUNT_THEORY, admission_table, split_values

# Only the birth-and-death chains take a cost that is not linear, and counts are never estimated.
_BHULAI = (
    COUNT_THEORY.without("nothing", why="it needs to see counts")
    .approximating("srpt", "any cost", "stale", *NOT_POISSON)
    .handling("estimated backlogs")
)


@register(
    "bhulai",
    "improved",
    "one step of policy iteration from a random split, on counts and phases",
    assumes=_BHULAI,
    solver_assumes=CHAIN,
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
    values, approximates = split_values(basic)
    if seen_weights(scenario) or (scenario.trace and scenario.trace.weight):
        approximates = " and ".join(filter(None, (approximates, "each job's own weight")))
    details = with_caveat(basic, split=basic.shares.tolist())

    def solver() -> Solution:
        found = evaluate(scenario, lambda *state: admission_table(values, *state).argmin(1), tolerance=tolerance)
        return replace(found, details={**details, **found.details})

    unused = {}
    if CHAIN.refusal(scenario):
        unused["tolerance"] = "it concerns the solver, which does not cover this scenario"
    return Policy(greedy(values, scenario.k), values, solver, details, approximates=approximates, unused=unused)
