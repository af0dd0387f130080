"""From a scenario and a seed to the structs that the dynamics work on."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..compiler.structs import Floats2, copies, padded_copy
from ..costs import compile_costs
from ..distributions import Constant, Coxian, Exponential, Law
from ..distributions.sampling import make_sampler
from ..errors import InputError
from ..scenario import Scenario
from .counting import FIRST_RING, MOST_SERVERS
from .dynamics import SerialSystem
from .extended import ExtendedSystem
from .extras import ExtrasSystem, extras_fields, most_dedicated
from .histogram import BINS
from .state import (
    FCFS,
    HEAP_ROOM,
    HEAP_START,
    LAST_LISTED,
    LCFS,
    NONE,
    SEEN_HELD,
    SHARED,
    SIZE_LAW,
    SRPT,
    TRACE_GAP,
    UNLIMITED,
    Plan,
    System,
)
from .view import SIZE, WEIGHT, Rule, View

Seed = int | np.random.SeedSequence
_DISCIPLINES = {"fcfs": FCFS, "lcfs": LCFS, "srpt": SRPT}
_FIRST_HEAP = 16  # entries
MAX_BYTES = 2**33  # of all the systems that are alive at once, before their queues grow


class SystemBuilder:
    """What all runs of one scenario share."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        fleet, jobs, trace = scenario.fleet, scenario.jobs, _trace_table(scenario)
        replay = len(trace) > 0
        batch = None if replay else scenario.batch
        gap: Law = Exponential(
            mean=1 if replay else (batch.mean if batch else 1) / (scenario.rate + scenario.dedicated_rate)
        )
        if scenario.arrivals is not None and (shape := scenario.arrivals.gaps) is not None:
            gap = shape.scaled(gap.mean / shape.mean)
            if batch is None and shape.atoms() is not None:  # busy periods then start in step, as after a batch
                batch = Constant(value=1)
        spells = (scenario.arrivals and scenario.arrivals.spells) or ()
        levels, lengths = np.array([(spell.level, spell.length.mean) for spell in spells]).reshape(-1, 2).T
        dispatcher = scenario.dispatcher
        self.laws: list[Law] = [gap, Constant(value=1) if replay else scenario.size]
        weight = None if isinstance(jobs.weight, str) else jobs.weight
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
        self.fee_column = len(column_law) if scenario.job_fees else NONE
        if scenario.job_fees:  # each server has a draw of its own, since the dispatcher compares them
            column_law += [
                law
                for kind in scenario.servers
                for law in [self._add(kind.random_fee or Constant(value=0))] * kind.count
            ]
        self.seen_columns = len(column_law)
        setup = [column("setup", server.wake_delay, NONE) for server in fleet]
        stage_column, self.columns, most_phases = [NONE] * len(column_law), len(column_law), 1
        for index in sorted({*work, *first} - {NONE}) if scenario.observe == "phases" and not replay else []:
            law = self.laws[column_law[index]] = _in_phases(self.laws[column_law[index]])
            if isinstance(law, Coxian):
                stage_column[index] = self.columns
                self.columns += 1 + len(law.rates)
                most_phases = max(most_phases, len(law.rates))
        self.longest_batch = _longest_batch(batch, trace)
        self.stacks = any(server.discipline == "lcfs" for server in scenario.servers)
        self.extended = scenario.shows_counts or not dispatcher.sees_truth
        self.always_tracks = scenario.observe in ("counts", "phases") or self.stacks or self.extended
        self.extras = extras_fields(scenario) if scenario.has_extras else {}
        unusual = replay or batch or self.columns > 2 or jobs.weight or jobs.estimate or spells or self.extended
        self.plan = Plan(
            k=scenario.k,
            plain=not (unusual or self.extras or self.stacks or any(s.sleeps and s.power for s in fleet)),
            sees_sizes=scenario.observe == "sizes",
            sees_weight=scenario.observe == "sizes" or (scenario.observe != "nothing" and jobs.weight != "slowdown"),
            sees_phases=scenario.observe == "phases",
            costs=compile_costs([cost.without_size for cost in scenario.costs]),
            slowness=np.array([1 / server.speed for server in fleet]),
            fee=np.array([server.fee for server in fleet]),
            waking_power=np.array([server.power * server.sleeps for server in fleet]),
            standing_power=sum(server.power for server in fleet if not server.sleeps),
            lcfs=np.array([server.discipline == "lcfs" for server in fleet]),
            discipline=np.array([SHARED if s.shares else _DISCIPLINES[s.discipline] for s in fleet]),
            most_served=np.array([UNLIMITED if s.discipline == "ps" else s.slots for s in fleet]),
            contention=np.array([1.0 if s.discipline == "ps" else s.contention for s in fleet]),
            parallelism=np.array([server.parallelism for server in fleet]),
            limit=np.array([server.limit or UNLIMITED for server in fleet]),
            loss=np.array(scenario.losses),
            refresh=dispatcher.refresh,
            remembers=dispatcher.remembers and dispatcher.refresh > 0,
            estimated=dispatcher.backlogs == "estimated",
            column=np.array(work),
            first_column=np.array(first),
            setup_column=np.array(setup),
            column_law=np.array(column_law),
            stage_column=np.array(stage_column),
            batch_law=self._add(batch),
            estimate_law=self._add(jobs.estimate),
            spell_law=np.array([self._add(spell.length) for spell in spells], np.int64),
            spell_level=levels * lengths.sum() / (levels @ lengths or 1),
            spell_chance=lengths.cumsum() / (lengths.sum() or 1),
            slowdown=jobs.weight == "slowdown",
            trace=trace,
            slots_per_job=most_phases * (1 + most_dedicated(scenario)),
        )
        self._sampler = make_sampler(self.laws, np.random.default_rng(0))

    def _add(self, law: Law | None) -> int:
        if law is None:
            return NONE
        self.laws.append(law)
        return len(self.laws) - 1

    def require_room(self, copies: int, track_jobs: bool, setting: str) -> None:
        """Refuse sizes that are each within their limit, but whose product is not."""
        slots = 4 * 7 * self.plan.slots_per_job if track_jobs or self.always_tracks else 0
        slots += 24 * track_jobs + (64 + 2 * _FIRST_HEAP) * self.extended
        each = 8 * (self.plan.k * (14 + slots) + self.longest_batch * (self.columns + self.seen_columns + 1))
        if copies * each > MAX_BYTES:
            raise InputError(
                f"{copies:,} copies of {self.scenario.name} need {copies * each / 2**30:,.1f} GiB, and the limit is "
                f"{MAX_BYTES // 2**30}; lower {setting} to {MAX_BYTES // each:,}, or shrink the scenario"
            )

    def system(self, seed: Seed, track_jobs: bool = False, histogram: bool = False, rule: Rule | None = None) -> System:
        """A system with no job in hand yet: `restart` it.

        It keeps what `rule` reads, or with `track_jobs` all that any rule could.
        """
        plan, k, rows = self.plan, self.plan.k, self.longest_batch
        tracks = track_jobs or self.always_tracks or bool(rule and rule.needs_jobs)
        lists = track_jobs or self.stacks or bool(rule and rule.needs_jobs and rule.walks_jobs)
        logs = (track_jobs or bool(rule and rule.needs_latencies)) and self.scenario.observe != "nothing"
        counts_only = (
            tracks and plan.plain and k <= MOST_SERVERS and not (lists or logs or plan.sees_phases or rule is None)
        )
        capacity = FIRST_RING if counts_only else 4 * (k + 4) * plan.slots_per_job if tracks else 0
        backlog, held, service = padded_copy(np.zeros((3, k)))
        count, phase, top = padded_copy(np.zeros((3, k), np.int64))
        slots, links = (
            np.zeros((capacity, 4 + 2 * plan.estimated)),
            np.zeros((capacity, 3 + 2 * self.extended), np.int64),
        )
        hidden, hidden_integers = np.full(k, np.nan), np.full(k, -1)
        sees_counts = tracks and self.scenario.observe != "nothing"
        sees_jobs = tracks and plan.sees_sizes and not (self.extended or counts_only)
        batch = np.full((rows, self.seen_columns), np.nan)
        batch[:, WEIGHT] = 1
        sampler = self._sampler.fork()
        sampler.rng, policy_rng = generators(seed)
        view = View(
            k=k,
            service=hidden if not plan.sees_sizes else service if plan.plain else np.zeros(k),
            backlog=backlog if plan.sees_sizes else hidden,
            count=count if sees_counts else hidden_integers,
            phase=phase if plan.sees_phases else hidden_integers,
            held=held if sees_counts and plan.sees_weight else hidden,
            top=top if sees_jobs else hidden_integers,
            slots=slots if sees_jobs else np.zeros((0, 4)),
            links=links if sees_jobs else np.zeros((0, 3), np.int64),
            batch=batch,
            order=np.zeros(rows, np.int64),
            column=plan.column,
            slowness=plan.slowness,
            parallelism=plan.parallelism,
            limit=plan.limit,
            finished=np.zeros((capacity * logs, 3)),
            rng=policy_rng,
            fee_column=self.fee_column,
        )
        serial: Callable[..., System] = partial(ExtrasSystem, **self.extras) if self.extras else SerialSystem
        make = partial(self._extended, capacity * (lists and plan.sees_sizes)) if self.extended else serial
        return make(
            log=view.finished.copy(),
            clocks=padded_copy(np.zeros((k * self.extended, SEEN_HELD + 1))),
            counters=padded_copy(np.zeros((k * self.extended, LAST_LISTED + 1), np.int64)),
            plan=plan,
            sampler=sampler,
            seen=view,
            jobs=np.ones((rows, self.columns)),
            service=service,
            backlog=backlog,
            tracks=tracks,
            counts_only=counts_only,
            brought=padded_copy(np.zeros(k)),
            waking=np.zeros(k),
            count=count,
            phase=phase,
            held=held,
            top=top,
            bottom=np.zeros(k, np.int64),
            slots=slots,
            links=links,
            by_server=padded_copy(np.zeros((k, 2))),
            histogram=np.zeros(BINS if histogram else 0, np.int64),
        )

    def _extended(self, listed: int, **fields: Any) -> System:
        """Give the view arrays of its own for what it does not show as it is, and each server its heap."""
        plan, view = self.plan, fields["seen"]
        if not self.scenario.dispatcher.sees_truth:
            view.backlog, view.count, view.held, view.phase = map(
                padded_copy, (view.backlog, view.count, view.held, view.phase)
            )
        view.top, view.slots, view.links = np.full(plan.k, NONE), np.zeros((listed, 4)), np.zeros((listed, 3), np.int64)
        rooms = np.where(plan.discipline >= SHARED, _FIRST_HEAP, 0)
        fields["counters"][:, HEAP_START], fields["counters"][:, HEAP_ROOM] = np.cumsum(rooms) - rooms, rooms
        return ExtendedSystem(heap_keys=np.zeros(rooms.sum()), heap_slots=np.zeros(rooms.sum(), np.int64), **fields)

    def unseeded(self, count: int, track_jobs: bool, histogram: bool) -> list[System]:
        """Many systems, which share their generators until each has had a `reseed`."""
        model = self.system(0, track_jobs, histogram)
        return copies((model, model.seen, model.sampler), count)


class _Bits(np.random.SFC64):
    """Its state is written at every draw. The unused slots keep it off the cache lines of the next thread's."""

    __slots__ = tuple(f"_gap{word}" for word in range(16))


def generators(seed: Seed) -> tuple[np.random.Generator, np.random.Generator]:
    """Independent generators for the jobs and for a policy."""
    entropy, key = (seed.entropy, seed.spawn_key) if isinstance(seed, np.random.SeedSequence) else (seed, ())
    children = (np.random.SeedSequence(entropy, spawn_key=(*key, i)) for i in range(2))
    jobs, policy = (np.random.Generator(_Bits(child)) for child in children)
    return jobs, policy


def reseed(system: System, seed: Seed) -> None:
    """From its next `restart`, the system meets the jobs of this seed."""
    system.sampler.rng, system.seen.rng = generators(seed)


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
