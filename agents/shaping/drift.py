"""Shaping by a value function of backlogs, with the noise of arrivals taken out by formulas and no arrival imagined.

With the value V, the backlogs u that a job finds, and its admission costs a, the job pays

    cost + (the rise in V by its dispatch) + V'(u) / λ - (min a - E[min a]).

V' is the rate at which V changes while the backlogs drain, and λ the rate of jobs. Poisson arrivals see time
averages, so V'(u) / λ has the mean of the fall in V between two of them, and none of the noise of the gap. The last
term takes out the luck of the job's size; its mean is a quadrature over the sizes. What is left is the dispatch's
regret, plus the amount by which V misses Bellman's equation at u.

Batches, spells and other gaps are treated as Poisson arrivals too. That shifts the mean, but by an amount that depends
on the state alone, and it leaves far less noise than the arrivals that come.
"""

from typing import Any

import numpy as np

from ...analytic.bands.values import BandValues
from ...analytic.job_charges import ServerCosts, dispatch_charge, server_cost_fields
from ...analytic.mg1.linear import LinearValues
from ...analytic.mg1.lookahead import weighted
from ...analytic.mg1.tables import TabulatedValues, nodes
from ...analytic.values import ValueFunction
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Ints, OwnFloats, Struct
from ...envs.engine import SystemBuilder
from ...envs.engine.view import View
from ...envs.gym.replications import Group, Replications
from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE, NOT_POISSON
from .shaper import valid_servers

_NODES = 8
_NUDGE = 1e-4  # in mean gaps: the step over which V is differenced
_ASSUMES = FIRST_RELEASE.approximating(*NOT_POISSON).without(
    "counts", "phases", "nothing", "trace", "estimate", "lcfs", "own law", "first service"
)


def drift_applies(scenario: Scenario, values: ValueFunction) -> bool:
    """Whether the values read only the backlogs, those are true, and a dispatch's mean charge is known."""
    wakes = any(server.wake_delay for server in scenario.servers)
    if _ASSUMES.refusal(scenario) or (wakes and None in scenario.slopes):
        return False
    return isinstance(values, BandValues | LinearValues | TabulatedValues)


class _DriftForm(Struct):
    group: Group
    values: ValueFunction
    servers: ServerCosts
    scratch: View  # where the values are read at other backlogs and sizes
    sizes: Floats2  # values, probabilities and weights
    mean_gap: float
    terms: OwnFloats


@inline
def _drained(form: _DriftForm, view: View, time: float) -> float:
    """V after so much time, at whose backlogs `scratch` is left."""
    for i in range(view.k):
        form.scratch.backlog[i] = max(view.backlog[i] - time, 0.0)
    form.values.server_values(form.scratch, form.terms)
    return float(form.terms.sum())


@jit
def _bonus(form: _DriftForm, actions: Ints, out: Floats) -> None:
    scratch, terms, sizes = form.scratch, form.terms, form.sizes
    for rep in range(len(out)):
        view, server = form.group.systems[rep].seen, actions[rep]
        form.values.admission_costs(view, terms)
        setup = form.servers.setup[server] if view.backlog[server] == 0 else 0.0
        wait, service = view.backlog[server] + setup, view.service[server]
        added = terms[server] - dispatch_charge(form.servers, view, server, wait, service, setup, 0.0)
        added -= terms.min()
        added += _drained(form, view, _NUDGE * form.mean_gap) / _NUDGE
        added -= _drained(form, view, 0.0) / _NUDGE
        for node in range(sizes.shape[1]):
            scratch.size, scratch.weight = sizes[0, node], sizes[2, node]
            for i in range(view.k):
                scratch.service[i] = sizes[0, node] * view.slowness[i]
            form.values.admission_costs(scratch, terms)
            added += sizes[1, node] * terms.min()
        out[rep] = -added


class DriftShaper:
    """Shapes the rewards of some replications, as a `Shaper` does. It needs `drift_applies`."""

    imagines = 0

    def __init__(self, replications: Replications, values: ValueFunction) -> None:
        self.replications, scenario = replications, replications.scenario
        self._form = _DriftForm(
            group=replications.group,
            values=values.fork(),
            servers=ServerCosts(**server_cost_fields(scenario)),
            scratch=SystemBuilder(scenario).view(0),
            sizes=weighted(scenario, nodes(scenario.size, _NODES)),
            mean_gap=1 / scenario.rate,
            terms=np.zeros(scenario.k),
        )

    def seed(self, seed: int | None) -> None:
        """It draws nothing."""

    def before(self, actions: Any) -> Floats:
        """What to add to each reward, if the jobs go to these servers; zeros if the step is about to be refused."""
        self.replications.require_reset()
        out = np.zeros(self.replications.count)
        if (checked := valid_servers(self.replications, actions)) is not None:
            _bonus(self._form, checked, out)
        return out

    def after(self) -> float:
        """Nothing depends on the state that a step leaves."""
        return 0.0
