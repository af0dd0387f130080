"""What a dispatch would do, as far as the dispatcher can tell: the work at each server, and the charge."""

import math

import numpy as np

from ...analytic.classic.room import is_full
from ...analytic.classic.waking import setup_left
from ...analytic.job_charges import ServerCosts, dispatch_charge, server_cost_fields, weight_unit
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, OwnFloats
from ...envs.costs import delay_cost
from ...envs.engine import SystemBuilder
from ...envs.engine.guards import mark_built_for
from ...envs.engine.view import SIZE, View
from ...envs.scenario import Scenario

WRAPAROUND = False


class DispatchPreview(ServerCosts):
    """Times are multiples of `unit`, the mean service time. Where sizes are hidden, work is expected work.

    The pooled work counts the setup delay that a server owes: all of it while it is off, and less the more work
    it has. Otherwise waking a server would look dearer the fuller the others are, and it would never be woken.
    """

    unit: float
    weight_unit: float
    sees_sizes: bool
    sees_weight: bool
    remaining: Floats2  # the mean service time left, by server and phase
    share: Floats  # of the capacity
    work_per_size: float
    work: OwnFloats
    after: OwnFloats  # the work if the job went there
    rise: OwnFloats  # in `pooled`, if the job went there
    charge: OwnFloats  # kept by the rule, for the servers that it scores
    held: OwnFloats  # at LCFS servers, in mean weights
    pooled: float = 0.0  # the work of an average server, with the jobs of the batch that are still to come
    pending: float = 0.0  # those jobs' part of it
    added: float = 0.0  # the mean rise in `pooled` by the job's own service
    # The least and the greatest rise, where a setup delay or a server's own law sets them apart; else `added`.
    least_added: float = 0.0
    most_added: float = 0.0


def make_preview(scenario: Scenario, counts_waking: bool = True) -> DispatchPreview:
    """A preview with the scenario's constants. `look` fills in the rest for each job."""
    k, plan, unit = scenario.k, SystemBuilder(scenario).plan, scenario.k / scenario.capacity
    means = np.array([law.mean for law in scenario.services])
    remaining = np.repeat(means[:, None], plan.slots_per_job, 1)
    if plan.sees_phases:
        for i, law in enumerate(scenario.services):
            if (phases := law.phase_type()) is not None:
                left = np.linalg.solve(-phases[1], np.ones(len(phases[0])))
                remaining[i, : len(left)] = left[: plan.slots_per_job]
    preview = DispatchPreview(
        **server_cost_fields(scenario),
        unit=unit,
        weight_unit=weight_unit(scenario) if plan.sees_weight else 1.0,
        sees_sizes=plan.sees_sizes,
        sees_weight=plan.sees_weight,
        counts_waking=counts_waking,
        remaining=remaining,
        share=plan.parallelism / (means * scenario.capacity),
        work_per_size=1 / (k * scenario.size.mean),
        work=np.zeros(k),
        after=np.zeros(k),
        rise=np.zeros(k),
        charge=np.zeros(k),
        held=np.zeros(k),
    )
    mark_built_for(preview, k, scenario.observe)
    return preview


@inline
def _times(preview: DispatchPreview, view: View, i: int) -> tuple[float, float, float]:
    """At server i, in the scenario's units: the work, and the job's setup delay and service time."""
    if preview.sees_sizes:
        work, service = view.backlog[i], view.service[i]
    else:
        service = preview.remaining[i, 0]
        phase = min(max(view.phase[i], 0), preview.remaining.shape[1] - 1)  # it may meet a longer law
        work = ((view.count[i] - 1) * service + preview.remaining[i, phase]) / view.parallelism[i]
    return work, preview.setup[i] if work == 0 else 0.0, service


@inline
def _held(preview: DispatchPreview, view: View, i: int) -> float:
    return float(view.held[i] if preview.sees_weight else view.count[i])


@inline
def charge_at(preview: DispatchPreview, view: View, i: int) -> float:
    """What a dispatch to server i would be charged."""
    if is_full(view, i):
        return float(preview.loss[i])
    work, setup, service = _times(preview, view, i)
    wait = 0.0 if preview.shares[i] else work + setup
    others = 0.0
    if preview.lcfs[i]:
        wait = setup
        delay = delay_cost(preview.costs, i, service, 0.0) - delay_cost(preview.costs, i, 0.0, 0.0)
        others = _held(preview, view, i) * delay
        if preview.setup[i] and preview.counts_waking:
            wait += setup_left(view, i)
    return dispatch_charge(preview, view, i, wait, service, setup, others)


@jit
def look(preview: DispatchPreview, view: View) -> None:
    """Fill in all but the charges."""
    pooled, pending, added, scale = 0.0, 0.0, 0.0, 1 / preview.unit
    least, most = np.inf, -np.inf
    for i in range(view.k):
        work, setup, service = _times(preview, view, i)
        if preview.lcfs[i]:
            preview.held[i] = max(_held(preview, view, i), 0.0) / preview.weight_unit
        service /= view.parallelism[i]
        added += preview.share[i] * service * scale
        if is_full(view, i):
            service = 0.0
        preview.work[i], preview.after[i] = work * scale, (work + setup + service) * scale
        pooled += preview.share[i] * work * scale
        rise = preview.after[i] - preview.work[i]
        if preview.setup[i]:
            owed = preview.setup[i] * scale * math.exp(-preview.work[i])
            pooled += preview.share[i] * owed
            rise += preview.setup[i] * scale * math.exp(-preview.after[i]) - owed
        rise = preview.rise[i] = preview.share[i] * rise
        least, most = min(least, rise), max(most, rise)
    if most - least <= 1e-9 * abs(most):
        least = most = added / view.k if most else 0.0
    preview.least_added, preview.most_added = least, most
    for place in range(view.batch_length - view.pending, view.batch_length):
        pending += view.batch[view.order[place], SIZE] * preview.work_per_size if preview.sees_sizes else 1 / view.k
    preview.pooled, preview.pending, preview.added = pooled + pending, pending, added / view.k
