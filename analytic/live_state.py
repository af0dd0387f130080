"""What a caller says of a live system: checked, and written into a view."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..envs.compiler.structs import Floats
from ..envs.engine.view import LAST, NEXT, REMAINING, SERVICE, SLOT_WEIGHT, WAIT, View
from ..envs.errors import InputError
from ..envs.scenario import Scenario


class Job(NamedTuple):
    """A job at a server, as a `Dispatcher` takes it in `queues`.

    `waited` and `service` are needed only under a cost that is not linear, where a later job can delay this one.

    Args:
        remaining: The time that it still needs if it has the server to itself.
        weight: What its cost is multiplied by.
        waited: Its time there so far, less the service that it has had.
        service: Its whole service time.
    """

    remaining: float
    weight: float = 1.0
    waited: float | None = None
    service: float | None = None


Queues = Sequence[Sequence[Job | float]]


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
