"""What could make the advice wrong: warnings, which come before the answer, and assumptions, which follow it."""

import re
from collections.abc import Iterator

import numpy as np

from ...envs import Scenario, Trace
from ...envs.traces import Workload
from ..workload.doubts import doubts
from .calibration import Given
from .checking import MEAN_TOLERANCE, P99_TOLERANCE, Check
from .choosing import load_of
from .intervals import LEAST_JOBS, Goal
from .wording import percent, sentence

_LATENCY_NAME = re.compile(r"latenc|duration|elapsed|(request|response|resp|total)[ _.-]?time|time[ _-]?taken", re.I)


def warnings(
    scenario: Scenario, given: Given, goal: Goal, late: Workload, check: Check | None, shortfall: str = ""
) -> Iterator[str]:
    """A few sentences on each reason to doubt the advice: a poor fit, an odd load, or too few `late`, held-out jobs.

    `shortfall` says why the log is too short for the advice's interval, if it is.
    """
    assert scenario.trace is not None
    if check and not check.good:
        mean, p99, by_size = map(percent, check.errors().values())
        chance = " Today's policy draws at random, so part of the miss is the log's own luck."
        yield (
            "The model fits this log poorly, so treat the advice as a guess. On the held-out jobs its replay misses the"
            f" logged mean latency by {mean} and the 99th percentile by {p99} (a good fit is within"
            f" {MEAN_TOLERANCE:.0%} and {P99_TOLERANCE:.0%}), and the typical latency at some sizes by {by_size}. Check"
            " --servers, --today, --size and the unit of --latency, and leave out settings that you only guessed."
            + (chance if len(check.replayed) > 1 else "")
        )
    if _sizes_are_latencies(scenario.trace, late):
        yield (
            "The sizes seem to be logged latencies. Those already hold that day's queueing and contention, which the"
            " replay adds again: it overstates the load and often the gain, or with enough slots finds no gain at all."
            + (" A check against those same latencies proves nothing." if check else "")
            + " If you can, give --size a measure of the work itself, such as tokens, bytes or CPU time."
        )
    load = max(load_of(scenario, late), scenario.load)
    cure = "Check --servers, --speed and --slots."
    unit_known = late.reading is not None and late.reading.size_unit is not None
    if given.speed is None and not (check or unit_known) and scenario.trace.load is None:
        cure = "With no --speed, the sizes were taken as seconds; give --speed, or --latency to have it fitted."
    if load >= 1:
        yield (
            f"The servers are overloaded: part of the log brings {load:.3g} times the work that they can do. Queues"
            f" then grow under any policy, and the latencies depend on the log's length. {cure}"
            " If the settings are right, add servers."
        )
    elif load < 0.05:
        yield f"The servers are nearly always idle (load {load:.2g}), so the policy matters little. {cure}"
    if len(late.sizes) < LEAST_JOBS[goal]:
        yield (
            f"Only {len(late.sizes):,} jobs are held out, and it takes {LEAST_JOBS[goal]} to tell a gain from luck;"
            " use a longer log."
        )
    elif shortfall and load < 1:
        yield sentence(shortfall)
    yield from doubts(scenario.trace)


def _sizes_are_latencies(trace: Trace, jobs: Workload) -> bool:
    """By their values if latencies were logged too, and else by their column. Access logs have only such."""
    if jobs.latencies is not None:
        kept = jobs.sizes > 0
        ratios = jobs.latencies[kept] / jobs.sizes[kept]
        return bool(kept.any() and np.ptp(ratios) <= 1e-9 * ratios.max())
    assert jobs.reading is not None
    if re.search("swf|standard workload|sacct", jobs.reading.format, re.I):  # their run times leave out the wait
        return False
    chosen_by_format = trace.size is None and jobs.reading.columns["size"].lower() != "size"
    return chosen_by_format or bool(_LATENCY_NAME.search(jobs.reading.columns["size"]))


def assumptions(scenario: Scenario, given: Given, today: str, check: Check | None) -> Iterator[str]:
    """A sentence on each thing that the replay assumed, and on whether a setting was given, fitted or a default."""
    server, trace, refresh = scenario.servers[0], scenario.trace, scenario.dispatcher.refresh
    assert trace is not None

    def source(setting: str) -> str:
        return "as given" if getattr(given, setting) is not None else "fitted" if check else f"assumed; set --{setting}"

    if not check:
        yield "Nothing was checked against real latencies. If the log has them, name their column with --latency."
    yield f"Today's policy is {today}, on {scenario.k} identical server{'s' if scenario.k > 1 else ''}."
    yield f"A job alone on a server is served at {server.speed:.4g} units of size a second ({source('speed')})."
    at_once = f"up to {server.slots} jobs" if server.shares else "one job"
    yield f"A server works on {at_once} at a time, and the rest wait ({source('slots')})."
    if server.shares:
        yield (
            f"Contention is {server.contention:.3g}: each further job in service adds {server.contention:.1%} of a"
            f" job's time alone to that job ({source('contention')})."
        )
    if scenario.observe != "sizes":
        yield "The dispatcher counts each server's jobs, but does not know their sizes (--sizes)."
    else:
        known = "an estimate of each job's size" if trace.estimate else "each job's size"
        yield f"The dispatcher knows {known} as it arrives (--sizes)."
    when = f"every {refresh:g} s" if refresh else "with no delay"
    yield f"There is one dispatcher, and it sees the servers {when} (--refresh)."
    yield "Any server can take any job, with no caches or sessions, and faster answers bring no more jobs."
    if trace.load:
        yield f"The policies are compared with the arrivals sped up or slowed down to load {trace.load:g} (--load)."
    if scenario.weighted:
        yield "Mean latencies are weighted by --weight. Percentiles, and any check of the model, count each job once."
