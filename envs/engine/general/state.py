"""The state of a general system: its jobs, its servers, and the time to each server's next event."""

from ...compiler.structs import OwnFloats, OwnFloats2, OwnInts, Rows, Struct, virtual
from ..state.system import System


class Job(Struct):
    """The times of a job that is present. Its columns are those of `View.slots`."""

    remaining: float  # service time, as of its server's last event; while it shares a server, its tag
    weight: float
    wait: float  # at a shared or SRPT server, less one of the server's clocks
    service: float


class Link(Struct):
    """A job's place in its server's list. Its first columns are those of `View.links`."""

    next: int
    phase: int  # where phases are seen, a job takes a slot for each
    previous: int  # kept only where jobs that the view lists can leave from the middle
    number: int  # how many jobs were sent to any server before it


class Station(Struct):
    """One server. An FCFS or LCFS server uses only the first two fields."""

    last: int  # the slot at the end of its list
    waking: bool  # whether its next event is the end of a setup delay
    span: float  # the time from when the fields below were brought up to date to its next event
    work: float  # the service time that its jobs still need
    serving: int  # jobs in service
    served_weight: float
    first_queued: int  # the slot of the job that is served next, when one ends
    last_queued: int
    # Its clocks, which start at 0 with each busy period.
    elapsed: float
    virtual: float  # the service that a job would have had if it were served all along
    lag: float  # elapsed - virtual: the time by which service has fallen behind full speed
    admitted: int  # jobs since the clocks were 0
    heap_start: int
    heap_size: int
    heap_room: int
    dilation: float  # in a fleet, 1 / the level of its spell. It makes the row two cache lines long


class HeapEntry(Struct):
    """An item of a server's heap."""

    key: float
    slot: int  # its complement, for the time at which the job's estimate runs out


class JobEstimate(Struct):
    """A job as the dispatcher saw it."""

    service: float
    weight: float
    overruns: bool  # whether the estimate runs out before the job ends


class StationEstimate(Struct):
    """The running sums of one server's estimates that only its events read."""

    unspent: int  # the jobs out of service that count for more than 0
    tags: float  # at a shared server, the virtual times at which the estimates of the jobs in service run out
    counted: int  # how many those are


class JobRecord(Struct):
    """What became of one job."""

    job: int  # its place in the order of arrival, from 0; -1 for a job that no dispatcher saw
    server: int
    lost: bool
    wait: float  # this and the sojourn are NaN for a job that was lost, or whose times are not yet certain
    sojourn: float
    first_token: float  # this and the next are NaN but at a replica
    hit: float  # the tokens of its prompt that were cached


class GeneralState(System):
    """What the general engine keeps beyond a `System`. The rows of `jobs`, `links` and `estimates` are *slots*."""

    due: OwnFloats  # the time to each server's next event; infinite if it is idle, or if no jobs are kept
    drain: OwnFloats  # the rate at which its backlog falls until then
    cost_rate: OwnFloats  # what its jobs pay per unit time until then
    behind: OwnFloats  # the time since a shared or SRPT server's `Station` was brought up to date
    top: OwnInts  # the slot at the head of its list
    stations: Rows[Station]
    jobs: Rows[Job]
    links: Rows[Link]
    free: int = 0  # a list of the slots that were given back
    fresh: int = 0  # the first slot never used
    sent: int = 0  # jobs so far
    batch: OwnFloats2  # the jobs that arrived together, with the columns of `View.batch`
    row: int = 0  # of the job in hand, in `batch`
    time: float = 0.0  # since the start; only the latencies' log reads it
    heap: Rows[HeapEntry]  # the heaps of all the servers
    heap_end: int = 0
    # Each of the tables below is empty unless the scenario or the rule needs it.
    latencies: OwnFloats2  # with the columns of `View.finished`; a fleet's last column is the job's slot
    logged: int = 0
    listed: int = 0
    lists_jobs: bool  # whether the view shows the jobs one by one
    listed_jobs: Rows[Job]  # these two are what it shows, unless it can show `jobs` and `links` themselves
    listed_links: Rows[Link]
    last_listed: OwnInts
    keeps_records: bool
    records: Rows[JobRecord]
    estimates: Rows[JobEstimate]
    station_estimates: Rows[StationEstimate]
    seen_held: OwnFloats  # the weight of each server's jobs, as the dispatcher saw them
    parked: OwnFloats  # the estimates of its jobs out of service
    served: OwnFloats  # those of its jobs in service, when its next event was `served_since` away
    served_since: OwnFloats
    served_slope: OwnFloats  # the rate at which they fall until then
    phase: OwnInts
    spell: int = 0  # of the arrivals
    spell_left: float = 0.0
    # Only a fleet sets these.
    waited: float = 0.0  # how long the job in hand was held
    newest: int = 0  # the slot that was taken last
    owner: int = 0  # the dispatcher whose job is being sent
    short_of_blocks: bool = False  # whether the replicas' table of them must grow
    reported: int = 0  # the ends of jobs that their dispatchers are yet to be told of

    @virtual
    def run_events(self, server: int, slack: float) -> None:
        """Handle the events of a server that are overdue, or due within `slack`."""

    # Only a fleet of replicas fills these in.

    @virtual
    def admit_request(self, server: int) -> float:
        """Give the job in hand to a replica, and return the dispatch's charge."""
        return 0.0

    @virtual
    def replica_event(self, server: int) -> None:
        """End a replica's step that is due."""
