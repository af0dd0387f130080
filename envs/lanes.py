"""Copies of one system that step together: the engine of the single and the vector environments."""

import secrets
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .dynamics import System, arrive, dispatch, has_room, restart
from .errors import InputError, check_count
from .jit import entry_point, jit
from .loading import ScenarioLike, load_scenario
from .observations import Layout, Observation, make_layout, observe
from .structs import Floats, Ints, Struct
from .systems import Blueprint, grow, reseed
from .view import Rule

DEFAULT_EPISODE = 1000
MAX_LANES = 100_000
_BAD_ACTION, _FULL = 1, 2


class Group(Struct):
    systems: list[System]
    layout: Layout


class _Rules(Struct):
    rules: list[Rule]


@jit
def _step_all(group: Group, actions: Ints, observations: Observation, rewards: Floats) -> int:
    systems, layout = group.systems, group.layout
    k = systems[0].plan.k
    for lane in range(len(systems)):
        if not 0 <= actions[lane] < k:
            return _BAD_ACTION
    status = 0
    for lane in range(len(systems)):
        system = systems[lane]
        rewards[lane] = -dispatch(system, actions[lane])
        arrive(system)
        observe(layout, system.seen, observations, lane)
        if not has_room(system):
            status = _FULL
    return status


@jit
def _step_first(group: Group, action: int, observation: Observation) -> tuple[float, bool]:
    system = group.systems[0]
    reward = -dispatch(system, action)
    arrive(system)
    observe(group.layout, system.seen, observation.reshape(1, len(observation)), 0)
    return reward, has_room(system)


@jit
def _restart_all(group: Group, cursors: Ints, observations: Observation) -> None:
    for lane in range(len(group.systems)):
        restart(group.systems[lane], cursors[lane])
        observe(group.layout, group.systems[lane].seen, observations, lane)


@jit
def _choose_all(group: Group, rules: _Rules, actions: Ints) -> None:
    for lane in range(len(actions)):
        actions[lane] = rules.rules[lane].choose(group.systems[lane].seen)


class Lanes:
    """`count` systems, each with a job stream of its own."""

    def __init__(
        self,
        scenario: ScenarioLike,
        count: int,
        episode_length: int | None = None,
        track_jobs: bool = False,
        histogram: bool = False,
    ) -> None:
        self.scenario = load_scenario(scenario)
        self.count, self.k = check_count("num_envs", count, most=MAX_LANES), self.scenario.k
        blueprint = Blueprint(self.scenario)
        blueprint.require_room(self.count, track_jobs, "num_envs or reps")
        self._recorded = len(blueprint.plan.trace)
        if episode_length is None:
            episode_length = self._recorded or DEFAULT_EPISODE
        self.episode_length = min(check_count("episode_length", episode_length), self._recorded or episode_length)
        self.systems = blueprint.unseeded(self.count, track_jobs, histogram)
        self.layout = make_layout(self.scenario)
        self.width = self.layout.width
        self.group = Group(systems=self.systems, layout=self.layout)
        self.steps = -1  # in this episode; negative before the first reset
        self._rules: tuple[Rule, _Rules] | None = None
        self._all: Any = None
        self._first: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_all": None, "_first": None}

    def reset(self, seeds: Sequence[int | None] = ()) -> Observation:
        """Start an episode in every lane. A lane with no seed goes on with its stream."""
        if self.steps < 0:  # there are no streams yet
            given = [*seeds, *[None] * (self.count - len(seeds))]
            seeds = [secrets.randbits(128) if seed is None else seed for seed in given]
        for system, seed in zip(self.systems, seeds, strict=False):
            if seed is not None:
                reseed(system, check_count("seed", seed, least=0))
        cursors = np.zeros(self.count, np.int64)
        if (slack := self._recorded - self.episode_length) > 0:
            cursors[:] = [system.sampler.rng.integers(slack + 1) for system in self.systems]
        observations = np.empty((self.count, self.width), np.float32)
        _restart_all(self.group, cursors, observations)
        self.steps, self._rules = 0, None
        return observations

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats]:
        """Dispatch one job in every lane. A bad action changes nothing."""
        servers = np.asarray(actions)
        if servers.shape != (self.count,) or servers.dtype.kind not in "iu":
            raise InputError(f"need {self.count} integer actions, not {servers.dtype} of shape {servers.shape}")
        self.require_reset()
        servers = np.ascontiguousarray(servers, np.int64)
        observations, rewards = np.empty((self.count, self.width), np.float32), np.empty(self.count)
        self._all = self._all or entry_point(_step_all, self.group, servers.copy(), observations, rewards)
        status = self._all(self.group, servers, observations, rewards)
        if status == _BAD_ACTION:
            raise self._bad_action(int(servers[(servers < 0) | (servers >= self.k)][0]))
        if status == _FULL:
            for system in filter(lambda system: not has_room(system), self.systems):
                grow(system)
        self.steps += 1
        return observations, rewards

    def step_one(self, action: Any) -> tuple[Observation, float]:
        """`step` for a single lane, without the cost of arrays."""
        if type(action) is not int:
            action = action.item() if getattr(action, "size", None) == 1 else action
            if not isinstance(action, Integral):
                raise self._bad_action(action)
        if not 0 <= action < self.k:
            raise self._bad_action(action)
        observation = np.empty(self.width, np.float32)
        if self._first is None:
            self.require_reset()
            self._first = entry_point(_step_first, self.group, 0, observation)
        reward, room = self._first(self.group, action, observation)
        if not room:
            grow(self.systems[0])
        self.steps += 1
        return observation, reward

    def choose(self, rule: Rule) -> Ints:
        """What a compiled rule would do in each lane. Ask once a step, as a rule may keep state."""
        self.require_reset()
        if self._rules is None or self._rules[0] is not rule:
            self.require_jobs(rule.needs_jobs)
            self._rules = rule, _Rules(rules=[rule.fork() for _ in self.systems])
        actions = np.empty(self.count, np.int64)
        _choose_all(self.group, self._rules[1], actions)
        return actions

    def require_reset(self) -> None:
        if self.steps < 0:
            raise InputError("call reset before the first step")

    def require_jobs(self, needed: bool) -> None:
        if needed and not self.systems[0].tracks:
            raise InputError("this policy counts jobs; make the vector environment with track_jobs=True")

    def _bad_action(self, action: object) -> InputError:
        return InputError(f"action {action!r} is out of range; an action is a server, from 0 to {self.k - 1}")
