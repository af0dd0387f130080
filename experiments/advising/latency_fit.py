"""Equal servers for a log that has sizes and latencies, but does not say where each job went.

Their speed, slots and contention are fitted so that a replay under today's policy gives the logged latencies.
Two misfits are searched. One compares distributions: quantiles of the latency, and of the latency per unit of size
among small, middling and large jobs. It holds whichever server each job went to. Jitter in the latencies looks like
contention there, so it is allowed for, and told apart by how much slower jobs are in busy moments than in calm ones.
The other misfit compares job with job, and says far more, but is biased towards calm systems unless the replay routes
as the real dispatcher did. So its answer is taken only where it explains most of the log.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import scipy

from ...analytic import Policy
from ...envs import InputError, Scenario
from ...envs.compiler.structs import Floats
from ...envs.traces import Workload
from .given import Given
from .replay import replay, with_servers

Method = Literal["job by job", "distribution"]
_SLOTS = 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 128, 256, 1024
_CONTENTIONS = 0, 0.01, 0.04, 0.12, 0.35, 1
_LEVELS = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])
_COARSE_JOBS, _FINE_JOBS = 4_000, 30_000
_UNEXPLAINED = 0.35  # the most, of the spread in latency per size, that a replay with the true routing may leave
_MOST_JITTER = 0.2  # in the logarithm of a latency
_SEEDS = 3  # of a policy that draws at random


class ServerModel(NamedTuple):
    """The settings of each server."""

    speed: float
    slots: int
    contention: float


class _Misfit(NamedTuple):
    level: float  # the mean logarithm of replayed over logged latency
    distribution: float
    job_by_job: float


class _Search:
    """The misfits of models on the first `count` of `jobs`, and the search for the least."""

    def __init__(
        self, scenario: Scenario, today: Policy, jobs: Workload, given: Given, count: int, seeds: int = 1
    ) -> None:
        self.scenario, self.today, self.given, self.jobs = scenario, today, given, jobs.take(slice(count))
        assert self.jobs.latencies is not None
        sizes, latencies = self.jobs.sizes, self.jobs.latencies
        self.kept = np.flatnonzero((sizes > 0) & (latencies > 0))
        if len(self.kept) < 10:
            raise InputError("under 10 of the early jobs have a size and a latency above 0; leave out --latency")
        self.sizes, self.logged = np.log(sizes[self.kept]), np.log(latencies[self.kept])
        self.paces = self.logged - self.sizes
        self.groups = np.array_split(np.argsort(self.sizes, kind="stable"), 3)
        self.busy = self._busy()
        self.jitter = np.random.default_rng(0).standard_normal(len(self.kept))
        self.target = self._features(self.logged, self.groups)
        self.weights = self._weights()
        self.misfit = cache(self._misfit)
        self.seeds = range(seeds)

    def _busy(self) -> Floats:
        """For each job, how much work arrives within a typical latency of it, as a standard score of its rank."""
        arrivals, work = self.jobs.gaps.cumsum(), np.append(0, self.jobs.sizes.cumsum())
        own, reach = arrivals[self.kept], np.exp(self.logged).mean()
        near = work[np.searchsorted(arrivals, own + reach / 2)] - work[np.searchsorted(arrivals, own - reach)]
        ranks = np.argsort(np.argsort(near - self.jobs.sizes[self.kept], kind="stable"))
        return np.asarray((ranks - ranks.mean()) / ranks.std())

    def _features(self, logs: Floats, groups: list[np.ndarray]) -> Floats:
        samples = [logs[np.concatenate(groups)], *(logs[group] - self.sizes[group] for group in groups)]
        quantiles = [np.sort(sample)[(_LEVELS * len(sample)).astype(int)] for sample in samples]
        rises = [
            2 * self.busy[g] @ (paces - paces.mean()) / len(g) for g, paces in zip(groups, samples[1:], strict=True)
        ]
        return np.concatenate([*quantiles, np.repeat([math.log(np.exp(samples[0]).mean()), *rises], 3)])

    def _weights(self) -> Floats:
        """A feature counts for less the more it varies between stretches of the log."""
        stretches = min(8, len(self.kept) // 5)
        parts = [np.array_split(np.sort(group), stretches) for group in self.groups]
        if min(map(len, self.groups)) < stretches:
            return np.full(len(self.target), 1 / len(self.target))
        features = [self._features(self.logged, list(groups)) for groups in zip(*parts, strict=True)]
        weights: Floats = 1 / (0.005 + np.std(features, axis=0) / math.sqrt(stretches))
        return weights / float(weights.sum())

    def _misfit(self, model: ServerModel) -> _Misfit:
        scenario = with_servers(self.scenario, **model._asdict())
        runs = [np.log(replay(scenario, self.today, self.jobs, seed)[self.kept]) for seed in self.seeds]
        errors, distance = np.array(runs) - self.logged, self._distance(runs)
        missing = self.paces.var() - np.var(runs - self.sizes)
        if 0 < missing < _MOST_JITTER**2:  # it must help clearly, since it flatters calm models
            distance = min(distance, 1.25 * self._distance([logs + math.sqrt(missing) * self.jitter for logs in runs]))
        return _Misfit(errors.mean(), distance, np.abs(errors).mean())

    def _distance(self, runs: list[Floats]) -> float:
        features = np.mean([self._features(logs, self.groups) for logs in runs], axis=0)
        return float(np.abs(features - self.target) @ self.weights)

    def level(self, slots: int, contention: float, near: ServerModel | None = None) -> ServerModel:
        """The model whose speed makes the latencies right on the whole."""
        if self.given.speed:
            return ServerModel(self.given.speed, slots, contention)
        rate = len(self.jobs.gaps) / self.jobs.gaps.sum()
        at_once = min(1 + rate * np.exp(self.logged).mean() / self.scenario.k, slots)
        start = -float(np.quantile(self.paces, 0.1))
        if near is not None:
            start = math.log(near.speed / (1 + near.contention * (min(at_once, near.slots) - 1)))
            start += math.log(1 + contention * (at_once - 1))

        def excess(log_speed: float) -> float:
            return self.misfit(ServerModel(math.exp(log_speed), slots, contention)).level

        # Latency falls at least in proportion to the speed, so one such step brackets the root.
        other = start + 1.05 * excess(start)
        if excess(start) * excess(other) < 0:
            other = scipy.optimize.brentq(excess, start, other, xtol=2e-3)
        return ServerModel(math.exp(other), slots, contention)

    def with_slots(self, slots: int, method: Method) -> ServerModel:
        """The best model with so many slots."""
        if slots == 1 or self.given.contention is not None:
            return self.level(slots, self.given.contention or 0.0)
        tried = [self.level(slots, 0.0)]
        for contention in _CONTENTIONS[1:]:
            tried.append(self.level(slots, contention, tried[-1]))
        loss = self.loss(method)
        best = min(range(len(tried)), key=lambda place: loss(tried[place]))

        def loss_at(root: float) -> float:
            tried.append(self.level(slots, root**2, tried[best]))
            return loss(tried[-1])

        bounds = np.sqrt([_CONTENTIONS[max(best - 1, 0)], _CONTENTIONS[min(best + 1, len(_CONTENTIONS) - 1)]])
        scipy.optimize.minimize_scalar(loss_at, bounds=bounds, method="bounded", options={"xatol": 0.01, "maxiter": 7})
        return min(tried, key=loss)

    def loss(self, method: Method) -> Callable[[ServerModel], float]:
        """Of two models that fit alike, the one with fewer slots is slightly better."""

        def loss(model: ServerModel) -> float:
            misfit = self.misfit(model)
            size = misfit.distribution if method == "distribution" else misfit.job_by_job
            return (size + 1e-4) * (1 + 0.01 * math.log(model.slots))

        return loss

    def scan(self, method: Method, progress: Callable[[float], None]) -> list[ServerModel]:
        """The best model for each of many numbers of slots, from the best to the worst."""
        if self.given.slots:
            progress(1)
            return [self.with_slots(self.given.slots, method)]
        arrivals = self.jobs.gaps.cumsum()[self.kept]
        present = np.arange(len(arrivals)) - np.searchsorted(np.sort(arrivals + np.exp(self.logged)), arrivals)
        most = min(present.max() + 1, 4 + 4 * present.max() / self.scenario.k)
        grid = _SLOTS[: int(np.searchsorted(_SLOTS, most)) + 1]
        found, loss = {}, self.loss(method)
        for slots in grid:
            found[slots] = self.with_slots(slots, method)
            progress(1 / len(grid))
        while True:  # halve the gaps on each side of the best
            best = min(found, key=lambda slots: loss(found[slots]))
            below = max((slots for slots in found if slots < best), default=best)
            above = min((slots for slots in found if slots > best), default=best)
            between = {(best + side) // 2 for side in (below, above) if abs(best - side) > best / 20} - found.keys()
            if not between:
                return sorted(found.values(), key=loss)
            found |= {slots: self.with_slots(slots, method) for slots in between}

    def polish(self, start: ServerModel, method: Method) -> ServerModel:
        """Move the speed and the contention freely, by Nelder and Mead's method."""
        free = np.array([not self.given.speed, self.given.contention is None and start.slots > 1])
        if not free.any():
            return start
        origin, loss = np.array([math.log(start.speed), math.sqrt(start.contention)]), self.loss(method)

        def moved(step: Floats) -> ServerModel:
            point = origin.copy()
            point[free] += step
            speed, contention = math.exp(point[0]), min(float(point[1]) ** 2, 1.0)
            return ServerModel(
                speed if free[0] else start.speed, start.slots, contention if free[1] else start.contention
            )

        simplex = np.vstack([np.zeros(free.sum()), np.diag(np.array([0.02, -0.02])[free])])
        options = {"initial_simplex": simplex, "xatol": 3e-4, "fatol": np.inf, "maxfev": 50}
        best = scipy.optimize.minimize(lambda x: loss(moved(x)), simplex[0], method="Nelder-Mead", options=options)
        return moved(best.x)

    def roomy(self, model: ServerModel, method: Method) -> ServerModel:
        """Slots that the log never fills are known only from below, and a limit at its peak would bind later."""
        if self.given.slots:
            return model
        larger, loss = model._replace(slots=math.ceil(1.5 * model.slots)), self.loss(method)
        return larger if loss(larger) <= 1.01 * loss(model) else model

    def explains(self, model: ServerModel, share: float) -> bool:
        """Whether the replay leaves under this share of the spread in the log's latency per size."""
        return bool(self.misfit(model).job_by_job < share * np.abs(self.paces - np.median(self.paces)).mean())


def draws_at_random(scenario: Scenario, policy: Policy, jobs: Workload) -> bool:
    """Whether the policy's latencies on the first of `jobs` differ between two seeds."""
    first = jobs.take(slice(_COARSE_JOBS))
    return not np.array_equal(replay(scenario, policy, first, 0), replay(scenario, policy, first, 1))


def fit_servers(
    scenario: Scenario, today: Policy, jobs: Workload, given: Given, progress: Callable[[float], None]
) -> tuple[ServerModel, Method]:
    """The model under which `today` best reproduces the latencies of `jobs`, and the misfit that chose it.

    `progress` is told each further share of the work that is done.
    """
    coarse = _Search(scenario, today, jobs, given, max(_COARSE_JOBS, min(200 * scenario.k, _FINE_JOBS)))
    leaders = coarse.scan("distribution", lambda share: progress(0.6 * share))[:4]
    random = draws_at_random(with_servers(scenario, **leaders[0]._asdict()), today, jobs)
    fine = _Search(scenario, today, jobs, given, _FINE_JOBS // (2 if random else 1), _SEEDS if random else 1)
    if not random and any(coarse.explains(model, 2 * _UNEXPLAINED) for model in leaders):
        exact = [fine.polish(model, "job by job") for model in coarse.scan("job by job", lambda share: None)[:3]]
        if fine.explains(best := min(exact, key=fine.loss("job by job")), _UNEXPLAINED):
            progress(0.4)
            return fine.roomy(best, "job by job"), "job by job"
    polished = []
    for model in leaders:
        polished.append(fine.polish(model, "distribution"))
        progress(0.4 / len(leaders))
    return fine.roomy(min(polished, key=fine.loss("distribution")), "distribution"), "distribution"
