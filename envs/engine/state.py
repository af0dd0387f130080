"""The true state of a system, and the numbers of its scenario."""

from ..compiler.jit import inline
from ..compiler.structs import Floats, Floats2, Ints, OwnFloats, OwnFloats2, OwnInts, OwnInts2, Struct, virtual
from ..costs import CostTable
from ..distributions.sampling import Sampler
from .view import UNLIMITED as UNLIMITED
from .view import View

WRAPAROUND = False
GAP_LAW, SIZE_LAW = 0, 1  # the sampler's first two laws
NONE = -1
TRACE_GAP, TRACE_SIZE, TRACE_WEIGHT, TRACE_ESTIMATE = range(4)  # the last two come together, or not at all
DELAY_COST, WORK_SQUARE = range(2)  # the cost without fees and power; the square of what a job adds to the backlog
FCFS, LCFS, SHARED, SRPT = range(4)  # SHARED is several slots, or processor sharing

# Further columns of `slots` and `links`, after those of the view.
ESTIMATE, SEEN_WEIGHT = 4, 5  # the job as the dispatcher saw it
PREVIOUS, OVERRUNS = 3, 4  # the second: whether its estimate runs out before it ends
TURN = 4  # at an SRPT server, in place of OVERRUNS: it rises in order of arrival
# Columns of `clocks` and `counters`. presence.py, sharing.py, heap.py and estimated.py explain them.
WORK, CLOCK, LAG, VIRTUAL, SERVED_WEIGHT, PARKED, ESTIMATE_TAGS, SEEN_HELD = range(8)
HEAP_START, HEAP_ROOM, HEAP_SIZE, SERVING, FIRST_QUEUED, ADMITTED, UNSPENT, COUNTED, LAST_LISTED = range(9)


class Plan(Struct):
    """A scenario as numbers. A `_law` is an index into the sampler, or NONE."""

    k: int
    plain: bool  # single jobs with independent gaps, that differ only in size, at FCFS servers that are always on
    sees_sizes: bool
    sees_weight: bool
    sees_phases: bool
    costs: CostTable
    slowness: Floats
    fee: Floats
    waking_power: Floats  # of servers that switch off
    standing_power: float  # of all the servers that stay on
    lcfs: Ints
    discipline: Ints
    most_served: Ints  # at once
    contention: Floats
    parallelism: Floats  # capacity over speed
    limit: Ints
    loss: Floats
    refresh: float
    remembers: bool
    estimated: bool  # whether the backlogs that the dispatcher sees are
    spell_law: Ints  # of each spell's length
    spell_level: Floats  # its rate, over the long-run rate
    spell_chance: Floats  # the share of the time that goes to it and those before it
    column: Ints  # where in a job's row each server finds the work
    first_column: Ints
    setup_column: Ints
    column_law: Ints
    stage_column: Ints  # for a Coxian column with phases seen: where its phase count and durations start
    batch_law: int
    estimate_law: int
    slowdown: bool
    trace: Floats2  # no rows unless a workload is replayed
    slots_per_job: int


class System(Struct):
    """The true state. `seen` shares the arrays that the dispatcher may see."""

    # What every step touches comes first, so that a thousand systems fit in the processor's cache.
    plan: Plan
    sampler: Sampler
    seen: View  # numba reserves the attribute name "view"
    size: float = 0.0
    weight: float = 1.0
    gap: float = 0.0  # from the batch before to this one
    accrued: float = 0.0  # the cost that ran up during the last `arrive`
    total_cost: float = 0.0
    total_wait: float = 0.0
    total_service: float = 0.0
    total_time: float = 0.0
    total_square: float = 0.0  # of the sizes
    by_server: OwnFloats2  # the totals of DELAY_COST and WORK_SQUARE
    service: OwnFloats
    backlog: OwnFloats
    tracks: bool  # whether the jobs at each server are kept, as linked lists of slots
    counts_only: bool  # whether they are only counted instead, by counting.py
    histogram: OwnInts  # of the time that the cost counts; empty if not wanted
    total_lost: int = 0
    row: int = 0  # of the job in hand, in `jobs`
    cursor: int = 0  # the next job of the trace
    jobs: OwnFloats2  # the batch, with the columns of `View.batch`
    lazy: bool = False  # whether a calendar lets servers fall behind the present
    waking: OwnFloats
    count: OwnInts
    phase: OwnInts
    held: OwnFloats
    top: OwnInts
    bottom: OwnInts
    brought: OwnFloats  # work, in this busy period; only counting.py keeps it
    slots: OwnFloats2
    links: OwnInts2
    free: int = NONE  # a list of slots given back
    fresh: int = 0  # the first slot never used
    used: int = 0
    cramped: bool = False  # whether something else than the slots has run out of room
    clocks: OwnFloats2  # a row to each server, in an extended system
    counters: OwnInts2
    spell: int = 0
    spell_left: float = 0.0
    time: float = 0.0  # since the start, where jobs are kept; only the log of latencies reads it
    log: OwnFloats2  # with the columns of `View.finished`; empty if not wanted
    logged: int = 0

    # The long paths are called through the pointer, or each loop over jobs would compile them all again.
    # The subclasses in dynamics.py and extended.py fill them in.

    @virtual
    def dispatch_any(self, server: int) -> float:
        """`dispatch`, for every case."""
        return 0.0

    @virtual
    def arrive_any(self) -> None:
        """`arrive`, for every case."""

    @virtual
    def serve(self, time: float) -> None:
        """Work on the kept jobs, for so long. A server whose backlog is 0 finishes all of its own."""

    @virtual
    def work(self, server: int, time: float) -> float:
        """Let time pass at one server whose jobs are kept. Returns the time until it next finishes one, or a phase."""
        return 0.0


class ExtendedState(System):
    """What shared and SRPT servers, and a view that is not the true state, need as well."""

    heap_keys: OwnFloats
    heap_slots: OwnInts
    listed: int = 0  # the rows of `seen.slots` in use

    @virtual
    def show(self) -> None:
        """Bring the view up to date."""


@inline
def has_room(system: System) -> bool:
    """Whether the next `dispatch` will find room. If not, call `grow` first."""
    if not system.tracks:
        return True
    return system.used + system.logged + system.plan.slots_per_job <= len(system.slots) and not system.cramped
