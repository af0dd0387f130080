"""FPI one arrival deeper: the next job, too, goes where it costs least, and the basic policy follows after it.

The value function already counts the next job as sent by the basic policy. So a server's score is its admission cost
less the mean that the next job saves by choosing, taken over nodes of the gap and of the size.

Under size intervals each server's interval is a node, which takes quadratic time. So past MAX_INTERVALS servers the
next job chooses at a few nodes that pool neighbouring intervals; what the basic policy would do with it is not pooled.
"""

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Floats2, OwnFloats
from ...envs.distributions import Exponential
from ...envs.engine.view import Rule, View, lowest
from ...envs.scenario import Scenario
from .fleet import SplitQueue
from .linear import fcfs_admission
from .static import is_linear
from .tables import TabulatedValues, admission, nodes

NODES, MAX_INTERVALS, POOLS = 6, 32, 6


class Lookahead(Rule):
    """The server with the least admission cost, less what the next job can then expect to save by choosing."""

    values: TabulatedValues
    linear: bool  # the tables hold only what `fcfs_admission` gives, in a fifth of the time
    gaps: Floats2  # values, probabilities
    sizes: Floats2  # values, probabilities, weights
    split: Floats2  # by node of the size, the chance that the basic policy picks each server; 0 if they are pooled
    intervals: Floats2  # if they are pooled: each server's own node
    setup: Floats  # each server's mean delay
    costs: OwnFloats
    before: OwnFloats  # each backlog at the next arrival
    after: OwnFloats  # the same, with this job
    untouched: OwnFloats  # the next job's admission costs at those
    touched: OwnFloats

    def choose(self, view: View) -> int:
        costs, untouched, touched = self.costs, self.untouched, self.touched
        self.values.admission_costs(view, costs)
        for g in range(self.gaps.shape[1]):
            gap, gap_chance = self.gaps[0, g], self.gaps[1, g]
            for i in range(view.k):
                u = view.backlog[i]
                self.before[i] = max(u - gap, 0.0)
                self.after[i] = max((u or self.setup[i]) + view.service[i] - gap, 0.0)
            for s in range(self.sizes.shape[1]):
                _admit(self, view, self.sizes[0, s], self.sizes[2, s], 0, view.k)
                chance = gap_chance * self.sizes[1, s]
                best = lowest(untouched)
                second = np.inf
                for j in range(view.k):
                    if j != best:
                        second = min(second, untouched[j])
                for i in range(view.k):
                    least = min(touched[i], second if i == best else untouched[best])
                    costs[i] += chance * (least - self.split[s, i] * (touched[i] - untouched[i]))
            for i in range(self.intervals.shape[1]):
                _admit(self, view, self.intervals[0, i], self.intervals[2, i], i, i + 1)
                costs[i] -= gap_chance * self.intervals[1, i] * (touched[i] - untouched[i])
        return lowest(costs)


@inline
def _admit(rule: Lookahead, view: View, size: float, weight: float, first: int, end: int) -> None:
    """Set `untouched` and `touched` for a next job, at the servers from `first` up to `end`."""
    values = rule.values
    if rule.linear:
        for i in range(first, end):
            rule.untouched[i] = fcfs_admission(values.stacks, i, rule.before[i], size * view.slowness[i], weight)
            rule.touched[i] = fcfs_admission(values.stacks, i, rule.after[i], size * view.slowness[i], weight)
    else:
        for i in range(first, end):
            rule.untouched[i] = admission(values, i, rule.before[i], size * view.slowness[i], weight)
            rule.touched[i] = admission(values, i, rule.after[i], size * view.slowness[i], weight)


def lookahead_rule(
    scenario: Scenario, values: TabulatedValues, split_queues: list[SplitQueue], by_size: bool
) -> Lookahead:
    """The rule over a basic policy's `values` and queues. `by_size` says whether that policy splits by size."""
    k, intervals = scenario.k, np.zeros((2, 0))
    if not by_size:
        sizes = nodes(scenario.size, NODES)
        split = np.tile([split_queue.share for split_queue in split_queues], (sizes.shape[1], 1))
    else:
        parts = [nodes(f.queue.service, max(NODES // k, 1)) * [[f.server.speed], [f.share]] for f in split_queues]
        if k <= MAX_INTERVALS:
            sizes, split = np.hstack(parts), np.repeat(np.eye(k), [part.shape[1] for part in parts], axis=0)
        else:
            intervals = np.hstack(parts)
            sizes = _pooled(intervals)
            split = np.zeros((sizes.shape[1], k))

    costs, before, after, untouched, touched = np.zeros((5, k))
    return Lookahead(
        values=values,
        linear=is_linear(scenario),
        gaps=nodes(Exponential(mean=1 / scenario.rate), NODES),
        sizes=weighted(scenario, sizes),
        split=split,
        intervals=weighted(scenario, intervals),
        setup=np.array([sum(station.setup.prod(axis=0)) for station in values.stations]),
        costs=costs,
        before=before,
        after=after,
        untouched=untouched,
        touched=touched,
    )


def weighted(scenario: Scenario, jobs: Floats2) -> Floats2:
    """Rows of sizes and probabilities, with a further row of the weights."""
    if scenario.size_weight:
        return np.vstack([jobs, scenario.size_weight(jobs[0])])
    slowdown = scenario.jobs.weight == "slowdown"
    return np.vstack([jobs, 1 / jobs[0] if slowdown else np.full(jobs.shape[1], scenario.mean_weight)])


def _pooled(intervals: Floats2) -> Floats2:
    """A node to each run of neighbouring intervals, with its mean size and its probability."""
    used = intervals[:, intervals[1] > 0]
    runs = np.array_split(used[:, np.argsort(used[0])], min(POOLS, used.shape[1]), axis=1)
    return np.array([(sizes @ shares / shares.sum(), shares.sum()) for sizes, shares in runs]).T
