"""An approximate value of backlogs under a policy that keeps the shortest queues for the smallest jobs.

Let the servers share the jobs as under size intervals of equal load, but by rank: the shortest backlog gets the
smallest jobs, whichever server has it. A server's time is then worth most while its backlog is the shortest. With

    ρ       the load,
    v       the M/G/1 value of waiting at one server as fast as all of them together,
    D(m)    the share of the jobs, by weight, that are left once the smallest have taken the share m of the work,
    m_j     the share of the capacity at the j shortest backlogs, and u_j the j-th shortest,
    U       the pooled backlog, which is their mean by capacity,

the value is

    V = (1 - ρ²) Σ_j [D(m_{j-1}) - D(m_j)] v(u_j) + ρ² h v(U).

Of v, the part 1 - ρ is the delay to the jobs that find the work there, and the part ρ (1 - ρ) is what those pass on to
the next ones. Both fall on the band of that rank. The rest comes after the ranks have changed many times, so it depends
on U alone. The factor h ≤ 1 is the least that the sum can be for a given U, over what it is at equal backlogs.

On one server V is exact. On several it is no policy's exact value, and does not solve Poisson's equation.
"""

import math

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Floats2, OwnFloats, OwnInts
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from ...envs.trials.relaxation import capped_variability
from ..job_charges import ServerCosts, dispatch_charge, server_cost_fields
from ..mg1.lookahead import weighted
from ..mg1.pooled import pooled_table
from ..mg1.tables import ValueTable, look_up, nodes
from ..ranking import rank_servers
from ..values import ValueFunction

WRAPAROUND = False
_SLICES, _STEPS = 512, 512  # of the distribution of sizes; of the table of D
_FAR = 10  # times the backlog of one server that holds all the usual work


class BandValues(ValueFunction):
    """The value V of the module's docstring, with a `toll` for each unit of backlog and a `barrier` far out."""

    servers: ServerCosts
    table: ValueTable  # v
    left: Floats  # D, at even steps from 0 to 1
    share: Floats  # of the capacity
    by_rank: float  # the factor of the sum
    pooled: float  # and of v(U)
    toll: float
    barrier: float  # the factor of Σ u³
    order: OwnInts
    heights: OwnFloats  # v at each rank

    def admission_costs(self, view: View, out: Floats) -> None:
        order, share, heights = self.order, self.share, self.heights
        level, free = _survey(self, view), 0.0
        pooled = look_up(self.table, level + share[0] * view.service[0]) - look_up(self.table, level)
        for rank in range(view.k):
            i = order[rank]
            u, x = view.backlog[i], view.service[i]
            end = u + x
            free += share[i]
            # The job takes its server away until `end`. Meanwhile others come free, and its band moves up.
            rise, height, beside, above = 0.0, heights[rank], free, rank + 1
            while above < view.k and view.backlog[order[above]] < end:
                if heights[above] != height:
                    rise += _band(self, beside, share[i]) * (heights[above] - height)
                height, beside, above = heights[above], beside + share[order[above]], above + 1
            rise += _band(self, beside, share[i]) * (look_up(self.table, end) - height)
            later = self.by_rank * rise + self.pooled * pooled + _apart(self, end) - _apart(self, u)
            out[i] = dispatch_charge(self.servers, view, i, u, x, 0.0, 0.0) + later

    def server_values(self, view: View, out: Floats) -> None:
        pooled, free = self.pooled * look_up(self.table, _survey(self, view)), 0.0
        for rank in range(view.k):
            i = self.order[rank]
            free += self.share[i]
            own = self.by_rank * _band(self, free, self.share[i]) * self.heights[rank]
            out[i] = own + self.share[i] * pooled + _apart(self, view.backlog[i])


@inline
def _survey(values: BandValues, view: View) -> float:
    """Fill `order` and `heights`, and return the pooled backlog."""
    rank_servers(values.order, view.backlog, True)
    level = 0.0
    for rank in range(view.k):
        i = values.order[rank]
        values.heights[rank] = look_up(values.table, view.backlog[i])
        level += values.share[i] * view.backlog[i]
    return level


@inline
def _left(table: Floats, share: float) -> float:
    place = min(max(share, 0.0), 1.0) * (len(table) - 1)
    j = min(int(place), len(table) - 2)
    return float(table[j] + (place - j) * (table[j + 1] - table[j]))


@inline
def _band(values: BandValues, top: float, width: float) -> float:
    """The share of the jobs in the band that ends at the share `top` of the capacity."""
    return _left(values.left, top - width) - _left(values.left, top)


@inline
def _apart(values: BandValues, backlog: float) -> float:
    """The terms of the value that read one server alone."""
    return float(backlog * (values.toll + values.barrier * backlog * backlog))


def _slices(scenario: Scenario) -> Floats2:
    """Rows of sizes, probabilities and weights that stand for the jobs."""
    return weighted(scenario, nodes(scenario.size, _SLICES))


def jobs_left(scenario: Scenario) -> Floats:
    """D at even steps from 0 to 1."""
    sizes, chances, weights = _slices(scenario)
    order = np.argsort(sizes)
    work, jobs = (np.append(0, (chances * (by if by.any() else 1.0))[order].cumsum()) for by in (sizes, weights))
    return np.asarray(1 - np.interp(np.linspace(0, 1, _STEPS + 1), work / work[-1], jobs / jobs[-1]))


def _flatness(left: Floats, k: int) -> float:
    """h for k equal servers and a square v: the harmonic mean of their bands, over the mean."""
    bands = -np.diff(np.interp(np.linspace(0, 1, k + 1), np.linspace(0, 1, len(left)), left))
    return float(k * k / (1 / np.maximum(bands, 1e-12)).sum())


def _toll(scenario: Scenario, load: float) -> float:
    """Other jobs would have used the share `load` of a job's service time, and paid for it. That is a saving."""
    if not all(cost.of == "sojourn" for cost in scenario.costs):
        return 0.0
    sizes, chances, weights = _slices(scenario)
    return -load * (scenario.costs[0].slope or 0.0) * float(np.average(weights, weights=sizes * chances))


def _barrier(scenario: Scenario, load: float) -> float:
    """A cost that levels off, as a deadline's does, would gladly let one queue grow without end. This stops that."""
    cost, unit = scenario.costs[0], scenario.k / scenario.capacity
    if cost.growth >= 1:
        return 0.0
    far = _FAR * unit * (scenario.k + capped_variability(scenario.size) * load / (1 - load) / 2)
    price = scenario.rate * scenario.mean_weight * abs(float(cost(far) - cost(0))) / scenario.k
    return price / (3 * far**2)


def band_values(scenario: Scenario) -> BandValues:
    """The value function for FCFS servers with one cost. An overloaded scenario is taken at load 0.99."""
    k, load, table, left = scenario.k, min(scenario.load, 0.99), pooled_table(scenario), jobs_left(scenario)
    return BandValues(
        mean_cost=math.nan,
        servers=ServerCosts(**server_cost_fields(scenario)),
        table=table,
        left=left,
        share=scenario.capacities / scenario.capacity,
        by_rank=1 - load**2,
        pooled=load**2 * _flatness(left, k),
        toll=_toll(scenario, load) if k > 1 else 0.0,
        barrier=_barrier(scenario, load) if k > 1 else 0.0,
        order=np.arange(k),
        heights=np.zeros(k),
    )
