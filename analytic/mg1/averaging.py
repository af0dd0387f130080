"""The plain scenario that stands for one with job fees, costs of the size or dedicated jobs.

Under a policy that ignores the job, its wait W is independent of its size X and its fees. So a fee counts as its mean,
and c(w, x) as f(w) = E[c(w, X)] (Hyytiä et al., Proposition 3). Under a random split, dedicated jobs are a further
share of one Poisson stream.
"""

import math
from typing import Any

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.costs import Cost, Term
from ...envs.costs.sized import average_over_sizes, sized_costs
from ...envs.distributions import Law
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.ties import TIE
from ..job_charges import mean_job_fees
from .pieces import CostCurve
from .tables import nodes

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
