"""The steps of a fleet. Its servers are those of any general system, and time passes at them in the same way.

What a fleet adds cuts that time in pieces: the end of a server's spell, a job that gives up, and, while any job is
held, each event of a server, since that may make room. A step is still one job, and comes when that job can be sent
or has given up. Any number of jobs may arrive before then, so a step can stop half way for the system to grow.
"""

import numpy as np

from ...compiler.jit import inline, rare
from ...costs import delay_cost
from ...costs.sized import sized_cost
from ...distributions.sampling import draw, first_above
from ...ties import TIE
from ..general.arrivals import draw_batch, offer, take_job
from ..general.events import check_room, clear_servers, pass_gap, pass_time_at_all, send
from ..general.jobs import open_record
from ..state.accounts import account, account_at
from ..state.plan import LUCK, NONE, OWNER, PATIENCE
from ..view import FAILED
from .books import enter_job, report, strike_served
from .deadlines import next_deadline
from .giving_up import give_up_sent
from .holding import enqueue, give_up_held, load_row, owner_of, store_row, take_queued
from .showing import remember_own, show_fleet
from .spells import change_spells, start_spells
from .state import FleetState

WRAPAROUND = False
_CLOCK_JOBS = 1024  # the clock goes back after so many steps, beyond the rows that this changes


class FleetSystem(FleetState):
    """A general system with any mix of a fleet's features. `System` and `FleetState` say what its methods do."""

    def step_job(self, server: int) -> float:
        charge = self.dispatch_job(server)
        self.seen.index += 1
        self.await_job(np.nan, np.nan)
        return charge + self.accrued

    def dispatch_job(self, server: int) -> float:
        plan, view = self.plan, self.seen
        if view.gone:
            self.sent_to = NONE
            return _write_off(self)
        owner = view.dispatcher
        if self.fleet.holds and self.own_count[owner, server] >= self.fleet.hold:
            server = _open_server(self, owner)
        if plan.remembers:
            remember_own(self, server)
        self.desks[owner].turn += 1
        self.sent_to = server
        return self.send_job(self.job + self.row, server, owner, view.turn, _fails_at(self, server))

    def send_job(self, job: int, server: int, owner: int, turn: int, fails: bool) -> float:
        lost = fails or self.count[server] >= self.plan.limit[server]
        self.owner = owner
        charge = send(self, job, server, lost)
        if not lost:
            enter_job(self, server, owner, turn)
            return charge
        report(self, owner, turn, server, FAILED, 0.0, self.time)
        return charge + _pay_for_hold(self, server) if self.waited else charge

    def await_job(self, gap: float, size: float) -> None:
        view = self.seen
        self.accrued = self.since = self.waited = 0.0
        view.finished_count, view.gone = 0, False
        if view.pending:
            view.pending -= 1
            _put_in_hand(self)
        else:
            self.resume(gap, size)

    def resume(self, gap: float, size: float) -> None:
        self.unfinished = False
        while not (self.held_back and take_queued(self)):
            if not self.coming and _draw_next(self, gap, size):
                gap = size = np.nan
            if self.coming_in > 0 or self.seen.index == 0:
                time = min(self.coming_in, _to_next_event(self)) if self.held_back else self.coming_in
                time = self.coming_in if time >= self.coming_in * (1 - TIE) else time
                self.coming_in -= time
                self.since += time
                pass_gap(self, time)
                if self.held_back and (self.coming_in > 0 or self.ready_count):
                    continue
            if _arrive(self):
                break
            check_room(self)
            if self.cramped:
                self.unfinished = True
                return
        _put_in_hand(self)

    def draw_job(self) -> None:
        if self.seen.pending:
            self.seen.pending -= 1
        else:
            draw_batch(self, np.nan, np.nan)
            _draw_marks(self)
        take_job(self)

    def pass_time(self, time: float) -> None:
        slack = TIE * time
        while True:
            until = min(self.next_spell, next_deadline(self)) - self.clock
            piece = max(min(until, time), 0.0)
            pass_time_at_all(self, piece)
            self.clock += piece
            strike_served(self)
            if until > time + slack:
                return
            time -= piece
            _handle_event(self, self.clock + (until - piece))

    def run_dry(self) -> None:
        while self.used:
            self.pass_time(_to_next_event(self))

    def show(self, snapshot: bool) -> None:
        show_fleet(self, snapshot)

    def clear(self) -> None:
        clear_servers(self)
        self.clock = 0.0
        self.unfinished = False
        self.clock_jobs = self.arrived = self.coming = self.held_back = self.reported = self.snapshots = 0
        self.ready_count = self.fresh_held = self.fresh_report = self.deadline_count = self.seen.dispatcher = 0
        self.free_held = self.free_report = NONE
        for owner in range(len(self.desks)):
            _clear_desk(self, owner)
        start_spells(self)
        self.clear_replicas()


@inline
def _clear_desk(system: FleetState, owner: int) -> None:
    desk, k = system.desks[owner], system.plan.k
    desk.first = desk.last = desk.first_report = desk.snapshot = NONE
    desk.queued = desk.turn = 0
    desk.open, desk.ready = k, False
    for server in range(k):
        if owner < len(system.own_count):
            system.own_count[owner, server] = 0
        if owner < len(system.own_work):
            system.own_work[owner, server] = system.own_weight[owner, server] = 0.0
            system.own_first[owner, server] = system.own_last[owner, server] = NONE
        if owner < len(system.heard_at):
            system.recent_latency[owner, server] = system.recent_failures[owner, server] = 0.0
            system.heard_at[owner, server] = 0.0


@inline
def _fails_at(system: FleetState, server: int) -> bool:
    return bool(system.batch[system.row, system.plan.marks_column + LUCK] < system.fails[server])


@rare
def _open_server(system: FleetState, owner: int) -> int:
    """The server with the fewest of a dispatcher's jobs, among those that its view shows with room, if any."""
    view, best, least = system.seen, 0, (True, 2**62)
    for server in range(view.k):
        rank = bool(view.count[server] >= view.limit[server]), int(system.own_count[owner, server])
        if rank < least:
            best, least = server, rank
    return best


@rare
def _pay_for_hold(system: FleetState, server: int) -> float:
    """Charge a job that is lost at a server for the time that it was held."""
    plan = system.plan
    cost = delay_cost(plan.costs, server, system.waited, 0.0)
    if plan.has_size_costs:
        cost += sized_cost(plan.size_costs, server, system.waited, 0.0, system.size)
    system.total_cost += system.weight * cost
    account_at(system, server, system.weight * cost, 0.0)
    return system.weight * cost


@rare
def _write_off(system: FleetState) -> float:
    """The step of a job that gave up while it was held. Returns the charge."""
    fleet = system.fleet
    cost = delay_cost(fleet.costs, 0, system.waited, 0.0)
    if fleet.has_size_costs:
        cost += sized_cost(fleet.size_costs, 0, system.waited, 0.0, system.size)
    open_record(system, system.job, NONE, True)
    system.sent += 1
    system.total_lost += 1
    return account(system, fleet.loss + system.weight * cost, 0.0, 0.0)


@inline
def _draw_marks(system: FleetState) -> None:
    """Draw the patience, the luck and the dispatcher of each job of the batch."""
    fleet, at, dispatchers = system.fleet, system.plan.marks_column, system.plan.dispatchers
    for row in range(system.seen.batch_length):
        if fleet.impatient:
            system.batch[row, at + PATIENCE] = draw(system.patience_sampler, 0)
        if fleet.failing:
            system.batch[row, at + LUCK] = system.failure_rng.random()
        system.batch[row, at + OWNER] = int(system.dispatcher_rng.random() * dispatchers) if dispatchers > 1 else 0
    if system.plan.llm:
        system.draw_requests()


@inline
def _draw_next(system: FleetState, gap: float, size: float) -> bool:
    """Draw the next batch and the time to it, unless a trace has ended. Returns whether it took `gap` and `size`."""
    plan, view = system.plan, system.seen
    if len(plan.trace) and system.cursor == 0 and view.index:
        if system.held_back:
            system.coming_in = np.inf
            return False
        system.run_dry()  # no more will come, so follow each job to its end
    system.coming_server = plan.k
    if plan.most_dedicated and view.index:
        system.coming_server = first_above(plan.dedicated, 0, plan.k, system.sampler.rng.random())
    is_dedicated = system.coming_server < plan.k
    draw_batch(system, np.nan if is_dedicated else gap, np.nan if is_dedicated else size)
    _draw_marks(system)
    system.coming, system.coming_in = view.batch_length, system.gap
    if not system.gap:
        _pass_no_time(system)
    system.coming_stored = system.held_back > 0
    if system.coming_stored:
        for row in range(system.coming):
            store_row(system, row, system.coming_rows, row)
    if plan.queues:
        view.batch_length, view.pending = 1, 0
    return not is_dedicated


@rare
def _pass_no_time(system: FleetState) -> None:
    """End what is due at once, such as a job of size 0, before the next arrival at the same moment."""
    pass_gap(system, 0.0)


@inline
def _arrive(system: FleetState) -> bool:
    """Let the batch that was drawn arrive. Returns whether its first job is to be put in hand at once."""
    plan, length = system.plan, system.coming
    system.coming = 0
    if system.coming_stored:
        for row in range(length):
            load_row(system, row, system.coming_rows, row)
    if system.coming_server < plan.k:
        _admit_dedicated(system)
        return False
    desk = system.desks[owner_of(system, 0)]
    at_once = not plan.queues or (length == 1 and desk.open > 0 and not desk.queued)
    if not at_once:
        for row in range(length):
            enqueue(system, row)
    system.job = system.arrived
    system.arrived += length
    return at_once


@rare
def _admit_dedicated(system: FleetState) -> None:
    server = system.coming_server
    system.gap = 0.0  # the next dispatch accounts for that time
    system.offer_job()
    charge = system.send_job(NONE, server, NONE, NONE, _fails_at(system, server))
    system.accrued += charge


@inline
def _put_in_hand(system: FleetState) -> None:
    view = system.seen
    system.gap, view.time = system.since, system.time
    offer(system)
    view.dispatcher = owner_of(system, system.row)
    desk = system.desks[view.dispatcher]
    view.turn, view.queued, view.waited = desk.turn, desk.queued if system.fleet.holds else 0, system.waited
    system.show(False)
    check_room(system)
    system.clock_jobs += 1
    if system.clock_jobs > _CLOCK_JOBS + system.fresh_held + system.deadline_count:
        _set_clock_back(system)


@rare
def _set_clock_back(system: FleetState) -> None:
    clock = system.clock
    for at in range(system.fresh_held):
        system.held_jobs[at].arrival -= clock
    for place in range(system.deadline_count):
        system.deadlines[place].key -= clock
    for server in range(system.plan.k):
        system.spell_end[server] -= clock
    system.next_spell -= clock
    system.clock, system.clock_jobs = 0.0, 0


@inline
def _to_next_event(system: FleetState) -> float:
    """The time to the next event of any kind but an arrival."""
    time = min(system.next_spell, next_deadline(system)) - system.clock
    for server in range(system.plan.k):
        time = min(time, system.due[server])
    return max(time, 0.0)


@rare
def _handle_event(system: FleetState, now: float) -> None:
    """End the spell or the patience that is due by `now`. The job in question may just have been served."""
    deadline = next_deadline(system)
    if min(deadline, system.next_spell) > now + TIE * abs(now):
        return
    if system.next_spell < deadline:
        change_spells(system)
    elif system.deadlines[0].slot < 0:
        give_up_held(system, ~system.deadlines[0].slot)
    else:
        give_up_sent(system, system.deadlines[0].slot)
