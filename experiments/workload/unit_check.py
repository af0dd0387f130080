"""The units of a log, checked against its gaps: a load of 800 or of 0.001 is more likely a wrong unit than a fact."""

import re
from dataclasses import dataclass

from ...envs import Scenario, Trace
from ...envs.traces.workload import Reading

# Units lie a factor of 1,000 apart. These are what a load of 0.02 and a load of 2 become.
_TOO_HIGH, _TOO_LOW = 20, 0.002
_NO_DURATION = re.compile("(?i)token|byte|length")
# Minutes and hours are not offered: such logs are rarer than servers that really are idle or overloaded.
_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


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
    """What is odd about the load of a replay on one kind of server, if anything is.

    A speed that was given or fitted settles the unit of the sizes. If the number of servers was not given, only a
    guessed unit is doubted.
    """
    trace, server = scenario.trace, scenario.servers[0]
    assert trace is not None
    load = trace.read().load(scenario.k * server.parallelism * server.speed)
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
