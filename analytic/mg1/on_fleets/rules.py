"""The rules that follow a value function on a fleet.

One step of policy iteration assumes that all other jobs follow the split. But several dispatchers see much the same,
and would all pick one server. So each of d dispatchers expects the others to add 1 - 1 / d to its own count at the best
server, and draws by the split among all the servers that cost no more than the best one would then. With one dispatcher
that is the greedy rule, and with very many it tends to the split itself.
"""

from typing import ClassVar

import numpy as np

from ....envs.compiler.jit import inline
from ....envs.compiler.structs import Floats, Floats2, Ints2, OwnFloats
from ....envs.distributions import Exponential
from ....envs.engine.view import Rule, View, lowest
from ....envs.errors import NotApplicable
from ....envs.scenario import Scenario
from ....envs.ties import ABOVE, BELOW
from ...values import ValueFunction, greedy
from ..lookahead import MAX_INTERVALS, NODES, weighted
from ..static import Shares, Static
from ..tables import nodes
from .steady import kept_shares
from .values import FleetValues, mean_levels, rise_with_a_job

_LEAST_SHARE = 1e-12  # so that a server which the split leaves out can be drawn if it is the only one


class FleetGreedy(Rule):
    """The least admission cost among the servers with room, or a draw among those that are nearly as good."""

    needs_jobs: ClassVar[bool] = True

    values: ValueFunction
    model: FleetValues  # on which `values` are built
    holds: bool
    others: float  # 1 - 1 / d
    shares: Floats
    smallest: Floats  # the sizes that the split sends to each server lie between these
    largest: Floats
    costs: OwnFloats

    @property
    def walks_jobs(self) -> bool:  # type: ignore[override]
        """Whether the values read each job."""
        return self.values.needs_jobs and self.values.walks_jobs

    def choose(self, view: View) -> int:
        costs = self.costs
        self.values.admission_costs(view, costs)
        if self.holds:
            _rule_out_full(view, costs)
        best = lowest(costs)
        if self.others == 0:
            return best
        most = costs[best] + self.others * max(rise_with_a_job(self.model, view, best), 0.0)
        total = 0.0
        for i in range(view.k):
            if costs[i] <= most:
                total += _share(self, view, i)
        left = total * view.rng.random()
        for i in range(view.k):
            if costs[i] <= most:
                left -= _share(self, view, i)
                if left < 0:
                    return i
        return best

    def chances(self, counts: Ints2, room: Ints2) -> Floats2:
        """The chance of each server in many states at once, if the values are those of the counts that it sees."""
        seen, states = self.model.seen, np.arange(len(counts))
        costs = seen.table(counts)
        steps = (seen.table(counts + 1) - costs).clip(0)
        if self.holds:
            costs = np.where(room, costs, np.inf)
        best = costs.argmin(1)
        if self.others == 0:
            return np.asarray(np.eye(len(self.shares))[best])
        most = costs[states, best] + self.others * steps[states, best]
        shares = (costs <= most[:, None]) * self.shares
        return np.asarray(shares / shares.sum(1, keepdims=True))


@inline
def _rule_out_full(view: View, costs: Floats) -> None:
    """Make each server with no room infinitely dear, unless none has any."""
    full = 0
    for i in range(view.k):
        full += view.count[i] >= view.limit[i]
    for i in range(view.k if full < view.k else 0):
        if view.count[i] >= view.limit[i]:
            costs[i] = np.inf


@inline
def _share(rule: FleetGreedy, view: View, server: int) -> float:
    """In proportion to the chance that the split would send the job in hand there."""
    elsewhere = view.size < rule.smallest[server] or view.size > rule.largest[server]
    return _LEAST_SHARE if elsewhere else float(rule.shares[server])


def dispatchers_apart(scenario: Scenario) -> int:
    """Among how many dispatchers the jobs that a view shows are parted. A snapshot shows them all."""
    return 1 if scenario.dispatcher.refresh else scenario.dispatcher.count


def fleet_greedy(scenario: Scenario, values: ValueFunction, model: FleetValues, basic: Static) -> FleetGreedy:
    """The rule above, for the `values` of the split `basic`."""
    ranks = np.tile([0.0, 1.0], (scenario.k, 1)) if isinstance(basic, Shares) else np.array(basic.spans())
    inner = (ranks > 0) & (ranks < 1)
    sizes = np.where(ranks > 0, np.inf, 0.0)
    sizes[inner] = scenario.size.quantile(ranks[inner]) if inner.any() else 0.0
    return FleetGreedy(
        values=values,
        model=model,
        holds=scenario.dispatcher.hold is not None,
        others=1 - 1 / dispatchers_apart(scenario),
        shares=np.maximum(basic.queues().share, _LEAST_SHARE),
        smallest=sizes[:, 0] * BELOW,
        largest=sizes[:, 1] * ABOVE,
        costs=np.zeros(scenario.k),
    )


def simplest(rule: FleetGreedy) -> Rule:
    """The plain greedy rule, where that does the same."""
    return rule if rule.holds or rule.others else greedy(rule.values, len(rule.shares))


class LookaheadCosts(ValueFunction):
    """Admission costs less what the next job can expect to save by choosing, as in ../lookahead.py.

    They only rank the servers. The saving counts if this job stays, and the next one comes to the same dispatcher.
    """

    values: ValueFunction
    gaps: Floats2  # values, probabilities
    sizes: Floats2  # values, probabilities, weights
    split: Floats2  # by node of the size, the chance that the basic policy picks each server
    levels: Floats
    relevance: Floats
    backlog: OwnFloats  # these two keep the view's own while it shows the next job
    service: OwnFloats
    untouched: OwnFloats
    touched: OwnFloats

    def admission_costs(self, view: View, out: Floats) -> None:
        self.values.admission_costs(view, out)
        weight, untouched, touched = view.weight, self.untouched, self.touched
        for i in range(view.k):
            self.backlog[i], self.service[i] = view.backlog[i], view.service[i]
        for g in range(self.gaps.shape[1]):
            for s in range(self.sizes.shape[1]):
                _price_next(self, view, self.gaps[0, g], s, 0.0, untouched)
                _price_next(self, view, self.gaps[0, g], s, 1.0, touched)
                best, second = lowest(untouched), np.inf
                for j in range(view.k):
                    if j != best:
                        second = min(second, untouched[j])
                for i in range(view.k):
                    least = min(touched[i], second if i == best else untouched[best])
                    change = least - untouched[best] - self.split[s, i] * (touched[i] - untouched[i])
                    out[i] += self.gaps[1, g] * self.sizes[1, s] * self.relevance[i] * change
        view.weight = weight
        for i in range(view.k):
            view.backlog[i], view.service[i] = self.backlog[i], self.service[i]

    def server_values(self, view: View, out: Floats) -> None:
        self.values.server_values(view, out)


@inline
def _price_next(costs: LookaheadCosts, view: View, gap: float, node: int, sent: float, out: Floats) -> None:
    """The next job's admission costs, with this one `sent` (1) or not (0) to each server."""
    view.weight = costs.sizes[2, node]
    for i in range(view.k):
        view.backlog[i] = max(costs.backlog[i] + sent * costs.service[i] - gap * costs.levels[i], 0.0)
        view.service[i] = costs.sizes[0, node] * view.slowness[i]
    costs.values.admission_costs(view, out)


def _next_jobs(basic: Static) -> tuple[Floats2, Floats2]:
    """Nodes of the next job's size, and for each the chance that the basic policy picks each server."""
    shares, k = basic.queues().share, basic.scenario.k
    if isinstance(basic, Shares):
        sizes = nodes(basic.scenario.size, NODES)
        return sizes, np.tile(shares, (sizes.shape[1], 1))
    if k > MAX_INTERVALS:
        raise NotApplicable(f"on a fleet it looks ahead from size intervals for up to {MAX_INTERVALS} servers")
    laws = enumerate(basic.size_laws())
    parts = [nodes(law, max(NODES // k, 1)) * [[1], [shares[i]]] if law else np.zeros((2, 0)) for i, law in laws]
    return np.hstack(parts), np.repeat(np.eye(k), [part.shape[1] for part in parts], axis=0)


def lookahead_costs(scenario: Scenario, basic: Static, values: ValueFunction) -> LookaheadCosts:
    """The costs above, from the `values` of the split `basic`."""
    sizes, split = _next_jobs(basic)
    backlog, service, untouched, touched = np.zeros((4, scenario.k))
    return LookaheadCosts(
        mean_cost=values.mean_cost,
        values=values,
        gaps=nodes(Exponential(mean=1 / scenario.rate), NODES),
        sizes=weighted(scenario, sizes),
        split=split,
        levels=mean_levels(scenario),
        relevance=kept_shares(scenario) / dispatchers_apart(scenario),
        backlog=backlog,
        service=service,
        untouched=untouched,
        touched=touched,
    )
