"""The index rule on a fleet. Its work is that of agents/fleets/, and a job may fail or give up:

    own(θ) = p × loss × e^θ + (1 - p) × (the charge while it stays + g × loss × e^θ + the price of its service)
             + θ · the dispatcher's history and share there + a lot

Here p and g are the chances of failing and of giving up. Each of a dispatcher's own jobs stands for those of the others
too, and the lots keep dispatchers that see alike from choosing alike. θ has further rows, below those of `IndexRule`.
"""

import math

import numpy as np

from ...analytic.policy import Policy
from ...analytic.reckoning.beliefs import delay_at, looks_full, service_at
from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats2, OwnFloats
from ...envs.engine.view import Rule, View
from ...envs.scenario import Scenario
from ..fleets.estimates import Estimates, doubt_of, make_estimates, note_dispatch, service_time, update_estimates
from ..fleets.history import stall_at
from ..fleets.patience import give_up_chance
from ..learner import Weights
from . import rule as plain
from .quick_maths import quick_exp, quick_log
from .recent import forget
from .rule import ONE, POOLED, SIZE, IndexRule, add_trust, index_fields, own_indices
from .shortlist import draw_up

WRAPAROUND = False
# The further rows of θ, which have the first three contexts: terms of the index, exponents, and the estimates' knobs.
OWNED, DISTANCE, SENT, LATENESS, STALL, FAILURES, ROOM, FAST = range(plain.SHAPE[0], plain.SHAPE[0] + 8)
FAIL_LOSS, GIVE_UP_LOSS, HASTE, DOOMED, SLOWED, LOTS = range(FAST + 1, FAST + 7)
CROWD, CROWDING, MEMORY, SHARPNESS = range(LOTS + 1, LOTS + 5)
SHAPE = SHARPNESS + 1, plain.SHAPE[1]
_TIED = 1e-9  # of the cost of a mean service time; indices that only rounding parts are equal


class FleetRule(IndexRule):
    """Its `beliefs` only hold what it makes of its `estimates` for the job in hand."""

    estimates: Estimates
    apart: int  # the dispatchers among which the jobs that a view shows are parted
    weights: OwnFloats  # θ · context, in the further rows

    def choose(self, view: View) -> int:
        listed = self.candidates
        if view.index == 0:
            forget(self.recent)
            _set_knobs(self)
        update_estimates(self.estimates, view)
        crowd = 1 + (self.apart - 1) * quick_exp(self.theta[ONE, CROWD])
        _believe(self, view, crowd)
        chosen = self.start_costs.consult(view, self.theirs) if self.trusts else -1
        first = draw_up(listed, self.beliefs, view, self.theirs, chosen)
        own_indices(self, view)
        for j in range(OWNED, CROWD):
            weight = self.theta[ONE, j] + self.theta[SIZE, j] * self.size + self.theta[POOLED, j] * self.busy
            self.weights[j] = self.heed * weight
        for entry in range(listed.length):
            if not looks_full(self.beliefs, view, listed.servers[entry]):
                _correct(self, view, entry, crowd)
        if self.trusts:
            add_trust(self, first)
        server = listed.servers[_least_with_room(self, view, first)]
        note_dispatch(self.estimates, view, server)
        return int(server)


@inline
def _set_knobs(rule: FleetRule) -> None:
    estimates, theta = rule.estimates, rule.theta
    estimates.slack = 0.5 * quick_exp(theta[ONE, plain.DRAIN])
    estimates.memory = quick_exp(2 * theta[ONE, MEMORY])
    estimates.sharpness = quick_exp(theta[ONE, SHARPNESS])
    estimates.crowding = quick_exp(2 * theta[ONE, CROWDING])


@inline
def _believe(rule: FleetRule, view: View, crowd: float) -> None:
    """Jobs that are only supposed to be there never make a server look full."""
    seen, beliefs = rule.estimates.beliefs, rule.beliefs
    for i in range(view.k):
        beliefs.work[i] = crowd * rule.estimates.work[i]
        beliefs.jobs[i] = max(min(crowd * seen.jobs[i], view.limit[i] - 1), seen.jobs[i])


@inline
def _correct(rule: FleetRule, view: View, entry: int, crowd: float) -> None:
    """Turn the plain rule's `own`, and the `charge` and `toll` that make up own(0), into the fleet's."""
    estimates, beliefs, weights, i = rule.estimates, rule.beliefs, rule.weights, rule.candidates.servers[entry]
    service, steady = service_time(estimates, view, i), service_at(beliefs, view, i)
    charge = rule.charge[entry] + rule.slope * (service - steady)
    price, toll = (rule.own[entry] - rule.charge[entry]) / beliefs.level[i], rule.toll[entry] / beliefs.level[i]
    gives_up = 0.0
    if len(estimates.patience.shares):
        time = service + delay_at(beliefs, view, i, service) * quick_exp(weights[HASTE])
        doubt = doubt_of(estimates, i, time) * math.sqrt(crowd)
        gives_up = give_up_chance(estimates.patience, view.waited, time, doubt)
        served = 1 - give_up_chance(estimates.patience, view.waited, time - service / 2, max(service, doubt))
        charge *= 1 - give_up_chance(estimates.patience, view.waited, time / 2, time)
        price, toll = served * price, served * toll
    fails, loss = estimates.fails[i], beliefs.loss[i]
    price *= quick_exp(weights[DOOMED] * gives_up + weights[SLOWED] * quick_log(estimates.slowness[i]))
    lot = 0.0
    if estimates.dispatchers > 1:
        lot = rule.slope * beliefs.mean_rise[i] * max(crowd - 1, 0.5) * view.rng.random()
    stays = charge + gives_up * loss * quick_exp(weights[GIVE_UP_LOSS]) + price
    own = fails * loss * quick_exp(weights[FAIL_LOSS]) + (1 - fails) * stays + lot * quick_exp(2 * weights[LOTS])
    rule.own[entry] = own + _terms(rule, view, i, crowd)
    rule.charge[entry] = fails * loss + (1 - fails) * (charge + gives_up * loss) + lot
    rule.toll[entry] = (1 - fails) * toll


@inline
def _terms(rule: FleetRule, view: View, i: int, crowd: float) -> float:
    """A weight of 1 is worth about what a further job of the dispatcher's own would be."""
    estimates, history, weights = rule.estimates, rule.estimates.history, rule.weights
    jobs = weights[OWNED] * estimates.owned[i] + 4 * weights[DISTANCE] * estimates.distance[i]
    jobs += weights[SENT] * history.sent[i] + weights[LATENESS] * history.lateness[i] + weights[FAST] * rule.speed[i]
    if weights[STALL]:
        jobs += weights[STALL] * quick_log(1 + stall_at(history, view, i))
    if weights[ROOM]:
        jobs += weights[ROOM] / max(view.limit[i] - view.count[i], 1)
    failures = 0.5 * weights[FAILURES] * history.failures[i] * rule.beliefs.loss[i]
    return float(2 * crowd * rule.slope * rule.unit * jobs + failures)


@inline
def _least_with_room(rule: FleetRule, view: View, first: int) -> int:
    """The entry with the least index; of equals, `first`. Under a hold a server with room comes before any other."""
    servers, own, holds, best = rule.candidates.servers, rule.own, rule.beliefs.holds, first
    if rule.row[plain.NOISE] > 0:
        for entry in range(rule.candidates.length):
            own[entry] += rule.row[plain.NOISE] * rule.slope * rule.unit * view.rng.random()
    best_closed = holds and looks_full(rule.beliefs, view, servers[best])
    tied = _TIED * rule.slope * rule.unit
    for entry in range(rule.candidates.length):
        closed = holds and looks_full(rule.beliefs, view, servers[entry])
        if closed < best_closed or (closed == best_closed and own[entry] < own[best] - tied):
            best, best_closed = entry, closed
    return best


def fleet_rule(scenario: Scenario, start: Policy | None, trusts: bool, usual_pooled: float) -> FleetRule:
    """The rule with θ = 0. Servers that look alike may differ in health or in room, so every one gets an index."""
    fields = index_fields(scenario, start, trusts, usual_pooled) | {"theta": np.zeros(SHAPE[::-1]), "surges": False}
    rule = FleetRule(
        **fields,
        estimates=make_estimates(scenario),
        apart=1 if scenario.dispatcher.refresh else scenario.dispatcher.count,
        weights=np.zeros(SHAPE[0]),
    )
    rule.candidates.thins = False
    return rule


def load_rule(scenario: Scenario, start: Policy | None, settings: object, weights: Weights) -> Rule:
    """This rule on a fleet, or with weights from one, and else the plain rule."""
    on_fleet = scenario.has_fleet_features or np.shape(weights["theta"]) == SHAPE
    return plain.load_rule(scenario, start, settings, weights, fleet_rule if on_fleet else plain.index_rule)


def free_weights(scenario: Scenario, trusts: bool) -> Floats2:
    """1 for each item of θ that means something on the fleet, and 0 for the others."""
    free, dispatcher, kinds = np.zeros(SHAPE), scenario.dispatcher, scenario.servers
    free[:OWNED] = plain.free_weights(scenario, trusts)
    free[:, plain.PACE] = free[plain.PACE_MEMORY] = 0
    free[:, plain.PENDING] *= not dispatcher.queues
    sizes = bool(free[plain.LEVEL, SIZE])
    if not sizes:  # ranks serve to keep short queues for small jobs
        free[[plain.RANK, plain.SHORTEST, plain.SPARE]] = 0
    several, fresh, impatient = dispatcher.count > 1, not dispatcher.refresh, scenario.jobs.patience is not None
    varies, spells, limits = (any(getattr(kind, key) for kind in kinds) for key in ("varies", "spells", "limit"))
    fails = any(kind.mean_fails for kind in kinds)
    rows = dict.fromkeys((OWNED, DISTANCE, SENT, LOTS), several) | {CROWD: several and fresh}
    rows |= {LATENESS: (several and fresh) or varies, STALL: fresh and (several or scenario.observe != "sizes")}
    rows |= {FAILURES: (fails and spells) or (limits and several), ROOM: limits or (dispatcher.hold or 0) > 1}
    rows |= {FAST: len({*scenario.service_means}) > 1, FAIL_LOSS: fails, SLOWED: varies}
    rows |= dict.fromkeys((GIVE_UP_LOSS, HASTE, DOOMED), impatient)
    rows |= {SHARPNESS: varies and fresh, CROWDING: varies and fresh and several}
    rows[MEMORY] = rows[SENT] or rows[LATENESS] or rows[FAILURES]
    free[list(rows), ONE] = list(rows.values())
    by_size, by_work = [ROOM, FAST, FAIL_LOSS, GIVE_UP_LOSS, DOOMED, SLOWED], [FAST, FAIL_LOSS, GIVE_UP_LOSS]
    free[by_size, SIZE], free[by_work, POOLED] = free[by_size, ONE] * sizes, free[by_work, ONE]
    return free


def own_servers_first() -> Floats2:
    """A first guess for several dispatchers: each keeps to the servers beside it, and takes them to be all its own."""
    theta = np.zeros(SHAPE)
    theta[[OWNED, DISTANCE, CROWD], ONE] = -1, 1, -1
    return theta
