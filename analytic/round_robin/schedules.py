"""Basic policies of the round-robin kind: each interval of sizes goes round a sequence of its own servers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import ClassVar

import numpy as np

from ...envs.compiler.structs import Floats, Ints, OwnInts
from ...envs.distributions.sampling import first_above
from ...envs.engine.view import Reads, Rule, View
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ...envs.ties import ABOVE, BELOW, tied
from .. import policy
from ..assumptions import stable_rates
from ..mg1.split import equal_load_cuts, work_cuts

MAX_LAYERED = 100_000
Moves = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Round:
    """The jobs whose rank by size lies between the shares `low` and `high` follow `sequence`.

    With `chances` it is made of subsequences, which begin at `starts`. When one ends, the next is drawn.
    """

    servers: range
    sequence: tuple[int, ...]
    low: float = 0.0
    high: float = 1.0
    starts: tuple[int, ...] = ()
    chances: tuple[float, ...] = ()

    @property
    def each_once(self) -> bool:
        """Whether the sequence is fixed and has each of its servers exactly once."""
        return not self.chances and sorted(self.sequence) == list(self.servers)

    @property
    def visits(self) -> Floats:
        """How often each place of the sequence comes up, in proportion."""
        return np.repeat(self.chances or [1.0], np.diff([*(self.starts or [0]), len(self.sequence)]))

    @property
    def moves(self) -> Moves | None:
        """The chance that each place follows each other; None if they come in turn."""
        if not self.chances:
            return None
        moves, ends = np.eye(len(self.sequence), k=1), np.array(self.starts) - 1
        moves[ends[:, None], self.starts] = self.chances
        return tuple(map(tuple, moves.tolist()))


class Cycle(Rule):
    """Repeats `sequence`, one server to a job."""

    reads: ClassVar[Reads] = Reads.NOTHING

    sequence: Ints

    def choose(self, view: View) -> int:
        return int(self.sequence[view.index % len(self.sequence)])


class RandomSubsequences(Rule):
    """Follows one subsequence to its end, and then draws the next by the running sums in `cumulative`."""

    reads: ClassVar[Reads] = Reads.NOTHING

    sequence: Ints
    starts: Ints  # of each subsequence, and then the end of the last
    cumulative: Floats
    place: int = 0
    end: int = 0

    def choose(self, view: View) -> int:
        if self.place == self.end:
            drawn = first_above(self.cumulative, 0, len(self.cumulative) - 1, view.rng.random())
            self.place, self.end = self.starts[drawn], self.starts[drawn + 1]
        self.place += 1
        return int(self.sequence[self.place - 1])


class CyclesBySize(Rule):
    """Sends a job round the servers of the interval that holds its size.

    A size on a cutoff passes it with the chance `passing`, so that an atom can be shared.
    """

    reads: ClassVar[Reads] = Reads.NOTHING

    cutoffs: Floats
    passing: Floats
    first: Ints  # each round's first server, and then k
    turn: OwnInts

    def choose(self, view: View) -> int:
        i, draw = 0, view.rng.random()
        for cutoff in self.cutoffs:
            if not (draw < self.passing[i] if tied(view.size, cutoff) else view.size > cutoff):
                break
            i += 1
        turn = self.turn[i]
        self.turn[i] = (turn + 1) % (self.first[i + 1] - self.first[i])
        return int(self.first[i] + turn)


def follow(scenario: Scenario, rounds: list[Round]) -> Rule:
    """The compiled rule that sends jobs as `rounds` say."""
    if (first := rounds[0]).chances:
        sequence, starts = np.array(first.sequence), np.array([*first.starts, len(first.sequence)])
        return RandomSubsequences(sequence=sequence, starts=starts, cumulative=np.cumsum(first.chances))
    if len(rounds) == 1:
        return Cycle(sequence=np.array(rounds[0].sequence))
    cuts = np.array([one.high for one in rounds[:-1]])
    cutoffs = scenario.size.quantile(cuts)
    start, end = scenario.size.cdf(np.nextafter(cutoffs * BELOW, -1)), scenario.size.cdf(cutoffs * ABOVE)
    return CyclesBySize(
        cutoffs=cutoffs,
        passing=(end - cuts) / np.maximum(end - start, 1e-300),
        first=np.array([*(one.servers[0] for one in rounds), scenario.k]),
        turn=np.zeros(len(rounds), np.int64),
    )


def schedule(
    scenario: Scenario,
    sequence: Sequence[int] | None = None,
    every: Sequence[int] | None = None,
    groups: Sequence[int] | None = None,
    subsequences: Sequence[Sequence[int]] | None = None,
    chances: Sequence[float] | None = None,
) -> list[Round]:
    """The rounds for a policy's options; plain round robin if there are none."""
    if sum(option is not None for option in (sequence, every, groups)) > 1:
        raise InputError("give only one of sequence, every and groups")
    if subsequences is not None:
        if (sequence, every, groups) != (None, None, None):
            raise InputError("subsequences takes the place of sequence, every and groups; give only one")
        return [_at_random(subsequences, chances, scenario.k)]
    if chances is not None:
        raise InputError("chances belongs to subsequences, written like subsequences=0-1/0,chances=0.7/0.3")
    if groups is not None:
        return _by_size(scenario, groups)
    servers = range(scenario.k)
    if every is not None:
        sequence = _layered(every, scenario.k)
    if sequence is not None and (not sequence or max(sequence) >= scenario.k):
        raise InputError(f"sequence needs servers from 0 to {scenario.k - 1}, written like 0/1/0")
    return [Round(servers, tuple(sequence or servers))]


def _at_random(subsequences: Sequence[Sequence[int]], chances: Sequence[float] | None, k: int) -> Round:
    if not subsequences or not all(one and max(one) < k for one in subsequences):
        raise InputError(f"subsequences needs servers from 0 to {k - 1}, written like 0-1/0")
    chances = [1 / len(subsequences)] * len(subsequences) if chances is None else chances
    if len(chances) != len(subsequences) or abs(sum(chances) - 1) > 1e-3:
        raise InputError(f"chances needs {len(subsequences)} numbers that sum to 1, one to each subsequence")
    used = [one for one, chance in zip(subsequences, chances, strict=True) if chance]
    return Round(
        range(k),
        tuple(server for one in used for server in one),
        starts=tuple(accumulate(map(len, used[:-1]), initial=0)),
        chances=tuple(chance / sum(chances) for chance in chances if chance),
    )


def _layered(every: Sequence[int], k: int) -> list[int]:
    """The sequence in which server i gets each every[i]-th job, as under layers of round robin."""
    period = math.lcm(*every)
    if len(every) != k or sum(period // n for n in every) != period:
        raise InputError(f"every needs {k} numbers whose reciprocals sum to 1, written like 2/4/4")
    if period > MAX_LAYERED:
        raise InputError(f"every gives a period of {period:,} jobs; the limit is {MAX_LAYERED:,}")
    sequence = np.full(period, -1)
    for server in np.argsort(every, kind="stable"):
        free = np.flatnonzero((sequence.reshape(-1, every[server]) < 0).all(0))
        if not len(free):
            raise InputError("every: found no layers that give these spacings; write out the sequence instead")
        sequence[free[0] :: every[server]] = server
    return [int(server) for server in sequence]


def _by_size(scenario: Scenario, groups: Sequence[int]) -> list[Round]:
    """Size intervals that load the groups equally."""
    policy.require_seen(scenario, "sizes")
    if sum(groups) != scenario.k:
        raise InputError(f"groups needs numbers of servers that sum to {scenario.k}, written like 1/2")
    if any(server.service for server in scenario.servers):
        raise NotApplicable("sizes play no part at a server with its own service law; use rr")
    ends = np.cumsum(groups)
    if scenario.dedicated_rate:
        cuts = work_cuts(scenario.size, _levelling_shares(scenario, np.array([0, *ends[:-1]])))
    else:
        cuts = equal_load_cuts(scenario, np.arange(scenario.k))[[0, *ends]]
    spans = [range(end - n, end) for n, end in zip(groups, ends, strict=True)]
    return [Round(span, tuple(span), *cuts[i : i + 2].tolist()) for i, span in enumerate(spans)]


def _levelling_shares(scenario: Scenario, firsts: Ints) -> Floats:
    """Each group's part of the dispatched work, which fills the least loaded groups up to one load."""
    capacity = np.add.reduceat(scenario.capacities, firsts)
    dedicated = np.add.reduceat([server.dedicated for server in scenario.fleet], firsts)
    order = np.argsort(dedicated / capacity)
    level = ((scenario.rate + dedicated[order].cumsum()) / capacity[order].cumsum()).min()
    rates = level * capacity - dedicated
    return np.where(rates > 1e-9 * scenario.rate, rates, 0.0)


def _job_shares(scenario: Scenario, rounds: list[Round]) -> Floats:
    """Each server's share of the dispatched jobs."""
    turns = (np.bincount(one.sequence, one.visits, scenario.k) for one in rounds)
    return np.asarray(sum((one.high - one.low) * each / each.sum() for one, each in zip(rounds, turns, strict=True)))


def work_rates(scenario: Scenario, rounds: list[Round]) -> Floats:
    """The service time that comes to each server per unit time, with that of its dedicated jobs."""
    work = scenario.service_means * [server.dedicated for server in scenario.fleet]
    rates = scenario.rate * _job_shares(scenario, rounds)
    mean = cache(lambda law, low, high: law.between(low, high).mean)
    for one in rounds:
        for server in (server for server in one.servers if rates[server]):
            work[server] += rates[server] * mean(scenario.services[server], one.low, one.high)
    return work


def overload(scenario: Scenario, rounds: list[Round]) -> str:
    """Why the schedule is unstable, if it is."""
    return policy.overload(work_rates(scenario, rounds) / (scenario.service_means * stable_rates(scenario)))
