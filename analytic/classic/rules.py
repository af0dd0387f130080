"""Least work left, and join the shortest queue with its kin."""

from typing import ClassVar

from ...envs.compiler.facts import Facts
from ...envs.compiler.structs import Floats, OwnInts
from ...envs.distributions.sampling import first_above
from ...envs.engine.view import Reads, Rule, View
from ...envs.ties import exceeds
from .room import any_room, draw_distinct, fewest_with_room, lowest_with_room, passed_over

WRAPAROUND = False


class CountingRule(Rule):
    """A rule that reads how many jobs each server has, and nothing about each of them."""

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False


class LeastWork(Rule):
    """The server with the shortest backlog, among those with room."""

    inlined: ClassVar[Facts] = {"choose": None}
    reads: ClassVar[Reads] = Reads.LEAST_BACKLOG

    def choose(self, view: View) -> int:
        return view.first if view.first >= 0 else lowest_with_room(view, view.backlog)


class ShortestQueue(CountingRule):
    """The server with the fewest jobs, among those with room."""

    inlined: ClassVar[Facts] = {"choose": None}
    reads: ClassVar[Reads] = Reads.LEAST_COUNT

    def choose(self, view: View) -> int:
        return view.first if view.first >= 0 else fewest_with_room(view)


class ShortestExpectedDelay(CountingRule):
    """The server with the least (jobs + 1) × `spacing`, among those with room."""

    reads: ClassVar[Reads] = Reads.LEAST_COUNT

    spacing: Floats  # 1 / capacity

    def choose(self, view: View) -> int:
        if view.first >= 0:
            return view.first
        room, best, least = any_room(view), -1, 0.0
        for i in range(view.k):
            delay = (view.count[i] + 1) * self.spacing[i]
            if (best < 0 or exceeds(least, delay)) and not passed_over(view, i, room):
                best, least = i, delay
        return best


class ShortestOfSample(CountingRule):
    """The server with the fewest jobs among `d` distinct random ones with room."""

    reads: ClassVar[Reads] = Reads.COUNTS

    d: int
    servers: OwnInts  # shuffled in part for each job

    def choose(self, view: View) -> int:
        best = -1
        for place in range(draw_distinct(view, self.servers, self.d)):
            server = self.servers[place]
            if best < 0 or (view.count[server], server) < (view.count[best], best):
                best = server
        return best


class IdleQueue(CountingRule):
    """The first idle server, or else one with room that is drawn in proportion to its capacity."""

    reads: ClassVar[Reads] = Reads.LEAST_COUNT

    cumulative: Floats  # shares of the capacity

    def choose(self, view: View) -> int:
        for i in range(view.k) if view.first < 0 else range(view.first, view.first + 1):
            if view.count[i] == 0:
                return i
        room, server = any_room(view), first_above(self.cumulative, 0, view.k - 1, view.rng.random())
        if not passed_over(view, server, room):
            return server
        total = 0.0
        for i in range(view.k):  # draw again, among those with room
            if not passed_over(view, i, room):
                share = self.cumulative[i] - (self.cumulative[i - 1] if i else 0.0)
                total += share
                if view.rng.random() * total <= share:
                    server = i
        return server
