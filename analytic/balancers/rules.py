"""The balancers' rules. Weights are scaled so that the least is 1, and numbers that only rounding parts are tied."""

import math
from typing import ClassVar

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, OwnFloats, OwnInts
from ...envs.engine.view import FINISHED_AT, LATENCY, SERVER, Reads, View
from ...envs.ties import exceeds
from ..classic.room import any_room, draw_distinct, passed_over
from ..classic.rules import CountingRule

_TIED_CREDIT = 1e-6  # credits are long sums of weights, so they gather more rounding than a time does


@inline
def _take_turn(credits: Floats, weights: Floats, server: int, best: int) -> int:
    """Credit a server with its weight. Return it or `best`, whichever has more; -1 stands for none yet."""
    credits[server] += weights[server]
    return server if best < 0 or credits[server] > credits[best] + _TIED_CREDIT else best


class Balancer(CountingRule):
    """A rule whose servers a health check can take out of the rotation. It must leave one that can take the job."""

    left_out: OwnInts


@inline
def _skipped(rule: Balancer, view: View, server: int, room: bool) -> bool:
    return bool(passed_over(view, server, room) or rule.left_out[server])


class SmoothRoundRobin(Balancer):
    """Each server gains its weight in credit. The richest gets the job, and pays what all have gained."""

    needs_jobs: ClassVar[bool] = False
    reads: ClassVar[Reads] = Reads.NOTHING

    weights: Floats
    total: float
    credits: OwnFloats

    def choose(self, view: View) -> int:
        best, total = -1, self.total
        for i in range(view.k):
            if self.left_out[i]:
                total -= self.weights[i]
            else:
                best = _take_turn(self.credits, self.weights, i, best)
        self.credits[best] -= total
        return best


class LeastConnections(Balancer):
    """The least jobs / weight. The servers that tie for it play one turn of smooth round robin, by `shares`."""

    weights: Floats
    shares: Floats
    added: int = 0  # to the jobs at a server that has any
    credits: OwnFloats

    def choose(self, view: View) -> int:
        room, least, best, total = any_room(view), math.inf, -1, 0.0
        for i in range(view.k):
            if not _skipped(self, view, i, room):
                least = min(least, _connections(self, view, i))
        for i in range(view.k):
            if not (_skipped(self, view, i, room) or exceeds(_connections(self, view, i), least)):
                best = _take_turn(self.credits, self.shares, i, best)
                total += self.shares[i]
        self.credits[best] -= total
        return best


@inline
def _connections(rule: LeastConnections, view: View, server: int) -> float:
    count = view.count[server]
    return float((count + rule.added * (count > 0)) / rule.weights[server])


class FewestOfDraws(Balancer):
    """The fewest jobs among independent draws, which may repeat a server. The earlier draw wins a tie."""

    reads: ClassVar[Reads] = Reads.COUNTS

    choices: int

    def choose(self, view: View) -> int:
        room, best, drawn = any_room(view), -1, 0
        while drawn < self.choices:
            server = int(view.rng.random() * view.k)
            if not _skipped(self, view, server, room):
                drawn += 1
                if best < 0 or view.count[server] < view.count[best]:
                    best = server
        return best


class EarliestDeadline(Balancer):
    """The server whose turn is due first; its next is (jobs + 1)^bias / weight later. The longest unused wins a tie."""

    weights: Floats
    bias: float
    due: OwnFloats  # from the last turn
    used: OwnInts  # the number of each server's last turn
    turns: int = 0

    def choose(self, view: View) -> int:
        room, first, best = any_room(view), math.inf, -1
        for i in range(view.k):
            if not _skipped(self, view, i, room):
                first = min(first, self.due[i])
        for i in range(view.k):
            is_due = (self.due[i] - first) * self.weights[i] <= _TIED_CREDIT
            if is_due and not _skipped(self, view, i, room) and (best < 0 or self.used[i] < self.used[best]):
                best = i
            self.due[i] = max(self.due[i] - first, 0.0)
        self.turns += 1
        self.due[best], self.used[best] = (view.count[best] + 1.0) ** self.bias / self.weights[best], self.turns
        return best


class PeakEwma(CountingRule):
    """Of distinct draws, the least latency × (jobs + 1).

    A sample above a server's latency replaces it. Any other is averaged in with the weight 1 - exp(-t / decay), where t
    is the time since the last sample. Each look at a server counts as a sample of 0, so an unused one is tried again.
    """

    reads: ClassVar[Reads] = Reads.COUNTS

    needs_latencies: ClassVar[bool] = True

    choices: int
    decay: float
    initial: float
    latency: OwnFloats
    sampled_at: OwnFloats
    servers: OwnInts

    def choose(self, view: View) -> int:
        if view.index == 0:
            for i in range(view.k):
                self.latency[i], self.sampled_at[i] = self.initial, view.time
        for row in range(view.finished_count):
            _sample(self, int(view.finished[row, SERVER]), view.finished[row, LATENCY], view.finished[row, FINISHED_AT])
        best, least = -1, 0.0
        for place in range(draw_distinct(view, self.servers, self.choices)):
            server = self.servers[place]
            _sample(self, server, 0.0, view.time)
            load = self.latency[server] * (view.count[server] + 1)
            if best < 0 or exceeds(least, load):
                best, least = server, load
        return best


@inline
def _sample(rule: PeakEwma, server: int, latency: float, time: float) -> None:
    kept = math.exp(min(rule.sampled_at[server] - time, 0.0) / rule.decay)
    rule.latency[server] = max(latency, rule.latency[server] * kept + latency * (1 - kept))
    rule.sampled_at[server] = max(rule.sampled_at[server], time)
