"""The Markov chain of a fleet with exponential sizes and patience, a linear cost, and spells made of phases.

A state is one tuple. It holds each server's jobs, each server's phase within its spells, and for each dispatcher the
jobs that it holds and the state of its rule. A server's jobs are bytes that name their dispatchers: first those in
service, sorted, and then the rest in order of arrival.

A state in which a dispatcher both holds a job and has room takes no time. Its moves have chances in place of rates.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario, Server
from ...envs.scenario.features import FIRST_RELEASE, FLEET, NOT_POISSON, NOT_READY
from ..birth_death.chain import is_exponential, pace

MOST_SERVERS, MOST_DISPATCHERS, MOST_QUEUED = 16, 64, 10_000
_CURE = "use bench to simulate it"

FLEET_CHAIN = (
    FIRST_RELEASE.handling("slots", "ps", "limit", "estimated backlogs", *FLEET)
    .without(
        "any cost", "slowdown", why="the chain of a fleet needs a linear cost and weights apart from sizes", cure=_CURE
    )
    .without("any law", why="the chain of a fleet needs exponential service times", cure=_CURE)
    .without("trace", "ties", "batches", *NOT_POISSON, why="a Markov chain needs single Poisson arrivals", cure=_CURE)
    .without("lcfs", "srpt", *NOT_READY, why="the chain of a fleet needs FCFS or ps servers that stay on", cure=_CURE)
    .without("stale", why="a Markov chain of counts needs them fresh", cure=_CURE)
)

State = tuple[Any, ...]
Moves = list[tuple[State, float]]
TIME, COST, LOST, PRESENT, WORK = range(5)  # the items of `Rates`


class Rates(NamedTuple):
    """What a state brings per unit time, or at once if it takes none."""

    time: float = 0.0  # 1, or 0 for a state that takes none
    cost: float = 0.0
    lost: float = 0.0
    present: float = 0.0  # jobs, including those that are held
    work: float = 0.0  # service, in time at full speed at level 1


class Phase(NamedTuple):
    """A part of a server's spell that lasts for an exponential time."""

    level: float
    fails: float
    moves: tuple[tuple[int, float], ...]  # to other phases, with their rates


def spell_phases(server: Server) -> list[Phase]:
    """The phases of a server's round of spells; one if it has none. The first is one in which a spell can begin."""
    if not server.spells:
        return [Phase(1.0, server.fails, ())]
    forms = [form for spell in server.spells if (form := spell.length.phase_type()) is not None]
    if len(forms) < len(server.spells):
        raise NotApplicable(f"the chain of a fleet needs spells whose lengths are made of exponential phases; {_CURE}")
    edges = np.cumsum([0, *(len(start) for start, _ in forms)])
    rates = np.zeros((edges[-1], edges[-1]))
    for n, (_, within) in enumerate(forms):
        after = (n + 1) % len(forms)
        rates[edges[n] : edges[n + 1], edges[n] : edges[n + 1]] += within
        rates[edges[n] : edges[n + 1], edges[after] : edges[after + 1]] += np.outer(-within.sum(1), forms[after][0])
    np.fill_diagonal(rates, 0)
    order = np.roll(np.arange(edges[-1]), -int(forms[0][0].argmax()))
    rates, spells = rates[order][:, order], np.repeat(np.arange(len(forms)), np.diff(edges))[order]
    return [
        Phase(server.spells[n].level, server.spell_fails[n], tuple((j, r) for j, r in enumerate(row) if r > 0))
        for n, row in zip(spells.tolist(), rates.tolist(), strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Station:
    """One server of the chain."""

    server: Server
    phases: list[Phase]
    slots: int
    mean_service: float
    holding: float  # the mean cost of a job's unit of time
    counts_service: bool
    loss: float

    def joined(self, jobs: bytes, owner: int) -> bytes:
        """Its jobs with a further one."""
        jobs += bytes([owner])
        return bytes(sorted(jobs)) if len(jobs) <= self.slots else jobs

    def in_order(self, jobs: bytes) -> bytes:
        """Its jobs with those in service sorted."""
        return bytes(sorted(jobs[: self.slots])) + jobs[self.slots :]

    def departures(self, jobs: bytes, reneging: float) -> list[tuple[bytes, float, float]]:
        """What may be left of its jobs, the rate of that by service at level 1, and by a job that gives up."""
        serving = min(len(jobs), self.slots)
        each = serving and float(pace(self.server, serving) if self.server.shares else 1) / serving / self.mean_service
        found, place = [], 0
        for _, run in groupby(jobs if reneging else jobs[:serving]):
            length = len(bytes(run))
            served = min(max(serving - place, 0), length)
            found.append((self.in_order(jobs[:place] + jobs[place + 1 :]), served * each, length * reneging))
            place += length
        return found


def _put(state: State, place: int, item: object) -> State:
    return (*state[:place], item, *state[place + 1 :])


class FleetModel:
    """The states of a fleet, and the moves between them that no rule decides."""

    def __init__(self, scenario: Scenario) -> None:
        _require_chain(scenario)
        self.k, self.dispatchers, self.rate = scenario.k, scenario.dispatcher.count, scenario.rate
        self.hold = scenario.dispatcher.hold or math.inf
        self.reneging = 1 / scenario.jobs.patience.mean if scenario.jobs.patience else 0.0
        self.held_cost = (scenario.cost.slope or 0.0) * scenario.mean_weight if scenario.dispatcher.hold else 0.0
        self.held_loss = scenario.cost.loss or 0.0
        self.stations = [
            Station(
                server,
                spell_phases(server),
                MOST_QUEUED if server.discipline == "ps" else server.slots,
                law.mean,
                (cost.slope or 0.0) * scenario.mean_weight,
                cost.of == "sojourn",
                loss,
            )
            for server, law, cost, loss in zip(
                scenario.fleet, scenario.services, scenario.costs, scenario.losses, strict=True
            )
        ]
        self.held_at, self.turn_at = 2 * self.k, 2 * self.k + self.dispatchers  # places in a state
        self.empty: State = (b"",) * self.k + (0,) * (self.k + 2 * self.dispatchers)
        self._departures = cache(lambda i, jobs: self.stations[i].departures(jobs, self.reneging))

    def counts(self, state: State, owner: int) -> tuple[int, ...]:
        """How many jobs of one dispatcher each server has."""
        return tuple([jobs.count(owner) for jobs in state[: self.k]])

    def events(self, state: State) -> tuple[Moves, Floats, list[tuple[State, int, float]]]:
        """The moves that need no decision, their `Rates`, and each job to send: from what state, whose, how often."""
        has_room = [min(self.counts(state, owner)) < self.hold for owner in range(self.dispatchers)]
        held = state[self.held_at : self.turn_at]
        for owner, jobs in enumerate(held):
            if jobs and has_room[owner]:
                return [], np.array(Rates()), [(_put(state, self.held_at + owner, jobs - 1), owner, 1.0)]
        moves: Moves = []
        present, each = sum(held), self.rate / self.dispatchers
        lost = present * self.reneging
        cost, work = present * self.held_cost + lost * self.held_loss, 0.0
        for owner, jobs in enumerate(held):
            if not has_room[owner]:
                moves.append((_put(state, self.held_at + owner, jobs + 1), each))
            if jobs and self.reneging:
                moves.append((_put(state, self.held_at + owner, jobs - 1), jobs * self.reneging))
        for i, station in enumerate(self.stations):
            count, phase = len(state[i]), station.phases[state[self.k + i]]
            moves += [(_put(state, self.k + i, other), rate) for other, rate in phase.moves]
            done = 0.0
            for left, served, gone in self._departures(i, state[i]):
                done += served * phase.level * station.mean_service
                moves.append((_put(state, i, left), served * phase.level + gone))
            cost += station.holding * (count if station.counts_service else count - done)
            cost += count * self.reneging * station.loss
            present, lost, work = present + count, lost + count * self.reneging, work + done
        arrivals = [(state, owner, each) for owner in range(self.dispatchers) if has_room[owner]]
        return moves, np.array(Rates(1.0, cost, lost, present, work)), arrivals

    def send(self, state: State, owner: int, server: int) -> tuple[State, float, float]:
        """The state if a job is admitted, the chance that it is, and the mean of what it pays at once."""
        station, jobs = self.stations[server], state[server]
        if len(jobs) >= (station.server.limit or math.inf):
            return state, 0.0, station.loss
        if len(jobs) >= MOST_QUEUED:
            raise NotApplicable(f"a server's queue passes {MOST_QUEUED:,} jobs, so the policy may be unstable; {_CURE}")
        kept = 1 - station.phases[state[self.k + server]].fails
        charge = kept * station.server.fee + (1 - kept) * station.loss
        return _put(state, server, station.joined(jobs, owner)), kept, charge

    def with_turn(self, state: State, owner: int, turn: int) -> State:
        """The state with another state of one dispatcher's rule."""
        return state if state[self.turn_at + owner] == turn else _put(state, self.turn_at + owner, turn)

    def renamed(self, state: State) -> State:
        """The state with the dispatchers numbered in a fixed order. They are alike, so that changes no cost."""
        if self.dispatchers == 1:
            return state
        servers, held, turns = state[: self.k], state[self.held_at : self.turn_at], state[self.turn_at :]
        owners = list(range(self.dispatchers))
        keys = [([jobs.count(d) for jobs in servers], held[d], turns[d]) for d in owners]
        order = sorted(owners, key=keys.__getitem__)
        if order == owners:
            return state
        names = bytes.maketrans(bytes(order), bytes(owners))
        jobs = [station.in_order(jobs.translate(names)) for station, jobs in zip(self.stations, servers, strict=True)]
        return (*jobs, *state[self.k : self.held_at], *[held[d] for d in order], *[turns[d] for d in order])


def _require_chain(scenario: Scenario) -> None:
    FLEET_CHAIN.require(scenario, "the chain of a fleet")
    dispatcher = scenario.dispatcher
    if scenario.k > MOST_SERVERS or dispatcher.count > MOST_DISPATCHERS:
        raise NotApplicable(
            f"the chain of a fleet has far too many states with over {MOST_SERVERS} servers or {MOST_DISPATCHERS} "
            f"dispatchers; {_CURE}"
        )
    if scenario.jobs.patience and not is_exponential(scenario.jobs.patience):
        raise NotApplicable(f"the chain of a fleet needs exponential patience; {_CURE}")
    if dispatcher.hold and set(scenario.slopes) != {scenario.cost.slope}:
        raise NotApplicable(f"the chain of a fleet needs time held to cost the same, whichever server follows; {_CURE}")
    if math.isinf(scenario.mean_weight):
        raise NotApplicable("the mean weight is infinite, and so is the cost of any policy that is blind to sizes")
    if (load := _load_under_hold(scenario)) >= 1 - 1e-12:
        raise NotApplicable(
            f"the slots that the hold leaves in use get a load of {load:.4g}, so the held jobs pile up without end; "
            "raise dispatcher.hold"
        )


def _load_under_hold(scenario: Scenario) -> float:
    """The least load, under any policy, of the slots that a hold lets jobs reach; 0 if jobs may be shed instead."""
    most = (scenario.dispatcher.hold or 0) * scenario.dispatcher.count
    if not most or scenario.jobs.patience or any((kind.limit or most) < most for kind in scenario.servers):
        return 0.0
    rate = 0.0
    for server, law in zip(scenario.fleet, scenario.services, strict=True):
        kept = 1 - max(server.spell_fails or [server.fails])
        rate += float(pace(server, most)) * server.mean_level / law.mean / kept if kept else math.inf
    return scenario.rate / rate
