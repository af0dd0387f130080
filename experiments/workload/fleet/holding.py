"""Whether the dispatcher kept jobs in a queue of its own, and at how many jobs to a server."""

import math

import numpy as np
from numpy.typing import NDArray

from ....envs.compiler.structs import Floats
from .stays import Stays

_LEAST_LOGGED, _LEAST_HELD = 5, 30  # held jobs, where the log says so and where it does not
_OUT_OF_TURN = 0.02  # the share of the held jobs that may seem to be overtaken


def logged_hold(stays: Stays, held: Floats, dispatchers: int) -> int | None:
    """The hold of a proxy that logs each job's seconds in its queue: the jobs at a server once a held one is sent."""
    timeline = stays.timeline(stays.tick)  # a job that ends within the tick has left
    were_held = held[stays.jobs[timeline.order]] > 2.5 * stays.tick
    if were_held.sum() < _LEAST_LOGGED:
        return None
    hold = math.ceil((np.quantile(timeline.found[were_held], 0.9, method="nearest") + 1) / dispatchers)
    passed = np.count_nonzero(timeline.found >= hold * dispatchers)  # then the proxy had merely stalled
    return hold if passed < were_held.sum() / 2 else None


def _in_turn(stays: Stays, held: NDArray[np.bool_]) -> bool:
    """Jobs of nearly one size start in order under round robin too, and then a hold would change nothing."""
    return bool(np.mean((stays.servers == np.roll(stays.servers, stays.k))[held]) > 0.95)


def hidden_hold(stays: Stays, slots: int) -> int | None:
    """The hold of a dispatcher that does not log it.

    Under a hold h, each job is sent when its server has fewer than h, and those moments follow the order of arrival
    across the whole fleet. Where each server has a queue of its own, later jobs overtake.
    """
    if stays.k == 1:
        return None
    stays = stays.take(slice(50_000))
    timeline, sent = stays.timeline(), np.empty(len(stays.jobs))
    for hold in sorted({slots, slots + 1, slots + 2, 2 * slots, 3 * slots, 4 * slots}):
        sent[timeline.order] = timeline.starts(np.full(stays.k, hold))
        held = sent > stays.arrivals + 2.5 * stays.tick
        if held.sum() < max(_LEAST_HELD, 0.02 * len(held)):
            return None
        later = np.searchsorted(stays.arrivals, stays.arrivals + 1.5 * stays.tick)
        soonest = np.append(np.minimum.accumulate(sent[::-1])[::-1], np.inf)[later]
        if np.mean((soonest < sent - 2.5 * stays.tick)[held]) < _OUT_OF_TURN:
            return None if _in_turn(stays, held) else hold
    return None


def ceiling(stays: Stays) -> int | None:
    """A hold that seldom keeps a job back: a count of jobs that the servers often reach, and never pass."""
    reached = np.bincount(stays.timeline(stays.tick).found)
    if len(reached) < 2 or reached[-1] < max(_LEAST_HELD / 2, 0.4 * reached[-2]):
        return None
    return len(reached)
