"""The best order of the next round, given each server's value in each phase."""

import numpy as np

from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats, Floats2, OwnFloats, OwnFloats2, OwnInts, Struct
from ...envs.engine.view import lowest

# ASSIGN: any servers, each once in a round. ROTATE: a fixed sequence, of which only the start is free.
ASSIGN, ROTATE = range(2)


class Ordering(Struct):
    """The problem of giving each server a phase of the next round at the least total cost, and its solver's state."""

    method: int
    costs: OwnFloats2  # server, phase
    totals: OwnFloats  # of each phase's costs, for ROTATE
    phase: OwnInts  # the result, for each server
    # The Hungarian method's state, by phase, with one more item for the root of a search.
    holder: OwnInts
    price: OwnFloats
    distance: OwnFloats
    parent: OwnInts
    reached: OwnInts


def ordering(method: int, costs: Floats2) -> Ordering:
    """An unsolved problem for `costs` of shape (servers, phases). `method` is ASSIGN or ROTATE."""
    n, period = costs.shape
    return Ordering(
        method=method,
        costs=costs.copy(),
        totals=np.zeros(period),
        phase=np.zeros(n, np.int64),
        holder=np.zeros(period + 1, np.int64),
        price=np.zeros(period + 1),
        distance=np.zeros(period + 1),
        parent=np.zeros(period + 1, np.int64),
        reached=np.zeros(period + 1, np.int64),
    )


@jit
def best_order(order: Ordering) -> float:
    """Find the order with the least total cost, write it to `order.phase`, and return that total."""
    if order.method == ROTATE:
        for start in range(len(order.totals)):
            order.totals[start] = order.costs[:, start].sum()
        order.phase[:] = lowest(order.totals)
        return float(order.totals[order.phase[0]])
    order.holder[:] = -1
    order.price[:] = 0.0
    for server in range(len(order.costs)):
        _augment(order, server)
    return _assigned(order)


@jit
def total_with(order: Ordering, server: int, row: Floats) -> float:
    """After `best_order`: the least total if one server's costs were `row`, which is spoilt."""
    costs = order.costs[server]
    if order.method == ROTATE:
        least = np.inf
        for start in range(len(row)):
            least = min(least, order.totals[start] + (row[start] - costs[start]))
        return least
    total = 0.0
    for trial in (True, False):  # and then back again
        for phase in range(len(row)):
            costs[phase], row[phase] = row[phase], costs[phase]
        order.holder[order.phase[server]] = -1
        _augment(order, server)
        total += trial * _assigned(order)
    return total


@jit
def _assigned(order: Ordering) -> float:
    total = 0.0
    for phase in range(len(order.costs)):
        order.phase[order.holder[phase]] = phase
        total += order.costs[order.holder[phase], phase]
    return float(total)


@jit
def _augment(order: Ordering, server: int) -> None:
    """Seat one more server along a shortest path. scipy's solver cannot be called from here, or resumed."""
    costs, holder, price = order.costs, order.holder, order.price
    distance, parent, reached = order.distance, order.parent, order.reached
    at = root = len(costs)
    holder[root], distance[root] = server, 0.0
    distance[:root] = np.inf
    reached[:] = 0
    while holder[at] >= 0:
        reached[at], row, nearest = 1, holder[at], -1
        base = 0.0 if at == root else distance[at] - costs[row, at] + price[at]
        for i in range(root):
            if not reached[i]:
                if base + costs[row, i] - price[i] < distance[i] or at == root:
                    distance[i], parent[i] = base + costs[row, i] - price[i], at
                if nearest < 0 or distance[i] < distance[nearest]:
                    nearest = i
        at = nearest
    for i in range(root):
        if reached[i]:
            price[i] += distance[i] - distance[at]
    while at != root:
        holder[at] = holder[parent[at]]
        at = parent[at]
