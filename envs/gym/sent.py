"""Wrappers that add to a stale view what the dispatcher has sent since its snapshot."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ..compiler.jit import jit
from ..compiler.structs import Floats2, Floats3, Ints, Struct
from ..engine import last_server
from ..engine.guards import Compiled
from ..engine.view import Rule
from ..errors import InputError, NotApplicable
from .attachments import EnvAttachment, copies_have, layers
from .autoreset import put_finals, with_finals
from .observations import HIGHEST, Observation
from .replications import Group, Replications
from .wrappers import SortedServers, VectorSortedServers, action_in, masks_in

WRAPAROUND = False


class _Tally(Struct):
    """Each array has a row to each copy."""

    group: Group
    refresh: float
    sent: Floats3  # for each dispatcher: the jobs for each server, and then their work if sizes are seen
    taken: Floats2  # when each dispatcher's snapshot was
    owner: Ints  # of the job in hand
    rise: Floats2  # what that job would add to each backlog
    shown: Floats2


@jit
def _enter(tally: _Tally, chosen: Ints) -> None:
    """Add the jobs that the last step sent."""
    for rep in range(len(chosen)):
        server, k = last_server(tally.group.systems[rep], chosen[rep]), tally.rise.shape[1]
        if server >= 0:
            tally.sent[rep, tally.owner[rep], server] += 1
            if tally.shown.shape[1] > k:
                tally.sent[rep, tally.owner[rep], k + server] += tally.rise[rep, server]


@jit
def _look(tally: _Tally) -> None:
    """Note the jobs in hand, and show what their dispatchers have sent."""
    for rep in range(len(tally.owner)):
        view = tally.group.systems[rep].seen
        owner, taken = view.dispatcher, view.time - view.age
        is_new = abs(taken - tally.taken[rep, owner]) > tally.refresh / 2
        tally.owner[rep], tally.taken[rep, owner] = owner, taken
        for column in range(tally.shown.shape[1]):
            if is_new:
                tally.sent[rep, owner, column] = 0.0
            tally.shown[rep, column] = min(tally.sent[rep, owner, column], HIGHEST)
        for server in range(view.k):
            tally.rise[rep, server] = view.service[server] / view.parallelism[server]


class _Memory:
    """The tally of some replications, which lives in their process."""

    def __init__(self, replications: Replications) -> None:
        scenario, count, k = replications.scenario, replications.count, replications.k
        if not scenario.dispatcher.refresh:
            raise NotApplicable(f"{scenario.name} has no dispatcher.refresh, so its view already shows what was sent")
        width, dispatchers = 2 * k if scenario.observe == "sizes" else k, scenario.dispatcher.count
        self.tally = _Tally(
            group=replications.group,
            refresh=scenario.dispatcher.refresh,
            sent=np.zeros((count, dispatchers, width)),
            taken=np.zeros((count, dispatchers)),
            owner=np.zeros(count, np.int64),
            rise=np.zeros((count, k)),
            shown=np.zeros((count, width)),
        )
        self.replications, self.final = replications, self.tally.shown.copy()
        self.steps = -1  # of the episode, at the last look
        self.chosen: Ints | None = None
        replications.before_reset.append(self._end_episode)

    def sizes(self) -> tuple[int, int]:
        return self.replications.k, self.tally.shown.shape[1]

    def expect(self, servers: Ints) -> Ints:
        self.chosen = servers
        return servers

    def now(self) -> Floats2:
        passed = self.replications.steps - self.steps
        if self.steps >= 0 and passed:
            if passed != 1 or self.chosen is None:
                raise InputError("SentJobs missed a step; put any wrapper that takes steps of its own outside it")
            _enter(self.tally, self.chosen)
        _look(self.tally)
        self.steps, self.chosen = self.replications.steps, None
        return self.tally.shown

    def at_end(self) -> Floats2:
        return self.final

    def _end_episode(self) -> None:
        if self.chosen is not None:  # a step may end in a reset
            self.final = self.now().copy()
        self.tally.sent[:], self.steps = 0.0, -1


class _Appender:
    def __init__(self, env: Any, space: gym.Space[Any]) -> None:
        if not isinstance(space, gym.spaces.Box) or len(space.shape) != 1:
            raise InputError("add SentJobs before any wrapper that reshapes the observation")
        acting = gym.ActionWrapper, gym.vector.VectorActionWrapper
        if any(isinstance(one, acting) for one in layers(env)) or copies_have(env, "action"):
            raise InputError("SentJobs cannot see through a wrapper that changes the actions; put that one outside")
        if copies_have(env, "sorter"):
            raise InputError("the copies are sorted; wrap each in SentJobs too, or sort them with VectorSortedServers")
        self.memories = EnvAttachment(env, _Memory)
        self.k, width = self.memories.each(_Memory.sizes)[0]
        self.count = getattr(env, "num_envs", 1)
        self.sorters = [one.sorter for one in layers(env) if isinstance(one, SortedServers | VectorSortedServers)]
        low, high = np.append(space.low, np.zeros(width)), np.append(space.high, np.full(width, HIGHEST))
        self.space = gym.spaces.Box(low.clip(-HIGHEST).astype(np.float32), high.clip(max=HIGHEST).astype(np.float32))

    def expect(self, actions: Any) -> None:
        """Call it before a step. The environment refuses a bad action, which then sends nothing."""
        for sorter in self.sorters:
            actions = sorter.servers(actions)
        servers = np.ravel(actions)
        if len(servers) == self.count and servers.dtype.kind in "iub":
            self.memories.rows(_Memory.expect, servers.astype(np.int64))

    def __call__(self, observations: Observation, final: bool = False) -> Observation:
        """With `final`, it appends what was sent before the last reset."""
        sent = self.memories.rows(_Memory.at_end if final else _Memory.now).reshape(self.count, -1, self.k)
        for sorter in reversed(self.sorters):
            order = sorter.final_order if final else sorter.order
            sent = np.take_along_axis(sent, order.reshape(self.count, 1, self.k), 2)
        return np.concatenate([observations, sent.reshape(*observations.shape[:-1], -1)], -1, dtype=np.float32)


class SentJobs(gym.Wrapper[Observation, Any, Observation, Any], gym.utils.RecordConstructorArgs):
    """Append the jobs that this dispatcher has sent to each server since its snapshot.

    Where sizes are seen, k more numbers follow: what those jobs added to each backlog. Around `SortedServers` all are
    sorted too. Add `ValueFeatures` first, if you want both.

    Args:
        env: One of dispatchgym's environments, whose scenario has a `dispatcher.refresh`.

    Raises:
        NotApplicable: If the scenario has no snapshots.
    """

    def __init__(self, env: gym.Env[Observation, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._append = _Appender(env, env.observation_space)
        self.observation_space = self._append.space

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Observation, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Decides the jobs.
            options: They go to the environment as they are.

        Returns:
            The first observation, with nothing sent yet, and the environment's info.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        return self._append(observation), info

    def step(self, action: Any) -> Any:
        """Dispatch the job in hand.

        Args:
            action: As the wrapped environment takes it.

        Returns:
            Gymnasium's five results, with the longer observation.
        """
        self._append.expect(action)
        observation, *rest = self.env.step(action)
        return self._append(observation), *rest

    def action_masks(self) -> NDArray[np.bool_]:
        """The wrapped environment's mask.

        Returns:
            For each action, whether its server has room.
        """
        return masks_in(self.env)

    def action_of(self, policy: Compiled | Rule) -> Any:
        """What a built policy would do now.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            A rank around `SortedServers`, and else a server.
        """
        return action_in(self.env, policy)


class VectorSentJobs(VectorWrapper):
    """`SentJobs` for a vector environment, in any autoreset mode.

    Args:
        env: A native, sync or async vector environment.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._append = _Appender(env, env.single_observation_space)
        self.single_observation_space = self._append.space
        self.observation_space = batch_space(self._append.space, env.num_envs)

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        """Start an episode in the copies.

        Args:
            **options: `seed` and `options`, which go to the environment as they are.

        Returns:
            The longer observations, and the environment's info.
        """
        observations, info = self.env.reset(**options)
        return self._append(observations), info

    def step(self, actions: Any) -> Any:
        """Dispatch each copy's job in hand.

        Args:
            actions: One for each copy, as the wrapped environment takes them.

        Returns:
            Gymnasium's five results, with the longer observations. A `final_obs` shows what was sent before the reset.
        """
        self._append.expect(actions)
        observations, *rest, infos = self.env.step(actions)
        if "_final_obs" in infos:
            put_finals(infos, self._append(with_finals(observations, infos), final=True))
        return self._append(observations), *rest, infos

    def action_masks(self) -> NDArray[np.bool_]:
        """The wrapped environment's masks.

        Returns:
            For each copy and action, whether its server has room.
        """
        return masks_in(self.env)

    def action_of(self, policy: Compiled | Rule) -> Any:
        """What a built policy would do now.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            Ranks around a sorted view, and else servers.
        """
        return action_in(self.env, policy)
