"""One step of many systems.

They outgrow the processor's cache, so each is fetched a few turns before its own. And each step goes through them the
other way round from the last, so that it begins with those that are still there.
"""

from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from ..compiler.facts import specialised
from ..compiler.jit import inline, jit
from ..compiler.lowering import prefetch
from ..compiler.structs import Floats, Ints, OwnInts, Struct
from ..engine import System, step
from ..engine.general.fetching import fetch_heaps, fetch_jobs, fetch_stations
from ..engine.general.state import GeneralState
from ..engine.plain.counting import fetch_marks
from .observations import Layout, Observation, observe

WRAPAROUND = False
BAD_ACTION = -1
_MANY = 128  # systems; fewer stay in the cache


class Group(Struct):
    """The systems and the layout of their observations, as compiled code takes them."""

    systems: list[System]
    layout: Layout
    cramped: OwnInts  # after a step, the first of these are the systems that must grow
    way: int = 1  # through the systems: 1 or -1


class _Keeping(Struct):
    group: Group
    systems: list[GeneralState]  # the same
    servers: OwnInts  # for each system, a bit for each server that its step will concern


def many_steps(group: Group, *given: object) -> Callable[[Ints, Observation, Floats], int]:
    """The step of a group, for actions, observations and rewards like those `given`.

    It returns how many systems must grow, or `BAD_ACTION` with nothing done.
    """
    plain, first = specialised(_step_all, Group, None, *given), group.systems[0]
    keeping = specialised(_step_keeping, _Keeping, None, *given) if first.general else None
    if keeping and first.tracks and len(group.systems) >= _MANY:
        servers = np.zeros(len(group.systems), np.int64)
        return partial(keeping, _Keeping(group=group, systems=cast(list[GeneralState], group.systems), servers=servers))
    return partial(plain, group)


@jit
def _step_all(group: Group, actions: Ints, observations: Observation, rewards: Floats) -> int:
    systems, last, cramped = group.systems, len(group.systems) - 1, 0
    if not _in_range(actions, systems[0].plan.k):
        return BAD_ACTION
    first, way = _turn_round(group)
    for turn in range(len(systems)):
        rep = first + way * turn
        system, near = systems[rep], systems[first + way * min(turn + 2, last)]
        far = systems[first + way * min(turn + 4, last)]
        prefetch(systems[first + way * min(turn + 6, last)])
        prefetch(far.seen)
        prefetch(far.sampler)
        prefetch(near.sampler.rng_words)
        prefetch(near.backlog)
        if system.tracks and not system.general:
            fetch_marks(near)
        rewards[rep] = -step(system, actions[rep])
        cramped = _after_step(group, rep, observations, cramped)
    return cramped


@jit
def _step_keeping(many: _Keeping, actions: Ints, observations: Observation, rewards: Floats) -> int:
    systems, cramped = many.systems, 0
    if not _in_range(actions, systems[0].plan.k):
        return BAD_ACTION
    first, way = _turn_round(many.group)
    for turn in range(len(systems)):
        rep = first + way * turn
        if turn + 10 < len(systems):
            prefetch(systems[rep + 10 * way].sampler)
            prefetch(systems[rep + 8 * way].sampler.rng_words)
            prefetch(systems[rep + 8 * way].due)
            many.servers[rep + 6 * way] = fetch_stations(systems[rep + 6 * way], actions[rep + 6 * way])
            fetch_heaps(systems[rep + 4 * way], many.servers[rep + 4 * way])
            if systems[0].plan.shares:
                fetch_jobs(systems[rep + 2 * way], many.servers[rep + 2 * way])
        rewards[rep] = -systems[rep].step_job(actions[rep])
        cramped = _after_step(many.group, rep, observations, cramped)
    return cramped


@inline
def _turn_round(group: Group) -> tuple[int, int]:
    """The system with which this step begins, and the way that it goes."""
    group.way = -group.way
    return 0 if group.way > 0 else len(group.systems) - 1, group.way


@inline
def _in_range(actions: Ints, k: int) -> bool:
    bad = False
    for rep in range(len(actions)):
        bad |= not 0 <= actions[rep] < k
    return not bad


@inline
def _after_step(group: Group, rep: int, observations: Observation, cramped: int) -> int:
    """Observe a system, and list it if it must grow. Returns how many are listed."""
    system = group.systems[rep]
    observe(group.layout, system.seen, observations, rep)
    if not system.cramped:
        return cramped
    group.cramped[cramped] = rep
    return cramped + 1
