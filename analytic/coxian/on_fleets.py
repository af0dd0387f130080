"""The values of a random split on a fleet, for a dispatcher that counts jobs."""

from typing import cast

from ...envs.scenario import Scenario
from ..birth_death.chain import is_exponential
from ..mg1.on_fleets.improving import Improvement, from_steady, work_shares
from ..mg1.on_fleets.rules import dispatchers_apart
from ..mg1.on_fleets.values import fleet_values
from ..mg1.static import Shares
from .values import split_values


def by_count(scenario: Scenario, basic: Shares) -> Improvement:
    """The values of `basic`. Only M/G/1 queues with a linear cost have better values than their chains."""
    model, (shares, factors) = basic.scenario, work_shares(scenario, basic)
    plain = all(server.serial and not server.limit for server in model.servers) and None not in model.slopes
    if not plain or model.jobs.patience or all(map(is_exponential, set(model.services))):
        values, approximates = fleet_values(basic, shares, dispatchers_apart(scenario), None, by_size=False)
        return Improvement(scenario, basic, values.seen, values, approximates)
    steady, approximates = from_steady(basic, factors, lambda split: split_values(cast(Shares, split)))
    values, _ = fleet_values(basic, shares, dispatchers_apart(scenario), steady, by_size=False)
    return Improvement(scenario, basic, values, values, approximates)
