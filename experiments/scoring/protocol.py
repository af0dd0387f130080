"""The jobs on which every published figure is scored, and the checks that they are still the same."""

import hashlib
import json
import math
from dataclasses import dataclass

from ...agents.saving.agent import UNTRAINED, selected_step
from ...analytic import make_policy
from ...envs import Scenario, __version__, simulate
from ...envs.simulation.python_policies import Wrapper
from ...envs.simulation.simulator import PolicyLike
from .scores import DIGITS, Score

SEED = 2**62 + 2024  # far from any seed that a user would type, and from those of training and tuning
REPS = 20
_CHECKED_JOBS = 1000


def has_infinite_variance(scenario: Scenario) -> bool:
    """Tell whether a few huge jobs decide every score.

    Args:
        scenario: Any scenario.

    Returns:
        Whether its sizes have infinite variance.
    """
    return math.isinf(scenario.size.moment(2))


def scored_jobs(scenario: Scenario) -> int:
    """The length of a published replication, which a tenth as many unscored jobs precede.

    Args:
        scenario: Any scenario.

    Returns:
        The number of scored jobs.
    """
    return 250_000 if has_infinite_variance(scenario) else 100_000 if scenario.k <= 32 else 20_000


@dataclass(frozen=True)
class Fingerprint:
    """What must be the same for two scores on a scenario to be paired.

    Args:
        settings: A digest of the scenario's settings.
        jobs: The scored jobs in a replication.
        check: The cost of round robin on the first jobs. It moves with the random numbers and with the dynamics.
    """

    settings: str
    jobs: int
    check: float

    def difference(self, other: "Fingerprint") -> str:
        """Compare two fingerprints, allowing for the last digits, which differ between machines.

        Args:
            other: The other one.

        Returns:
            What differs, in words, or "".
        """
        if self.settings != other.settings:
            return "settings"
        return "" if self.jobs == other.jobs and math.isclose(self.check, other.check, rel_tol=1e-7) else "jobs"


def fingerprint(scenario: Scenario) -> Fingerprint:
    """Take the fingerprint of a scenario as this installation simulates it.

    Args:
        scenario: One with generated jobs.

    Returns:
        Its fingerprint.
    """
    settings = json.dumps(scenario.model_dump(mode="json", exclude_unset=True), sort_keys=True)
    result = simulate(scenario, make_policy("rr", scenario), jobs=_CHECKED_JOBS, reps=1, seed=SEED, workers=1)
    return Fingerprint(hashlib.sha256(settings.encode()).hexdigest()[:16], scored_jobs(scenario), result.costs[0])


def measure(
    scenario: Scenario,
    policy: PolicyLike,
    *,
    reps: int = REPS,
    jobs: int | None = None,
    wrapper: Wrapper | None = None,
    workers: int | None = None,
) -> Score:
    """Score one built policy on the scoring jobs, or on the held-out part of a log.

    Args:
        scenario: Where to score it.
        policy: Anything that `simulate` takes.
        reps: How many of the replications to run, from the first.
        jobs: In each replication; by default, as published.
        wrapper: As for `simulate`.
        workers: Threads; by default, one to a core.

    Returns:
        Its score, which is "scored" or "unstable".
    """
    if (reason := getattr(policy, "unstable", "")) and scenario.trace is None:
        return Score("unstable", note=reason, version=__version__)
    jobs = jobs or scored_jobs(scenario)
    result = simulate(scenario.for_scoring(), policy, jobs=jobs, reps=reps, seed=SEED, wrapper=wrapper, workers=workers)
    if not result.stable:
        return Score("unstable", note=result.note.removeprefix("unstable: "), version=__version__)
    notes = UNTRAINED * (selected_step(policy) == 0), result.note * bool(result.doubt or result.cost is None)
    costs = tuple(float(f"{cost:.{DIGITS}g}") for cost in result.costs)
    return Score("scored", (costs,), "; ".join(filter(None, notes)), __version__)
