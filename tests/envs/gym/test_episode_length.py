"""A length that the user gives, against one that a spec brings."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.wrappers import TimeAwareObservation, TimeLimit

from dispatchgym.envs import DispatchEnv

ID = "dispatchgym/TwoServers-v0"
MODES = "sync", "vector_entry_point"
SPECS = {
    "default": lambda: gym.make(ID).spec,
    "bare": lambda: gym.make(ID).unwrapped.spec,
    "episode_length": lambda: gym.make(ID, episode_length=7).spec,
    "max_episode_steps": lambda: gym.make(ID, max_episode_steps=7).spec,
    "endless": lambda: gym.make(ID, max_episode_steps=-1).spec,
    "json": lambda: EnvSpec.from_json(gym.make(ID).spec.to_json()),
    "registered": lambda: replace(gym.spec(ID), max_episode_steps=7),
    "keyword": lambda: replace(gym.spec(ID), kwargs={"max_episode_steps": 7}),
}


def length(env):
    env.reset(seed=0)
    action = np.zeros(env.num_envs, int) if hasattr(env, "num_envs") else 0
    return next((steps for steps in range(1, 1301) if np.any(env.step(action)[3])), None)


@pytest.mark.parametrize("given", [3, 1200])
@pytest.mark.parametrize("kind", SPECS)
def test_a_given_length_wins_over_the_specs(kind, given):
    spec = SPECS[kind]()
    before = spec.to_json()
    env = gym.make(spec, episode_length=given)
    assert env.spec.max_episode_steps == length(env) == length(gym.make(env.spec)) == given
    for mode in MODES:
        envs = gym.make_vec(spec, 2, mode, episode_length=given)
        assert length(envs) == length(gym.make_vec(envs.spec)) == given
    assert spec.to_json() == before


def test_of_two_lengths_from_one_source_the_lesser_holds():
    both = {"episode_length": 9, "max_episode_steps": 7}
    for spec, options in (gym.make(ID, **both).spec, {}), (gym.make(ID).spec, both):
        envs = gym.make(spec, **options), *(gym.make_vec(spec, 2, mode, **options) for mode in MODES)
        assert [length(env) for env in envs] == [7] * 3


def test_a_time_limit_wins_over_the_default_and_no_more():
    for env in gym.make(ID), gym.make(ID).unwrapped, gym.make(ID, max_episode_steps=7).unwrapped, DispatchEnv():
        assert length(TimeLimit(env, 1200)) == 1200
    assert length(TimeLimit(gym.make(ID), 5)) == 5
    assert length(TimeLimit(gym.make(ID, episode_length=7), 1200)) == 7
    assert length(TimeLimit(gym.make(ID, max_episode_steps=7), 1200)) == 7
    assert length(TimeLimit(TimeAwareObservation(gym.make(ID)), 1200)) == 1000
