"""What a caller says of a live system: checked, and written into a view."""

import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..envs.compiler.jit import entry_point
from ..envs.compiler.structs import Floats
from ..envs.engine.view import (
    FAILED,
    GAVE_UP,
    JOB,
    LAST,
    NEXT,
    REMAINING,
    SERVED,
    SERVICE,
    SLOT_WEIGHT,
    WAIT,
    View,
    recent_health,
)
from ..envs.errors import InputError
from ..envs.scenario import Scenario

Outcome = Literal["served", "failed", "gave up"]
OUTCOMES = {"served": SERVED, "failed": FAILED, "gave up": GAVE_UP}


class Job(NamedTuple):
    """A job at a server, as a `Dispatcher` takes it in `queues`.

    `waited` and `service` are needed only under a cost that is not linear, where a later job can delay this one.

    Args:
        remaining: The time that it still needs if it has the server to itself.
        weight: What its cost is multiplied by.
        waited: Its time so far, there or held, less the service that it has had.
        service: Its whole service time.
    """

    remaining: float
    weight: float = 1.0
    waited: float | None = None
    service: float | None = None


Queues = Sequence[Sequence[Job | float]]


class Ends:
    """The ends that were reported to a dispatcher, as its view shows them.

    Args:
        view: It has `latency`, `failures` and `silence` if servers falter.
        listed: Whether the policy reads the ends one by one.
    """

    def __init__(self, view: View, listed: bool) -> None:
        self._view, self._listed = view, listed
        self._rows: list[tuple[int, float, float, int, int]] = []
        self._heard = np.zeros(len(view.silence))  # when each server's last job ended
        self._recent_health = entry_point(recent_health, 0.0, 0.0, 0, 0.0) if len(self._heard) else recent_health

    @property
    def needs_time(self) -> bool:
        """Whether the view cannot be shown without the time."""
        return self._listed or bool(self._heard.any())

    def report(self, server: int, latency: float, now: float, outcome: int, job: int = -1) -> None:
        """Note one end, and if it is known the job's `View.index`."""
        view = self._view
        if self._listed:
            self._rows.append((server, latency, now, outcome, job))
        if len(self._heard):
            health = self._recent_health(view.latency[server], view.failures[server], outcome, latency)
            view.latency[server], view.failures[server] = health
            self._heard[server] = max(self._heard[server], now)

    def show(self, now: float) -> None:
        """Set the view's clocks, and list the ends since the last job."""
        view = self._view
        view.time = now
        if self._listed:
            view.finished, view.finished_count = np.reshape(self._rows, (-1, JOB + 1)), len(self._rows)
        if len(self._heard):
            view.silence[:] = np.maximum(now - self._heard, 0)

    def forget(self) -> None:
        """Drop the ends that the policy has now seen."""
        self._view.finished_count = 0
        self._rows.clear()


class Stopwatch:
    """The time on a caller's clock since this was made. It stands still while that clock is set back."""

    def __init__(self, clock: Callable[[], float]) -> None:
        if not callable(clock):
            raise InputError(f"clock must be a function that gives the time, such as time.monotonic, not {clock!r:.80}")
        self._clock, self._time = clock, 0.0
        self._start = self._read()

    def __call__(self) -> float:
        """The time."""
        self._time = max(self._time, self._read() - self._start)
        return self._time

    def _read(self) -> float:
        return amount("the time that the clock gives", self._clock())


def outcome_code(outcome: object) -> int:
    """An outcome as a view holds it."""
    if not isinstance(outcome, str) or outcome not in OUTCOMES:
        raise InputError(f'the outcome must be "served", "failed" or "gave up", not {outcome!r:.80}')
    return OUTCOMES[outcome]


def checked_jobs(scenario: Scenario, queues: Queues, listed: bool) -> list[list[Job]]:
    """The jobs at each server. `listed` says whether the policy reads them one by one."""
    try:
        jobs = [[Job(*job) if isinstance(job, tuple | list) else Job(job) for job in queue] for queue in queues]
    except TypeError:
        jobs = []
    if len(jobs) != scenario.k:
        raise InputError(f"queues must be {scenario.k} lists of jobs, one to a server, not {queues!r:.80}")
    for i, (queue, server, slope) in enumerate(zip(jobs, scenario.fleet, scenario.slopes, strict=True)):
        delayed = server.discipline != "fcfs" or server.shares
        needed = 4 if listed and delayed and slope is None else 2
        for job in queue:
            for n, (name, value) in enumerate(zip(Job._fields, job, strict=True)):
                if n < needed or value is not None:
                    amount(f"queues[{i}]: a job's {name}", value)
    return jobs


def list_jobs(scenario: Scenario, view: View, jobs: list[list[Job]]) -> None:
    """Link the jobs as the engine does. The view's backlogs must be set."""
    slot, total = 0, sum(map(len, jobs))
    slots, links = np.zeros((total, 4)), np.zeros((total, 3), np.int64)
    for server, (queue, kind) in enumerate(zip(jobs, scenario.fleet, strict=True)):
        view.top[server] = slot if queue else -1
        ahead = max(view.backlog[server] - sum(job.remaining for job in queue), 0)  # the rest of a setup delay
        for place, job in enumerate(queue, 1):
            slots[slot, REMAINING], slots[slot, SLOT_WEIGHT] = job.remaining, job.weight
            slots[slot, WAIT] = (job.waited or 0) + (ahead if kind.serial else 0)
            slots[slot, SERVICE] = job.service or job.remaining
            links[slot, NEXT], links[slot, LAST] = slot + 1 if place < len(queue) else -1, 1
            ahead, slot = ahead + job.remaining, slot + 1
    view.slots, view.links = slots, links


def per_server(name: str, values: ArrayLike | None, k: int, whole: bool = False) -> Floats:
    """`values` as k numbers of 0 or more, or an error that calls them `name`."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError):
        array = np.empty(0)
    in_range = array.shape == (k,) and 0 <= array.min() <= array.max() < (2**31 if whole else math.inf)
    if not in_range or (whole and (array % 1).any()):
        kind = "whole" if whole else "finite"
        raise InputError(f"{name} must be {k} {kind} numbers of 0 or more, one to a server, not {values!r:.80}")
    return array


def amount(name: str, value: object) -> float:
    """`value` as a number of 0 or more, or an error that calls it `name`."""
    if not isinstance(value, int | float | np.integer | np.floating) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number of 0 or more, not {value!r:.80}")
    return float(value)
