"""A random split among idealised replicas: its cost, and the best one."""

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario
from ..job_charges import mean_job_fees, weight_unit
from .queue import ReplicaQueue

MOST_LOAD = 0.98  # of the model, which counts no hits and so can be overloaded where the replicas are not
_LEAST_KEPT = 0.01
_LOADS = np.linspace(0, MOST_LOAD, 981)


def kept_by_kind(scenario: Scenario) -> Floats:
    """The share of the requests that do not fail, at each kind of replica."""
    return np.array([1 - kind.mean_fails for kind in scenario.servers])


def counts_by_kind(scenario: Scenario) -> list[int]:
    """The replicas of each kind."""
    return [kind.count for kind in scenario.servers]


def _mean_costs(scenario: Scenario, queues: ReplicaQueue, rates: Floats) -> Floats:
    """What a request pays at each kind of replica, along the last axis, if those that stay come at these rates."""
    kept, firsts = kept_by_kind(scenario), np.cumsum([0, *counts_by_kind(scenario)[:-1]])
    fees = mean_job_fees(scenario) + [kind.fee for kind in scenario.servers]
    served = (scenario.cost.slope or 0.0) * weight_unit(scenario) * queues.mean_time(rates) + fees
    return np.asarray(kept * served + (1 - kept) * np.array(scenario.losses)[firsts])


def best_shares(scenario: Scenario, queues: ReplicaQueue) -> Floats:
    """Each replica's share under the split at which all have the same marginal cost.

    Equal loads stand in where the cost is not linear and rising, or the model is overloaded.
    """
    counts = counts_by_kind(scenario)
    staying = _LOADS[:, None] / (queues.prefill + queues.decode)
    offered = staying / np.maximum(kept_by_kind(scenario), _LEAST_KEPT)
    rates = offered[-1]
    if len(counts) > 1 and (scenario.cost.slope or 0.0) > 0 and scenario.rate < rates @ counts:
        totals = offered * _mean_costs(scenario, queues, staying)
        marginals = np.gradient(totals, axis=0) / offered[1]
        levels = np.unique(marginals)
        at_levels = [np.interp(levels, one, its) for one, its in zip(marginals.T, offered.T, strict=True)]
        rates = np.array([np.interp(scenario.rate, np.dot(counts, at_levels), its) for its in at_levels])
    return np.repeat(rates / (rates @ counts), counts)
