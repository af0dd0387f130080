"""A fleet's steady stand-in, for the formulas that know only servers of one speed and jobs that stay.

Each server runs at its long-run speed, behind one dispatcher that holds nothing. Jobs that fail take no work, so a
static split's queues there are thinned. That is exact for failures, and ignores the rest.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ....envs.compiler.structs import Floats
from ....envs.scenario import Scenario, Server
from ....envs.simulation.finite_means import Intake
from ...policy import idealised
from ..fleet import SplitQueue, split_queue
from ..linear import Queues
from ..static import Intervals, Shares, Static

_MOST_LOAD = 0.98  # of a stand-in for an overloaded fleet, since it could not be a scenario
_LEAST_KEPT = 0.01
_NOT_MOMENTS = "rate", "slope", "sojourn", "fee", "lcfs"


def behind_one_dispatcher(scenario: Scenario) -> Scenario:
    """The `idealised` scenario with one dispatcher and no hold. A static split is chosen for that."""
    scenario = idealised(scenario)
    return scenario.replace(dispatcher={}) if scenario.dispatcher.queues else scenario


def _at_speed(server: Server, factor: float) -> Server:
    laws = {name: law.scaled(1 / factor) for name in ("service", "first_service") if (law := getattr(server, name))}
    speed = 1 if server.service else server.speed * factor
    return server.replace(speed=speed, fails=0, spells=None, **(laws if factor != 1 else {}))


def _with_servers(scenario: Scenario, servers: list[Server], capacity: float) -> Scenario:
    changes = {"servers": servers, "jobs": scenario.jobs.replace(patience=None), "dispatcher": {}}
    if scenario.arrivals is None:
        return scenario.replace(**changes)
    rate = scenario.rate if scenario.rate < capacity * (1 - 1e-9) else _MOST_LOAD * capacity
    return scenario.replace(arrivals={"rate": rate, "batch": scenario.batch}, **changes)


def steady(scenario: Scenario) -> Scenario:
    """The stand-in. Its rate is lower than the fleet's if that is an overload."""
    servers = [_at_speed(kind, kind.mean_level) for kind in scenario.servers]
    return _with_servers(scenario, servers, scenario.capacity)


def with_failures_as_fees(scenario: Scenario) -> Scenario:
    """A stand-in for a search: a server that fails is as much faster as it has less to do, and charges for the loss."""
    kept = kept_shares(scenario)
    speedup = 1 / np.maximum(kept, _LEAST_KEPT)
    firsts = np.cumsum([0, *(kind.count for kind in scenario.servers[:-1])])
    servers = [
        _at_speed(kind, kind.mean_level * speedup[i]).replace(
            fee=kept[i] * kind.fee + kind.mean_fails * scenario.losses[i]
        )
        for kind, i in zip(scenario.servers, firsts, strict=True)
    ]
    return _with_servers(scenario, servers, float(scenario.capacities @ speedup))


def kept_shares(scenario: Scenario) -> Floats:
    """The share of each server's jobs that do not fail."""
    return np.repeat([1 - kind.mean_fails for kind in scenario.servers], [kind.count for kind in scenario.servers])


@dataclass(frozen=True)
class ThinnedIntervals(Intervals):
    """Size intervals, of whose jobs each server gets only so many times its share."""

    factors: tuple[float, ...] = ()

    def queues(self) -> Queues:
        """The moments of each server's queue, which settle a linear cost."""
        whole, factors = super().queues(), np.array(self.factors)
        names = [field.name for field in fields(whole) if field.name not in _NOT_MOMENTS]
        return replace(whole, **{name: np.where(factors > 0, getattr(whole, name), 0) * factors for name in names})

    def split_queues(self) -> list[SplitQueue]:
        """Each server's queue with its whole laws, for any cost."""
        parts = enumerate(zip(self.queues().share.tolist(), self.spans(), strict=True))
        return [
            split_queue(self.scenario, i, share, span) if share > 1e-14 else split_queue(self.scenario, i, 0.0)
            for i, (share, span) in parts
        ]

    def intakes(self) -> tuple[Intake | None, ...]:
        """Whether each server gets the smallest and the largest jobs; None for one that gets no job."""
        return tuple(intake if factor else None for intake, factor in zip(super().intakes(), self.factors, strict=True))


def admitted(static: Static, factors: Floats | float = 1.0) -> Static:
    """The jobs of a fleet's split that do not fail, times any `factors`, as a split of the stand-in's jobs."""
    model = steady(static.scenario)
    factors = factors * kept_shares(static.scenario) * static.scenario.rate / model.rate
    if isinstance(static, Shares):
        return replace(static, scenario=model, shares=static.shares * factors)
    return ThinnedIntervals(model, static.order, static.cuts, static.caveat, tuple(np.asarray(factors).tolist()))
