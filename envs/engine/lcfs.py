"""Preemptive LCFS: a new job delays every job that it finds."""

from ..compiler.jit import inline
from ..costs import delay_cost
from .state import NONE, System
from .view import NEXT, SERVICE, SLOT_WEIGHT, WAIT

WRAPAROUND = False


@inline
def preempt(system: System, server: int, delay: float) -> float:
    """Delay every job at an LCFS server, and return what that costs."""
    costs, slots = system.plan.costs, system.slots
    cost, slot = 0.0, system.top[server]
    while slot != NONE:
        wait, service = slots[slot, WAIT], slots[slot, SERVICE]
        rise = delay_cost(costs, server, wait + delay, service) - delay_cost(costs, server, wait, service)
        cost += slots[slot, SLOT_WEIGHT] * rise
        slots[slot, WAIT] = wait + delay
        slot = system.links[slot, NEXT]
    return cost
