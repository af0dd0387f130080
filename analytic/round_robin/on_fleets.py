"""One step of policy iteration from round robin on a fleet, as an approximation.

The values are those of the same schedule on the fleet's steady stand-in. Failures, slow spells and the jobs of other
dispatchers are then allowed for as they are under a random split with the same loads (see mg1/on_fleets/values.py).
"""

from dataclasses import replace

from ...envs.scenario import Scenario
from ..mg1.extras import averaged
from ..mg1.on_fleets.improving import by_size
from ..mg1.on_fleets.steady import behind_one_dispatcher
from ..mg1.static import Shares, Static
from ..policy import Policy
from ..values import ValueFunction
from .schedules import Round, work_rates
from .values import round_robin_values

_MOST_LOAD = 0.98  # that is assumed of a server which only a hold or its failures keep stable


def improved_on_fleet(scenario: Scenario, rounds: list[Round], cutoff: float) -> Policy:
    """The policy that is greedy for the values of `rounds`, among the servers with room."""

    def steady_values(split: Static) -> tuple[ValueFunction, str]:
        stand_in = split.scenario
        if (load := work_rates(stand_in, rounds).max()) >= 1 - 1e-9:
            stand_in = stand_in.with_load(stand_in.load * _MOST_LOAD / load)
        return round_robin_values(stand_in, rounds, cutoff), ""

    model = averaged(behind_one_dispatcher(scenario))
    same_loads = Shares(model, work_rates(model, rounds) / (model.rate * model.service_means))
    return replace(by_size(scenario, same_loads, steady_values).policy(), details={})
