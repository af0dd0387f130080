from dataclasses import replace
from typing import Literal

import gymnasium as gym
import pytest

from dispatchgym.agents import Learner, Task
from dispatchgym.agents.saving.agent import Agent
from dispatchgym.agents.saving.kinds import KINDS, find_learner
from dispatchgym.agents.shaping.shaper import Shaper, pooled_value
from dispatchgym.analytic import Dispatcher, Policy, catalogue, make_policy, solve, value_features
from dispatchgym.analytic.assumptions import MODEL_FREE
from dispatchgym.analytic.coxian import evaluate
from dispatchgym.analytic.coxian.optimum import optimal_policy
from dispatchgym.analytic.mg1 import settle_switch_off
from dispatchgym.envs import InputError, Jobs, NotApplicable, Scenario, Server, load_scenario, simulate
from dispatchgym.envs.distributions import Distribution
from dispatchgym.envs.engine.view import Rule
from dispatchgym.envs.gym.replications import Replications
from dispatchgym.envs.scenario import features
from dispatchgym.envs.scenario.features import FIRST_RELEASE, Feature
from dispatchgym.envs.scenario.loading import built_in_scenarios
from dispatchgym.envs.settings import Model

EXP = {"dist": "exponential", "mean": 1}
BASE = {"arrivals": {"load": 0.5}, "jobs": {"size": EXP}, "servers": [{"count": 2}]}


class LaterServer(Server):
    colour: int = 0
    discipline: Literal["fcfs", "lcfs", "lottery"] = "fcfs"
    fee: float | Distribution = 0.0


class Weather(Model):
    rain: bool = False


class LaterScenario(Scenario):
    servers: tuple[LaterServer, ...]
    weather: Weather = Weather()


PLAIN, RAINY = Scenario.parse(BASE), LaterScenario.parse(BASE | {"weather": {"rain": True}})


@pytest.fixture
def rain(monkeypatch):
    monkeypatch.setattr(features, "FEATURES", [*features.FEATURES, Feature("rain", "rain", ("weather.rain",))])
    monkeypatch.setattr(catalogue, "_ENTRIES", catalogue.catalogue())


@pytest.fixture(params=["unclassified", "classified"])
def rainy(request):
    if request.param == "classified":
        request.getfixturevalue("rain")
    return RAINY


@pytest.mark.parametrize(
    ("server", "words"),
    [
        ({"colour": 1}, "servers.colour"),
        ({"discipline": "lottery"}, "servers.discipline = lottery"),
        ({"fee": EXP}, "servers.fee"),
    ],
)
def test_a_new_key_a_new_word_and_a_law_in_place_of_a_number_are_unknown(server, words):
    scenario = LaterScenario.model_construct(servers=(LaterServer(), LaterServer.parse(server)))
    assert FIRST_RELEASE.refusal(scenario) == f"it was not built for the setting {words}"


def test_a_new_key_at_its_default_and_the_built_in_scenarios_are_handled():
    dry = LaterScenario.parse(BASE | {"weather": {"rain": False}, "servers": [{"colour": 0}]})
    assert not FIRST_RELEASE.refusal(load_scenario(dry))
    assert not any(MODEL_FREE.handling("llm").refusal(load_scenario(one)) for one in built_in_scenarios())


def test_every_policy_refuses_a_made_up_feature(rainy):
    for name in catalogue.catalogue():
        for call in (make_policy, solve):
            with pytest.raises(NotApplicable, match=r"not built for .*rain"):
                call(name, rainy)


def test_everything_else_refuses_it_too(rainy):
    task = Task(rainy, None, None, 1, 0, 0, print)
    learners = [*map(find_learner, KINDS), Learner("mine", print, print)]
    calls = [
        lambda: evaluate(rainy, lambda counts, _: counts.argmin(1)),
        lambda: optimal_policy(rainy),
        lambda: settle_switch_off(rainy),
        lambda: value_features(rainy, [0, 0, 1]),
        lambda: Dispatcher(Rule(), rainy),
        lambda: pooled_value(rainy),
        lambda: Shaper(Replications(rainy, 1), make_policy("fpi", PLAIN).values),
        lambda: gym.make("dispatchgym/TwoServers-v0", scenario=rainy).reset(options={"backlogs": [1, 2]}),
        *(lambda one=one: one.learn(task) for one in learners),
        *(lambda one=one: one.rule(rainy, None, None, {}) for one in learners),
    ]
    for call in calls:
        with pytest.raises(NotApplicable, match=r"not built for .*rain"):
            call()


def test_what_was_built_for_another_scenario_is_refused(rainy):
    env = gym.make("dispatchgym/TwoServers-v0", scenario=rainy).unwrapped
    env.reset(seed=0)
    dice, mine = make_policy("dice:thresholds=4", PLAIN), Learner("mine", print, lambda *_: Rule())
    agent = Agent(None, {}, mine).policy(PLAIN)
    for policy in (dice, dice.rule.fork(), agent, agent.rule):
        with pytest.raises(NotApplicable, match=r"not built for .*rain"):
            simulate(rainy, policy, jobs=10)
        with pytest.raises(NotApplicable, match=r"not built for .*rain"):
            env.action_of(policy)


def test_a_policy_may_run_under_a_wrong_model_that_it_does_not_misread(rain):
    catalogue.register("a", "classic", "", assumes=FIRST_RELEASE.tolerating("rain"))(lambda scenario: Policy(Rule()))
    assert simulate(RAINY, make_policy("a", PLAIN), jobs=10, reps=2).jobs == 20
    with pytest.raises(NotApplicable, match="rain"):
        make_policy("a", RAINY)


def test_a_bare_rule_runs_and_the_result_names_the_checks_that_refused(rainy):
    result = simulate(rainy, Rule(), jobs=200, reps=2)
    for check in ("the stability test", "the test for a finite mean", "the check of the interval"):
        assert f"not checked: {check} was not built for" in result.note


def test_a_policy_may_run_where_its_formula_does_not_hold(rain):
    rnd = make_policy("rnd", PLAIN)
    for name, assumes in {"a": FIRST_RELEASE.handling("rain"), "b": FIRST_RELEASE.approximating("rain")}.items():
        catalogue.register(name, "classic", "", assumes=assumes)(lambda scenario: rnd)
    catalogue.register("c", "classic", "")(lambda scenario: rnd)
    assert "approximation" not in make_policy("a", RAINY).details | make_policy("b", PLAIN).details
    assert "rain" in make_policy("b", RAINY).details["approximation"]
    for name, message in {"a": "formula for the cost of a", "b": "no formula", "c": "does not apply"}.items():
        with pytest.raises(NotApplicable, match=message):
            solve(name, RAINY)


def test_a_learner_handles_what_it_declares(rain):
    seen, task = [], Task(RAINY, None, None, 1, 0, 0, print)
    replace(Learner("mine", seen.append, print), assumes=FIRST_RELEASE.handling("rain")).learn(task)
    assert seen == [task]


def test_a_result_says_that_its_policy_is_an_approximation():
    guessed = PLAIN.replace(jobs=Jobs.parse({"size": EXP, "estimate": EXP}))
    notes = [simulate(one, make_policy("fpi", one), jobs=200, reps=2).note for one in (guessed, PLAIN)]
    assert "does not cover estimated sizes" in notes[0] and "approximation" not in notes[1]


def test_a_misspelt_feature_is_refused():
    with pytest.raises(InputError, match="did you mean 'batches'"):
        FIRST_RELEASE.without("batch")
