"""The model's replay against the latencies that were logged for the held-out jobs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...analytic import Policy
from ...envs import Scenario
from ...envs.compiler.structs import Floats, Ints
from ...envs.engine.view import Rule, View
from ...envs.traces import Workload
from ..workload.fleet.stays import Stays
from .intervals import figure
from .latency_fit import Method, draws_at_random
from .replay import replay

MEAN_TOLERANCE, P99_TOLERANCE = 0.05, 0.10
_SHAPE_TOLERANCE = 0.2
_SEEDS = 8  # of a policy that draws at random
_MOST_JOBS = 100_000  # of each part of the log


@dataclass(frozen=True, eq=False)
class Check:
    """The logged latencies of the held-out jobs, beside those of the model's replay.

    `replayed` has a row to each seed. Errors are shares of the logged figure.
    """

    logged: Floats
    replayed: Floats
    sizes: Floats
    method: Method | Literal["logged routing"]

    def figures(self) -> dict[str, dict[str, float]]:
        """The "mean" and the "p99" of the "logged" latencies, and then of the "replayed" ones."""
        return {
            "logged": {goal: figure(goal, self.logged) for goal in ("mean", "p99")},
            "replayed": {goal: figure(goal, self.replayed.ravel()) for goal in ("mean", "p99")},
        }

    def errors(self) -> dict[str, float]:
        """The relative errors in the mean, in the 99th percentile, and by size.

        A fit can hit the mean and the tail by luck, so "size_error" is the worst of the medians by size.
        """
        logged, replayed = self.figures().values()
        errors = {f"{goal}_error": _error(replayed[goal], logged[goal]) for goal in logged}
        thirds = [third for third in np.array_split(np.argsort(self.sizes, kind="stable"), 3) if len(third)]
        by_size = [_error(np.median(self.replayed[:, third]), np.median(self.logged[third])) for third in thirds]
        return errors | {"size_error": max(by_size)}

    @property
    def good(self) -> bool:
        """Whether each of the `errors` is within its tolerance."""
        limits = MEAN_TOLERANCE, P99_TOLERANCE, _SHAPE_TOLERANCE
        return all(error <= limit for error, limit in zip(self.errors().values(), limits, strict=True))


def _error(replayed: float, logged: float) -> float:
    return float(abs(replayed / logged - 1) if logged else replayed > 0)


def check_model(scenario: Scenario, today: Policy, jobs: Workload, early: int, method: Method) -> Check:
    """Replay all of `jobs`, so that those after the first `early` meet the queues that the real ones met."""
    assert jobs.latencies is not None
    seeds = range(_SEEDS if draws_at_random(scenario, today, jobs) else 1)
    replayed = np.array([replay(scenario, today, jobs, seed)[early:] for seed in seeds])
    return Check(jobs.latencies[early:], replayed, jobs.sizes[early:], method)


class _AsLogged(Rule):
    """Sends each job where the log says that it went."""

    servers: Ints

    def choose(self, view: View) -> int:
        return int(self.servers[view.index])


def check_routed(scenario: Scenario, jobs: Workload, stays: Stays, early: int, delay: float) -> Check:
    """As `check_model`, but each job reaches its logged server at its logged time. `stays` are those of `jobs`.

    So today's policy and any hold play no part. The time that a job spent elsewhere, `delay` included, is added back.
    """
    assert jobs.latencies is not None
    servers_alone = scenario.replace(dispatcher={})
    sent = Workload(np.diff(stays.arrivals, prepend=stays.arrivals[0]), jobs.sizes[stays.jobs])
    errors = (
        replay(servers_alone, Policy(_AsLogged(servers=stays.servers)), sent) + delay - (stays.ends - stays.arrivals)
    )
    replayed = jobs.latencies.copy()
    replayed[stays.jobs] += errors * (sent.sizes > 0)  # a job with no work may have passed the queue
    return Check(jobs.latencies[early:], replayed[None, early:], jobs.sizes[early:], "logged routing")


def checked_jobs(scenario: Scenario) -> tuple[Workload, int]:
    """The jobs on each side of the trace's split, at the logged rate, and how many of them are early."""
    assert scenario.trace is not None
    jobs = scenario.trace.read()
    cut = len(jobs.part("early", scenario.trace.split or 0.5).sizes)
    return jobs.take(slice(max(cut - _MOST_JOBS, 0), cut + _MOST_JOBS)), min(cut, _MOST_JOBS)
