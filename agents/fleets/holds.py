"""What every learned rule does about a hold: it passes over the servers that have no room."""

from dataclasses import replace

from ...analytic.assumptions import MODEL_FREE
from ...analytic.policy import mark_assumptions
from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Struct
from ...envs.engine.view import View
from ...envs.scenario import Scenario
from ...envs.scenario.features import ALL_EXTRAS

WRAPAROUND = False
_ANY = MODEL_FREE.handling(*ALL_EXTRAS)


def refuse_holds(part: Struct, scenario: Scenario) -> None:
    """Keep a rule with this part from running under a hold, unless it was built for one and so passes over servers."""
    if scenario.dispatcher.hold is None:
        mark_assumptions(part, replace(_ANY, tolerated=_ANY.tolerated - {"hold"}))


@inline
def most_room(view: View) -> int:
    """The first server with the most room. Without limits, that is where a job goes whose server has none."""
    best = 0
    for i in range(1, view.k):
        if view.limit[i] - view.count[i] > view.limit[best] - view.count[best]:
            best = i
    return best
