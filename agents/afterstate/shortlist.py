"""On a large fleet, the rule that scores only a few servers. Each of them gets the cost that the full rule gives it."""

import numpy as np

from ...analytic.ranking import Shortlist, admit, begin_walk, last_admitted
from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Ints, OwnFloats
from .rule import Afterstate, context_at, entry, locate

WRAPAROUND = False


class Shortlisted(Afterstate):
    """Scores the start's choice, the longest queue, and of each kind of server some ranks that lie ever further apart.

    Of servers of one kind with equal work, such as the idle ones, only the first is scored.
    """

    kind: Ints  # of each server
    shortlist: Shortlist
    rank_knots: Ints  # between two of them, the tables are linear in the rank
    ranked_work: OwnFloats

    def narrow(self, fallback: int) -> None:
        _list_ranks(self, fallback)
        for n in range(self.length):
            rank = self.listed[n]
            self.new_ranks[rank] = _first_at_least(self, self.preview.after[self.order[rank]], rank) - 1
        _sum_shifts(self)


@inline
def _list_ranks(rule: Shortlisted, fallback: int) -> None:
    order, work, shortlist = rule.order, rule.preview.work, rule.shortlist
    begin_walk(shortlist)
    length = 0
    for rank in range(len(order)):
        server = order[rank]
        kind = rule.kind[server]
        rule.ranked_work[rank] = work[server]
        last = last_admitted(shortlist, kind)
        distinct = last < 0 or work[server] > work[last]
        if admit(shortlist, kind, rank, server, distinct, False) or server == fallback or rank == len(order) - 1:
            rule.listed[length] = rank
            length += 1
    rule.length = length


@inline
def _first_at_least(rule: Shortlisted, work: float, low: int) -> int:
    """The first rank from `low` on with this much work, or the number of servers; by bisection."""
    ranked = rule.ranked_work
    count = len(ranked) - low
    while count > 1:
        half = count // 2
        low += half * (ranked[low + half] < work)
        count -= half
    return low + int(ranked[low] < work)


@inline
def _sum_shifts(rule: Shortlisted) -> None:
    """Between knots of the rank and of the work, a move down by one rank is worth a linear function of the work.

    So the tables are read once for each such run of servers, and not once for each server.
    """
    axis, tables, ranked, shifts = rule.work_axis, rule.tables, rule.ranked_work, rule.shifts
    context, rank, cell, shift = context_at(rule, 0), 1, 0, 0.0
    for last in rule.rank_knots[1:]:
        while rank <= last:
            cell = locate(axis, ranked[rank], cell)[0]
            low = entry(tables, rank - 1, context, (cell, 0.0)) - entry(tables, rank, context, (cell, 0.0))
            high = entry(tables, rank - 1, context, (cell, 1.0)) - entry(tables, rank, context, (cell, 1.0))
            slope, begin = (high - low) * axis.steepness[cell], axis.knots[cell]
            end = axis.knots[cell + 1] if cell + 1 < len(axis.steepness) else np.inf
            while True:
                shift += low + slope * (ranked[rank] - begin)
                shifts[rank] = shift
                rank += 1
                if rank > last or ranked[rank] >= end:
                    break
