"""The environment that a stock algorithm trains in."""

from collections.abc import Sequence
from typing import Any

from stable_baselines3.common.vec_env import VecEnv

from ...analytic.features import VectorValueFeatures
from ...envs.compiler.structs import Floats
from ...envs.gym.environment import DispatchVectorEnv
from ...envs.gym.observations import Observation
from ...envs.gym.wrappers import VectorSortedServers
from ...envs.scenario import Scenario
from ..sb3_training.vec_env import DispatchVecEnv
from ..shaping.wrappers import VectorShapedRewards
from .rule import value_policy
from .settings import StockSettings


class WrappedVecEnv(DispatchVecEnv):
    """The native vector environment under the wrappers that the settings name, as a Stable-Baselines3 VecEnv.

    They always go on in the one order that works. `seeds` fix each copy's jobs, whatever the algorithm's own seed.
    """

    def __init__(self, scenario: Scenario, settings: StockSettings, seeds: Sequence[int]) -> None:
        valued = not {"ShapedRewards", "ValueFeatures"}.isdisjoint(settings.wrappers)
        envs: Any = DispatchVectorEnv(len(seeds), scenario, settings.episode_length, track_jobs=valued)
        self.replications, self.render_mode = envs.replications, None
        if "ShapedRewards" in settings.wrappers:
            envs = VectorShapedRewards(envs, settings.value_policy)
        if "SortedServers" in settings.wrappers:
            envs = VectorSortedServers(envs)
        if "ValueFeatures" in settings.wrappers:
            envs = VectorValueFeatures(envs, value_policy(scenario, settings))
        self._envs, self._job_seeds = envs, list(seeds)
        VecEnv.__init__(self, len(seeds), envs.single_observation_space, envs.single_action_space)

    def _start(self, seeds: Any = (), starts: Any = ()) -> Observation:
        observations: Observation = self._envs.reset(seed=None if self.replications.seeded else self._job_seeds)[0]
        return observations

    def _step(self) -> tuple[Observation, Floats]:
        observations, rewards, *_ = self._envs.step(self._actions)
        return observations, rewards
