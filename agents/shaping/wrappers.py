"""Gymnasium wrappers that shape the rewards, for any agent."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import NDArray

from ...analytic.features import value_function
from ...envs.errors import InputError
from ...envs.gym.attachments import EnvAttachment
from ...envs.gym.replications import Replications
from ...envs.gym.wrappers import changes_actions, masks_in
from ..selection.warm_starts import AUTO, default_warm_start
from .shaper import POOLED_ASSUMES, Potential, Shaper, pooled_if_chosen, true_state_values


def _shapers(env: Any, policy: str, potential: Potential) -> EnvAttachment[Shaper]:
    if changes_actions(env):
        raise InputError("shape the rewards before any wrapper that changes the actions, such as the sorted view")
    return EnvAttachment(env, partial(_shaper, policy, potential))


def _shaper(policy: str, potential: Potential, replications: Replications) -> Shaper:
    inexact = potential == "auto" and POOLED_ASSUMES.approximation(replications.scenario)
    pooled = pooled_if_chosen(replications.scenario, "value" if inexact else potential)
    if values := true_state_values(replications.scenario, None if policy == AUTO else policy):
        return Shaper(replications, values)
    if policy == AUTO and not pooled:
        policy = default_warm_start(replications.scenario, with_values=True)[0]
    return Shaper(replications, pooled or value_function(policy, replications.scenario))


class ShapedRewards(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Rewards with less noise and less delay, whose long-run mean ranks policies as the true cost does.

    With a potential Φ, an estimate of the cost to come, the agent pays cost + E[Φ at the next job] - Φ now.
    `info["cost"]` holds the true cost. Score an agent on that, never on the shaped rewards.

    Args:
        env: One of dispatchgym's environments, with no wrapper yet that changes the actions.
        policy: The name of the policy whose value function is Φ in the value form. By default the first of fpi, bhulai
            and myopic that applies.
        potential: "value", or "pooled" for the value of all the servers pooled into one. "auto" is pooled where that
            applies exactly and the cost grows at least linearly.

    Example:
        >>> from dispatchgym.agents import ShapedRewards
        >>> from dispatchgym.envs import DispatchEnv
        >>> env = ShapedRewards(DispatchEnv("two-servers"))
        >>> observation, info = env.reset(seed=0, options={"backlogs": [3.0, 0.5]})
        >>> observation, shaped, terminated, truncated, info = env.step(1)
        >>> info["cost"]  # the job's wait, whatever the shaped reward is
        0.5
    """

    def __init__(self, env: gym.Env[Any, Any], policy: str = AUTO, potential: Potential = "auto") -> None:
        gym.utils.RecordConstructorArgs.__init__(self, policy=policy, potential=potential)
        super().__init__(env)
        self._shaper: Shaper = _shapers(env, policy, potential).local

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Fixes the jobs, and the shaping's own draws.
            options: For the wrapped environment.

        Returns:
            Its first observation and its info, unchanged.
        """
        start = self.env.reset(seed=seed, options=options)
        self._shaper.seed(seed)
        return start

    def step(self, action: Any) -> Any:
        """Dispatch the job in hand.

        Args:
            action: The server.

        Returns:
            Gymnasium's five results, with the shaped reward, and the true cost in `info["cost"]`.
        """
        bonus = self._shaper.before(action)
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = float(reward) + float((bonus + self._shaper.after())[0])
        return observation, shaped, terminated, truncated, info | {"cost": -float(reward)}


class VectorShapedRewards(VectorWrapper):
    """`ShapedRewards` for a vector environment, in any autoreset mode.

    Args:
        env: A native, sync or async vector environment, with no wrapper yet that changes the actions.
        policy: The name of the policy whose value function is the potential, as for `ShapedRewards`.
        potential: "value", "pooled" or "auto", as for `ShapedRewards`.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], policy: str = AUTO, potential: Potential = "auto") -> None:
        super().__init__(env)
        self._shapers = _shapers(env, policy, potential)
        self._looks_after = self._shapers.each(Shaper.looks_after)[0]
        self._mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        if self._looks_after and self._mode == AutoresetMode.SAME_STEP:
            self._shapers.each(Shaper.watch_resets)
        self._restarts = np.zeros(self.num_envs, bool)  # the copies whose next step is a reset

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode in the copies.

        Args:
            seed: One for each copy, or the first of consecutive ones. It also fixes the shaping's own draws.
            options: For the wrapped environment.

        Returns:
            Its observations and its info, unchanged.
        """
        chosen = options.get("reset_mask", slice(None)) if isinstance(options, dict) else slice(None)
        start = self.env.reset(seed=seed, options=options)
        self._restarts[chosen] = False
        if seed is not None:
            seeds = seed if isinstance(seed, list | tuple) else range(seed, seed + self.num_envs)
            self._shapers.rows(Shaper.seed_rows, np.array(seeds, object))
        return start

    def step(self, actions: Any) -> Any:
        """Dispatch each copy's job in hand. A step that only restarts a copy is not shaped.

        Args:
            actions: The server for each copy.

        Returns:
            Gymnasium's five results, with the shaped rewards, and the true costs in `info["cost"]`.
        """
        restarts = self._restarts
        bonus = 0.0 if restarts.all() else self._shapers.rows(Shaper.before, np.ravel(actions))
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        shaped = rewards + bonus - self._shapers.rows(Shaper.heights) if self._looks_after else rewards + bonus
        if self._looks_after and "_final_obs" in infos:
            shaped = np.where(infos["_final_obs"], rewards + bonus - self._shapers.rows(Shaper.final_heights), shaped)
        shaped[restarts] = rewards[restarts]
        if self._mode == AutoresetMode.NEXT_STEP:
            self._restarts = terminated | truncated
        return observations, shaped, terminated, truncated, infos | {"cost": -rewards, "_cost": ~terminated}

    def action_masks(self) -> NDArray[np.bool_]:
        """The servers with room, since a vector wrapper passes no method on by itself.

        Returns:
            The wrapped environment's masks, a row to each copy.
        """
        return masks_in(self.env)
