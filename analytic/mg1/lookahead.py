"""FPI one arrival deeper: the next job, too, goes where it costs least, and the basic policy follows after it.

The value function already counts the next job as sent by the basic policy. So a server's score is its admission cost
less the mean that the next job saves by choosing, taken over nodes of the gap and of the size.
"""

import numpy as np

from ...envs.distributions import Exponential
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.structs import Floats2, OwnFloats
from ...envs.view import Rule, View, lowest
from .fleet import Feed
from .tables import TabulatedValues, admission, nodes

MAX_SERVERS, NODES = 32, 6


class Lookahead(Rule):
    values: TabulatedValues
    split: Floats2  # by node of the size, the chance that the basic policy picks each server
    gaps: Floats2  # values, probabilities
    sizes: Floats2  # values, probabilities, weights
    costs: OwnFloats
    untouched: OwnFloats

    def choose(self, view: View) -> int:
        values, costs, untouched = self.values, self.costs, self.untouched
        values.admission_costs(view, costs)
        for g in range(self.gaps.shape[1]):
            gap = self.gaps[0, g]
            for s in range(self.sizes.shape[1]):
                size, chance, weight = self.sizes[0, s], self.gaps[1, g] * self.sizes[1, s], self.sizes[2, s]
                for j in range(view.k):
                    untouched[j] = admission(
                        values, j, max(view.backlog[j] - gap, 0.0), size * view.slowness[j], weight
                    )
                best, second = lowest(untouched), np.inf
                for j in range(view.k):
                    if j != best:
                        second = min(second, untouched[j])
                for i in range(view.k):
                    u, setup = view.backlog[i], values.stations[i].setup
                    if u == 0:
                        for node in range(setup.shape[1]):
                            u += setup[0, node] * setup[1, node]
                    after = admission(values, i, max(u + view.service[i] - gap, 0.0), size * view.slowness[i], weight)
                    least = min(after, second if i == best else untouched[best])
                    costs[i] += chance * (least - self.split[s, i] * (after - untouched[i]))
        return lowest(costs)


def require_lookahead(scenario: Scenario) -> None:
    if scenario.k > MAX_SERVERS:
        raise NotApplicable(f"it takes up to {MAX_SERVERS} servers; use fpi")
    if any(server.service or server.first_service for server in scenario.servers):
        raise NotApplicable("it needs each service time to be size / speed")


def lookahead_rule(scenario: Scenario, values: TabulatedValues, feeds: list[Feed], by_size: bool) -> Lookahead:
    sizes = nodes(scenario.size, NODES)
    split = np.tile([feed.share for feed in feeds], (sizes.shape[1], 1))
    if by_size:
        count = max(NODES // scenario.k, 1)
        parts = [nodes(f.queue.service, count) * [[f.server.speed], [f.share]] for f in feeds]
        sizes, split = np.hstack(parts), np.repeat(np.eye(scenario.k), [part.shape[1] for part in parts], axis=0)
    weights = 1 / sizes[0] if scenario.jobs.weight == "slowdown" else np.full(len(sizes[0]), scenario.mean_weight)
    return Lookahead(
        values=values,
        split=split,
        gaps=nodes(Exponential(mean=1 / scenario.rate), NODES),
        sizes=np.vstack([sizes, weights]),
        costs=np.zeros(scenario.k),
        untouched=np.zeros(scenario.k),
    )
