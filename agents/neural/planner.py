"""A critic that uses the model: an action costs its known charge plus the value of the state that it leaves.

That value is the afterstate agent's: a multiple of the warm start's, plus small tables. Least squares fits them,
with the next arrival averaged out, so a few thousand jobs do what takes sampled returns many times as many.
"""

import math

import numpy as np

from ...analytic.policy import Policy
from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats, Floats2, Ints2
from ...envs.gym.replications import Group
from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE
from ..afterstate.basis import MEAN, Basis
from ..afterstate.features import Layout, add_features
from ..afterstate.learning import MOST_STRETCH, PolicyEvaluation, training_scenario, work_knots
from ..afterstate.least_squares import Fitter
from ..afterstate.rule import Afterstate
from ..afterstate.sampling import Stream
from .tally import Tally

PLANNER_ASSUMES = (
    FIRST_RELEASE.handling("gaps")
    .approximating("spells")
    .without("trace", why="the planner needs a model of the arrivals", cure="use ppo or auto")
    .without("counts", "phases", "nothing", why="the planner must see what a dispatch does", cure="use ppo or auto")
)
_MOST_SERVERS = 64  # a fit takes time in proportion to them
_WORK_KNOTS, _CONTEXT_KNOTS, _POOLED_KNOTS = 14, 4, 10
_MOST_SCV = 30
_DENSE, _STRIDE = 512, 4  # every job of a round up to so long is tried out, and one in so many of a longer one
_TRUST = 2.0  # a fit counts as at most so far from the tables, in units of their own size
_EXPLORATION, _MEMORY = 0.4, 0.5  # a longer memory holds the choices of policies long left, and the fits then swing


def why_no_plan(scenario: Scenario, subject: str = "the planner") -> str:
    """Why the planner cannot work in the scenario; "" if it can."""
    if scenario.k > _MOST_SERVERS:
        return f"{subject} takes up to {_MOST_SERVERS} servers, and the scenario has {scenario.k}"
    return PLANNER_ASSUMES.refusal(scenario, subject)


def can_plan(scenario: Scenario, start: Policy | None) -> bool:
    """Whether the outcome of a dispatch is known, and a warm start, if there is one, has a value function."""
    return not why_no_plan(scenario) and (start is None or start.values is not None)


def _basis(scenario: Scenario, world: Scenario, start: Policy | None) -> Basis:
    """The knots span seven times the mean work of the pooled queue, so no trial has to place them."""
    size, load = world.size, min(world.load, 0.99)
    residual = (1 + min(size.scv, _MOST_SCV)) / 2 + (world.batch.mean - 1 if world.batch else 0)
    top = 7 * (load * residual / (1 - load) / world.k + 0.3)
    context, pooled = (load / 2 + top * np.linspace(0.04, 1, n) ** 2 for n in (_CONTEXT_KNOTS, _POOLED_KNOTS))
    work = work_knots(size, 2 * min(world.k, 32) * pooled[-1], _WORK_KNOTS)
    return Basis(scenario, start, work, context, pooled, 1.0 if world is scenario else MOST_STRETCH)


@jit
def _advise(
    rule: Afterstate, layout: Layout, vector: Floats, group: Group, listed: Ints2, regrets: Floats2, least: Floats
) -> None:
    features = np.zeros(len(vector))
    for rep in range(len(least)):
        system = group.systems[rep]
        best = rule.decide(system.seen, False)
        for n in range(listed.shape[1]):
            regrets[rep, n] = rule.costs[listed[rep, n]] - rule.costs[best]
        total = add_features(rule, layout, system, best, 1.0, features)
        for j in range(len(vector)):
            total += features[j] * vector[j]
            features[j] = 0.0
        least[rep] = total


class Planner:
    """Least-squares policy iteration on a run of its own, which follows its present values. See `why_no_plan`.

    `vector` is what it has learned in `rounds` fits; zeros stand for the warm start's own values, or with none for
    the job's own charge.
    """

    def __init__(self, scenario: Scenario, start: Policy | None, seed: int) -> None:
        world = training_scenario(scenario)
        self._basis = basis = _basis(scenario, world, start)
        self._fitter, self._stream = Fitter(basis), Stream(basis, world, seed, 0)
        # The sizes in a batch cannot be stratified, so their average is noisier.
        arrivals, self._smoothing = (64, 0.12) if world.batch else (16, 0.025)
        self._evaluation = PolicyEvaluation([self._stream], arrivals, _EXPLORATION, _MEMORY)
        self.vector, self.rounds = np.zeros(basis.size), 0
        self._rule = basis.rule(self.vector)

    @property
    def mean_cost(self) -> float:
        """Of a job, by the last fits."""
        return float(self.vector[MEAN])

    @property
    def tally(self) -> Tally:
        """Of its own run."""
        return Tally(real=self._stream.jobs, imagined=self._stream.imagined, paid=self._stream.paid)

    def adopt(self, vector: Floats, rounds: int) -> None:
        """Go on from what so many rounds have learned."""
        self.vector, self.rounds, self._rule = vector, rounds, self._basis.rule(vector, self._rule)

    def improve(self, jobs: int) -> None:
        """Simulate about so many jobs, and move towards the values that fit them, by less in each round."""
        stride = 1 if jobs <= _DENSE else _STRIDE
        _, equations = self._evaluation.run_round(self.vector, jobs // stride, stride, self._rule)
        change = self._fitter.step(equations, self.vector, 1.0, self._smoothing) - self.vector
        if self.vector.any():
            # Now and then the equations are nearly singular, and a fit lands so far off that none would undo it.
            length, size = (math.sqrt(x @ self._fitter.sizes @ x) for x in (change, self.vector))
            change *= np.clip(4 / (self.rounds + 1), 0.1, 0.5) * min(_TRUST * size / (length or 1.0), 1.0)
        self.adopt(self.vector + change, self.rounds + 1)

    def advise(self, group: Group, listed: Ints2) -> tuple[Floats2, Floats]:
        """In each system: how much more each listed server costs than the best, and the cost to come at the best."""
        regrets, least = np.empty(listed.shape), np.empty(len(listed))
        _advise(self._rule, self._stream.layout, self.vector, group, listed, regrets, least)
        return regrets, least
