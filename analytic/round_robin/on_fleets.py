"""One step of policy iteration from round robin on a fleet, as an approximation.

The values are those of the same schedule on the fleet's steady stand-in. Failures, slow spells and the jobs of other
dispatchers are then allowed for as they are under a random split with the same loads (see fleets/values.py).
"""

import numpy as np

from ...envs.scenario import Scenario
from ..fleets.rules import dispatchers_apart, fleet_greedy, simplest
from ..fleets.steady import behind_one_dispatcher, kept_shares, steady
from ..fleets.values import count_model, fleet_values, mean_levels, wait_slopes
from ..job_charges import job_values, weight_unit
from ..mg1.extras import averaged
from ..policy import Policy
from .schedules import Round, job_shares, work_rates
from .values import round_robin_values

_MOST_LOAD = 0.98  # that is assumed of a server which only a hold or its failures keep stable


def improved_on_fleet(scenario: Scenario, rounds: list[Round], cutoff: float) -> Policy:
    """The policy that is greedy for the values of `rounds`, among the servers with room."""
    model, stand_in = averaged(behind_one_dispatcher(scenario)), steady(scenario)
    work, levels = work_rates(model, rounds), mean_levels(model)
    load = (work / levels).max()
    thinning = 1.0 if load < 1 - 1e-9 else _MOST_LOAD / load
    if thinning < 1:
        stand_in = stand_in.with_load(model.load * thinning)
    shares, jobs = work / (model.rate * model.service_means), job_shares(model, rounds)
    counts, _ = count_model(model, shares * thinning, dispatchers_apart(scenario), by_size=True)
    own = round_robin_values(stand_in, rounds, cutoff)
    lost = jobs * (1 - kept_shares(model))
    slow_waits = work * (1 / levels - 1) @ wait_slopes(model) * weight_unit(model) / model.rate
    mean_cost = float((own.mean_cost + slow_waits) * (1 - lost.sum()) + lost @ np.array(model.losses))
    values = fleet_values(model, own, counts, mean_cost, by_size=True)
    priced = job_values(scenario, values) if scenario.job_fees else values
    return Policy(simplest(fleet_greedy(scenario, priced, counts, jobs)), priced)
