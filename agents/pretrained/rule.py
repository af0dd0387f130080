"""A rule that charges a job for the stretch of a server's time that it would take up.

At a server with backlog u, a job with service time d takes up the times from u to u + d. Its index there is

    u + a charge for its size at that speed + ∫ [price(t) - bonus(t)] dt over those times,

and the least index wins. With h(t; τ) = τ² / (t + τ)², which falls from 1 to 0,

    price(t) = height × [h(t; fall) - h(t; rise)]    for making later jobs wait; it depends on the servers free at t,
    bonus(t) = depth × h(t; reach)                   for feeding a server that is about to run dry.

Tables give these numbers by the congestion, which is read from the pooled work. They grow with it only up to a limit,
so the chosen backlog exceeds the least by at most a multiple of the job's size. Far out, the rule is least work left.
Two more tables scale the price and the bonus, by the job's size and by how even the backlogs are.
An eager rule, which only large fleets get, asks for no prices while a server is idle.

Sizes are in mean sizes, speeds in mean speeds, and times in the mean service time at the mean speed.
"""

import math

import numpy as np

from ...analytic.ranking import Shortlist, admit, begin_walk, make_shortlist, rank_servers
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Floats3, Ints, OwnFloats, OwnFloats2, OwnInts, Struct
from ...envs.engine.view import Rule, View

LEVELS, MOST_CONGESTION = 96, 6.0  # the tables' rows are spread evenly over congestions of ± this
FREE_STEPS = 8  # m free servers have the column FREE_STEPS × √m of `Prices.by_free`
SIZE_STEPS = 127  # a size x has the row SIZE_STEPS × √(x / (x + usual size)) of `Prices.by_size`
EVEN_STEPS = 31  # an evenness e has the row EVEN_STEPS × e of `Prices.by_evenness`
PRICE, BONUS, LARGENESS = range(3)  # the last axis of those two; only the first has a largeness
HEIGHT, RISE, FALL = range(3)  # the last axis of `Prices.by_free`
FACTOR, CHARGE, SORTING, DEPTH, REACH = range(5)  # the last axis of `Prices.by_group`
_START, _FREE, _PAID, _COLUMN = range(4)  # of a span, a stretch of time in which the same servers count as free


class Prices(Struct):
    """The rule's numbers for one scenario. Servers are listed fastest first."""

    servers: Ints  # each one's index in the scenario
    speed: Floats
    group: Ints  # servers of much the same speed share a column of `by_group`
    presence: Floats  # what each adds to the number of free servers
    toll: Floats  # for a unit of size
    per_size: float
    per_time: float
    sojourn: float  # 1 if the service time is part of the cost, else 0
    enough_idle: float  # with this many servers idle, no job is made to wait
    eager: bool  # whether an idle server always gets the job, whatever the prices
    small: float  # then a job under this size takes the slowest idle server, and any other the fastest
    floor: float  # added to the pooled work, so that an empty system has a congestion and prices
    long: float  # one very long backlog takes only one server away, so what lies past this counts for less
    beyond: float  # the share of that part that counts in the pooled work
    usual_work: float
    work_spread: float
    most_work: float
    usual_size: float
    by_free: Floats3
    by_group: Floats3
    by_size: Floats2
    by_evenness: Floats2


class Pricing(Rule):
    """The server with the least index under its prices."""

    prices: Prices
    work: OwnFloats
    order: OwnInts
    spans: OwnFloats2
    shortlist: Shortlist
    candidates: OwnInts  # the servers on it
    span_of: OwnInts  # where each candidate's backlog ends
    listed: OwnInts  # by group, whether it has a server on the shortlist

    def choose(self, view: View) -> int:
        return cheapest(self, view.backlog, view.size)


def pricing_rule(prices: Prices) -> Pricing:
    """The rule for these prices. Its shortlist steps on by a quarter of the rank, and stops at the last one."""
    k = len(prices.servers)
    ranks = np.arange(k)
    return Pricing(
        prices=prices,
        work=np.zeros(k),
        order=np.arange(k),
        spans=np.zeros((k, 4)),
        shortlist=make_shortlist(np.minimum(np.maximum(ranks // 4, 1), k - 1 - ranks), by_rank=True),
        candidates=np.zeros(k, np.int64),
        span_of=np.zeros(k, np.int64),
        listed=np.zeros(prices.by_group.shape[1], np.int64),
    )


@inline
def _row(share: float, steps: int) -> int:
    """The nearest of the rows 0 to `steps`. A share that overflowed to NaN has the last."""
    return int(steps * share + 0.5) if share < 1 else steps


@inline
def _faded(start: float, end: float, scale: float) -> float:
    """∫ h(t; scale) dt from `start` to `end`."""
    return scale * scale * (end - start) / ((start + scale) * (end + scale))


@inline
def _paid_until(rule: Pricing, level: int, span: int, end: float) -> float:
    """∫ price(t) dt from 0 to `end`, which lies in this span."""
    start, column, table = rule.spans[span, _START], int(rule.spans[span, _COLUMN]), rule.prices.by_free
    shape = _faded(start, end, table[level, column, FALL]) - _faded(start, end, table[level, column, RISE])
    return float(rule.spans[span, _PAID] + table[level, column, HEIGHT] * shape)


@inline
def _survey(rule: Pricing, pooled: float) -> tuple[int, int, float]:
    """Fill the spans and the shortlist, and count each. The third result is how even the backlogs are, from 0 to 1.

    Both take the eight shortest backlogs, and then ranks that lie ever further apart. The shortlist also takes the
    shortest backlog of each group.
    """
    prices, k = rule.prices, len(rule.work)
    for group in range(len(rule.listed)):
        rule.listed[group] = 0
    begin_walk(rule.shortlist)
    spans = listed = 0
    free, capped, start = 0.0, 0.0, -1.0
    for rank in range(k):
        server = rule.order[rank]
        work = rule.work[server]
        free += prices.presence[server]
        capped += min(work, pooled)
        opens = admit(rule.shortlist, 0, rank, server, work > start, False)
        if opens:
            rule.spans[spans, _START] = start = work
            spans += 1
        if work == start:
            rule.spans[spans - 1, _FREE] = free
        if opens or not rule.listed[prices.group[server]]:
            rule.candidates[listed] = server
            rule.span_of[listed] = spans - 1
            rule.listed[prices.group[server]] = 1
            listed += 1
    return spans, listed, capped / (k * pooled)


@inline
def _idle_server(prices: Prices, backlog: Floats, size: float) -> int:
    """The idle server for a job under an eager rule, or -1 if there is none."""
    k = len(prices.servers)
    for place in range(k):
        server = prices.servers[k - 1 - place if size < prices.small else place]
        if backlog[server] <= 0:
            return int(server)
    return -1


@jit
def cheapest(rule: Pricing, backlog: Floats, size: float) -> int:
    """The server for a job. Both `backlog` and `size` are in the scenario's units."""
    prices, k = rule.prices, len(rule.work)
    size *= prices.per_size
    if prices.eager:
        idle = _idle_server(prices, backlog, size)
        if idle >= 0:
            return idle
    total = min(size, prices.long + prices.beyond * (size - prices.long))
    for server in range(k):
        rule.work[server] = work = backlog[prices.servers[server]] * prices.per_time
        total += prices.speed[server] * min(work, prices.long + prices.beyond * (work - prices.long))
    rank_servers(rule.order, rule.work, True)
    pooled = total / k + prices.floor
    spans, listed, evenness = _survey(rule, pooled)

    pooled = pooled if pooled < prices.most_work else prices.most_work
    excess = math.log(pooled / prices.usual_work) / prices.work_spread
    level = int(LEVELS / 2 * (1 + excess / (MOST_CONGESTION + abs(excess))))
    for span in range(spans):
        rule.spans[span, _COLUMN] = FREE_STEPS * math.sqrt(rule.spans[span, _FREE]) + 0.5
        rule.spans[span, _PAID] = _paid_until(rule, level, span - 1, rule.spans[span, _START]) if span else 0.0
    even, large = _row(evenness, EVEN_STEPS), _row(math.sqrt(size / (size + prices.usual_size)), SIZE_STEPS)
    price = pooled * prices.by_evenness[even, PRICE] * prices.by_size[large, PRICE]
    bonus = pooled * prices.by_evenness[even, BONUS] * prices.by_size[large, BONUS]

    enough_idle = rule.spans[0, _START] == 0 and rule.spans[0, _FREE] >= prices.enough_idle
    best, least, table = rule.order[0], math.inf, prices.by_group
    for place in range(listed):
        server, span = rule.candidates[place], rule.span_of[place]
        if enough_idle and rule.work[server] > 0:
            break
        start, service, group = rule.work[server], size / prices.speed[server], prices.group[server]
        end = start + service
        charge = table[level, group, CHARGE] + prices.by_size[large, LARGENESS] * table[level, group, SORTING]
        index = start + prices.sojourn * service + pooled * size * charge
        index += size * prices.toll[server]
        index -= bonus * table[level, group, DEPTH] * _faded(start, end, table[level, group, REACH])
        if index >= least:  # and the price can only add to it
            continue
        before = rule.spans[span, _PAID] if start == rule.spans[span, _START] else _paid_until(rule, level, span, start)
        while span + 1 < spans and rule.spans[span + 1, _START] < end:
            span += 1
        index += price * table[level, group, FACTOR] * (_paid_until(rule, level, span, end) - before)
        if index < least:
            best, least = server, index
    return int(prices.servers[best])
