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

_MOST_JOBS = 100_000
_LINK, _UNLIKE = 0.06, 0.08  # the least correlation and distance of laws that matter
_LEFT_BY_DRIFT = 0.15  # the share of a drift's correlation that may remain after it is allowed for
_RECENT = 1, 4, 16  # jobs
_SURE = 4.0  # standard errors


@dataclass(frozen=True)
class Dependence:
    """Rank correlations of a job's work, each 0 unless it is both sure and large enough to matter.

    They are with the jobs that it `found` at its server, with the `gap` since the last one came there if it found
    any, and with the work of the `previous` ones there (if positive, as jitter lowers it). `unlike` is the greatest
    distance between the distribution function of one server's work and that of the others', at one speed.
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


def _elsewhere(values: Floats, servers: Ints, signs: tuple[int, ...]) -> list[Floats]:
    """Mean values of the jobs at other servers that came just before (-1) or after (1), over ever wider reaches."""
    columns, padded, owners = [], np.pad(values, 64), np.pad(servers, 64, constant_values=-1)
    for reach in range(1, 5), range(5, 17), range(17, 65):
        near = [slice(64 + sign * step, 64 + sign * step + len(values)) for step in reach for sign in signs]
        counts = sum((owners[jobs] != servers).astype(float) for jobs in near)
        columns.append(np.asarray(sum(padded[jobs] * (owners[jobs] != servers) for jobs in near) / (counts + 1e-9)))
    return columns


def _link(work: Floats, feature: Floats, servers: Ints, drift: list[Floats]) -> float:
    """The partial correlation, given the `drift` of the work and that of the feature, where the feature is known."""
    known, ranks = ~np.isnan(feature), np.zeros(len(feature))
    if known.sum() < 50:
        return 0.0
    ranks[known] = _ranks(feature[known])
    given = np.column_stack([np.ones(len(work)), *drift, *_elsewhere(ranks, servers, (-1,))])[known]
    both = np.column_stack([work, ranks])[known]
    own, other = (both - given @ np.linalg.lstsq(given, both, rcond=None)[0]).T
    link = float(own @ other / (np.linalg.norm(own) * np.linalg.norm(other) + 1e-6))
    drifting = math.sqrt(max(1 - own.var() / (work[known].var() + 1e-12) - 20 / len(own), 0))
    return link if abs(link) > max(_LINK, _SURE / math.sqrt(len(own))) + _LEFT_BY_DRIFT * drifting else 0.0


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
    # Jobs of nearly one size would be ranked by the errors of the clock and of the fit alone.
    blur = (2 * stays.tick / scales.min() + 0.06) * np.random.default_rng(0).standard_normal(len(work))
    ranks, timeline = _ranks(work / scales + blur), stays.timeline(delay)
    servers, drift = stays.servers, _elsewhere(ranks, stays.servers, (-1, 1))
    follows = (np.diff(timeline.arrivals, prepend=np.inf) > 0) & (np.diff(timeline.servers, prepend=-1) == 0)

    def link(feature: Floats) -> float:
        """The feature is in the timeline's order. That sorts ties by their ends, so those are left out."""
        in_time = np.empty(len(feature))
        in_time[timeline.order] = np.where(follows, feature, np.nan)
        return _link(ranks, in_time, servers, drift)

    found, counts = timeline.found, stays.counts[timeline.servers]
    usual = np.bincount(timeline.servers, found + 1)[timeline.servers] / counts
    gaps = np.where(found > 0, np.diff(timeline.arrivals, prepend=0) * counts, np.nan)
    sums = np.concatenate([np.zeros(_RECENT[-1] + 1), ranks[timeline.order][:-1].cumsum()])
    recent = (link(sums[_RECENT[-1] :] - sums[_RECENT[-1] - jobs : -jobs]) for jobs in _RECENT)
    unlike = _unlike(_ranks(work / scales + 3 * blur)[timeline.order], timeline.servers)
    return Dependence(link(found / usual), link(gaps), max(0, *recent), unlike)
