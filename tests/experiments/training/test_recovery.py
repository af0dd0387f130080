"""The test of recovery runs a model as it was trained. Each model here holds the queues down only if it is."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from dispatchgym.agents.selection.judge import recovers
from dispatchgym.analytic import Policy, make_policy
from dispatchgym.envs import Exponential, SortedServers, load_scenario

PAIR = load_scenario({"arrivals": {"load": 0.8}, "jobs": {"size": Exponential(mean=1)}, "servers": [{"count": 2}]})


class Alternating:
    def predict(self, observations, state=None, deterministic=True):
        turn = 0 if state is None else 1 - state
        return np.full(len(observations), turn), turn


class Normalised:
    """Trained on observations with the signs turned, so its largest backlog is the least."""

    def get_env(self):
        return SimpleNamespace(venv=None, norm_obs=True, normalize_obs=np.negative)

    def predict(self, observations, deterministic=True):
        return observations[:, :2].argmax(1), None


class First:
    def __init__(self, wrapper):
        self.env = wrapper(gym.make("dispatchgym/Dispatch-v0", scenario=PAIR))

    def get_env(self):
        return SimpleNamespace(envs=[self.env])

    def predict(self, observations, deterministic=True):
        return np.zeros(len(observations), int), None


@pytest.mark.parametrize("make", [Alternating, Normalised, lambda: First(SortedServers)])
def test_a_model_keeps_its_state_its_normalisation_and_its_wrappers(make):
    model = make()
    assert recovers(PAIR, Policy(model), 0)
    assert not recovers(PAIR, Policy(lambda observations: model.predict(observations)[0]), 0)


SHARED = {
    "arrivals": {"load": 0.6},
    "jobs": {"size": {"dist": "exponential", "mean": 1}},
    "servers": [{"count": 3, "discipline": "ps"}],
    "cost": {"of": "sojourn"},
}


def test_a_rule_that_reads_each_shared_job_sees_the_flood():
    scenario = load_scenario(SHARED)
    assert recovers(scenario, make_policy("fpi", scenario), seed=0)
    assert not recovers(scenario, make_policy("rnd:split=1/0/0", scenario), seed=0)  # one server, at load 1.8
