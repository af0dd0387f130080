"""A rule that declares nothing needs what its parts do. A part's own run gives the expected cost."""

import numpy as np
import pytest

from dispatchgym.agents.afterstate.basis import Basis
from dispatchgym.agents.neural.inputs import WIDTH
from dispatchgym.agents.neural.network import network_rule
from dispatchgym.agents.search.rule import index_rule
from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.envs.compiler.structs import Struct
from dispatchgym.envs.engine.view import Needs, Rule, needs_of

SCENARIO = load_scenario("busy-4")
NEEDS = {"lwl": Needs(), "jsq": Needs(counts=True), "peak-ewma": Needs(counts=True, latencies=True)}


class Team(Struct):
    members: list[Rule]


class LastWord(Rule):
    """A user's own, with its parts two levels down."""

    team: Team

    def choose(self, view):
        return self.team.members[1].choose(view)


class Walker(Rule):
    needs_jobs = True


class Declaring(LastWord):
    needs_jobs = True


def team(rule):
    return Team(members=[make_policy("lwl", SCENARIO).rule, rule])


def agents(start):
    knots = np.array([0.0, 1.0, 4.0])
    basis = Basis(SCENARIO, start, knots, knots, knots)
    layers = {"first": np.zeros((WIDTH + 1, 2)), "second": np.zeros((3, 2)), "last": np.zeros(2)}
    yield basis.rule(np.zeros(basis.size))
    yield network_rule(SCENARIO, start, None, layers)
    yield index_rule(SCENARIO, start, True, 0.0)


@pytest.mark.parametrize("name", NEEDS)
def test_a_users_composite_rule_is_given_what_its_part_reads(name):
    part = make_policy(name, SCENARIO).rule
    whole = LastWord(team=team(part))
    assert needs_of(whole) == needs_of(whole.fork()) == NEEDS[name]
    assert simulate(SCENARIO, whole, jobs=500, reps=2).costs == simulate(SCENARIO, part, jobs=500, reps=2).costs


def test_a_rule_that_says_only_that_it_needs_jobs_gets_their_lists_and_so_does_its_holder():
    assert needs_of(Declaring(team=team(Rule()))) == Needs(counts=True, lists=True)
    assert needs_of(LastWord(team=team(Walker()))) == Needs(counts=True, lists=True)


@pytest.mark.parametrize("name", NEEDS)
def test_an_agent_needs_what_its_start_does(name):
    assert [needs_of(rule) for rule in agents(make_policy(name, SCENARIO))] == [NEEDS[name]] * 3


def test_counts_that_a_rule_reads_itself_bring_no_lists():
    counts = load_scenario("two-servers-counts")
    assert needs_of(index_rule(counts, None, False, 0.0)) == Needs(counts=True)
    assert needs_of(make_policy("bhulai", counts).rule).counts
