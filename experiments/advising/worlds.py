"""The stress tests: worlds that each differ from the fitted one in one thing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...envs import Scenario, Server
from ...envs.scenario.scenario import MAX_PAIRS
from ...envs.traces import Workload
from .replay import with_fleet, with_hold, work_rates

FAILING, STALE = "failing server", "stale view"
_MORE_LOAD = 1.2
_MORE_DISPATCHERS = 4
_STALENESS = 0.25  # of the mean service time
_SIZE_NOISE = 0.7  # of the logarithm: a third of the sizes are then off by over a factor of 2


@dataclass(frozen=True)
class World:
    """Servers, a view of them, and jobs. Where the servers have `more_slots` times the slots, so has any hold."""

    name: str
    meaning: str
    scenario: Scenario
    jobs: Workload
    more_slots: int = 1
    _holding: dict[int | None, Scenario] = field(default_factory=dict, init=False, repr=False)

    def holding(self, hold: int | None) -> Scenario:
        """Its scenario under a hold. That is made once, as each new scenario sorts the log's sizes."""
        if hold not in self._holding:
            self._holding[hold] = with_hold(self.scenario, hold and hold * self.more_slots)
        return self._holding[hold]


def stresses(scenario: Scenario, jobs: Workload, names: Sequence[str], live_counts: bool, seed: int) -> list[World]:
    """Each world to test the advice in. `live_counts` marks a proxy, whose view is never stale."""
    view = scenario.dispatcher
    faster = replace(jobs, gaps=jobs.gaps / _MORE_LOAD)
    worlds = [World("more load", f"Jobs arrive {_MORE_LOAD - 1:.0%} faster.", scenario, faster)]
    worlds += _contention(scenario, jobs)

    if view.refresh or not live_counts:
        refresh = 2 * view.refresh + _STALENESS * float(scenario.service_means.mean())
        meaning = f"The dispatcher sees the servers only every {refresh:.2g} s."
        worlds.append(World(STALE, meaning, scenario.replace(dispatcher=view.replace(refresh=refresh)), jobs))

    if (count := min(_MORE_DISPATCHERS * view.count, MAX_PAIRS // scenario.k)) > view.count:
        meaning = f"{count} dispatchers share the jobs, and each knows only its own."
        worlds.append(World("more dispatchers", meaning, scenario.replace(dispatcher=view.replace(count=count)), jobs))

    worlds += _faults(scenario, jobs, names)

    if scenario.observe == "sizes":
        noise = np.random.default_rng(seed).lognormal(-(_SIZE_NOISE**2) / 2, _SIZE_NOISE, len(jobs.sizes))
        guessed = replace(jobs, estimates=noise * (jobs.sizes if jobs.estimates is None else jobs.estimates))
        meaning = "A third of the sizes that the dispatcher sees are off by over a factor of 2."
        estimated = scenario.replace(dispatcher=view.replace(backlogs="estimated"))
        worlds.append(World("noisier sizes", meaning, estimated, guessed))
    return worlds


def _contention(scenario: Scenario, jobs: Workload) -> Iterator[World]:
    """A change in contention keeps the capacity, so that it is no change in load."""
    serial = not any(server.shares for server in scenario.servers)

    def changed(server: Server, more: bool) -> Server:
        if serial:
            slots, contention = (4, 1.0) if more else (2, 0.0)
        elif server.shares:
            slots, contention = server.slots, min(2 * server.contention + 0.05, 1.0) if more else server.contention / 2
        else:
            return server
        other = server.replace(slots=slots, contention=contention)
        return other.replace(speed=server.speed * server.parallelism / other.parallelism)

    for name, more in ("more contention", True), ("less contention", False):
        kinds = [changed(server, more) for server in scenario.servers]
        if all(
            (new.slots, new.contention) == (old.slots, old.contention)
            for new, old in zip(kinds, scenario.servers, strict=True)
        ):
            continue
        shapes = dict.fromkeys(f"{kind.slots} slots and contention {kind.contention:.2g}" for kind in kinds)
        meaning = f"A server has {', or '.join(shapes)}, at the same capacity."
        if serial:
            meaning += " Any hold grows with the slots."
        yield World(name, meaning, scenario.replace(servers=kinds), jobs, kinds[0].slots if serial else 1)


def _faults(scenario: Scenario, jobs: Workload, names: Sequence[str]) -> Iterator[World]:
    """They strike the strongest server, on which weights rely the most."""
    fleet, place = list(scenario.fleet), int(np.argmax(work_rates(scenario.fleet)))

    def struck(scenario: Scenario, **changes: float) -> Scenario:
        return with_fleet(scenario, [*fleet[:place], fleet[place].replace(**changes), *fleet[place + 1 :]])

    who = f"Server {names[place]}" if names else "One server"
    meaning = f"{who} runs at half its speed, and the weights stay as they are."
    yield World("slow server", meaning, struck(scenario, speed=fleet[place].speed / 2), jobs)
    meaning = f"{who} fails every job at once, and no health check takes it out. The figure is the jobs that are lost."
    yield World(FAILING, meaning, struck(scenario.replace(cost=scenario.cost.replace(loss=0)), fails=1), jobs)
