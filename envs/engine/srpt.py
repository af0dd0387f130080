"""Shortest remaining processing time: the job at the top of a heap by work left is served. A tie does not preempt."""

import numpy as np

from ..compiler.jit import jit
from ..ties import TIE, exceeds
from .estimated import park, unpark
from .heap import least_key, least_slot, pop, push
from .presence import begin_service, elapse, end_service, join, leave, set_backlog, wake
from .state import HEAP_START, ExtendedState
from .view import REMAINING


@jit
def admit_srpt(system: ExtendedState, server: int) -> float:
    """Give the job in hand to an SRPT server, where it preempts any longer one. Returns the dispatch's charge."""
    slot, charge = join(system, server)
    key = system.slots[slot, REMAINING]
    if system.count[server] == 1:
        begin_service(system, server, slot)
    elif exceeds(least_key(system, server), key):
        end_service(system, server, least_slot(system, server))
        park(system, server, least_slot(system, server))
        begin_service(system, server, slot)
    else:
        key = max(key, least_key(system, server))
        park(system, server, slot)
    push(system, server, key, slot)
    return charge


@jit
def serve_srpt(system: ExtendedState, server: int, time: float) -> None:
    """Work for so long, or with an infinite time until the server is empty."""
    slack, left = TIE * time, wake(system, server, time)
    while system.count[server] and not system.waking[server]:
        remaining, slot = least_key(system, server), least_slot(system, server)
        if remaining > left + slack:
            elapse(system, server, left, left)
            system.heap_keys[system.counters[server, HEAP_START]] = system.slots[slot, REMAINING] = remaining - left
            break
        elapse(system, server, remaining, remaining)
        left = max(left - remaining, 0.0)
        pop(system, server)
        leave(system, server, slot, left if left < np.inf else 0.0)
        if system.count[server]:
            unpark(system, server, least_slot(system, server))
            begin_service(system, server, least_slot(system, server))
    set_backlog(system, server)
