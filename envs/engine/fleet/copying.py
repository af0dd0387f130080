"""Copying what a fleet keeps beyond a general system."""

from ...compiler.copying import copy_rows
from ...compiler.jit import inline
from .state import FleetState

WRAPAROUND = False


@inline
def copy_fleet_tables(source: FleetState, clone: FleetState) -> None:
    """Copy the tables into a system that has at least as much room."""
    k = source.plan.k
    copy_rows(source.coming_rows, clone.coming_rows, source.coming * source.coming_stored)
    copy_rows(source.desks, clone.desks, len(source.desks))
    copy_rows(source.ready, clone.ready, source.ready_count)
    copy_rows(source.held_jobs, clone.held_jobs, source.fresh_held)
    copy_rows(source.held_rows, clone.held_rows, source.fresh_held)
    copy_rows(source.sent_jobs, clone.sent_jobs, source.fresh)
    copy_rows(source.deadlines, clone.deadlines, source.deadline_count)
    copy_rows(source.reports, clone.reports, source.fresh_report)
    copy_rows(source.spell_of, clone.spell_of, k)
    copy_rows(source.spell_end, clone.spell_end, k)
    copy_rows(source.fails, clone.fails, k)
    copy_rows(source.limit, clone.limit, len(source.limit))
    copy_rows(source.own_count, clone.own_count, len(source.own_count))
    rows = len(source.own_work)
    copy_rows(source.own_work, clone.own_work, rows)
    copy_rows(source.own_weight, clone.own_weight, rows)
    copy_rows(source.own_first, clone.own_first, rows)
    copy_rows(source.own_last, clone.own_last, rows)
    if source.fleet.shows_health:
        copy_rows(source.recent_latency, clone.recent_latency, source.plan.dispatchers)
        copy_rows(source.recent_failures, clone.recent_failures, source.plan.dispatchers)
        copy_rows(source.heard_at, clone.heard_at, source.plan.dispatchers)
        copy_rows(source.seen.latency, clone.seen.latency, k)
        copy_rows(source.seen.failures, clone.seen.failures, k)
        copy_rows(source.seen.silence, clone.seen.silence, k)
    rows = len(source.saved_count)
    copy_rows(source.saved_count, clone.saved_count, rows)
    copy_rows(source.saved_held, clone.saved_held, rows)
    copy_rows(source.saved_backlog, clone.saved_backlog, rows)
    copy_rows(source.saved_top, clone.saved_top, rows)
    copy_rows(source.saved_last, clone.saved_last, rows)
    copy_rows(source.saved_joint, clone.saved_joint, rows)
