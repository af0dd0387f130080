"""The steps of a general system: a job is dispatched, and then time passes through the events before the next one.

Each server has one next event, `due` from now. Until then its backlog falls and its cost runs up at steady rates, so a
gap costs a subtraction at each server, and more only where an event falls. No server's events bear on another's, so
they are handled server by server. Snapshots and dedicated jobs concern the whole system, and cut the gap in pieces.

All times are counted from the present, so nothing loses precision in a long run. An event that ties with an arrival
comes first.
"""

import numpy as np

from ...compiler.jit import inline, rare
from ...compiler.lowering import lowest_bit
from ...distributions.sampling import draw_two, first_above
from ...ties import ABOVE, TIE
from ..state.accounts import account
from ..state.plan import GAP_LAW, NONE, SHARED, SIZE_LAW
from .arrivals import draw_batch, offer, service_time, take_job
from .heap import heap_need
from .jobs import open_record
from .presence import make_idle
from .servers import admit, handle_event, update_server
from .showing import remember, take_snapshot
from .state import GeneralState

WRAPAROUND = False
_AT_ONCE = 48  # servers, each with a bit that says whether it is due


class GeneralSystem(GeneralState):
    """A system with any mix of features. `System` says what its methods do."""

    def step_job(self, server: int) -> float:
        gap = size = np.nan
        if self.plan.single_jobs:  # first, so that they are ready when branches depend on them
            gap, size = draw_two(self.sampler, GAP_LAW, SIZE_LAW)
        charge = self.dispatch_job(server)
        self.seen.index += 1
        self.await_job(gap, size)
        return charge + self.accrued

    def dispatch_job(self, server: int) -> float:
        view = self.seen
        if self.plan.remembers:
            remember(self, server)
        first_of_batch = view.index - (view.batch_length - 1 - view.pending)
        return _send(self, first_of_batch + self.row, server)

    def await_job(self, gap: float, size: float) -> None:
        plan, view = self.plan, self.seen
        self.accrued, view.finished_count = 0.0, 0
        if view.pending:
            view.pending -= 1
            self.gap = 0.0
        else:
            if len(plan.trace) and self.cursor == 0 and view.index:
                _end_trace(self)
            earlier = _bring_dedicated(self) if plan.most_dedicated and view.index else 0.0
            draw_batch(self, gap, size)
            pass_gap(self, self.gap)
            self.gap += earlier
        if not plan.refresh:
            take_snapshot(self)
        view.time = self.time
        offer(self)
        check_room(self)

    def draw_job(self) -> None:
        view = self.seen
        view.finished_count = 0
        if view.pending:
            view.pending -= 1
            self.gap = 0.0
        else:
            draw_batch(self, np.nan, np.nan)
        take_job(self)
        self.time += self.gap
        view.time = self.time
        check_room(self)

    def pass_time(self, time: float) -> None:
        pass_time_at_all(self, time)

    def pass_time_at(self, server: int, time: float) -> float:
        if time:  # a job that takes no time stays while none passes
            self.accrued += self.cost_rate[server] * min(self.due[server], time)
            if _move_on(self, server, server + 1, time):
                self.run_events(server, TIE * time)
        return float(self.due[server])

    def run_events(self, server: int, slack: float) -> None:
        while self.due[server] <= slack:
            handle_event(self, server)

    def offer_job(self) -> None:
        if self.lazy:
            take_job(self)
        else:
            offer(self)

    def show(self, snapshot: bool) -> None:
        if snapshot or not self.plan.refresh:
            take_snapshot(self)

    def service_at(self, server: int) -> float:
        return service_time(self, server)

    def update_totals(self) -> None:
        for server in range(self.plan.k):
            if self.plan.discipline[server] >= SHARED:
                update_server(self, server)

    def clear(self) -> None:
        clear_servers(self)


@inline
def clear_servers(system: GeneralState) -> None:
    """Empty the servers, and free every slot."""
    for server in range(system.plan.k):
        make_idle(system, server)
        system.top[server], system.phase[server] = NONE, 0
        system.stations[server].heap_room = 0
        system.drain[server] = 1.0
    system.free = NONE
    system.fresh = system.sent = system.heap_end = system.logged = 0
    system.time = 0.0


@inline
def pass_time_at_all(system: GeneralState, time: float) -> None:
    """Let time pass at every server, through the events that fall in it."""
    k, slack = system.plan.k, TIE * time
    if not system.tracks:
        for server in range(k):
            system.backlog[server] = drained(system.backlog[server], time, slack)
        return
    system.time += time
    if system.plan.shares:
        system.accrued += _running_cost(system, time)
    _pass_time_in(system, 0, min(k, _AT_ONCE), time)
    if k > _AT_ONCE:
        _pass_time_beyond(system, time)


@inline
def drained(backlog: float, done: float, slack: float) -> float:
    """What is left of a backlog. Work that ends within `slack` of an arrival has ended."""
    return backlog - done if backlog - done > slack else 0.0


@inline
def _running_cost(system: GeneralState, time: float) -> float:
    """What the jobs will pay in so much time, at each server up to its next event."""
    cost = 0.0
    for server in range(system.plan.k):
        cost += system.cost_rate[server] * min(system.due[server], time)
    return cost


@inline
def _pass_time_in(system: GeneralState, first: int, end: int, time: float) -> None:
    due = _move_on(system, first, end, time)
    while due:
        system.run_events(first + lowest_bit(due), TIE * time)
        due &= due - 1


@rare
def _pass_time_beyond(system: GeneralState, time: float) -> None:
    for first in range(_AT_ONCE, system.plan.k, _AT_ONCE):
        _pass_time_in(system, first, min(first + _AT_ONCE, system.plan.k), time)


@inline
def _move_on(system: GeneralState, first: int, end: int, time: float) -> int:
    """Let time pass at these servers as if no event fell in it. Returns a bit for each, set if one did."""
    due, slack = 0, TIE * time
    if system.plan.shares:
        for server in range(first, end):
            drain = system.drain[server]
            system.backlog[server] = drained(system.backlog[server], drain * time, drain * slack)
            system.behind[server] += time
            system.due[server] -= time
            due |= int(system.due[server] <= slack) << (server - first)
    else:
        for server in range(first, end):
            system.backlog[server] = drained(system.backlog[server], time, slack)
            system.due[server] -= time
            due |= int(system.due[server] <= slack) << (server - first)
    return due


@inline
def _send(system: GeneralState, job: int, server: int) -> float:
    return send(system, job, server, system.count[server] >= system.plan.limit[server])


@inline
def send(system: GeneralState, job: int, server: int, lost: bool) -> float:
    """Admit the job in hand to a server, unless it is `lost` there. Returns the charge."""
    plan = system.plan
    open_record(system, job, server, lost)
    if lost:
        system.total_lost += 1
        charge = account(system, plan.loss[server], 0.0, 0.0)
    else:
        charge = admit(system, server, service_time(system, server))
        if plan.fee_column != NONE:
            fee = system.batch[system.row, plan.fee_column + server]
            system.total_cost += fee
            charge += fee
    system.sent += 1
    return charge


@inline
def pass_gap(system: GeneralState, gap: float) -> None:
    """Let a gap pass, with a pause at the last snapshot that falls in it."""
    view, refresh = system.seen, system.plan.refresh
    if refresh:
        view.age += gap
        if view.index == 0 or view.age * ABOVE >= refresh:
            gap = _pass_to_snapshot(system, gap)
    system.pass_time(gap)


@rare
def _pass_to_snapshot(system: GeneralState, gap: float) -> float:
    """Let the gap pass up to its last snapshot, and take that. Returns the rest of the gap."""
    view, refresh = system.seen, system.plan.refresh
    since = view.age - np.floor(view.age * ABOVE / refresh) * refresh
    view.age = min(since, gap) if view.index and since > TIE * view.age else 0.0
    system.pass_time(gap - view.age)
    system.show(True)
    return view.age


@rare
def _bring_dedicated(system: GeneralState) -> float:
    """Admit the dedicated jobs that come before the next job to dispatch, and return the time that they take.

    The plan's gaps are those of all the jobs, of which each is dedicated by chance.
    """
    plan, time = system.plan, 0.0
    for _ in range(plan.most_dedicated):
        server = first_above(plan.dedicated, 0, plan.k, system.sampler.rng.random())
        if server == plan.k:
            break
        draw_batch(system, np.nan, np.nan)
        time += system.gap
        pass_gap(system, system.gap)
        system.gap = 0.0  # the next dispatch accounts for that time
        system.offer_job()
        charge = _send(system, NONE, server)
        system.accrued += charge
    return time


@rare
def _end_trace(system: GeneralState) -> None:
    """Follow to their end the jobs whose cost is not yet certain, since no more will come."""
    for server in range(system.plan.k):
        if system.plan.discipline[server] >= SHARED:
            run_dry(system, server)


@inline
def run_dry(system: GeneralState, server: int) -> None:
    """Let time pass at one server until it has no jobs."""
    while system.count[server]:
        system.pass_time_at(server, system.due[server])
        system.run_events(server, 0.0)


@inline
def slots_needed(system: GeneralState) -> int:
    """A length of the tables of slots in which the next step finds room."""
    used = system.used + system.logged
    if system.plan.fleet:
        used += system.held_back + system.reported + system.seen.finished_count + len(system.batch)
    return int(max(used, system.listed) + system.plan.slots_per_job)


@inline
def check_room(system: GeneralState) -> None:
    """Set `cramped`: whether the next step could run out of slots, of room for the heaps, or of records."""
    more = system.plan.slots_per_job
    cramped = system.tracks and slots_needed(system) > len(system.jobs)
    cramped |= 0 < len(system.heap) < heap_need(system.heap_end, more)
    cramped |= system.plan.llm and system.short_of_blocks
    system.cramped = cramped or (system.keeps_records and len(system.records) < system.sent + more)
