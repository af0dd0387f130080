"""Worlds in which the model is wrong, to test the advice in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...envs import Scenario
from ...envs.traces import Workload
from .replay import with_servers

_MORE_LOAD = 1.2
_STALENESS = 0.25  # of the mean service time
_SIZE_NOISE = 0.7  # of the logarithm: a third of the sizes are then off by over a factor of 2


@dataclass(frozen=True)
class World:
    """Servers, a view of them, and jobs."""

    name: str
    meaning: str
    scenario: Scenario
    jobs: Workload


def stresses(scenario: Scenario, jobs: Workload, seed: int) -> Iterator[World]:
    """Yield each world to test the advice in, such as one with more load or a stale view.

    One thing changes at a time. A change in contention keeps the capacity, so that it is no change in load.
    """
    server, view = scenario.servers[0], scenario.dispatcher
    faster = replace(jobs, gaps=jobs.gaps / _MORE_LOAD)
    yield World("more load", f"Jobs arrive {_MORE_LOAD - 1:.0%} faster.", scenario, faster)

    if server.shares:
        more, less = min(2 * server.contention + 0.05, 1.0), server.contention / 2
        changes = [(server.slots, more), (server.slots, less)]
    else:
        changes = [(4, 1.0), (2, 0.0)]
    for name, (slots, contention) in zip(("more contention", "less contention"), changes, strict=True):
        if (slots, contention) != (server.slots, server.contention):
            speed = server.speed * server.parallelism / server.replace(slots=slots, contention=contention).parallelism
            meaning = f"A server has {slots} slots and contention {contention:.2g}, at the same capacity."
            yield World(name, meaning, with_servers(scenario, speed=speed, slots=slots, contention=contention), jobs)

    refresh = 2 * view.refresh + _STALENESS * scenario.size.mean / server.speed
    meaning = f"The dispatcher sees the servers only every {refresh:.2g} s."
    yield World("stale view", meaning, scenario.replace(dispatcher=view.replace(refresh=refresh)), jobs)

    if scenario.observe == "sizes":
        noise = np.random.default_rng(seed).lognormal(-(_SIZE_NOISE**2) / 2, _SIZE_NOISE, len(jobs.sizes))
        guessed = replace(jobs, estimates=noise * (jobs.sizes if jobs.estimates is None else jobs.estimates))
        meaning = "A third of the sizes that the dispatcher sees are off by over a factor of 2."
        yield World("noisier sizes", meaning, scenario.replace(dispatcher=view.replace(backlogs="estimated")), guessed)
