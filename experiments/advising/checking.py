"""The model's replay against the latencies that were logged for the held-out jobs."""

from dataclasses import dataclass

import numpy as np

from ...analytic import Policy
from ...envs import Scenario
from ...envs.compiler.structs import Floats
from ...envs.traces import Workload
from .calibration import Method, draws_at_random
from .intervals import figure
from .replay import replay

MEAN_TOLERANCE, P99_TOLERANCE = 0.05, 0.10
_SHAPE_TOLERANCE = 0.2
_SEEDS = 8  # of a policy that draws at random


@dataclass(frozen=True, eq=False)
class Check:
    """The logged latencies of the held-out jobs, beside those of the model's replay.

    `replayed` has a row to each seed. Errors are shares of the logged figure.
    """

    logged: Floats
    replayed: Floats
    sizes: Floats
    method: Method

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
