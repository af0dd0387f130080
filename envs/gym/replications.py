"""Copies of one system that step together: the engine of the single and the vector environments."""

import secrets
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compiler.facts import hold
from ..compiler.jit import INTERPRETED, entry_point, jit
from ..compiler.structs import Floats, Ints, Struct
from ..engine import System, SystemBuilder, for_dispatchers, restart, step
from ..engine.guards import Compiled, checked_choice, fitting_rule
from ..engine.running.builder import reseed
from ..engine.running.room import Arena, Zeros, grow
from ..engine.running.starts import Start, fill_queues, require_within_limits
from ..engine.view import Rule
from ..errors import InputError, check_count
from ..scenario.features import BLURRED, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL
from ..scenario.loading import ScenarioLike, load_scenario
from .asking import Forks, check_view, state_of, warn_caller
from .observations import Layout, Observation, make_layout, observe
from .packed import LAYOUT_FACTS, SYSTEM_FACTS, Pack, compile_step, exchange, make_pack
from .stepping import BAD_ACTION, many_steps
from .stepping import Group as Group

WRAPAROUND = False
DEFAULT_EPISODE = 1000
ENDLESS = 2**63 - 1
MAX_REPLICATIONS = 100_000
_MOST_RULES = 16
# Where `fill_queues` can lay out the jobs of a start.
_STARTS_ASSUME = FIRST_RELEASE.handling(*NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, *FLEET)
_PACKS = {"systems": SYSTEM_FACTS, "layout": LAYOUT_FACTS}


class _Single(Struct):
    system: System
    layout: Layout
    words: Floats  # they hold the observation, since passing an array takes a tenth of a step


@jit
def _step_first(single: _Single, action: int) -> tuple[float, bool]:
    system, row = single.system, single.words.view(np.float32)
    reward = -step(system, action)
    observe(single.layout, system.seen, row.reshape(1, len(row)), 0)
    return reward, system.cramped


@jit
def _restart_all(group: Group, cursors: Ints) -> None:
    for rep in range(len(group.systems)):
        restart(group.systems[rep], cursors[rep])


@jit
def _observe_all(group: Group, observations: Observation) -> None:
    for rep in range(len(group.systems)):
        observe(group.layout, group.systems[rep].seen, observations, rep)


@jit
def _observe_one(group: Group, observations: Observation, rep: int) -> None:
    observe(group.layout, group.systems[rep].seen, observations, rep)


@jit
def _mask_all(group: Group, masks: NDArray[np.bool_]) -> None:
    for rep in range(len(group.systems)):
        view = group.systems[rep].seen
        for server in range(view.k):
            masks[rep, server] = view.count[server] < view.limit[server]


@jit
def _dispatchers_of(group: Group, dispatchers: Ints) -> None:
    for rep in range(len(group.systems)):
        dispatchers[rep] = group.systems[rep].seen.dispatcher


@jit
def _choose_all(group: Group, forks: Forks, actions: Ints) -> None:
    for rep in range(len(actions)):
        actions[rep] = checked_choice(forks.rules[rep], group.systems[rep].seen)


def episode_limit(episode_length: int | None, max_episode_steps: int | None) -> int | None:
    """An episode's jobs: the lesser of the two, or None if neither is given. As in Gymnasium, -1 sets no limit."""
    if max_episode_steps is None:
        return episode_length
    most = ENDLESS if max_episode_steps == -1 else check_count("max_episode_steps", max_episode_steps)
    return most if episode_length is None else min(check_count("episode_length", episode_length), most)


class Replications:
    """Copies of one system, each with a job stream of its own.

    An episode has 1,000 jobs by default, or a whole trace. `track_jobs` keeps a list of the jobs present, which a
    policy that counts jobs needs where sizes are observed. `histogram` keeps one of the jobs' times, for percentiles.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        count: int,
        episode_length: int | None = None,
        track_jobs: bool = False,
        histogram: bool = False,
    ) -> None:
        self.scenario = load_scenario(scenario)
        self.count, self.k = check_count("num_envs", count, most=MAX_REPLICATIONS), self.scenario.k
        builder = SystemBuilder(self.scenario)
        builder.require_room(self.count, track_jobs, "num_envs or reps")
        self._recorded = len(builder.plan.trace)
        if episode_length is None:
            episode_length = self._recorded or DEFAULT_EPISODE
        self.episode_length = min(check_count("episode_length", episode_length), self._recorded or episode_length)
        self._systems = builder.unseeded(self.count, track_jobs, histogram)
        self.tracks_all = track_jobs
        self._has_limits = bool(self.scenario.dispatcher.hold or any(kind.limit for kind in self.scenario.servers))
        self.layout = make_layout(self.scenario)
        self.width = self.layout.width
        self._group = Group(systems=self._systems, layout=self.layout, cramped=np.zeros(self.count, np.int64))
        self.steps = -1  # in this episode; negative before the first reset
        self.seeded = False
        self.ranked = False  # whether a sorted view lies over them
        self.before_reset: list[Callable[[], None]] = []  # for wrappers that read an episode's last state
        self._rules: dict[Rule, Forks] = {}  # the forks of each rule that was asked lately
        self._asked: tuple[object, Forks] | None = None
        self._arena = Arena()
        self._spare: System | None = None
        self._all: Any = None
        self._first: Any = None
        self._pack: Pack | None = None
        self._packed = False  # whether the pack holds the state
        self._private = not INTERPRETED  # until someone takes the systems, and so may read them at any step

    @property
    def group(self) -> Group:
        """The systems and the layout, for compiled code. From now on they are kept up to date."""
        self._unpack()
        self._private, self._pack, self._all = False, None, None if self._pack else self._all
        return self._group

    @property
    def systems(self) -> list[System]:
        """The true state of each replication. From now on it is kept up to date."""
        return self.group.systems

    def _unpack(self) -> None:
        if self._pack and self._packed:
            exchange(self._pack, False, self.steps)
        self._packed = False

    def __getstate__(self) -> dict[str, Any]:
        self._unpack()
        return vars(self) | dict.fromkeys(("_all", "_first", "_asked", "_spare", "_pack", "_single", "_row"))

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Change each replication's jobs to come, and keep its queues. With None, it goes on with its stream."""
        seeds = [None if seed is None else check_count("seed", seed, least=0) for seed in seeds]
        self._unpack()
        if not self.seeded:  # there are no streams yet
            given = [*seeds, *[None] * (self.count - len(seeds))]
            seeds = [secrets.randbits(128) if seed is None else seed for seed in given]
        for system, seed in zip(self._systems, seeds, strict=False):
            if seed is not None:
                reseed(system, seed)
        self.seeded = True

    def reset(self, seeds: Sequence[int | None] = (), starts: Sequence[Start | None] = ()) -> Observation:
        """Start an episode in every replication, and return the observations, of shape (count, width).

        `seeds` are as for `seed`. `starts` has the jobs in each replication's queues; by default none.
        """
        if any(start is not None for start in starts):
            _STARTS_ASSUME.require(self.scenario, "a start with jobs in the queues")
        for given in filter(None, starts):
            require_within_limits(given, self._systems[0].plan.limit, self.scenario.dispatcher)
        for read in self.before_reset if self.steps >= 0 else ():
            read()
        self.seed(seeds)
        cursors = np.zeros(self.count, np.int64)
        if (slack := self._recorded - self.episode_length) > 0:
            cursors[:] = [system.sampler.rng.integers(slack + 1) for system in self._systems]
        observations = np.empty((self.count, self.width), np.float32)
        _restart_all(self._group, cursors)
        self.steps, self._rules, self._asked = 0, {}, None
        for system, start in zip(self._systems, starts, strict=False):
            if start is not None:
                # With records it is a general system, even where the dispatcher sees nothing.
                self._spare = self._spare or SystemBuilder(self.scenario).system(0, track_jobs=True, records=True)
                fill_queues(system, start, self._spare)
        _observe_all(self._group, observations)
        return observations

    def step(self, actions: ArrayLike) -> tuple[Observation, Floats]:
        """Send each replication's job to its server in `actions`. A bad action changes nothing.

        Returns the observations, of shape (count, width), and the rewards.
        """
        servers = np.asarray(actions)
        if servers.shape != (self.count,) or servers.dtype.kind not in "iu":
            raise InputError(f"need {self.count} integer actions, not {servers.dtype} of shape {servers.shape}")
        self.require_reset()
        servers = np.ascontiguousarray(servers, np.int64)
        observations, rewards = np.empty((self.count, self.width), np.float32), np.empty(self.count)
        if self._all is None:
            self._all = self._quickest_step(servers.copy(), observations, rewards)
        if self._pack is None:
            status = self._all(servers, observations, rewards)
        else:
            if not self._packed:
                exchange(self._pack, True, self.steps)
                self._packed = True
            status = 0 if self._all(self._pack, servers, observations, rewards) else BAD_ACTION
        if status == BAD_ACTION:
            raise self._bad_action(int(servers[(servers < 0) | (servers >= self.k)][0]))
        if status:
            for rep in self._group.cramped[:status].tolist():
                rewards[rep] -= self._grow(rep, observations, self._arena.zeros)
        self.steps += 1
        return observations, rewards

    def _grow(self, rep: int, observations: Observation, zeros: Zeros) -> float:
        """Grow a system. If its step was unfinished, write the observation anew, and return the rest of the cost."""
        system = self._systems[rep]
        unfinished, before = system.unfinished, system.accrued
        grow(system, zeros)
        if unfinished:
            _observe_one(self._group, observations, rep)
        return system.accrued - before

    def _quickest_step(self, *given: object) -> Any:
        """All that may be needed is compiled now, so that another scenario compiles nothing."""
        quickest, packed = many_steps(self._group, *given), self._private and compile_step()
        if packed and hold(_PACKS, self._group):
            self._pack = make_pack(self._systems, self.layout)
            return packed
        return quickest

    def step_one(self, action: Any) -> tuple[Observation, float]:
        """`step` for a single replication, without the cost of arrays. Returns the observation and the reward."""
        if type(action) is not int:
            action = action.item() if getattr(action, "size", None) == 1 else action
            if not isinstance(action, Integral):
                raise self._bad_action(action)
        if not 0 <= action < self.k:
            raise self._bad_action(action)
        if self._first is None:
            self.require_reset()
            self._single = _Single(system=self.systems[0], layout=self.layout, words=np.zeros(self.width))
            self._row = self._single.words.view(np.float32)[: self.width]
            self._first = entry_point(_step_first, self._single, 0)
        reward, cramped = self._first(self._single, action)
        if cramped:
            reward -= self._grow(0, self._row.reshape(1, -1), np.zeros)
        self.steps += 1
        return self._row.copy(), reward

    def choose(self, policy: Compiled | Rule) -> Ints:
        """The server that a built policy or its rule picks in each copy. Ask once a step, as it may keep state."""
        if self._asked is None or self._asked[0] is not policy:
            rule = fitting_rule(policy, self.scenario)
            self.require_reset()
            self.require_jobs(rule.needs_jobs)
            if (forks := self._rules.pop(rule, None)) is None:
                check_view(rule, self._systems[0], self.tracks_all)
                rules = [for_dispatchers(rule.fork(), system.plan) for system in self._systems]
                forks = Forks(rules=rules, reads_latencies=rule.needs_latencies)
            self._rules = dict(list(self._rules.items())[-_MOST_RULES:]) | {rule: forks}
            self._asked = policy, forks
        forks, actions = self._asked[1], np.empty(self.count, np.int64)
        passed, forks.asked_at = self.steps - forks.asked_at, self.steps
        if passed > 1 and forks.reads_latencies:
            warn_caller("this policy missed the latencies of the steps at which it was not asked; ask it at every step")
        before = None if passed else state_of(forks.rules[0])
        _choose_all(self.group, forks, actions)
        if before is not None and before != state_of(forks.rules[0]):
            warn_caller("this policy keeps state, and took a second action_of for another job; ask it once a step")
        return actions

    def action_masks(self) -> NDArray[np.bool_]:
        """For each copy, the servers that its view shows with room, or all if it shows none; shape (count, k)."""
        masks = np.ones((self.count, self.k), bool)
        if self._has_limits:
            self.require_reset()
            _mask_all(self.group, masks)
            masks[~masks.any(axis=1)] = True
        return masks

    def dispatchers(self) -> Ints:
        """The dispatcher that has each copy's job in hand."""
        dispatchers = np.zeros(self.count, np.int64)
        if self.scenario.dispatcher.count > 1:
            _dispatchers_of(self.group, dispatchers)
        return dispatchers

    def require_reset(self) -> None:
        """Raise an `InputError` if no episode has started."""
        if self.steps < 0:
            raise InputError("call reset before the first step")

    def require_jobs(self, needed: bool) -> None:
        """Raise an `InputError` if a policy reads the jobs present (`needed`), and they are not tracked."""
        if needed and not self._systems[0].tracks:
            raise InputError("this policy counts jobs; make the vector environment with track_jobs=True")

    def _bad_action(self, action: object) -> InputError:
        return InputError(f"action {action!r} is out of range; an action is a server, from 0 to {self.k - 1}")
