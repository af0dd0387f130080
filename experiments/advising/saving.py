"""Which servers the advised setting could do without."""

from dataclasses import replace

import numpy as np

from .candidates import spec_of
from .choosing import Trial, load_of
from .replay import with_fleet, work_rates
from .rivals import Rival

_MOST_LOAD = (
    0.9  # of the servers that stay; nearer to 1, a small error in the fit would make a large one in the latency
)


def spare_servers(late: Trial, rival: Rival) -> list[int] | None:
    """The most servers without which the rival is still clearly faster than today's setting on all of them.

    The weakest go first, and the others keep their weights. None if the rival cannot be built for fewer servers.
    """
    scenario = late.world.holding(rival.hold)
    rates = work_rates(scenario.fleet)
    order = np.lexsort(np.array([-np.arange(scenario.k), [server.speed for server in scenario.fleet], rates]))
    room = rates.sum() * (1 - load_of(scenario, late.jobs) / _MOST_LOAD)
    spare, too_many = 0, min(int(np.searchsorted(rates[order].cumsum(), room)) + 1, scenario.k)
    while too_many - spare > 1:
        count = (spare + too_many) // 2
        kept = np.sort(order[count:])
        fewer, smaller = with_fleet(scenario, [scenario.fleet[place] for place in kept]), rival
        if rival.setting:
            setting = replace(rival.setting, weights=tuple(rival.setting.weights[place] for place in kept))
            smaller = replace(rival, spec=spec_of(setting, fewer))
        if (score := late.score_on(fewer, smaller)) is None:
            return sorted(order[:spare].tolist()) or None
        if all(score.gain_over(todays).clearly_positive for todays in (late.baseline, late.score(late.today))):
            spare = count
        else:
            too_many = count
    return sorted(order[:spare].tolist())
