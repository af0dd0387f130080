"""The rule that takes the least reckoned work."""

import math
from typing import ClassVar

from ...envs.compiler.jit import inline
from ...envs.engine.view import Rule, View
from ...envs.ties import exceeds
from .beliefs import Beliefs, looks_full, note_sent, rise_at, update

WRAPAROUND = False
SLACK = 1.0  # a lone job then ends at its own rate, and a long queue drains at the server's capacity


class Reckon(Rule):
    """The server with the least work once it has the job, among those that do not look full.

    Several dispatchers that broke ties alike would herd. So each draws among the tied servers, by their capacities.
    """

    needs_age: ClassVar[bool] = True

    beliefs: Beliefs
    dispatchers: int

    def choose(self, view: View) -> int:
        beliefs, room = self.beliefs, False
        update(beliefs, view, SLACK)
        for i in range(view.k):
            room |= not looks_full(beliefs, view, i)
        best, least, tied_capacity = -1, math.inf, 0.0
        for i in range(view.k):
            if room and looks_full(beliefs, view, i):
                continue
            work, capacity = _work_with_job(self, view, i), 1 / beliefs.mean_rise[i]
            if best < 0 or exceeds(least, work):
                best, least, tied_capacity = i, work, capacity
            elif self.dispatchers > 1 and not exceeds(work, least):
                tied_capacity += capacity
                if view.rng.random() * tied_capacity < capacity:
                    best = i
        note_sent(beliefs, view, best)
        return best


@inline
def _work_with_job(rule: Reckon, view: View, server: int) -> float:
    """Of several dispatchers, each counts the job as a mean one: else all would send small jobs to slow servers."""
    beliefs, count = rule.beliefs, rule.dispatchers
    work, rise = float(beliefs.work[server]), float(beliefs.mean_rise[server])
    if count == 1:
        return work + rise_at(beliefs, view, server)
    if beliefs.stale:
        return work + rise
    unseen = (count - 1) * view.rng.random()  # the others may have got their next job there before this one
    return count * work + (1 + unseen) * rise
