"""How long the jobs at a shared or SRPT server wait if no more come.

`work` holds the service that each job still needs, in order of arrival. Each function writes to `waits` the time that
each job will spend there beyond that service, and returns the time until the server is empty.
"""

import heapq

import numpy as np

from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats
from ...envs.ties import exceeds


@jit
def drain_shared(work: Floats, slots: int, contention: float, waits: Floats) -> float:
    """Fill in the `waits` at a shared server, and return the time until it is empty.

    All jobs in service get the same service, the virtual time. Real time is that plus the lag from contention.
    """
    started = min(slots, len(work))
    ends = [(work[job], job) for job in range(started)]
    heapq.heapify(ends)
    waits[:] = virtual = lag = 0.0
    while ends:
        end, job = heapq.heappop(ends)
        lag, virtual = lag + (end - virtual) * contention * len(ends), end
        waits[job] += lag
        if started < len(work):
            waits[started] = virtual
            heapq.heappush(ends, (virtual + work[started], started))
            started += 1
    return virtual + lag


@jit
def drain_srpt(work: Floats, waits: Floats) -> float:
    """Fill in the `waits` under SRPT, where the earliest of equal jobs goes first. Returns the time to empty."""
    jobs = [(work[job], job) for job in range(len(work))]
    heapq.heapify(jobs)
    order = np.empty(len(work), np.int64)
    for rank in range(len(work)):
        service, job = heapq.heappop(jobs)
        place = rank
        while place and job < order[place - 1] and not exceeds(service, work[order[place - 1]]):  # parted by rounding
            order[place] = order[place - 1]
            place -= 1
        order[place] = job
    time = 0.0
    for served in order:
        waits[served], time = time, time + work[served]
    return time
