"""The jobs that one server gets under a static policy: their service times, weights and fees."""

from dataclasses import dataclass

import numpy as np

from ...envs.costs.weights import SizeWeight
from ...envs.distributions import Law
from ...envs.distributions.weighted import weighted_below, weighted_law
from ...envs.scenario import Scenario


@dataclass(frozen=True)
class ServedJobs:
    """The means of a job's weight H and service time S, which may depend on each other through its size.

    A job's wait under FCFS does not depend on its own size, so only E[H] counts there (Hyytiä and Aalto, Corollary 5).
    Its own service time does: E[H f(W + S)] = E[H] E[f(W + S')], where S' has the law `own`.
    """

    service: Law
    weight: float  # E[H]
    work: float  # E[H S]
    fee: float  # of all kinds
    slowdown: bool = False  # whether H S is a constant
    own: Law | None = None  # that of S, where each value counts by its weight; None unless that is a `SizeWeight`


def served_jobs(scenario: Scenario, index: int, low: float = 0.0, high: float = 1.0) -> ServedJobs:
    """The jobs at server `index` whose rank by size lies between the shares `low` and `high`."""
    server, weight, size = scenario.fleet[index], scenario.jobs.weight, scenario.size
    service = scenario.services[index].between(low, high)
    fee = server.fee + (server.random_fee.mean if server.random_fee else 0.0)
    if server.size_fee:
        fee += server.size_fee * size.between(low, high).mean
    if server.service is None and weight == "slowdown":
        return ServedJobs(service, service.moment(-1) / server.speed, 1 / server.speed, fee, slowdown=True)
    if server.service is not None or not isinstance(weight, SizeWeight):
        return ServedJobs(service, scenario.mean_weight, scenario.mean_weight * service.mean, fee)
    mean = np.diff(weighted_below(size, weight, 0, [low, high])).item() / (high - low)
    if mean * (high - low) <= 1e-12 * scenario.mean_weight:  # no more than rounding
        return ServedJobs(service, 0.0, 0.0, fee)
    own = weighted_law(size, weight, low, high).scaled(1 / server.speed)
    return ServedJobs(service, mean, mean * own.mean, fee, own=own)
