"""The common fleets, for which the same step is compiled again without the tests for rarer features."""

from functools import cache

from ...compiler.facts import Shape, specialised_methods
from ...compiler.jit import jit
from ..general.cases import COMMON, replace_methods
from ..state.plan import MARKS
from .events import FleetSystem

_INLINED = "step_job", "dispatch_job", "send_job", "await_job", "resume", "pass_time", "run_events", "show"
# Single drawn jobs, at servers with no setup and no law of their own.
COMMON_FLEET = (
    {name: fact for name, fact in COMMON.items() if not isinstance(fact, type)}
    | dict.fromkeys(_INLINED, FleetSystem)
    | {"plan": COMMON["plan"] | {"fleet": True, "marks_column": 2}, "fleet": {}, "batch": Shape((1, 2 + MARKS))}
)


@jit
def _step_job(system: FleetSystem, server: int) -> float:
    return system.step_job(server)


@cache
def _quicker_methods() -> dict[str, int]:
    return specialised_methods(FleetSystem, COMMON_FLEET, {"step_job": _step_job})


def quicken_fleet(system: FleetSystem) -> FleetSystem:
    """The system, with the quicker step if it is a common one. That is compiled in any case, once."""
    replace_methods(system, COMMON_FLEET, _quicker_methods())
    return system
