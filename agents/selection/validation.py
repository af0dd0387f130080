"""The validation jobs, on which learning curves are drawn: which they are, how many, and what is charted of them."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...analytic.catalogue import catalogue
from ...envs import Law, Result, Scenario, simulate
from ...envs.simulation.python_policies import Wrapper
from ...envs.simulation.simulator import PolicyLike
from ...envs.traces import Workload

LEARNED_SHARE = 0.75  # of a trace's early part; the rest is for validation
REPS = 10


def seeds_of(seed: int) -> dict[str, int]:
    """The seeds of a run of training, which give each use jobs of its own.

    Args:
        seed: The user's, below 2³².

    Returns:
        A seed to each of "training", "validation", "test", "run-off" and "recovery".
    """
    uses = "training", "validation", "test", "run-off", "recovery"
    return {use: seed + (n << 128) for n, use in enumerate(uses, 1)}


class _Stretch(Scenario):
    """A trace's model as it is, with a stretch of its jobs to replay."""

    first: int
    last: int
    bookkeeping: ClassVar = {"first", "last"}  # no settings, so no policy has to declare them

    @cached_property
    def workload(self) -> Workload:
        return self._fitted.take(slice(self.first, self.last))


def split_for_selection(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """Divide a trace's early part. Its held-out part is in neither piece.

    Args:
        scenario: With or without a trace.

    Returns:
        What to learn from, and what to validate on. Without a trace both are the scenario.
    """
    fitting = scenario.for_fitting()
    if fitting.trace is None:
        return fitting, fitting
    jobs, fields = len(fitting.workload.sizes), {name: getattr(fitting, name) for name in fitting.model_fields_set}
    cut = max(int(LEARNED_SHARE * jobs), 1)
    return _Stretch(**fields, first=0, last=cut), _Stretch(**fields, first=min(cut, jobs - 1), last=jobs)


def _square(law: Law) -> float:
    return law.moment(2) if math.isfinite(law.moment(2)) else law.moment_below(2, 1 - 1e-6)


def variability(scenario: Scenario) -> float:
    """E[X²] / E[X]² for the work X that arrives at once, with sizes beyond the rarest in a long run left out.

    Args:
        scenario: Whose jobs are meant.

    Returns:
        The ratio. Arrivals that are burstier than Poisson add to it.
    """
    laws, batch = set(scenario.services), scenario.batch
    alone = max(_square(law) / law.mean**2 for law in laws)
    return float(alone + (batch.moment(2) / batch.mean - 1 if batch else 0)) + _burstiness(scenario)


def _burstiness(scenario: Scenario) -> float:
    """About how far the variance of the jobs in a long window, over their mean, exceeds that of Poisson arrivals."""
    arrivals = scenario.arrivals
    if arrivals and arrivals.gaps:
        return max(_square(arrivals.gaps) / arrivals.gaps.mean**2 - 2, 0.0)
    if not (arrivals and arrivals.spells):
        return 0.0
    levels, lengths, squares = np.array([(s.level, s.length.mean, _square(s.length)) for s in arrivals.spells]).T
    swings = levels / np.average(levels, weights=lengths) - 1
    return float(scenario.rate * (swings**2 @ squares) / (2 * lengths.sum()))


class Validator:
    """Scores policies on the validation jobs.

    Args:
        scenario: Where they run.
        seeds: From `seeds_of`.
        workers: Threads for a compiled policy.
        jobs: In each replication; by default enough for the scenario's load and variability.

    Attributes:
        learning: The scenario to learn from, which shares no recorded job with `validation`.
        validation: The scenario to validate on.
        wrapper: As for `simulate`; at first None.
    """

    wrapper: Wrapper | None = None

    def __init__(self, scenario: Scenario, seeds: Mapping[str, int], workers: int, jobs: int | None = None) -> None:
        self.scenario, self.seeds, self.workers = scenario.for_fitting(), seeds, workers
        self.learning, self.validation = split_for_selection(scenario)
        # The jobs that the pooled queue takes to forget its state; a run needs hundreds of those.
        memory = variability(scenario) / max(1 - scenario.load, 0.01) ** 2
        if scenario.bounded:  # then it forgets once it has crossed its room, at any load
            memory = min(memory, variability(scenario) * sum(server.limit or 0 for server in scenario.fleet) ** 2)
        self.jobs = jobs or int(np.clip(300 * memory, 20_000, np.clip(1_000_000 // scenario.k, 20_000, 200_000)))
        self.warmup = int(np.clip(10 * (memory + 10 * scenario.k), self.jobs // 10, self.jobs))

    def validate(self, policy: PolicyLike) -> Result:
        """Run a policy on the validation jobs.

        Args:
            policy: Anything that `simulate` takes.

        Returns:
            Its result.
        """
        return self._run(self.validation, policy, "validation", self.jobs, REPS)

    def _run(self, scenario: Scenario, policy: PolicyLike, use: str, jobs: int, reps: int) -> Result:
        seed, warmup, workers = self.seeds[use], self.warmup, self.workers
        return simulate(
            scenario, policy, jobs=jobs, reps=reps, warmup=warmup, seed=seed, workers=workers, wrapper=self.wrapper
        )


def is_heavy(result: Result) -> bool:
    """With no finite mean, one replication can outweigh all the others; its logarithm cannot.

    Args:
        result: Of a stable policy.

    Returns:
        Whether its replications are to be compared by their logarithms.
    """
    return result.cost is None and min(result.costs) > 0


def score(result: Result) -> float:
    """The number by which checkpoints are ranked.

    Args:
        result: Of any policy.

    Returns:
        The cost; where it has no mean, the geometric mean of the replications' averages; infinity if unstable.
    """
    if not result.stable:
        return math.inf
    return float(np.exp(np.log(result.costs).mean()) if is_heavy(result) else np.mean(result.costs))


def figures(result: Result) -> dict[str, float | None]:
    """What is charted and stored of a result.

    Args:
        result: Of any policy.

    Returns:
        Its "cost" and "score"; None where there is none.
    """
    figure = score(result)
    return {"cost": result.cost, "score": figure if math.isfinite(figure) else None}


def has_quick_optimum(scenario: Scenario) -> bool:
    """Whether to try `optimal` unasked. Elsewhere value iteration can outlast the training.

    Args:
        scenario: Where it would run.

    Returns:
        True if its states are few.
    """
    if scenario.observe != "sizes" and scenario.bounded:
        return math.prod((server.limit or 0) + 1 for server in scenario.fleet) <= 20_000
    return scenario.k == 2 and scenario.load < 0.91


def usual_baselines(scenario: Scenario) -> list[str]:
    """The baselines that are tried when none is named.

    Args:
        scenario: Where they would run.

    Returns:
        The names of the classic rules, the improved ones and, where it is quick, the optimum. Some may not apply.
    """
    improved = ["fpi", "fpi-sita"] + ["bhulai"] * scenario.shows_counts
    names = [name for name, entry in catalogue().items() if entry.kind == "classic" or name in improved]
    return names + ["optimal"] * has_quick_optimum(scenario)
