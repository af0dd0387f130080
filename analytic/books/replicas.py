"""What a router can know of replicas of a language model, from the prompts that it sent, their first tokens and ends.

Counts, contexts and blocks in flight are exact. The rest is reckoned by the model of the replica. It prefills one
prompt at a time, in order of arrival, once that fits in the memory with an output of the mean length. A prompt that
outruns the model counts for one token, and holds up those behind it, until its first token is reported. Any other time
goes to decoding. The blocks of requests that have ended stay cached, and those that were released longest ago go first.
"""

import itertools
import math
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from ...envs.distributions.conversations import BLOCK
from ...envs.engine.view import ACTIVE, ADDED, CACHE_AGE, CONTEXT, HIT, MADE, MEMORY, PREFILL, WAITING, View
from ...envs.scenario import Scenario
from ...envs.scenario.llm import Replica
from ..assumptions import ON_REPLICAS
from .live import Request
from .prompts import Prompt, blocks_in

ROUTES_TO_REPLICAS = ON_REPLICAS.without("job fees").without(
    "stale", why="the books are always fresh", cure="leave out dispatcher.refresh"
)


@dataclass(eq=False, slots=True)
class _Entry:
    """A request in flight."""

    prompt: Prompt
    server: int
    weight: float
    done: float  # the tokens of its prompt that need no more work
    hit: int = 0  # in blocks, when it was admitted
    private: int | None = None  # the blocks for its output, once it is admitted
    first_step: float | None = None  # the replica's steps before its first token


def _count(counts: dict[int, int], id: int, change: int) -> int:
    """Change a block's count, which is dropped at 0, and return it."""
    count = counts[id] = counts.get(id, 0) + change
    if not count:
        del counts[id]
    return count


class _Account:
    """A replica as of `time`."""

    def __init__(self, model: Replica, output: float) -> None:
        self.model, self.output = model, output
        self.prefilling: OrderedDict[_Entry, None] = OrderedDict()
        self.active: dict[int, int] = {}  # for each block, the requests in flight that have it
        self.pinned: dict[int, int] = {}  # the same, of those that are admitted
        self.cached: OrderedDict[int, float] = OrderedDict()  # when each of the other blocks was released
        self.count = self.admitted = self.decoding = self.private = self.context = self.decoded_context = 0
        self.time = self.weight = self.tokens = self.backlog = self.steps = self.first_steps = 0.0

    @property
    def made(self) -> float:
        """The tokens that the requests in flight have made."""
        return self.decoding * self.steps - self.first_steps

    def prefill(self, done: float, end: float) -> float:
        """The time for a prompt's tokens from `done` to `end`."""
        return (end - done) * (self.model.linear + self.model.square * (end + done) / 2)

    def match(self, prompt: Prompt) -> tuple[int, int]:
        """A prompt's hit in tokens, and its blocks that are not in flight."""
        known = active = 0
        for id in prompt.ids:
            if id in self.active:
                active += active == known
            elif id not in self.cached:
                break
            known += 1
        return min(known * BLOCK, prompt.tokens - 1), len(prompt.ids) - active

    def add(self, entry: _Entry) -> None:
        """Put a request behind the others."""
        self._set_done(entry, self.match(entry.prompt)[0])
        for id in entry.prompt.ids:
            _count(self.active, id, 1)
        self.prefilling[entry] = None
        self.count += 1
        self.context += entry.prompt.tokens
        self.weight += entry.weight

    def start_decoding(self, entry: _Entry) -> None:
        """A request has made its first token, so it was admitted, whatever the books had reckoned."""
        if entry.private is None:
            self._admit(entry)
        self._stop_prefill(entry)
        entry.first_step = self.steps - 1
        self.decoding += 1
        self.first_steps += entry.first_step
        self.decoded_context += entry.prompt.tokens

    def remove(self, entry: _Entry) -> None:
        """Strike off a request. If it made no token, it leaves no more in the cache than it found."""
        ids = entry.prompt.ids
        if entry.first_step is None:
            self._stop_prefill(entry)
        else:
            self.decoding -= 1
            self.first_steps -= entry.first_step
            self.decoded_context -= entry.prompt.tokens
        if entry.private is not None:
            self.admitted -= 1
            self.private -= entry.private
            computed = entry.hit if entry.first_step is None else len(ids)
            for place in reversed(range(len(ids))):
                if not _count(self.pinned, ids[place], -1) and place < computed:
                    self.cached[ids[place]] = self.time
            self._evict()
        for id in ids:
            _count(self.active, id, -1)
        self.count -= 1
        self.context -= entry.prompt.tokens
        self.weight = self.weight - entry.weight if self.count else 0.0
        if not self.decoding:
            self.steps = self.first_steps = 0.0

    def work_until(self, now: float) -> None:
        """Give the requests what they get by `now`. None has come or gone since the account's time."""
        model, time, self.time = self.model, now - self.time, now
        while self.prefilling:
            entry = next(iter(self.prefilling))
            if entry.private is None:
                if not self._fits(entry.prompt):
                    break
                self._admit(entry)
            last = entry.prompt.tokens - 1
            needed = self.prefill(entry.done, last)
            if time < needed:
                spent = self.prefill(0, entry.done) + time
                pace = model.linear + math.sqrt(model.linear**2 + 2 * model.square * spent)
                self._set_done(entry, min(2 * spent / pace, last) if time else entry.done)
                return
            time -= needed
            self._set_done(entry, last)
            if entry.prompt.streams:
                break
            self.start_decoding(entry)
        if self.decoding:
            length = model.step + model.each * self.decoding + model.read * (self.decoded_context + self.made)
            rise = model.read * self.decoding  # from each step to the next
            self.steps += 2 * time / (length + math.sqrt(length**2 + 2 * rise * time))

    def _private(self, prompt: Prompt) -> int:
        return min(blocks_in(prompt.tokens + self.output), self.model.blocks) - len(prompt.ids)

    def _fits(self, prompt: Prompt) -> bool:
        needed = sum(id not in self.pinned for id in prompt.ids) + self._private(prompt)
        return self.admitted < self.model.seqs and len(self.pinned) + self.private + needed <= self.model.blocks

    def _admit(self, entry: _Entry) -> None:
        for place, id in enumerate(entry.prompt.ids):
            is_cached = self.cached.pop(id, None) is not None
            is_pinned = _count(self.pinned, id, 1) > 1
            entry.hit += (is_cached or is_pinned) and entry.hit == place
        entry.private = self._private(entry.prompt)
        self.admitted += 1
        self.private += entry.private
        self._set_done(entry, min(entry.hit * BLOCK, entry.prompt.tokens - 1))
        self._evict()

    def _evict(self) -> None:
        while self.cached and len(self.cached) + len(self.pinned) + self.private > self.model.blocks:
            self.cached.popitem(last=False)

    def _set_done(self, entry: _Entry, done: float) -> None:
        self.tokens += entry.done - done
        self.backlog += self.prefill(done, entry.done)
        entry.done = done

    def _stop_prefill(self, entry: _Entry) -> None:
        self._set_done(entry, entry.prompt.tokens)
        del self.prefilling[entry]
        if not self.prefilling:
            self.tokens = self.backlog = 0.0  # which rids them of their rounding


class ReplicaBooks:
    """A live router's books, which fill in what a new `view` does not hide."""

    def __init__(self, scenario: Scenario, view: View) -> None:
        output = float(scenario.requests[1].mean())
        self.counts = np.zeros(scenario.k, np.int64)
        self._accounts = [_Account(server.llm, output) for server in scenario.fleet if server.llm]
        self._entries: dict[int, _Entry] = {}
        self._numbers = itertools.count()
        self._view, self._alone = view, scenario.dispatcher.count == 1
        self._shows_counts, self._shows_weights = view.count[0] == 0, view.held[0] == 0

    def show(self, request: Request, now: float) -> None:
        """Write the replicas' state into the view, and what a request would find at each."""
        view, prompt = self._view, request.prompt
        for account in self._accounts:
            account.work_until(now)
        if self._shows_counts:
            view.count[:] = self.counts
        if self._shows_weights:
            view.held[:] = [max(account.weight, 0.0) for account in self._accounts]
        if not len(view.replicas):
            return
        if len(prompt.ids) > len(view.blocks):
            view.blocks = np.zeros(len(prompt.ids), np.int64)
        view.blocks[: len(prompt.ids)], view.block_count = prompt.ids, len(prompt.ids)
        shown, service, backlog = view.replicas, view.service, view.backlog
        for server, account in enumerate(self._accounts):
            hit, shown[ADDED, server] = account.match(prompt)
            shown[HIT, server], service[server] = hit, account.prefill(hit, prompt.tokens)
            shown[PREFILL, server], backlog[server] = account.tokens, account.backlog
            shown[WAITING, server], shown[ACTIVE, server] = account.count - account.admitted, len(account.active)
            shown[CONTEXT, server], shown[MADE, server] = account.context, account.made
            in_use = len(account.pinned if self._alone else account.active)
            shown[MEMORY, server] = min((in_use + account.made / BLOCK) / account.model.blocks, 1.0)
            shown[CACHE_AGE, server] = now - next(iter(account.cached.values()), now)

    def enter(self, request: Request, server: int, service: float, weight: float, waited: float, now: float) -> int:
        """Book the request that was just shown."""
        number = next(self._numbers)
        entry = self._entries[number] = _Entry(request.prompt, server, weight, done=request.prompt.tokens)
        self._accounts[server].add(entry)
        self.counts[server] += 1
        return number

    def first_token(self, number: int, now: float) -> None:
        """End a request's prefill, unless that has ended."""
        entry = self._entries[number]
        account = self._accounts[entry.server]
        account.work_until(now)
        if entry.first_step is None:
            account.start_decoding(entry)

    def strike(self, number: int, served: bool, now: float) -> None:
        """Strike off a request. One that was served has made a token, even if none was reported."""
        if served:
            self.first_token(number, now)
        entry = self._entries.pop(number)
        self._accounts[entry.server].work_until(now)
        self._accounts[entry.server].remove(entry)
        self.counts[entry.server] -= 1
