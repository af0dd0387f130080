"""The optimal policy of counts and phases, by policy iteration on the truncated chain.

The dispatcher also sees the job's weight. Where no job slows an earlier one, a job's whole cost is settled when it is
sent. The weights of the jobs present are then no part of the state, and the same chain gives the optimum.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats2, Ints
from ...envs.distributions import Law
from ...envs.engine.view import Rule, View
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..mg1.best_static import chosen_split
from ..policy import Policy, Solution, varies
from ..values import greedy
from .chain import TOLERANCE, Chain, Evaluation, solve_truncated
from .forms import as_coxian
from .values import CHAIN, admission_table, job_costs, split_values

_MAX_ROUNDS = 200
_SWEEPS = 150
_UNSETTLED = f"policy iteration did not settle in {_MAX_ROUNDS} rounds; use bhulai"
_SHARED_WEIGHTS = "weights that differ at servers whose jobs slow each other"


class ChainRule(Rule):
    """A rule for the chain's states while no queue is at its cut, and beyond that one that is known to be stable."""

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False

    limits: Ints  # the least count that the table does not cover
    orders: Ints
    strides: Ints
    beyond: Rule


@inline
def _state(rule: ChainRule, view: View) -> int:
    """The chain's state, or -1 beyond its cuts."""
    state = 0
    for i in range(view.k):
        count = view.count[i]
        if count >= rule.limits[i]:
            return -1
        if count > 0:
            phase = min(max(view.phase[i], 0), rule.orders[i] - 1)
            state += rule.strides[i] * (1 + (count - 1) * rule.orders[i] + phase)
    return state


class StateTable(ChainRule):
    """One server for each state."""

    actions: Ints

    def choose(self, view: View) -> int:
        state = _state(self, view)
        return self.beyond.choose(view) if state < 0 else int(self.actions[state])


class WeightTable(ChainRule):
    """The server with the least `fixed` + the job's weight × `slopes`, which have a row to each state."""

    fixed: Floats2
    slopes: Floats2

    def choose(self, view: View) -> int:
        state = _state(self, view)
        if state < 0:
            return self.beyond.choose(view)
        best, least = 0, np.inf
        for i in range(view.k):
            cost = self.fixed[state, i] + view.weight * self.slopes[state, i]
            if cost < least:
                best, least = i, cost
        return best


def optimal_policy(scenario: Scenario, *, tolerance: float = TOLERANCE) -> Policy:
    """The best policy that is blind to sizes, for a linear cost."""
    CHAIN.without("nothing", why="it needs to see counts").require(scenario)
    if scenario.observe == "sizes":
        raise NotApplicable('the chain of counts is optimal only under observe = "counts" or "phases"')
    if scenario.observe == "counts" and any(len(as_coxian(law).rates) > 1 for law in set(scenario.services)):
        raise NotApplicable(
            'with hidden phases the best policy depends on the whole past; observe = "phases" gives a lower bound'
        )
    values, _ = split_values(chosen_split(scenario, None))
    if job_costs(scenario)[0].min() <= 0 and not scenario.bounded:
        raise NotApplicable("it needs a cost that grows with the wait at every server")
    weights = seen_weights(scenario) if scenario.k > 1 else None
    slowed = any(server.shares and server.slowing for server in scenario.servers)
    law = None if slowed else weights
    last: list[tuple[Chain, Evaluation]] = []

    def work(chain: Chain) -> Evaluation:
        one_step = admission_table(values, chain.counts, chain.phases)
        # A job lost at a cut pays for the delay that it would have caused too, or cuts would be a way to shed jobs.
        charges = np.where(chain.full & chain.cut, one_step, chain.charges)
        shares = np.eye(scenario.k)[one_step.argmin(1)]
        if last:
            smaller, found = last.pop()
            inside = (chain.counts < 0.7 * smaller.limits).all(1)
            shares[inside] = found.shares[chain.local[inside] @ smaller.strides]
        if law is None:
            found = _iterate(chain, shares.argmax(1), charges)
        else:
            found = _iterate_weighted(chain, shares, charges, law)
        last.append((chain, found))
        return found

    chain, found = solve_truncated(scenario, work, tolerance)
    solution = chain.solution(found)
    rule = _rule(chain, found, law, greedy(values, scenario.k))
    if weights is not None and slowed:
        details = {"limits": chain.limits.tolist()}
        return Policy(rule, solver=_refuse_shared_weights, details=details, approximates=_SHARED_WEIGHTS)
    return Policy(rule, solver=lambda: solution, details=solution.details)


def _refuse_shared_weights() -> Solution:
    raise NotApplicable(
        f"with {_SHARED_WEIGHTS}, the optimum depends on the weight of every job present, and is not known; "
        "bench simulates the best policy that ignores the weights"
    )


def _rule(chain: Chain, found: Evaluation, law: Law | None, beyond: Rule) -> Rule:
    layout: dict[str, Any] = {
        "limits": chain.limits + ~chain.cut,
        "orders": chain.orders,
        "strides": chain.strides,
        "beyond": beyond,
    }
    if law is None:
        return StateTable(actions=found.shares.argmax(1), **layout)
    fixed = chain.charges - chain.delay_costs + found.values[chain.after_arrival]
    return WeightTable(fixed=fixed, slopes=chain.delay_costs / law.mean, **layout)


def _iterate(chain: Chain, actions: Ints, charges: Floats2) -> Evaluation:
    for _ in range(_MAX_ROUNDS):
        found = chain.evaluate(np.eye(len(chain.laws))[actions], charges)
        costs = charges + found.values[chain.after_arrival]
        slack = 1e-10 * np.abs(costs).max(1)
        best = costs <= (costs.min(1) + slack)[:, None]
        if best[chain.states, actions].all():
            return found
        # Sweeps of value iteration carry an improvement far for the price of a fraction of a factorisation.
        costs = charges + chain.sweep(found.values, charges, _SWEEPS)[chain.after_arrival]
        ahead = np.where(costs[chain.states, actions] <= costs.min(1) + slack, actions, costs.argmin(1))
        actions = ahead if (ahead != actions).any() else best.argmax(1)
    raise NotApplicable(_UNSETTLED)


def _iterate_weighted(chain: Chain, shares: Floats2, charges: Floats2, law: Law) -> Evaluation:
    """Policy iteration in which each state parts the jobs by weight. It starts from `shares` that ignore it."""
    fixed, slopes = charges - chain.delay_costs, chain.delay_costs / law.mean
    weights = np.full_like(shares, law.mean)
    for _ in range(_MAX_ROUNDS):
        found = chain.evaluate(shares, fixed + weights * slopes)
        later = fixed + found.values[chain.after_arrival]
        better, better_weights = best_shares(later, slopes, law)
        gain = (shares * (later + weights * slopes) - better * (later + better_weights * slopes)).sum(1)
        improved = gain > 1e-10 * (np.abs(later) + np.abs(chain.delay_costs)).max(1)
        if not improved.any():
            return replace(found, weights=weights / law.mean)
        shares[improved], weights[improved] = better[improved], better_weights[improved]
    raise NotApplicable(_UNSETTLED)


def seen_weights(scenario: Scenario) -> Law | None:
    """The law of the weights, if they differ and a dispatcher that counts jobs sees them."""
    law = scenario.jobs.weight
    return law if isinstance(law, Law) and varies(law) else None


def best_shares(fixed: Floats2, slopes: Floats2, law: Law) -> tuple[Floats2, Floats2]:
    """Each server's share of the jobs, and the mean weight in that share, if a job takes its least a + w b.

    In one state, a job of weight w costs aᵢ + w bᵢ at server i, with the value of the state that it leaves. So each
    server is best for one interval of weights, and the steeper bᵢ, the lighter its jobs. The law of the weights gives
    each interval's probability and mean exactly.

    `fixed` holds a, and `slopes` b. They and the results have the shape (states, servers).
    """
    order = np.argsort(-slopes, axis=1, kind="stable")
    cuts = _cuts(np.take_along_axis(fixed, order, 1), np.take_along_axis(slopes, order, 1))
    inside = (cuts >= 0) & np.isfinite(cuts)
    below = np.where(cuts < 0, 0.0, 1.0)
    weight_below = below * law.mean
    if inside.any():
        below[inside] = law.cdf(cuts[inside])
        weight_below[inside] = law.partial_moment(1, cuts[inside])
    shares = np.diff(below, prepend=0.0, append=1.0).clip(0)
    carried = np.diff(weight_below, prepend=0.0, append=law.mean).clip(0)
    means = np.divide(carried, shares, out=np.zeros_like(shares), where=shares > 0)
    ranks = np.argsort(order, axis=1)
    return np.take_along_axis(shares, ranks, 1), np.take_along_axis(means, ranks, 1)


def _cuts(fixed: Floats2, slopes: Floats2) -> Floats2:
    """For lines in order of falling slope: after each but the last, the weight above which a later one is the least."""
    states, k = fixed.shape
    cuts = np.full((states, k - 1), np.inf)
    for later in range(1, k):
        dearer = fixed[:, [later]] - fixed[:, :later]
        flatter = slopes[:, :later] - slopes[:, [later]]
        crossings = np.divide(dearer, flatter, out=np.where(dearer < 0, -np.inf, np.inf), where=flatter > 0)
        cuts[:, :later] = np.minimum(cuts[:, :later], np.maximum.accumulate(crossings, axis=1))
    return cuts
