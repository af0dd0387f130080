"""The Gymnasium environments, single and vector."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ..compiler.structs import Ints
from ..engine import read_starts
from ..engine.guards import Compiled
from ..engine.view import Rule
from ..errors import InputError
from ..scenario.loading import ScenarioLike, built_in_scenarios
from .autoreset import final_infos, read_mode
from .episode_length import limit_in_make, limit_in_reset, move_time_limit, overrule_spec
from .observations import Observation, observation_space
from .rendering import MODES, check_mode, render
from .replications import ENDLESS, Replications, episode_limit

DEFAULT_SCENARIO = "two-servers"


def _seed_from(generator: np.random.Generator) -> int:
    if not isinstance(generator, np.random.Generator):
        raise InputError(f"np_random must be a generator, such as np.random.default_rng(0), not {generator!r:.80}")
    return int.from_bytes(generator.bytes(16), "little")


def _servers_of(policy: Compiled | Rule, replications: Replications) -> Ints:
    servers = replications.choose(policy)
    if replications.ranked:
        warnings.warn("this action_of gives a server, and the sorted view takes a rank; ask the wrapper", stacklevel=3)
    return servers


class DispatchEnv(gym.Env[Observation, Any]):
    """Send each arriving job to one of k queues.

    ## Observation
    A float32 vector in the scenario's units: the k backlogs and the job's size (`observe = "sizes"`), the k
    counts ("counts"), counts and phases ("phases"), or one zero ("nothing"). Weights, batches, LCFS, servers'
    own distributions, slots, limits, a stale view, a hold and servers that slow down or fail add parts;
    `observation_fields` lists them. With several dispatchers it is the view of the one that has the job, which
    `info["dispatcher"]` names.

    ## Action
    The server, from 0 to k - 1. `action_masks` gives those with room. Under `dispatcher.hold` a job for a server with
    none goes to the open one with the fewest jobs, and a job that gave up while held has a step that sends nothing.

    ## Reward
    Minus the cost that the dispatch makes certain; at shared and SRPT servers, and where jobs give up or speeds
    vary, waiting is charged as it happens. Its long-run mean is minus the cost per job.

    An episode's mean reward is not that long-run figure. The queues start empty and take time to fill, so a short
    episode looks cheaper than the policy is, the more so at a high load or with heavy tails. Score a policy with
    `simulate`, which discards a warm-up, and train on longer episodes where the queues fill slowly.

    ## Start
    Empty queues, or those of `options={"backlogs": [...]}` or `{"counts": [...]}`.
    A log starts at its first job, or at a random one if the episode is shorter than it.

    ## End
    Truncated after `episode_length` or `max_episode_steps` jobs (1,000, or the whole log), and never terminated.
    An `episode_length` that is given wins over a spec's limit, as in `gym.make(env.spec, episode_length=5000)`. A
    `TimeLimit` around the environment replaces the default at the next reset, and can only shorten a given length.
    Both rest on Gymnasium's internals; a version that hides them gives a warning, and episodes may then end sooner.
    On a log, `gym.make(..., max_episode_steps=n)` plays the first n jobs, and not a random window.

    Args:
        scenario: A `Scenario`, a TOML file, a built-in name or plain data.
        episode_length: The jobs in an episode; by default 1,000, or a whole log.
        render_mode: "ansi", "rgb_array" or None.
        max_episode_steps: Gymnasium's name for the episode's length. With both, the lesser holds; -1 sets no end.

    Example:
        A job pays the backlog that it finds.

        >>> import gymnasium as gym
        >>> env = gym.make("dispatchgym.envs:dispatchgym/Dispatch-v0", scenario="two-servers")
        >>> observation, info = env.reset(seed=0, options={"backlogs": [3.0, 0.5]})
        >>> observation[:2].tolist()  # the job's size follows
        [3.0, 0.5]
        >>> observation, reward, terminated, truncated, info = env.step(1)
        >>> reward
        -0.5
    """

    metadata = {"render_modes": MODES, "render_fps": 4}  # noqa: RUF012
    place = 0  # among the copies of a sync or async vector environment
    _spec: EnvSpec | None = None
    _overruled: int | None = None  # a spec's limit, until its `TimeLimit` has the length that was given

    def __init__(
        self,
        scenario: ScenarioLike = DEFAULT_SCENARIO,
        episode_length: int | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        if overrule_spec(episode_length):
            max_episode_steps = None
            self._overruled = limit_in_make()
        length = episode_limit(episode_length, max_episode_steps)
        self.replications = Replications(scenario, 1, length, track_jobs=True)
        self.scenario = self.replications.scenario
        self._default_length = length is None and self.scenario.trace is None
        self._several = self.scenario.dispatcher.count > 1
        self.attached: dict[str, object] = {}  # see `EnvAttachment`
        self.render_mode = check_mode(render_mode)
        self.observation_space: Any = observation_space(self.replications.layout)
        self.action_space = gym.spaces.Discrete(self.scenario.k)

    @property
    def spec(self) -> EnvSpec | None:
        """How it was made, with the episode's length as `max_episode_steps`."""
        self._move_overruled_limit()
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if self._default_length and (limit := episode_limit(None, limit_in_make())):
            self.replications.episode_length = limit
        length = self.replications.episode_length
        if spec is not None and length == ENDLESS:  # a spec has no way of its own to say so
            self._spec = replace(spec, kwargs=spec.kwargs | {"episode_length": length})
        else:
            self._spec = spec and replace(spec, max_episode_steps=length)

    @property
    def unwrapped(self) -> "DispatchEnv":
        """The environment itself."""
        self._move_overruled_limit()  # before the user can put another `TimeLimit` in its place
        return self

    def _move_overruled_limit(self) -> None:
        if self._overruled and move_time_limit(self, self._overruled, self.replications.episode_length):
            self._overruled = None

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it changes the jobs to come, and keeps the queues and the job in hand."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.replications.seed([_seed_from(generator)])
        self._np_random, self._np_random_seed = generator, -1

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Decides the jobs. With none, the stream of jobs goes on.
            options: "backlogs", "counts" or both, with an item per server, for a start with jobs in the queues. A
                backlog alone is one job. A count, up to 10,000 and the server's limit, draws that many jobs, the first
                just starting its service; with both they are scaled to the backlog. Their own waits are charged only
                at shared and SRPT servers. A stale view starts with a snapshot of them, and several dispatchers own
                them in turn.

        Returns:
            The first job's observation, and an info that is empty unless there are several dispatchers.
        """
        starts = read_starts(options, 1, self.replications.k)
        self._move_overruled_limit()
        if self._default_length and (limit := limit_in_reset(self) or 0) > self.replications.episode_length:
            self.replications.episode_length = limit
            self._spec = self._spec and replace(self._spec, max_episode_steps=limit)
        super().reset(seed=seed)
        observations = self.replications.reset([seed if self.replications.seeded else self.np_random_seed], starts)
        return observations[0], self._info()

    def _info(self) -> dict[str, Any]:
        return {"dispatcher": self.replications.systems[0].seen.dispatcher} if self._several else {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Dispatch the job in hand, and wait for the next.

        Args:
            action: The server, from 0 to k - 1.

        Returns:
            The observation, the reward, False, whether the episode is truncated, and the info.
        """
        replications = self.replications
        observation, reward = replications.step_one(action)
        info = self._info() if self._several else {}
        return observation, reward, False, replications.steps >= replications.episode_length, info

    def action_masks(self) -> NDArray[np.bool_]:
        """The servers with room for the job in hand, under `hold` and `limit`, as `MaskablePPO` asks for them.

        Returns:
            A flag per server. It tells no more than the dispatcher can see, and all are true if no server has room.
        """
        return np.asarray(self.replications.action_masks()[0])

    @property
    def lanes(self) -> Replications:
        """The first release's name for `replications`."""
        return self.replications

    def action_of(self, policy: Compiled | Rule) -> int:
        """What a built policy would do now. Under a wrapper, use `get_wrapper_attr`.

        Ask once a step. It warns where `simulate` would differ, as for a policy that orders a batch.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            The server for the job in hand.
        """
        return int(_servers_of(policy, self.replications)[0])

    def run_task(self, task: Callable[["DispatchEnv"], object]) -> object:
        """Run a function in this environment's process, for `EnvAttachment`.

        Args:
            task: A function of this environment.

        Returns:
            Its result, or the `InputError` that it raised, since raising that would end a worker process.
        """
        try:
            return task(self)
        except InputError as error:
            return error

    def render(self) -> Any:
        """Draw the true queues.

        Returns:
            Text or an RGB image, as `render_mode` says; None if there is no mode.
        """
        return self.render_mode and render(self.render_mode, self.scenario, self.replications.systems[0])


class DispatchVectorEnv(VectorEnv[Observation, Any, Any]):
    """Many `DispatchEnv`s in one compiled call. After `reset(seed=s)`, number i has the jobs of seed s + i.

    They end their episodes together. As in `DispatchEnv`, an episode's mean reward is not the long-run cost.

    Args:
        num_envs: The number of copies.
        scenario: A `Scenario`, a TOML file, a built-in name or plain data.
        episode_length: The jobs in an episode; by default 1,000, or a whole log.
        render_mode: "ansi", "rgb_array" or None.
        track_jobs: Keep a list of the jobs present, which a policy that counts jobs needs where sizes are observed.
        max_episode_steps: Gymnasium's name for the episode's length. With both, the lesser holds; -1 sets no end.
        autoreset_mode: An `AutoresetMode`, or its value. With "NextStep" the step after the last one restarts them, and
            its actions are ignored. With "SameStep" the last step does, and its infos hold "final_obs". With "Disabled"
            you call `reset`.

    Example:
        >>> import gymnasium as gym
        >>> envs = gym.make_vec("dispatchgym.envs:dispatchgym/Dispatch-v0", 64, scenario="two-servers")
        >>> observations, infos = envs.reset(seed=0)
        >>> least_work = observations[:, :2].argmin(axis=1)
        >>> observations, rewards, terminated, truncated, infos = envs.step(least_work)
        >>> observations.shape, rewards.shape
        ((64, 3), (64,))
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
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self.autoreset_mode = read_mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        length = episode_limit(episode_length, None if overrule_spec(episode_length) else max_episode_steps)
        self.replications = Replications(scenario, num_envs, length, track_jobs)
        self.scenario, self.num_envs = self.replications.scenario, num_envs
        self.render_mode = check_mode(render_mode)
        self.single_observation_space = observation_space(self.replications.layout)
        self.single_action_space = gym.spaces.Discrete(self.scenario.k)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it changes the jobs to come, and keeps the queues and the jobs in hand."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.replications.seed([_seed_from(generator) for _ in range(self.num_envs)])
        self._np_random, self._np_random_seed = generator, -1

    def reset(
        self, *, seed: int | list[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode in every copy.

        Args:
            seed: That of the first copy, or a list with one to each. With none, the streams of jobs go on.
            options: As for `DispatchEnv`, or with a row per copy. A "reset_mask" must be true for all.

        Returns:
            The observations, of shape (num_envs, width), and infos that are empty unless there are several dispatchers.
        """
        if isinstance(options, dict) and "reset_mask" in options:
            if not np.array_equal(options["reset_mask"], np.ones(self.num_envs, bool)):
                raise InputError("these environments restart together, so a reset_mask must be true for all of them")
            options = {name: value for name, value in options.items() if name != "reset_mask"}
        starts = read_starts(options, self.num_envs, self.replications.k)
        if isinstance(seed, list | tuple):
            if len(seed) != self.num_envs:
                raise InputError(f"{len(seed)} seeds were given for {self.num_envs} environments")
            return self.replications.reset(seed, starts), self._infos()
        super().reset(seed=seed)
        first = seed if self.replications.seeded else self.np_random_seed
        seeds = () if first is None else range(first, first + self.num_envs)
        return self.replications.reset(seeds, starts), self._infos()

    def _infos(self) -> dict[str, Any]:
        if self.scenario.dispatcher.count == 1:
            return {}
        return {"dispatcher": self.replications.dispatchers(), "_dispatcher": np.ones(self.num_envs, bool)}

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        """Dispatch one job in every copy.

        Args:
            actions: A server per copy; shape (num_envs,).

        Returns:
            The observations, rewards, terminations (never true), truncations and infos.
        """
        replications, truncated, infos = self.replications, np.zeros(self.num_envs, bool), {}
        if replications.steps == replications.episode_length:
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise InputError("the episodes are over and autoreset is disabled; call reset")
            observations, rewards = replications.reset(), np.zeros(self.num_envs)
        else:
            observations, rewards = replications.step(actions)
            if replications.steps == replications.episode_length:
                truncated[:] = True
                if self.autoreset_mode is AutoresetMode.SAME_STEP:
                    infos = final_infos(observations) | {"final_info": self._infos()}
                    observations = replications.reset()
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, infos | self._infos()

    def action_masks(self) -> NDArray[np.bool_]:
        """The servers with room for each copy's job in hand, as in `DispatchEnv`.

        Returns:
            Flags of shape (num_envs, k).
        """
        return self.replications.action_masks()

    @property
    def lanes(self) -> Replications:
        """The first release's name for `replications`."""
        return self.replications

    def action_of(self, policy: Compiled | Rule) -> Ints:
        """What a built policy would do now.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            The server for each copy's job in hand.
        """
        return _servers_of(policy, self.replications)

    def render(self) -> Any:
        """Draw the true queues.

        Returns:
            A text or an RGB image per copy, as `render_mode` says; None if there is no mode.
        """
        mode = self.render_mode
        return mode and tuple(render(mode, self.scenario, system) for system in self.replications.systems)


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
