"""The jobs on which every published figure is scored, and the checks that they are still the same."""

import hashlib
import json
import math
from dataclasses import dataclass

from ...agents.saving.agent import UNTRAINED, selected_step
from ...analytic import Policy, make_policy
from ...envs import Rule, Scenario, __version__, simulate
from ...envs.simulation.python_policies import Wrapper
from ...envs.simulation.simulator import PolicyLike
from ...envs.trials.seeds import SCORING_SEED
from .scores import DIGITS, Score

SEED = SCORING_SEED
REPS = 20
_CHECKED_JOBS = 1000


def has_infinite_variance(scenario: Scenario) -> bool:
    """Whether the sizes have infinite variance, so that a few huge jobs decide every score."""
    return math.isinf(scenario.size.moment(2))


def scored_jobs(scenario: Scenario) -> int:
    """The scored jobs in a published replication, which a tenth as many unscored jobs precede."""
    return 250_000 if has_infinite_variance(scenario) else 100_000 if scenario.k <= 32 else 20_000


@dataclass(frozen=True)
class Fingerprint:
    """What must be the same for two scores on a scenario to be paired."""

    settings: str  # a digest of the scenario's
    jobs: int  # scored in a replication
    check: float  # round robin's cost on the first jobs, which moves with the random numbers and with the dynamics

    def difference(self, other: "Fingerprint") -> str:
        """What differs, in words, or "". It allows for the last digits, which differ between machines."""
        if self.settings != other.settings:
            return "settings"
        return "" if self.jobs == other.jobs and math.isclose(self.check, other.check, rel_tol=1e-7) else "jobs"


def fingerprint(scenario: Scenario) -> Fingerprint:
    """The fingerprint of a scenario with generated jobs, as this installation simulates it."""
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
    """A built policy's score, "scored" or "unstable", on the scoring jobs or on the held-out part of a log.

    It runs the first `reps` replications, by default with the published `jobs`. The rest is as for `simulate`.
    """
    if (reason := getattr(policy, "unstable", "")) and scenario.trace is None:
        return Score("unstable", note=reason, version=__version__)
    jobs = jobs or scored_jobs(scenario)
    # Of a model or a Python function nothing is known, so it may have been trained.
    trained = selected_step(policy) is not None or not isinstance(policy, Policy | Rule)
    result = simulate(scenario.for_scoring(), policy, jobs=jobs, reps=reps, seed=SEED, wrapper=wrapper, workers=workers)
    if not result.stable:
        return Score("unstable", note=result.note.removeprefix("unstable: "), version=__version__, trained=trained)
    notes = [UNTRAINED] if selected_step(policy) == 0 else []
    if result.doubt or result.too_short or result.cost is None:
        notes.append(result.note)
    costs = tuple(float(f"{cost:.{DIGITS}g}") for cost in result.costs)
    note = "; ".join(filter(None, notes))
    return Score("scored", (costs,), note, __version__, in_blocks=result.in_blocks, trained=trained)
