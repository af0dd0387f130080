"""Which rivals decide alike, so that they are shown as one and luck in their ties does not choose among them."""

from collections.abc import Sequence

import numpy as np

from ...analytic.dispatcher import Dispatcher
from ...envs import InputError, Scenario
from .choosing import Trial
from .recipes import whole_weights
from .rivals import Rival

_PROBES = 200


def leaders(trial: Trial, rivals: Sequence[Rival]) -> dict[str, Rival]:
    """For each rival's name, the first of `rivals` that decides as it does, which may be itself.

    Two do so if they give every job the same latency. So do all that take a server with the fewest jobs, where it
    makes no difference which.
    """
    scenario = trial.terms.scenario
    ties_are_free = _interchangeable(scenario)
    fewest = {r.name for r in rivals if ties_are_free and _takes_the_fewest(r, trial.world.holding(r.hold))}

    def alike(one: Rival, other: Rival) -> bool:
        if one.hold == other.hold and {one.name, other.name} <= fewest:
            return True
        ours, theirs = trial.score(one), trial.score(other)
        return bool(np.isclose(ours.value, theirs.value) and np.allclose(ours.latencies, theirs.latencies, 1e-6, 0))

    found: dict[str, Rival] = {}
    for place, rival in enumerate(rivals):
        found[rival.name] = next((found[other.name] for other in rivals[:place] if alike(rival, other)), rival)
    return found


def _interchangeable(scenario: Scenario) -> bool:
    """Several dispatchers, or a stale view, make a rule herd if it always breaks ties in one way."""
    view, slots = scenario.dispatcher, {server.slots for server in scenario.servers}
    return view.count == 1 and not view.refresh and len(slots) == 1 and max(whole_weights(scenario.capacities)) == 1


def _takes_the_fewest(rival: Rival, scenario: Scenario) -> bool:
    """Whether it does so in each of many states. A rule that asks for more than the counts does not."""
    rng, most = np.random.default_rng(0), rival.hold or 2 * scenario.servers[0].slots + 4
    try:
        dispatch = Dispatcher(rival.policy, scenario)
        for _ in range(_PROBES):
            counts = rng.integers(rng.integers(most), most, scenario.k)
            if counts[dispatch(counts=counts)] > counts.min():
                return False
    except InputError:
        return False
    return True
