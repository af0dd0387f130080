"""What an agent's networks read: one row to a server, free of the scenario's units.

A network reads as many columns as it has weights for, so new columns go last and old ones never change.
"""

import math

import numpy as np

from ...analytic.catalogue import make_policy
from ...analytic.classic.room import any_room, is_full
from ...analytic.job_charges import weight_unit
from ...analytic.policy import Policy
from ...analytic.ranking import geometric_ranks, rank_servers
from ...analytic.values import Greedy, ValueFunction
from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Ints, OwnFloats, OwnFloats2, OwnInts, Struct
from ...envs.engine.guards import checked_choice, mark_built_for, require_fit
from ...envs.engine.view import Rule, View, lowest
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import BLURRED, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL
from ..declaring import or_replicas
from ..fleets.estimates import make_estimates
from ..fleets.holds import most_room, refuse_holds
from ..replicas.terms import make_terms
from .fleet_inputs import FLEET_WIDTH, EstimatedColumns, FleetColumns
from .replica_inputs import REPLICA_WIDTH, ReplicaColumns

WRAPAROUND = False
NETWORK_ASSUMES = or_replicas(
    FIRST_RELEASE.handling(*NOT_SERIAL, "limit", *NOT_POISSON, *BLURRED, *FLEET).without(
        "nothing", why="an agent needs to see the queues"
    )
)

PRIOR, WORK, SERVICE, MEAN, LEAST, RANK, WEIGHT, SLOWNESS, FEE, EXCESS = range(10)
REGRET, VALUE, IDLE, HELD, PENDING, SETUP, POWER, LCFS = range(10, 18)
COUNT, FREE_SLOTS, SLOWING, FULLNESS, FULL, CAPACITY, AGE, PS, SRPT = range(18, 27)
NARROW, WIDTH, WIDE = 10, 18, 27  # the earliest agents have the narrow rows; see `row_width` for the others
FEATURES = [PRIOR, REGRET, VALUE]  # what comes from the warm start
_MARGIN = 0.05  # by which a rule that is not greedy for its values prefers its own choice


class Inputs(Struct):
    """The constants that make a view into a network's inputs, and the `rows` that `fill` writes them to."""

    values: ValueFunction
    warm: bool  # whether there are values
    leader: Rule
    follows: bool  # whether the leader, and not the least admission cost, says what the warm start does
    sees_sizes: bool
    time_unit: float
    cost_unit: float
    weight_unit: float
    softness: float = 1.0  # the difference of admission costs, in cost units, at which the prior levels off
    relative: bool = False  # whether that unit grows with the admission cost of the warm start's choice
    mean_service: Floats
    lcfs: Ints
    wide: bool  # whether the columns from COUNT on are filled
    on_fleet: bool  # and those of `fleet`
    fleet: FleetColumns
    holds: bool
    sees_counts: bool
    most_served: Floats  # at once
    contention: Floats
    admission: OwnFloats
    value: OwnFloats
    work: OwnFloats
    order: OwnInts  # the servers by work
    places: Ints  # in `preference`, of the servers that are scored
    preference: OwnInts  # the servers by their `keys`
    keys: OwnFloats  # the admission costs, or else when the job would end
    listed: OwnInts  # the servers that are scored; only their rows are kept up to date
    rows: OwnFloats2


def row_width(scenario: Scenario) -> int:
    """The columns that a new agent reads. The last ones would tell it nothing of the papers' servers and views."""
    if scenario.llm:
        return REPLICA_WIDTH
    if scenario.has_fleet_features:
        return FLEET_WIDTH
    return WIDE if scenario.shows_counts or scenario.dispatcher.refresh else WIDTH


def make_inputs(
    scenario: Scenario, warm_start: str | Policy | None, shortlist: int | None = None, width: int = 0
) -> Inputs:
    """With more servers than `shortlist`, only so many are described for each job.

    The rows are for a network that reads `width` columns; by default, for a new one.
    """
    NETWORK_ASSUMES.require(scenario, "the network")
    start = warm_start or None
    if isinstance(start, str):
        start = make_policy(start, scenario)
    require_fit(start, scenario)
    values = start.values if start else None
    k, time = scenario.k, scenario.k / scenario.capacity
    weight = weight_unit(scenario)
    rise = np.mean([abs(cost(4 * time) - cost(0)) / 4 for cost in set(scenario.costs)])
    cost_unit = weight * float(rise) or 1.0
    mean_service, fleet = np.array([law.mean for law in scenario.services]), scenario.fleet
    width, fleet_columns = width or row_width(scenario), FleetColumns()
    if scenario.llm != (width == REPLICA_WIDTH):
        raise NotApplicable("a network reads either replicas of a language model or other servers; train another")
    if scenario.llm:
        fleet_columns = ReplicaColumns(terms=make_terms(scenario), time_unit=time)
    elif width == FLEET_WIDTH:
        fleet_columns = EstimatedColumns(estimates=make_estimates(scenario), time_unit=time, cost_unit=cost_unit)
    refuse_holds(fleet_columns, scenario)
    rows = np.zeros((k, max(width, WIDE)))
    rows[:, SLOWNESS] = [math.log(mean / time) for mean in mean_service]
    rows[:, FEE] = [math.asinh(server.fee / cost_unit) for server in fleet]
    rows[:, SETUP] = [math.log1p(server.wake_delay.mean / time) if server.wake_delay else 0 for server in fleet]
    rows[:, POWER] = [math.log1p(server.power * server.sleeps * time / cost_unit) for server in fleet]
    rows[:, LCFS] = [server.discipline == "lcfs" for server in fleet]
    rows[:, CAPACITY] = np.log(scenario.capacities * time)
    rows[:, PS] = [server.discipline == "ps" for server in fleet]
    rows[:, SRPT] = [server.discipline == "srpt" for server in fleet]
    places = geometric_ranks(k, shortlist or k)
    inputs = Inputs(
        values=values.fork() if values else ValueFunction(mean_cost=math.nan),
        warm=values is not None,
        leader=start.rule.fork() if start else Rule(),
        follows=start is not None and not (values is not None and isinstance(start.rule, Greedy)),
        sees_sizes=scenario.observe == "sizes",
        time_unit=time,
        cost_unit=cost_unit,
        weight_unit=weight,
        mean_service=mean_service,
        lcfs=rows[:, LCFS].astype(np.int64),
        wide=width >= WIDE,
        on_fleet=width >= FLEET_WIDTH,
        fleet=fleet_columns,
        holds=scenario.dispatcher.hold is not None,
        sees_counts=scenario.observe != "sizes" or scenario.shows_counts,
        most_served=np.where(rows[:, PS], math.inf, [server.slots for server in fleet]),
        contention=np.where(rows[:, PS], 1.0, [server.contention for server in fleet]),
        admission=np.zeros(k),
        value=np.zeros(k),
        work=np.zeros(k),
        order=np.arange(k),
        places=places,
        preference=np.arange(k),
        keys=np.zeros(k),
        listed=np.arange(len(places)),
        rows=rows,
    )
    mark_built_for(inputs, k, scenario.observe)
    return inputs


@inline
def _rank(inputs: Inputs) -> None:
    """Write the column RANK, which equal servers share."""
    order, work, k = inputs.order, inputs.work, len(inputs.work)
    rank_servers(order, work, False)
    rank = 0
    for place in range(k):
        if work[order[place]] > work[order[rank]]:
            rank = place
        inputs.rows[order[place], RANK] = rank / max(k - 1, 1)


@inline
def _ask(inputs: Inputs, view: View) -> int:
    """The warm start's choice."""
    if inputs.warm:
        inputs.values.admission_costs(view, inputs.admission)
        inputs.values.server_values(view, inputs.value)
    choice = checked_choice(inputs.leader, view) if inputs.follows else lowest(inputs.admission)
    return most_room(view) if inputs.holds and is_full(view, choice) else choice


@inline
def _shortlist(inputs: Inputs, view: View, choice: int) -> None:
    """List the servers at `places` in the order of preference, which the warm start's `choice` leads if it has one."""
    order, keys, scale = inputs.preference, inputs.keys, 1 / inputs.cost_unit if inputs.on_fleet else 1.0
    for i in range(view.k):
        service = view.service[i] if inputs.sees_sizes else inputs.mean_service[i]
        keys[i] = inputs.admission[i] * scale if inputs.warm else inputs.work[i] + service / inputs.time_unit
    if inputs.on_fleet:
        inputs.fleet.adjust(view, keys)
    ranked = view.k
    if inputs.holds and any_room(view):
        for i in range(view.k):
            if is_full(view, i):
                keys[i], ranked = np.inf, ranked - 1
    rank_servers(order, keys, True)
    for n in range(len(inputs.listed)):
        server = order[max(inputs.places[n] * ranked // view.k, n) % ranked]
        inputs.listed[n] = order[0] if server == choice else server
    if choice >= 0:
        inputs.listed[0] = choice


@inline
def _list_with_room(inputs: Inputs, view: View) -> None:
    """List every server in its own place, but let those with room take turns to stand in for those with none.

    So no action sends a job to a full server, and a learner needs no masks.
    """
    room, spare = any_room(view), 0
    for i in range(view.k):
        inputs.listed[i] = i
        if room and is_full(view, i):
            spare = (spare + 1) % view.k
            while is_full(view, spare):
                spare = (spare + 1) % view.k
            inputs.listed[i] = spare


@inline
def _describe_regrets(inputs: Inputs, choice: int) -> None:
    """The prior is bounded: raw admission costs make a policy too sure to explore.

    Their differences also grow with the job, so they are surest about long jobs, where a good policy most often
    departs from the warm start. Relative differences are surest about short jobs and idle servers.
    """
    rows, admission, unit = inputs.rows, inputs.admission, inputs.cost_unit * inputs.softness
    scale = unit + inputs.softness * abs(admission[choice]) if inputs.relative else unit
    for i in inputs.listed:
        regret = (admission[i] - admission[choice]) / scale
        if inputs.follows:
            regret = max(regret, _MARGIN) if inputs.warm else 1.0
        regret = 0.0 if i == choice else regret if regret < 1e9 else 1e9
        rows[i, PRIOR], rows[i, REGRET] = -math.tanh(regret), math.log1p(regret) / 2
        value = inputs.value[i] / unit
        rows[i, VALUE] = math.copysign(math.log1p(abs(value)), value) / 4 if abs(value) < 1e30 else 0.0


@inline
def _describe_crowding(inputs: Inputs, view: View) -> None:
    """The wide columns. SLOWING is how many times slower than alone the job would run if it started now."""
    rows, age = inputs.rows, math.log1p(view.age / inputs.time_unit)
    for i in inputs.listed:
        count, slots = view.count[i] if inputs.sees_counts else 0, inputs.most_served[i]
        rows[i, COUNT], rows[i, FREE_SLOTS] = math.log1p(count / view.parallelism[i]), max(1 - count / slots, 0.0)
        rows[i, SLOWING] = math.log1p(inputs.contention[i] * min(count, slots - 1))
        rows[i, FULLNESS] = min(count / max(view.limit[i], 1), 1.0)
        rows[i, FULL] = count >= view.limit[i]
        rows[i, AGE] = age


@jit
def fill(inputs: Inputs, view: View) -> None:
    """Write `inputs.listed` and those servers' rows. It keeps state: call it once a job, and then `note_choice`."""
    work, rows, unit = inputs.work, inputs.rows, inputs.time_unit
    for i in range(view.k):
        backlog = view.backlog[i] if inputs.sees_sizes else view.count[i] * inputs.mean_service[i] / view.parallelism[i]
        work[i] = backlog / unit
    choice = _ask(inputs, view) if inputs.warm or inputs.follows else -1
    if inputs.on_fleet:
        inputs.fleet.read(view)
    if len(inputs.listed) < view.k:
        _shortlist(inputs, view, choice)
    elif inputs.holds:
        _list_with_room(inputs, view)
    if inputs.on_fleet:
        inputs.fleet.describe(view, inputs.listed, rows)
    if inputs.wide:
        _describe_crowding(inputs, view)
    if choice >= 0:
        _describe_regrets(inputs, choice)
    _rank(inputs)
    mean = work.mean()
    level, least = math.log1p(mean), math.log1p(work[inputs.order[0]])
    weight, pending = math.log1p(view.weight / inputs.weight_unit), math.log1p(view.pending)
    for i in inputs.listed:
        rows[i, WORK] = math.log1p(work[i])
        rows[i, EXCESS] = math.asinh(work[i] - mean)
        rows[i, IDLE] = work[i] == 0
        rows[i, SERVICE] = math.log1p((view.service[i] if inputs.sees_sizes else inputs.mean_service[i]) / unit)
        rows[i, MEAN], rows[i, LEAST] = level, least
        rows[i, WEIGHT], rows[i, PENDING] = weight, pending
        if not inputs.sees_sizes:
            rows[i, HELD] = math.log1p(max(view.phase[i], 0))
        elif inputs.lcfs[i]:
            rows[i, HELD] = math.log1p(max(view.held[i], 0.0) / inputs.weight_unit)


@inline
def note_choice(inputs: Inputs, view: View, server: int) -> None:
    """Tell the inputs where the job in hand goes, while the view still shows it."""
    if inputs.on_fleet:
        inputs.fleet.note(view, server)
