"""A zone such as CST has several meanings. A new log is refused; a scenario, which may rely on one, is warned."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError


class AmbiguousZone(UserWarning):
    """A log's zone was given its North American meaning. The arguments are the file, the zone, and its places."""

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
