"""Episodes that start with jobs in the queues: the `options` of `reset`."""

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...compiler.structs import Floats, Ints
from ...errors import InputError
from ...scenario import DispatcherView
from ...settings import MAX_MAGNITUDE, suggest
from ..general.state import GeneralState
from ..plain.recursion import offer_plain
from ..state.plan import NONE, SHARED
from ..state.system import System
from ..view import SIZE, WEIGHT
from .builder import draw_jobs_with
from .placing import put_unseen
from .steps import restart

MAX_COUNT = 10_000  # at one server
_TRIES = 10_000  # to draw a job that takes any time


class Start(NamedTuple):
    """The jobs at each server, and their total work if that is given."""

    counts: Ints
    backlogs: Floats | None


class _Job(NamedTuple):
    """A drawn job, as it is and as the dispatcher sees it."""

    row: Floats
    seen_row: Floats
    service: float


def read_starts(options: Mapping[str, Any] | None, copies: int, k: int) -> list[Start | None]:
    """What the `options` of `reset` ask of each of `copies` systems of `k` servers; None stands for empty queues."""
    if not isinstance(options, Mapping | None):
        raise InputError(f'options must be a dict, such as {{"backlogs": [...]}}, not {options!r:.80}')
    options = options or {}
    for key in options:
        if key not in Start._fields:
            warnings.warn(f"reset ignores the option {key!r:.80}; {suggest(str(key), [*Start._fields])}", stacklevel=3)
    backlogs = _table(options, "backlogs", (copies, k), MAX_MAGNITUDE)
    counts = _table(options, "counts", (copies, k), MAX_COUNT)
    if counts is None:
        return [None] * copies if backlogs is None else [Start((row > 0).astype(np.int64), row) for row in backlogs]
    if backlogs is not None and ((backlogs > 0) != (counts > 0)).any():
        raise InputError("options: a server has a backlog if and only if it has jobs; make backlogs and counts agree")
    return [Start(row.astype(np.int64), None if backlogs is None else backlogs[i]) for i, row in enumerate(counts)]


def _table(options: Mapping[str, Any], key: str, shape: tuple[int, int], most: float) -> Floats | None:
    if (given := options.get(key)) is None:
        return None
    try:
        table = np.asarray(given, float)
    except (TypeError, ValueError, OverflowError):
        table = np.empty(0)
    whole = key == "counts"
    if table.shape not in (shape, shape[1:]) or not 0 <= table.min() <= table.max() <= most:
        table = np.empty(0)
    if not table.size or (whole and (table % 1).any()):
        rows = f", or {shape[0]} rows of them" if shape[0] > 1 else ""
        numbers = "whole numbers" if whole else "numbers"
        raise InputError(
            f"options: {key} must be {shape[1]} {numbers} from 0 to {most:g}, one to a server{rows}, not {given!r:.80}"
        )
    return np.broadcast_to(table, shape)


def require_within_limits(start: Start, limits: Ints, dispatcher: DispatcherView) -> None:
    """Refuse a start that puts more jobs at a server than it holds, or leaves no room for the first job."""
    if dispatcher.hold:
        most = dispatcher.hold * dispatcher.count
        if start.counts.max() > most or start.counts.min() > most - dispatcher.count:
            raise InputError(
                f"options: under dispatcher.hold no server has over {most} jobs, and the first job needs one with at "
                f"most {most - dispatcher.count}; lower the counts"
            )
    for server in np.flatnonzero(start.counts > limits):
        raise InputError(f"options: server {server} has a limit of {limits[server]} jobs; lower its count to that")


def fill_queues(system: System, start: Start, source: System) -> None:
    """Put the jobs of `start` ahead of the job in hand of a `system` that has just restarted.

    `source`, a spare general system of the same scenario, draws them, so that a seed keeps its jobs.
    """
    assert isinstance(source, GeneralState)
    rng = system.seen.rng
    draw_jobs_with(source, rng)
    restart(source, int(rng.integers(len(source.plan.trace) or 1)))
    in_hand = _job_in_hand(system, 0.0)
    for server, count in enumerate(start.counts.tolist()):
        jobs = [_draw_job(source, server, busy=place > 0) for place in range(count)]
        backlog = start.backlogs[server] if count and start.backlogs is not None else None
        if backlog:
            jobs = _scaled(jobs, backlog * system.plan.parallelism[server], source)
        for job in jobs:
            if (setup := system.plan.setup_column[server]) != NONE:
                job.row[setup] = 0  # a server that has jobs at the start is awake
            _take(system, job)
            put_unseen(system, server)
        if backlog and system.plan.discipline[server] < SHARED:
            _round_off(system, server, backlog)
    system.show(True)
    _take(system, in_hand)


def _job_in_hand(system: System, service: float) -> _Job:
    if isinstance(system, GeneralState):
        return _Job(system.batch[system.row].copy(), system.seen.batch[system.row].copy(), service)
    return _Job(np.array([system.size]), np.zeros(0), service)


def _take(system: System, job: _Job) -> None:
    if isinstance(system, GeneralState):
        system.batch[system.row], system.seen.batch[system.row] = job.row, job.seen_row
        system.offer_job()
    else:
        offer_plain(system, job.row[SIZE])


def _draw_job(source: GeneralState, server: int, busy: bool) -> _Job:
    for _ in range(_TRIES):
        source.draw_job()
        source.backlog[server] = busy
        if (service := source.service_at(server)) > 0:
            return _job_in_hand(source, service)
    raise InputError(f"options: jobs take no time at server {server}, so none can be there at the start")


def _scaled(jobs: list[_Job], work: float, source: GeneralState) -> list[_Job]:
    """The jobs, with service times that add up to `work`."""
    factors = np.full(source.batch.shape[1], work / sum(job.service for job in jobs))
    stages = source.plan.stage_column
    factors[[WEIGHT, *stages[stages != NONE]]] = 1  # the latter count phases
    factors[source.plan.marks_column :] = 1
    seen_factors = factors[: source.seen.batch.shape[1]]
    return [job._replace(row=job.row * factors, seen_row=job.seen_row * seen_factors) for job in jobs]


def _round_off(system: System, server: int, backlog: float) -> None:
    """Give an FCFS or LCFS server the very backlog that was asked for, from which its jobs' sum differs by rounding."""
    if isinstance(system, GeneralState) and system.tracks:
        ends_with_backlog = system.due[server] >= min(system.backlog[server], backlog)
        system.due[server] = backlog if ends_with_backlog else system.due[server]
    system.backlog[server] = backlog
