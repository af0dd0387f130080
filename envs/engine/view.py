"""What a policy sees of the system, and the base class of compiled policies."""

import inspect
from enum import Enum, auto
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np

from ..compiler.jit import inline
from ..compiler.lowering import either
from ..compiler.structs import Floats, Ints, OwnFloats, OwnFloats2, OwnInts, OwnInts2, Struct, virtual

WRAPAROUND = False
# Columns of `View.batch`; further ones hold service times drawn from servers' own laws, and then job fees.
SIZE, WEIGHT = 0, 1
# Columns of `View.slots` and `View.links`.
REMAINING, SLOT_WEIGHT, WAIT, SERVICE = range(4)
NEXT, PHASE, LAST = range(3)  # only NEXT has a meaning in a view
# Columns of `View.finished`.
SERVER, LATENCY, FINISHED_AT, OUTCOME, JOB = range(5)  # only a fleet has the last two; JOB is its `index`, or -1
SERVED, FAILED, GAVE_UP = range(3)
# Rows of `View.replicas`.
REPLICA_ROWS = 9
HIT, ADDED, PREFILL, WAITING, CONTEXT, MADE, ACTIVE, MEMORY, CACHE_AGE = range(REPLICA_ROWS)
RECENT = 0.25  # the share of a job in the moving averages `View.latency` and `View.failures`
UNLIMITED = 2**60  # jobs


class View(Struct):
    """What a compiled rule sees at the moment that a job must be dispatched.

    The simulator fills it in. An array has one item to a server, unless its entry says otherwise.

    What the scenario's `observe` hides is NaN, or -1 among integers. "sizes" shows everything but phases; "phases"
    shows counts and phases; "counts" shows counts; "nothing" shows only `index`, `pending` and `rng`. With
    `[dispatcher]` in the scenario, all that concerns the servers is as stale or as estimated as that says. Where
    there are several dispatchers, each sees only the jobs that it sent, or else the snapshot.

    `count`, `held` and the lists of jobs are kept only for a rule with `needs_jobs`, and wherever counts are observed
    or a server is LCFS. This adds up the weighted work at server i, from the job in service on::

        slot, total = view.top[i], 0.0
        while slot >= 0:
            total += view.slots[slot, REMAINING] * view.slots[slot, SLOT_WEIGHT]
            slot = view.links[slot, NEXT]

    At a shared or SRPT server the jobs in service come first, and all else is in order of arrival. The column `WAIT` is
    a job's wait so far there; under FCFS and LCFS it also takes in the work that is ahead of the job. The names of
    columns are constants of `dispatchgym.envs.engine.view`.

    Attributes:
        k: The number of servers.
        index: The number of jobs that this dispatcher has sent since the start.
        size: The job's size, or its estimate.
        weight: What the job's cost is multiplied by; 1 if that is hidden.
        service: The job's service time at each server if it had that to itself, without any setup delay.
        backlog: The work left over the server's capacity, plus what is left of a setup delay, in units of time.
        count: The jobs present, including those in service.
        phase: The phase of the job in service, from 0; 0 at an idle server.
        held: The total weight of the jobs present.
        top: The row of `slots` that holds each server's first job; -1 if it has none.
        slots: Rows for the jobs present, with the columns `REMAINING`, `SLOT_WEIGHT`, `WAIT` and `SERVICE`.
        links: For each row of `slots`, the column `NEXT` is the row of the next job at that server, or -1.
        batch_length: The number of jobs that arrived together, including this one.
        pending: How many of those are dispatched after this one.
        batch: A row to each job of the batch, in order of arrival. Its first columns are `SIZE` and `WEIGHT`.
        order: The rows of `batch` in order of dispatch.
        column: The column of `batch` that gives the service time at each server; `batch_service` reads it.
        slowness: What that column is multiplied by, which for a size is 1 / speed.
        parallelism: Capacity over speed. A job adds its service time over this to the backlog.
        limit: The count from which a server has no room, under its `limit` or the dispatcher's `hold`; else vast.
        age: The time since the snapshot that the view shows; 0 for a fresh view.
        time: The time since the start. It is kept only for a rule with `needs_latencies`, as are the next two.
        finished: A row to each job that was seen to finish since the last dispatch, in order at each server. The
            columns are `SERVER`, `LATENCY` and `FINISHED_AT`, and `outcome` says how it ended.
        finished_count: How many rows of `finished` are in use.
        first: On a large fleet, the server that comes first in the order that the rule's `reads` names; else -1.
        rng: The policy's own random generator. Drawing from it does not change the jobs.
        fee_column: The column of `batch` at which the job's fees begin, or -1; `job_fee` reads it.
        dispatcher: Which of the dispatchers has the job, from 0.
        turn: What `index` is for a rule, where the engine's own `index` counts the jobs of all the dispatchers.
        queued: The jobs that this dispatcher holds behind this one.
        waited: How long this job was held.
        gone: Whether the job gave up while it was held. No rule is asked about it, and an action has no effect.
        latency: A moving average of the time that this dispatcher's jobs spent at each server, unless they failed.
            It and the next two are empty unless servers have spells or fail.
        failures: A moving average of the share of those jobs that failed.
        silence: The time since the last of them ended.
        replicas: For replicas of a language model, a column per server; else empty. `size` is then the prompt's length,
            `service` its prefill time given its hit, and `backlog` the prefill time of the requests in flight. The rows
            are `HIT`, the prompt's tokens that are cached or in flight there; `ADDED`, its blocks that are not in
            flight there; `PREFILL`, the tokens that are yet to be prefilled; `WAITING`, the requests not yet admitted;
            `CONTEXT`, the prompt tokens in flight; `MADE`, the tokens that those requests have made; `ACTIVE`, their
            distinct blocks; `MEMORY`, the share of the memory that running requests fill; and `CACHE_AGE`, the time
            since the block that would be dropped first was last used.
        blocks: The ids of the prompt's blocks of 512 tokens. An id stands for the whole prefix up to its block.
        block_count: How many items of `blocks` are in use.
    """

    # What every step touches comes first, so that a thousand views fit in the processor's cache.
    k: int
    index: int = 0
    size: float = np.nan
    weight: float = 1.0
    service: OwnFloats
    backlog: OwnFloats
    count: OwnInts
    batch: OwnFloats2
    age: float = 0.0
    time: float = 0.0
    finished_count: int = 0
    pending: int = 0
    first: int = -1
    limit: Ints
    held: OwnFloats
    phase: OwnInts
    top: OwnInts
    slots: OwnFloats2
    links: OwnInts2
    batch_length: int = 1
    order: OwnInts
    column: Ints
    slowness: Floats
    parallelism: Floats
    finished: OwnFloats2
    rng: np.random.Generator
    fee_column: int = -1
    dispatcher: int = 0
    turn: int = 0
    queued: int = 0
    waited: float = 0.0
    gone: bool = False
    latency: OwnFloats
    failures: OwnFloats
    silence: OwnFloats
    replicas: OwnFloats2
    blocks: OwnInts
    block_count: int = 0

    def __init__(self, **fields: Any) -> None:
        """Build a view by hand, as in a test.

        Args:
            **fields: The attributes. By default the servers have one slot and no limit, and no finished job is shown.
        """
        k = fields.get("k", 0)
        plain = {"parallelism": np.ones(k), "limit": np.full(k, UNLIMITED), "finished": np.zeros((0, 3))}
        health = dict.fromkeys(("latency", "failures", "silence"), np.zeros(0))
        llm = {"replicas": np.zeros((0, 0)), "blocks": np.zeros(0, np.int64)}
        super().__init__(**plain | health | llm | fields)


@inline
def outcome(view: View, row: int) -> int:
    """How a job that was seen to finish ended. Compiled code can call it.

    Args:
        view: The state.
        row: The job's row of `view.finished`.

    Returns:
        `SERVED`, `FAILED` or `GAVE_UP`. In a fleet, a job that met a server's limit has failed.
    """
    return int(view.finished[row, OUTCOME]) if view.finished.shape[1] > OUTCOME else SERVED


@inline
def recent_health(latency: float, failures: float, ended: int, time: float) -> tuple[float, float]:
    """A server's `View.latency` and `View.failures` after one more job, which `ended` so after `time` there."""
    if ended != FAILED:
        latency = latency + RECENT * (time - latency) if latency else time
    return latency, failures + RECENT * (int(ended == FAILED) - failures)


@inline
def batch_service(view: View, row: int, server: int) -> float:
    """The service time of a job of the batch at a busy server."""
    return float(view.batch[row, view.column[server]] * view.slowness[server])


@inline
def job_place(view: View) -> int:
    """The place of the job in hand in its batch, in order of arrival, from 0."""
    return int(view.order[view.batch_length - 1 - view.pending])


@inline
def job_fee(view: View, server: int) -> float:
    """The fee that depends on the job in hand. Compiled code can call it.

    Args:
        view: The state.
        server: The server, from 0.

    Returns:
        What the job would pay there as its `random_fee` and `size_fee`; 0 in a scenario with neither.
    """
    if view.fee_column < 0:
        return 0.0
    return float(view.batch[job_place(view), view.fee_column + server])


class Reads(Enum):
    """What a rule reads of the servers. On a large fleet the simulator keeps only that up to date.

    The two orders pass over full servers, and give ties to the lowest index. `View.first` is their first server.
    """

    EVERYTHING = auto()
    NOTHING = auto()  # not even `service`
    COUNTS = auto()  # `count`, `held`, `phase` and the latencies
    LEAST_COUNT = auto()  # those, and the least (count + 1) × the rule's array `spacing`, if it has one
    LEAST_BACKLOG = auto()  # only which is least


class Needs(NamedTuple):
    """What a system must keep for a rule, beyond the backlogs."""

    counts: bool = False  # `count` and `held`
    lists: bool = False  # the jobs at each server, one by one
    latencies: bool = False  # `finished`


EVERY_NEED = Needs(counts=True, lists=True, latencies=True)


def needs_of(*readers: object) -> Needs:
    """All that these rules or value functions need. A struct that declares nothing needs what its parts do."""
    found = []
    for reader in readers:
        if hasattr(reader, "needs_jobs"):
            lists = reader.needs_jobs and getattr(reader, "walks_jobs", True)
            found.append(Needs(reader.needs_jobs, lists, getattr(reader, "needs_latencies", False)))
        elif isinstance(reader, Struct):
            found.append(needs_of(*reader._held.values()))
        elif isinstance(reader, list):
            found.append(needs_of(*reader))
    return Needs(*map(any, zip(*found, strict=True)))


class FromParts:
    """The default of a rule's or a value function's declaration: true if one of its parts has that need."""

    def __init__(self, need: str) -> None:
        self.need = need

    def __get__(self, rule: Struct | None, owner: type[Struct]) -> bool:
        if rule is None:
            return self.need == "lists"
        declares_jobs = not isinstance(inspect.getattr_static(owner, "needs_jobs"), FromParts)
        if self.need == "lists" and declares_jobs:
            return True
        return bool(getattr(needs_of(*rule._held.values()), self.need))


class Rule(Struct):
    """The base class of compiled policies: subclass it, and write `choose`.

    numba compiles the methods. Annotated fields hold the rule's data, and are given as keywords::

        class Cheapest(Rule):
            fee: Floats

            def choose(self, view: View) -> int:
                return int(np.argmin(view.backlog + self.fee))

        simulate("two-servers", Cheapest(fee=np.array([0.0, 1.0])))

    The types of arrays are in `dispatchgym.envs.compiler.structs`. Each replication works on a copy from `fork`, so a
    rule may keep state in numbers and in arrays of the `Own` types, such as `OwnFloats`.

    Attributes:
        needs_jobs: Set it to True if the rule reads `count`, `held` or the lists of jobs. It may be a property.
            By default, this and the next two say what the rules and value functions in the rule's fields need.
        walks_jobs: Set it to False if `count` and `held` are enough, since listing the jobs can be slow.
        needs_latencies: Set it to True, with `needs_jobs`, if the rule reads `finished`.
        reads: What the rule reads of the servers, so that a large fleet keeps only that up to date. It is not
            inherited, since a subclass may read more.
    """

    needs_jobs: ClassVar[bool] = cast(bool, FromParts("counts"))
    walks_jobs: ClassVar[bool] = cast(bool, FromParts("lists"))
    needs_latencies: ClassVar[bool] = cast(bool, FromParts("latencies"))
    reads: ClassVar[Reads] = Reads.EVERYTHING

    @virtual
    def choose(self, view: View) -> int:
        """Pick the server for the job in hand.

        Args:
            view: What the dispatcher sees.

        Returns:
            The server, from 0 to `view.k - 1`.
        """
        return 0

    @virtual
    def arrange(self, view: View) -> None:
        """Choose the order in which a batch is dispatched; by default, that of arrival.

        It is called once, before the first job of a batch of two or more.

        Args:
            view: What the dispatcher sees. The method may permute `view.order[:view.batch_length]`.
        """

    def report(self, forks: list[Self]) -> dict[str, float]:
        """Sum up what the rule gathered during a simulation. This method runs in Python.

        Args:
            forks: The copies of the rule that ran, one per replication and dispatcher.

        Returns:
            Named figures, which become `Result.details`; none by default.
        """
        return {}


def declared_reads(rule: Rule) -> Reads:
    """What the rule's own class says that it reads."""
    reads = vars(type(rule)).get("reads")
    return reads if isinstance(reads, Reads) else Reads.EVERYTHING


@inline
def lowest(costs: Floats) -> int:
    """The index of the least item; ties go to the lowest index."""
    best, least = 0, costs[0]
    for i in range(1, len(costs)):
        best, least = either(costs[i] < least, i, best), min(least, costs[i])
    return best
