"""Where a library changes a name or a text that a model's training is read from, no score is wrong in silence."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from dispatchgym.envs import InputError, SortedServers, simulate
from dispatchgym.envs.gym.wrappers import holds_ranks
from dispatchgym.envs.simulation.python_policies import Training

ID = "dispatchgym/TwoServers-v0"


class Mirror(gym.ActionWrapper):
    def action(self, action):
        return 1 - action


def score(model, **options):
    return simulate("two-servers", model, jobs=50, reps=1, warmup=0, **options).costs[0]


def in_a_worker(wrapper):
    return make_vec_env(ID, wrapper_class=wrapper, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "fork"})


def test_a_workers_wrappers_are_read_from_the_innermost():
    env = in_a_worker(lambda env: gym.wrappers.NormalizeObservation(Mirror(env)))
    assert Training(A2C("MlpPolicy", env)).names == ["Mirror", "NormalizeObservation"]
    env.close()


def test_wrappers_that_print_in_another_way_are_asked_for(monkeypatch):
    monkeypatch.setattr(gym.Wrapper, "__str__", lambda self: f"{type(self).__name__}({self.env})")
    model = A2C("MlpPolicy", env := in_a_worker(Mirror))
    with pytest.raises(InputError, match="do not name; pass wrapper="):
        score(model)
    expected = score(lambda seen: 1 - model.predict(seen, deterministic=True)[0])
    assert score(model, wrapper=Mirror) == pytest.approx(expected)
    env.close()


def test_a_wrapper_whose_arguments_are_no_longer_recorded_is_asked_for():
    env = SortedServers(gym.make(ID))
    model = A2C("MlpPolicy", env)
    expected = score(model)
    del env._saved_kwargs
    with pytest.raises(InputError, match="under SortedServers; pass wrapper="):
        score(model)
    assert score(model, wrapper=SortedServers) == expected


def test_a_vector_wrapper_whose_attributes_are_renamed_is_refused():
    model = A2C("MlpPolicy", env := VecNormalize(DummyVecEnv([lambda: gym.make(ID)])))
    del env.norm_obs
    with pytest.raises(InputError, match="VecNormalize, which cannot be copied"):
        score(model)


def test_a_passive_wrapper_that_is_renamed_counts_as_active():
    class Renamed(gym.wrappers.OrderEnforcing):
        pass

    assert Training(A2C("MlpPolicy", gym.wrappers.OrderEnforcing(gym.make(ID)))).names == []
    assert Training(A2C("MlpPolicy", Renamed(gym.make(ID)))).names == ["Renamed"]


@pytest.mark.parametrize("name", ["_last_obs", "_last_original_obs"])
def test_a_model_that_hides_its_last_observations_is_scored_with_a_warning(name):
    model = A2C("MlpPolicy", gym.make(ID))
    delattr(model, name)
    with pytest.warns(UserWarning, match="whether the model was trained under VecNormalize"):
        assert np.isfinite(score(model))


def test_the_mark_of_the_sorted_view_is_saved_with_a_model(tmp_path):
    env = SortedServers(gym.make(ID))
    A2C("MlpPolicy", env).save(tmp_path / "model")
    assert holds_ranks(A2C.load(tmp_path / "model").action_space)
    assert not holds_ranks(env.unwrapped.action_space)
