"""The dispatchers' queues. A job waits in one while it is held, and also behind the earlier jobs of its batch."""

from ...compiler.jit import inline, rare
from ...compiler.structs import Floats2
from ..state.plan import NONE, OWNER, PATIENCE
from .deadlines import add_deadline, drop_deadline
from .state import FleetState

WRAPAROUND = False


@inline
def store_row(system: FleetState, row: int, table: Floats2, at: int) -> None:
    """Copy a job of the batch, as it is and as it is seen, to a row of a table."""
    batch, seen = system.batch, system.seen.batch
    for column in range(batch.shape[1]):
        table[at, column] = batch[row, column]
    for column in range(seen.shape[1]):
        table[at, batch.shape[1] + column] = seen[row, column]


@inline
def load_row(system: FleetState, row: int, table: Floats2, at: int) -> None:
    """The reverse of `store_row`."""
    batch, seen = system.batch, system.seen.batch
    for column in range(batch.shape[1]):
        batch[row, column] = table[at, column]
    for column in range(seen.shape[1]):
        seen[row, column] = table[at, batch.shape[1] + column]


@inline
def owner_of(system: FleetState, row: int) -> int:
    """The dispatcher to which a job of the batch comes."""
    return int(system.batch[row, system.plan.marks_column + OWNER])


@inline
def make_ready(system: FleetState, owner: int) -> None:
    """List a dispatcher as ready, if it has both a job to send and a server with room."""
    desk = system.desks[owner]
    if desk.queued and desk.open and not desk.ready:
        desk.ready = True
        system.ready[system.ready_count] = owner
        system.ready_count += 1


@inline
def enqueue(system: FleetState, row: int) -> None:
    """Put a job of the batch, which has just arrived, at the end of its dispatcher's queue."""
    at = system.free_held
    if at == NONE:
        at = system.fresh_held
        system.fresh_held += 1
    else:
        system.free_held = system.held_jobs[at].next
    store_row(system, row, system.held_rows, at)
    held = system.held_jobs[at]
    held.arrival, held.job, held.place = system.clock, system.arrived + row, NONE
    system.held_back += 1
    _append(system, owner_of(system, row), at)
    make_ready(system, owner_of(system, row))
    if system.fleet.impatient and system.fleet.holds:
        add_deadline(system, system.clock + system.batch[row, system.plan.marks_column + PATIENCE], ~at)


@rare
def give_up_held(system: FleetState, at: int) -> None:
    """Move a job that has run out of patience to the queue of those that are gone, where it awaits its step."""
    drop_deadline(system, system.held_jobs[at].place)
    system.held_jobs[at].place = NONE
    _remove(system, int(system.held_rows[at, system.plan.marks_column + OWNER]), at)
    _append(system, system.plan.dispatchers, at)


@inline
def take_queued(system: FleetState) -> bool:
    """Put in the batch a job that is gone, or else the earliest that can be sent. Returns whether there is one."""
    gone = system.plan.dispatchers
    queue = gone if system.desks[gone].queued else _earliest_ready(system)
    if queue == NONE:
        return False
    at = system.desks[queue].first
    held = system.held_jobs[at]
    load_row(system, 0, system.held_rows, at)
    system.seen.gone = queue == gone
    system.job = held.job
    patience = system.batch[0, system.plan.marks_column + PATIENCE]
    system.waited = patience if queue == gone else system.clock - held.arrival
    if held.place != NONE:
        drop_deadline(system, held.place)
    _remove(system, queue, at)
    held.next, system.free_held = system.free_held, at
    system.held_back -= 1
    return True


@inline
def _earliest_ready(system: FleetState) -> int:
    """The ready dispatcher whose first job came first, or NONE. Those that are ready no more leave the list."""
    best, earliest, kept = NONE, 0, 0
    for place in range(system.ready_count):
        owner = system.ready[place]
        desk = system.desks[owner]
        desk.ready = desk.queued > 0 and desk.open > 0
        if desk.ready:
            system.ready[kept] = owner
            kept += 1
            if best == NONE or system.held_jobs[desk.first].job < earliest:
                best, earliest = owner, system.held_jobs[desk.first].job
    system.ready_count = kept
    return best


@inline
def _append(system: FleetState, queue: int, at: int) -> None:
    desk, held = system.desks[queue], system.held_jobs[at]
    held.next, held.previous = NONE, desk.last
    if desk.last == NONE:
        desk.first = at
    else:
        system.held_jobs[desk.last].next = at
    desk.last = at
    desk.queued += 1


@inline
def _remove(system: FleetState, queue: int, at: int) -> None:
    desk, held = system.desks[queue], system.held_jobs[at]
    if held.previous == NONE:
        desk.first = held.next
    else:
        system.held_jobs[held.previous].next = held.next
    if held.next == NONE:
        desk.last = held.previous
    else:
        system.held_jobs[held.next].previous = held.previous
    desk.queued -= 1
