"""Guardrails (Grosof, Scully and Harchol-Balter, 2019).

A job of x mean sizes has the rank r = ⌊log_c x⌋, where c = 1 + 1 / (1 + ln(1 / (1 - ρ))) at the load ρ. A counter
G[r, i] holds the work of each rank that was sent to each server. The job may go to server i only if

    G[r, i] + x ≤ min G[r, ·] + g c^(r + 1),

for a tightness g of 1 or more. When a server empties, each of its counters is set to the least of that rank.
"""

import math
from typing import ClassVar

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, OwnFloats2, OwnInts
from ...envs.engine.view import Rule, View
from ...envs.ties import ABOVE, exceeds
from ..classic.room import any_room, passed_over

WRAPAROUND = False
LEAST_WORK, FEWEST_JOBS, AT_RANDOM = range(3)


class Guardrails(Rule):
    """Of the servers that the guardrails allow, the one that `among` says.

    The counters are service times, and are kept less their least. Only the servers with room are compared.
    """

    needs_jobs: ClassVar[bool] = True
    walks_jobs: ClassVar[bool] = False

    among: int
    log_base: float  # ln c
    smallest: float  # the size at which the first row begins; sizes beyond the table share its first or its last
    widths: Floats  # g c^(r + 1) for each rank, as a time at the slowest server
    counters: OwnFloats2  # a row to each rank
    used: OwnInts  # whether a server has had a job since its counters were last reset

    def choose(self, view: View) -> int:
        for i in range(view.k):
            if view.index == 0 or (self.used[i] and view.count[i] == 0):
                self.used[i] = 0
                for row in range(len(self.widths)):
                    self.counters[row, i] = 0.0
        rank = _row(self, view.size)
        server = _allowed_choice(self, view, rank)
        self.used[server] = 1
        self.counters[rank, server] += view.service[server] / view.parallelism[server]
        least = math.inf
        for i in range(view.k):
            least = min(least, self.counters[rank, i])
        for i in range(view.k):
            self.counters[rank, i] -= least
        return server


@inline
def _row(rule: Guardrails, size: float) -> int:
    rank = math.log(size * ABOVE / rule.smallest) / rule.log_base if size > 0 else 0.0
    return int(min(max(rank, 0.0), len(rule.widths) - 1))


@inline
def _allowed_choice(rule: Guardrails, view: View, rank: int) -> int:
    room, least = any_room(view), math.inf
    for i in range(view.k):
        if not passed_over(view, i, room):
            least = min(least, rule.counters[rank, i])
    best, best_key = -1, 0.0
    for i in range(view.k):
        counter, rise = rule.counters[rank, i], view.service[i] / view.parallelism[i]
        if passed_over(view, i, room) or (counter > least and exceeds(counter + rise, least + rule.widths[rank])):
            continue
        if rule.among == AT_RANDOM:
            key = view.rng.random()
        else:
            key = view.backlog[i] if rule.among == LEAST_WORK else float(view.count[i])
        if best < 0 or key < best_key:
            best, best_key = i, key
    return best
