"""Readings that are wrong or unsure. A scenario that relies on one keeps its jobs and is warned; a new log does not.

Revision 1 counts WebSockets, tunnels, statistics pages, rows that two files share, and HAProxy's `Tw`. It takes the
first number with decimals in an access log for seconds, and loses some units in formulas. It is the default, so that
stored results and agents stay valid.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..errors import InputError
from .log_file import LogFile
from .workload import Workload


class MisreadLog(UserWarning):
    """A scenario's log is read as revision 1 of the readers has it, and that seems to be wrong."""


def is_current(trace: LogFile) -> bool:
    """Whether the log is to be read with all corrections. Prompts were never read without them."""
    return trace.revision > 1 or trace.prompt is not None


def corrects(trace: LogFile, misreading: str) -> bool:
    """Whether to correct a misreading that this log would suffer. If not, it warns."""
    if is_current(trace):
        return True
    cure = "The scenario keeps that meaning; to correct it, set revision = 2 in its [trace]"
    warnings.warn(MisreadLog(f"{trace.path}: {misreading}. {cure}."), stacklevel=2)
    return False


def warn_of_default_speed(trace: LogFile, workload: Workload, speeds: Sequence[float]) -> None:
    """Warn if the sizes are durations in another unit than the second, and a server has the speed 1 all the same."""
    reading = workload.reading
    if reading and reading.speed != 1 and 1 in speeds:
        problem = f"the sizes are in {reading.size_unit}, and a server of speed 1 takes a second for each"
        cure = f"for real time, multiply the servers' speeds by {reading.speed:.10g}"
        warnings.warn(MisreadLog(f"{trace.path}: {problem}; {cure}."), stacklevel=2)


class AmbiguousZone(UserWarning):
    """A log's zone was given its North American meaning, as one such as CST has several.

    The arguments are the file, the zone, and its places.
    """

    def __str__(self) -> str:
        return f"{self.problem()}. Until then it is read as in {self.args[2][0]}."

    def problem(self) -> str:
        """The cause and the cure."""
        path, zone, places = self.args
        choices = " or ".join(f'"{place}"' for place in places)
        return f"{path}: {zone} names several time zones; set timezone to the log's own, such as {choices}"


@contextmanager
def refusing_ambiguous_zones() -> Iterator[None]:
    """Turn the warning on an ambiguous zone into an `InputError`, for a log that no scenario relies on yet."""
    try:
        with warnings.catch_warnings(action="error", category=AmbiguousZone):
            yield
    except AmbiguousZone as warning:
        raise InputError(warning.problem()) from None
