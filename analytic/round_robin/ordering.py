"""The best order of the next round, given each server's value in each phase."""

import numpy as np

from ...envs.jit import jit
from ...envs.structs import Floats2, OwnFloats, OwnFloats2, OwnInts, Struct

# SORT: like FCFS servers. A backlog costs more the sooner the next job comes, so the longest goes last.
# ASSIGN: any servers, each once in a round. ROTATE: a fixed sequence, of which only the start is free.
SORT, ASSIGN, ROTATE = range(3)


class Ordering(Struct):
    method: int
    costs: OwnFloats2  # server, phase
    keys: OwnFloats  # backlogs, for SORT
    phase: OwnInts  # the result, for each server
    # The Hungarian method's state, by phase, with one more item for the root of a search.
    holder: OwnInts
    price: OwnFloats
    distance: OwnFloats
    parent: OwnInts
    reached: OwnInts


def ordering(method: int, costs: Floats2) -> Ordering:
    n, period = costs.shape
    return Ordering(
        method=method,
        costs=costs.copy(),
        keys=np.zeros(n),
        phase=np.zeros(n, np.int64),
        holder=np.zeros(period + 1, np.int64),
        price=np.zeros(period + 1),
        distance=np.zeros(period + 1),
        parent=np.zeros(period + 1, np.int64),
        reached=np.zeros(period + 1, np.int64),
    )


@jit
def best_order(order: Ordering, changed: int) -> float:
    """Set `phase`, and return the total. `changed` is the one row that differs from the last call, or -1."""
    n, period = order.costs.shape
    costs, holder, phase = order.costs, order.holder, order.phase
    if order.method == ROTATE:
        best, least = 0, np.inf
        for start in range(period):
            total = costs[:, start].sum()
            if total < least:
                best, least = start, total
        phase[:] = best
        return least
    if order.method == SORT:
        _sort(order, changed < 0)
    elif changed < 0:
        holder[:] = -1
        order.price[:] = 0.0
        for server in range(n):
            _augment(order, server)
    else:
        holder[phase[changed]] = -1
        _augment(order, changed)
    total = 0.0
    for i in range(n):
        phase[holder[i]] = i
        total += costs[holder[i], i]
    return float(total)


@jit
def _sort(order: Ordering, afresh: bool) -> None:
    """By insertion, which takes linear time when one key has changed."""
    holder, keys = order.holder, order.keys
    for i in range(len(keys)):
        server, j = i if afresh else holder[i], i
        while j and keys[holder[j - 1]] < keys[server]:
            holder[j] = holder[j - 1]
            j -= 1
        holder[j] = server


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
