"""Sorting prompts by length, so that short ones keep clear of the long prefills and large contexts of the others.

A replica has a *place* in the fleet and a prompt a *share*, both from 0 to 1. If each prompt went to the place of its
share, every replica would get one interval of lengths and work in proportion to its capacity.
"""

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, OwnFloats
from ...envs.engine.view import Rule, View
from ...envs.scenario import Scenario
from ..classic.room import any_room, is_full
from .choosing import first_least
from .values import ReplicaValues

WRAPAROUND = False
_QUANTILES = 64


def fleet_places(scenario: Scenario) -> Floats:
    """The middle of each replica's share of the capacity, with the replicas in order of capacity and then of number."""
    order, places = np.argsort(scenario.capacities, kind="stable"), np.zeros(scenario.k)
    shares = scenario.capacities[order] / scenario.capacity
    places[order] = np.cumsum(shares) - shares / 2
    return places


def work_quantiles(scenario: Scenario) -> Floats:
    """The lengths of prompts between which lie equal shares of the work, at the first kind of replica."""
    (prompts, outputs), model = scenario.requests, scenario.servers[0].llm
    assert model is not None
    tokens = np.sort(prompts.tokens)
    work = np.cumsum(model.work(tokens, outputs.mean()))
    return np.asarray(np.interp((np.arange(_QUANTILES) + 0.5) / _QUANTILES, work / work[-1], tokens))


@inline
def work_share(lengths: Floats, prompt: float) -> float:
    """The share of the work that shorter prompts bring, given the `work_quantiles`."""
    return float(np.searchsorted(lengths, prompt) / len(lengths))


class SortingGreedy(Rule):
    """The least admission cost + `length_price` × (place - share)² + `prefill_price` × the prefill time there.

    Ties go in turn. A request that a full replica would lose pays neither price.
    """

    values: ReplicaValues
    places: Floats
    lengths: Floats
    length_price: float
    prefill_price: float
    costs: OwnFloats

    def choose(self, view: View) -> int:
        self.values.admission_costs(view, self.costs)
        share = work_share(self.lengths, view.size)
        for i in range(view.k):
            if self.values.holds or not is_full(view, i):
                self.costs[i] += self.length_price * (self.places[i] - share) ** 2
                self.costs[i] += self.prefill_price * view.service[i]
        return first_least(view, self.costs, self.values.holds and any_room(view))
