"""What every learned rule does about a hold: it passes over the servers that have no room."""

from dataclasses import replace

from ...analytic.policy import mark_assumptions
from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Struct
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from ..declaring import same_servers

WRAPAROUND = False


def refuse_holds(part: Struct, scenario: Scenario) -> None:
    """Keep a rule with this part from running under a hold, unless it was built for one and so passes over servers.

    Nor does it run on replicas if it was built for other servers, or the other way round.
    """
    assumes = same_servers(scenario)
    if scenario.dispatcher.hold is None:
        assumes = replace(assumes, tolerated=assumes.tolerated - {"hold"})
    mark_assumptions(part, assumes)


@inline
def most_room(view: View) -> int:
    """The first server with the most room. Without limits, that is where a job goes whose server has none."""
    best = 0
    for i in range(1, view.k):
        if view.limit[i] - view.count[i] > view.limit[best] - view.count[best]:
            best = i
    return best
