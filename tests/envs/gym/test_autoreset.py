"""The native vector environment and the vector wrappers, against Gymnasium's own over wrapped single environments."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from dispatchgym.analytic import ValueFeatures, VectorValueFeatures
from dispatchgym.envs import DispatchVectorEnv, InputError, SortedServers, VectorSortedServers

ID, SAME, COPIES, LENGTH = "dispatchgym/Dispatch-v0", AutoresetMode.SAME_STEP, 3, 7


def native(scenario="two-servers", mode=SAME):
    return gym.make_vec(ID, COPIES, scenario=scenario, episode_length=LENGTH, autoreset_mode=mode)


def sync(scenario="two-servers", wrappers=(), lengths=(LENGTH,) * COPIES):
    def make(length):
        env = gym.make(ID, scenario=scenario, episode_length=length)
        for wrapper in wrappers:
            env = wrapper(env)
        return env

    return gym.vector.SyncVectorEnv([lambda n=n: make(n) for n in lengths], autoreset_mode=SAME)


def assert_same_play(ours, theirs):
    assert data_equivalence(ours.reset(seed=4), theirs.reset(seed=4), exact=True)
    ends = 0
    for actions in np.random.default_rng(0).integers(ours.single_action_space.n, size=(3 * LENGTH, COPIES)):
        own, expected = ours.step(actions), theirs.step(actions)
        assert data_equivalence(own, expected, exact=True)
        ends += "final_obs" in own[-1]
    assert ends >= 3


@pytest.mark.parametrize("scenario", ["two-servers", "heavy-4"])  # the first steps as packed arrays
def test_a_same_step_reset_is_gymnasiums_to_the_last_bit(scenario):
    assert_same_play(native(scenario), sync(scenario))


@pytest.mark.parametrize(
    ("vector", "single"),
    [
        ([VectorSortedServers], [SortedServers]),
        ([VectorValueFeatures], [ValueFeatures]),
        ([VectorSortedServers, VectorValueFeatures], [SortedServers, ValueFeatures]),
    ],
)
@pytest.mark.parametrize("lengths", [None, (3, 5, 7)])
def test_vector_wrappers_give_the_final_observations_of_the_single_ones(vector, single, lengths):
    envs = sync("unequal-speeds", lengths=lengths) if lengths else native("unequal-speeds")
    for wrapper in vector:
        envs = wrapper(envs)
    assert_same_play(envs, sync("unequal-speeds", single, lengths or (LENGTH,) * COPIES))


def test_final_features_follow_copies_that_sort_themselves():
    ours = VectorValueFeatures(sync("unequal-speeds", [SortedServers], (3, 5, 7)))
    assert_same_play(ours, sync("unequal-speeds", [SortedServers, ValueFeatures], (3, 5, 7)))


def test_episode_statistics_count_every_job_once():
    envs = RecordEpisodeStatistics(native())
    envs.reset(seed=0)
    for _ in range(3):
        steps = [envs.step(np.zeros(COPIES, int)) for _ in range(LENGTH)]
        episode = steps[-1][-1]["episode"]
        assert episode["l"].tolist() == [LENGTH] * COPIES
        assert episode["r"] == pytest.approx(sum(step[1] for step in steps))


@pytest.mark.parametrize("mode", [SAME, "SameStep", "same_step", "SAME_STEP", "same-step"])
def test_the_mode_is_an_enum_or_its_name_and_stays_with_one_environment(mode):
    envs = native(mode=mode)
    assert envs.metadata["autoreset_mode"] is gym.make_vec(envs.spec).metadata["autoreset_mode"] is SAME
    assert DispatchVectorEnv().metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


def test_an_unknown_mode_is_refused():
    with pytest.raises(InputError, match="SameStep"):
        native(mode="soon")


def test_with_autoreset_disabled_the_caller_resets():
    envs, automatic, actions = native(mode="Disabled"), native(), np.zeros(COPIES, int)
    for one in (envs, automatic):
        one.reset(seed=0)
    for _ in range(LENGTH):
        truncated, first = envs.step(actions)[3], automatic.step(actions)[0]
    with pytest.raises(InputError, match="call reset"):
        envs.step(actions)
    with pytest.raises(InputError, match="restart together"):
        envs.reset(options={"reset_mask": np.arange(COPIES) == 0})
    assert np.array_equal(envs.reset(options={"reset_mask": truncated})[0], first)
