"""The slots, the contention and the network's delay under which a log is most likely.

Any choice of them fixes each job's work w (`envs.traces.recovery`). The works are taken as independent, with one law f
that is scaled to each server, so the log-likelihood is the sum of log f(w) + log r, where r is the job's rate as it
ended. A smoothed histogram stands for f. With sizes, f is the law of the work given the size. Its scale may follow
the work of the jobs just before, since sizes that drift with the rate would pass for contention.

Too few slots make some jobs end before they could start. Those count as rare outliers, or their tiny works would win.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

from ....envs.compiler.structs import Floats, Ints
from .speeds import typical
from .stays import Stays

ENDLESS = 10**9  # slots
_OUTLIERS = 0.002, 0.1  # the least and the greatest share of the jobs that may follow no model
_CONTENTIONS = 0, 0.01, 0.04, 0.12, 0.35, 1
_DRIFTS = 6, 24, 96  # the earlier jobs whose mean work may predict a job's
_SAMPLE, _RUN = 24_000, 2_000  # jobs to search on, and the fewest in a row from one server
_LEAST_ALONE, _TRIED_ALONE = 100, 32  # the jobs to fit one server on, and the servers that must agree to spare the rest
_GOLDEN = math.sqrt(5) / 2 - 0.5  # its multiples, modulo 1, put things in an order that is spread evenly
# Gains in log-likelihood. The first buys one more number for the fleet, and the second one for a single server.
_WORTH, _WORTH_ALONE = 7.0, 15.0


@dataclass(frozen=True)
class Sharing:
    """How the servers share themselves among their jobs, and the seconds of each latency that are the network's."""

    slots: tuple[int, ...]
    contention: float = 0.0
    delay: float = 0.0

    def with_slots(self, slots: int) -> "Sharing":
        """The same, with so many slots at every server."""
        return replace(self, slots=(slots,) * len(self.slots))


@dataclass(frozen=True)
class SharingFit:
    """The most likely sharing.

    `evidence` is its gain in log-likelihood over servers whose jobs never delay each other. `peak` is the most jobs
    that one server had. `impossible` is the share of the jobs that ended before they could start, and
    `unfilled` the number of servers at which no job waited for a slot.
    """

    sharing: Sharing
    evidence: float
    peak: int
    impossible: float
    unfilled: int


def _log_density(values: Floats, sample: Floats, least_width: float) -> Floats:
    """At `values`, that of a smoothed histogram of `sample`."""
    width = max(min(0.1 * float(sample.std()), 0.07), least_width)
    low = sample.min() - 3 * width
    places = (sample - low) / width
    bins = places.astype(np.int64)
    beyond, length = places - bins, int(bins.max()) + 5
    counts = np.bincount(bins, 1 - beyond, length) + np.bincount(bins + 1, beyond, length)
    logs = np.log((np.convolve(counts, [0.25, 0.5, 0.25], "same") + 1e-3) / (len(sample) * width))
    places = np.clip((values - low) / width, 0, length - 1.001)
    bins = places.astype(np.int64)
    return np.asarray(logs[bins] + (places - bins) * np.diff(logs)[bins])


def _less_drift(residuals: Floats, order: Ints) -> Floats:
    """Less what the jobs that came before predict. `order` has the residuals' places in the order of arrival."""
    in_time = np.empty_like(residuals)
    in_time[order] = residuals - residuals.mean()
    sums = np.concatenate([np.zeros(_DRIFTS[-1] + 1), in_time[:-1].cumsum()])
    earlier = np.array([sums[_DRIFTS[-1] :] - sums[_DRIFTS[-1] - jobs : -jobs] for jobs in _DRIFTS])
    factors = np.linalg.lstsq(earlier @ earlier.T, earlier @ in_time, rcond=None)[0]
    return np.asarray((in_time - factors @ earlier)[order])


class Likelihood:
    """The log-likelihood of any sharing, on some stays."""

    def __init__(self, stays: Stays) -> None:
        self.stays, self.timeline = stays, lru_cache(maxsize=3)(stays.timeline)
        self.total = lru_cache(maxsize=None)(self._total)
        lengths = np.maximum(stays.ends - stays.arrivals, 0)
        self.peak = int(self.timeline(0.0).found.max()) + 1
        self.longest_delay = float(
            min(np.quantile(lengths, 0.005), 0.75 * np.quantile(lengths, 0.1))
        )  # leave some work
        logs = np.log(lengths + 10 * stays.tick)
        self._as_outlier = _log_density(logs, logs, 0.1) - logs

    def _total(self, sharing: Sharing) -> float:
        stays, timeline = self.stays, self.timeline(sharing.delay)
        service, servers = timeline.service(np.array(sharing.slots), sharing.contention), timeline.servers
        expected = scales = typical(service.work, servers, stays.k)[servers]
        if stays.sizes is not None:
            sizes = stays.sizes[timeline.order]
            expected = scales * sizes / typical(sizes, servers, stays.k)[servers]
        # The law is that of log((work + offset) / (expected + offset)). The offset hides the clock's steps in short
        # jobs, and keeps a delay from gaining by the shape that it gives the law.
        middle, rate = float(np.median(scales)), float(service.last_rate.mean())
        extra = 0.1 * middle + rate * (1.1 * sharing.delay + 5 * stays.tick)
        offset = scales * extra / middle
        shifted = np.log(service.work + offset)
        residuals = _less_drift(shifted - np.log(expected + offset), timeline.order)
        step = max(rate * stays.tick / (middle + extra), 0.005)
        modelled = _log_density(residuals, residuals[service.possible], step) + np.log(service.last_rate) - shifted
        share = np.clip(1 - service.possible.mean(), *_OUTLIERS)
        modelled = np.where(service.possible, math.log1p(-share) + modelled, -np.inf)
        return float(np.logaddexp(modelled, math.log(share) + self._as_outlier[timeline.order]).sum())


def _sample(stays: Stays, jobs: int) -> Stays:
    """About so many of the jobs, in long runs of one server's, from all over the log."""
    if len(stays.jobs) <= 1.5 * jobs:
        return stays
    timeline, starts = stays.timeline(), np.append(0, stays.counts.cumsum())
    length = max(_RUN, 50 * int(np.quantile(timeline.found, 0.9)))
    runs = [
        run
        for own in np.split(timeline.order, starts[1:-1])
        for run in np.array_split(own, max(len(own) // min(length, jobs), 1))
    ]
    spread = [runs[place] for place in np.argsort(np.arange(1, len(runs) + 1) * _GOLDEN % 1)]
    enough = np.searchsorted(np.cumsum([len(run) for run in spread]), jobs) + 1
    return stays.take(np.sort(np.concatenate(spread[:enough])))


def _slot_grid(peak: int) -> list[int]:
    """Numbers of slots that the log could show, up to 25% apart, and endless ones."""
    steps = np.geomspace(1, peak, 2 + int(math.log(peak) / math.log(1.25))).round().astype(int)
    return [slots for slots in sorted({*range(1, 9), *steps.tolist()}) if slots < peak] + [ENDLESS]


def _best_along(score: Callable[[float], float], grid: Floats) -> float:
    """The best point of the grid, refined between its neighbours."""
    place = int(np.argmax([score(float(x)) for x in grid]))
    bounds = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
    options = {"xatol": (bounds[1] - bounds[0]) / 100, "maxiter": 10}
    found = scipy.optimize.minimize_scalar(lambda x: -score(x), bounds=bounds, method="bounded", options=options)
    return max(float(grid[place]), float(found.x), key=score)


class _Search:
    """Each step moves one kind of setting, and keeps those that the user gave."""

    def __init__(self, likelihood: Likelihood, slots: int | None, contention: float | None, delays: bool) -> None:
        self.likelihood, self.score, self.slots, self.contention = likelihood, likelihood.total, slots, contention
        self.longest_delay = likelihood.longest_delay if delays else 0.0

    def best_contention(self, start: Sharing, refine: bool = True) -> Sharing:
        if self.contention is not None or max(start.slots) == 1:
            return replace(start, contention=(self.contention or 0.0) if max(start.slots) > 1 else 0.0)
        if not refine:
            return max((replace(start, contention=float(x)) for x in _CONTENTIONS), key=self.score)
        root = _best_along(lambda x: self.score(replace(start, contention=x**2)), np.sqrt(_CONTENTIONS))
        return replace(start, contention=root**2)

    def best_delay(self, start: Sharing) -> Sharing:
        longest = self.longest_delay
        if longest < 2 * self.likelihood.stays.tick:
            return start
        delay = _best_along(lambda x: self.score(replace(start, delay=x)), np.linspace(0, longest, 7))
        return replace(start, delay=delay)

    def best_slots(self, start: Sharing) -> Sharing:
        """The same number at every server, each with its best contention."""
        if self.slots:
            return self.best_contention(start.with_slots(self.slots))
        peak = self.likelihood.peak
        found = {slots: self.best_contention(start.with_slots(slots), refine=False) for slots in _slot_grid(peak)}
        for slots in {*sorted(found, key=lambda slots: -self.score(found[slots]))[:4], ENDLESS}:
            found[slots] = self.best_contention(found[slots])
        while True:  # halve the gaps on each side of the best
            best = max(found, key=lambda slots: self.score(found[slots]))
            here = min(best, peak)
            below = max((slots for slots in found if slots < here), default=here)
            above = min(min((slots for slots in found if slots > here), default=here), peak)
            between = {(here + side) // 2 for side in (below, above) if abs(here - side) > 1}
            if not between:
                return found[best if self.score(found[best]) > self.score(found[ENDLESS]) + _WORTH / 2 else ENDLESS]
            found |= {slots: self.best_contention(start.with_slots(slots)) for slots in between}

    def rough_delay(self, start: Sharing) -> Sharing:
        """The best on a grid of delays and slots, since jobs in the network look like jobs in further slots."""
        grid = (
            [self.slots]
            if self.slots
            else [slots for slots in _slot_grid(self.likelihood.peak) if slots <= start.slots[0]]
        )
        delays = (
            np.linspace(0, self.longest_delay, 7)[1:] if self.longest_delay >= 2 * self.likelihood.stays.tick else ()
        )
        tried = (replace(start, delay=float(delay)).with_slots(slots) for delay in delays for slots in grid[-8:])
        return max([start, *tried], key=self.score)

    def common(self) -> Sharing:
        """The best sharing with equal slots."""
        plain = self.best_slots(Sharing((ENDLESS,) * self.likelihood.stays.k))
        delayed = self.best_delay(self.rough_delay(plain))
        if self.score(delayed) < self.score(plain) + _WORTH / 2:
            return plain
        delayed = self.best_slots(delayed)
        for _ in range(2):
            delayed = self.best_contention(self.best_delay(delayed))
        return delayed if self.score(delayed) > self.score(plain) + _WORTH else plain

    def rounded(self, best: Sharing) -> Sharing:
        """With no contention, or that of processor sharing, if the log does not speak against it."""
        if self.contention is not None:
            return best
        plainest = max((replace(best, contention=x) for x in (0.0, 1.0)), key=self.score)
        if self.score(plainest) > self.score(best) - (_WORTH if plainest.contention else _WORTH / 3):
            return plainest if max(best.slots) > 1 else best
        return replace(best, contention=float(f"{best.contention:.3g}"))


def _alone(stays: Stays) -> dict[int, Likelihood]:
    """The likelihood of each server that has enough jobs, by itself."""
    each = {server: stays.take(jobs) for server, jobs in enumerate(stays.by_server()) if len(jobs) >= _LEAST_ALONE}
    return {server: Likelihood(replace(one, k=1, servers=0 * one.servers)) for server, one in each.items()}


def _own_slots(alone: dict[int, Likelihood], start: Sharing) -> Sharing:
    """Each server's own best slots, where they are clearly better than those that it has."""
    slots = list(start.slots)
    for tried, (server, likelihood) in enumerate(sorted(alone.items(), key=lambda item: item[0] * _GOLDEN % 1)):
        if tried == _TRIED_ALONE and tuple(slots) == start.slots:
            break
        present = replace(start, slots=(slots[server],))
        best = _Search(likelihood, None, start.contention, delays=False).best_slots(present)
        if likelihood.total(best) > likelihood.total(present) + _WORTH_ALONE:
            slots[server] = best.slots[0]
    return replace(start, slots=tuple(slots))


def _fewest_kinds(wide: Likelihood, sharing: Sharing) -> Sharing:
    """Each rare number of slots gives way to a commoner one, unless the log clearly speaks against that."""
    kinds = [slots for slots, _ in Counter(sharing.slots).most_common()]
    for place in range(len(kinds) - 1, 0, -1):
        options = [
            tuple(new if own == kinds[place] else own for own in sharing.slots) for new in kinds[: min(place, 3)]
        ]
        merged = max((replace(sharing, slots=slots) for slots in options), key=wide.total)
        if wide.total(merged) > wide.total(sharing) - _WORTH_ALONE:
            sharing = merged
    return sharing


def _unequal(search: _Search, wide: Likelihood, common: Sharing) -> Sharing:
    """Equal slots make up for unequal ones by contention and by a delay, so the search starts without those too."""
    best, bare = common, replace(common, contention=search.contention or 0.0, delay=0.0)
    alone = _alone(wide.stays)
    for start in dict.fromkeys([common, bare, replace(common, delay=0.0)]):
        found = start
        for _ in range(3):
            if (moved := _own_slots(alone, found)) == found:
                break
            found = search.best_contention(moved)
            prompt, delayed = search.best_contention(replace(found, delay=0.0)), search.best_delay(found)
            found = delayed if search.score(delayed) > search.score(prompt) + _WORTH else prompt
        found = _fewest_kinds(wide, found)
        if wide.total(found) > wide.total(best) + (_WORTH if best is common else 0):
            best = found
    return best


def fit_sharing(
    stays: Stays, slots: int | None = None, contention: float | None = None, delays: bool = True
) -> SharingFit:
    """The most likely sharing. `slots` and `contention` are kept if they are given, and `delays` allows a delay."""
    likelihood = Likelihood(_sample(stays, _SAMPLE))
    search = _Search(likelihood, slots, contention, delays)
    best = search.common()
    if not slots and stays.k > 1:
        wide = _sample(stays, max(_SAMPLE, min(_RUN * stays.k, 200_000)))
        best = _unequal(search, likelihood if wide is likelihood.stays else Likelihood(wide), best)
    best = search.rounded(replace(best, delay=float(f"{best.delay:.3g}")))
    evidence = likelihood.total(best) - likelihood.total(Sharing((ENDLESS,) * stays.k))
    possible = likelihood.timeline(best.delay).service(np.array(best.slots), best.contention).possible
    whole = stays.timeline(best.delay)
    if min(best.slots) < max(best.slots) == ENDLESS:  # the larger servers have at least the slots that they used
        used = int(whole.found[np.array(best.slots)[whole.servers] == ENDLESS].max()) + 1
        best = replace(best, slots=tuple(used if slots == ENDLESS else slots for slots in best.slots))
    filled = np.unique(whole.servers[whole.found >= np.array(best.slots)[whole.servers]])
    return SharingFit(best, evidence, int(whole.found.max()) + 1, 1 - float(possible.mean()), stays.k - len(filled))


def rough_evidence(stays: Stays) -> float:
    """A quick `SharingFit.evidence` of the first stays, to compare readings of one log by."""
    likelihood = Likelihood(stays.take(slice(_SAMPLE // 4)))
    search, start = _Search(likelihood, None, None, delays=False), Sharing((ENDLESS,) * stays.k)
    tried = (search.best_contention(start.with_slots(slots), refine=False) for slots in _slot_grid(likelihood.peak))
    return max(map(likelihood.total, tried)) - likelihood.total(start)
