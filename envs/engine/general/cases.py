"""The common general systems, for which the same steps are compiled again without the tests for rarer features."""

from functools import cache
from typing import Any

from ...compiler.facts import Facts, Items, Shape, hold, specialised_methods
from ...compiler.jit import jit
from ..state.plan import FCFS, NONE
from .events import GeneralSystem

_NONES = Items((NONE,))
_NO_FLEET = {"fleet": False, "llm": False, "least_wait": 0.0}
_PLAN = _NO_FLEET | {
    "sees_phases": False,
    "has_size_costs": False,
    "fee_column": NONE,
    "first_column": _NONES,
    "setup_column": _NONES,
    "stage_column": _NONES,
    "column": Items((0,)),
    "column_law": Shape((2,)),
    "batch_law": NONE,
    "most_dedicated": 0,
    "trace": Shape((0, 2)),
    "slots_per_job": 1,
}
_INLINED = dict.fromkeys(
    ("step_job", "dispatch_job", "await_job", "draw_job", "pass_time", "pass_time_at", "run_events"), GeneralSystem
)
# Where jobs are kept: single drawn jobs, at servers with no setup and no law of their own.
COMMON: dict[str, Any] = _INLINED | {
    "plan": _PLAN,
    "seen": {"pending": 0, "batch_length": 1, "order": Items((0,)), "batch": Shape((1, 2))},
    "sampler": {},
    "tracks": True,
    "row": 0,
    "batch": Shape((1, 2)),
    "keeps_records": False,
}
# Where none are: any jobs, at FCFS servers that are seen as they are.
BACKLOGS = _INLINED | {
    "plan": _NO_FLEET | {"discipline": Items((FCFS,)), "refresh": 0.0, "remembers": False, "estimated": False},
    "seen": {},
    "sampler": {},
    "tracks": False,
    "keeps_records": False,
    "lists_jobs": False,
    "logged": 0,
}


@jit
def _step_job(system: GeneralSystem, server: int) -> float:
    return system.step_job(server)


@jit
def _dispatch_job(system: GeneralSystem, server: int) -> float:
    return system.dispatch_job(server)


@jit
def _draw_job(system: GeneralSystem) -> None:
    system.draw_job()


@jit
def _pass_time_at(system: GeneralSystem, server: int, time: float) -> float:
    return system.pass_time_at(server, time)


@cache
def _quicker_methods(tracks: bool) -> dict[str, int]:
    bodies = _step_job, _dispatch_job, _draw_job, _pass_time_at
    named = {body.__name__.removeprefix("_"): body for body in bodies}
    return specialised_methods(GeneralSystem, COMMON if tracks else BACKLOGS, named)


def quicken(system: GeneralSystem) -> GeneralSystem:
    """The system, with the quicker steps if it is a common one. They are compiled in any case, once."""
    replace_methods(system, COMMON if system.tracks else BACKLOGS, _quicker_methods(system.tracks))
    return system


def replace_methods(system: GeneralSystem, facts: Facts, methods: dict[str, int]) -> None:
    """Let a system call the code at these addresses in place of its own methods, if the facts hold for it."""
    if hold(facts, system):
        for name, address in methods.items():
            system._words[system._methods[name][0]] = address
