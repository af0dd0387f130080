"""The steps of a system with shared or SRPT servers, limits, or a stale or estimated view.

It is a class of its own so that other scenarios neither run nor compile any of this.
"""

import numpy as np

from ..compiler.jit import inline
from ..ties import ABOVE, TIE
from .accounts import account
from .arrivals import draw_batch, take_job
from .heap import least_key
from .presence import clear
from .serial import admit, drain, serve_one, work_serial
from .sharing import admit_shared, serve_shared, stretch_of
from .snapshots import remember, take_snapshot
from .srpt import admit_srpt, serve_srpt
from .state import HEAP_ROOM, SHARED, SRPT, VIRTUAL, ExtendedState

WRAPAROUND = False


class ExtendedSystem(ExtendedState):
    """A system whose steps allow for shared and SRPT servers, limits, and a stale or estimated view."""

    def dispatch_any(self, server: int) -> float:
        plan = self.plan
        if plan.remembers:
            remember(self, server)
        if self.count[server] >= plan.limit[server]:
            self.total_lost += 1
            return account(self, plan.loss[server], 0.0, 0.0)
        if plan.discipline[server] < SHARED:
            return admit(self, server)
        charge = admit_shared(self, server) if plan.discipline[server] == SHARED else admit_srpt(self, server)
        self.cramped |= heap_need(self, server) > self.counters[server, HEAP_ROOM]
        return charge

    def arrive_any(self) -> None:
        plan, view = self.plan, self.seen
        self.accrued, view.finished_count = 0.0, 0
        if view.index == 0:
            for i in range(plan.k):
                clear(self, i)
        if view.pending:
            view.pending -= 1
            self.gap = 0.0
        else:
            if len(plan.trace) and self.cursor == 0 and view.index:  # the trace is over: follow its jobs to their end
                for i in range(plan.k):
                    if plan.discipline[i] >= SHARED:
                        self.backlog[i] = 0.0
            draw_batch(self)
            _pass_gap(self)
        if not plan.refresh:
            self.show()
        view.time = self.time
        take_job(self)

    def serve(self, time: float) -> None:
        self.time += time
        for i in range(self.plan.k):
            if self.count[i]:
                _serve_busy(self, i, time)

    def work(self, server: int, time: float) -> float:
        discipline = self.plan.discipline[server]
        if discipline < SHARED:
            return work_serial(self, server, time)
        if time and self.count[server]:
            _serve_busy(self, server, time)
        if not self.count[server]:
            return np.inf
        left = least_key(self, server)
        if discipline == SHARED:
            left = max(left - self.clocks[server, VIRTUAL], 0.0) * stretch_of(self, server)
        return float(self.waking[server] + left)

    def show(self) -> None:
        take_snapshot(self)


@inline
def _serve_busy(system: ExtendedState, server: int, time: float) -> None:
    discipline = system.plan.discipline[server]
    if discipline < SHARED:
        drain(system, server, time)
        serve_one(system, server, time)
    elif discipline == SRPT:
        serve_srpt(system, server, time if system.backlog[server] else np.inf)
    else:
        serve_shared(system, server, time if system.backlog[server] else np.inf)


@inline
def heap_need(system: ExtendedState, server: int) -> int:
    """The most entries that a server's heap can come to hold if it gets one more job."""
    jobs = system.count[server] + 1
    if system.plan.discipline[server] == SHARED:
        return int(min(jobs, system.plan.most_served[server]) * (1 + system.plan.estimated))
    return int(jobs) if system.plan.discipline[server] == SRPT else 0


@inline
def _pass_gap(system: ExtendedState) -> None:
    """Let the gap pass, with a pause at the last snapshot that falls in it. One that ties with the arrival is taken."""
    view, refresh, rest = system.seen, system.plan.refresh, system.gap
    if refresh:
        age = view.age + rest
        if view.index == 0 or age * ABOVE >= refresh:
            since = age - np.floor(age * ABOVE / refresh) * refresh
            age = min(since, rest) if view.index and since > TIE * age else 0.0
            system.serve(rest - age)
            system.show()
            rest = age
        view.age = age
    system.serve(rest)
