"""The loop over jobs, and the common cases for which it is compiled again with the rule inside."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ..compiler.code_cache import PACKAGE
from ..compiler.facts import Facts, Shape, hold, specialised
from ..compiler.jit import jit
from ..compiler.registers import check_in, check_out
from ..compiler.structs import Struct
from ..scenario import Scenario
from .arrivals import hold_job
from .calendar import Calendar, make_calendar, settle, step_lazily
from .cases import SHARED_SERVERS, TWO_BACKLOGS, TWO_QUEUES
from .dynamics import step
from .extended import ExtendedSystem
from .guards import arrange_new_batch, checked_arrange, checked_choice, is_new_batch
from .histogram import BINS
from .state import System, has_room
from .view import Reads, Rule, declared_reads

WRAPAROUND = False
_CHUNK = 2**21  # server-jobs


class Run(Struct):
    """A system and the rule that dispatches its jobs, behind one pointer for the compiled loop."""

    system: System
    rule: Rule


@jit
def advance(run: Run, jobs: int) -> int:
    """Dispatch up to `jobs` jobs, and return how many; fewer when the system must grow."""
    local = check_out(run)
    system, rule, left = local.system, local.rule, jobs
    view = system.seen
    while left and has_room(system):
        arrange_new_batch(rule, system)
        step(system, checked_choice(rule, view))
        left -= 1
    check_in(local, run)
    return jobs - left


class _FleetRun(Struct):
    run: Run
    calendar: Calendar


@jit
def _advance_fleet(fleet: _FleetRun, jobs: int) -> int:
    """As `advance`, by the calendar. No jobs at all settle it."""
    system, rule, calendar, left = fleet.run.system, fleet.run.rule, fleet.calendar, jobs
    while left and has_room(system):
        if is_new_batch(system.seen):
            checked_arrange(rule, system.seen)
            hold_job(system)
        step_lazily(calendar, system, checked_choice(rule, system.seen))
        left -= 1
    if not jobs:
        settle(calendar, system)
    return jobs - left


class Loop(NamedTuple):
    """The quickest way through a run's jobs. Ask for 0 jobs after a restart, and before reading the system."""

    advance: Callable[[int], int]
    chunk: int  # jobs between looks at the progress bar and at Ctrl-C


def make_loop(scenario: Scenario, run: Run) -> Loop:
    """The quickest loop for this run: by a calendar, compiled for a common case, or general.

    All that a rule may need is compiled when it first meets a class of system. A new scenario compiles nothing.
    """
    fleet_loop = specialised(_advance_fleet, _FleetRun, None, 0)
    general, (special, facts) = specialised(advance, Run, None, 0), _special_loop(run)
    if calendar := make_calendar(scenario, run.system, run.rule):
        lone = declared_reads(run.rule) is not Reads.EVERYTHING  # other rules may scan the fleet themselves
        return Loop(partial(fleet_loop, _FleetRun(run=run, calendar=calendar)), _CHUNK // (8 if lone else scenario.k))
    return Loop(partial(special if special and hold(facts, run) else general, run), max(_CHUNK // scenario.k, 100))


def _special_loop(run: Run) -> tuple[Callable[[Run, int], int] | None, Facts]:
    rule, extended = _inlining(run.rule), isinstance(run.system, ExtendedSystem)
    if rule is None or (extended and not run.rule.needs_jobs):
        return None, {}
    system = SHARED_SERVERS if extended else TWO_QUEUES if run.rule.needs_jobs else TWO_BACKLOGS
    facts = {"system": system | {"histogram": Shape((BINS,))}, "rule": rule}
    return specialised(advance, Run, facts, 0), facts


def _inlining(struct: Struct) -> Facts | None:
    """The facts that put a rule into the loop, if its class and those of its parts each ask for it.

    A class of this package asks with the facts `inlined`, in which None stands for the class's own method.
    """
    asked = vars(type(struct)).get("inlined")
    if asked is None or not type(struct).__module__.startswith(f"{PACKAGE}."):
        return None
    facts: dict[str, Any] = {name: type(struct) if fact is None else fact for name, fact in asked.items()}
    facts |= {name: _inlining(part) for name, part in struct._held.items() if isinstance(part, Struct)}
    return None if None in facts.values() else facts
