"""Stock algorithms as learners. The second method is always the library's own model."""

import importlib
import inspect
import json
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

from dispatchgym.agents import Agent, Task, load_agent
from dispatchgym.agents.saving.kinds import find_learner
from dispatchgym.agents.stock.algorithms import ALGORITHMS
from dispatchgym.agents.stock.settings import Setup
from dispatchgym.agents.stock.training import make_model, policy_weights
from dispatchgym.analytic import ValueFeatures
from dispatchgym.envs import InputError, NotApplicable, SortedServers, load_scenario, simulate
from dispatchgym.experiments.decisions import decision_grid

TWO = load_scenario("two-servers")
SLOTS = TWO.replace(servers=[{"count": 2, "slots": 2}, {"speed": 2}])
SHORT = {"num_envs": 2, "episode_length": 10, "checkpoints": 2}
ROLLOUTS = {"n_steps": 8, "batch_size": 16}
SMALL = {
    "a2c": {},
    "sb3-ppo": ROLLOUTS | {"n_epochs": 1},
    "recurrent-ppo": ROLLOUTS | {"n_epochs": 1, "policy_kwargs.lstm_hidden_size": 8},
    "trpo": ROLLOUTS | {"n_critic_updates": 1, "cg_max_steps": 2},
    "sb3-dqn": {"learning_starts": 8, "buffer_size": 100},
    "qr-dqn": {"learning_starts": 8, "buffer_size": 100, "policy_kwargs.n_quantiles": 5},
}


def task_of(name, scenario=TWO, steps=32, **settings):
    return Task(scenario, None, find_learner(name).settings.parse(SHORT | SMALL[name] | settings), steps, 0, 0, print)


def checkpoints(name, task):
    seen = []
    find_learner(name).learn(replace(task, checkpoint=seen.append))
    return seen


def same(one, other):
    return one.keys() == other.keys() and all(np.array_equal(one[name], other[name]) for name in one)


@pytest.mark.parametrize("name", ALGORITHMS)
def test_the_defaults_are_the_librarys(name):
    own = ALGORITHMS[name]
    theirs = inspect.signature(getattr(importlib.import_module(own.module), own.title)).parameters
    ours = own.settings().model_dump(exclude={*Setup.model_fields, "policy", "policy_kwargs"})
    assert ours == {key: theirs[key].default for key in ours}


@pytest.mark.parametrize(
    ("name", "scenario", "settings"),
    [
        ("a2c", TWO, {"normalize_observations": True, "policy_kwargs": {"net_arch": {"pi": [9], "vf": [4]}}}),
        ("a2c", SLOTS, {"wrappers": ["SortedServers"], "policy_kwargs.activation_fn": "silu"}),
        ("sb3-ppo", load_scenario("unequal-speeds"), {"wrappers": ["ValueFeatures", "ShapedRewards", "SortedServers"]}),
        ("trpo", TWO.replace(observe="counts"), {"policy_kwargs.activation_fn": "elu", "wrappers": ["ValueFeatures"]}),
        ("sb3-dqn", TWO, {"normalize_rewards": True, "policy_kwargs.activation_fn": "leaky_relu"}),
        ("qr-dqn", TWO, {"normalize_observations": True}),
        ("recurrent-ppo", TWO, {"normalize_observations": True, "policy_kwargs.n_lstm_layers": 2}),
    ],
)
def test_a_stored_agent_decides_as_the_librarys_model(tmp_path, name, scenario, settings):
    task = task_of(name, scenario, **settings)
    model = make_model(ALGORITHMS[name], task).learn(32)
    wrappers = [kind for kind in (SortedServers, ValueFeatures) if kind.__name__ in task.settings.wrappers]

    def wrap(env):
        for kind in wrappers:
            env = kind(env, "bhulai") if kind is ValueFeatures and scenario.observe == "counts" else kind(env)
        return env

    def play(policy, **options):
        return simulate(scenario, policy, jobs=60, reps=2, **options).costs

    met = set()
    for _ in range(3):  # noise stands in for learning, so that choices depend on every layer
        for parameter in model.policy.parameters():
            torch.nn.init.normal_(parameter, std=1.0 if parameter.dim() > 1 else 0.1)
            parameter.data -= parameter.data.mean(-1, keepdim=True)  # or one action would win for all positive inputs
        Agent(None, policy_weights(model), find_learner(name), task.settings).save(tmp_path, scenario)
        met.add(costs := play(load_agent(tmp_path)))
        assert costs == pytest.approx(play(model, wrapper=wrap if wrappers else None))
    assert met - {play(lambda seen, action=action: [action] * 2, wrapper=wrap) for action in range(scenario.k)}
    assert sorted(file.suffix for file in tmp_path.iterdir()) == [".json", ".safetensors"]


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_seed_repeats_and_a_checkpoint_resumes(name):
    logs = []
    task = replace(task_of(name, normalize_observations=True), log=lambda steps, figures: logs.append(figures))
    first, *_, last = checkpoints(name, task)
    assert (first.steps, last.steps >= 32) == (0, True)
    assert not same(first.weights, last.weights)
    assert {"time/fps", "rollout/ep_rew_mean", "train/learning_rate"} <= logs[-1].keys()
    assert same(last.weights, checkpoints(name, task)[-1].weights)
    assert not same(last.weights, checkpoints(name, replace(task, seed=1))[-1].weights)
    resumed = replace(task, resume=last, steps=last.steps + 16)
    assert same(last.weights, policy_weights(make_model(ALGORITHMS[name], resumed)))
    assert checkpoints(name, resumed)[-1].steps >= resumed.steps


def test_a_recurrent_agent_has_no_decision_map():
    task = task_of("recurrent-ppo", steps=0)
    agent = Agent(None, checkpoints("recurrent-ppo", task)[0].weights, find_learner("RecurrentPPO"), task.settings)
    with pytest.raises(NotApplicable, match="remembers"):
        decision_grid(TWO, agent.policy(TWO))


@pytest.mark.parametrize("spelling", ["QR-DQN", "QRDQN", "qr_dqn", "sb3_contrib:QRDQN", "sb3_contrib.QRDQN"])
def test_the_usual_spellings_name_one_algorithm(spelling):
    assert find_learner(spelling).name == "qr-dqn"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learning_rat": 0.1}, "did you mean 'learning_rate'"),
        ({"gamma": 1.5}, "gamma: should be less than 1"),
        ({"net_arch": [8]}, "write policy_kwargs.net_arch"),
        ({"policy_kwargs": {"activation_fn": "math.sqrt"}}, "activation_fn: should be 'Tanh', 'ReLU'"),
        ({"policy_kwargs": "dict(net_arch=[8])"}, "policy_kwargs: should be"),
        ({"policy_kwargs.net_arch": [0]}, "net_arch"),
        ({"wrappers": ["Sorted"]}, "'SortedServers'"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        find_learner("a2c").settings.parse(settings)


def test_a_missing_library_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    with pytest.raises(InputError, match=r"dispatchgym\[contrib\]"):
        checkpoints("trpo", task_of("trpo"))


def test_a_stored_file_names_only_a_listed_algorithm_and_weights_that_fit(tmp_path):
    task = task_of("a2c", steps=0)
    agent = Agent(None, checkpoints("a2c", task)[0].weights, find_learner("a2c"), task.settings)
    replace(agent, weights=agent.weights | {"dense/1": np.zeros((3, 64))}).save(tmp_path, TWO)
    with pytest.raises(InputError, match=r"damaged.*dense/1"):
        load_agent(tmp_path)
    record = json.loads((tmp_path / "agent.json").read_text())
    (tmp_path / "agent.json").write_text(json.dumps(record | {"learner": "stable_baselines3:SAC"}))
    with pytest.raises(InputError, match="not built in"):
        load_agent(tmp_path)
