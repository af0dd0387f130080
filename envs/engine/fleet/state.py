"""The state of a fleet, beyond that of its servers: the dispatchers, their jobs, and the events that concern them."""

import numpy as np

from ...compiler.structs import Floats, Ints, OwnFloats, OwnFloats2, OwnInts, OwnInts2, Rows, Struct, virtual
from ...costs import CostTable
from ...costs.sized import SizedCosts
from ...distributions.sampling import Sampler
from ..general.events import GeneralSystem
from ..general.state import HeapEntry


class FleetPlan(Struct):
    """The numbers that only a fleet reads. An array has one item per server, unless it is of the spells."""

    hold: int  # vast if no job is held
    holds: bool
    impatient: bool
    failing: bool
    shows_health: bool
    shows_own: bool  # whether a dispatcher's view is of its own jobs alone
    remembers_apart: bool  # whether each of several dispatchers adds its own jobs to the snapshot
    fails: Floats
    first_spell: Ints
    spells: Ints  # how many
    spell_dilation: Floats  # 1 / level
    spell_fails: Floats
    spell_chance: Floats  # the share of the time that goes to it and those before it
    # What a job pays that gives up before it has a server.
    costs: CostTable
    size_costs: SizedCosts
    has_size_costs: bool
    loss: float


class Desk(Struct):
    """One dispatcher. After the last comes a row whose queue is of the jobs that gave up while they were held."""

    first: int  # in its queue
    last: int
    queued: int
    open: int  # servers with room for one of its jobs
    ready: bool  # whether it is listed in `FleetState.ready`
    turn: int  # the jobs that it has sent
    first_report: int
    last_report: int
    snapshot: int  # the last one to which it has added a job


class HeldJob(Struct):
    """A job in a dispatcher's queue. Its columns are in the same row of `FleetState.held_rows`."""

    arrival: float
    job: int  # its place in the order of arrival
    next: int
    previous: int
    place: int  # in the heap of deadlines, or NONE


class SentJob(Struct):
    """What a fleet knows of the job in a slot."""

    waited: float  # at its dispatcher
    sent_at: float
    service: float  # this and the weight are as a view counts them
    weight: float
    owner: int  # its dispatcher, or NONE
    turn: int  # among that dispatcher's jobs, or NONE
    server: int
    next: int  # among its dispatcher's jobs at that server
    previous: int
    place: int  # in the heap of deadlines


class Report(Struct):
    """The end of a job, until its dispatcher is told of it."""

    latency: float
    time: float
    server: int
    outcome: int
    turn: int
    snapshots: int  # that had been taken by then
    next: int


class FleetState(GeneralSystem):
    """What a fleet keeps beyond a general system. A table of two dimensions has a row per dispatcher."""

    fleet: FleetPlan
    # Each source of chance has a stream of its own, so that none changes the jobs or the others.
    dispatcher_rng: np.random.Generator
    failure_rng: np.random.Generator
    patience_sampler: Sampler
    spell_sampler: Sampler

    clock: float = 0.0  # it goes back to 0 now and then, so that a long run loses no precision
    clock_jobs: int = 0  # since then
    since: float = 0.0  # the last step
    arrived: int = 0  # jobs so far, without the dedicated ones
    job: int = 0  # the place of the job in hand among them
    coming: int = 0  # the length of the next batch, once it is drawn
    coming_in: float = 0.0
    coming_server: int = 0  # to which it is dedicated, or k
    coming_stored: bool = False  # whether it is in `coming_rows`, since held jobs may pass through the hand first
    coming_rows: OwnFloats2

    desks: Rows[Desk]
    ready: OwnInts  # the dispatchers that may be able to send a job of their queue
    ready_count: int = 0
    held_jobs: Rows[HeldJob]
    held_rows: OwnFloats2
    free_held: int = 0
    fresh_held: int = 0
    sent_jobs: Rows[SentJob]
    own_count: OwnInts2
    own_work: OwnFloats2  # the service times in full; this and the next three only with `shows_own`
    own_weight: OwnFloats2
    own_first: OwnInts2
    own_last: OwnInts2

    deadlines: Rows[HeapEntry]  # a job that is held has the complement of its row as its slot
    deadline_count: int = 0
    spell_of: OwnInts
    spell_end: OwnFloats
    next_spell: float = 0.0  # the least of those
    fails: OwnFloats  # at present

    reports: Rows[Report]
    free_report: int = 0
    fresh_report: int = 0
    recent_latency: OwnFloats2
    recent_failures: OwnFloats2
    heard_at: OwnFloats2
    limit: OwnInts  # the view's, if jobs are held

    snapshots: int = 0
    # With `remembers_apart`, each dispatcher's view, and in the last row the snapshot.
    saved_count: OwnInts2
    saved_held: OwnFloats2
    saved_backlog: OwnFloats2
    saved_top: OwnInts2
    saved_last: OwnInts2
    saved_joint: OwnInts2  # the job that follows the snapshot's last one

    @virtual
    def send_job(self, job: int, server: int, owner: int, turn: int, fails: bool) -> float:
        """Give the job in hand to a server, as that turn of a dispatcher; either may be NONE. Returns the charge."""
        return 0.0

    @virtual
    def resume(self, gap: float, size: float) -> None:
        """Let time run until a job is in hand, or until the system must grow. The arguments are as in `await_job`."""

    @virtual
    def run_dry(self) -> None:
        """Let time pass until the servers have no jobs."""

    # Only a fleet of replicas fills these in.

    @virtual
    def draw_requests(self) -> None:
        """Give each job of the batch its prompt."""

    @virtual
    def show_replicas(self, snapshot: bool) -> None:
        """Bring up to date what the view shows of the replicas, and of the prompt in hand."""

    @virtual
    def remember_request(self, server: int) -> None:
        """Add the prompt in hand to a stale view."""

    @virtual
    def clear_replicas(self) -> None:
        """Empty the replicas and their caches."""
