"""The steps of a system, written once: the environments, the simulator and the learners all take these."""

import math

import numpy as np

from ...compiler.jit import inline, jit, rare
from ...distributions.sampling import draw, draw_two
from ..guards import checked_arrange, is_new_batch
from ..plain.recursion import dispatch_plain, drain_plain, offer_plain
from ..state.accounts import clear_totals
from ..state.plan import GAP_LAW, SIZE_LAW
from ..state.system import System
from ..view import Rule

WRAPAROUND = False


@inline
def dispatch(system: System, server: int) -> float:
    """Send the job in hand to a server, and return the charge. It stays in hand until the next comes."""
    return system.dispatch_job(server) if system.general else dispatch_plain(system, server)


@inline
def bring(system: System, gap: float, size: float) -> None:
    """Let a gap pass, and put in hand a job of this size. A general system draws either if it is NaN."""
    system.seen.index += 1
    if system.general:
        system.await_job(gap, size)
    else:
        system.gap = gap
        drain_plain(system, gap)
        offer_plain(system, size)


@inline
def _draw_plain(system: System) -> tuple[float, float]:
    """The next gap and size of a plain system. A general one draws its own as they arrive."""
    return (np.nan, np.nan) if system.general else draw_two(system.sampler, GAP_LAW, SIZE_LAW)


@inline
def arrive(system: System) -> None:
    """Let time run to the next job, and put it in hand."""
    gap, size = _draw_plain(system)
    bring(system, gap, size)


@inline
def step(system: System, server: int) -> float:
    """Dispatch the job in hand and bring the next. Returns the charge, and any cost that accrued in between.

    The system must not be `cramped`. If it is so afterwards and jobs are held, the next may come only as it grows.
    """
    if system.general:
        return system.step_job(server)
    gap, size = _draw_plain(system)  # first, so that they are ready when branches depend on them
    charge = dispatch_plain(system, server)
    bring(system, gap, size)
    return charge


@inline
def step_to(system: System, server: int, gap: float, size: float) -> float:
    """As `step`, but the next arrival comes after `gap`, and its jobs have this `size`. Either is drawn if it is NaN.

    Within a batch, the next job is the batch's own. Under spells of arrivals, `gap` is measured at the long-run rate.
    """
    if not system.general:
        gap = draw(system.sampler, GAP_LAW) if math.isnan(gap) else gap
        size = draw(system.sampler, SIZE_LAW) if math.isnan(size) else size
    charge = dispatch(system, server)
    bring(system, gap, size)
    return charge + system.accrued


@inline
def pass_time(system: System, time: float) -> None:
    """Let time pass with no arrival, and show the servers as they are then, unless the view is stale."""
    if system.general:
        system.seen.finished_count = 0  # there is no room to keep the latencies that were shown before
        system.pass_time(time)
        system.show(False)
    else:
        drain_plain(system, time)


@jit
def restart(system: System, cursor: int) -> None:
    """Empty the queues and put a first job in hand; a trace goes on from its job `cursor`."""
    view = system.seen
    for server in range(system.plan.k):
        system.backlog[server] = system.held[server] = 0.0
        system.count[server] = 0
    system.clear()
    clear_totals(system)
    system.used, system.cramped = 0, False
    system.cursor = cursor
    view.index, view.pending, view.age = -1, 0, 0.0
    arrive(system)
    if len(system.plan.trace):
        system.gap = 0.0


@inline
def arrange_new_batch(rule: Rule, system: System) -> None:
    """If a batch has just arrived, let the rule order it, and put in hand the job that then comes first."""
    if is_new_batch(system.seen):
        _arrange(rule, system)


@rare
def _arrange(rule: Rule, system: System) -> None:
    checked_arrange(rule, system.seen)
    system.offer_job()


@inline
def true_backlog(system: System, server: int) -> float:
    """A server's backlog, whatever the view shows."""
    return float(system.backlog[server])


@inline
def true_service(system: System, server: int) -> float:
    """The service time of the job in hand at a server, whatever the view shows."""
    return system.service_at(server) if system.general else float(system.size * system.plan.slowness[server])


@inline
def true_weight(system: System) -> float:
    """The weight of the job in hand, whatever the view shows."""
    return system.weight


@inline
def standing_cost(system: System) -> float:
    """The part of the next charge that no choice changes: the energy of the servers that stay on, over the last gap."""
    return system.plan.standing_power * system.gap


@inline
def last_gap(system: System) -> float:
    """The time from the job before to the one in hand."""
    return system.gap


@inline
def last_server(system: System, chosen: int) -> int:
    """Where the last job went, for which `chosen` was named: elsewhere if that had no room; -1 if the job was gone."""
    return system.sent_to if system.plan.fleet else chosen


@inline
def trace_place(system: System) -> int:
    """The job of the trace that is replayed next."""
    return system.cursor
