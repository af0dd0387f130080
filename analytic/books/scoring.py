"""A policy in the simulator as it is deployed: on its own books, and never on the true backlogs."""

import copy
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from ...envs.compiler.copying import copy_rows
from ...envs.compiler.jit import INTERPRETED, inline
from ...envs.compiler.structs import Struct
from ...envs.engine import SystemBuilder
from ...envs.engine.guards import Compiled, checked_choice, fitting_rule, mark_built_for
from ...envs.engine.view import (
    FINISHED_AT,
    JOB,
    LATENCY,
    OUTCOME,
    SERVED,
    SERVER,
    SIZE,
    UNLIMITED,
    WEIGHT,
    Reads,
    Rule,
    View,
    declared_reads,
    needs_of,
    outcome,
)
from ...envs.errors import InputError, NotApplicable, check_count
from ...envs.scenario.loading import ScenarioLike, load_scenario
from ...envs.simulation.finite_means import Routing
from ..assumptions import MODEL_FREE
from ..blind import PassingOver
from ..classic.room import fewest_with_room
from ..classic.rules import CountingRule
from ..policy import Policy, mark_assumptions
from .ledger import NONE, Books, clear, enter, find_by_time, find_job, has_room, open_books, show, strike

WRAPAROUND = False
_MOST_JOBS, _LEAST_JOBS = 2**18, 2**12  # in flight: from all the dispatchers, and from each

KEEPS_BOOKS = (
    MODEL_FREE.handling("size weight", "mixed extras")
    .without("stale", why="the books are always fresh", cure="leave out dispatcher.refresh")
    .without("phases", why="the books cannot tell a job's phase", cure='use observe = "counts"')
)


class OnBooks(Rule):
    """A rule that is shown a view of its own, which is filled in from the books.

    Of the simulator's view it takes what a real dispatcher knows: the job, the time, and the ends of its own jobs.
    """

    needs_jobs: ClassVar[bool] = True
    needs_latencies: ClassVar[bool] = True

    rule: Rule
    books: Books
    seen: View
    hold: int
    own_laws: bool  # whether a job's service times are stated, and do not follow from its size
    reads_ends: bool

    @property
    def walks_jobs(self) -> bool:  # type: ignore[override]
        """The simulator's lists are not read, but by them it gives up a run whose lists grow too long to walk."""
        return self.books.shows_lists

    def choose(self, view: View) -> int:
        books, seen = self.books, self.seen
        if view.index == 0:
            clear(books)
        _strike_ends(self, view)
        _show_job(self, view)
        show(books, seen, view.time)
        _copy_generator(view, seen)
        server = checked_choice(self.rule, seen)
        _copy_generator(seen, view)
        if books.accounts[server].count >= self.hold:
            server = fewest_with_room(seen)
        refused = books.accounts[server].count >= view.limit[server]
        if not refused or view.finished.shape[1] > OUTCOME:  # only a fleet reports the end of a refused job
            if not has_room(books):
                raise NotApplicable("the books are full: the policy lets the queues grow, or most_jobs is too low")
            entry = enter(books, server, seen.service[server], seen.weight, seen.waited, view.time)
            books.entries[entry].job = view.index
        return server

    def fork(self) -> Self:
        """A copy whose long tables take no memory until they are written."""
        short = copy.copy(self)
        short.seen = copy.copy(self.seen)
        _give_tables(short, 0)
        copied = Struct.fork(short)
        _give_tables(copied, len(self.books.entries))
        return copied

    def report(self, forks: list[Self]) -> dict[str, float]:
        return self.rule.report([fork.rule for fork in forks])


def _give_tables(rule: OnBooks, jobs: int) -> None:
    """Give the rule's view room for so many jobs. What these tables hold lasts for one decision."""
    listed = jobs if rule.books.shows_lists else 0
    rule.seen.slots, rule.seen.links = np.zeros((listed, 4)), np.zeros((listed, 3), np.int64)
    rule.seen.finished = np.zeros((jobs if rule.reads_ends else 0, JOB + 1))


@inline
def _strike_ends(rule: OnBooks, view: View) -> None:
    books, seen = rule.books, rule.seen
    for row in range(view.finished_count):
        server, ended = int(view.finished[row, SERVER]), view.finished[row, FINISHED_AT]
        if view.finished.shape[1] > JOB:
            entry = find_job(books, server, int(view.finished[row, JOB]))
        else:
            entry = find_by_time(books, server, ended - view.finished[row, LATENCY], ended)
        if entry == NONE:
            raise InputError("a job ended that is not on the books; run the rule from the system's empty start")
        strike(books, entry, outcome(view, row) == SERVED, min(ended, view.time))
        if rule.reads_ends:
            for column in range(OUTCOME):
                seen.finished[row, column] = view.finished[row, column]
            seen.finished[row, OUTCOME], seen.finished[row, JOB] = outcome(view, row), books.entries[entry].job
    seen.finished_count = view.finished_count if rule.reads_ends else 0
    for server in range(view.k):
        if books.accounts[server].count != view.count[server]:
            raise InputError("the books have lost track of the jobs; run them from the start, with the same hold")


@inline
def _show_job(rule: OnBooks, view: View) -> None:
    """Show the job in hand as if it came alone, and what the dispatcher knows beside the books."""
    seen = rule.seen
    seen.index, seen.time, seen.dispatcher = view.index, view.time, view.dispatcher
    seen.queued, seen.waited = view.queued, view.waited
    seen.size = seen.batch[0, SIZE] = view.size
    seen.weight = seen.batch[0, WEIGHT] = view.weight
    for server in range(view.k):
        seen.service[server] = view.service[server] if rule.own_laws else view.size * seen.slowness[server]
        if seen.column[server] != SIZE:
            seen.batch[0, seen.column[server]] = seen.service[server] / seen.slowness[server]
    for server in range(min(len(seen.latency), len(view.latency))):
        seen.latency[server], seen.failures[server] = view.latency[server], view.failures[server]
        seen.silence[server] = view.silence[server]


@inline
def _copy_generator(source: View, target: View) -> None:
    """Let one view's generator go on from the other's state, so that the rule draws what it would without books."""
    if INTERPRETED:
        target.rng = source.rng
    else:
        copy_rows(source.rng_words, target.rng_words, len(source.rng_words))  # type: ignore[attr-defined]


def only_counts(rule: Rule) -> bool:
    """Whether a rule, with every rule that it asks, reads neither backlogs nor the job's size."""
    asked = (part for part in rule._held.values() if isinstance(part, Rule))
    return isinstance(rule, CountingRule | PassingOver) and all(map(only_counts, asked))


def needs_books(policy: Compiled | Rule, scenario: ScenarioLike) -> bool:
    """Tell whether a policy may read the work at the servers, which a real dispatcher can only reckon.

    Args:
        policy: A policy from `make_policy` or `load_agent`, or a `Rule`.
        scenario: A `Scenario`, or anything that `load_scenario` takes.

    Returns:
        False if the scenario hides sizes, or if the rule declares that it reads no more of the servers than counts.

    Raises:
        NotApplicable: If the servers are replicas of a language model.
    """
    scenario = load_scenario(scenario)
    rule = fitting_rule(policy, scenario)
    if scenario.llm:
        raise NotApplicable(
            "the simulator cannot score a policy on a router's books of replicas, since it reports no first tokens to "
            "a rule; simulate the policy itself"
        )
    reads_work = declared_reads(rule) in (Reads.EVERYTHING, Reads.LEAST_BACKLOG)
    return scenario.observe == "sizes" and reads_work and not only_counts(rule)


def on_books(policy: Compiled | Rule, scenario: ScenarioLike, *, most_jobs: int | None = None) -> Policy:
    """Wrap a policy so that the simulator scores it as `Dispatcher.route` runs it.

    The policy then sees backlogs that are reckoned from the jobs' stated sizes and their ends. It meets the jobs of a
    batch one by one. It may be simulated on other servers than those of `scenario`, to see what a wrong model costs.

    Outside fleets the simulator names a job that ends only by when it was sent. If several were sent at that very time
    to a server that shares or reorders its jobs, the one with the least stated work left is struck off.

    Args:
        policy: A policy from `make_policy` or `load_agent`, or a `Rule`.
        scenario: The model by which the books are kept, as a `Scenario` or anything that `load_scenario` takes.
        most_jobs: The jobs that a dispatcher can have in flight. A run that has more raises `NotApplicable`. By default
            the dispatchers share 262,144, and each has room for a whole trace.

    Returns:
        The policy on its books. One that does not `needs_books` keeps its rule.

    Raises:
        InputError: If the policy is not compiled, or was built for other servers.
        NotApplicable: If the scenario has replicas of a language model, or anything that `Dispatcher.route` refuses.
    """
    scenario = load_scenario(scenario)
    rule = fitting_rule(policy, scenario)
    built = policy if isinstance(policy, Policy) else Policy(rule)
    if isinstance(rule, OnBooks) or not needs_books(rule, scenario):
        return built
    KEEPS_BOOKS.require(scenario, "a dispatcher with books")
    if most_jobs is None:
        replayed = 0 if scenario.trace is None else len(scenario.workload.sizes)
        most_jobs = max(_MOST_JOBS // scenario.dispatcher.count, _LEAST_JOBS, replayed)
    most_jobs = check_count("most_jobs", most_jobs, most=2**26)
    seen, needs = SystemBuilder(scenario).view(0, track_jobs=True), needs_of(rule)
    seen.batch, seen.order = seen.batch[:1].copy(), np.zeros(1, np.int64)
    hold = scenario.dispatcher.hold or UNLIMITED
    seen.limit = np.minimum(seen.limit, hold)
    wrapped = OnBooks(
        rule=rule,
        books=open_books(scenario, seen, needs.lists, most_jobs),
        seen=seen,
        hold=hold,
        own_laws=any(kind.service or kind.first_service for kind in scenario.servers),
        reads_ends=needs.latencies,
    )
    _give_tables(wrapped, most_jobs)
    mark_built_for(wrapped, scenario.k, scenario.observe)
    mark_assumptions(wrapped, replace(KEEPS_BOOKS, tolerated=KEEPS_BOOKS.handled))
    # What theory knows of the policy holds for true backlogs.
    return replace(built, rule=wrapped, values=None, solver=None, routing=Routing())
