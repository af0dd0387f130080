"""The columns that a network reads on a fleet, after those of inputs.py. Only a fleet compiles them."""

import math

from ...analytic.reckoning.beliefs import delay_at
from ...envs.compiler.structs import Floats, Floats2, Ints, Struct, virtual
from ...envs.engine.view import View
from ..fleets.estimates import Estimates, gives_up_within, note_dispatch, service_time, update_estimates
from ..fleets.history import stall_at

WRAPAROUND = False
LATENCY, FAILURES, SILENCE, SLOWED, FAILS, GIVES_UP, RISK, SOJOURN, SURPLUS = range(27, 36)
SENT, LATENESS, STALL, OWNED, DISTANCE, ROOM, OPEN, QUEUED, WAITED, GONE = range(36, 46)
FLEET_WIDTH = 46
_TIED = 1e-6  # cost units


class FleetColumns(Struct):
    """This base class has no columns, for a scenario that is no fleet."""

    @virtual
    def read(self, view: View) -> None:
        """Take in a job's view."""

    @virtual
    def adjust(self, view: View, keys: Floats) -> None:
        """Add to each server's cost, in cost units, what the shortlist should know of it beside that."""

    @virtual
    def describe(self, view: View, listed: Ints, rows: Floats2) -> None:
        """Write the listed servers' columns."""

    @virtual
    def note(self, view: View, server: int) -> None:
        """Remember where the job went."""


class EstimatedColumns(FleetColumns):
    """The view's own figures of a fleet, and the dispatcher's estimates."""

    estimates: Estimates
    time_unit: float
    cost_unit: float

    def read(self, view: View) -> None:
        update_estimates(self.estimates, view)

    def adjust(self, view: View, keys: Floats) -> None:
        estimates = self.estimates
        for i in range(view.k):
            keys[i] += estimates.fails[i] * estimates.beliefs.loss[i] / self.cost_unit + _TIED * estimates.distance[i]
            keys[i] += (estimates.slowness[i] - 1) * (estimates.beliefs.work[i] / self.time_unit + 1)

    def describe(self, view: View, listed: Ints, rows: Floats2) -> None:
        estimates, beliefs, history = self.estimates, self.estimates.beliefs, self.estimates.history
        scale, mean, with_room = 1 / self.time_unit, estimates.work.mean(), 0
        for i in range(view.k):
            with_room += view.count[i] < view.limit[i]
        queued, waited = math.log1p(view.queued), math.log1p(view.waited * scale)
        for i in listed:
            if len(view.latency):
                rows[i, LATENCY], rows[i, FAILURES] = math.log1p(view.latency[i] * scale), view.failures[i]
                rows[i, SILENCE] = math.log1p(view.silence[i] * scale)
            service, fails = service_time(estimates, view, i), estimates.fails[i]
            sojourn = service + min(delay_at(beliefs, view, i, service) * estimates.slowness[i], estimates.work[i])
            gives_up = gives_up_within(estimates, view, i, sojourn)
            rows[i, SLOWED], rows[i, FAILS], rows[i, GIVES_UP] = math.log(estimates.slowness[i]), fails, gives_up
            rows[i, RISK] = math.asinh((fails + (1 - fails) * gives_up) * beliefs.loss[i] / self.cost_unit)
            rows[i, SOJOURN] = math.log1p(sojourn * scale)
            rows[i, SURPLUS] = math.asinh((estimates.work[i] - mean) * scale)
            rows[i, SENT], rows[i, LATENESS] = math.log1p(history.sent[i]), history.lateness[i]
            rows[i, STALL] = 0.0 if beliefs.stale else math.log1p(stall_at(history, view, i))
            rows[i, OWNED], rows[i, DISTANCE] = estimates.owned[i], estimates.distance[i]
            rows[i, ROOM], rows[i, OPEN] = 1 / max(view.limit[i] - view.count[i], 1), with_room / view.k
            rows[i, QUEUED], rows[i, WAITED] = queued, waited

    def note(self, view: View, server: int) -> None:
        note_dispatch(self.estimates, view, server)
