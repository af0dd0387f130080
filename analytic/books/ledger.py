"""The jobs that a dispatcher has sent and not yet seen end, and the backlogs that it reckons from them.

The dispatcher knows which jobs each server has, so the model of the server says which of them are in service, and how
fast they run. A job counts for its stated size less the service that it has had. At its end it is struck off, whatever
it still counted for, and the next job's service starts then. So an error in a size never outlives its job.

A job that outruns its size counts for a sliver of it, so that a busy server never looks idle. A setup delay counts for
its mean, and a server with spells runs at its mean level.
"""

import copy
from typing import Any, Self

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Rows, Struct, zero_rows
from ...envs.engine import FCFS, LCFS, SHARED, SRPT
from ...envs.engine.view import NEXT, REMAINING, SERVICE, SLOT_WEIGHT, UNLIMITED, WAIT, View
from ...envs.scenario import Scenario
from ...envs.ties import exceeds

WRAPAROUND = False
NONE = -1
SLIVER = 1e-9  # of a job's service time; more than a tie
_ORDERS = {"fcfs": FCFS, "lcfs": LCFS, "srpt": SRPT}


class Entry(Struct):
    """A job at a server. Each server's jobs are linked in order of arrival."""

    sent: float
    waited: float  # before it was sent
    service: float  # as it was stated
    done: float  # the service that it has had
    weight: float
    server: int
    job: int  # its `View.index`, for a keeper that is told of ends by that
    previous: int
    next: int


class Account(Struct):
    """A server: its model, and then its jobs as of `time`."""

    parallelism: float
    contention: float
    level: float
    setup: float
    slots: int
    discipline: int
    time: float
    waking: float  # what is left of a setup delay
    work: float
    weight: float
    count: int
    oldest: int
    newest: int
    serving: int  # the first of the jobs in service; any others follow it


class Books(Struct):
    """One dispatcher's books. The last four fields say which parts of a view `show` may write."""

    accounts: Rows[Account]
    entries: Rows[Entry]
    free: int = NONE  # the first of the entries that were given back
    fresh: int = 0  # the first that was never used
    shows_counts: bool
    shows_weights: bool
    shows_backlogs: bool
    shows_lists: bool

    def fork(self) -> Self:
        """A copy, whose unused entries take no memory until they are written."""
        used = copy.copy(self)
        used.entries = self.raw("entries")[: self.fresh]
        copied = Struct.fork(used)
        copied.entries = lengthened(used.raw("entries"), len(self.entries))
        return copied


def lengthened(rows: Any, length: int) -> Any:
    """A table with rows of zeros added."""
    longer = np.zeros((length, rows.shape[1]), rows.dtype)
    longer[: len(rows)] = rows
    return longer


def open_books(scenario: Scenario, view: View, lists: bool, room: int) -> Books:
    """Empty books with `room` for so many jobs, which fill in what a new `view` does not hide."""
    books = Books(
        accounts=zero_rows(Account, scenario.k),
        entries=zero_rows(Entry, room),
        shows_counts=view.count[0] == 0,
        shows_weights=view.held[0] == 0,
        shows_backlogs=view.backlog[0] == 0,
        shows_lists=view.backlog[0] == 0 and (lists or any(kind.discipline == "lcfs" for kind in scenario.servers)),
    )
    accounts, fleet = np.asarray(books.accounts), scenario.fleet
    accounts["parallelism"] = [server.parallelism for server in fleet]
    accounts["contention"] = [server.slowing for server in fleet]
    accounts["level"] = [server.mean_level for server in fleet]
    accounts["setup"] = [server.wake_delay.mean if server.wake_delay else 0.0 for server in fleet]
    accounts["slots"] = [UNLIMITED if server.discipline == "ps" else server.slots for server in fleet]
    accounts["discipline"] = [SHARED if server.shares else _ORDERS[server.discipline] for server in fleet]
    clear(books)
    return books


@jit
def clear(books: Books) -> None:
    """Strike off every job, and set the clocks to 0."""
    books.free, books.fresh = NONE, 0
    for server in range(len(books.accounts)):
        account = books.accounts[server]
        account.time = account.waking = account.work = account.weight = 0.0
        account.count = 0
        account.oldest = account.newest = account.serving = NONE


@jit
def has_room(books: Books) -> bool:
    """Whether one more job can be entered."""
    return books.free != NONE or books.fresh < len(books.entries)


@jit
def enter(books: Books, server: int, service: float, weight: float, waited: float, now: float) -> int:
    """Book a job that is sent now, and return its entry. There must be room."""
    account, row = books.accounts[server], books.free
    _serve_until(books, server, now)
    if row == NONE:
        row = books.fresh
        books.fresh += 1
    else:
        books.free = books.entries[row].next
    entry = books.entries[row]
    entry.sent, entry.waited = now, waited
    entry.service, entry.done, entry.weight = service, 0.0, weight
    entry.server, entry.previous, entry.next = server, account.newest, NONE
    if account.count:
        books.entries[account.newest].next = row
    else:
        account.oldest, account.waking = row, account.setup
    if not account.count or account.discipline == LCFS or _is_shorter(books, row, account.serving):
        account.serving = row
    account.newest = row
    account.count += 1
    account.work += service
    account.weight += weight
    return row


@jit
def strike(books: Books, row: int, served: bool, now: float) -> None:
    """Strike off a job that ended `now`. If it was `served`, its server is awake."""
    entry = books.entries[row]
    account = books.accounts[entry.server]
    _serve_until(books, entry.server, now)
    if entry.previous == NONE:
        account.oldest = entry.next
    else:
        books.entries[entry.previous].next = entry.next
    if entry.next == NONE:
        account.newest = entry.previous
    else:
        books.entries[entry.next].previous = entry.previous
    account.count -= 1
    account.work -= _left(entry)
    account.weight -= entry.weight
    if served or not account.count:
        account.waking = 0.0
    if not account.count:
        account.work = account.weight = 0.0
    if row == account.serving:
        account.serving = _next_served(books, entry.server)
    entry.next = books.free
    books.free = row


@jit
def show(books: Books, view: View, now: float) -> None:
    """Write the servers' state into a view. For lists, its `slots` and `links` need a row to each entry."""
    listed = 0
    for server in range(view.k):
        account = books.accounts[server]
        if books.shows_counts:
            view.count[server] = account.count
        if books.shows_weights:
            view.held[server] = max(account.weight, 0.0)
        if books.shows_backlogs:
            _serve_until(books, server, now)
            view.backlog[server] = account.waking + max(account.work, 0.0) / account.parallelism
        if books.shows_lists:
            _list_jobs(books, view, server, listed)
            listed += account.count


@inline
def _left(entry: Entry) -> float:
    return max(entry.service - entry.done, SLIVER * entry.service)


@inline
def _is_shorter(books: Books, row: int, other: int) -> bool:
    """Whether an SRPT server would put one job before another."""
    entry = books.entries[row]
    return books.accounts[entry.server].discipline == SRPT and exceeds(_left(books.entries[other]), _left(entry))


@inline
def _next_served(books: Books, server: int) -> int:
    account = books.accounts[server]
    if account.discipline == LCFS:
        return account.newest
    best = row = account.oldest
    while account.discipline == SRPT and row != NONE:
        if _is_shorter(books, row, best):
            best = row
        row = books.entries[row].next
    return best


@jit
def _serve_until(books: Books, server: int, now: float) -> None:
    """Give the jobs in service what they get by `now`. No job has come or gone since the account's time."""
    account = books.accounts[server]
    time = max(now - account.time, 0.0)
    account.time = max(now, account.time)
    if not account.count:
        return
    asleep, serving = min(account.waking, time), min(account.count, account.slots)
    account.waking -= asleep
    service = (time - asleep) * account.level / (1 + account.contention * (serving - 1))
    row, before, after = account.serving, 0.0, 0.0
    for _ in range(serving):
        entry = books.entries[row]
        before += _left(entry)
        entry.done += service
        after += _left(entry)
        row = entry.next
    # With no job in line the sum starts afresh, which rids it of its rounding.
    account.work = after if serving == account.count else account.work - (before - after)


@inline
def _list_jobs(books: Books, view: View, server: int, start: int) -> None:
    """List a server's jobs from the slot `start` on, in the order and with the waits that `View` describes."""
    account = books.accounts[server]
    backward, serial = account.discipline == LCFS, account.discipline < SHARED
    view.top[server] = start if account.count else NONE
    row, ahead = account.serving, account.waking
    following = account.newest if backward else account.oldest
    for slot in range(start, start + account.count):
        entry = books.entries[row]
        view.slots[slot, REMAINING], view.slots[slot, SERVICE] = _left(entry), entry.service
        view.slots[slot, SLOT_WEIGHT] = entry.weight
        wait = entry.waited + max(account.time - entry.sent - entry.done, 0.0)
        view.slots[slot, WAIT] = wait + ahead if serial else wait
        view.links[slot, NEXT] = slot + 1 if slot + 1 < start + account.count else NONE
        ahead += _left(entry)
        if following == account.serving:
            following = _after(books, following, backward)
        if following != NONE:
            row, following = following, _after(books, following, backward)


@inline
def _after(books: Books, row: int, backward: bool) -> int:
    return books.entries[row].previous if backward else books.entries[row].next


@jit
def find_job(books: Books, server: int, job: int) -> int:
    """The entry of a server's job with this index; NONE if it has none."""
    account = books.accounts[server]
    backward = account.discipline == LCFS
    row = account.newest if backward else account.oldest
    while row != NONE and books.entries[row].job != job:
        row = _after(books, row, backward)
    return row


@jit
def find_by_time(books: Books, server: int, sent: float, now: float) -> int:
    """The entry of a server's job that was sent at about this time and has ended `now`; NONE if it has no jobs.

    Of jobs that were sent together, it is the one that the model would end first.
    """
    account = books.accounts[server]
    backward, slack = account.discipline == LCFS, 1e-12 * abs(now)
    row = best = account.newest if backward else account.oldest
    place, least = 0, np.inf
    while row != NONE:
        entry = books.entries[row]
        off = abs(entry.sent - sent)
        if off > least + slack:
            break
        can_end = place < account.slots or account.discipline == SRPT
        if off < least - slack or (can_end and _is_due_before(entry, books.entries[best])):
            best, least = row, off
        row, place = _after(books, row, backward), place + 1
    return best


@inline
def _is_due_before(entry: Entry, other: Entry) -> bool:
    return entry.service - entry.done < other.service - other.done
