"""The random split, and FPI from it, with job fees, costs of the size or place, or dedicated jobs.

A plain scenario stands for it. Under a policy that ignores the job, its wait W is independent of its size X and its
fees. So a fee counts as its mean, and c(w, x) as f(w) = E[c(w, X)] (Hyytiä et al., Proposition 3). Under a random
split, dedicated jobs are a further share of one Poisson stream. A cost of the place stays as it is.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.costs import Cost, Term, compile_costs
from ...envs.costs.sized import average_over_sizes, sized_costs
from ...envs.costs.weights import SizeWeight
from ...envs.distributions import Law
from ...envs.engine.view import Rule
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.ties import TIE
from ..job_charges import job_values, mean_job_fees
from ..policy import Policy, Solution, idealised
from ..values import greedy
from .best_static import chosen_split, refined_split
from .fleet import MOST_ERROR, solution
from .pieces import CostCurve
from .places import with_places
from .split import best_split
from .static import Shares, Split, is_linear, static_policy
from .tables import TabulatedValues, nodes

SIZE_NODES = 512
_FEW_SIZES = 16


def averaged(scenario: Scenario, size_nodes: int = SIZE_NODES) -> Scenario:
    """The plain scenario that has the mean fees and the mean cost over the sizes.

    All its jobs are dispatched. A joint cost is averaged over `size_nodes` slices of the law of sizes.
    """
    if not scenario.has_extras:
        return scenario
    if scenario.size_costs and scenario.jobs.weight == "slowdown":
        raise NotApplicable('its formulas take a cost of the size or weight = "slowdown"; divide by x in a joint cost')
    if scenario.size_costs and isinstance(scenario.jobs.weight, SizeWeight):
        raise NotApplicable("its formulas take a cost of the size or a weight of the size; put both in a joint cost")
    servers = []
    for kind, fee in zip(scenario.servers, mean_job_fees(scenario).tolist(), strict=True):
        if (cost := kind.cost or scenario.cost).joint:
            cost = _mean_joint(cost, scenario.size, kind.speed, size_nodes)
        elif cost.per_size:
            cost = _chance_of_lateness(cost, scenario.size, kind.speed)
        servers.append(kind.replace(fee=kind.fee + fee, random_fee=None, size_fee=0, dedicated=0, cost=cost))
    arrivals = {"rate": scenario.rate + scenario.dedicated_rate} if scenario.dedicated_rate else scenario.arrivals
    return scenario.replace(servers=servers, cost=scenario.cost.without_size, arrivals=arrivals)


def _chance_of_lateness(cost: Cost, size: Law, speed: float) -> Cost:
    """A job is late if its wait exceeds tau + slack × size."""
    tau, per_size = cost.tau or 0.0, cost.per_size or 0.0
    slack = per_size - (cost.of == "sojourn") / speed
    if abs(slack) <= TIE * per_size:
        return Cost(shape="deadline", tau=tau, scale=cost.scale)
    if (atoms := size.atoms()) is not None and len(atoms[0]) <= _FEW_SIZES:
        limits = tau + slack * atoms[0]
        terms = [
            Term(shape="deadline", tau=max(limit, 0), scale=p)
            if limit >= -TIE * tau
            else Term(shape="power", n=0, scale=p)
            for limit, p in zip(limits.tolist(), atoms[1].tolist(), strict=True)
        ]
        return Cost(terms=tuple(terms), scale=cost.scale)

    def chance(w: Floats) -> Any:
        smaller = size.cdf(np.maximum((w - tau) / slack, 0.0))
        return cost.scale * (np.where(w > tau, smaller, 0.0) if slack > 0 else np.where(w > tau, 1.0, 1 - smaller))

    return Cost(function=CostCurve(chance, (tau,) if tau else (), math.inf, from_function=True), n=0)


def _mean_joint(cost: Cost, size: Law, speed: float, size_nodes: int) -> Cost:
    """Summed at each wait where there are few sizes, and else interpolated, on a grid as fine as the slices."""
    table, sizes = sized_costs([cost]), np.ascontiguousarray(nodes(size, size_nodes), float)

    def summed(w: Floats) -> Any:
        out = np.empty(np.size(w))
        average_over_sizes(table, speed, sizes, np.array(w, float).ravel(), out)
        return out.reshape(np.shape(w))

    def interpolated(w: Floats) -> Any:
        return np.interp(w, grid, means) * np.maximum(w / grid[-1], 1.0) ** cost.growth

    if not (few := sizes.shape[1] <= _FEW_SIZES):
        grid = np.append(0.0, np.geomspace(1e-4, 1e6, 4 * size_nodes) * size.mean / speed)
        means = summed(grid)
    return Cost(function=CostCurve(summed if few else interpolated, (), math.inf, cost.growth, True), n=cost.growth)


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
        plain = policy.values
        if isinstance(plain, TabulatedValues):
            plain.costs = compile_costs([cost.without_size for cost in self.scenario.costs])
            if any(cost.places for cost in self.scenario.costs):
                plain = with_places(plain, self.basic.split_queues())
        values, details = job_values(self.scenario, plain), {**policy.details, "split": self.shares.tolist()}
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
