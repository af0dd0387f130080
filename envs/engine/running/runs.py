"""The one loop over jobs: a rule dispatches them, and the system grows as it must."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...compiler.code_cache import PACKAGE
from ...compiler.facts import Facts, Shape, hold, specialised
from ...compiler.jit import jit
from ...compiler.registers import check_in, check_out
from ...compiler.structs import Ints, Struct
from ..dispatchers import for_dispatchers
from ..fleet.state import FleetState
from ..general.events import run_dry
from ..general.state import GeneralState
from ..guards import checked_choice
from ..plain.cases import TWO_BACKLOGS, TWO_QUEUES
from ..plain.recursion import offer_plain
from ..state.histogram import BINS
from ..state.plan import NONE
from ..state.system import System
from ..view import Reads, Rule, declared_reads
from .calendar import Calendar, make_calendar, settle, step_lazily
from .copying import Twin
from .room import enlarge
from .steps import arrange_new_batch, step

WRAPAROUND = False
_CHUNK = 2**21  # server-jobs between looks at the progress bar and at Ctrl-C


class _Loop(Struct):
    """A system and the rule that dispatches its jobs, behind one pointer."""

    system: System
    rule: Rule


class _FleetLoop(Struct):
    loop: _Loop
    calendar: Calendar


@jit
def _advance(loop: _Loop, jobs: int) -> int:
    """Dispatch up to `jobs` jobs, and return how many; fewer when the system must grow."""
    local = check_out(loop)
    system, rule, left = local.system, local.rule, jobs
    view = system.seen
    while left and not system.cramped:
        arrange_new_batch(rule, system)
        step(system, checked_choice(rule, view))
        left -= 1
    check_in(local, loop)
    return jobs - left


@jit
def _advance_fleet(fleet: _FleetLoop, jobs: int) -> int:
    """As `_advance`, by the calendar. Before and after it, the system is as if there were none."""
    system, rule, calendar, left = fleet.loop.system, fleet.loop.rule, fleet.calendar, jobs
    system.lazy = True
    settle(calendar, system)
    while left and not system.cramped:
        arrange_new_batch(rule, system)
        step_lazily(calendar, system, checked_choice(rule, system.seen))
        left -= 1
    settle(calendar, system)
    system.lazy, system.seen.first = False, NONE
    if system.general:
        system.show(False)
        system.offer_job()
    else:
        offer_plain(system, system.size)
    return jobs - left


class Run:
    """A rule at work on a system, by the quickest loop that applies. A new scenario compiles nothing.

    Args:
        system: One that keeps what the rule needs, and has a job in hand.
        rule: It is used as it is, so pass a fork of one that keeps state. Further dispatchers get forks of it,
            unless it comes from `for_dispatchers`.
        twin: One into which the rule copies the system, and which is to grow with it.
    """

    has_grown = False

    def __init__(self, system: System, rule: Rule, twin: Twin | None = None) -> None:
        rule = for_dispatchers(rule, system.plan)
        self.system, self._twin, self._loop = system, twin, _Loop(system=system, rule=rule)
        fleet_loop = specialised(_advance_fleet, _FleetLoop, None, 0)
        general = specialised(_advance, _Loop, None, 0)
        special, facts = _special_loop(rule) if len(system.histogram) else (None, {})
        self._chunk = max(_CHUNK // system.plan.k, 100)
        self._advance = partial(special if special and hold(facts, self._loop) else general, self._loop)
        if twin is None and (calendar := make_calendar(system, rule)):
            self._advance = partial(fleet_loop, _FleetLoop(loop=self._loop, calendar=calendar))
            if declared_reads(rule) is not Reads.EVERYTHING:  # other rules may scan the fleet themselves
                self._chunk = max(_CHUNK // 8, 8 * system.plan.k)

    def hand_over(self, fork: Rule) -> None:
        """Let another fork of the same rule dispatch the jobs from now on."""
        self._loop.rule = for_dispatchers(fork, self.system.plan)

    def advance(
        self, jobs: int, progress: Callable[[int], object] | None = None, gives_up: Callable[[], object] | None = None
    ) -> bool:
        """Dispatch so many jobs.

        Args:
            jobs: How many.
            progress: Is told of each further number that is done.
            gives_up: Is asked before the system grows, and ends the run by answering yes.

        Returns:
            Whether all were dispatched.
        """
        while jobs or self.system.unfinished:
            if self.system.cramped:
                if gives_up is not None and gives_up():
                    return False
                enlarge(self.system)
                self.has_grown = True
            if self._twin is not None:
                self._twin.make_room(self.system)
            done = self._advance(min(jobs, self._chunk))
            jobs -= done
            if progress is not None:
                progress(done)
        return True


def _special_loop(rule: Rule) -> tuple[Callable[[_Loop, int], int] | None, Facts]:
    """The loop for two plain servers with the rule inside it, and where it holds; None if the rule asks for none."""
    if (inlined := _inlining(rule)) is None:
        return None, {}
    system = TWO_QUEUES if rule.needs_jobs else TWO_BACKLOGS
    facts = {"system": system | {"histogram": Shape((BINS,))}, "rule": inlined}
    return specialised(_advance, _Loop, facts, 0), facts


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


def jobs_present(system: System) -> Ints:
    """The true number of jobs at each server; zeros if the system does not keep them."""
    return system.count.copy()


@jit
def _run_all_dry(system: GeneralState) -> None:
    for server in range(system.plan.k):
        run_dry(system, server)


def finish(system: System) -> None:
    """Let the jobs present end with no more arrivals, so that their times reach the histogram and the records."""
    if isinstance(system, FleetState):
        system.run_dry()
    elif isinstance(system, GeneralState) and system.tracks:
        _run_all_dry(system)


def job_records(system: System) -> np.recarray[Any, Any]:
    """What became of each job so far, in order of arrival, after any that no dispatcher saw.

    The system must have been built with `records=True`. The fields are `job`, `server`, `lost`, `wait` and `sojourn`,
    and at replicas `first_token` and `hit`.
    A job that is still held has no record, and one that gave up while it was has the server -1.
    """
    if not (isinstance(system, GeneralState) and system.keeps_records):
        raise ValueError("this system keeps no records; build it with records=True")
    records = np.asarray(system.records)[: system.sent]
    return records[np.argsort(records["job"], kind="stable")].view(np.recarray)
