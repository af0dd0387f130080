"""One step of policy iteration for a whole batch, which may be split and reordered.

Up to `exact` jobs, dynamic programming over subsets finds the best order at each server and then the best
partition. A larger batch is sorted by size over weight, and each job in turn goes where it costs least.
"""

import numpy as np

from ...envs.compiler.jit import jit
from ...envs.compiler.structs import OwnFloats, OwnFloats2, OwnInts, OwnInts2
from ...envs.engine.view import WEIGHT, Rule, View, batch_service, lowest
from ..batch_order import smallest_first
from .tables import TabulatedValues, admission, waking_admission

MAX_EXACT = 10


class BatchGreedy(Rule):
    """The rule that plans a whole batch for the least sum of admission costs, and is greedy for a lone job."""

    values: TabulatedValues
    exact: int
    costs: OwnFloats
    planned: bool = False
    plan: OwnInts  # the server of each job, in order of dispatch
    sums: OwnFloats2  # by subset of the batch: its work, its cost at one server, its cost at all so far
    last: OwnInts2  # by server and subset: the job to serve last
    taken: OwnInts2  # by server and subset: the part that this server takes from those before it

    def arrange(self, view: View) -> None:
        n = view.batch_length
        self.planned = n <= self.exact
        if self.planned:
            _plan(self, view)
            return
        smallest_first(view)

    def choose(self, view: View) -> int:
        if self.planned and view.batch_length > 1:
            self.planned = view.pending > 0
            return int(self.plan[view.batch_length - 1 - view.pending])
        self.values.admission_costs(view, self.costs)
        return lowest(self.costs)


@jit
def _sequence(rule: BatchGreedy, view: View, server: int) -> None:
    """The least cost of each subset at one server."""
    values, work, cost = rule.values, rule.sums[0], rule.sums[1]
    u = view.backlog[server]
    off = u == 0 and values.stations[server].wakes
    work[0] = cost[0] = 0.0
    for subset in range(1, 1 << view.batch_length):
        cost[subset] = np.inf
        for row in range(view.batch_length - 1, -1, -1):
            if subset >> row & 1:
                rest = subset ^ 1 << row
                x = batch_service(view, row, server)
                weight = view.batch[row, WEIGHT]
                work[subset] = work[rest] + x
                if off:
                    total = cost[rest] + waking_admission(values, server, work[rest], x, weight)
                else:
                    total = cost[rest] + admission(values, server, u + work[rest], x, weight)
                if not total >= cost[subset]:
                    cost[subset], rule.last[server, subset] = total, row


@jit
def _plan(rule: BatchGreedy, view: View) -> None:
    everyone, cost, best = (1 << view.batch_length) - 1, rule.sums[1], rule.sums[2]
    for server in range(view.k):
        _sequence(rule, view, server)
        for subset in range(everyone, -1, -1):
            least, taken = (best[subset], 0) if server else (cost[subset], subset)
            part = subset if server else 0
            while part:
                if cost[part] + best[subset ^ part] < least:
                    least, taken = cost[part] + best[subset ^ part], part
                part = (part - 1) & subset
            best[subset], rule.taken[server, subset] = least, taken
    place, left = view.batch_length, everyone
    for server in range(view.k - 1, -1, -1):
        part = rule.taken[server, left]
        left ^= part
        while part:
            place -= 1
            row = rule.last[server, part]
            view.order[place], rule.plan[place] = row, server
            part ^= 1 << row


def batch_greedy(values: TabulatedValues, k: int, exact: int) -> BatchGreedy:
    """The rule for `k` servers that plans batches of up to `exact` jobs exactly."""
    choices = np.zeros((k, 1 << exact), np.int64)
    return BatchGreedy(
        values=values,
        exact=exact,
        costs=np.zeros(k),
        plan=np.zeros(exact, np.int64),
        sums=np.zeros((3, 1 << exact)),
        last=choices,
        taken=choices.copy(),
    )
