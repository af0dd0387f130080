"""The number of jobs at a few FCFS servers, read off their backlogs, for a rule that needs no more of single jobs.

A job's mark is the work that its server's busy period has brought, its own included. It has left once that much is
done. The marks of a server lie in its row of `marks`, as a ring that ends before `ring_end`, so several can be
tested at once with no branch. Timed events are slower, as the processor cannot foresee how many jobs leave.
"""

from ...compiler.jit import inline
from ...compiler.lowering import either, prefetch, usually
from ..state.system import System

WRAPAROUND = False
MOST_SERVERS = 4  # on more, timed events are quicker
FIRST_RING = 32  # marks; always a power of two
_AT_ONCE = 3


@inline
def count_in(system: System, server: int, wait: float, service: float) -> None:
    """Count the job that has just joined a queue. Its mark is `brought`, and goes into the ring at the next arrival."""
    system.brought[server] = either(wait > 0, system.brought[server], 0.0) + service
    system.ring_end[server] += 1
    system.count[server] += 1
    system.used += 1
    system.cramped = system.count[server] >= system.marks.shape[1]


@inline
def count_out(system: System) -> None:
    """Let the jobs go whose work is done, after the backlogs have drained. A server's last goes with its backlog."""
    marks, last, used = system.marks, system.marks.shape[1] - 1, 0
    for server in range(system.plan.k):
        count, end, backlog = system.count[server], system.ring_end[server], system.backlog[server]
        done, leaves, gone = system.brought[server] - backlog, True, 0
        for place in range(_AT_ONCE):
            leaves &= marks[server, (end - count + place) & last] <= done
            gone += leaves
        count = max(count - gone, 1) * (backlog > 0)
        if not usually(count * leaves <= 1):
            while count > 1 and marks[server, (end - count) & last] <= done:
                count -= 1
        marks[server, (end - 1) & last] = system.brought[server]
        system.count[server] = system.held[server] = count
        used += count
    system.used = used


@inline
def fetch_marks(system: System) -> None:
    """Start to bring into the processor the marks that the next step will test."""
    last = system.marks.shape[1] - 1
    for server in range(system.plan.k):
        oldest = (system.ring_end[server] - system.count[server]) & last
        prefetch(system.marks, (server * (last + 1) + oldest) >> 3)
