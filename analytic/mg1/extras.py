"""The random split, and FPI from it, for a scenario with job fees, costs of the size or dedicated jobs."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.costs import compile_costs
from ...envs.engine.view import Rule
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..job_charges import job_values
from ..policy import Policy, Solution, idealised
from ..values import greedy
from .averaging import SIZE_NODES, averaged
from .best_static import chosen_split, refined_split
from .fleet import MOST_ERROR, solution
from .split import best_split
from .static import Shares, Split, is_linear, static_policy
from .tables import TabulatedValues


@dataclass(frozen=True)
class ExtrasSplit:
    """A random split of `scenario`. `basic` splits all jobs of the averaged one, and `shares` those dispatched."""

    scenario: Scenario
    basic: Shares
    shares: Floats

    def static(self, rule: Rule) -> Policy:
        """The split itself, which `rule` carries out."""
        policy = static_policy(self.basic, rule, split=self.shares.tolist())
        solver = policy.solver
        return replace(policy, solver=solver and (lambda: self._per_dispatch(solver())))

    def _per_dispatch(self, found: Solution) -> Solution:
        if found.cost is None:
            return found
        details, each = dict(found.details), self.scenario.jobs_per_dispatch
        error = cast(float, details.get("error", 0.0))
        if any(cost.joint for cost in self.scenario.costs) and math.isfinite(found.cost):
            rough = replace(self.basic, scenario=averaged(idealised(self.scenario), SIZE_NODES // 2))
            error += abs(found.cost - (solution(rough.split_queues()).cost or 0.0))
            if error > MOST_ERROR * abs(found.cost) + 1e-8:
                raise NotApplicable(
                    f"the joint cost could be averaged over the sizes only as {found.cost:.4g} ± {error:.2g}, and may "
                    "have no finite mean; bound it, or use bench to simulate it"
                )
        return replace(found, cost=found.cost * each, details=details | ({"error": error * each} if error else {}))

    def improved(self, policy: Policy) -> Policy:
        """FPI, from the same for the averaged scenario."""
        assert policy.values is not None
        if isinstance(policy.values, TabulatedValues):
            policy.values.costs = compile_costs([cost.without_size for cost in self.scenario.costs])
        values, details = job_values(self.scenario, policy.values), {**policy.details, "split": self.shares.tolist()}
        return replace(policy, rule=greedy(values, self.scenario.k), values=values, details=details)


def extras_split(scenario: Scenario, split: Split, whole: bool) -> ExtrasSplit:
    """The given split of the dispatched jobs, or else the best."""
    model = averaged(scenario)
    if not scenario.dedicated_rate:
        basic = chosen_split(model, split, whole)
        return ExtrasSplit(scenario, basic, basic.shares)
    least = np.array([server.dedicated for server in scenario.fleet]) / model.rate
    if split is None:
        basic = _best_above(model, least)
    else:
        basic = Shares(model, least + chosen_split(model, split).shares / scenario.jobs_per_dispatch)
    shares = np.where(basic.shares > least * (1 + 1e-9), basic.shares - least, 0.0)
    return ExtrasSplit(scenario, basic, shares / shares.sum())


def _best_above(model: Scenario, least: Floats) -> Shares:
    """The best split that gives each server its `least` share."""
    start = best_split(model, least)
    if is_linear(model) and all((slope or 0) > 0 for slope in model.slopes):
        return Shares(model, start)
    try:
        return Shares(model, refined_split(model, start, least=least))
    except NotApplicable as refusal:
        return Shares(model, start, f"no search for the best split on this cost ({refusal}); it uses a linear cost's")
