"""What each dispatcher keeps of the jobs that it sent: which are still there, and how the others ended."""

from ...compiler.jit import inline
from ..state.plan import NONE, PATIENCE
from ..view import FINISHED_AT, JOB, LATENCY, OUTCOME, SERVED, SERVER, recent_health
from .deadlines import add_deadline, drop_deadline
from .holding import make_ready
from .state import FleetState

WRAPAROUND = False
_SLOT = OUTCOME  # the column in which the servers' log names a job


@inline
def enter_job(system: FleetState, server: int, owner: int, turn: int) -> None:
    """Enter the job in hand, which a server has just admitted."""
    fleet, slot = system.fleet, system.newest
    sent = system.sent_jobs[slot]
    sent.waited, sent.sent_at = system.waited, system.time
    sent.owner, sent.turn, sent.server = owner, turn, server
    if fleet.impatient:
        patience = system.batch[system.row, system.plan.marks_column + PATIENCE]
        add_deadline(system, system.clock + max(patience - system.waited, 0.0), slot)
    if owner == NONE or not system.plan.queues:
        return
    system.own_count[owner, server] += 1
    system.desks[owner].open -= int(system.own_count[owner, server] == fleet.hold)
    if fleet.shows_own:
        _list_own(system, slot)


@inline
def _list_own(system: FleetState, slot: int) -> None:
    plan, view, sent = system.plan, system.seen, system.sent_jobs[slot]
    owner, server = sent.owner, sent.server
    sent.weight = view.weight if plan.estimated else system.weight
    system.own_weight[owner, server] += sent.weight
    if not plan.sees_sizes:
        return
    sent.service = view.service[server] if plan.estimated else system.jobs[slot].service
    system.own_work[owner, server] += sent.service
    sent.next, sent.previous = NONE, system.own_last[owner, server]
    if sent.previous == NONE:
        system.own_first[owner, server] = slot
    else:
        system.sent_jobs[sent.previous].next = slot
    system.own_last[owner, server] = slot


@inline
def _unlist_own(system: FleetState, slot: int) -> None:
    sent = system.sent_jobs[slot]
    owner, server = sent.owner, sent.server
    others = system.own_count[owner, server] > 0  # without any, the sums are rid of their rounding
    system.own_weight[owner, server] = (system.own_weight[owner, server] - sent.weight) * others
    if not system.plan.sees_sizes:
        return
    system.own_work[owner, server] = (system.own_work[owner, server] - sent.service) * others
    if sent.previous == NONE:
        system.own_first[owner, server] = sent.next
    else:
        system.sent_jobs[sent.previous].next = sent.next
    if sent.next == NONE:
        system.own_last[owner, server] = sent.previous
    else:
        system.sent_jobs[sent.next].previous = sent.previous


@inline
def strike_job(system: FleetState, slot: int, outcome: int, sojourn: float, time: float) -> None:
    """Strike off the job that has left a slot at `time`, and report its end to its dispatcher."""
    fleet, sent = system.fleet, system.sent_jobs[slot]
    owner, server = sent.owner, sent.server
    if fleet.impatient:
        drop_deadline(system, sent.place)
    report(system, owner, sent.turn, server, outcome, max(sojourn - sent.waited, 0.0), time)
    if owner == NONE or not system.plan.queues:
        return
    system.own_count[owner, server] -= 1
    if system.own_count[owner, server] == fleet.hold - 1:
        system.desks[owner].open += 1
        make_ready(system, owner)
    if fleet.shows_own:
        _unlist_own(system, slot)


@inline
def strike_served(system: FleetState) -> None:
    """Strike off the jobs that the servers have logged as served. It is done before a slot can be taken again."""
    log = system.latencies
    for row in range(system.logged):
        strike_job(system, int(log[row, _SLOT]), SERVED, log[row, LATENCY], log[row, FINISHED_AT])
    system.logged = 0


@inline
def report(system: FleetState, owner: int, turn: int, server: int, outcome: int, latency: float, time: float) -> None:
    """Keep the end of a job until its dispatcher next looks. One that is alone hears of dedicated jobs too."""
    if not len(system.reports) or (owner == NONE and system.plan.dispatchers > 1):
        return
    at = system.free_report
    if at == NONE:
        at = system.fresh_report
        system.fresh_report += 1
    else:
        system.free_report = system.reports[at].next
    system.reported += 1
    entry, desk = system.reports[at], system.desks[max(owner, 0)]
    entry.latency, entry.time = latency, time
    entry.server, entry.outcome, entry.turn = server, outcome, turn
    entry.snapshots, entry.next = system.snapshots, NONE
    if desk.first_report == NONE:
        desk.first_report = at
    else:
        system.reports[desk.last_report].next = at
    desk.last_report = at


@inline
def hand_over_reports(system: FleetState) -> None:
    """Tell the dispatcher that has the job in hand of the ends that it may know: with `refresh`, up to the snapshot."""
    view, owner = system.seen, system.seen.dispatcher
    desk = system.desks[owner]
    while desk.first_report != NONE:
        at = desk.first_report
        entry, row = system.reports[at], view.finished_count
        if system.plan.refresh and entry.snapshots == system.snapshots:
            break
        server = entry.server
        view.finished[row, SERVER], view.finished[row, OUTCOME] = server, entry.outcome
        view.finished[row, LATENCY], view.finished[row, FINISHED_AT] = entry.latency, entry.time
        view.finished[row, JOB], view.finished_count = entry.turn, row + 1
        if system.fleet.shows_health:
            system.recent_latency[owner, server], system.recent_failures[owner, server] = recent_health(
                system.recent_latency[owner, server],
                system.recent_failures[owner, server],
                entry.outcome,
                entry.latency,
            )
            system.heard_at[owner, server] = entry.time
        desk.first_report = entry.next
        entry.next, system.free_report = system.free_report, at
        system.reported -= 1
