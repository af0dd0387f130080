"""A job pays its own cost, and a toll for the stretch of a server's time that it takes. The least sum wins.

At a server with backlog u, a job of size x and service time d takes the times from u to u + d, counted from now. Its
toll is

    price × (h √x)^p × s^σ × ∫ min(t / ramp, 1) / √n(t) dt over those times,

where n(t) is the number of servers that will be free by the time t. So time is dear where few servers are free, since
later jobs would need it. The nearest time is cheap, since it is lost if no job takes it.

Sizes are in mean sizes, times in mean service times at the mean speed, and s is the server's speed over that mean.
With σ = 1 + log₁₀(speed premium), a premium of 1 charges for work, whatever the speed. The cost grows as the delay to
the power p, which is 1 for a mean wait and 0 for a deadline. The congestion h is the harmonic mean of backlog + ramp
over the k servers. One huge backlog hardly moves it, and while a server is idle it is at most k × ramp. So no toll
keeps a server idle beside queues that grow without end.

A bounded cost, such as a deadline, would let one queue grow without end. So the sum also has (1 + price) u / 1000.
"""

import math
from collections.abc import Callable

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Ints, OwnFloats, OwnInts
from ...envs.costs import CostTable, compile_costs, delay_cost
from ...envs.engine.view import Rule, View
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..batch_order import smallest_first
from ..job_charges import weight_unit
from ..ranking import rank_servers

WRAPAROUND = False
_HORIZON = 1000.0  # mean service times
_DELAYS = 2.0 ** np.arange(13)  # in mean service times; where the size of a cost is read


class Toll(Rule):
    """The server at which the job's own cost and its toll are least. All fields are in the scenario's units."""

    costs: CostTable
    fee: Floats
    price: Floats  # of a unit of each server's time, with one server free and h √x = 1
    ramp: float
    guard: float  # the charge for a unit of backlog
    growth: float  # p
    unit: float  # the mean service time at the mean speed
    mean_size: float
    scarcity: Floats  # 1 / √n, for n from 1 up
    kind: Ints  # servers of one speed share a kind
    order: OwnInts
    starts: OwnFloats  # by rank: the backlog, as `_ramped` time
    paid: OwnFloats  # by rank: the integral from the shortest backlog to this one
    reached: OwnInts  # by kind: the last rank that is free when the job would end

    def arrange(self, view: View) -> None:
        smallest_first(view)

    def choose(self, view: View) -> int:
        rank_servers(self.order, view.backlog, True)
        factor = (_survey(self, view) * math.sqrt(view.size / self.mean_size)) ** self.growth
        best, least = self.order[0], math.inf
        for rank in range(view.k):
            server = self.order[rank]
            backlog, service = view.backlog[server], view.service[server]
            own = view.weight * delay_cost(self.costs, server, backlog, service) + self.fee[server]
            taken = _paid_until(self, self.kind[server], backlog + service) - self.paid[rank]
            index = own + self.guard * backlog + factor * self.price[server] * taken
            if index < least:
                best, least = server, index
        return int(best)


@inline
def _ramped(time: float, ramp: float) -> float:
    """∫ min(t / ramp, 1) dt from 0 to `time`."""
    early = min(time, ramp)
    return time - early + early * (early * (0.5 / ramp))


@inline
def _survey(rule: Toll, view: View) -> float:
    """Fill `starts` and `paid`, clear `reached`, and return the congestion h."""
    inverses = paid = 0.0
    for rank in range(view.k):
        server = rule.order[rank]
        inverses += rule.unit / (view.backlog[server] + rule.ramp)
        rule.starts[rank] = _ramped(view.backlog[server], rule.ramp)
        if rank:
            paid += rule.scarcity[rank - 1] * (rule.starts[rank] - rule.starts[rank - 1])
        rule.paid[rank] = paid
    for kind in range(len(rule.reached)):
        rule.reached[kind] = 0
    return view.k / inverses


@inline
def _paid_until(rule: Toll, kind: int, end: float) -> float:
    """The integral from the shortest backlog to `end`. A kind's ends must come in rising order."""
    until, rank = _ramped(end, rule.ramp), rule.reached[kind]
    while rank + 1 < len(rule.starts) and rule.starts[rank + 1] < until:
        rank += 1
    rule.reached[kind] = rank
    return float(rule.paid[rank] + rule.scarcity[rank] * (until - rule.starts[rank]))


def _growth(scenario: Scenario) -> float:
    return max(cost.growth for cost in scenario.costs)


def _rises(scenario: Scenario) -> Floats:
    """How far the cost has risen at each of `_DELAYS`, over that delay to the power with which the cost grows."""
    delays = _DELAYS * scenario.k / scenario.capacity
    with np.errstate(all="ignore"):
        rises = np.max([cost(delays) - cost(0.0) for cost in set(scenario.costs)], axis=0)
        rises = np.nan_to_num(rises / _DELAYS ** _growth(scenario), posinf=0.0)
    if rises.max() <= 0:
        raise NotApplicable(
            f"it weighs a toll against the cost of a delay, which does not rise within {_DELAYS[-1]:,.0f} mean service "
            "times; use myopic"
        )
    return np.asarray(rises)


def telling_delay(scenario: Scenario) -> float:
    """In mean service times, about where a bounded cost is half way up, as at a deadline; 1 for a linear cost."""
    rises = _rises(scenario)
    return float(_DELAYS[np.argmax(rises >= rises.max() / 2)])


def toll_rule(scenario: Scenario) -> Callable[..., Toll]:
    """(price, ramp, speed_premium) -> the rule. The price's unit is a delay of one mean service time, or a late job."""
    k, unit = scenario.k, scenario.k / scenario.capacity
    slope = weight_unit(scenario) * _rises(scenario).max() / unit
    speeds = scenario.capacities * unit
    kinds, kind = np.unique(speeds, return_inverse=True)
    costs = compile_costs(scenario.costs)

    def rule(price: float, ramp: float, speed_premium: float) -> Toll:
        return Toll(
            costs=costs,
            fee=np.array([server.fee for server in scenario.fleet]),
            price=slope * price * speeds ** (1 + math.log10(speed_premium)),
            ramp=ramp * unit,
            guard=slope * (1 + price) / _HORIZON,
            growth=float(_growth(scenario)),
            unit=unit,
            mean_size=scenario.size.mean,
            scarcity=1 / np.sqrt(np.arange(1, k + 1)),
            kind=kind,
            order=np.arange(k),
            starts=np.zeros(k),
            paid=np.zeros(k),
            reached=np.zeros(len(kinds), np.int64),
        )

    return rule
