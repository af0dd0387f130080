"""What an agent's networks read: one row to a server, free of the scenario's units."""

import math

import numpy as np

from ..analytic.features import value_function
from ..analytic.values import ValueFunction
from ..envs.errors import NotApplicable
from ..envs.jit import jit
from ..envs.scenario import Scenario
from ..envs.structs import Floats, OwnFloats, OwnFloats2, Struct
from ..envs.view import View, lowest

PRIOR, WIDTH = 0, 10


class Inputs(Struct):
    values: ValueFunction
    warm: bool
    sees_sizes: bool
    time_unit: float
    cost_unit: float
    weight_unit: float
    mean_service: Floats
    fee: Floats
    admission: OwnFloats
    work: OwnFloats
    rows: OwnFloats2


def make_inputs(scenario: Scenario, warm_start: str | None) -> Inputs:
    if scenario.observe == "nothing":
        raise NotApplicable('an agent needs to see the queues, and the scenario has observe = "nothing"')
    k, time = scenario.k, scenario.k / scenario.capacity
    weight = scenario.mean_weight if 0 < scenario.mean_weight < math.inf else 1 / scenario.size.mean
    rise = np.mean([abs(cost(4 * time) - cost(0)) / 4 for cost in set(scenario.costs)])
    return Inputs(
        values=value_function(warm_start, scenario) if warm_start else ValueFunction(mean_cost=math.nan),
        warm=bool(warm_start),
        sees_sizes=scenario.observe == "sizes",
        time_unit=time,
        cost_unit=weight * float(rise) or 1.0,
        weight_unit=weight,
        mean_service=np.array([law.mean for law in scenario.services]),
        fee=np.array([server.fee for server in scenario.fleet]),
        admission=np.zeros(k),
        work=np.zeros(k),
        rows=np.zeros((k, WIDTH)),
    )


@jit
def fill(inputs: Inputs, view: View) -> None:
    """Write `inputs.rows`. The prior is bounded: raw admission costs make a policy too sure to explore."""
    work, rows, unit = inputs.work, inputs.rows, inputs.time_unit
    for i in range(view.k):
        work[i] = (view.backlog[i] if inputs.sees_sizes else view.count[i] * inputs.mean_service[i]) / unit
    if inputs.warm:
        inputs.values.admission_costs(view, inputs.admission)
    best, mean, least = inputs.admission[lowest(inputs.admission)], work.mean(), work.min()
    for i in range(view.k):
        rank = 0
        for j in range(view.k):
            rank += work[j] < work[i]
        rows[i, PRIOR] = -math.tanh((inputs.admission[i] - best) / inputs.cost_unit)
        rows[i, 1] = math.log1p(work[i])
        rows[i, 2] = math.log1p((view.service[i] if inputs.sees_sizes else inputs.mean_service[i]) / unit)
        rows[i, 3] = math.log1p(mean)
        rows[i, 4] = math.log1p(least)
        rows[i, 5] = rank / max(view.k - 1, 1)
        rows[i, 6] = math.log1p(view.weight / inputs.weight_unit)
        rows[i, 7] = math.log(inputs.mean_service[i] / unit)
        rows[i, 8] = math.asinh(inputs.fee[i] / inputs.cost_unit)
        rows[i, 9] = math.asinh(work[i] - mean)
