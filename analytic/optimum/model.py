"""What both grids of backlogs share: the jobs that stand for the sizes, their charges, and the edge.

Work that passes the edge is charged what it would cost under a random split, so that the edge never looks like a way
to lose work.
"""

from dataclasses import dataclass

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Struct
from ...envs.costs import Cost, CostTable, compile_costs, delay_cost
from ...envs.distributions import Law
from ...envs.engine.view import Rule
from ...envs.scenario import Scenario
from ..mg1.fleet import queues_by_chance
from ..mg1.value import value_function

WEIGHT_SLICES, FINE_WEIGHT_SLICES = 3, 12  # in a search, and in the check of its cost


@dataclass(frozen=True)
class Optimum:
    """What value iteration found: the greedy rule, its mean cost, and how far that may be off."""

    rule: Rule
    cost: float  # per job, extrapolated to a step of 0
    error: float  # an estimate, for the step and the edge together


class Charges(Struct):
    """What `charge` reads: the servers' costs and fees, and the price of work that passes the grid's edge."""

    table: CostTable
    fee: Floats
    pressure: Floats  # weight of the later jobs that a unit of work delays, far from empty
    reach: float  # the edge of the grid


@inline
def charge(charges: Charges, server: int, backlog: float, service: float, weight: float) -> float:
    """The cost of sending a job to a server with this backlog: its own, its fee, and that of any work past the edge."""
    cost = weight * delay_cost(charges.table, server, backlog, service) + charges.fee[server]
    beyond = min(service, backlog + service - charges.reach)
    if beyond > 0:
        delay = delay_cost(charges.table, server, backlog + service - beyond / 2, 0.0)
        cost += charges.pressure[server] * beyond * delay
    return float(cost)


def _nodes(law: Law, slices: int) -> tuple[Floats, Floats]:
    """Two values to each slice of a law, which keep its mean and variance, and their probabilities."""
    if (atoms := law.atoms()) is not None and len(atoms[0]) <= 2 * slices:
        return atoms
    edges = 1 - np.linspace(1, 0, slices + 1) ** 3
    mass = np.diff(edges)
    mean, square = (np.diff([law.moment_below(n, p) for p in edges]) / mass for n in (1, 2))
    variance = np.nan_to_num(square - mean**2, posinf=0).clip(0)
    down = np.minimum(np.sqrt(variance), mean - law.quantile(edges[:-1]).clip(0)).clip(1e-9 * law.mean)
    up = variance / down
    lower = up / (up + down)
    return np.concatenate([(mean - down).clip(0), mean + up]), np.concatenate([mass * lower, mass * (1 - lower)])


def typical_jobs(
    scenario: Scenario, slices: int = 16, weight_slices: int = WEIGHT_SLICES
) -> tuple[Floats, Floats, Floats]:
    """Sizes, weights and probabilities that stand for the jobs."""
    weight = scenario.jobs.weight
    if isinstance(weight, Law):
        (sizes, by_size), (weights, by_weight) = _nodes(scenario.size, slices // 2), _nodes(weight, weight_slices)
        return np.repeat(sizes, len(weights)), np.tile(weights, len(sizes)), np.outer(by_size, by_weight).ravel()
    sizes, chances = _nodes(scenario.size, slices)
    return sizes, 1 / sizes if weight else np.ones(len(sizes)), chances


def make_charges(scenario: Scenario, reach: float) -> Charges:
    """The charges of a scenario, on a grid that ends at the backlog `reach`."""
    speeds = np.array([server.speed for server in scenario.fleet])
    return Charges(
        table=compile_costs(scenario.costs),
        fee=np.array([server.fee for server in scenario.fleet]),
        pressure=scenario.mean_weight * scenario.rate * speeds / speeds.sum() / (1 - scenario.load),
        reach=reach,
    )


def default_reach(scenario: Scenario) -> float:
    """A backlog that is seldom passed, even when one queue holds all the work."""
    size = scenario.size
    residual = size.moment_below(2, 1 - 1e-6) / (2 * size.mean)
    work = max((8 if scenario.k == 2 else 5) * residual / (1 - scenario.load), float(size.quantile(0.9999)))
    return work / max(server.speed for server in scenario.fleet)


def unseen_cost(scenario: Scenario, reach: float) -> float:
    """What a grid can miss altogether: terms that begin past its edge or past its largest job.

    They are taken at their cost under a random split, which the optimum does not exceed by much.
    """
    largest, total = typical_jobs(scenario)[0].max(), 0.0
    speeds = np.array([server.speed for server in scenario.fleet])
    for one in queues_by_chance(scenario, speeds / speeds.sum()):
        edge = min(reach, largest / one.server.speed) if scenario.size.sf(largest) else reach
        if far := [term for term in one.cost.parts if max(term.start, term.tau or 0.0) >= edge]:
            value = value_function(one.queue, Cost(terms=tuple(far), of=one.cost.of))
            total += one.share * one.weight * (abs(value.mean_cost) + value.mean_error)
    return total


def extrapolate(fine: float, coarse: float, ratio: float) -> float:
    """The cost at a step of 0, from two grids whose steps differ by `ratio` and that err by its square (Richardson)."""
    return fine + (fine - coarse) / (ratio**2 - 1)
