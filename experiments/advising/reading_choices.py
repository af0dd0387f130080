"""What a log's own routes settle about how to read it: what its stamps mark, its unit, and which part to keep."""

from contextlib import suppress

import numpy as np

from ...envs import InputError, Trace
from ...envs.traces import Workload
from ..workload.fleet.likelihood import rough_evidence
from ..workload.fleet.membership import absences, steady_run
from ..workload.fleet.stays import Stays, clock_step
from .evidence import LEAST_EACH, LEAST_JOBS

_CLEARLY = 30.0  # the gain in log-likelihood for which another reading is taken
_TRIED_JOBS = 6_000
_MOST_NAMED = 4


def stays_of(trace: Trace) -> Stays:
    """Those of a trace that has routes and latencies."""
    jobs = trace.read()
    return Stays.of(jobs, max(clock_step(jobs), trace.spread or 0.0))


def _reread(jobs: Workload, scale: float, ended: bool) -> Stays:
    """The first stays, with the latencies multiplied by `scale`, and the stamps taken as their ends or their starts."""
    assert jobs.routes is not None and jobs.latencies is not None
    latencies = jobs.latencies * scale
    starts = jobs.gaps.cumsum() - (latencies if ended else 0)
    order = np.argsort(starts, kind="stable")
    tick = max(clock_step(Workload(jobs.gaps, latencies)), clock_step(Workload(np.append(0, latencies), latencies)))
    k = len(jobs.routes.names)
    return Stays(k, tick, order, jobs.routes.servers[order], starts[order], (starts + latencies)[order])


def likeliest_reading(trace: Trace) -> tuple[Trace, list[str]]:
    """A table may not say whether it stamps starts or ends, or that its latencies are in ms. Its queues do.

    Returns the trace that reads it so, and a sentence on each change.
    """
    jobs = trace.read().take(slice(_TRIED_JOBS))
    assert jobs.reading is not None
    columns, units = jobs.reading.columns, jobs.reading.units
    time, latency = columns["time"], columns["latency"]
    if jobs.reading.program or " - " in time + latency:
        return trace, []
    unitless = units["latency"] == "taken as seconds" and columns["size"] == latency
    readings = [(unit, ended) for unit in ((1.0, 1e-3, 1e-6) if unitless else (1.0,)) for ended in (False, True)]
    stays = {reading: _reread(jobs, *reading) for reading in readings}
    scores = {reading: rough_evidence(own) for reading, own in stays.items()}
    scale, ended = best = max(readings, key=scores.__getitem__)
    if scores[best] < max(1.5 * scores[readings[0]], scores[readings[0]] + _CLEARLY):
        return trace, []
    changed, notes = trace, []
    if scale != 1:
        changed = changed.replace(size_unit="ms" if scale == 1e-3 else "us")
        notes.append(
            f"{latency!r:.80} is taken to be in {changed.size_unit}, since only then do the queues make sense."
        )
    if ended:
        changed = changed.replace(time=f"{time} - {latency}")
        notes.append(f"{time!r:.80} is taken for each request's end, since only then do the queues make sense.")
    with suppress(InputError):
        changed.read()
        return changed, notes
    return trace, []


def one_fleet(trace: Trace) -> tuple[Trace, list[str]]:
    """The trace, cut to a stretch in which no server joins or leaves, and a sentence on that if it was cut."""
    jobs, stays = trace.read(), stays_of(trace)
    assert jobs.routes is not None and jobs.reading is not None
    count, absent = len(stays.jobs), absences(stays)
    if not absent:
        return trace, []
    run = steady_run(count, absent, 3 * max(LEAST_JOBS, LEAST_EACH * stays.k))
    start, names, half_tick = jobs.reading.start, jobs.routes.names, stays.tick / 2
    cut = trace
    if run.start:
        cut = cut.replace(since=round(start + float(stays.arrivals[run.start - 1]) + half_tick, 7))
    if run.stop < count:
        cut = cut.replace(until=round(start + float(jobs.gaps.cumsum()[stays.jobs[run.stop :].min()]) - half_tick, 7))
    events = [
        f"{names[one.server]!r:.80} " + ("left" if one.last == count else "was out" if one.first else "joined")
        for one in absent
    ]
    events = list(dict.fromkeys(events))
    listed = ", ".join(events[:_MOST_NAMED]) + (", and more" if len(events) > _MOST_NAMED else "")
    if run.stop - run.start < LEAST_JOBS:
        return trace, [f"The fleet changed all through the log: {listed}."]
    later = "" if run.stop == count else " The fleet changed again after that, so the advice is not for the latest one."
    first, last = (start + stays.arrivals[job] for job in (run.start, run.stop - 1))
    return cut, [
        f"The fleet changed during the log: {listed}. Only the {len(cut.read().sizes):,} jobs from {first:,.0f} s to"
        f" {last:,.0f} s after the first, which met the same servers, are used.{later}"
    ]
