"""What a warm start thinks of each server: its choice, and how much dearer it finds the others."""

import numpy as np

from ...analytic.classic.myopic import Myopic
from ...analytic.mg1.on_fleets.rules import FleetGreedy
from ...analytic.policy import Policy
from ...analytic.values import ValueFunction
from ...envs.compiler.structs import Floats, Struct, virtual
from ...envs.engine.guards import checked_choice
from ...envs.engine.view import Rule, View, lowest
from ..afterstate.rule import Afterstate


class StartCosts(Struct):
    """A warm start, as the index rule consults it. This base class is for a start that only chooses."""

    start: Rule
    graded: bool = False  # whether `consult` writes costs

    @virtual
    def consult(self, view: View, costs: Floats) -> int:
        """The start's server. If `graded`, it also writes each server's cost, up to a constant."""
        return checked_choice(self.start, view)

    @virtual
    def arrange(self, view: View) -> None:
        """Let the start put a new batch in its order."""
        self.start.arrange(view)


class _OfValues(StartCosts):
    values: ValueFunction

    def consult(self, view: View, costs: Floats) -> int:
        self.values.admission_costs(view, costs)
        return checked_choice(self.start, view) if view.batch_length > 1 else lowest(costs)  # it may plan a batch


class _OfFleetValues(_OfValues):
    def consult(self, view: View, costs: Floats) -> int:
        self.values.admission_costs(view, costs)
        return checked_choice(self.start, view)  # it passes over servers, and draws among those that cost alike


class _OfMyopic(StartCosts):
    myopic: Myopic

    def consult(self, view: View, costs: Floats) -> int:
        server = self.myopic.choose(view)
        for i in range(view.k):
            costs[i] = self.myopic.costs[i]
        return server


class _OfAfterstate(StartCosts):
    agent: Afterstate

    def arrange(self, view: View) -> None:
        self.agent.arrange(view)  # a fork holds two copies, and the one that chooses must know the batch's plan

    def consult(self, view: View, costs: Floats) -> int:
        server = self.agent.choose(view)
        for i in range(view.k):
            costs[i] = self.agent.costs[i] if self.agent.costs[server] < np.inf else 0.0
        return server


def start_costs_of(start: Policy | None) -> StartCosts:
    """The most that can be had from a policy."""
    if start is None:
        return StartCosts(start=Rule())
    if isinstance(start.rule, Afterstate):
        return _OfAfterstate(start=start.rule, agent=start.rule, graded=True)
    if isinstance(start.rule, Myopic):
        return _OfMyopic(start=start.rule, myopic=start.rule, graded=True)
    if start.values is not None:
        kind = _OfFleetValues if isinstance(start.rule, FleetGreedy) else _OfValues
        return kind(start=start.rule, values=start.values, graded=True)
    return StartCosts(start=start.rule)
