"""The cost of each action, and the rule that takes the least. The cost is linear in what is learned:

    analytic admission cost + `rescale` × the analytic rise in value
        + a function of the pooled work
        + Σ over servers of a table's entry at (its rank by work, the pooled work, its own work)
        + the same by kind of server, where servers differ,

all taken just after the dispatch. Ranks, and many kinds, share their tables by interpolation.
Where the pooled work can go far past the tables, they are stretched in proportion to it.
"""

import numpy as np

from ...analytic.ranking import rank_servers
from ...analytic.values import ValueFunction
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Floats3, Ints, OwnFloats, OwnInts, Struct, virtual
from ...envs.engine.guards import checked_choice
from ...envs.engine.view import Rule, View, lowest
from .preview import DispatchPreview, charge_at, look

WRAPAROUND = False


class Axis(Struct):
    """The ascending grid points along one side of a table. A cell is the stretch between two neighbours."""

    knots: Floats
    steepness: Floats  # 1 / the width of each cell


@inline
def locate(axis: Axis, x: float, cell: int) -> tuple[int, float]:
    """The cell of x, searched from a guess, and the place in it; past the last knot that is over 1."""
    while cell and x < axis.knots[cell]:
        cell -= 1
    while cell < len(axis.steepness) - 1 and x >= axis.knots[cell + 1]:
        cell += 1
    return cell, (x - axis.knots[cell]) * axis.steepness[cell]


@inline
def clamp(axis: Axis, x: float) -> tuple[int, float]:
    """As `locate`, but the place stays in [0, 1], so a table is level beyond its knots."""
    cell, place = locate(axis, x, len(axis.steepness) // 2)
    return cell, min(max(place, 0.0), 1.0)


@inline
def entry(tables: Floats3, row: int, first: tuple[int, float], second: tuple[int, float]) -> float:
    """Bilinear interpolation in the table `row`. `first` and `second` are a cell and a place on each of its axes."""
    (i, s), (j, t) = first, second
    low = tables[row, i, j] + t * (tables[row, i, j + 1] - tables[row, i, j])
    high = tables[row, i + 1, j] + t * (tables[row, i + 1, j + 1] - tables[row, i + 1, j])
    return float(low + s * (high - low))


class Afterstate(Rule):
    """Sends a job to the server where its charge plus the value of the state that it leaves is least.

    The module's docstring has the formula, and `Basis.rule` builds the rule from a learned vector.
    """

    preview: DispatchPreview
    values: ValueFunction
    start: Rule  # the warm start's own, which orders batches
    warm: bool  # whether the start has values
    follows: bool  # whether there is a start without them
    work_axis: Axis
    context_axis: Axis
    held_axis: Axis
    pooled_axis: Axis
    kind_row: Ints  # of `tables`, for each server; empty if all are equal and FCFS
    tables: Floats3  # first a row to each rank
    by_pooled: Floats
    by_choice: Floats2  # where sizes are hidden, mends the estimate of the charge: by server and its work
    square: float
    rescale: float
    most_stretch: float
    growth: float  # the power of the pooled work that prices grow as
    stretch: float = 1.0  # of the tables, in this state
    order: OwnInts  # the servers by work; a rank is a place in it
    listed: OwnInts  # the ranks that are scored, ascending
    length: int  # of `listed`, in this state
    new_ranks: OwnInts  # by rank: a guess of `rank_after`, or 0
    admission: OwnFloats
    shifts: OwnFloats  # at r, the change in value if the servers of ranks 1 to r all moved down by one
    own: OwnFloats
    costs: OwnFloats  # infinite at a server that is not scored, or may not be chosen

    def arrange(self, view: View) -> None:
        self.start.arrange(view)

    def choose(self, view: View) -> int:
        return self.decide(view, view.batch_length > 1)

    @virtual
    def decide(self, view: View, asks_start: bool) -> int:
        """`best_server`. Compiled code calls it through this pointer, so that it is compiled only once."""
        return best_server(self, view, asks_start)

    @virtual
    def narrow(self, fallback: int) -> None:
        """May cut `listed` down to some ranks, with that of `fallback`. It then fills `shifts`, for the first side."""


@jit
def best_server(rule: Afterstate, view: View, asks_start: bool) -> int:
    """Past the last knot, a server gets only the jobs that the start would give it. That keeps the rule stable."""
    preview, admission, costs = rule.preview, rule.admission, rule.costs
    look(preview, view)
    if rule.warm:
        rule.values.admission_costs(view, admission)
        fallback = lowest(admission)
        if asks_start:  # it may have planned the whole batch
            least, fallback = admission[fallback], checked_choice(rule.start, view)
            admission[fallback] = least
    else:
        fallback = checked_choice(rule.start, view) if rule.follows else lowest(preview.after)
    past = min(max((preview.pooled + preview.added) / rule.context_axis.knots[-1], 1.0), rule.most_stretch)
    rule.stretch = past**rule.growth if past > 1 else 1.0
    rank_servers(rule.order, preview.work, True)
    rule.narrow(fallback)
    for i in range(view.k):
        costs[i] = np.inf
    for n in range(rule.length):
        i = rule.order[rule.listed[n]]
        costs[i], preview.charge[i] = 0.0, charge_at(preview, view, i)
    for side in range(sides(preview)):
        _add_corrections(rule, view, side)
    reach, best, least = rule.work_axis.knots[-1] * min(past, rule.stretch), fallback, np.inf
    for n in range(rule.length):
        i = rule.order[rule.listed[n]]
        charge, lead = preview.charge[i], preview.charge[fallback]
        if not rule.warm:  # beside a start's choice, any other server looks dearer by as much as its charge differs
            admission[i] = lead + abs(charge - lead) if rule.follows else charge
        cost = costs[i] + (admission[i] + rule.rescale * (admission[i] - charge))
        if i != fallback and not (preview.work[i] < reach and admission[i] < np.inf):
            cost = np.inf
        costs[i] = cost
        if cost < least or (cost == least and i < best):
            best, least = i, cost
    return best if least < costs[fallback] else fallback


@inline
def sides(preview: DispatchPreview) -> int:
    """Where actions leave different pooled work, the tables are read at its least and its most, and mixed."""
    return 1 + int(preview.most_added > preview.least_added)


@inline
def context_at(rule: Afterstate, side: int) -> tuple[int, float]:
    """The cell and place of the pooled work after the dispatch, at its least (`side` 0) or its most (1)."""
    preview = rule.preview
    return clamp(rule.context_axis, preview.pooled + (preview.most_added if side else preview.least_added))


@inline
def side_share(preview: DispatchPreview, server: int, side: int) -> float:
    """The weight of a side's tables for `server`, linear in the pooled work that it would add. The sides sum to 1."""
    if sides(preview) == 1:
        return 1.0
    upper = float((preview.rise[server] - preview.least_added) / (preview.most_added - preview.least_added))
    return upper if side else 1 - upper


@inline
def _add_corrections(rule: Afterstate, view: View, side: int) -> None:
    """Add each listed action's correction to `costs`, less a constant."""
    preview, tables, order, shifts, axis = rule.preview, rule.tables, rule.order, rule.shifts, rule.work_axis
    k, work, after = view.k, preview.work, preview.after
    context, before, shift, level = context_at(rule, side), (0, 0.0), 0.0, 0.0
    every = rule.length == k or sides(preview) > 1
    for n in range(k if every else rule.length):
        rank = n if every else rule.listed[n]
        server = order[rank]
        before = locate(axis, work[server], before[0])
        own = entry(tables, rank, context, before)
        if every and rank:
            shifts[rank] = shift = shift + (entry(tables, rank - 1, context, before) - own)
        if len(rule.kind_row):
            own += entry(tables, rule.kind_row[server], second_place(rule, server, context, 0.0), before)
        if sides(preview) > 1:  # no constant then, as it differs between the sides
            level += own
        if not preview.sees_sizes:
            (j, t), row = before, rule.by_choice[server]
            own -= view.weight / preview.weight_unit * (row[j] + t * (row[j + 1] - row[j]))
        rule.own[rank] = own
    place, pooled_place, new_rank = (0, 0.0), (len(rule.by_pooled) // 2 - 1, 0.0), 0
    for n in range(rule.length):
        rank = rule.listed[n]
        server = order[rank]
        place = locate(axis, after[server], place[0])
        new_rank = rank_after(rule, rank, rule.new_ranks[rank] or new_rank)
        total = entry(tables, new_rank, context, place) - rule.own[rank] + (shifts[new_rank] - shifts[rank])
        if len(rule.kind_row):
            total += entry(tables, rule.kind_row[server], second_place(rule, server, context, view.weight), place)
        total, pooled = (total + level) * rule.stretch, pooled_after(preview, server)
        j, t = pooled_place = locate(rule.pooled_axis, pooled, pooled_place[0])
        total += rule.by_pooled[j] + t * (rule.by_pooled[j + 1] - rule.by_pooled[j]) + rule.square * pooled * pooled
        rule.costs[server] += side_share(preview, server, side) * total


@inline
def rank_after(rule: Afterstate, rank: int, guess: int) -> int:
    """The rank that the server of this rank would have with the job."""
    work, order, new = rule.preview.work, rule.order, max(guess, rank)
    after = rule.preview.after[order[rank]]
    while new > rank and work[order[new]] >= after:
        new -= 1
    while new + 1 < len(order) and work[order[new + 1]] < after:
        new += 1
    return new


@inline
def pooled_after(preview: DispatchPreview, server: int) -> float:
    """The pooled work if the job went to `server`, in mean service times."""
    return float(preview.pooled + preview.rise[server])


@inline
def second_place(rule: Afterstate, server: int, context: tuple[int, float], joining: float) -> tuple[int, float]:
    """A kind's table reads the pooled work, but for an LCFS server the weight that it holds."""
    if rule.preview.lcfs[server]:
        return clamp(rule.held_axis, rule.preview.held[server] + joining / rule.preview.weight_unit)
    return context
