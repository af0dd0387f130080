"""From a scenario to its plan, with the shortcuts that apply to it."""

import math
from typing import Any

import numpy as np

from ...compiler.structs import Floats2
from ...costs import compile_costs
from ...costs.sized import sized_costs
from ...costs.weights import SizeWeight, weight_table
from ...distributions import Constant, Coxian, Exponential, Law
from ...distributions.sampling import make_sampler
from ...errors import InputError
from ...scenario import Scenario, Server
from ...scenario.features import ALL_EXTRAS, BLURRED, FIRST_RELEASE, FLEET, NOT_POISSON, NOT_SERIAL, Assumptions
from ..llm.tables import REQUEST_COLUMNS
from ..state.plan import FCFS, LCFS, MARKS, NONE, REPLICA, SHARED, SIZE_LAW, SRPT, TRACE_GAP, TRACE_SIZE, Plan
from ..view import SIZE, UNLIMITED

_DISCIPLINES = {"fcfs": FCFS, "lcfs": LCFS, "srpt": SRPT}

# Where each shortcut applies. A scenario with any other feature takes the general path, so none is ever skipped.
_RECURSION = Assumptions().handling("counts", "phases", "nothing", "any law", "any cost", "gaps")
_SINGLE_JOBS = _RECURSION.handling("lcfs", "sleep", "size cost", "mixed extras", "limit", *NOT_SERIAL, *BLURRED, *FLEET)
_LAZY_RANKS = FIRST_RELEASE.handling(*NOT_POISSON, "size weight")  # a shared server's backlog drains at a varying rate
_LAZY_COUNTS = _LAZY_RANKS.handling(*NOT_SERIAL, "limit").without("trace")  # a trace's end empties shared servers
_TRUE_LISTS = FIRST_RELEASE.handling("limit", *NOT_POISSON, *ALL_EXTRAS)


class Planning:
    """A scenario's `plan`, the laws that its systems draw from, and the shape of a batch of its jobs.

    Attributes:
        columns: Of a job's row: its size, its weight, and what it draws for servers that have laws of their own.
        seen_columns: How many of them the view has.
        longest_batch: The most jobs that arrive together.
        shows_true_lists: Whether the view can show the engine's own lists of jobs, with no copy.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        trace = _trace_table(scenario)
        gap, batch = _arrival_laws(scenario)
        self.laws: list[Law] = [gap, Constant(value=1) if len(trace) else scenario.size]
        self.longest_batch = _longest_batch(batch, trace)
        self.shows_true_lists = not _TRUE_LISTS.refusal(scenario)
        columns = self._columns()
        arrivals = self._arrivals(batch)
        # Weights, and constant gaps at which busy periods start in step, are no features, so they are ruled out here.
        single_jobs = self.columns == 2 and not (scenario.weighted or batch or _SINGLE_JOBS.refusal(scenario))
        ranks_lazily = not _LAZY_RANKS.refusal(scenario)
        marks_column, fleet = self.columns, scenario.has_fleet_features or scenario.llm
        self.columns += MARKS * fleet + REQUEST_COLUMNS * scenario.llm
        self.plan = Plan(
            k=scenario.k,
            fleet=fleet,
            llm=scenario.llm,
            dispatchers=scenario.dispatcher.count,
            queues=scenario.dispatcher.queues,
            marks_column=marks_column,
            capacity=scenario.capacity if scenario.dispatcher.queues else math.nan,
            single_jobs=single_jobs,
            plain=single_jobs and not _RECURSION.refusal(scenario),
            ranks_lazily=ranks_lazily,
            counts_lazily=ranks_lazily or not _LAZY_COUNTS.refusal(scenario),
            mean_service=float(trace[:, TRACE_SIZE].mean() if len(trace) else np.mean(scenario.service_means)),
            trace=trace,
            **_sight(scenario) | _costs(scenario) | _servers(scenario) | columns | arrivals,
        )
        self.sampler = make_sampler(self.laws, np.random.default_rng(0))

    def _add(self, law: Law | None) -> int:
        """The number under which the sampler will draw from a law; NONE for none."""
        if law is None:
            return NONE
        self.laws.append(law)
        return len(self.laws) - 1

    def _columns(self) -> dict[str, Any]:
        """The plan's fields that say what each column of a job's row holds."""
        scenario, fleet, replay = self.scenario, self.scenario.fleet, self.scenario.trace is not None
        weight = scenario.jobs.weight if isinstance(scenario.jobs.weight, Law) else None
        column_law = [NONE if replay else SIZE_LAW, self._add(weight)]
        known: dict[tuple[str, Law], int] = {}

        def column(role: str, law: Law | None, default: int) -> int:
            """Servers with the same law share a job's draw from it, since only one of them gets the job."""
            if law is not None and (role, law) not in known:
                known[role, law] = len(column_law)
                column_law.append(self._add(law))
            return default if law is None else known[role, law]

        work = [column("service", server.service, SIZE) for server in fleet]
        first = [column("first", server.first_service, NONE) for server in fleet]
        fee_column = len(column_law) if scenario.job_fees else NONE
        if scenario.job_fees:  # each server has a draw of its own, since the dispatcher compares them
            for kind in scenario.servers:
                column_law += [self._add(kind.random_fee or Constant(value=0))] * kind.count
        self.seen_columns = len(column_law)
        setup = [column("setup", server.wake_delay, NONE) for server in fleet]
        self.columns = len(column_law)
        stage_column, most_phases = [NONE] * self.columns, 1
        if scenario.observe == "phases" and not replay:
            for index in sorted({*work, *first} - {NONE}):
                law = self.laws[column_law[index]] = _in_phases(self.laws[column_law[index]])
                if isinstance(law, Coxian):
                    stage_column[index] = self.columns
                    self.columns += 1 + len(law.rates)
                    most_phases = max(most_phases, len(law.rates))
        return {
            "column": np.array(work),
            "first_column": np.array(first),
            "setup_column": np.array(setup),
            "fee_column": fee_column,
            "column_law": np.array(column_law),
            "stage_column": np.array(stage_column),
            "slots_per_job": most_phases * (1 + _most_dedicated(scenario)),
        }

    def _arrivals(self, batch: Law | None) -> dict[str, Any]:
        scenario = self.scenario
        spells = (scenario.arrivals and scenario.arrivals.spells) or ()
        levels, lengths = np.array([(spell.level, spell.length.mean) for spell in spells]).reshape(-1, 2).T
        dedicated = np.cumsum([server.dedicated for server in scenario.fleet])
        return {
            "batch_law": self._add(batch),
            "estimate_law": self._add(scenario.jobs.estimate),
            "slowdown": scenario.jobs.weight == "slowdown",
            "has_size_weight": scenario.size_weight is not None,
            "size_weight": weight_table(scenario.size_weight or SizeWeight(power=0)),
            "spell_law": np.array([self._add(spell.length) for spell in spells], np.int64),
            "spell_level": levels * lengths.sum() / (levels @ lengths or 1),
            "spell_chance": lengths.cumsum() / (lengths.sum() or 1),
            "dedicated": dedicated / (scenario.rate + scenario.dedicated_rate) if dedicated[-1] else dedicated,
            "most_dedicated": _most_dedicated(scenario),
        }


def _arrival_laws(scenario: Scenario) -> tuple[Law, Law | None]:
    """The law of the gap between batches, and that of their length; None if jobs come singly and never in step."""
    if scenario.arrivals is None:
        return Exponential(mean=1), None
    batch, shape = scenario.batch, scenario.arrivals.gaps
    mean = (batch.mean if batch else 1) / (scenario.rate + scenario.dedicated_rate)
    if shape is None:
        return Exponential(mean=mean), batch
    if batch is None and shape.atoms() is not None:  # busy periods then start in step, as after a batch
        batch = Constant(value=1)
    return shape.scaled(mean / shape.mean), batch


def _most_dedicated(scenario: Scenario) -> int:
    """The dedicated jobs that a step keeps room for. A longer run of them has a chance below 1e-18."""
    if not scenario.dedicated_rate:
        return 0
    return math.ceil(math.log(1e18) / math.log1p(scenario.rate / scenario.dedicated_rate))


def _sight(scenario: Scenario) -> dict[str, Any]:
    observe, dispatcher = scenario.observe, scenario.dispatcher
    return {
        "sees_sizes": observe == "sizes" and not scenario.llm,  # replicas show prompts in their place
        "sees_weight": observe == "sizes" or (observe != "nothing" and not scenario.weight_follows_size),
        "sees_phases": observe == "phases",
        "refresh": dispatcher.refresh,
        "remembers": dispatcher.remembers and dispatcher.refresh > 0,
        "estimated": dispatcher.backlogs == "estimated",
    }


def _costs(scenario: Scenario) -> dict[str, Any]:
    fleet, of_jobs = scenario.fleet, scenario.size_costs or scenario.place_costs
    return {
        "costs": compile_costs([cost.without_size for cost in scenario.costs]),
        "has_size_costs": of_jobs,
        "size_costs": sized_costs(scenario.costs if of_jobs else ()),
        "fee": np.array([server.fee for server in fleet]),
        "size_fee": np.array([server.size_fee for server in fleet]),
        "loss": np.array(scenario.losses),
        "waking_power": np.array([server.power if server.sleeps else 0.0 for server in fleet]),
        "standing_power": sum(server.power for server in fleet if not server.sleeps),
    }


def _servers(scenario: Scenario) -> dict[str, Any]:
    fleet, impatient = scenario.fleet, scenario.jobs.patience is not None
    discipline = np.array([_discipline(server, impatient) for server in fleet])
    is_ever_faster = any(spell.level > 1 for kind in scenario.servers for spell in kind.spells or ())
    return {
        "shares": bool((discipline >= SHARED).any()),
        "slowness": np.array([1 / server.speed for server in fleet]),
        "discipline": discipline,
        "least_wait": -math.inf if is_ever_faster else 0.0,
        "fcfs": np.array([server.discipline == "fcfs" and server.serial for server in fleet]),
        "lcfs": np.array([server.discipline == "lcfs" for server in fleet]),
        "most_served": np.array([UNLIMITED if server.discipline == "ps" else server.slots for server in fleet]),
        "contention": np.array([server.slowing for server in fleet]),
        "parallelism": np.array([server.parallelism for server in fleet]),
        "limit": np.array([server.limit or UNLIMITED for server in fleet]),
    }


def _discipline(server: Server, impatient: bool) -> int:
    """How a server's jobs are kept. A job's end is not certain at its dispatch if jobs give up or the speed varies."""
    if server.llm:
        return REPLICA
    if server.serial and (impatient or server.varies):
        return SHARED if server.discipline == "fcfs" else SRPT
    return SHARED if server.shares else _DISCIPLINES[server.discipline]


def _in_phases(law: Law) -> Law:
    """A law of several phases as a Coxian, whose draws come with their phases."""
    phases = law.phase_type()
    if phases is None or isinstance(law, Coxian) or len(phases[0]) == 1:
        return law
    if phases[0][0] < 1:
        raise InputError('observe = "phases" shows Coxian phases; write the hyperexponential law as a coxian')
    return Coxian(p=(1.0,) * (len(phases[0]) - 1), rates=tuple(-phases[1].diagonal()))


def _trace_table(scenario: Scenario) -> Floats2:
    if scenario.trace is None:
        return np.zeros((0, 2))
    workload = scenario.workload
    if scenario.jobs.weight == "slowdown" and not workload.sizes.all():
        raise InputError(f'{scenario.name}: weight = "slowdown" is 1 / size, but the trace has jobs of size 0')
    if scenario.size_weight and not np.isfinite(scenario.size_weight(workload.sizes)).all():
        raise InputError(f"{scenario.name}: jobs.weight is infinite for some jobs of the trace; bound it with most")
    columns = [workload.gaps, workload.sizes]
    if workload.weights is not None or workload.estimates is not None:
        columns.append(np.ones(len(workload.sizes)) if workload.weights is None else workload.weights)
        columns.append(workload.sizes if workload.estimates is None else workload.estimates)
    return np.column_stack(columns)


def _longest_batch(batch: Law | None, trace: Floats2) -> int:
    if len(trace):
        return int(np.diff(np.flatnonzero(trace[1:, TRACE_GAP]) + 1, prepend=0, append=len(trace)).max())
    atoms = batch.atoms() if batch else None
    return 1 if atoms is None else int(atoms[0][-1])
