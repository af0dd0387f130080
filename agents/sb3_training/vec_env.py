"""The environment as a native Stable-Baselines3 VecEnv."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import tile_images

from ...envs.compiler.structs import Floats, Ints
from ...envs.engine import read_starts
from ...envs.engine.guards import Compiled
from ...envs.engine.view import Rule
from ...envs.gym.observations import Observation, observation_space
from ...envs.gym.rendering import MODES, check_mode, render
from ...envs.gym.replications import Replications, episode_limit
from ...envs.scenario.loading import ScenarioLike


class DispatchVecEnv(VecEnv):
    """Copies of `DispatchEnv` in one compiled call. They restart in the step that truncates.

    Args:
        scenario: A `Scenario`, a TOML file, a built-in name or plain data.
        num_envs: The number of copies.
        episode_length: The jobs in an episode; by default 1,000, or a whole trace.
        render_mode: "ansi", "rgb_array" or None.
        track_jobs: Keep a list of the jobs present, which a policy that counts jobs needs where sizes are observed.
        max_episode_steps: Gymnasium's name for the episode's length. With both, the lesser holds; -1 sets no end.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        num_envs: int = 1,
        episode_length: int | None = None,
        render_mode: str | None = None,
        track_jobs: bool = False,
        max_episode_steps: int | None = None,
    ) -> None:
        self.replications = Replications(
            scenario, num_envs, episode_limit(episode_length, max_episode_steps), track_jobs
        )
        self.render_mode = check_mode(render_mode)
        super().__init__(
            num_envs, observation_space(self.replications.layout), gym.spaces.Discrete(self.replications.k)
        )
        self.metadata = {"render_modes": MODES}

    def _start(self, seeds: Any = (), starts: Any = ()) -> Observation:
        return self.replications.reset(seeds, starts)

    def _step(self) -> tuple[Observation, Floats]:
        return self.replications.step(self._actions)

    def reset(self) -> Observation:
        """Start an episode in every copy, with what `seed` and `set_options` were given since the last reset.

        Returns:
            The first observations, a row to each copy.
        """
        starts = [read_starts(options, 1, self.replications.k)[0] if options else None for options in self._options]
        observations = self._start(self._seeds, starts)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._with_dispatchers([{} for _ in range(self.num_envs)])
        return observations

    @property
    def lanes(self) -> Replications:
        """The first release's name for `replications`."""
        return self.replications

    def step_async(self, actions: Any) -> None:
        """Keep the actions for `step_wait`, which does the work.

        Args:
            actions: The server for each copy's job in hand.
        """
        self._actions = actions

    def step_wait(self) -> Any:
        """Dispatch the jobs. All copies end their episodes in the same step, and restart in it.

        Returns:
            The observations, the rewards, whether each episode is over, and an info to each copy. At an episode's end
            that holds `terminal_observation` and `TimeLimit.truncated`. Where there are several dispatchers,
            `dispatcher` says whose the returned observation is; after `reset`, `reset_infos` does.
        """
        observations, rewards = self._step()
        over = self.replications.steps == self.replications.episode_length
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if over:
            infos = [{"terminal_observation": last, "TimeLimit.truncated": True} for last in observations]
            observations = self._start()
        return observations, rewards.astype(np.float32), np.full(self.num_envs, over), self._with_dispatchers(infos)

    def _with_dispatchers(self, infos: list[dict[str, Any]]) -> list[dict[str, Any]]:
        if self.replications.scenario.dispatcher.count > 1:
            for info, dispatcher in zip(infos, self.replications.dispatchers().tolist(), strict=True):
                info["dispatcher"] = dispatcher
        return infos

    def action_masks(self) -> NDArray[np.bool_]:
        """The servers with room, under `hold` and under `limit`. `MaskablePPO` reads them through `env_method`.

        Returns:
            A row to each copy, which is all true if its view shows no room anywhere.
        """
        return self.replications.action_masks()

    def action_of(self, policy: Compiled | Rule) -> Ints:
        """What a built policy would do now.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            The server for each copy's job in hand.
        """
        return self.replications.choose(policy)

    def get_images(self) -> Any:
        """Draw the copies' queues, whatever `render_mode` is.

        Returns:
            An RGB array to each copy.
        """
        return [render("rgb_array", self.replications.scenario, system) for system in self.replications.systems]

    def render(self, mode: str | None = None) -> Any:
        """Draw all the copies.

        Args:
            mode: By default `render_mode`, or else "rgb_array".

        Returns:
            One text or one picture.
        """
        mode = mode or self.render_mode
        if mode == "human":
            return super().render(mode)
        if check_mode(mode) == "ansi":
            return "\n\n".join(
                str(render("ansi", self.replications.scenario, system)) for system in self.replications.systems
            )
        return tile_images(self.get_images())

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Read an attribute of this object, since the copies have none of their own.

        Args:
            attr_name: The attribute's name.
            indices: The copies that are asked, as a number or several; by default all.

        Returns:
            The same value once for each of them.
        """
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Set an attribute of this object, which all the copies share.

        Args:
            attr_name: The attribute's name.
            value: Its new value.
            indices: Ignored.
        """
        setattr(self, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        """Give the copies' `action_masks`. Any other call is refused, since they are not separate environments.

        Args:
            method_name: The method's name.
            *method_args: Ignored.
            indices: The copies that are asked, as a number or several; by default all.
            **method_kwargs: Ignored.

        Returns:
            The mask of each of them.

        Raises:
            AttributeError: For any other method.
        """
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        raise AttributeError(f"a native VecEnv has no separate environments to call {method_name} on")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        """Answer Stable-Baselines3's question about Gymnasium wrappers, which native copies never have.

        Args:
            wrapper_class: Ignored.
            indices: The copies that are asked, as a number or several; by default all.

        Returns:
            False for each of them.
        """
        return [False for _ in self._get_indices(indices)]
