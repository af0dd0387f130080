"""Which servers were in the fleet together, in a log during which some join, leave or are down for a while."""

from dataclasses import dataclass

import numpy as np

from .stays import Stays

_MISSED = 40  # the turns that an idle server must miss to count as absent


@dataclass(frozen=True)
class Absence:
    """A run of jobs, from `first` to before `last`, of which a server got none."""

    server: int
    first: int
    last: int


def absences(stays: Stays) -> list[Absence]:
    """Each time that an idle server was passed over far too often for chance."""
    count, found = len(stays.jobs), []
    for server, own in enumerate(stays.by_server()):
        gaps = np.diff(own)
        turn = float(np.minimum(gaps, np.quantile(gaps, 0.95)).mean()) if len(gaps) >= 20 else stays.k
        idle = np.searchsorted(stays.arrivals, np.maximum.accumulate(stays.ends[own]))
        firsts, lasts = np.append(0, own + 1), np.append(own, count)
        for place in np.flatnonzero(lasts - np.append(0, idle) > _MISSED * max(turn, stays.k / 2)):
            found.append(Absence(server, int(firsts[place]), int(lasts[place])))
    return found


def steady_run(count: int, absent: list[Absence], least: int) -> slice:
    """The latest run of the `count` jobs with one fleet that is long enough, or else the longest.

    Long enough is `least` jobs, and an eighth of the longest run.
    """
    edges = np.unique([0, count, *(edge for absence in absent for edge in (absence.first, absence.last))])
    lengths = np.diff(edges)
    long = np.flatnonzero(lengths >= max(least, lengths.max() / 8))
    place = long[-1] if len(long) else lengths.argmax()
    return slice(int(edges[place]), int(edges[place + 1]))
