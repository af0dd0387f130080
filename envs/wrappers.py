"""The view sorted by backlog, in which equal servers need not be told apart."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from .errors import InputError, NotApplicable
from .observations import PER_SERVER, Observation, observation_fields
from .structs import Ints


class _Sorter:
    def __init__(self, base: Any, space: gym.Space[Any]) -> None:
        fields = observation_fields(base.scenario)
        self.blocks = [field for name, field in fields.items() if name in PER_SERVER]
        if not self.blocks:
            raise NotApplicable('observe = "nothing" shows nothing to sort the servers by')
        if space.shape != (base.lanes.width,):
            raise InputError("sort before adding features: wrap the environment in the sorted view first")
        self.order: Ints = np.arange(base.scenario.k)

    def sort(self, observation: Observation) -> Observation:
        self.order = np.argsort(observation[..., self.blocks[0]], axis=-1, kind="stable")
        for block in self.blocks:
            observation[..., block] = np.take_along_axis(observation[..., block], self.order, -1)
        return observation

    def servers(self, action: Any) -> Any:
        ranks, k = np.asarray(action), self.order.shape[-1]
        if ranks.dtype.kind not in "iu" or ranks.shape != self.order.shape[:-1] or ((ranks < 0) | (ranks >= k)).any():
            raise InputError(f"action {action!r} is out of range; an action is a rank, from 0 to {k - 1}")
        return np.take_along_axis(self.order, ranks[..., None], -1)[..., 0]


class SortedServers(gym.Wrapper[Observation, Any, Observation, Any], gym.utils.RecordConstructorArgs):
    """Servers in order of backlog (or count), ties by index. Action 0 is the shortest queue."""

    def __init__(self, env: gym.Env[Observation, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.sorter = _Sorter(env.unwrapped, env.observation_space)

    def reset(self, **options: Any) -> tuple[Observation, dict[str, Any]]:
        observation, info = self.env.reset(**options)
        return self.sorter.sort(observation), info

    def step(self, action: Any) -> Any:
        observation, *rest = self.env.step(self.sorter.servers(action))
        return self.sorter.sort(observation), *rest


class VectorSortedServers(VectorWrapper):
    """`SortedServers` for the vector environment."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self.sorter = _Sorter(env.unwrapped, env.single_observation_space)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        return self.sorter.sort(observations), info

    def step(self, actions: Any) -> Any:
        observations, *rest = self.env.step(self.sorter.servers(actions))
        return self.sorter.sort(observations), *rest
