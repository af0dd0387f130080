"""Policies against today's on one part of the log, the choice among them, and its test where the model is wrong."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...analytic import Policy
from ...envs import Scenario
from ...envs.traces import Workload
from ...envs.trials.blocks import LogLength
from .intervals import Estimate, Goal, Score
from .recipes import BALANCERS
from .replay import replay_with_costs, with_servers
from .rivals import AGENT, Rival

_MORE_LOAD = 1.2
_STALENESS = 0.25  # of the mean service time
_SIZE_NOISE = 0.7  # of the logarithm: a third of the sizes are then off by over a factor of 2
_SLIGHTLY = 0.10  # a fragile policy must save over this share of a robust one's latency to be preferred
_WORTH_CODE = 0.02  # and a policy that needs code, over this share of a stock balancer's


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


@dataclass(frozen=True)
class Stressed:
    """A policy's gain over today's in each stress; None where one of the two cannot run."""

    gains: dict[str, Estimate | None]

    @property
    def breaks(self) -> list[str]:
        """The stresses under which the policy is clearly worse than today's."""
        return [name for name, gain in self.gains.items() if gain is not None and gain.clearly_negative]

    @property
    def untested(self) -> list[str]:
        """The stresses that could not be run, or that had too few jobs for an interval."""
        return [name for name, gain in self.gains.items() if gain is None or gain.ci95 is None]

    @property
    def robust(self) -> bool:
        """Whether every stress was tested, and none broke the policy."""
        return not self.breaks and not self.untested


class Trial:
    """Replays of `jobs`, each made once. `seed` is for policies that draw at random."""

    def __init__(self, scenario: Scenario, jobs: Workload, today: Rival, goal: Goal, seed: int) -> None:
        self.scenario, self.jobs, self.today, self.goal, self.seed = scenario, jobs, today, goal, seed
        self.worlds = list(stresses(scenario, jobs, seed))
        self._todays = {world.name: self._in_world(today, world) for world in self.worlds}
        self._scores: dict[str, Score] = {}
        self._stressed: dict[str, Stressed] = {}

    def _run(self, scenario: Scenario, policy: Policy, jobs: Workload) -> Score:
        return scored(scenario, policy, jobs, self.goal, self.seed)

    def _in_world(self, rival: Rival, world: World) -> Score | None:
        policy = rival.moved_to(world.scenario)
        return None if policy is None else self._run(world.scenario, policy, world.jobs)

    def score(self, rival: Rival) -> Score:
        """The goal's figure for a replay under the rival's policy."""
        if rival.name not in self._scores:
            self._scores[rival.name] = self._run(self.scenario, rival.policy, self.jobs)
        return self._scores[rival.name]

    def gain(self, rival: Rival, over: Rival | None = None) -> Estimate:
        """The share of the figure of `over`, by default today's policy, that `rival` saves."""
        return self.score(rival).gain_over(self.score(over or self.today))

    def stressed(self, rival: Rival) -> Stressed:
        """The rival's gain over today's policy under each stress."""
        if rival.name not in self._stressed:
            pairs = {world.name: (self._in_world(rival, world), self._todays[world.name]) for world in self.worlds}
            gains = {name: own.gain_over(todays) if own and todays else None for name, (own, todays) in pairs.items()}
            self._stressed[rival.name] = Stressed(gains)
        return self._stressed[rival.name]

    def servers_needed(self, rival: Rival) -> int | None:
        """The fewest servers with which it keeps up, and is no slower than today's policy on all of them.

        None if it cannot be built for another number.
        """
        scenario, target = self.scenario, self.score(self.today).value
        assert scenario.trace is not None
        too_few, enough = min(int(load_of(scenario, self.jobs) * scenario.k), scenario.k - 1), scenario.k
        while enough - too_few > 1:
            count = (enough + too_few) // 2
            load = scenario.trace.load and scenario.trace.load * scenario.k / count  # the same jobs a second
            fewer = with_servers(scenario, count=count).replace(trace=scenario.trace.replace(load=load))
            if (policy := rival.built_for(fewer)) is None:
                return None if enough == scenario.k else enough
            too_few, enough = (
                (too_few, count) if self._run(fewer, policy, self.jobs).value <= target else (count, enough)
            )
        return enough


def scored(scenario: Scenario, policy: Policy, jobs: Workload, goal: Goal, seed: int = 0) -> Score:
    """The goal's figure for a replay of `jobs`, in a scenario whose cost is the sojourn. `seed` is the policy's."""
    length = LogLength.of(scenario, jobs, load_of(scenario, jobs))
    latencies, costs = replay_with_costs(scenario, policy, jobs, seed)
    return Score(goal, latencies, jobs.weights, length, costs)


def load_of(scenario: Scenario, jobs: Workload) -> float:
    """The share of the servers' capacity that the jobs need."""
    server = scenario.servers[0]
    return jobs.load(scenario.k * server.speed * server.parallelism)


def shortlist(early: Trial, rivals: Sequence[Rival], progress: Callable[[float], None]) -> list[Rival]:
    """The choice on the early jobs among all, among named policies, and among stock balancers. Empty if none gains."""
    gaining = []
    for rival in rivals:
        if early.gain(rival).value > 0:
            gaining.append(rival)
            early.stressed(rival)
        progress(1 / len(rivals))
    pools = gaining, [r for r in gaining if r.name != AGENT], [r for r in gaining if r.name in BALANCERS]
    return list({pick.name: pick for pool in pools if (pick := _pick(early, pool))}.values())


def confirm(late: Trial, chosen: Sequence[Rival]) -> Rival:
    """The first of a shortlist that clearly beats today's policy on the held-out jobs, or else today's.

    The early jobs flatter an agent, which learned from them, so it must clearly beat the next on the list too.
    """
    for place, rival in enumerate(chosen):
        others = [late.today, *chosen[place + 1 : place + 2]] if rival.name == AGENT else [late.today]
        if all(late.gain(rival, other).clearly_positive for other in others):
            return rival
    return late.today


def _pick(early: Trial, rivals: Sequence[Rival]) -> Rival | None:
    """The best, unless a robust one comes close. Among those alike, the easiest to deploy: the first of `rivals`."""
    if not rivals:
        return None

    def value(rival: Rival) -> float:
        return early.score(rival).value

    least = min(map(value, rivals))
    pool = [r for r in rivals if early.stressed(r).robust and least >= (1 - _SLIGHTLY) * value(r)] or list(rivals)
    best = min(pool, key=value)
    for stock in (rival for rival in pool if rival.name in BALANCERS):
        lead = early.gain(best, stock)
        if lead.value <= _WORTH_CODE or (not lead.clearly_positive and lead.value <= _SLIGHTLY / 2):
            return stock
    return best
