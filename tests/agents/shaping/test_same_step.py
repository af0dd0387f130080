import gymnasium as gym
import numpy as np
import pytest

from dispatchgym.agents import ShapedRewards, VectorShapedRewards
from dispatchgym.envs import load_scenario

TWO = load_scenario("two-servers")
PACED = TWO.replace(arrivals={"load": 0.8, "gaps": {"dist": "erlang", "k": 2, "mean": 1}})  # it reads the next state


@pytest.mark.parametrize("scenario", [TWO, PACED])
def test_a_same_step_reset_is_shaped_as_single_environments_are(scenario):
    def make(**options):
        return gym.make_vec("dispatchgym/Dispatch-v0", 1, scenario=scenario, episode_length=4, **options)

    ours = VectorShapedRewards(make(autoreset_mode="SameStep", track_jobs=True))
    theirs = make(vectorization_mode="sync", vector_kwargs={"autoreset_mode": "SameStep"}, wrappers=[ShapedRewards])
    for envs in (ours, theirs):
        envs.reset(seed=3)
    for actions in np.random.default_rng(0).integers(2, size=(12, 1)):
        assert ours.step(actions)[1] == pytest.approx(theirs.step(actions)[1])
