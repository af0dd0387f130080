"""The shortlist of servers, and the scales of the prior and the potential."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from dispatchgym.agents import Agent, Task
from dispatchgym.agents.neural import PPO, PPOSettings
from dispatchgym.agents.neural.inputs import REGRET, fill, make_inputs
from dispatchgym.agents.sb3 import CompiledPPO, WarmStartEnv, WarmStartPolicy
from dispatchgym.agents.selection.warm_starts import default_warm_start
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, load_scenario, simulate
from dispatchgym.envs.gym.replications import Replications


@pytest.fixture(autouse=True)
def short_trial(monkeypatch):
    monkeypatch.setattr("dispatchgym.agents.neural.training_env._TRIAL_ENVS", 2)


@pytest.mark.parametrize("start", ["fpi", None])
def test_the_shortlist_spans_the_ranks_and_holds_those_servers_rows(start):
    scenario = load_scenario("busy-32")
    replications, few, every = Replications(scenario, 1), make_inputs(scenario, start, 6), make_inputs(scenario, start)
    replications.reset([0])
    view, rng = replications.systems[0].seen, np.random.default_rng(0)
    for _ in range(200):
        fill(few, view), fill(every, view)
        assert (few.listed == np.argsort(view.backlog, kind="stable")[[0, 1, 3, 7, 15, 31]]).all()
        assert (few.rows[few.listed] == every.rows[few.listed]).all()
        replications.step(rng.integers(32, size=1))


@pytest.mark.parametrize(("name", "start"), [("fleet-256", "sed"), ("busy-32", "fpi"), ("busy-32", "rr")])
def test_an_untrained_agent_with_a_shortlist_acts_as_its_start(name, start):
    weights = {"first": np.ones((19, 2)), "second": np.ones((3, 2)), "last": np.zeros(2)}
    agent = Agent(start, weights | {"shortlist": np.array([4.0]), "relative": np.ones(1)})
    ours, theirs = (simulate(name, p, jobs=2000, reps=1).costs for p in (agent.policy(name), make_policy(start, name)))
    assert ours == pytest.approx(theirs, rel=1e-12)  # rules for large fleets keep a clock, which rounds otherwise


def test_a_stored_agent_picks_the_server_that_its_model_picks_from_the_shortlist():
    env = WarmStartEnv("busy-32", num_envs=4, rescale=True, shortlist=5)
    model = CompiledPPO(WarmStartPolicy, env, seed=0, policy_kwargs={"scaling": env.scaling})
    torch.nn.init.normal_(model.policy.mlp_extractor.actor[4].weight, std=3)
    rule, observations = env.agent(model).policy("busy-32").rule, env.reset()
    assert observations.shape == (4, 5 * 18 + 1)
    places = set()
    for _ in range(100):
        actions = model.predict(observations, deterministic=True)[0]
        env.step_async(actions)
        assert (env._actions == env.replications.choose(rule)).all()
        observations, places = env.step_wait()[0], places | set(actions)
    assert len(places) > 1
    for bad in ([0, 0, 0, 5], [0, 0, 0, -1], [0]):
        with pytest.raises(InputError, match="shortlist"):
            env.step(np.array(bad))


def test_a_relative_regret_is_a_share_of_the_least_admission_cost():
    scenario = load_scenario("two-servers")
    replications, inputs = Replications(scenario, 1), make_inputs(scenario, "fpi")
    replications.reset([0])
    view, inputs.relative = replications.systems[0].seen, True
    view.backlog[:], view.service[:] = (1, 3), 2
    fill(inputs, view)
    # With v(u) = 2u², the admission costs are 1 + 2 (9 - 1) and 3 + 2 (25 - 9).
    assert np.expm1(2 * inputs.rows[:, REGRET]) == pytest.approx([0, (35 - 17) / (1 + 17)])


def test_a_checkpoint_without_the_new_scales_resumes_without_them():
    scenario, seen = load_scenario("two-servers"), []
    settings = PPOSettings(planning=False, num_envs=4, stride=64)
    task = Task(scenario, make_policy("fpi", scenario), settings, 64, 0, 0, seen.append)
    PPO.learn(task)
    released = {name: seen[-1].weights[name] for name in ("first", "second", "last", "strength", "softness")}
    buffers = ".strength", ".mean", ".gain", ".altered"  # which no release stored
    state = {name: array for name, array in seen[-1].state.items() if not name.endswith(buffers)}
    resume = replace(seen[-1], weights=released, state=state)
    PPO.learn(replace(task, settings=settings.replace(planning=True), steps=128, resume=resume))
    assert [checkpoint.weights["relative"][0] for checkpoint in seen] == [1, 1, 0]
    assert (seen[-1].state["policy/mlp_extractor.actor.0.weight"] == seen[-1].weights["first"][:-1].T).all()


def test_shared_servers_get_the_whole_potential():
    assert WarmStartEnv("multi-core", num_envs=2, rescale=True).potential_scale == 1


def test_ppo_does_not_learn_to_herd_on_a_stale_view():
    scenario, settings, seen = load_scenario("stale-view"), PPOSettings(), []
    start = make_policy("least-request", scenario)
    PPO.learn(Task(scenario, start, settings, 32_768, 0, 0, seen.append))
    agent = PPO.rule(scenario, start, settings, seen[-1].weights)
    ours, theirs = (simulate(scenario, policy, jobs=5000, reps=2) for policy in (agent, start))
    assert ours.ratio_to(theirs).value < 1.1


def test_the_default_start_on_a_stale_view_does_not_herd():
    name, reason = default_warm_start(load_scenario("stale-view"))
    ours, greedy = (simulate("stale-view", make_policy(p, "stale-view"), jobs=5000, reps=2) for p in (name, "bhulai"))
    assert sum(ours.costs) < sum(greedy.costs) / 2
    assert "stale" in reason
