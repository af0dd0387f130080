"""Many two-server systems as a few long arrays, which step several times as fast as the systems themselves.

The variates of all are drawn at once, by the processor's vector instructions. Each state then passes through one
system that is kept in registers, so the dynamics and the jobs are the usual ones, to the last bit. The running
totals, which only the simulator reads, are not kept.
"""

from collections.abc import Callable

import numpy as np

from ..compiler.facts import Shape, specialised
from ..compiler.jit import jit
from ..compiler.registers import check_out
from ..compiler.structs import Floats, Ints, OwnFloats, Struct
from ..distributions.streams import Streams, draw_two_each, get_stream, make_streams, set_stream
from ..engine import System, dispatch
from ..engine.plain.cases import TWO_BACKLOGS
from ..engine.running.steps import bring
from ..engine.state.plan import GAP_LAW, SIZE_LAW
from .observations import Layout, Observation, observe

WRAPAROUND = False
SYSTEM_FACTS = TWO_BACKLOGS | {"histogram": Shape((0,))}
LAYOUT_FACTS = {"basic": True, "size": 2}


class Pack(Struct):
    """While it is in use it holds the true state, and `systems` are out of date."""

    systems: list[System]
    system: System  # the first of them
    layout: Layout
    streams: Streams
    first: OwnFloats  # server's backlog
    second: OwnFloats
    gap: OwnFloats
    size: OwnFloats
    next_gap: OwnFloats
    next_size: OwnFloats


def make_pack(systems: list[System], layout: Layout) -> Pack:
    """An empty pack for these two-server systems and the layout of their observations, for `exchange` to fill."""
    arrays = {name: np.zeros(len(systems)) for name in ("first", "second", "gap", "size", "next_gap", "next_size")}
    return Pack(systems=systems, system=systems[0], layout=layout, streams=make_streams(len(systems)), **arrays)


@jit
def exchange(pack: Pack, filling: bool, index: int) -> None:
    """Fill the pack from its systems, or else bring them up to date from it. `index` numbers the job in hand."""
    for rep in range(len(pack.systems)):
        system = pack.systems[rep]
        if filling:
            get_stream(pack.streams, rep, system.sampler)
            pack.first[rep], pack.second[rep] = system.backlog[0], system.backlog[1]
            pack.gap[rep], pack.size[rep] = system.gap, system.size
        else:
            set_stream(pack.streams, rep, system.sampler)
            system.backlog[0], system.backlog[1] = pack.first[rep], pack.second[rep]
            bring(system, 0.0, pack.size[rep])
            system.gap, system.seen.index = pack.gap[rep], index


@jit
def _step(pack: Pack, actions: Ints, observations: Observation, rewards: Floats) -> bool:
    bad = 0
    for rep in range(len(actions)):
        bad |= actions[rep] >> 1
    if bad:
        return False
    draw_two_each(pack.streams, pack.systems[0].sampler, GAP_LAW, SIZE_LAW, pack.next_gap, pack.next_size)
    local = check_out(pack)
    system = local.system
    for rep in range(len(actions)):
        system.backlog[0], system.backlog[1] = local.first[rep], local.second[rep]
        bring(system, 0.0, local.size[rep])
        system.gap = local.gap[rep]
        rewards[rep] = -dispatch(system, actions[rep])
        bring(system, local.next_gap[rep], local.next_size[rep])
        local.first[rep], local.second[rep] = system.backlog[0], system.backlog[1]
        local.gap[rep], local.size[rep] = system.gap, system.size
        observe(local.layout, system.seen, observations, rep)
    return True


def compile_step() -> Callable[[Pack, Ints, Observation, Floats], bool]:
    """The compiled step of a whole pack: a function of it, the actions, and the observations and rewards to write.

    It returns False, and changes nothing, if an action is out of range.
    """
    specialised(exchange, Pack, None, True, 0)
    given = np.zeros(0, np.int64), np.zeros((0, 3), np.float32), np.zeros(0)
    return specialised(_step, Pack, {"system": SYSTEM_FACTS, "layout": LAYOUT_FACTS}, *given)
