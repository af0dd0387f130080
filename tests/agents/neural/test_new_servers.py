"""Networks and shaping on shared servers, limits, shaped arrivals and blurred views."""

import numpy as np
import pytest

from dispatchgym.agents import Agent, ShapedRewards, load_agent
from dispatchgym.agents.neural import inputs as columns
from dispatchgym.agents.neural.training_env import TrainingEnv
from dispatchgym.agents.selection.judge import recovers
from dispatchgym.agents.selection.warm_starts import default_warm_start
from dispatchgym.analytic import make_policy
from dispatchgym.analytic.features import value_function
from dispatchgym.envs import DispatchEnv, NotApplicable, load_scenario, simulate
from dispatchgym.experiments.decisions import decision_grid
from dispatchgym.experiments.suite import SUITES, suite
from dispatchgym.experiments.training import train

NEW = SUITES["v2"][len(SUITES["v1"]) :]
PAIR = {
    "observe": "counts",
    "arrivals": {"rate": 2},
    "jobs": {"size": {"dist": "constant", "value": 1e6}},
    "servers": [{"slots": 4, "contention": 0.5, "limit": 6}, {"speed": 2, "limit": 3}],
    "cost": {"of": "sojourn", "loss": 10},
}


def rows_after(scenario, actions):
    scenario = load_scenario(scenario)
    env = TrainingEnv(scenario, columns.make_inputs(scenario, None), 1, 100)
    env.seed(0)
    observations = env.reset()
    for action in actions:
        observations = env.step(np.array([action]))[0]
    return env.rows(observations)[0]


def test_the_wide_columns_describe_the_servers():
    rows = rows_after(PAIR, [0, 0, 1, 1, 1])  # no job ends so soon
    assert rows[:, columns.FREE_SLOTS] == pytest.approx([0.5, 0])
    assert rows[:, columns.FULLNESS] == pytest.approx([1 / 3, 1])
    assert rows[:, columns.FULL].tolist() == [0, 1]
    assert np.exp(rows[:, columns.SLOWING]) == pytest.approx([2, 1])
    assert np.exp(rows[:, columns.CAPACITY]) == pytest.approx(np.array([1.6, 2]) / 1.8)


def test_the_inputs_show_nothing_that_happened_since_the_snapshot():
    stale = PAIR | {"dispatcher": {"refresh": 1000}}
    first, second = rows_after(stale, [0, 0, 0]), rows_after(stale, [1, 1, 0])
    assert (first == second).all()
    assert first[0, columns.AGE] > 0


def test_agents_for_the_first_suite_keep_their_width():
    assert {columns.row_width(scenario) for scenario in suite("v1").values()} == {18}


@pytest.mark.parametrize("name", NEW)
def test_an_untrained_agent_acts_as_the_default_warm_start(name):
    scenario = load_scenario(name)
    start = default_warm_start(scenario)[0]
    weights = {"first": np.ones((columns.row_width(scenario) + 1, 2)), "second": np.ones((3, 2)), "last": np.zeros(2)}
    policies = Agent(start, weights).policy(scenario), make_policy(start, scenario)
    ours, theirs = (simulate(scenario, policy, jobs=500, reps=2).costs for policy in policies)
    assert ours == theirs


@pytest.mark.parametrize("name", ["bursts", "overload", "stale-view", "multi-core"])
def test_shaping_adds_only_the_change_in_the_potential(name):
    """So the added terms cancel along every path, and not only under Poisson arrivals."""
    scenario = load_scenario(name)
    env = ShapedRewards(DispatchEnv(scenario))
    values, terms = value_function(default_warm_start(scenario, True)[0], scenario), np.zeros((2, scenario.k))

    def potential():
        view = env.unwrapped.replications.systems[0].seen
        values.server_values(view, terms[0])
        values.admission_costs(view, terms[1])
        return terms[0].sum() + terms[1].min()

    env.reset(seed=0)
    first, added = potential(), 0.0
    for job in range(300):
        _, reward, _, _, info = env.step(job % scenario.k)
        added += reward + info["cost"]
    assert added == pytest.approx(first - potential())
    assert added != 0


def test_the_pooled_potential_refuses_bursts():
    with pytest.raises(NotApplicable, match="spells"):
        ShapedRewards(DispatchEnv("bursts"), potential="pooled")


def test_recovery_tells_a_policy_that_overloads_a_small_machine():
    scenario = load_scenario("multi-core")
    assert recovers(scenario, make_policy("sed", scenario), 0)
    assert not recovers(scenario, make_policy("rr", scenario), 0)  # a sixth of the jobs is 1.58 of its capacity


def test_a_decision_map_ends_at_the_limits():
    grid = decision_grid(PAIR, make_policy("jsq", PAIR))
    assert grid.shape == (7, 7)
    assert not grid[3:, :6].any()  # server 1 is full, and server 0 is not


@pytest.mark.parametrize("agent", ["ppo", "dqn"])
def test_an_agent_trains_on_shared_servers_and_its_start_is_told(agent, tmp_path, capsys):
    settings = {"num_envs": 8, "stride": 256, "hidden": 4}
    report = train("srpt", tmp_path, steps=256, agent=agent, settings=settings, score=False, validation_jobs=200)
    assert f"The warm start is {report['warm_start']}, since fpi does not apply" in capsys.readouterr().err
    assert report["trained_steps"] >= 256
    assert load_agent(tmp_path).rule.first.weights.shape == (28, 4)
