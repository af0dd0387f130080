"""What was taken from a log, and signs that it misleads: times that are not the arrivals, or a wrong unit."""

import re
from dataclasses import dataclass

import numpy as np

from ...envs import Scenario, Trace
from ...envs.errors import printable
from ...envs.traces.workload import Reading
from .summary import batch_gaps, total_speed

# A load of 800 or of 0.001 is more likely a wrong unit than a fact.
# Units lie a factor of 1,000 apart. These are what a load of 0.02 and a load of 2 become.
_TOO_HIGH, _TOO_LOW = 20, 0.002
_NO_DURATION = re.compile("(?i)token|byte|length")
# Minutes and hours are not offered: such logs are rarer than servers that really are idle or overloaded.
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def statement(trace: Trace) -> str:
    """The format, the rows, the columns with their units, and what was assumed; a few lines."""
    workload = trace.read()
    reading, jobs = workload.reading, len(workload.sizes)
    assert reading is not None
    files = f" in {reading.files:,} files" if reading.files > 1 else ""
    lines = [f"Read {jobs:,} jobs from the {jobs + sum(workload.dropped.values()):,} rows of {reading.format}{files}."]
    lines += [f"  {key}: {text!r}, {reading.units[key]}" for key, text in reading.columns.items()]
    lines += [f"  left out: {count:,} ({reason})" for reason, count in workload.dropped.items()]
    return "\n".join(map(printable, [*lines, *(f"  {note}" for note in reading.notes)]))


def doubts(trace: Trace) -> list[str]:
    """A warning for each such sign in the log: times that seem rounded, and one gap that takes most of the span."""
    workload, found = trace.read(), []
    gaps = batch_gaps(workload)
    tick, tied = gaps.min(), 1 - (len(gaps) + 1) / len(workload.gaps)
    # Batches that are real come at any distance, and rounded times often just one tick apart.
    if trace.recover is None and tied > 0.1 and np.count_nonzero(gaps < 1.01 * tick) > max(1, 0.1 * len(gaps)):
        tick = float(f"{tick:.3g}")
        found.append(
            f"The times seem rounded to {tick:g} s, and {tied:.0%} of the jobs share theirs with the job before. They"
            f" count as batches, which wait longer; if they did not arrive together, set spread to {tick:g}."
        )
    if len(gaps) >= 50 and gaps.max() > gaps.sum() / 2:
        found.append(
            f"One gap, after {workload.gaps.argmax():,} of the {len(workload.gaps):,} jobs, is over half of the"
            " log's time, so the rate and the load say little. If a time is wrong, cut it off with since or until."
        )
    return found


@dataclass(frozen=True)
class UnitDoubt:
    """A load that is hard to believe, in words, and whether a unit that was only guessed would explain it."""

    words: str
    guessed: bool


def _reading(trace: Trace) -> Reading:
    reading = trace.read().reading
    assert reading is not None
    return reading


def default_speed(trace: Trace) -> float:
    """The speed at which a size that is a duration takes as long as it says, such as 1000 for ms; else 1."""
    return _reading(trace).speed


def unit_doubt(scenario: Scenario, speed_known: bool, fleet_known: bool = True) -> UnitDoubt | None:
    """What is odd about the load of a replay, if anything is.

    A speed that was given or fitted settles the unit of the sizes. If the number of servers was not given, only a
    guessed unit is doubted.
    """
    trace = scenario.trace
    assert trace is not None
    load = trace.read().load(total_speed(scenario))
    if trace.load is not None or _TOO_LOW < load < _TOO_HIGH:
        return None
    reading, cures = _reading(trace), []
    unitless = reading.size_unit is None and fleet_known and not _NO_DURATION.search(reading.columns["size"])
    if not speed_known and ("size" in reading.guessed or unitless):
        taken = reading.guessed.get("size", "s")
        if other := _likelier_unit(taken, load, power=1):
            cures.append(
                f"The sizes were taken as {taken}; with --size-unit {other[0]} the load is {other[1]:.2g}."
                f" If {taken} is right, say --size-unit {taken}, and if they are no durations, give --speed."
            )
    if "time" in reading.guessed and (other := _likelier_unit("s", load, power=-1)) and fleet_known:
        cures.append(
            f"The times were taken as s; with --time-unit {other[0]} the load is {other[1]:.2g}."
            " If s is right, say --time-unit s."
        )
    if not cures and not fleet_known:
        return None
    found = f"The load on {scenario.k:,} server{'' if scenario.k == 1 else 's'} is {load:.3g}, so a unit may be wrong."
    return UnitDoubt(" ".join([found, *(cures or ["Check --size-unit, --time-unit and --speed."])]), bool(cures))


def _likelier_unit(taken: str, load: float, power: int) -> tuple[str, float] | None:
    """The first unit that gives a believable load, and that load. It goes with the unit to this `power`."""
    for unit, seconds in _SECONDS.items():
        other = load * (seconds / _SECONDS.get(taken, 1)) ** power
        if _TOO_LOW < other < _TOO_HIGH:
            return unit, other
    return None
