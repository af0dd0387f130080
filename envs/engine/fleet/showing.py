"""The view of the dispatcher that has the job in hand: of all the jobs, of its own alone, or of the snapshot."""

from ...compiler.jit import inline, rare
from ..general.estimates import estimate_left
from ..general.servers import in_service
from ..general.showing import list_job, progress_of, remember, take_snapshot, work_left
from ..state.plan import FCFS, NONE, SHARED, SRPT
from .books import hand_over_reports
from .state import FleetState

WRAPAROUND = False


@inline
def show_fleet(system: FleetState, snapshot: bool) -> None:
    """Bring the view up to date; a stale one of the servers only with `snapshot`."""
    plan, fleet, view = system.plan, system.fleet, system.seen
    owner = view.dispatcher
    if fleet.shows_own:
        _show_own(system, owner)
    elif snapshot or not plan.refresh:
        take_snapshot(system)
        system.snapshots += 1
        if system.lists_jobs:
            _add_work_ahead(system)
        if fleet.remembers_apart:
            _save_view(system, plan.dispatchers)
    elif fleet.remembers_apart:
        _load_view(system, owner if system.desks[owner].snapshot == system.snapshots else plan.dispatchers)
    if plan.llm:
        system.show_replicas(snapshot)
    if not (snapshot or view.gone):
        hand_over_reports(system)
    if fleet.shows_health:
        for server in range(plan.k):
            view.latency[server] = system.recent_latency[owner, server]
            view.failures[server] = system.recent_failures[owner, server]
            view.silence[server] = max(system.time - system.heard_at[owner, server], 0.0)
    if fleet.holds:
        for server in range(plan.k):
            room = fleet.hold - system.own_count[owner, server]
            system.limit[server] = min(plan.limit[server], view.count[server] + room)


@inline
def remember_own(system: FleetState, server: int) -> None:
    """Add the job in hand to its dispatcher's copy of a stale view."""
    remember(system, server)
    if system.plan.llm:
        system.remember_request(server)
    if system.fleet.remembers_apart:
        _save_view(system, system.seen.dispatcher)
    system.desks[system.seen.dispatcher].snapshot = system.snapshots


@inline
def _show_own(system: FleetState, owner: int) -> None:
    plan, view = system.plan, system.seen
    for server in range(plan.k):
        view.count[server] = system.own_count[owner, server]
    if plan.sees_weight:
        for server in range(plan.k):
            view.held[server] = system.own_weight[owner, server]
    if plan.sees_sizes:
        for server in range(plan.k):
            view.backlog[server] = _own_backlog(system, owner, server) if view.count[server] else 0.0
    if system.lists_jobs:
        _list_own(system, owner)
        _add_work_ahead(system)


@inline
def _own_backlog(system: FleetState, owner: int, server: int) -> float:
    """What is left of a dispatcher's jobs at a server. Where they start in turn, only those in service are visited."""
    plan, progress = system.plan, progress_of(system, server)
    in_turn = plan.discipline[server] == FCFS or plan.discipline[server] == SHARED
    work, unvisited, slot = 0.0, system.own_work[owner, server], system.own_first[owner, server]
    while slot != NONE:
        served = in_service(system, server, slot)
        if in_turn and not served:
            work += unvisited
            break
        left = work_left(system, server, slot, served, progress)
        work += estimate_left(system, slot, left) if plan.estimated else left
        unvisited -= system.sent_jobs[slot].service
        slot = system.sent_jobs[slot].next
    return float(max(work, 0.0) / plan.parallelism[server] + _waking(system, server))


@inline
def _waking(system: FleetState, server: int) -> float:
    """What the view shows of a setup delay."""
    return float(system.due[server]) if system.stations[server].waking and not system.plan.estimated else 0.0


@rare
def _list_own(system: FleetState, owner: int) -> None:
    plan = system.plan
    system.listed = 0
    for server in range(plan.k):
        system.seen.top[server] = NONE
        slot, progress = system.own_first[owner, server], progress_of(system, server)
        while slot != NONE:
            sent, served = system.sent_jobs[slot], in_service(system, server, slot)
            left = work_left(system, server, slot, served, progress)
            wait = max(sent.waited + (system.time - sent.sent_at) - (system.jobs[slot].service - left), 0.0)
            first = plan.lcfs[server] > 0 or (served and plan.discipline[server] == SRPT)
            left = estimate_left(system, slot, left) if plan.estimated else left
            list_job(system, server, left, sent.weight, wait, sent.service, first)
            slot = sent.next


@rare
def _add_work_ahead(system: FleetState) -> None:
    """At an FCFS or LCFS server a listed wait takes in the work ahead. Add that, where the list has waits so far."""
    plan = system.plan
    for server in range(plan.k):
        if (plan.fcfs[server] or plan.lcfs[server]) and (system.fleet.shows_own or plan.discipline[server] >= SHARED):
            row, ahead = system.seen.top[server], _waking(system, server)
            while row != NONE:
                system.listed_jobs[row].wait += ahead
                ahead += system.listed_jobs[row].remaining
                row = system.listed_links[row].next


@rare
def _save_view(system: FleetState, at: int) -> None:
    """The dispatchers share the snapshot's lists, and each hangs its own jobs on them."""
    view, snapshot = system.seen, system.plan.dispatchers
    for server in range(view.k):
        system.saved_count[at, server] = view.count[server]
        system.saved_held[at, server], system.saved_backlog[at, server] = view.held[server], view.backlog[server]
        if system.lists_jobs:
            system.saved_top[at, server], system.saved_last[at, server] = view.top[server], system.last_listed[server]
            if system.saved_top[snapshot, server] != NONE:
                system.saved_joint[at, server] = system.listed_links[system.saved_last[snapshot, server]].next


@rare
def _load_view(system: FleetState, at: int) -> None:
    view, snapshot = system.seen, system.plan.dispatchers
    for server in range(view.k):
        view.count[server] = system.saved_count[at, server]
        view.held[server], view.backlog[server] = system.saved_held[at, server], system.saved_backlog[at, server]
        if system.lists_jobs:
            view.top[server], system.last_listed[server] = system.saved_top[at, server], system.saved_last[at, server]
            if system.saved_top[snapshot, server] != NONE:
                system.listed_links[system.saved_last[snapshot, server]].next = system.saved_joint[at, server]
