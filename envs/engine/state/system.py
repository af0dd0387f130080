"""The true state that every system has. A plain one has no more."""

from ...compiler.structs import OwnFloats, OwnFloats2, OwnInts, Struct, virtual
from ...distributions.sampling import Sampler
from ..view import View
from .plan import Plan

DELAY_COST, WORK_SQUARE = range(2)  # the cost without fees and power; the square of what a job adds to the backlog


class System(Struct):
    """The true state. Code outside `envs` reads only `plan`, and the view `seen`, which shares what may be seen."""

    # What every step touches comes first, so that a thousand systems fit in the processor's cache.
    plan: Plan
    sampler: Sampler
    seen: View  # numba reserves the attribute name "view"
    general: bool  # whether it is a `GeneralSystem`
    tracks: bool  # whether `count` and `held` are kept
    cramped: bool = False  # whether it must grow before the next step
    size: float = 0.0  # of the job in hand
    weight: float = 1.0
    gap: float = 0.0  # from the batch before to this one
    accrued: float = 0.0  # the cost that ran up since the last dispatch
    total_cost: float = 0.0
    total_wait: float = 0.0
    total_service: float = 0.0
    total_time: float = 0.0
    total_square: float = 0.0  # of the sizes
    by_server: OwnFloats2  # the totals of DELAY_COST and WORK_SQUARE; kept only with the histogram
    backlog: OwnFloats
    histogram: OwnInts  # of the time that the cost counts; empty if not wanted
    count: OwnInts
    held: OwnFloats  # the weight of the jobs at each server
    used: int = 0  # the jobs that are kept, or their phases where those are seen
    total_lost: int = 0
    total_first_token: float = 0.0  # this and the next two: of requests at replicas
    total_hit: int = 0
    total_prompt: int = 0
    held_back: int = 0  # the jobs in the dispatchers' queues
    sent_to: int = 0  # the last job's server, or NONE if it was gone; kept only in a fleet
    unfinished: bool = False  # whether a step stopped half way, to go on once the system has grown
    cursor: int = 0  # the next job of the trace
    lazy: bool = False  # whether a calendar lets servers fall behind the present
    # A plain system counts its jobs with these; see plain/counting.py.
    marks: OwnFloats2
    ring_end: OwnInts
    brought: OwnFloats

    # The general engine fills these in. They are called through the pointer, so it is compiled once, and only if used.

    @virtual
    def step_job(self, server: int) -> float:
        """Dispatch the job in hand and await the next. Returns the charge, and any cost that accrued in between."""
        return 0.0

    @virtual
    def dispatch_job(self, server: int) -> float:
        """Send the job in hand to a server, and return the charge."""
        return 0.0

    @virtual
    def await_job(self, gap: float, size: float) -> None:
        """Let time run to the next job, and put it in hand. A gap or a size that is NaN is drawn."""

    @virtual
    def draw_job(self) -> None:
        """Put the next job in hand, and set `gap`, with no time passing at any server."""

    @virtual
    def pass_time(self, time: float) -> None:
        """Let time pass at every server."""

    @virtual
    def pass_time_at(self, server: int, time: float) -> float:
        """Let time pass at one server alone. Returns the time from then to its next event."""
        return 0.0

    @virtual
    def offer_job(self) -> None:
        """Show the job of the batch whose turn it is, and its service time at each server."""

    @virtual
    def show(self, snapshot: bool) -> None:
        """Bring the view of the servers up to date; a stale one only with `snapshot`."""

    @virtual
    def service_at(self, server: int) -> float:
        """The true service time of the job in hand."""
        return 0.0

    @virtual
    def update_totals(self) -> None:
        """Add to the totals what has run up at each server since its last event."""

    @virtual
    def clear(self) -> None:
        """Empty the queues."""
