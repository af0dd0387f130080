"""The books of a dispatcher in a live system: a ticket for each job, and the queue of the jobs that it holds."""

import threading
import warnings
from collections import OrderedDict, deque
from collections.abc import Callable
from types import TracebackType
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ...envs.compiler.jit import entry_point
from ...envs.compiler.structs import Ints
from ...envs.engine.view import SERVED, UNLIMITED, View
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ..live_state import OUTCOMES, Outcome, outcome_code
from .ledger import NONE, enter, has_room, lengthened, open_books, show, strike

_FIRST_ROOM = 64  # jobs
_MOST_MISSED = 3  # first tokens; an empty answer has none


class Request(NamedTuple):
    """A job as its caller describes it."""

    size: Any
    weight: Any
    services: Any
    prompt: Any = None  # a `Prompt`, at replicas of a language model


class Decide(Protocol):
    """A policy's choice, for a view that already shows the servers."""

    def __call__(self, request: Request, now: float, queued: int, waited: float, own: Ints) -> tuple[int, float, float]:
        """A server with room by the `own` counts, the job's service time there, and its weight as it was seen."""


class LiveBooks(Protocol):
    """The jobs in flight, and what follows from them for a view. `counts` has their number at each server."""

    counts: Ints

    def show(self, request: Request, now: float) -> None:
        """Write the servers' state into the view."""

    def enter(self, request: Request, server: int, service: float, weight: float, waited: float, now: float) -> int:
        """Book the job that was just shown, and return the number of its entry."""

    def first_token(self, number: int, now: float) -> None:
        """Note that a request's prompt is done."""

    def strike(self, number: int, served: bool, now: float) -> None:
        """Strike off a job that has ended."""


class ServerBooks:
    """The `LiveBooks` of plain servers: the compiled ledger, which grows as it must.

    Args:
        scenario: The model of the servers.
        view: What the policy sees.
        lists: Whether the policy reads the jobs one by one.
    """

    def __init__(self, scenario: Scenario, view: View, lists: bool) -> None:
        self._view = view
        self._books = books = open_books(scenario, view, lists, 0)
        self._enter = entry_point(enter, books, 0, 0.0, 0.0, 0.0, 0.0)
        self._strike = entry_point(strike, books, 0, True, 0.0)
        self._show, self._can_enter = entry_point(show, books, view, 0.0), entry_point(has_room, books)
        self.counts: Ints = np.asarray(books.accounts)["count"]

    def show(self, request: Request, now: float) -> None:
        """Make room for one more job, and write the servers' state into the view."""
        books, view = self._books, self._view
        if not self._can_enter(books):
            room = max(2 * len(books.entries), _FIRST_ROOM)
            books.entries = lengthened(books.raw("entries"), room)
            if books.shows_lists:
                view.slots, view.links = np.zeros((room, 4)), np.zeros((room, 3), np.int64)
        self._show(books, view, now)

    def enter(self, request: Request, server: int, service: float, weight: float, waited: float, now: float) -> int:
        """Book the job that was just shown."""
        return self._enter(self._books, server, service, weight, waited, now)

    def first_token(self, number: int, now: float) -> None:
        """Refuse, as these jobs have no tokens."""
        raise NotApplicable("first_token is for replicas of a language model, and the scenario has none")

    def strike(self, number: int, served: bool, now: float) -> None:
        """Strike off a job that has ended."""
        self._strike(self._books, number, served, now)


class Ticket:
    """A job that `Dispatcher.route` has taken. Report its end once, from any thread.

    As a context manager it does so itself. The job was served if the block ends well, and gave up if that raises
    `TimeoutError` or is cancelled or interrupted. After any other exception it has failed. Where jobs
    are routed with `wait=False`, call `end` instead, since only that returns the held jobs that are now to be sent.

    Attributes:
        waited: How long the job was held before it was sent.
    """

    def __init__(self, router: "Router", request: Request, came: float) -> None:
        self._entry = self._server = self._job = NONE
        self._router, self._request = router, request
        self._came = self._sent = came
        self._error: Exception | None = None
        self._wake: threading.Event | None = None
        self._owes_token = request.prompt is not None and request.prompt.streams
        self.waited = 0.0

    @property
    def held(self) -> bool:
        """Whether the job still waits for a server with room, as it can only after `route(wait=False)`."""
        return self in self._router.held

    @property
    def server(self) -> int:
        """The server to send the job to, from 0. It is an error to ask while the job is `held`."""
        if self._error is not None:
            raise self._error
        if self._server == NONE:
            raise InputError("the job has no server, as it was not sent; the `end` that makes room for it returns it")
        return self._server

    def first_token(self) -> None:
        """Report that a replica has sent the request's first token. Further calls, and any after its end, do nothing.

        Raises:
            InputError: If the request was not sent.
            NotApplicable: If the servers are not replicas of a language model.
        """
        self._router.first_token(self)

    def end(self, outcome: Outcome = "served") -> list["Ticket"]:
        """Report that the job has ended now.

        Args:
            outcome: "served", "failed" or "gave up". A job that is still held can only give up.

        Returns:
            The held jobs that got a server by this, in order of arrival. Send those that were routed with `wait=False`.

        Raises:
            InputError: If the job has ended before, or if the outcome is unknown.
        """
        return self._router.end(self, outcome_code(outcome))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None) -> None:
        failed = kind is not None and issubclass(kind, Exception) and not issubclass(kind, TimeoutError)
        self._router.close(self, OUTCOMES["served" if kind is None else "failed" if failed else "gave up"])

    def __del__(self) -> None:
        if self._entry != NONE:  # the collector may run while the lock is held, so the next call does the work
            self._router.dropped.append(self._entry)

    def __reduce__(self) -> Any:
        raise TypeError("a ticket cannot be copied or sent to another process; end it where it was routed")


class Router:
    """What `Dispatcher.route` keeps. Every change is made under the lock, at a time that is read there.

    Args:
        scenario: The model of the servers.
        view: What the policy sees.
        books: They fill in its servers.
        clock: Gives the time.
        check: Refuses a request that the policy could not read.
        decide: Asks the policy.
        report: Is told the server, the latency, the time, the outcome and the job's index of each end.
    """

    def __init__(
        self,
        scenario: Scenario,
        view: View,
        books: LiveBooks,
        clock: Callable[[], float],
        check: Callable[[Request], object],
        decide: Decide,
        report: Callable[[int, float, float, int, int], None],
    ) -> None:
        self.held: OrderedDict[Ticket, None] = OrderedDict()
        self.dropped: deque[int] = deque()  # the entries of tickets that were thrown away before their end
        self._view, self._clock, self._check, self._decide, self._report = view, clock, check, decide, report
        self._books, self._counts = books, books.counts
        self._hold = scenario.dispatcher.hold or UNLIMITED
        self._missed_tokens = 0  # the streamed requests in a row that were served with no first token reported
        self._lock = threading.Lock()

    def route(self, request: Request, wait: bool, timeout: float | None) -> Ticket:
        """Send a job, or hold it behind the others."""
        if self.dropped:
            self._strike_dropped()
        if self._missed_tokens >= _MOST_MISSED:
            self._missed_tokens = 0
            warnings.warn(
                "requests are served with no first token reported, so the books take the replicas to be stuck; "
                "call the ticket's first_token, or route with streams=False",
                RuntimeWarning,
                stacklevel=3,
            )
        with self._lock:
            ticket = Ticket(self, request, self._clock())
            if not self.held and self._has_room():
                self._send(ticket, ticket._came, 0)
                return ticket
            self._check(request)
            wake = ticket._wake = threading.Event()
            self.held[ticket] = None
        if wait:
            self._await(ticket, wake, timeout)
        return ticket

    def first_token(self, ticket: Ticket) -> None:
        """Note that a request's prompt is done, unless the request has ended."""
        with self._lock:
            if ticket._server == NONE:
                raise InputError("the request was not sent, so it has no first token")
            if ticket._entry != NONE:
                self._books.first_token(ticket._entry, self._clock())
                ticket._owes_token = False

    def end(self, ticket: Ticket, outcome: int) -> list[Ticket]:
        """Strike off a job, and send the held ones for which that makes room."""
        with self._lock:
            if ticket in self.held and outcome != OUTCOMES["gave up"]:
                raise InputError('the job is still held, so it can only end as "gave up"')
            if ticket not in self.held and ticket._entry == NONE:
                raise InputError("the job has ended before; report each end once")
            return self._close(ticket, outcome)

    def close(self, ticket: Ticket, outcome: int) -> None:
        """As `end`, for a job that may have ended or may still be held."""
        with self._lock:
            self._close(ticket, outcome)

    def in_flight(self) -> list[int]:
        """The jobs on the books at each server."""
        with self._lock:
            return [int(count) for count in self._counts]

    def _close(self, ticket: Ticket, outcome: int) -> list[Ticket]:
        if ticket._entry == NONE:
            self.held.pop(ticket, None)
            return []
        now = self._clock()
        self._books.strike(ticket._entry, outcome == SERVED, now)
        ticket._entry = NONE
        if outcome == SERVED:
            self._missed_tokens = self._missed_tokens + 1 if ticket._owes_token else 0
        self._report(ticket._server, now - ticket._sent, now, outcome, ticket._job)
        return self._release(now)

    def _await(self, ticket: Ticket, wake: threading.Event, timeout: float | None) -> None:
        try:
            wake.wait(timeout if timeout is None else min(timeout, threading.TIMEOUT_MAX))
        except BaseException:
            self.close(ticket, OUTCOMES["gave up"])
            raise
        with self._lock:
            if ticket in self.held:
                del self.held[ticket]
                raise TimeoutError(f"no server had room for the job within {timeout:g} seconds")
        if ticket._error is not None:
            raise ticket._error

    def _has_room(self) -> bool:
        return self._hold == UNLIMITED or bool(self._counts.min() < self._hold)

    def _release(self, now: float) -> list[Ticket]:
        released = []
        while self.held and self._has_room():
            ticket = next(iter(self.held))
            try:
                self._send(ticket, now, len(self.held) - 1)
            except Exception as error:  # it belongs to that job's caller, and not to the one whose job has ended
                ticket._error = error
            del self.held[ticket]
            released.append(ticket)
            if ticket._wake is not None:
                ticket._wake.set()
        return released

    def _send(self, ticket: Ticket, now: float, queued: int) -> None:
        self._books.show(ticket._request, now)
        ticket._job, waited = self._view.index, now - ticket._came
        server, service, weight = self._decide(ticket._request, now, queued, waited, self._counts)
        ticket._entry = self._books.enter(ticket._request, server, service, weight, waited, now)
        ticket._server, ticket._sent, ticket.waited = server, now, waited

    def _strike_dropped(self) -> None:
        """Free the room of the jobs whose end can no longer be reported. The policy learns no latency from them."""
        with self._lock:
            now, dropped = self._clock(), 0
            while self.dropped:
                self._books.strike(self.dropped.popleft(), False, now)
                dropped += 1
            self._release(now)
        if dropped:
            warnings.warn(
                "a ticket was thrown away before its job's end was reported, so the books were wrong; "
                "keep the ticket, and call its `end` or use it in a `with` block",
                RuntimeWarning,
                stacklevel=4,
            )
