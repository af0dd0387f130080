"""One step of policy iteration from a static split on a fleet: what `fpi`, `bhulai` and their kin are there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ....envs.compiler.structs import Floats
from ....envs.scenario import Scenario
from ....envs.simulation.finite_means import Routing
from ...assumptions import share_loads
from ...job_charges import job_values
from ...policy import Policy
from ...values import ValueFunction
from ..sharing import SharingValues
from ..static import Shares, Static, with_caveat
from .rules import FleetGreedy, dispatchers_apart, fleet_greedy, simplest
from .steady import admitted, kept_shares
from .values import FleetValues, fleet_values, impatient_values, mean_levels, wait_slopes

_MOST_LOAD = 0.98  # that is assumed of a server where no split is stable

# The values of a split of the stand-in's jobs, and what they only approximate.
SteadyValues = Callable[[Static], tuple[ValueFunction, str]]


@dataclass(frozen=True)
class Improvement:
    """The values of the split `basic` of a `scenario`, and what they only approximate, in words."""

    scenario: Scenario
    basic: Static
    values: ValueFunction
    model: FleetValues  # on which the values are built
    approximates: str

    def rule(self, costs: ValueFunction | None = None) -> FleetGreedy:
        """The rule that follows the values, or other `costs` that are built on them."""
        return fleet_greedy(self.scenario, costs or self.values, self.model, self.basic)

    def policy(self, costs: ValueFunction | None = None) -> Policy:
        """The policy of that rule. One that follows other `costs` has no value function."""
        overloads = (work_shares(self.scenario, self.basic)[1] < 1).any()
        return Policy(
            simplest(self.rule(costs)),
            None if costs else self.values,
            details=with_caveat(self.basic, split=self.basic.queues().share.tolist()),
            routing=Routing(self.basic.intakes(), improved=True),
            approximates=self.approximates or ("a split that overloads a server" if overloads else ""),
        )


def work_shares(scenario: Scenario, basic: Static) -> tuple[Floats, Floats]:
    """Each server's share of the work, and by what to thin it so that the server is stable.

    A split that overloads a server is refused later, unless a hold makes up for that or no better one is known.
    """
    model = basic.scenario
    shares = basic.shares if isinstance(basic, Shares) else basic.queues().work * model.capacities
    loads = share_loads(model, shares)
    excused = scenario.dispatcher.hold or basic.caveat or model.k == 1 or len(set(model.fleet)) == 1
    factors = np.where(loads >= 1, _MOST_LOAD / np.maximum(loads, 1), 1.0) if excused else np.ones(model.k)
    return shares * factors, factors


def from_steady(basic: Static, factors: Floats, steady_values: SteadyValues) -> tuple[ValueFunction, str]:
    """The stand-in's values with the mean cost on the fleet, and what they only approximate."""
    model, thinned, levels = basic.scenario, admitted(basic, factors), mean_levels(basic.scenario)
    values, approximates = steady_values(thinned)
    if isinstance(values, SharingValues):
        values.slowness = 1 / levels
    failures = float(basic.queues().share * (1 - kept_shares(model)) @ model.losses)
    slow_waits = float(thinned.queues().weighted_work * (1 - levels) @ wait_slopes(model))
    values.mean_cost = (values.mean_cost + slow_waits) * thinned.scenario.rate / model.rate + failures
    return values, approximates


def by_size(scenario: Scenario, basic: Static, steady_values: SteadyValues) -> Improvement:
    """For a dispatcher that sees sizes. `basic` splits the scenario with its mean fees, behind one dispatcher."""
    model, (shares, factors) = basic.scenario, work_shares(scenario, basic)
    steady, approximates = (
        (impatient_values(basic), "") if model.jobs.patience else from_steady(basic, factors, steady_values)
    )
    values, _ = fleet_values(basic, shares, dispatchers_apart(scenario), steady, by_size=True)
    if not scenario.job_fees:
        return Improvement(scenario, basic, values, values, approximates)
    approximates = approximates or ("job fees at servers that fail" if (kept_shares(model) < 1).any() else "")
    return Improvement(scenario, basic, job_values(scenario, values), values, approximates)
