"""Rules in the form that the chain of a fleet takes. Each does what its compiled rule does, under a hold too."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy

from ...envs.compiler.structs import Floats, Floats2, Ints2
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..birth_death.split import overloaded
from ..blind import ASKS
from ..policy import Solution
from .chain import Route, fleet_solution

# From a dispatcher's own counts in many states, of the shape (states, servers), to the chance of each server.
Chances = Callable[[Ints2], Floats2]


def open_servers(scenario: Scenario, counts: Ints2) -> Ints2:
    """Whether a rule that passes over full servers may pick each one: if it has room, or if none has."""
    hold = scenario.dispatcher.hold or math.inf
    room = counts < [min(server.limit or math.inf, hold) for server in scenario.fleet]
    return np.asarray(room | ~room.any(axis=1, keepdims=True))


def _fewest(scenario: Scenario, counts: Sequence[int]) -> int:
    return int(np.where(open_servers(scenario, np.array([counts]))[0], counts, math.inf).argmin())


def _taken(scenario: Scenario, counts: Sequence[int], named: int) -> int:
    """The server to which a job goes if a rule names this one."""
    return named if counts[named] < (scenario.dispatcher.hold or math.inf) else _fewest(scenario, counts)


def by_counts(scenario: Scenario, chances: Chances) -> Route:
    """The route of a rule that keeps no state."""

    def route(counts: tuple[int, ...], turn: int) -> list[tuple[int, float, int]]:
        row = chances(np.array([counts]))[0].tolist()
        return [(_taken(scenario, counts, server), chance, 0) for server, chance in enumerate(row) if chance > 0]

    return route


def _last_resort(scenario: Scenario, counts: Sequence[int]) -> int:
    """The server that a blind rule is given if it names none with room."""
    if scenario.observe == "nothing":
        return int(open_servers(scenario, np.array([counts]))[0].argmax())
    return _fewest(scenario, counts)


def at_random(scenario: Scenario, shares: Floats) -> Route:
    """The route of a random split. Under a hold it draws again and again for a server with room."""

    def chances(counts: Ints2) -> Floats2:
        if scenario.dispatcher.hold is None:
            return shares[None]
        drawn = shares * open_servers(scenario, counts)
        never = max(1 - drawn.sum(), 0.0) ** (ASKS * scenario.k)
        drawn *= (1 - never) / (drawn.sum() or 1.0)
        drawn[0, _last_resort(scenario, counts[0].tolist())] += never
        return np.asarray(drawn)

    return by_counts(scenario, chances)


def in_turn(scenario: Scenario, sequence: Sequence[int]) -> Route:
    """The route of a repeated sequence. Under a hold it goes on to the next turn of a server with room."""
    period, asks = len(sequence), max(ASKS * scenario.k, len(sequence))

    def route(counts: tuple[int, ...], turn: int) -> list[tuple[int, float, int]]:
        room = open_servers(scenario, np.array([counts]))[0] | (scenario.dispatcher.hold is None)
        for place in range(turn, turn + period):
            if room[server := sequence[place % period]]:
                return [(_taken(scenario, counts, server), 1.0, (place + 1) % period)]
        return [(_last_resort(scenario, counts), 1.0, (turn + asks) % period)]

    return route


def sequence_solution(scenario: Scenario, sequence: Sequence[int]) -> Solution:
    """The results of a repeated sequence of servers, which each dispatcher follows on its own."""
    if reason := overloaded(scenario, np.bincount(sequence, minlength=scenario.k) / len(sequence)):
        raise NotApplicable(f"{reason}, so its queue grows without end")
    return fleet_solution(scenario, in_turn(scenario, sequence))


def fewest_of_sample(scenario: Scenario, d: int, counts: Ints2) -> Floats2:
    """The chances under `jsq-d`. A server is taken if it is drawn, and all the others drawn come after it."""
    room = open_servers(scenario, counts)
    ranks = np.where(room, counts, math.inf).argsort(axis=1, kind="stable").argsort(axis=1)
    among = room.sum(axis=1, keepdims=True)
    drawn = np.minimum(d, among)
    return np.asarray(scipy.special.comb(among - 1 - ranks, drawn - 1) / scipy.special.comb(among, drawn))


def first_idle(scenario: Scenario, counts: Ints2) -> Floats2:
    """The chances under `jiq`."""
    weights = scenario.capacities * open_servers(scenario, counts)
    drawn = weights / weights.sum(axis=1, keepdims=True)
    idle = counts.min(axis=1, keepdims=True) == 0
    return np.asarray(np.where(idle, np.eye(scenario.k)[counts.argmin(axis=1)], drawn))
