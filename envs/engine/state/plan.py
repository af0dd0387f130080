"""A scenario as the numbers that compiled code reads. All the systems of one scenario share them."""

from ...compiler.structs import Floats, Floats2, Ints, Struct
from ...costs import CostTable
from ...costs.sized import SizedCosts
from ...costs.weights import WeightTable

NONE = -1
GAP_LAW, SIZE_LAW = 0, 1  # the sampler's first two laws
TRACE_GAP, TRACE_SIZE, TRACE_WEIGHT, TRACE_ESTIMATE = range(4)  # the last two come together, or not at all
MARKS = 3
PATIENCE, LUCK, OWNER = range(MARKS)  # the columns that a fleet adds to a job; it fails if its luck is too low
FCFS, LCFS, SHARED, SRPT, REPLICA = range(5)  # SHARED is several slots, or processor sharing


class Plan(Struct):
    """A scenario as numbers. An array has one item per server, unless it is of the arrivals or of a batch's columns.

    A `_law` is an index into the sampler, or NONE.
    """

    k: int
    # The shortcuts that apply; running/planning.py declares where.
    single_jobs: bool  # an arrival is one gap and one size, drawn independently
    plain: bool  # the recursion on backlogs will do
    ranks_lazily: bool  # a calendar may rank the servers by backlog
    counts_lazily: bool  # a calendar may let time pass at one server at a time

    fleet: bool  # whether it takes a `FleetSystem`
    llm: bool  # and more: a `ReplicaSystem`
    dispatchers: int
    queues: bool  # whether jobs pass through the dispatchers' queues, and so are shown one by one

    sees_sizes: bool
    sees_weight: bool
    sees_phases: bool
    refresh: float
    remembers: bool
    estimated: bool  # whether the dispatcher sees estimated backlogs

    costs: CostTable
    has_size_costs: bool  # or costs of the place
    size_costs: SizedCosts
    fee: Floats
    size_fee: Floats
    fee_column: int  # of a batch, where the job's fee at each server begins
    loss: Floats
    waking_power: Floats  # of servers that switch off
    standing_power: float  # of all the servers that stay on

    shares: bool  # whether any server is shared or SRPT
    slowness: Floats
    discipline: Ints  # how its jobs are kept: SHARED or SRPT also where they give up, or its speed varies
    fcfs: Ints  # this and the next are as the scenario says, for a server with one slot
    lcfs: Ints
    least_wait: float  # 0, unless a server is ever faster than at level 1
    most_served: Ints  # at once
    contention: Floats
    parallelism: Floats  # capacity over speed
    limit: Ints
    column: Ints  # where in a job's row of the batch the server finds the work
    first_column: Ints  # the same, for a job that finds it idle
    setup_column: Ints
    mean_service: float
    capacity: float  # in jobs per unit time; kept only with `queues`

    column_law: Ints  # of each column of a batch
    stage_column: Ints  # for a Coxian column with phases seen: where its phase count and durations start
    marks_column: int  # where the columns that a fleet draws begin
    batch_law: int
    estimate_law: int
    slowdown: bool
    has_size_weight: bool
    size_weight: WeightTable
    spell_law: Ints  # of the length of each spell of arrivals
    spell_level: Floats  # its rate, over the long-run rate
    spell_chance: Floats  # the share of the time that goes to it and those before it
    dedicated: Floats  # the chance that an arrival is dedicated to each server or to one before it
    most_dedicated: int  # between two dispatches
    trace: Floats2  # no rows unless a log is replayed
    slots_per_job: int  # the most rows of the job table that one step takes
