"""From a scenario and a seed to a system, which keeps no more than its rule needs."""

import copy
from typing import Any

import numpy as np

from ...compiler.structs import Struct, copies, padded_copy, zero_rows
from ...errors import InputError
from ...scenario import Scenario
from ..fleet.building import STREAMS, FleetBuilder, set_streams
from ..fleet.cases import quicken_fleet
from ..fleet.events import FleetSystem
from ..fleet.state import FleetState
from ..general.cases import quicken
from ..general.events import GeneralSystem
from ..general.heap import FIRST_ROOM, heap_need
from ..general.state import HeapEntry, Job, JobEstimate, JobRecord, Link, Station, StationEstimate
from ..llm.state import ReplicaState
from ..llm.system import ReplicaSystem
from ..llm.tables import ReplicaBuilder
from ..plain.counting import FIRST_RING, MOST_SERVERS
from ..state.histogram import BINS
from ..state.plan import NONE, SHARED
from ..state.system import System
from ..view import EVERY_NEED, REPLICA_ROWS, WEIGHT, Needs, View, needs_of
from .planning import Planning
from .steps import restart

Seed = int | np.random.SeedSequence
MAX_BYTES = 2**33  # of all the systems that are alive at once, before their queues grow
_FIRST_SLOTS = 4  # per server
# About the words that a system takes: for each server, for each server whose jobs are kept, and for each slot.
_SERVER_WORDS, _STATION_WORDS, _SLOT_WORDS = 14, 24, 14


class SystemBuilder(Planning):
    """What all the systems of one scenario share."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._fleet = FleetBuilder(scenario) if self.plan.fleet else None
        self._replicas = ReplicaBuilder(scenario) if scenario.llm else None

    def require_room(self, copies: int, track_jobs: bool, setting: str) -> None:
        """Refuse sizes that are each within their limit, but whose product is not."""
        words = _SERVER_WORDS
        if self._kept(track_jobs, None).counts:
            words += _STATION_WORDS + _FIRST_SLOTS * self.plan.slots_per_job * _SLOT_WORDS * (3 if self._fleet else 1)
        batch = self.longest_batch * (self.columns + self.seen_columns + 1)
        each = 8 * (self.plan.k * words + batch + HeapEntry._size * self._heap_length())
        if self._fleet:
            each += 8 * (self._fleet.words + _FIRST_SLOTS * self.longest_batch * 3 * _SLOT_WORDS)
        if self._replicas:
            each += 8 * self._replicas.words
        if copies * each > MAX_BYTES:
            raise InputError(
                f"{copies:,} copies of {self.scenario.name} need {copies * each / 2**30:,.1f} GiB, and the limit is "
                f"{MAX_BYTES // 2**30}; lower {setting} to {MAX_BYTES // each:,}, or shrink the scenario"
            )

    def _kept(self, track_jobs: bool, rule: object) -> Needs:
        """What a system keeps: what the rule needs and may see, and what the scenario itself does."""
        scenario, stacks = self.scenario, bool(self.plan.lcfs.any())
        wanted = EVERY_NEED if track_jobs else needs_of(rule)
        counted = scenario.observe in ("counts", "phases") or scenario.shows_counts
        return Needs(
            counts=wanted.counts or counted or stacks or not scenario.dispatcher.sees_truth,
            lists=(wanted.lists or stacks) and self.plan.sees_sizes,
            latencies=wanted.latencies and scenario.observe != "nothing",
        )

    def _heap_length(self) -> int:
        heaps = int(np.count_nonzero(self.plan.discipline >= SHARED))
        return heaps and heap_need.py_func(FIRST_ROOM * heaps, self.plan.slots_per_job)  # type: ignore[attr-defined]

    def view(self, seed: Seed, track_jobs: bool = False) -> View:
        """A view of no system, for the caller to fill in. What the scenario hides is NaN, or -1."""
        return self._view(generators(seed)[1], self._kept(track_jobs, None))

    def _view(self, rng: np.random.Generator, kept: Needs) -> View:
        plan, k = self.plan, self.plan.k
        hidden, hidden_integers = np.full(k, np.nan), np.full(k, -1)
        backlog, held, service = padded_copy(np.zeros((3, k)))
        count, phase = padded_copy(np.zeros((2, k), np.int64))
        sees_counts = kept.counts and self.scenario.observe != "nothing"
        batch = np.full((self.longest_batch, self.seen_columns), np.nan)
        batch[:, WEIGHT] = 1
        sees_work = self.scenario.observe == "sizes"
        most_blocks = self._replicas.plan.most_blocks if self._replicas and sees_work else 0
        latency, failures, silence = np.zeros((3, k if self._fleet and self._fleet.plan.shows_health else 0))
        return View(
            k=k,
            service=service if sees_work else hidden,
            backlog=backlog if sees_work else hidden,
            count=count if sees_counts else hidden_integers,
            phase=phase if plan.sees_phases else hidden_integers,
            held=held if sees_counts and plan.sees_weight else hidden,
            top=np.full(k, NONE) if kept.lists else hidden_integers,
            slots=zero_rows(Job, 0),
            links=zero_rows(Link, 0),
            batch=batch,
            order=np.zeros(self.longest_batch, np.int64),
            column=plan.column,
            slowness=plan.slowness,
            parallelism=plan.parallelism,
            limit=plan.limit,
            rng=rng,
            fee_column=plan.fee_column,
            latency=latency,
            failures=failures,
            silence=silence,
            replicas=np.zeros((REPLICA_ROWS, k) if most_blocks else (0, 0)),
            blocks=np.zeros(most_blocks, np.int64),
        )

    def start(self, seed: Seed, rule: object, cursor: int = 0, records: bool = False) -> System:
        """An empty system with its first job in hand, which keeps what `rule` needs. A trace starts at `cursor`."""
        system = self.system(seed, rule=rule, records=records)
        restart(system, cursor)
        return system

    def system(
        self, seed: Seed, track_jobs: bool = False, histogram: bool = False, rule: object = None, records: bool = False
    ) -> System:
        """A system with no job in hand yet: `restart` it.

        It keeps what `rule` needs, or with `track_jobs` all that any rule could. With `records` it keeps a record of
        each job, and with `histogram` their times for percentiles.
        """
        plan, k, kept = self.plan, self.plan.k, self._kept(track_jobs, rule)
        countable = k <= MOST_SERVERS and not (kept.lists or kept.latencies or plan.sees_phases)
        general = records or not plan.plain or (kept.counts and not countable)
        ring = 0 if general or not kept.counts else k
        sampler = self.sampler.fork()
        sampler.rng, policy_rng = generators(seed)
        view = self._view(policy_rng, kept)
        fields = {
            "plan": plan,
            "sampler": sampler,
            "seen": view,
            "general": general,
            "tracks": kept.counts,
            "by_server": padded_copy(np.zeros((k, 2))),
            "histogram": np.zeros(BINS if histogram else 0, np.int64),
            "marks": np.zeros((ring, FIRST_RING)),
            "ring_end": padded_copy(np.zeros(ring, np.int64)),
            "brought": padded_copy(np.zeros(ring)),
            **{name: self._truth(view, name) for name in ("backlog", "count", "held")},
        }
        if self._fleet:
            fields |= self._general(view, kept, records)
            fields |= self._fleet.fields(view, len(fields["jobs"]), fields["batch"].shape, kept.latencies)
            if self._replicas:
                fields |= self._replicas.fields(len(fields["jobs"]), self._fleet.plan.shows_own)
                fleet: FleetSystem = ReplicaSystem(**fields)
            else:
                fleet = quicken_fleet(FleetSystem(**fields))
            _seed_fleet(fleet, seed)
            return fleet
        if general:
            return quicken(GeneralSystem(**fields, **self._general(view, kept, records)))
        return System(**fields)

    def _truth(self, view: View, name: str) -> Any:
        """The array for a true figure of each server: the view's own, if that shows it as it is."""
        shown = getattr(view, name)
        is_hidden = shown[0] != 0
        is_estimated = (self.plan.estimated and name in ("backlog", "held")) or (self.plan.llm and name == "backlog")
        return padded_copy(np.zeros_like(shown)) if is_hidden or is_estimated or self._shows_other else shown

    @property
    def _shows_other(self) -> bool:
        """Whether the view is of another time, or of only some of the jobs."""
        return self.plan.refresh > 0 or self.plan.dispatchers > 1

    def _general(self, view: View, kept: Needs, records: bool) -> dict[str, Any]:
        """What a general system has beyond a plain one. The view gets its lists and its latencies."""
        plan, k = self.plan, self.plan.k
        slots = _FIRST_SLOTS * (k + 4) * plan.slots_per_job if kept.counts else 0
        slots += _FIRST_SLOTS * self.longest_batch if plan.fleet else 0
        shares_lists = kept.lists and self.shows_true_lists
        listed = slots if kept.lists and not shares_lists else 0
        due, drain, cost_rate, behind = padded_copy(np.zeros((4, k)))
        seen_held, parked, served, served_since, served_slope = padded_copy(np.zeros((5, k if plan.estimated else 0)))
        fields = {
            "due": due,
            "drain": drain,
            "cost_rate": cost_rate,
            "behind": behind,
            "top": view.top if shares_lists else padded_copy(np.zeros(k, np.int64)),
            "phase": self._truth(view, "phase"),
            "stations": padded_copy(zero_rows(Station, k)),
            "jobs": zero_rows(Job, slots),
            "links": zero_rows(Link, slots),
            "batch": padded_copy(np.ones((self.longest_batch, self.columns))),
            "heap": zero_rows(HeapEntry, self._heap_length()),
            "latencies": np.zeros((slots, 4) if plan.fleet else (slots if kept.latencies else 0, 3)),
            "keeps_records": records,
            "records": zero_rows(JobRecord, 1024 * plan.slots_per_job if records else 0),
            "estimates": zero_rows(JobEstimate, slots if plan.estimated else 0),
            "station_estimates": zero_rows(StationEstimate, k if plan.estimated else 0),
            "seen_held": view.held if plan.estimated and not self._shows_other else seen_held,
            "parked": parked,
            "served": served,
            "served_since": served_since,
            "served_slope": served_slope,
            "lists_jobs": kept.lists,
            "listed_jobs": zero_rows(Job, listed),
            "listed_links": zero_rows(Link, listed),
            "last_listed": np.zeros(k if listed else 0, np.int64),
        }
        view.slots = fields["jobs" if shares_lists else "listed_jobs"]
        view.links = fields["links" if shares_lists else "listed_links"]
        view.finished = fields["latencies"].copy()
        return fields

    def unseeded(self, count: int, track_jobs: bool, histogram: bool) -> list[System]:
        """Many systems, which share their generators until each has had a `reseed`."""
        model = self.system(0, track_jobs, histogram)
        others: tuple[Struct, ...] = (
            (model.patience_sampler, model.spell_sampler) if isinstance(model, FleetState) else ()
        )
        if isinstance(model, ReplicaState):
            others = *others, model.conversing, model.conversing.sampler
        return copies((model, model.seen, model.sampler, *others), count)


class _Bits(np.random.SFC64):
    """Its state is written at every draw. The unused slots keep it off the cache lines of the next thread's."""

    __slots__ = tuple(f"_gap{word}" for word in range(16))


def generators(seed: Seed, first: int = 0, count: int = 2) -> list[np.random.Generator]:
    """Some of a seed's independent generators: that of the jobs, that of a policy, and then those of a fleet."""
    entropy, key = (seed.entropy, seed.spawn_key) if isinstance(seed, np.random.SeedSequence) else (seed, ())
    children = (np.random.SeedSequence(entropy, spawn_key=(*key, i)) for i in range(first, first + count))
    return [np.random.Generator(_Bits(child)) for child in children]


def reseed(system: System, seed: Seed) -> None:
    """From its next `restart`, the system meets the jobs of this seed."""
    system.sampler.rng, system.seen.rng = generators(seed)
    if isinstance(system, FleetState):
        _seed_fleet(system, seed)


def draw_jobs_with(system: System, rng: np.random.Generator) -> None:
    """From now on, the system draws its jobs from this generator. Its state also seeds a fleet's other streams."""
    system.sampler.rng = rng
    if isinstance(system, FleetState):
        _seed_fleet(system, int.from_bytes(copy.deepcopy(rng).bytes(16)))


def _seed_fleet(system: FleetState, seed: Seed) -> None:
    set_streams(system, generators(seed, 2, STREAMS))
    if isinstance(system, ReplicaState):
        [system.conversing.sampler.rng] = generators(seed, 2 + STREAMS, 1)
