"""A length that the user gives, against one that a spec brings."""

import copy
import warnings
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


@pytest.mark.parametrize("kind", ["default", "bare"])
def test_a_given_length_holds_whichever_way_the_environment_is_first_used(kind):
    def made():
        return gym.make(SPECS[kind](), episode_length=1200)

    assert length(made()) == length(copy.deepcopy(made())) == length(made().unwrapped) == 1200
    assert length(TimeLimit(made(), 1000)) == length(TimeLimit(made().unwrapped, 1000)) == 1000
    assert TimeAwareObservation(made()).max_timesteps == 1200
    assert length(gym.make(TimeAwareObservation(gym.make(ID)).spec, episode_length=1200)) == 1200


def renamed(function, name):
    """The function as it would be in a Gymnasium that calls one of its locals otherwise."""
    code = function.__code__
    names = {
        kind: tuple(f"other_{one}" if one == name else one for one in getattr(code, kind))
        for kind in ("co_varnames", "co_cellvars")
    }
    return code.replace(**names)


@pytest.mark.parametrize("name", ["env_spec", "env_spec_kwargs", "kwargs", "max_episode_steps"])
@pytest.mark.parametrize("maker", [gym.make, gym.make_vec])
def test_a_gymnasium_with_other_locals_gives_the_length_or_a_warning(monkeypatch, maker, name):
    spec = gym.make(ID).spec
    monkeypatch.setattr(maker, "__code__", renamed(maker, name))
    for source, options, right in (ID, {}, 1000), (spec, {"episode_length": 1200}, 1200):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            steps = length(maker(source, **options))
        warned = any("cannot be read from Gymnasium" in str(warning.message) for warning in caught)
        assert steps == right or (steps == 1000 and warned)


@pytest.mark.parametrize("overruled", [False, True])
def test_a_time_limit_that_hides_its_limit_brings_a_warning(overruled):
    env = gym.make(gym.make(ID).spec, episode_length=1200) if overruled else TimeLimit(DispatchEnv(), 1200)
    del env._max_episode_steps
    with pytest.warns(UserWarning, match="cannot be read from Gymnasium"):
        env.reset(seed=0)
