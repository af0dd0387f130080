"""What a request would cost at each replica, term by term. The search weighs the terms, and a network reads them.

The symbols are those of analytic/replicas/queue.py: the request has p seconds of prefill and d of decode work, and a
replica holds n requests, U seconds of prefill and D of decode work; its steps take T for a mean output. Every term is a
time. All come from the view, the dispatcher's memory of its own choices, and the scenario's means.

| Term | Is | Stands for |
|---|---|---|
| BACKLOG, STALL, SHARING, DECODE | U, np, nd/2, D/2 | The parts of the myopic cost |
| WORK | p + d | The price of work, and so the worth of a hit |
| COUNT | n E[p] | A price on each request in flight |
| BUSY | T × the recent load sent there | What later prompts will stall this request |
| PACE | (p + d) T × the recent rate of requests there | What this request will stall later ones |
| MISPLACED | T (its place in the fleet - the share of the work that shorter prompts bring)² | Sorting by length |
| TILT | T × that place | Keeping the replicas of short prompts lightly loaded |
| LEFT | The prompt's whole prefill × the cache's age | What it leaves in the cache, which lasts longer in an old one |
| PUSHED | The prefill of the blocks that it adds × the cache's youth | What it pushes out, which was used more lately |
| MEMORY | T × the square of the memory's use past a half, with the request | The risk of a wait for room |
| WAITING | The requests that are not yet admitted × E[p] | That they do |
| UNSEEN | The myopic cost of what was sent since a stale view's snapshot | Herding |
| DRAINED | The part of U that the view's age may have done | The same |
| DISTANCE | T × the way from the dispatcher to the replica, round a ring of both | Seeing more of its requests |
| FAILURES | T × the recent share of its requests that failed | A spell of failures |
"""

import math

import numpy as np

from ...analytic.replicas.queue import replica_queues
from ...analytic.replicas.sorting import fleet_places, work_quantiles, work_share
from ...analytic.replicas.split import counts_by_kind
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, OwnFloats, OwnFloats2, Struct
from ...envs.distributions.conversations import BLOCK
from ...envs.engine import view as shown
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from ..fleets.holds import refuse_holds

WRAPAROUND = False
BACKLOG, STALL, SHARING, DECODE, WORK, COUNT, BUSY, PACE, MISPLACED, TILT = range(10)
LEFT, PUSHED, MEMORY, WAITING, UNSEEN, DRAINED, DISTANCE, FAILURES = range(10, 18)
TERMS = FAILURES + 1
_SENT_COUNT, _SENT_PREFILL, _SENT_DECODE = range(3)  # rows of `Terms.unseen`
_SAME_TIME = 1e-6  # of the time between snapshots


class Terms(Struct):
    """One dispatcher's table of the terms. For each request call `read_terms`, and then `note_request`."""

    steps: Floats  # T
    decode_base: Floats
    decode_per_token: Floats
    mean_prefill: Floats
    linear: Floats
    square: Floats
    blocks: Floats
    place: Floats  # from 0 to 1, by capacity and then by number
    lengths: Floats  # of the prompts below which lie equal shares of the work
    dispatchers: int
    refresh: float
    forgets: bool  # whether a stale view leaves out what this dispatcher has sent since
    span: float  # the time over which recent requests count
    table: OwnFloats2  # a row to each replica
    decode: OwnFloats  # d
    age: OwnFloats  # each cache's against the fleet's mean, from -1 to 1
    load: OwnFloats  # this and the next are recent rates, of work and of requests
    rate: OwnFloats
    unseen: OwnFloats2
    share: float = 0.0  # of the work, that shorter prompts bring
    time: float = 0.0
    snapshot: float = 0.0


def make_terms(scenario: Scenario) -> Terms:
    """The terms for one dispatcher of a fleet of replicas."""
    k, dispatcher, (_, outputs) = scenario.k, scenario.dispatcher, scenario.requests
    queues = replica_queues(scenario).repeated(counts_by_kind(scenario))
    models = [server.llm for server in scenario.fleet if server.llm]
    steps = outputs.mean() * np.array([model.step for model in models])
    terms = Terms(
        steps=steps,
        decode_base=queues.decode_base,
        decode_per_token=queues.decode_per_token,
        mean_prefill=queues.prefill,
        linear=np.array([model.linear for model in models], float),
        square=np.array([model.square for model in models], float),
        blocks=np.array([model.blocks for model in models], float),
        place=fleet_places(scenario),
        lengths=work_quantiles(scenario),
        dispatchers=dispatcher.count,
        refresh=dispatcher.refresh,
        forgets=dispatcher.refresh > 0 and not dispatcher.remembers,
        span=4 * dispatcher.count * float(steps.mean() + scenario.service_means.mean()),
        table=np.zeros((k, TERMS)),
        decode=np.zeros(k),
        age=np.zeros(k),
        load=np.zeros(k),
        rate=np.zeros(k),
        unseen=np.zeros((3, k)),
    )
    refuse_holds(terms, scenario)
    return terms


@inline
def _pass_time(terms: Terms, view: View) -> None:
    """Let the recent rates fade, and drop what a new snapshot shows. A first request finds no memory."""
    kept = math.exp((terms.time - view.time) / terms.span) if view.index else 0.0
    snapshot = view.time - view.age
    is_news = view.index == 0 or abs(snapshot - terms.snapshot) > _SAME_TIME * terms.refresh
    terms.time, terms.snapshot = view.time, snapshot
    for i in range(view.k):
        terms.load[i] *= kept
        terms.rate[i] *= kept
        if is_news:
            terms.unseen[_SENT_COUNT, i] = terms.unseen[_SENT_PREFILL, i] = terms.unseen[_SENT_DECODE, i] = 0.0


@jit
def read_terms(terms: Terms, view: View) -> None:
    """Fill `table`, `decode`, `age` and `share` for the request in hand."""
    _pass_time(terms, view)
    table, replicas, prompt, mean_age = terms.table, view.replicas, view.size, 0.0
    for i in range(view.k):
        mean_age += replicas[shown.CACHE_AGE, i] / view.k
    terms.share = work_share(terms.lengths, prompt)
    for i in range(view.k):
        n, p, steps = view.count[i], view.service[i], terms.steps[i]
        d = terms.decode[i] = terms.decode_base[i] + terms.decode_per_token[i] * prompt
        table[i, BACKLOG], table[i, STALL], table[i, SHARING] = view.backlog[i], n * p, n * d / 2
        table[i, DECODE] = (n * terms.decode_base[i] + replicas[shown.CONTEXT, i] * terms.decode_per_token[i]) / 2
        table[i, WORK], table[i, COUNT] = p + d, n * terms.mean_prefill[i]
        table[i, BUSY], table[i, PACE] = steps * terms.load[i], (p + d) * steps * terms.rate[i]
        table[i, MISPLACED], table[i, TILT] = steps * (terms.place[i] - terms.share) ** 2, steps * terms.place[i]
        age = replicas[shown.CACHE_AGE, i]
        age = terms.age[i] = (age - mean_age) / (age + mean_age) if mean_age > 0 else 0.0
        table[i, LEFT] = age * prompt * (terms.linear[i] + terms.square[i] * prompt / 2)
        table[i, PUSHED] = -age * replicas[shown.ADDED, i] * BLOCK * terms.linear[i]
        memory = replicas[shown.MEMORY, i] + replicas[shown.ADDED, i] / terms.blocks[i]
        table[i, MEMORY] = steps * max(2 * memory - 1, 0.0) ** 2
        table[i, WAITING] = replicas[shown.WAITING, i] * terms.mean_prefill[i]
    if terms.refresh or terms.dispatchers > 1 or len(view.failures):
        _read_doubts(terms, view)


@inline
def _read_doubts(terms: Terms, view: View) -> None:
    """The terms for an old or a partial view, and for replicas that fail."""
    table, unseen = terms.table, terms.unseen
    for i in range(view.k):
        stalled = unseen[_SENT_COUNT, i] * (view.service[i] + terms.decode[i] / 2)
        table[i, UNSEEN] = unseen[_SENT_PREFILL, i] + stalled + unseen[_SENT_DECODE, i] / 2
        table[i, DRAINED] = min(view.backlog[i] + terms.forgets * unseen[_SENT_PREFILL, i], view.age)
        if terms.dispatchers > 1:
            way = abs((i + 0.5) / view.k - (view.dispatcher + 0.5) / terms.dispatchers)
            table[i, DISTANCE] = 2 * terms.steps[i] * min(way, 1 - way)
        if len(view.failures):
            table[i, FAILURES] = terms.steps[i] * view.failures[i]


@inline
def note_request(terms: Terms, view: View, server: int) -> None:
    """Remember where the request in hand goes. It stands for one of each dispatcher in the recent rates."""
    p, d, each = view.service[server], terms.decode[server], terms.dispatchers / terms.span
    terms.load[server] += each * (p + d)
    terms.rate[server] += each
    if terms.refresh:
        terms.unseen[_SENT_COUNT, server] += 1
        terms.unseen[_SENT_PREFILL, server] += p
        terms.unseen[_SENT_DECODE, server] += d
