"""The index rule on replicas of a language model. The least index wins:

    own(θ) = the value function's admission cost + weights(θ) · the terms of agents/replicas/terms.py + a lot
    index  = own(θ) + trust × (the start's regret - own(0))

The second line is only for a start with no value function, such as a tuned router. A term that the admission cost
already has is scaled by e^θ, so that its weight stays positive, and a long queue always looks long.
"""

import math

import numpy as np

from ...analytic.classic.room import any_room
from ...analytic.policy import Policy
from ...analytic.replicas.choosing import first_least
from ...analytic.replicas.queue import replica_queues
from ...analytic.replicas.split import best_shares
from ...analytic.replicas.values import ReplicaValues, replica_values
from ...envs.compiler.structs import Floats, OwnFloats
from ...envs.engine.guards import checked_choice
from ...envs.engine.view import Rule, View
from ...envs.scenario import Scenario
from ..learner import Weights
from ..replicas import terms as term
from ..replicas.terms import TERMS, Terms, make_terms, note_request, read_terms
from .rule import cost_slope

WRAPAROUND = False
SPAN, LOTS, DISTRUST = range(TERMS, TERMS + 3)  # the items of θ after the terms' weights
SHAPE = (DISTRUST + 1,)
_SCALED = [term.BACKLOG, term.STALL, term.SHARING, term.DECODE, term.UNSEEN]
# What a θ of 1 weighs each other term by. Those that differ little between replicas need more to matter.
_GAINS = {term.WORK: 8, term.BUSY: 2, term.MISPLACED: 4, term.LEFT: 2, term.PUSHED: 2, term.MEMORY: 2}
_GAINS |= {term.DISTANCE: 4, term.FAILURES: 4}
_MOST_EXPONENT = 20.0


class ReplicaRule(Rule):
    """The module's docstring has the formula. `replica_rule` builds the rule, and `at` gives it the weights θ."""

    values: ReplicaValues
    terms: Terms
    start: Rule
    trusts: bool
    present: Floats  # each term's weight in the admission cost
    gains: Floats
    usual_span: float
    weights: Floats
    index: OwnFloats
    plain: OwnFloats  # own(0)
    lot: float = 0.0
    trust: float = 1.0

    def at(self, theta: Floats) -> "ReplicaRule":
        """A fork with these weights."""
        rule, factors = self.fork(), np.exp(np.clip(theta, -_MOST_EXPONENT, _MOST_EXPONENT))
        rule.weights = np.where(self.present > 0, self.present * (factors[:TERMS] - 1), self.gains * theta[:TERMS])
        rule.weights[term.UNSEEN] += self.terms.forgets * self.present[term.UNSEEN]
        rule.terms.span = self.usual_span * factors[SPAN]
        rule.lot = abs(theta[LOTS]) * self.gains[term.TILT] * self.terms.steps.mean()
        rule.trust = math.exp(-4 * max(theta[DISTRUST], 0.0))
        return rule

    def choose(self, view: View) -> int:
        table, index, plain = self.terms.table, self.index, self.plain
        read_terms(self.terms, view)
        self.values.admission_costs(view, plain)
        for i in range(view.k):
            added = self.lot * view.rng.random() if self.lot else 0.0
            for j in range(TERMS):
                added += self.weights[j] * table[i, j]
            index[i] = plain[i] + added
        passes = any_room(view)
        if self.trusts:
            chosen = checked_choice(self.start, view)
            for i in range(view.k):  # any other replica looks dearer by as much as its index differs
                index[i] += self.trust * (abs(plain[i] - plain[chosen]) - plain[i])
            server = first_least(view, index, passes)
            server = chosen if index[chosen] <= index[server] and view.count[chosen] < view.limit[chosen] else server
        else:
            server = first_least(view, index, passes)
        note_request(self.terms, view, server)
        return server


def has_values(start: Policy | None) -> bool:
    """Whether the start's value function can be the rule's own, so that a correction of it would be the same search."""
    return start is not None and isinstance(start.values, ReplicaValues)


def _values(scenario: Scenario, start: Policy | None) -> ReplicaValues:
    """The start's, or else the myopic ones. A cost that is not linear counts with its slope near the usual times."""
    if start is not None and isinstance(start.values, ReplicaValues):
        return start.values.fork()
    queues = replica_queues(scenario)
    values = replica_values(scenario, queues, best_shares(scenario, queues), np.zeros(scenario.k))
    if scenario.cost.slope is None:
        values.slope = cost_slope(scenario, scenario.k / scenario.capacity) / values.mean_weight
    return values


def replica_rule(scenario: Scenario, start: Policy | None, trusts: bool) -> ReplicaRule:
    """The rule before `at` has given it weights."""
    values, terms, present, gains = _values(scenario, start), make_terms(scenario), np.zeros(TERMS), np.ones(TERMS)
    trusts = trusts and start is not None and not has_values(start)
    unit = (abs(values.slope) or 1.0) * values.mean_weight * float(values.alpha.mean())
    gains[list(_GAINS)] = list(_GAINS.values())
    if values.first_token:  # that comes after a small part of the sojourn, for which the gains are meant
        gains *= terms.mean_prefill.mean() / (terms.steps + scenario.service_means).mean()
        present[[term.BACKLOG, term.UNSEEN]] = 1, gains[term.UNSEEN]
    else:
        present[_SCALED] = 1
    return ReplicaRule(
        values=values,
        terms=terms,
        start=start.rule if trusts and start else Rule(),
        trusts=trusts,
        present=unit * present,
        gains=unit * gains,
        usual_span=terms.span,
        weights=np.zeros(TERMS),
        index=np.zeros(scenario.k),
        plain=np.zeros(scenario.k),
    )


def free_weights(scenario: Scenario, trusts: bool) -> Floats:
    """1 for each item of θ that means something in the scenario, and 0 for the others."""
    free, dispatcher, kinds = np.ones(SHAPE), scenario.dispatcher, scenario.servers
    conversations, prompts = scenario.jobs.conversations, scenario.requests[0]
    free[[term.LEFT, term.PUSHED]] = conversations.follows > 0 if conversations else prompts.ids is not None
    free[[term.UNSEEN, term.DRAINED]] = dispatcher.refresh > 0
    free[term.DISTANCE] = dispatcher.count > 1
    free[LOTS] = dispatcher.count > 1
    free[term.FAILURES] = any(kind.spells and kind.mean_fails for kind in kinds)
    free[DISTRUST] = trusts
    return free


def load_rule(scenario: Scenario, start: Policy | None, settings: object, weights: Weights) -> Rule:
    """The rule with these weights; the start's own if they trust it and θ is zero."""
    theta, trusts = np.array(weights["theta"], float), bool(weights["trusts"].item())
    if not theta.any():  # an untrained agent's may have any shape
        if start is not None and trusts:
            return start.rule.fork()
        theta = np.zeros(SHAPE)
    if theta.shape != SHAPE or not np.isfinite(theta).all():
        raise ValueError("the weights have the wrong shapes, or are not finite")
    return replica_rule(scenario, start, trusts).at(theta)
