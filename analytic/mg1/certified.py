"""Bilenne's Algorithm 1: raise the degree and τ until intervals around the admission costs single out a server.

The rounds are tabulated beforehand, at degrees 1, 2, 4, ... Terms that are sums of pieces need no approximation.
"""

from typing import Self

import numpy as np

from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats, Ints, OwnFloats, OwnInts, Struct
from ...envs.costs import Cost
from ...envs.engine.view import Rule, View, lowest
from ...envs.errors import NotApplicable
from .approximations import ErrorBound, Scheme
from .bounds import cost_bounds
from .fleet import SplitQueue, distinct
from .pieces import pieces_of
from .tables import TabulatedValues, ValueTable, error_at, look_up, tabulate, tabulate_curve

MAX_KINDS = 8


class Ladder(Struct):
    """One kind of server: by round, tables of the bounds on the terms that have no closed form."""

    smooth: ValueTable  # of those terms themselves, to take them out of the server's admission cost
    low: list[ValueTable]
    high: list[ValueTable]
    spread: Floats  # k × the width of the interval around the mean cost
    mixed: bool  # the cost has other terms too, so `smooth` does not cancel the server's own table


class Certified(Rule):
    """FPI that tightens bounds on the admission costs until one server is surely best, and counts what that took."""

    values: TabulatedValues
    ladders: list[Ladder]
    degrees: Ints
    costs: OwnFloats
    low: OwnFloats
    high: OwnFloats
    needed: OwnInts  # decisions settled in each round; last, those never settled
    degree: int = 0  # that the latest decision needed; -1 if the servers could not be separated

    def choose(self, view: View) -> int:
        self.values.admission_costs(view, self.costs)
        return decide(self, view.backlog, view.service)

    def report(self, forks: list[Self]) -> dict[str, float]:
        needed = np.sum([fork.needed for fork in forks], axis=0)
        shares = needed / max(needed.sum(), 1)
        by_degree = {f"degree {n}": float(share) for n, share in zip(self.degrees, shares, strict=False) if share}
        return by_degree | {"not separated": float(shares[-1])}


@jit
def decide(rule: Certified, backlog: Floats, service: Floats) -> int:
    """The server, given the tabulated admission costs in `rule.costs`; where no round separates, the least of them."""
    low, high, k = rule.low, rule.high, len(rule.costs)
    for turn in range(len(rule.degrees)):
        for i in range(k):
            ladder, u, x = rule.ladders[i], backlog[i], service[i]
            rest = rule.costs[i] - _rise(ladder.smooth, u, x)
            error = error_at(ladder.low[turn], u + x) + error_at(ladder.high[turn], u + x)
            if ladder.mixed:
                error += error_at(rule.values.stations[i].table, u + x) + error_at(ladder.smooth, u + x)
            slack = ladder.spread[turn] * x + error
            low[i] = rest + _rise(ladder.low[turn], u, x) - slack
            high[i] = rest + _rise(ladder.high[turn], u, x) + slack
        best, rivals = lowest(high), 0
        for i in range(k):
            clone = backlog[i] == backlog[best] and rule.costs[i] == rule.costs[best]  # a true tie
            rivals += low[i] < high[best] and not clone
        if not rivals:
            rule.needed[turn] += 1
            rule.degree = rule.degrees[turn]
            return best
    rule.needed[-1] += 1
    rule.degree = -1
    return lowest(rule.costs)


@jit
def _rise(table: ValueTable, u: float, x: float) -> float:
    return look_up(table, u + x) - look_up(table, u)


def _ladder(split_queue: SplitQueue, degrees: list[int], scheme: Scheme, error: ErrorBound) -> Ladder:
    queue, sojourn = split_queue.queue, split_queue.cost.of == "sojourn"
    terms = tuple(term for term in split_queue.cost.parts if pieces_of(term) is None)
    smooth = tabulate(queue, Cost(terms=terms, of=split_queue.cost.of) if terms else Cost(scale=0), split_queue.weight)
    low, high = [smooth] * len(degrees), [smooth] * len(degrees)
    for turn, degree in enumerate(degrees if terms else ()):
        # The tail's bounds close as 1 / τ², and a polynomial's error grows with τ / degree.
        tau = max(term.parameter for term in terms) * 2 * degree**0.5
        curves = cost_bounds(terms, tau, degree, scheme, error)
        points = [min(max(128 * degree, 2**12), 2**16)]  # wide intervals need no fine table
        low[turn], high[turn] = (tabulate_curve(queue, curve, sojourn, split_queue.weight, points) for curve in curves)
    pairs = list(zip(low, high, strict=True))
    return Ladder(
        smooth=smooth,
        low=low,
        high=high,
        spread=np.array([queue.gain * (above.mean_cost - below.mean_cost) for below, above in pairs]),
        mixed=len(terms) < len(split_queue.cost.parts),
    )


def needs_bounds(split_queues: list[SplitQueue]) -> bool:
    """Whether some term of a cost has no closed form."""
    return any(pieces_of(term) is None for one, _ in distinct(split_queues) for term in one.cost.parts)


def certified(
    split_queues: list[SplitQueue], values: TabulatedValues, degree: int, scheme: Scheme, error: ErrorBound
) -> Certified:
    """The certified rule for a split's queues and values, with rounds up to `degree`, by `scheme` and `error`."""
    kinds, k = [one for one, _ in distinct(split_queues)], len(split_queues)
    smooth = needs_bounds(split_queues)
    if smooth and len(kinds) > MAX_KINDS:
        raise NotApplicable(f"it tabulates bounds for up to {MAX_KINDS} kinds of server; use fpi")
    degrees = sorted({min(2**n, degree) for n in range(degree.bit_length() + 1)}) if smooth else [0]
    ladders = {id(one): _ladder(one, degrees, scheme, error) for one in kinds}
    return Certified(
        values=values,
        ladders=[ladders[id(one)] for one in split_queues],
        degrees=np.array(degrees),
        costs=np.zeros(k),
        low=np.zeros(k),
        high=np.zeros(k),
        needed=np.zeros(len(degrees) + 1, np.int64),
    )
