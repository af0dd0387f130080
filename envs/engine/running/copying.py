"""Copies of a system, on which a dispatch can be tried. They are right for every scenario."""

import copy

from ...compiler.copying import as_subclass, copy_numbers, copy_rows
from ...compiler.jit import inline
from ...compiler.structs import Struct, virtual
from ..fleet.copying import copy_fleet_tables
from ..fleet.state import FleetState
from ..general.state import GeneralState
from ..llm.state import ReplicaState
from ..llm.tables import copy_replica_tables
from ..state.system import System
from ..view import View
from .room import match_room

WRAPAROUND = False


def copy_system(system: System) -> System:
    """A new system in the same state, which will meet the same jobs and make the same random choices."""
    return copy.deepcopy(system, {id(system.plan): system.plan})


class Twin(Struct):
    """A second system of the same scenario and needs, into which compiled code copies a state again and again.

    The twin draws later jobs from a stream of its own, and keeps its own histogram. Where jobs are held, the next
    arrival may have been drawn already, and is then copied.
    """

    system: System

    @virtual
    def copy_from(self, source: System) -> bool:
        """Take the queues, the batch in hand, the view and the totals. False if `make_room` must be called first."""
        clone = self.system
        if clone.marks.shape[1] < source.marks.shape[1]:
            return False
        _copy_common(source, clone)
        if not source.tracks:
            return True
        for server in range(source.plan.k):
            end = clone.ring_end[server] = source.ring_end[server]
            clone.brought[server] = source.brought[server]
            for place in range(end - source.count[server], end):
                mark = source.marks[server, place & (source.marks.shape[1] - 1)]
                clone.marks[server, place & (clone.marks.shape[1] - 1)] = mark
        return True

    def make_room(self, source: System) -> None:
        """Grow, if need be, to hold the state of `source`."""
        match_room(self.system, source)


class _GeneralTwin(Twin):
    clone: GeneralState  # the same as `system`

    def copy_from(self, source: System) -> bool:
        return _copy_general(as_subclass(source, self.clone), self.clone)


class _FleetTwin(Twin):
    clone: FleetState  # the same as `system`

    def copy_from(self, source: System) -> bool:
        return _copy_fleet(as_subclass(source, self.clone), self.clone)


class _ReplicaTwin(Twin):
    clone: ReplicaState  # the same as `system`

    def copy_from(self, source: System) -> bool:
        replicas, clone = as_subclass(source, self.clone), self.clone
        stream = clone.cursor, clone.spell, clone.spell_left
        if len(clone.blocks) < len(replicas.blocks) or not _copy_fleet(replicas, clone):
            return False
        copy_numbers(replicas, clone)
        clone.cursor, clone.spell, clone.spell_left = stream
        copy_replica_tables(replicas, clone)
        return True


def make_twin(system: System) -> Twin:
    """Make a twin of a spare system."""
    if isinstance(system, ReplicaState):
        return _ReplicaTwin(system=system, clone=system)
    if isinstance(system, FleetState):
        return _FleetTwin(system=system, clone=system)
    return _GeneralTwin(system=system, clone=system) if isinstance(system, GeneralState) else Twin(system=system)


@inline
def follow_trace(twin: Twin, source: System) -> None:
    """Let the twin's next arrivals be those that `source` will replay next."""
    twin.system.cursor = source.cursor


@inline
def _copy_common(source: System, clone: System) -> None:
    k, cursor = source.plan.k, clone.cursor
    copy_numbers(source, clone)
    clone.cursor = cursor
    copy_numbers(source.seen, clone.seen)
    copy_rows(source.by_server, clone.by_server, k)
    copy_rows(source.backlog, clone.backlog, k)
    copy_rows(source.seen.service, clone.seen.service, k)
    if source.tracks:
        copy_rows(source.count, clone.count, k)
        copy_rows(source.held, clone.held, k)


@inline
def _copy_general(source: GeneralState, clone: GeneralState) -> bool:
    if len(clone.jobs) < len(source.jobs) or len(clone.heap) < len(source.heap):
        return False
    if len(clone.records) < len(source.records):
        return False
    k, stream = source.plan.k, (clone.cursor, clone.spell, clone.spell_left)
    _copy_common(source, clone)
    copy_numbers(source, clone)
    clone.cursor, clone.spell, clone.spell_left = stream
    seen, view = source.seen, clone.seen
    copy_rows(source.batch, clone.batch, seen.batch_length)
    copy_rows(seen.batch, view.batch, seen.batch_length)
    copy_rows(seen.order, view.order, seen.batch_length)
    if source.keeps_records:
        copy_rows(source.records, clone.records, source.sent)
    if source.tracks:
        _copy_jobs(source, clone)
        _copy_view(seen, view, k)
    return True


@inline
def _copy_fleet(source: FleetState, clone: FleetState) -> bool:
    stream = clone.cursor, clone.spell, clone.spell_left
    if not _copy_general(source, clone):
        return False
    copy_numbers(source, clone)
    clone.cursor, clone.spell, clone.spell_left = stream
    copy_fleet_tables(source, clone)
    return True


@inline
def _copy_jobs(source: GeneralState, clone: GeneralState) -> None:
    k = source.plan.k
    copy_rows(source.due, clone.due, k)
    copy_rows(source.drain, clone.drain, k)
    copy_rows(source.cost_rate, clone.cost_rate, k)
    copy_rows(source.behind, clone.behind, k)
    copy_rows(source.top, clone.top, k)
    copy_rows(source.phase, clone.phase, k)
    copy_rows(source.stations, clone.stations, k)
    copy_rows(source.jobs, clone.jobs, source.fresh)
    copy_rows(source.links, clone.links, source.fresh)
    copy_rows(source.heap, clone.heap, source.heap_end)
    copy_rows(source.latencies, clone.latencies, source.logged)
    if source.plan.estimated:
        copy_rows(source.estimates, clone.estimates, source.fresh)
        copy_rows(source.station_estimates, clone.station_estimates, k)
        copy_rows(source.seen_held, clone.seen_held, k)
        copy_rows(source.parked, clone.parked, k)
        copy_rows(source.served, clone.served, k)
        copy_rows(source.served_since, clone.served_since, k)
        copy_rows(source.served_slope, clone.served_slope, k)
    if len(source.listed_jobs):
        copy_rows(source.listed_jobs, clone.listed_jobs, source.listed)
        copy_rows(source.listed_links, clone.listed_links, source.listed)
        copy_rows(source.last_listed, clone.last_listed, k)


@inline
def _copy_view(seen: View, view: View, k: int) -> None:
    copy_rows(seen.backlog, view.backlog, k)
    copy_rows(seen.count, view.count, k)
    copy_rows(seen.held, view.held, k)
    copy_rows(seen.phase, view.phase, k)
    copy_rows(seen.top, view.top, k)
    copy_rows(seen.finished, view.finished, seen.finished_count)
