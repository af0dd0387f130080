import math

import pytest

from dispatchgym.agents import Task
from dispatchgym.agents.neural import DQN, PPO
from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario

SHARED = {"train/loss", "train/learning_rate", "train/n_updates", "time/fps"}
OF_PPO = "entropy_loss", "approx_kl", "clip_fraction", "value_loss", "policy_gradient_loss", "explained_variance"


def logs(learner, steps, start="fpi", **settings):
    scenario, seen = load_scenario("two-servers"), {}
    start, settings = start and make_policy(start, scenario), learner.settings(stride=steps, **settings)
    learner.learn(Task(scenario, start, settings, steps, 0, 0, lambda _: None, log=seen.__setitem__))
    return seen


@pytest.mark.parametrize("start", ["fpi", None])
def test_ppo_logs_under_the_names_of_stable_baselines3(start):
    seen = logs(PPO, 4096, start)
    assert all(figures.keys() >= SHARED | {f"train/{name}" for name in OF_PPO} for figures in seen.values())
    assert -math.log(2) <= seen[4096]["train/entropy_loss"] < 0


def test_dqn_logs_at_most_a_hundred_times():
    seen = logs(DQN, 1024, num_envs=2, batch_size=8, gradient_steps=1, buffer_size=1024)
    assert 90 < len(seen) <= 100
    assert seen[1024].keys() == SHARED | {"rollout/exploration_rate"}
    assert seen[1024]["train/n_updates"] == 1024 / (2 * 4)
    assert seen[1024]["rollout/exploration_rate"] == pytest.approx(0.3 / 5)
