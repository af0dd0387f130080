"""A large vector environment, which fetches its systems ahead and steps them both ways round, against single ones."""

import gymnasium as gym
import numpy as np
import pytest

ID, COUNT, STEPS = "dispatchgym/Dispatch-v0", 131, 201


@pytest.mark.parametrize("scenario", ["web-farm", "srpt", "stale-view", "busy-4"])
def test_each_copy_pays_what_a_single_environment_does_while_some_must_grow(scenario):
    many = gym.make_vec(ID, COUNT, scenario=scenario)
    many.reset(seed=5)
    actions = np.random.default_rng(0).integers(many.single_action_space.n, size=(STEPS, COUNT))
    actions[:, ::2] = 0
    rewards = np.array([many.step(row)[1].copy() for row in actions])
    single = gym.make(ID, scenario=scenario)
    for place in 0, 1, COUNT // 2, COUNT - 2, COUNT - 1:
        single.reset(seed=5 + place)
        assert rewards[:, place] == pytest.approx([single.step(action)[1] for action in actions[:, place]])
