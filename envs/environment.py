"""The Gymnasium environments, single and vector."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from .errors import InputError
from .lanes import Lanes
from .loading import ScenarioLike, built_in_scenarios
from .observations import Observation, observation_space
from .rendering import MODES, check_mode, render
from .simulator import Compiled
from .structs import Ints

DEFAULT_SCENARIO = "two-servers"


class DispatchEnv(gym.Env[Observation, Any]):
    """Send each arriving job to one of k queues.

    ## Observation
    A float32 vector in the scenario's units: the k backlogs and the job's size (`observe = "sizes"`), the k
    counts ("counts"), counts and phases ("phases"), or one zero ("nothing"). Weights, batches, LCFS and
    servers' own laws add parts; `observation_fields` lists them.

    ## Action
    The server, from 0 to k - 1.

    ## Reward
    Minus the cost that the dispatch makes certain. Its long-run mean is minus the cost per job.

    ## Start
    Empty queues. A trace starts at its first job, or at a random one if the episode is shorter than it.

    ## End
    Truncated after `episode_length` jobs (1,000, or the whole trace), and never terminated.
    """

    metadata = {"render_modes": MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        episode_length: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        self.lanes = Lanes(scenario, 1, episode_length, track_jobs=True)
        self.scenario = self.lanes.scenario
        self.render_mode = check_mode(render_mode)
        self.observation_space: Any = observation_space(self.lanes.layout)
        self.action_space = gym.spaces.Discrete(self.scenario.k)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        return self.lanes.reset([seed])[0], {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        lanes = self.lanes
        observation, reward = lanes.step_one(action)
        return observation, reward, False, lanes.steps >= lanes.episode_length, {}

    def action_of(self, policy: Compiled) -> int:
        """What a built policy does with the job in hand."""
        return int(self.lanes.choose(policy.rule)[0])

    def render(self) -> Any:
        return self.render_mode and render(self.render_mode, self.scenario, self.lanes.systems[0])


class DispatchVectorEnv(VectorEnv[Observation, Any, Any]):
    """Many `DispatchEnv`s in one compiled call. After `reset(seed=s)`, number i has the jobs of seed s + i.

    They end their episodes together and restart on the next step, whose actions are ignored.
    """

    metadata = {**DispatchEnv.metadata, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        episode_length: int | None = None,
        render_mode: str | None = None,
        track_jobs: bool = False,
        max_episode_steps: int | None = None,
    ) -> None:
        length = max_episode_steps if episode_length is None else episode_length
        self.lanes = Lanes(scenario, num_envs, length, track_jobs)
        self.scenario, self.num_envs = self.lanes.scenario, num_envs
        self.render_mode = check_mode(render_mode)
        self.single_observation_space = observation_space(self.lanes.layout)
        self.single_action_space = gym.spaces.Discrete(self.scenario.k)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        if options and "reset_mask" in options:
            raise InputError("these environments restart together, so reset_mask is not supported")
        if isinstance(seed, list | tuple):
            if len(seed) != self.num_envs:
                raise InputError(f"{len(seed)} seeds were given for {self.num_envs} environments")
            return self.lanes.reset(seed), {}
        super().reset(seed=seed)
        return self.lanes.reset(() if seed is None else range(seed, seed + self.num_envs)), {}

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        lanes, truncated = self.lanes, np.zeros(self.num_envs, bool)
        if lanes.steps == lanes.episode_length:
            observations, rewards = lanes.reset(), np.zeros(self.num_envs)
        else:
            observations, rewards = lanes.step(actions)
            if lanes.steps == lanes.episode_length:
                truncated[:] = True
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, {}

    def action_of(self, policy: Compiled) -> Ints:
        """What a built policy does with each job in hand."""
        return self.lanes.choose(policy.rule)

    def render(self) -> Any:
        mode = self.render_mode
        return mode and tuple(render(mode, self.scenario, system) for system in self.lanes.systems)


def register_environments() -> None:
    """`dispatchgym/Dispatch-v0`, and an id for each built-in scenario, such as `dispatchgym/TwoServers-v0`."""
    ids = {name.title().replace("-", ""): name for name in built_in_scenarios()}
    for title, scenario in {"Dispatch": DEFAULT_SCENARIO, **ids}.items():
        gym.register(
            f"dispatchgym/{title}-v0",
            entry_point=f"{__name__}:DispatchEnv",
            vector_entry_point=f"{__name__}:DispatchVectorEnv",
            kwargs={"scenario": scenario},
        )
