"""A packed vector environment against single ones, which step their own systems."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, load_scenario

ID, COUNT = "dispatchgym/Dispatch-v0", 19
LOGNORMAL = {
    "arrivals": {"load": 0.7},
    "jobs": {"size": {"dist": "lognormal", "mu": 0.5, "sigma": 1}},
    "servers": [{"speed": 1, "fee": 0.5}, {"speed": 2, "power": 0.3}],
    "cost": {"of": "sojourn"},
}


def _made(scenario):
    options = {"scenario": load_scenario(scenario), "episode_length": 150}
    many, singles = gym.make_vec(ID, COUNT, **options), [gym.make(ID, **options) for _ in range(COUNT)]
    many.reset(seed=5)
    for place, single in enumerate(singles):
        single.reset(seed=5 + place)
    return many, singles


def _step_both(many, singles, steps):
    for actions in np.random.default_rng(steps).integers(2, size=(steps, COUNT)):
        observations, rewards, *_ = many.step(actions)
        expected = [single.step(action) for single, action in zip(singles, actions, strict=True)]
        assert np.array_equal(observations, [step[0] for step in expected])
        assert np.array_equal(rewards, [step[1] for step in expected])


@pytest.mark.parametrize("scenario", ["two-servers", LOGNORMAL], ids=["exponential", "lognormal"])
def test_a_pack_gives_the_same_bits_over_two_episodes(scenario):
    many, singles = _made(scenario)
    _step_both(many, singles, 150)
    assert many.replications._packed
    assert np.array_equal(many.step(np.zeros(COUNT, int))[0], [single.reset()[0] for single in singles])
    _step_both(many, singles, 20)


def test_a_policy_that_is_asked_in_mid_episode_sees_the_true_state():
    (many, singles), policy = _made("two-servers"), make_policy("card", "two-servers")
    _step_both(many, singles, 31)
    for steps in (1, 2, 3):
        assert many.action_of(policy).tolist() == [single.unwrapped.action_of(policy) for single in singles]
        _step_both(many, singles, steps)
    assert many.replications.systems[3].seen.index == 37


def test_a_copy_and_a_bad_action_leave_the_pack_as_it_was():
    many, singles = _made("two-servers")
    _step_both(many, singles, 30)
    for bad in (2, -1):
        with pytest.raises(InputError, match=f"action {bad} is out of range"):
            many.step(np.r_[np.zeros(COUNT - 1, int), bad])
    _step_both(*copy.deepcopy((many, singles)), 10)
    _step_both(many, singles, 10)
