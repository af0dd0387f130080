"""The features of an action: the gradient of its cost in the learned vector."""

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Ints, OwnFloats, Struct, virtual
from ...envs.engine import System, SystemBuilder, true_service
from .basis import MISJUDGED, PENDING, POOLED, RESCALE, SQUARE, Basis
from .rule import Afterstate, context_at, locate, pooled_after, rank_after, second_place, side_share, sides

WRAPAROUND = False


class Layout(Struct):
    """Row r mixes the learned table `table[r]` with `mix[r]` of the next. The rows of `by_choice` come last."""

    table: Ints
    mix: Floats
    tables_at: int
    choices_at: int
    scratch: OwnFloats

    @virtual
    def add_rest(self, rule: Afterstate, system: System, server: int, amount: float, out: Floats) -> None:
        """The features that single jobs of known size lack. They are compiled only for a scenario that has them."""


class _FullLayout(Layout):
    """With the features of the rest of a batch, of a misjudged size, and of a hidden one."""

    def add_rest(self, rule: Afterstate, system: System, server: int, amount: float, out: Floats) -> None:
        preview, view = rule.preview, system.seen
        pooled = pooled_after(preview, server)
        if view.pending:
            for j, x in enumerate((1.0, pooled, preview.pending, preview.pending * pooled, preview.pending**2)):
                out[PENDING + j] += amount * x
        if not preview.sees_sizes:
            row, width = len(rule.tables) + server, rule.tables.shape[2]
            place = locate(rule.work_axis, preview.work[server], 0)
            amount = amount * rule.stretch * view.weight / preview.weight_unit
            for step in range(1 + (self.mix[row] > 0)):
                at = self.choices_at + (self.table[row] + step) * width
                _add_line(out, at, place, amount * (self.mix[row] if step else 1 - self.mix[row]))
        elif true_service(system, server) != view.service[server]:
            error = preview.share[server] * (true_service(system, server) - view.service[server]) / preview.unit
            for j, x in enumerate((error, error * pooled, error * error)):
                out[MISJUDGED + j] += amount * x


def make_layout(basis: Basis) -> Layout:
    """Where each row of the rule's tables lies in the vector of `basis`, with only the features that it needs."""
    width = basis.rows.shape[1] + basis.kinds.shape[1] + 1
    rows = np.vstack([np.pad(m, ((0, 0), (0, width - m.shape[1]))) for m in (basis.rows, basis.kinds)])
    table = (rows > 0).argmax(1)
    return (Layout if basis.preview.sees_sizes and SystemBuilder(basis.scenario).plan.plain else _FullLayout)(
        table=table,
        mix=rows[np.arange(len(rows)), table + 1],
        tables_at=basis.tables_at,
        choices_at=basis.choices_at,
        scratch=np.zeros(basis.scenario.k),
    )


@inline
def _add_line(out: Floats, at: int, place: tuple[int, float], amount: float) -> None:
    out[at + place[0]] += amount * (1 - place[1])
    out[at + place[0] + 1] += amount * place[1]


@inline
def _add_entry(
    rule: Afterstate,
    layout: Layout,
    out: Floats,
    row: int,
    first: tuple[int, float],
    second: tuple[int, float],
    amount: float,
) -> None:
    height, width, mix = rule.tables.shape[1], rule.tables.shape[2], layout.mix[row]
    at = layout.tables_at + (layout.table[row] * height + first[0]) * width
    for step in range(1 + (mix > 0)):
        part = amount * (mix if step else 1 - mix)
        _add_line(out, at + step * height * width, second, part * (1 - first[1]))
        _add_line(out, at + step * height * width + width, second, part * first[1])


@jit
def add_features(rule: Afterstate, layout: Layout, system: System, server: int, amount: float, out: Floats) -> float:
    """Add `amount` × the features of an action, after `best_server`. Return the action's analytic value."""
    preview, order, view, k = rule.preview, rule.order, system.seen, system.plan.k
    analytic = rule.admission[server]
    if rule.warm:
        rule.values.server_values(view, layout.scratch)
        for i in range(k):
            analytic += layout.scratch[i]
    out[RESCALE] += amount * (analytic - preview.charge[server])
    pooled = pooled_after(preview, server)
    out[SQUARE] += amount * pooled * pooled
    layout.add_rest(rule, system, server, amount, out)
    _add_line(out, POOLED, locate(rule.pooled_axis, pooled, len(rule.by_pooled) // 2 - 1), amount)
    amount, old_rank = amount * rule.stretch, 0
    while order[old_rank] != server:
        old_rank += 1
    new_rank, place = rank_after(rule, old_rank, 0), (0, 0.0)
    for side in range(sides(preview)):
        context, part = context_at(rule, side), amount * side_share(preview, server, side)
        for rank in range(k):
            i = server if rank == new_rank else order[rank + (old_rank <= rank < new_rank)]
            place = locate(rule.work_axis, preview.after[i] if i == server else preview.work[i], place[0])
            _add_entry(rule, layout, out, rank, context, place, part)
            if len(rule.kind_row):
                second = second_place(rule, i, context, view.weight * (i == server))
                _add_entry(rule, layout, out, rule.kind_row[i], second, place, part)
    return float(analytic)
