"""Revision 1 of the readers misread some logs. A scenario that relies on it keeps its jobs, and is warned."""

import warnings
from collections.abc import Sequence
from typing import Literal

from .log_file import LogFile, TimeUnit
from .workload import Workload


class RevisedLog(LogFile):
    """A log with the keys of `Trace` that correct a reading."""

    _later_keys = (*LogFile._later_keys, "size_unit", "revision")

    size_unit: TimeUnit | None = None
    revision: Literal[1, 2] = 1


class MisreadLog(UserWarning):
    """A scenario's log is read as it always was, and that seems to be wrong."""


def is_current(trace: LogFile) -> bool:
    """Whether the log is to be read with all corrections."""
    return isinstance(trace, RevisedLog) and trace.revision > 1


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
