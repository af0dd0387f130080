"""The value function of queue.py, read off a view, and the rule that is greedy for it.

A request with the weight w and the times p and d, at a replica whose requests weigh H in all, is admitted at the cost

    α[w(U + p + T + d + D/2) + H(p + d/2)] + E[w](β[d(D + d + T + U + p) + pD] + ηp(2U + p))

For the first token it is w(U + p + T) + E[w] ηp(2U + p), where T is one step.
"""

from typing import ClassVar

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, OwnFloats
from ...envs.engine.view import CONTEXT, WAITING, View
from ...envs.scenario import Scenario
from ..classic.room import any_room, is_full
from ..classic.rules import CountingRule
from ..job_charges import weight_unit
from ..policy import power_per_job
from ..values import ValueFunction
from .choosing import first_least, least_in_turn
from .queue import ReplicaQueue
from .split import counts_by_kind, kept_by_kind

WRAPAROUND = False


class ReplicaValues(ValueFunction):
    """The values of idealised replicas under a random split; with no arrivals, those of the myopic rule.

    A view shows sums and not single requests. That is enough for the admission costs. The replicas' values take Σd²
    as its mean given n and D, if d has a gamma law. With no arrivals, `mean_cost` is that of a lone request.
    """

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False

    first_token: bool
    weighted: bool
    holds: bool  # whether the dispatcher does, and so loses no request at a full replica
    slope: float
    mean_weight: float
    steps: Floats
    decode_base: Floats
    decode_per_token: Floats
    decode_variability: Floats  # Var(d) / E[d]²
    alpha: Floats
    beta: Floats
    eta: Floats
    fee: Floats
    loss: Floats
    kept: Floats  # the share of the requests that do not fail

    def admission_costs(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            if is_full(view, i) and not self.holds:
                out[i] = self.loss[i]
            else:
                served = self.slope * _added_time(self, view, i) + self.fee[i]
                out[i] = self.kept[i] * served + (1 - self.kept[i]) * self.loss[i]

    def server_values(self, view: View, out: Floats) -> None:
        for i in range(view.k):
            out[i] = self.slope * _time_to_come(self, view, i) if view.count[i] else 0.0


@inline
def _decode_work(values: ReplicaValues, server: int, requests: int, tokens: float) -> float:
    return float(requests * values.decode_base[server] + tokens * values.decode_per_token[server])


@inline
def _held(values: ReplicaValues, view: View, server: int) -> float:
    return float(view.held[server] if values.weighted else view.count[server])


@inline
def _added_time(values: ReplicaValues, view: View, server: int) -> float:
    """The weighted time that the request in hand adds at a replica, to itself and to all others."""
    backlog, p, steps = view.backlog[server], view.service[server], values.steps[server]
    own, later = backlog + p + steps, values.eta[server] * p * (2 * backlog + p)
    if values.first_token:
        return float(view.weight * own + values.mean_weight * later)
    d = _decode_work(values, server, 1, view.size)
    decode = _decode_work(values, server, view.count[server], view.replicas[CONTEXT, server])
    present = view.weight * (own + d + decode / 2) + _held(values, view, server) * (p + d / 2)
    later += values.beta[server] * (d * (own + d + decode) + p * decode)
    return float(values.alpha[server] * present + values.mean_weight * later)


@inline
def _time_to_come(values: ReplicaValues, view: View, server: int) -> float:
    """The weighted time that a replica's requests have yet to spend, and that they add to later ones."""
    backlog, count, steps = view.backlog[server], view.count[server], values.steps[server]
    weight, later = _held(values, view, server) / count, values.eta[server] * backlog * backlog
    if values.first_token:  # one prompt is taken to be under way, and all to have equal parts of the backlog
        return float(weight * backlog * (1 + view.replicas[WAITING, server] / 2) + values.mean_weight * later)
    decode = _decode_work(values, server, count, view.replicas[CONTEXT, server])
    variability = values.decode_variability[server]
    squares = decode * decode * (1 + variability) / (count + variability)
    present = weight * (count * (backlog + steps + decode / 2) + decode / 2)
    later += values.beta[server] * ((decode * decode + squares) / 2 + decode * (backlog + steps))
    return float(values.alpha[server] * present + values.mean_weight * later)


def replica_values(scenario: Scenario, kinds: ReplicaQueue, shares: Floats, rates: Floats) -> ReplicaValues:
    """The values if each replica is offered its share of the requests, and those that stay come at its rate."""
    counts = counts_by_kind(scenario)
    queues, kept = kinds.repeated(counts), np.repeat(kept_by_kind(scenario), counts)
    alpha, beta, eta = queues.factors(rates)
    slope, weight = scenario.cost.slope or 0.0, weight_unit(scenario)
    fee, loss = np.array([server.fee for server in scenario.fleet]), np.array(scenario.losses)
    served = slope * weight * queues.mean_time(rates) + fee
    mean_square = np.divide(queues.decode_square, queues.decode**2, out=np.ones(scenario.k), where=queues.decode > 0)
    return ReplicaValues(
        mean_cost=float(shares @ (kept * served + (1 - kept) * loss)) + power_per_job(scenario),
        first_token=scenario.cost.of == "first-token",
        weighted=scenario.weighted,
        holds=scenario.dispatcher.hold is not None,
        slope=slope,
        mean_weight=weight,
        steps=queues.steps,
        decode_base=queues.decode_base,
        decode_per_token=queues.decode_per_token,
        decode_variability=np.maximum(mean_square - 1, 0.0),
        alpha=alpha,
        beta=beta,
        eta=eta,
        fee=fee,
        loss=loss,
        kept=kept,
    )


class ReplicaGreedy(CountingRule):
    """The least admission cost, with ties in turn. Under a hold, a replica with no room is passed over."""

    values: ReplicaValues
    costs: OwnFloats

    def choose(self, view: View) -> int:
        self.values.admission_costs(view, self.costs)
        return first_least(view, self.costs, self.values.holds and any_room(view))


class LeastPrefill(CountingRule):
    """The replica with the least prefill time in flight, among those with room, with ties in turn."""

    def choose(self, view: View) -> int:
        return least_in_turn(view, view.backlog)
