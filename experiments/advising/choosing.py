"""Rivals against today's setting on one part of the log, and the choice among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...analytic import Policy
from ...envs import Scenario
from ...envs.compiler.structs import Floats, Ints
from ...envs.traces import Workload
from ...envs.trials.blocks import LogLength
from .intervals import Estimate, Goal, Score, figure
from .replay import Replayed, replay_in_full, work_rates
from .rivals import AGENT, Rival
from .round_trip import hearing_late
from .worlds import FAILING, STALE, World, stresses

_SLIGHTLY = 0.10  # a fragile rival must save over this share of a steady one's latency to be preferred
_WORTH_EFFORT = 0.02  # and code, new weights or a hold, over this share of a simpler setting's
_STRESS_JOBS, _STRESS_JOBS_EACH = 20_000, 300  # in all, or to each server if that is more
_DRAWN_JOBS, _MOST_DRAWS = 100_000, 15  # of the replays of a rival that chance routes


@dataclass(frozen=True)
class Stressed:
    """A rival's gain over today's in each stress that applies to it; None where one of the two cannot run.

    Beside a failing server the gain is in the jobs that are lost, and `lost` has the rival's share and today's.
    """

    gains: dict[str, Estimate | None]
    lost: tuple[float, float] | None = None

    @property
    def breaks(self) -> list[str]:
        """The stresses under which the rival is clearly worse than today's."""
        return [name for name, gain in self.gains.items() if gain is not None and gain.clearly_negative]

    @property
    def untested(self) -> list[str]:
        """The stresses that could not be run, or that had too few jobs for an interval."""
        return [name for name, gain in self.gains.items() if gain is None or gain.ci95 is None]

    @property
    def robust(self) -> bool:
        """Whether every stress was tested, and none broke the rival."""
        return not self.breaks and not self.untested

    @property
    def steady(self) -> bool:
        """Whether it is robust but for a failing server, which needs a health check under any rule that counts."""
        return {*self.breaks, *self.untested} <= {FAILING}


@dataclass(frozen=True)
class Terms:
    """What all replays of one log share.

    Attributes:
        scenario: The fitted system, under today's hold.
        today: Today's setting.
        goal: The figure to lower.
        delay: The seconds of each logged latency that pass outside the model.
        round_trip: Those of them that a job spends on its way to its server and back.
        names: The servers' names, if the log has them.
        live_counts: Whether the dispatcher is a proxy, which counts its own jobs as they end.
    """

    scenario: Scenario
    today: Rival
    goal: Goal
    delay: float = 0.0
    round_trip: float = 0.0
    names: tuple[str, ...] = ()
    live_counts: bool = False

    def idle_trip(self, hold: int | None) -> float:
        """The round trip, if the hold leaves no job waiting at a server: that then idles while its next job travels."""
        slots = max(server.slots for server in self.scenario.servers)
        return self.round_trip if hold is not None and hold * self.scenario.dispatcher.count <= slots else 0.0


class Trial:
    """Replays of `jobs`, each made once.

    Args:
        terms: The system.
        jobs: Those to replay.
        seed: For policies that draw at random.
        lead: How many of the first jobs only fill the queues, and are not scored.
        against_log: Whether gains refer to the logged latencies, and not to a replay of today's setting.
    """

    def __init__(self, terms: Terms, jobs: Workload, seed: int, lead: int = 0, against_log: bool = False) -> None:
        self.terms, self.today, self.goal, self.seed = terms, terms.today, terms.goal, seed
        self.lead, self.against_log = lead, against_log
        self.jobs = jobs.take(slice(lead, None))
        self.world = World("", "", terms.scenario, jobs)
        self._scores: dict[str, Score] = {}
        self._shares: dict[str, tuple[Floats, Floats]] = {}
        self._stressed: dict[str, Stressed] = {}

    @cached_property
    def worlds(self) -> list[World]:
        """The stress tests. They ask only whether a rival breaks, for which fewer jobs will do."""
        terms = self.terms
        jobs = self.jobs.take(slice(max(_STRESS_JOBS, _STRESS_JOBS_EACH * terms.scenario.k)))
        return stresses(terms.scenario, jobs, terms.names, terms.live_counts, self.seed)

    @cached_property
    def logged(self) -> Score | None:
        """The goal's figure as it was logged; None if the log has no latencies, or if its load was changed."""
        if self.jobs.latencies is None or self.jobs.scaled:
            return None
        return Score(self.goal, self.jobs.latencies, self.jobs.weights, _length(self.terms.scenario, self.jobs))

    @property
    def baseline(self) -> Score:
        """What gains refer to."""
        return self.logged if self.against_log and self.logged else self.score(self.today)

    def _replay(self, rival: Rival, policy: Policy, scenario: Scenario, jobs: Workload, draw: int = 0) -> Replayed:
        if trip := self.terms.idle_trip(rival.hold):
            speed = np.average([server.speed for server in scenario.fleet], weights=work_rates(scenario.fleet))
            jobs = replace(jobs, sizes=jobs.sizes + trip * speed)
        elif not (rival.keeps_books or scenario.dispatcher.refresh):
            policy = hearing_late(policy, self.terms.round_trip, scenario.k, jobs)
        return replay_in_full(scenario, policy, jobs, self.seed + 2 * draw)  # the other trial has the next seed

    def _typical(self, rival: Rival, policy: Policy, scenario: Scenario) -> Replayed:
        """A replay of all the jobs. Where chance routes them and they are few, the median one of several.

        Without the logged routing there is only one, so that `bench` gives the same figure.
        """
        jobs = self.world.jobs
        draws = min(_DRAWN_JOBS // len(jobs.sizes), _MOST_DRAWS) if self.terms.names else 1
        runs = [self._replay(rival, policy, scenario, jobs)]
        while len(runs) < draws and (len(runs) == 1 or not np.array_equal(runs[0].servers, runs[1].servers)):
            runs.append(self._replay(rival, policy, scenario, jobs, len(runs)))
        runs.sort(key=lambda run: figure(self.goal, run.latencies[self.lead :], self.jobs.weights))
        return runs[len(runs) // 2]

    def _score(self, rival: Rival, replayed: Replayed, scenario: Scenario, jobs: Workload) -> Score:
        """For `jobs`, which are the last of those that were replayed."""
        latencies = replayed.latencies[-len(jobs.sizes) :] + (self.terms.delay - self.terms.idle_trip(rival.hold))
        as_bench = not (self.terms.delay or self.lead or self.against_log)
        return Score(self.goal, latencies, jobs.weights, _length(scenario, jobs), replayed.costs if as_bench else None)

    def score(self, rival: Rival) -> Score:
        """The goal's figure for a replay under the rival."""
        if rival.name not in self._scores:
            scenario = self.world.holding(rival.hold)
            replayed = self._typical(rival, rival.policy, scenario)
            self._scores[rival.name] = self._score(rival, replayed, scenario, self.jobs)
            self._shares[rival.name] = shares_and_loads(scenario, self.jobs, replayed.servers[self.lead :])
        return self._scores[rival.name]

    def score_on(self, scenario: Scenario, rival: Rival) -> Score | None:
        """The same on other servers, for which the rival is built anew; None if it cannot be."""
        if (policy := rival.built_for(scenario)) is None:
            return None
        return self._score(rival, self._typical(rival, policy, scenario), scenario, self.jobs)

    def shares(self, rival: Rival) -> tuple[Floats, Floats]:
        """Each server's share of the jobs under the rival, and its load."""
        self.score(rival)
        return self._shares[rival.name]

    def gain(self, rival: Rival, over: Rival | None = None) -> Estimate:
        """The share that `rival` saves of the figure of `over`, or else of the `baseline`."""
        score = self.score(rival)
        if over is None and not np.array_equal(score.latencies, self.score(self.today).latencies):
            return score.gain_over(self.baseline)
        return score.gain_over(self.score(over or self.today))

    def _in_world(self, rival: Rival, world: World) -> Score | None:
        if rival.keeps_books and world.name == STALE:  # books are never stale
            world = replace(world, scenario=self.terms.scenario)
        scenario = world.holding(rival.hold)
        if (policy := rival.moved_to(scenario)) is None:
            return None
        replayed = self._replay(rival, policy, scenario, world.jobs)
        if world.name == FAILING:
            return Score("mean", replayed.lost.astype(float))
        return self._score(rival, replayed, scenario, world.jobs)

    @cached_property
    def _todays(self) -> dict[str, Score | None]:
        return {world.name: self._in_world(self.today, world) for world in self.worlds}

    def stressed(self, rival: Rival) -> Stressed:
        """The rival's gain over today's setting under each stress."""
        if rival.name not in self._stressed:
            gains: dict[str, Estimate | None] = {}
            lost = None
            for world in self.worlds:
                if rival.keeps_books and world.name == STALE:
                    continue
                own, todays = self._in_world(rival, world), self._todays[world.name]
                if own and todays and world.name == FAILING:
                    lost = own.value, todays.value
                    gains[FAILING] = _gain_in_losses(own, todays)
                else:
                    gains[world.name] = own.gain_over(todays) if own and todays else None
            self._stressed[rival.name] = Stressed(gains, lost)
        return self._stressed[rival.name]


def _gain_in_losses(own: Score, todays: Score) -> Estimate | None:
    """None if today's setting loses no job, so that there is no ratio."""
    return own.gain_over(todays) if todays.latencies.any() or not own.latencies.any() else None


def _length(scenario: Scenario, jobs: Workload) -> LogLength:
    return LogLength.of(scenario, jobs, load_of(scenario, jobs))


def scored(scenario: Scenario, policy: Policy, jobs: Workload, goal: Goal, seed: int = 0) -> Score:
    """The goal's figure for a replay of `jobs`, in a scenario whose cost is the sojourn. `seed` is the policy's."""
    replayed = replay_in_full(scenario, policy, jobs, seed)
    return Score(goal, replayed.latencies, jobs.weights, _length(scenario, jobs), replayed.costs)


def load_of(scenario: Scenario, jobs: Workload) -> float:
    """The share of the servers' capacity that the jobs need."""
    return jobs.load(float(work_rates(scenario.fleet).sum()))


def shares_and_loads(scenario: Scenario, jobs: Workload, servers: Ints) -> tuple[Floats, Floats]:
    """Each server's share of the jobs, and the share of its capacity that they need, given each job's server."""
    work = np.bincount(servers, jobs.sizes, scenario.k)
    loads = jobs.load(1.0) * work / (work.sum() or 1) / work_rates(scenario.fleet)
    return np.bincount(servers, minlength=scenario.k) / len(servers), loads


def shortlist(early: Trial, rivals: Sequence[Rival], progress: Callable[[float], None]) -> list[Rival]:
    """The choice on the early jobs among ever fewer rivals. Empty if none gains.

    It is made among all, then without the agent, among a proxy's settings, and among those that keep today's hold.
    """
    least = _WORTH_EFFORT if early.terms.names else 0  # as `gains_by_itself` will ask
    gaining = [rival for rival in rivals if early.gain(rival).value > least]
    stock = [rival for rival in gaining if rival.setting]
    pools = gaining, [r for r in gaining if r.name != AGENT], stock, [r for r in stock if r.hold == early.today.hold]
    picks = {}
    for pool in pools:
        if pick := _pick(early, pool):
            picks[pick.name] = pick
        progress(1 / len(pools))
    return list(picks.values())


def confirm(late: Trial, chosen: Sequence[Rival]) -> Rival:
    """The first of a shortlist that clearly gains on the held-out jobs, or else today's setting.

    The early jobs flatter an agent, which learned from them, so it must clearly beat the next on the list too.
    """
    for place, rival in enumerate(chosen):
        others = [None, *chosen[place + 1 : place + 2]] if rival.name == AGENT else [None]
        if all(late.gain(rival, other).clearly_positive for other in others):
            return rival
    return late.today


def gains_by_itself(late: Trial, rival: Rival) -> bool:
    """Whether a gain over the log holds over a replay too, and so is no error of the fit or bad luck that day."""
    return not late.against_log or min(late.gain(rival).value, late.gain(rival, late.today).value) > _WORTH_EFFORT


def _pick(early: Trial, rivals: Sequence[Rival]) -> Rival | None:
    """The best, unless a steady one comes close. Among those alike, the easiest to deploy: the first of `rivals`."""
    if not rivals:
        return None

    def value(rival: Rival) -> float:
        return early.score(rival).value

    least = min(map(value, rivals))
    pool = [r for r in rivals if least >= (1 - _SLIGHTLY) * value(r) and early.stressed(r).steady] or list(rivals)
    best = min(pool, key=value)
    for stock in (rival for rival in pool if rival.setting):
        lead = early.gain(best, stock)
        if lead.value <= _WORTH_EFFORT or (not lead.clearly_positive and lead.value <= _SLIGHTLY / 2):
            return stock
    return best
