"""Bringing into the processor's cache what a step will touch. It changes nothing, and serves only speed.

A thousand systems outgrow the cache, and each level of pointers would then wait for the memory. So while one system
steps, the next few are fetched, each one level deeper than the one after it.
"""

from ...compiler.jit import inline
from ...compiler.lowering import lowest_bit, prefetch
from ...distributions.sampling import is_memoryless, try_exponential
from ..state.plan import GAP_LAW, SHARED
from .state import GeneralState

WRAPAROUND = False
_SERVERS = 62  # that have a bit; a step of a larger fleet spends its time elsewhere


@inline
def fetch_stations(system: GeneralState, server: int) -> int:
    """Fetch the servers that a dispatch to `server` will probably concern. Returns a bit for each of them."""
    gap, sampler = system.gap, system.sampler
    if is_memoryless(sampler, GAP_LAW):  # the generator's state tells the next gap
        words = sampler.rng_words
        gap = sampler.lead[GAP_LAW] * try_exponential((words[0], words[1], words[2], words[3]))[1]
    servers = int(server < _SERVERS) << min(server, _SERVERS)
    for other in range(min(system.plan.k, _SERVERS)):
        servers |= int(system.due[other] <= gap) << other
    _fetch_slot(system, system.free)
    left = servers
    while left:
        other = lowest_bit(left)
        prefetch(system.stations[other])
        prefetch(system.count, other >> 3)
        prefetch(system.held, other >> 3)
        if system.plan.discipline[other] >= SHARED:
            prefetch(system.stations[other], 1)
        else:
            _fetch_slot(system, system.top[other])
        if system.plan.estimated:
            prefetch(system.station_estimates[other])
        left &= left - 1
    return servers


@inline
def fetch_heaps(system: GeneralState, servers: int) -> None:
    """Fetch the heaps of these servers, or the second job in line."""
    while servers:
        server = lowest_bit(servers)
        if system.plan.discipline[server] >= SHARED:
            station = system.stations[server]
            prefetch(system.heap[station.heap_start])
            prefetch(system.heap[station.heap_start + (station.heap_size >> 2)])
            prefetch(system.heap[station.heap_start + (station.heap_size >> 1)])
            prefetch(system.heap[station.heap_start + station.heap_size])
            _fetch_slot(system, station.first_queued)
        else:
            _fetch_slot(system, system.links[max(system.top[server], 0)].next)
        servers &= servers - 1


@inline
def fetch_jobs(system: GeneralState, servers: int) -> None:
    """Fetch the jobs that end next at those of these servers that have a heap."""
    while servers:
        station = system.stations[lowest_bit(servers)]
        if station.heap_size:
            _fetch_slot(system, system.heap[station.heap_start].slot)
            _fetch_slot(system, system.heap[station.heap_start + 1].slot)
        servers &= servers - 1


@inline
def _fetch_slot(system: GeneralState, slot: int) -> None:
    slot = min(max(slot, 0), len(system.jobs) - 1)
    prefetch(system.jobs[slot])
    prefetch(system.links[slot])
    if system.plan.estimated:
        prefetch(system.estimates[slot])
