"""The routers' rules. n is a replica's requests in flight, I the prompt's length, and h the part that it has."""

import math
from typing import ClassVar

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Ints, OwnFloats, OwnInts2
from ...envs.distributions.conversations import BLOCK
from ...envs.distributions.sampling import first_above
from ...envs.engine.view import ACTIVE, ADDED, HIT, MEMORY, PREFILL, WAITING, View
from ..classic.room import any_room, passed_over
from ..classic.rules import CountingRule
from ..replicas.choosing import least_in_turn
from .index import ABSENT, RecentBlocks, forget, leading, row_of, scrambled, touch

WRAPAROUND = False
_ABOVE_COUNTS = 2.0**32


class Router(CountingRule):
    """A rule that takes the replica with the least score, among those with room, with ties in turn."""

    scores: OwnFloats


@inline
def _fewest(router: Router, view: View) -> int:
    for i in range(view.k):
        router.scores[i] = view.count[i]
    return least_in_turn(view, router.scores)


@inline
def _span(view: View, values: Floats | Ints) -> tuple[float, float]:
    """The least and the greatest value among the replicas that are not passed over."""
    room, least, most = any_room(view), math.inf, -math.inf
    for i in range(view.k):
        if not passed_over(view, i, room):
            least, most = min(least, values[i]), max(most, values[i])
    return least, most


class LMetric(Router):
    """The least (P + I - h)(n + 1), where P is the prompt tokens that a replica has yet to prefill."""

    def choose(self, view: View) -> int:
        for i in range(view.k):
            self.scores[i] = (view.replicas[PREFILL, i] + view.size - view.replicas[HIT, i]) * (view.count[i] + 1)
        return least_in_turn(view, self.scores)


class Dynamo(Router):
    """The least s max(0, P + I - ch) + A + wn, in tokens. A is the blocks in flight, were the request added."""

    scale: float  # s
    credit: float  # c
    decay: float  # of c, for each prompt's worth of P above the least
    request_tokens: float  # w
    temperature: float

    def choose(self, view: View) -> int:
        shown = view.replicas
        least, _ = _span(view, shown[PREFILL])
        for i in range(view.k):
            credit = self.credit / (1 + self.decay * max(shown[PREFILL, i] - least, 0.0) / view.size)
            prefill = max(shown[PREFILL, i] + view.size - credit * shown[HIT, i], 0.0)
            active = BLOCK * (shown[ACTIVE, i] + shown[ADDED, i])
            self.scores[i] = self.scale * prefill + active + self.request_tokens * view.count[i]
        if self.temperature:
            _perturb(self, view)
        return least_in_turn(view, self.scores)


@inline
def _perturb(rule: Dynamo, view: View) -> None:
    """Add Gumbel noise, so that the least is a softmax draw from the scores, scaled to their range."""
    least, most = _span(view, rule.scores)
    unit = (most - least) * rule.temperature if most > least else 1.0
    for i in range(view.k):
        rule.scores[i] += unit * math.log(-math.log1p(-view.rng.random()) + 1e-300)


@inline
def _blocks_in(view: View, tokens: float) -> int:
    return min(math.ceil(tokens / BLOCK), view.block_count)


@inline
def _score_matches(router: Router, view: View, sent: list[RecentBlocks], tokens: float) -> None:
    """Score each replica by minus its match among the prompt's first tokens: in `sent`, or with none in its cache."""
    for i in range(view.k):
        if len(sent):
            if view.index == 0:
                forget(sent[i])
            router.scores[i] = -min(BLOCK * leading(sent[i], view, _blocks_in(view, tokens)), tokens)
        else:
            router.scores[i] = -view.replicas[HIT, i]


class SGLang(Router):
    """The least n if the counts are out of balance, or if no replica has enough of the prompt; else that one."""

    cache_threshold: float
    abs_threshold: int
    rel_threshold: float
    trees: list[RecentBlocks]  # none where the replicas' caches take their place

    def choose(self, view: View) -> int:
        _score_matches(self, view, self.trees, view.size)
        best = least_in_turn(view, self.scores)
        least, most = _span(view, view.count)
        imbalanced = most - least > self.abs_threshold and most > least * self.rel_threshold
        if imbalanced or -self.scores[best] <= self.cache_threshold * view.size:
            best = _fewest(self, view)
        if len(self.trees):
            for place in range(view.block_count - 1, -1, -1):  # a tree loses its leaves first
                touch(self.trees[best], view.blocks[place])
        return best


class LlmD(Router):
    """The greatest weighted sum of three scores from 0 to 1: of the prefix, the waiting queue and the free memory."""

    prefix_weight: float
    queue_weight: float
    memory_weight: float
    window: int  # the tokens of a prompt that are matched
    sent: list[RecentBlocks]  # none where the replicas' cache events take their place

    def choose(self, view: View) -> int:
        shown, tokens = view.replicas, min(view.size, self.window) if len(self.sent) else view.size
        _score_matches(self, view, self.sent, tokens)
        least, most = _span(view, shown[WAITING])
        for i in range(view.k):
            queue = (most - shown[WAITING, i]) / (most - least) if most > least else 1.0
            load = self.queue_weight * queue + self.memory_weight * (1 - shown[MEMORY, i])
            self.scores[i] = self.prefix_weight * self.scores[i] / tokens - load
        best = least_in_turn(view, self.scores)
        if len(self.sent):
            for place in range(_blocks_in(view, tokens)):
                touch(self.sent[best], view.blocks[place])
        return best


class AIBrix(Router):
    """The best match in whole percent, and then the least n, among the replicas whose n is not too high.

    While the counts are out of balance, only the least n is not too high. With no match it takes the least n.
    """

    needs_latencies: ClassVar[bool] = True  # for `view.time`

    imbalance: int
    deviations: int
    lifetime: float
    table: RecentBlocks
    holders: OwnInts2  # for each row of the table, whether each replica was sent that block
    sent_at: OwnFloats

    def choose(self, view: View) -> int:
        if view.index == 0:
            forget(self.table)
        _match(self, view)
        least, most = _span(view, view.count)
        highest = least if most - least > self.imbalance else _usual_count(self, view)
        for i in range(view.k):
            matched = self.scores[i]
            percent = 100 * min(BLOCK * matched, view.size) // view.size
            self.scores[i] = view.count[i]
            if matched and view.count[i] <= highest:
                self.scores[i] -= (percent + 1) * _ABOVE_COUNTS
        best = least_in_turn(view, self.scores)
        for place in range(view.block_count):
            is_new = _live_row(self, view, place) == ABSENT
            row = touch(self.table, view.blocks[place])
            if is_new:
                for i in range(view.k):
                    self.holders[row, i] = 0
            self.holders[row, best], self.sent_at[row] = 1, view.time
        return best


@inline
def _live_row(rule: AIBrix, view: View, place: int) -> int:
    """The row of one of the request's blocks, unless it has expired."""
    row = row_of(rule.table, view.blocks[place])
    return row if view.time - rule.sent_at[row] < rule.lifetime else ABSENT


@inline
def _match(rule: AIBrix, view: View) -> None:
    """Write to `scores` the leading blocks that each replica was sent."""
    for i in range(view.k):
        rule.scores[i] = 0
    for place in range(view.block_count):
        row = _live_row(rule, view, place)
        if row == ABSENT:
            break
        for i in range(view.k):
            if rule.scores[i] == place:
                rule.scores[i] += rule.holders[row, i]


@inline
def _usual_count(rule: AIBrix, view: View) -> float:
    """The mean count, plus so many standard deviations of the sample."""
    total = squares = 0.0
    for i in range(view.k):
        total += view.count[i]
        squares += float(view.count[i]) ** 2
    variance = max(view.k * squares - total * total, 0.0) / (view.k * max(view.k - 1, 1))
    return total / view.k + rule.deviations * math.sqrt(variance)


class BoundedHash(CountingRule):
    """From a block's hash on around a ring, the first replica with room whose n is within a factor of (Σn + 1) / k."""

    percentage: int
    key_block: int  # or the last, of a shorter prompt
    points: Floats  # whole numbers, in rising order
    owners: Ints

    def choose(self, view: View) -> int:
        room, total, first = any_room(view), 1, -1
        for i in range(view.k):
            total += view.count[i]
        key = scrambled(view.blocks[min(self.key_block, view.block_count - 1)])
        start = first_above(self.points, 0, len(self.points), key - 1.0)
        for step in range(len(self.points)):
            server = self.owners[(start + step) % len(self.points)]
            if not passed_over(view, server, room):
                if 100 * view.k * view.count[server] <= self.percentage * total:
                    return int(server)
                first = server if first < 0 else first
        return first
