"""The view sorted by backlog, in which equal servers need not be told apart."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from numpy.typing import NDArray

from ..compiler.structs import Ints
from ..engine.guards import Compiled
from ..engine.view import Rule
from ..errors import InputError, NotApplicable
from ..scenario import Scenario
from .attachments import EnvAttachment, copies_have, layers
from .autoreset import put_finals, with_finals
from .observations import PER_SERVER, Observation, make_layout, observation_fields
from .replications import Replications

_RANKS_MARK = "holds_ranks"  # users' saved models have it under this name


class Sorter:
    """Sorts a scenario's observations, and turns ranks in the last of them into servers, and back."""

    def __init__(self, scenario: Scenario) -> None:
        self.blocks = [field for name, field in observation_fields(scenario).items() if name in PER_SERVER]
        if not self.blocks:
            raise NotApplicable('observe = "nothing" shows nothing to sort the servers by')
        self.width = make_layout(scenario).width
        self.order: Ints = np.arange(scenario.k)
        self.final_order = self.order  # in the last observation of the episode before

    def sort(self, observation: Observation) -> Observation:
        """A copy of one observation, or a batch, with the servers in order of backlog or count. It keeps that order."""
        self.order = np.argsort(observation[..., self.blocks[0]], axis=-1, kind="stable")
        observation = observation.copy()  # a vector environment may keep its own for the next step
        for block in self.blocks:
            observation[..., block] = np.take_along_axis(observation[..., block], self.order, -1)
        return observation

    def servers(self, action: Any) -> Any:
        """The servers that ranks stand for; `action` has a rank to each observation that was last sorted."""
        ranks, k = np.asarray(action), self.order.shape[-1]
        if ranks.dtype.kind not in "iu" or ranks.shape != self.order.shape[:-1] or ((ranks < 0) | (ranks >= k)).any():
            raise InputError(f"action {action!r} is out of range; an action is a rank, from 0 to {k - 1}")
        return np.take_along_axis(self.order, ranks[..., None], -1)[..., 0]

    def by_rank(self, masks: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """The servers' flags, in the order of the observations that were last sorted."""
        return np.take_along_axis(masks, np.broadcast_to(self.order, masks.shape), -1)

    def ranks(self, servers: Any) -> Any:
        """The inverse of `servers`."""
        return (self.order == np.asarray(servers)[..., None]).argmax(-1)


class _Queues:
    """What the wrappers ask of the replications."""

    def __init__(self, replications: Replications) -> None:
        self.replications = replications
        self.rule: Compiled | Rule = Rule()

    def sorter(self) -> Sorter:
        sorter = Sorter(self.replications.scenario)
        self.replications.ranked = True
        return sorter

    def follow(self, rule: Compiled | Rule) -> None:
        self.rule = rule

    def choose(self) -> Ints:
        return self.replications.choose(self.rule)


def _sorter(queues: EnvAttachment[_Queues], space: gym.Space[Any]) -> Sorter:
    sorter = queues.each(_Queues.sorter)[0]
    if space.shape != (sorter.width,):
        raise InputError("sort before adding features: wrap the environment in the sorted view first")
    return sorter


def _of_ranks(space: Any) -> Any:
    """An equal space with a mark. A saved model keeps its action space, and so shows that it gives ranks."""
    space = copy.deepcopy(space)
    setattr(space, _RANKS_MARK, True)
    return space


def holds_ranks(space: object) -> bool:
    """Whether an action space is that of the sorted view."""
    return getattr(space, _RANKS_MARK, False)


def changes_actions(env: Any) -> bool:
    """Whether `env` is under the sorted view or an action wrapper, also one around each copy."""
    kinds = SortedServers, VectorSortedServers, gym.ActionWrapper, gym.vector.VectorActionWrapper
    in_copies = copies_have(env, "sorter") or copies_have(env, "action")
    return in_copies or any(isinstance(layer, kinds) for layer in layers(env))


def _ask(env: Any, method: str, *arguments: object) -> Any:
    """The answer of the outermost layer that has a method, or else that of each copy in a sync or async environment."""
    for layer in (*layers(env), env.unwrapped):
        if hasattr(type(layer), method):
            return getattr(layer, method)(*arguments)
    return np.array(env.unwrapped.call(method, *(getattr(one, "rule", one) for one in arguments)))


def masks_in(env: Any) -> NDArray[np.bool_]:
    """`action_masks` of a single or a vector environment, under any wrappers."""
    return np.asarray(_ask(env, "action_masks"))


def action_in(env: Any, policy: Compiled | Rule) -> Any:
    """`action_of` of a single or a vector environment, under any wrappers."""
    return _ask(env, "action_of", policy)


def _require_servers(direct: bool) -> None:
    if not direct:
        raise InputError("action_of cannot see through the wrapper that changes the actions under the sorted view")


class SortedServers(gym.Wrapper[Observation, Any, Observation, Any], gym.utils.RecordConstructorArgs):
    """The servers in order of backlog (or count), ties by index. Action 0 is the shortest queue.

    Args:
        env: One of dispatchgym's environments, with no features added yet.
    """

    def __init__(self, env: gym.Env[Observation, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._queues = EnvAttachment(env, _Queues)
        self.sorter = _sorter(self._queues, env.observation_space)
        self.action_space = _of_ranks(env.action_space)
        self._direct = not changes_actions(env)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Observation, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: Decides the jobs.
            options: They go to the environment as they are. They know servers, and not ranks.

        Returns:
            The first observation with its servers sorted, and the environment's info.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        self.sorter.final_order = self.sorter.order
        return self.sorter.sort(observation), info

    def step(self, action: Any) -> Any:
        """Dispatch the job in hand.

        Args:
            action: A rank in the last observation, 0 for the shortest queue.

        Returns:
            Gymnasium's five results, with the observation sorted afresh.
        """
        observation, *rest = self.env.step(self.sorter.servers(action))
        return self.sorter.sort(observation), *rest

    def action_masks(self) -> NDArray[np.bool_]:
        """The environment's mask, by rank.

        Returns:
            For each rank in the last observation, whether its server has room.
        """
        return self.sorter.by_rank(masks_in(self.env))

    def action_of(self, policy: Compiled | Rule) -> int:
        """What a built policy would do now.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            The rank of its server for the job in hand.
        """
        _require_servers(self._direct)
        return int(self.sorter.ranks(self._queues.local.replications.choose(policy)[0]))


class VectorSortedServers(VectorWrapper):
    """`SortedServers` for a vector environment, in any autoreset mode.

    Args:
        env: A native, sync or async vector environment.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        self._queues = EnvAttachment(env, _Queues)
        self.sorter = _sorter(self._queues, env.single_observation_space)
        self.single_action_space = _of_ranks(env.single_action_space)
        self._direct = not changes_actions(env)
        self._followed: Compiled | Rule | None = None

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        """Start an episode in the copies.

        Args:
            **options: `seed` and `options`, which go to the environment as they are. They know servers, and not ranks.

        Returns:
            The observations, each with its servers sorted, and the environment's info.
        """
        observations, info = self.env.reset(**options)
        return self.sorter.sort(observations), info

    def step(self, actions: Any) -> Any:
        """Dispatch each copy's job in hand.

        Args:
            actions: For each copy, a rank in its last observation.

        Returns:
            Gymnasium's five results, with the observations sorted afresh, and any `final_obs` in the info too.
        """
        observations, *rest, infos = self.env.step(self.sorter.servers(actions))
        if "_final_obs" in infos:
            put_finals(infos, self.sorter.sort(with_finals(observations, infos)))
            self.sorter.final_order = self.sorter.order
        return self.sorter.sort(observations), *rest, infos

    def action_masks(self) -> NDArray[np.bool_]:
        """The environment's masks, by rank.

        Returns:
            For each copy and each rank in its last observation, whether that server has room.
        """
        return self.sorter.by_rank(masks_in(self.env))

    def action_of(self, policy: Compiled | Rule) -> Any:
        """What a built policy would do now.

        Args:
            policy: A built policy, such as `make_policy` and `load_agent` give, or its rule.

        Returns:
            The rank of its server for each job in hand.
        """
        _require_servers(self._direct)
        if policy is not self._followed:  # sent once, since a rule may keep state; the rest of it may not pickle
            self._queues.each(_Queues.follow, policy if self._queues.local else getattr(policy, "rule", policy))
            self._followed = policy
        return self.sorter.ranks(self._queues.rows(_Queues.choose))
