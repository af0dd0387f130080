"""The dispatcher's view, where it is not simply the true state: stale, estimated, or with jobs to list.

The view then has arrays of its own, which only this file writes, so nothing else can leak into it.
"""

from ...compiler.copying import copy_rows
from ...compiler.jit import inline, jit, rare
from ..state.plan import NONE, SHARED, SRPT
from .estimates import estimate_left, estimated_backlog
from .heap import is_stack, least_slot
from .jobs import dilation
from .presence import clock_of, stretch_of
from .servers import update_server
from .state import GeneralState

WRAPAROUND = False


@inline
def take_snapshot(system: GeneralState) -> None:
    """Show the servers as they are now."""
    plan = system.plan
    if system.logged:
        show_latencies(system)
    if system.lists_jobs:
        _show_jobs(system)
    if plan.refresh or plan.estimated:
        _show_servers(system)


@jit
def show_latencies(system: GeneralState) -> None:
    """Hand the dispatcher the latencies that were logged since the last time."""
    view = system.seen
    for row in range(system.logged):
        for column in range(system.latencies.shape[1]):
            view.finished[view.finished_count + row, column] = system.latencies[row, column]
    view.finished_count += system.logged
    system.logged = 0


@inline
def _show_servers(system: GeneralState) -> None:
    plan, view = system.plan, system.seen
    if plan.refresh:  # else the view has these very arrays
        copy_rows(system.count, view.count, plan.k)
        if plan.sees_phases:
            copy_rows(system.phase, view.phase, plan.k)
        if plan.sees_weight:
            for server in range(plan.k):
                view.held[server] = system.seen_held[server] if plan.estimated else system.held[server]
    if plan.estimated:
        for server in range(plan.k):
            view.backlog[server] = estimated_backlog(system, server)
    elif plan.sees_sizes:
        copy_rows(system.backlog, view.backlog, plan.k)


@rare
def _show_jobs(system: GeneralState) -> None:
    system.listed = 0
    for server in range(system.plan.k):
        if _is_updated(system, server):
            update_server(system, server)
        if len(system.listed_jobs):
            _list_jobs(system, server)


@inline
def _is_updated(system: GeneralState, server: int) -> bool:
    """Whether listing may bring a server up to date, which it may where that changes no bit of a reward.

    Any other server's clocks are reckoned instead. At an SRPT server equal costs are common, and `myopic` settles them
    by the rounding of the waits, so those must add up job by job, as stored agents expect.
    """
    discipline = system.plan.discipline[server]
    return bool(discipline < SHARED or (discipline == SRPT and system.plan.costs.linear))


@inline
def progress_of(system: GeneralState, server: int) -> float:
    """The service that each job in service at a shared or SRPT server has had since that was brought up to date."""
    serves = system.plan.discipline[server] >= SHARED and system.count[server] and not system.stations[server].waking
    return float(system.behind[server] / stretch_of(system, server)) if serves else 0.0


@inline
def work_left(system: GeneralState, server: int, slot: int, served: bool, progress: float) -> float:
    """The service time that a job still needs. `served` is whether it is in service, and `progress` the server's."""
    station, remaining = system.stations[server], system.jobs[slot].remaining
    if served and system.plan.discipline[server] == SHARED:
        return max(remaining - (station.virtual + progress), 0.0)
    return float(system.due[server] / dilation(system, server)) if served and not station.waking else remaining


@inline
def _list_jobs(system: GeneralState, server: int) -> None:
    station, discipline, slot = system.stations[server], system.plan.discipline[server], system.top[server]
    misjudged = system.due[server] if station.waking else 0.0  # of the work ahead of a job
    behind, progress = system.behind[server], progress_of(system, server)
    system.seen.top[server] = NONE
    for place in range(system.count[server]):
        job, first = system.jobs[slot], False
        remaining, wait = job.remaining, job.wait
        weight, service = job.weight, job.service
        if discipline >= SHARED:
            served = place < station.serving if discipline == SHARED else slot == least_slot(system, server)
            wait = max(wait + clock_of(station, served) + (behind - progress if served else behind), 0.0)
            first = (served and discipline == SRPT) or is_stack(system, server)
            remaining = work_left(system, server, slot, served, progress)
        if system.plan.estimated:
            left = estimate_left(system, slot, remaining)
            if discipline < SHARED:  # its wait takes in the work ahead of it, which is estimated too
                wait = max(wait - misjudged, 0.0)
                misjudged = misjudged + remaining - left
            remaining = left
            weight, service = system.estimates[slot].weight, system.estimates[slot].service
        list_job(system, server, remaining, weight, wait, service, first)
        slot = system.links[slot].next


@inline
def list_job(
    system: GeneralState, server: int, remaining: float, weight: float, wait: float, service: float, first: bool
) -> None:
    """Add a job to the view's list for a server: at its head if it is `first`, and else at its end."""
    view, row = system.seen, system.listed
    system.listed += 1
    job, link = system.listed_jobs[row], system.listed_links[row]
    job.remaining, job.weight = remaining, weight
    job.wait, job.service = wait, service
    link.next = NONE
    if view.top[server] == NONE:
        view.top[server] = system.last_listed[server] = row
    elif first:
        link.next = view.top[server]
        view.top[server] = row
    else:
        system.listed_links[system.last_listed[server]].next = row
        system.last_listed[server] = row


@jit
def remember(system: GeneralState, server: int) -> None:
    """Add the job in hand to a stale view. The dispatcher cannot tell whether a full server lost it."""
    plan, view = system.plan, system.seen
    if system.lists_jobs:
        wait = view.backlog[server] if plan.fcfs[server] else 0.0
        service = view.service[server]
        list_job(system, server, service, view.weight, wait, service, plan.lcfs[server] > 0)
    view.count[server] += 1
    if plan.sees_weight:
        view.held[server] += view.weight
    if plan.sees_sizes:
        view.backlog[server] += view.service[server] / plan.parallelism[server]
