"""The next jobs, drawn or replayed.

Every job draws the same variates whichever server gets it, so the jobs depend on the seed alone.
"""

from ..compiler.jit import inline, jit
from ..distributions.sampling import draw, first_above, is_memoryless
from .state import GAP_LAW, NONE, TRACE_ESTIMATE, TRACE_GAP, TRACE_SIZE, TRACE_WEIGHT, System
from .view import SIZE, WEIGHT

WRAPAROUND = False


@jit
def draw_batch(system: System) -> None:
    """Draw or replay the next gap and the jobs that arrive after it, and write to the view what may be seen of them."""
    plan, view, sampler, jobs, trace = system.plan, system.seen, system.sampler, system.jobs, system.plan.trace
    length, start = 1, system.cursor
    if len(trace):
        while start + length < len(trace) and trace[start + length, TRACE_GAP] == 0:
            length += 1
        system.gap = trace[start, TRACE_GAP]
        system.cursor = start + length if start + length < len(trace) else 0
    else:
        system.gap = draw(sampler, GAP_LAW)
        if len(plan.spell_law):
            system.gap = _through_spells(system, system.gap)
        if plan.batch_law != NONE:
            length = min(int(draw(sampler, plan.batch_law)), len(jobs))
    for row in range(length):
        for column in range(len(plan.column_law)):
            law, at = plan.column_law[column], plan.stage_column[column]
            if law != NONE:
                jobs[row, column] = draw(sampler, law)
            if at != NONE:
                jobs[row, at] = sampler.stage_count[law]
                for stage in range(sampler.stage_count[law]):
                    jobs[row, at + 1 + stage] = sampler.stages[law, stage]
        if len(trace):
            jobs[row, SIZE] = trace[start + row, TRACE_SIZE]
        shown = jobs[row, SIZE]
        if trace.shape[1] > TRACE_WEIGHT:
            shown = trace[start + row, TRACE_ESTIMATE]
            if plan.column_law[WEIGHT] == NONE:
                jobs[row, WEIGHT] = trace[start + row, TRACE_WEIGHT]
        if plan.estimate_law != NONE:
            shown *= draw(sampler, plan.estimate_law)
        if plan.slowdown:
            jobs[row, WEIGHT] = 1 / jobs[row, SIZE]
        if plan.sees_sizes:
            view.batch[row, SIZE] = shown
            for column in range(WEIGHT + 1, view.batch.shape[1]):
                view.batch[row, column] = jobs[row, column]
        if plan.sees_weight:
            view.batch[row, WEIGHT] = 1 / max(shown, 1e-300) if plan.slowdown else jobs[row, WEIGHT]
        view.order[row] = row
    view.batch_length, view.pending = length, length - 1


@inline
def _through_spells(system: System, exposure: float) -> float:
    """The time in which the spells bring as many jobs as the long-run rate brings in `exposure`."""
    plan, sampler, gap = system.plan, system.sampler, 0.0
    if system.seen.index == 0:  # start at a random moment of the cycle, so that short runs meet every spell
        system.spell = first_above(plan.spell_chance, 0, len(plan.spell_law) - 1, sampler.rng.random())
        law = plan.spell_law[system.spell]
        system.spell_left = draw(sampler, law) * (1.0 if is_memoryless(sampler, law) else sampler.rng.random())
    while exposure >= system.spell_left * plan.spell_level[system.spell]:
        exposure -= system.spell_left * plan.spell_level[system.spell]
        gap += system.spell_left
        system.spell = (system.spell + 1) % len(plan.spell_law)
        system.spell_left = draw(sampler, plan.spell_law[system.spell])
    rest = exposure / plan.spell_level[system.spell]
    system.spell_left = max(system.spell_left - rest, 0.0)
    return float(gap + rest)


@jit
def take_job(system: System) -> None:
    """Put in hand the job of the batch whose turn it is, and offer it to every server."""
    hold_job(system)
    for i in range(system.plan.k):
        offer_job(system, i)


@inline
def hold_job(system: System) -> None:
    """Put in hand the job of the batch whose turn it is: set its size and weight, both true and as seen."""
    view = system.seen
    row = system.row = view.order[view.batch_length - 1 - view.pending]
    system.size, system.weight = system.jobs[row, SIZE], system.jobs[row, WEIGHT]
    view.size, view.weight = view.batch[row, SIZE], view.batch[row, WEIGHT]


@inline
def offer_job(system: System, server: int) -> None:
    """Find the service time of the job in hand at a server."""
    plan, view = system.plan, system.seen
    column, slowness = plan.column[server], plan.slowness[server]
    if plan.first_column[server] != NONE and system.backlog[server] == 0:
        column, slowness = plan.first_column[server], 1.0
    system.service[server] = system.jobs[system.row, column] * slowness
    if plan.sees_sizes:
        view.service[server] = view.batch[system.row, column] * slowness
