"""A job that gives up at a server. Where jobs can, every server keeps its jobs as a shared or an SRPT one does."""

from ...compiler.jit import inline, rare
from ...costs import delay_cost
from ...costs.sized import sized_cost
from ...ties import TIE
from ..general.estimates import unpark
from ..general.heap import lift, pop, pop_in_turn
from ..general.presence import end_service, remove
from ..general.servers import in_service, reschedule, update_server
from ..general.sharing import start_next, stop_counting
from ..general.srpt import serve_least
from ..state.accounts import account_later
from ..state.plan import SHARED
from ..view import GAVE_UP
from .books import strike_job, strike_served
from .state import FleetState

WRAPAROUND = False


@rare
def give_up_sent(system: FleetState, slot: int) -> None:
    """Take a job out of its server, unless it is served at this very moment."""
    sent = system.sent_jobs[slot]
    server, slack = sent.server, TIE * (sent.waited + system.time - sent.sent_at)
    if system.due[server] <= slack:
        system.run_events(server, slack)
        strike_served(system)
        return
    update_server(system, server)
    shares, station, job = system.plan.discipline[server] == SHARED, system.stations[server], system.jobs[slot]
    served = in_service(system, server, slot)
    left = job.remaining - station.virtual if shares and served else job.remaining
    wait = end_service(system, server, slot) if served else job.wait + station.elapsed
    if not served:
        unpark(system, server, slot)
    if shares:
        _leave_shared(system, server, slot, served)
    else:
        lift(system, server, slot)
        pop_in_turn(system, server)
    _settle(system, server, slot, wait, job.service - left)
    station.work -= left
    remove(system, server, slot)
    if system.count[server]:
        if served and shares:
            start_next(system, server)
        elif served:
            serve_least(system, server)
        reschedule(system, server)
    strike_job(system, slot, GAVE_UP, wait + job.service - left, system.time)


@inline
def _leave_shared(system: FleetState, server: int, slot: int, served: bool) -> None:
    station = system.stations[server]
    if not served:
        if station.first_queued == slot:
            station.first_queued = system.links[slot].next
        if station.last_queued == slot:
            station.last_queued = system.links[slot].previous
        return
    lift(system, server, slot)
    pop(system, server)
    if system.plan.estimated:
        job, estimate = system.jobs[slot], system.estimates[slot]
        still_counts = not estimate.overruns or lift(system, server, ~slot)
        if still_counts and estimate.overruns:
            pop(system, server)
        if still_counts:
            stop_counting(system, server, job.remaining + (estimate.service - job.service))


@inline
def _settle(system: FleetState, server: int, slot: int, wait: float, done: float) -> None:
    """Charge the loss, and the cost of the time that it stayed less what it has paid. Its times leave the totals."""
    plan, job = system.plan, system.jobs[slot]
    paid = delay_cost(plan.costs, server, wait if plan.costs.linear else 0.0, job.service)
    cost = delay_cost(plan.costs, server, wait, done) - paid
    if plan.has_size_costs:
        cost += sized_cost(plan.size_costs, server, wait, done, job.service / plan.slowness[server])
    account_later(system, server, job.weight * cost, plan.loss[server], -wait)
    system.accrued += job.weight * cost + plan.loss[server]
    system.total_service -= job.service
    system.total_lost += 1
    if system.keeps_records:
        system.records[system.links[slot].number].lost = True
