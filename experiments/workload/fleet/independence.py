"""Whether the recovered work is what the jobs brought.

A dispatcher that is blind to sizes gives each server independent jobs, so a job's work owes nothing to the state of
its server. If the recovered work does, it holds waiting that the model lacks: for requests that are not in the log, or
for a server whose speed changes. Sizes that drift with the time do so on all servers at once, and are allowed for.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from ....envs.compiler.structs import Floats, Ints
from .speeds import typical
from .stays import Stays

_MOST_JOBS = 200_000
_LINK, _UNLIKE = 0.08, 0.08  # the least correlation, and distance between two laws, that matter
_SURE = 4.0  # standard errors


@dataclass(frozen=True)
class Dependence:
    """Rank correlations of a job's work, each 0 unless it is both sure and large enough to matter.

    They are with the jobs that it `found` at its server, with the `gap` since the last one came there if it found
    any, and with the work of that `previous` one. `unlike` is the greatest distance between the distribution function
    of one server's work and that of the others', once their speeds are allowed for.
    """

    found: float
    gap: float
    previous: float
    unlike: float

    @property
    def strongest(self) -> float:
        """The largest of the correlations, without its sign."""
        return max(abs(self.found), abs(self.gap), abs(self.previous))


def _ranks(values: Floats | Ints) -> Floats:
    """Between -1/2 and 1/2."""
    return np.asarray((scipy.stats.rankdata(values) - 0.5) / len(values) - 0.5)


def _less_drift(ranks: Floats, servers: Ints) -> Floats:
    """Less what the jobs that went to other servers at about the same time predict."""
    columns, padded, owners = [], np.pad(ranks, 64), np.pad(servers, 64, constant_values=-1)
    for reach in range(1, 3), range(3, 13), range(13, 65, 3):
        near = [slice(64 + shift, 64 + shift + len(ranks)) for step in reach for shift in (step, -step)]
        columns.append(sum(padded[jobs] * (owners[jobs] != servers) for jobs in near))
    others = np.column_stack(columns)
    return np.asarray(ranks - others @ np.linalg.lstsq(others, ranks, rcond=None)[0])


def _link(work: Floats, other: Floats | Ints) -> float:
    if len(work) < 50 or np.ptp(other) == 0 or np.ptp(work) == 0:
        return 0.0
    link = float(np.corrcoef(work, _ranks(other))[0, 1])
    return link if abs(link) > max(_LINK, _SURE / math.sqrt(len(work))) else 0.0


def _unlike(ranks: Floats, servers: Ints) -> float:
    """By Kolmogorov and Smirnov's distance. The ranks are in the order of the servers."""
    worst = 0.0
    for own in np.split(ranks + 0.5, np.flatnonzero(np.diff(servers)) + 1):
        if (others := 1 - len(own) / len(ranks)) > 0:
            distance = np.abs(np.sort(own) - (np.arange(len(own)) + 0.5) / len(own)).max() / others
            if distance > _UNLIKE + 2 / math.sqrt(len(own) * others):
                worst = max(worst, float(distance))
    return worst


def dependence(stays: Stays, work: Floats, delay: float) -> Dependence:
    """What the `work` of each of `stays` depends on."""
    stays, work = stays.take(slice(-_MOST_JOBS, None)), work[-_MOST_JOBS:]
    scales = typical(work, stays.servers, stays.k)[stays.servers]
    # Jobs of nearly one size would be ranked by the clock's errors alone.
    blur = (2 * stays.tick / scales + 0.1) * np.random.default_rng(0).standard_normal(len(work))
    ranks, timeline = _ranks(work / scales + blur), stays.timeline(delay)
    own, found, servers = _less_drift(ranks, stays.servers)[timeline.order], timeline.found, timeline.servers
    follows = np.flatnonzero(np.diff(timeline.arrivals, prepend=np.inf) > 0)  # ties are sorted by their ends
    follows = follows[servers[follows] == servers[follows - 1]]
    queued = follows[found[follows] > 0]
    gaps = (timeline.arrivals[queued] - timeline.arrivals[queued - 1]) * stays.counts[servers[queued]]
    crowds = found[follows] / (np.bincount(servers, found + 1)[servers] / stays.counts[servers])[follows]
    return Dependence(
        found=_link(own[follows], crowds * (found[follows] > 0)),
        gap=_link(own[queued], gaps),
        previous=_link(own[follows], own[follows - 1]),
        unlike=_unlike(ranks[timeline.order], servers),
    )
