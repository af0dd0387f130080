"""The steps of a system, written once: the environments and the simulator all call `dispatch` and `arrive`.

There is no clock, only backlogs that drain, so nothing loses precision in a long run. calendar.py takes the same
steps at one server of a large fleet at a time.
"""

from ..compiler.jit import inline, jit
from ..costs import delay_cost
from ..distributions.sampling import draw_two
from .accounts import account, account_at
from .arrivals import draw_batch, take_job
from .counting import count_in, count_out
from .histogram import record
from .latencies import show_latencies
from .serial import admit, drain, serve, work_serial
from .state import DELAY_COST, GAP_LAW, NONE, SIZE_LAW, WORK_SQUARE, System

WRAPAROUND = False


@inline
def arrive_serial(system: System) -> None:
    """`System.arrive_any`, at FCFS and LCFS servers."""
    view = system.seen
    if view.pending:
        view.pending -= 1
        system.gap, view.finished_count = 0.0, 0
    else:
        draw_batch(system)
        for i in range(system.plan.k):
            drain(system, i, system.gap)
        if system.tracks:
            system.serve(system.gap)
    take_job(system)


class SerialSystem(System):
    """FCFS and LCFS servers, seen as they are."""

    def dispatch_any(self, server: int) -> float:
        return admit(self, server)

    def arrive_any(self) -> None:
        arrive_serial(self)

    def serve(self, time: float) -> None:
        serve(self, time)
        if len(self.log):
            self.seen.time = self.time
            show_latencies(self)

    def work(self, server: int, time: float) -> float:
        return work_serial(self, server, time)


@inline
def dispatch(system: System, server: int) -> float:
    """Send the job in hand to a server, and return the charge."""
    plan = system.plan
    service, wait, weight = system.service[server], system.backlog[server], system.weight
    if not plan.plain or (system.tracks and not system.counts_only):
        return system.dispatch_any(server)
    system.backlog[server] = wait + service
    if system.counts_only:
        count_in(system, server, wait, service)
    if len(system.histogram):
        record(system.histogram, wait + plan.costs.sojourn[server] * service)
    delay = weight * delay_cost(plan.costs, server, wait, service)
    account_at(system, server, delay, service)
    return account(system, plan.fee[server] + delay, wait, service)


@inline
def _draw_plain(system: System) -> tuple[float, float]:
    """The next gap and size of a plain scenario. Any other draws its own as they arrive."""
    return draw_two(system.sampler, GAP_LAW, SIZE_LAW) if system.plan.plain else (0.0, 0.0)


@inline
def bring(system: System, gap: float, size: float) -> None:
    """`arrive`, with the next gap and size of a plain scenario given."""
    plan, view = system.plan, system.seen
    view.index += 1
    if not plan.plain:
        system.arrive_any()
        return
    system.gap, system.size = gap, size
    backlog, service, slowness = system.backlog, system.service, plan.slowness
    for i in range(plan.k):
        backlog[i] = max(backlog[i] - gap, 0.0)
        service[i] = size * slowness[i]
    if system.counts_only:
        count_out(system)
    elif system.tracks:
        system.serve(gap)
    if plan.sees_sizes:
        view.size = size


@inline
def arrive(system: System) -> None:
    """Let time run to the next job, and put it in hand."""
    gap, size = _draw_plain(system)
    bring(system, gap, size)


@inline
def step(system: System, server: int) -> float:
    """Dispatch the job in hand and bring the next. Returns the charge, and any cost that accrued in between."""
    gap, size = _draw_plain(system)  # first, so that they are ready when branches depend on them
    charge = dispatch(system, server)
    bring(system, gap, size)
    return charge + system.accrued


@jit
def restart(system: System, cursor: int) -> None:
    """Empty the queues and put a first job in hand; a trace goes on from its job `cursor`."""
    for i in range(system.plan.k):
        system.backlog[i] = system.waking[i] = system.held[i] = 0.0
        system.count[i] = system.phase[i] = 0
        system.top[i] = NONE
        system.by_server[i, DELAY_COST] = system.by_server[i, WORK_SQUARE] = 0.0
    system.free, system.fresh, system.used = NONE, 0, 0
    system.total_cost = system.total_wait = system.total_service = system.total_time = 0.0
    system.total_square = system.time = system.seen.age = 0.0
    system.total_lost = system.logged = 0
    system.cursor = cursor
    system.seen.index, system.seen.pending = -1, 0
    arrive(system)
    if len(system.plan.trace):
        system.gap = 0.0
