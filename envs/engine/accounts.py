"""The running totals from which a run is scored."""

from ..compiler.jit import inline
from .state import DELAY_COST, WORK_SQUARE, System

WRAPAROUND = False


@inline
def account_at(system: System, server: int, delay: float, work: float) -> None:
    """Add to one server's totals a cost of `delay`, and the square of the `work` that a job adds to its backlog."""
    system.by_server[server, DELAY_COST] += delay
    system.by_server[server, WORK_SQUARE] += work * work


@inline
def account(system: System, cost: float, wait: float, service: float) -> float:
    """Add the job in hand to the totals. Returns `cost` plus the energy that servers which stay on used in its gap."""
    cost += system.plan.standing_power * system.gap
    system.total_cost += cost
    system.total_wait += wait
    system.total_service += service
    system.total_time += system.gap
    system.total_square += system.size * system.size
    return cost


@inline
def accrue(system: System, server: int, delay: float, energy: float, wait: float) -> None:
    """Count costs, and time spent waiting, that run up between dispatches."""
    system.accrued += delay + energy
    system.total_cost += delay + energy
    system.total_wait += wait
    system.by_server[server, DELAY_COST] += delay
