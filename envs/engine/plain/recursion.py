"""Lindley's recursion: a job waits for the backlog that it finds, and backlogs drain between arrivals.

There is no clock, so nothing loses precision in a long run.
"""

from ...compiler.jit import inline
from ...costs import delay_cost
from ..state.accounts import account, account_at, account_time
from ..state.system import System
from .counting import count_in, count_out

WRAPAROUND = False


@inline
def dispatch_plain(system: System, server: int) -> float:
    """Send the job in hand to a server, and return all that it will cost."""
    plan = system.plan
    wait = system.backlog[server]
    is_offered = plan.sees_sizes and not system.lazy  # then the product is ready before the server is known
    service = system.seen.service[server] if is_offered else system.size * plan.slowness[server]
    system.backlog[server] = wait + service
    if system.tracks:
        count_in(system, server, wait, service)
    account_time(system, server, wait, service)
    delay = system.weight * delay_cost(plan.costs, server, wait, service)
    account_at(system, server, delay, service)
    return account(system, plan.fee[server] + delay, wait, service)


@inline
def drain_plain(system: System, time: float) -> None:
    """Let time pass at every server."""
    backlog = system.backlog
    for server in range(system.plan.k):
        backlog[server] = max(backlog[server] - time, 0.0)
    if system.tracks:
        count_out(system)


@inline
def offer_plain(system: System, size: float) -> None:
    """Put in hand a job of this size, and show its service time at each server."""
    plan, view = system.plan, system.seen
    system.size = size
    if plan.sees_sizes:
        view.size = size
        for server in range(plan.k):
            view.service[server] = size * plan.slowness[server]
