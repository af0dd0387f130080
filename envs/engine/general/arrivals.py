"""The next jobs, drawn or replayed.

Every job draws the same variates whichever server gets it, so the jobs depend on the seed alone.
"""

import math

from ...compiler.jit import inline, jit
from ...compiler.structs import Floats
from ...costs.weights import size_weight
from ...distributions.sampling import Sampler, draw, first_above, is_memoryless
from ..state.plan import GAP_LAW, NONE, SIZE_LAW, TRACE_ESTIMATE, TRACE_GAP, TRACE_SIZE, TRACE_WEIGHT
from ..view import SIZE, WEIGHT
from .state import GeneralState

WRAPAROUND = False


@inline
def draw_batch(system: GeneralState, gap: float, size: float) -> None:
    """Draw or replay the next gap and the jobs that arrive after it, and show what may be seen of them.

    A `gap` or a `size` that is not NaN takes the place of the draw.
    """
    plan, view = system.plan, system.seen
    if not plan.single_jobs:
        _draw_any_batch(system, gap, size)
        return
    system.gap = draw(system.sampler, GAP_LAW) if math.isnan(gap) else gap
    system.batch[0, SIZE] = draw(system.sampler, SIZE_LAW) if math.isnan(size) else size
    if plan.sees_sizes:
        view.batch[0, SIZE] = system.batch[0, SIZE]


@jit
def _draw_any_batch(system: GeneralState, gap: float, size: float) -> None:
    plan, view, trace = system.plan, system.seen, system.plan.trace
    length, start = 1, system.cursor
    if len(trace):
        while start + length < len(trace) and trace[start + length, TRACE_GAP] == 0:
            length += 1
        system.gap = trace[start, TRACE_GAP] if math.isnan(gap) else gap
        system.cursor = start + length if start + length < len(trace) else 0
    else:
        system.gap = draw(system.sampler, GAP_LAW) if math.isnan(gap) else gap
        if len(plan.spell_law):
            system.gap = _through_spells(system, system.gap)
        if plan.batch_law != NONE:
            length = min(int(draw(system.sampler, plan.batch_law)), len(system.batch))
    for row in range(length):
        _draw_columns(system, row, size)
        _show_job(system, row, _complete_job(system, row, start + row, size))
        view.order[row] = row
    view.batch_length, view.pending = length, length - 1


@inline
def _draw_columns(system: GeneralState, row: int, size: float) -> None:
    plan, sampler, batch = system.plan, system.sampler, system.batch
    for column in range(len(plan.column_law)):
        law, at = plan.column_law[column], plan.stage_column[column]
        if column == SIZE and not math.isnan(size):
            batch[row, SIZE] = size
            if at != NONE:  # a size that is given is one phase
                batch[row, at], batch[row, at + 1] = 1, size
        elif law != NONE:
            batch[row, column] = draw(sampler, law)
            if at != NONE:
                batch[row, at] = sampler.stage_count[law]
                for stage in range(sampler.stage_count[law]):
                    batch[row, at + 1 + stage] = sampler.stages[law, stage]


@inline
def _complete_job(system: GeneralState, row: int, logged: int, size: float) -> float:
    """Fill in what comes from the trace's job `logged`, or follows from the size. Returns the size as it is seen."""
    plan, batch, trace = system.plan, system.batch, system.plan.trace
    replayed = len(trace) > 0 and math.isnan(size)
    if replayed:
        batch[row, SIZE] = trace[logged, TRACE_SIZE]
    shown = float(batch[row, SIZE])
    if trace.shape[1] > TRACE_WEIGHT:
        if replayed:
            shown = trace[logged, TRACE_ESTIMATE]
        if plan.column_law[WEIGHT] == NONE:
            batch[row, WEIGHT] = trace[logged, TRACE_WEIGHT]
    if plan.estimate_law != NONE:
        shown *= draw(system.sampler, plan.estimate_law)
    if plan.slowdown:
        batch[row, WEIGHT] = 1 / batch[row, SIZE]
    elif plan.has_size_weight:
        batch[row, WEIGHT] = size_weight(plan.size_weight, batch[row, SIZE])
    return shown


@inline
def _show_job(system: GeneralState, row: int, shown: float) -> None:
    """Write a job to the view. Its random fees gain the fees for its size, which the dispatcher takes to be `shown`."""
    plan, view, batch = system.plan, system.seen, system.batch
    if plan.sees_sizes:
        view.batch[row, SIZE] = shown
        for column in range(WEIGHT + 1, view.batch.shape[1]):
            view.batch[row, column] = batch[row, column]
    if plan.sees_weight:
        view.batch[row, WEIGHT] = 1 / max(shown, 1e-300) if plan.slowdown else batch[row, WEIGHT]
        if plan.has_size_weight and shown != batch[row, SIZE]:
            view.batch[row, WEIGHT] = size_weight(plan.size_weight, max(shown, 1e-300))
    if plan.fee_column != NONE:
        for server in range(plan.k):
            batch[row, plan.fee_column + server] += plan.size_fee[server] * batch[row, SIZE]
            view.batch[row, plan.fee_column + server] += plan.size_fee[server] * view.batch[row, SIZE]


@inline
def first_spell(sampler: Sampler, chances: Floats, first: int, count: int, first_law: int) -> tuple[int, float]:
    """A random moment of a cycle, so that short runs meet every spell: the spell, and the time that is left of it.

    The cycle has `count` spells from `first`, and their lengths have the laws from `first_law`.
    """
    spell = first_above(chances, first, first + count - 1, sampler.rng.random())
    law = first_law + spell - first
    return spell, draw(sampler, law) * (1.0 if is_memoryless(sampler, law) else sampler.rng.random())


@inline
def _through_spells(system: GeneralState, exposure: float) -> float:
    """The time in which the spells bring as many jobs as the long-run rate brings in `exposure`."""
    plan, sampler, gap = system.plan, system.sampler, 0.0
    if system.seen.index == 0:
        system.spell, system.spell_left = first_spell(
            sampler, plan.spell_chance, 0, len(plan.spell_law), plan.spell_law[0]
        )
    while exposure >= system.spell_left * plan.spell_level[system.spell]:
        exposure -= system.spell_left * plan.spell_level[system.spell]
        gap += system.spell_left
        system.spell = (system.spell + 1) % len(plan.spell_law)
        system.spell_left = draw(sampler, plan.spell_law[system.spell])
    rest = exposure / plan.spell_level[system.spell]
    system.spell_left = max(system.spell_left - rest, 0.0)
    return float(gap + rest)


@inline
def take_job(system: GeneralState) -> None:
    """Put in hand the job of the batch whose turn it is: set its size and weight, both true and as seen."""
    view = system.seen
    row = system.row = view.order[view.batch_length - 1 - view.pending]
    system.size, system.weight = system.batch[row, SIZE], system.batch[row, WEIGHT]
    view.size, view.weight = view.batch[row, SIZE], view.batch[row, WEIGHT]


@inline
def _work_column(system: GeneralState, server: int) -> tuple[int, float]:
    """The column of the batch that holds a job's work at a server, and what turns it into a time."""
    plan = system.plan
    if plan.first_column[server] != NONE and system.backlog[server] == 0:
        return int(plan.first_column[server]), 1.0
    return int(plan.column[server]), float(plan.slowness[server])


@inline
def service_time(system: GeneralState, server: int) -> float:
    """The true service time of the job in hand at a server."""
    column, slowness = _work_column(system, server)
    return float(system.batch[system.row, column] * slowness)


@inline
def offer(system: GeneralState) -> None:
    """Put in hand the job of the batch whose turn it is, and show its service time at each server."""
    plan, view = system.plan, system.seen
    take_job(system)
    if not plan.sees_sizes:
        return
    if plan.single_jobs:
        size = view.size
        for server in range(plan.k):
            view.service[server] = size * plan.slowness[server]
        return
    for server in range(plan.k):
        column, slowness = _work_column(system, server)
        view.service[server] = view.batch[system.row, column] * slowness
