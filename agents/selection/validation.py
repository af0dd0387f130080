"""The validation jobs, on which learning curves are drawn: which they are, how many, and what is charted of them."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...analytic.catalogue import catalogue
from ...envs import Result, Scenario, simulate
from ...envs.simulation.python_policies import Wrapper
from ...envs.simulation.simulator import PolicyLike
from ...envs.traces import Workload
from ...envs.trials.relaxation import fleet_relaxation, relaxation_bound, working_load
from ...envs.trials.relaxation import variability as variability
from ...envs.trials.seeds import seeds_of as seeds_of
from ...envs.trials.verdicts import score

LEARNED_SHARE = 0.75  # of a trace's early part; the rest is for validation
REPS = 10


class _Stretch(Scenario):
    """A trace's model as it is, with a stretch of its jobs to replay."""

    first: int
    last: int
    bookkeeping: ClassVar = {"first", "last"}  # no settings, so no policy has to declare them

    @cached_property
    def workload(self) -> Workload:
        return self._fitted.take(slice(self.first, self.last))


def split_for_selection(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """What to learn from and what to validate on: two pieces of a trace's early part, or else the scenario twice."""
    fitting = scenario.for_fitting()
    if fitting.trace is None:
        return fitting, fitting
    jobs, fields = len(fitting.workload.sizes), {name: getattr(fitting, name) for name in fitting.model_fields_set}
    cut = max(int(LEARNED_SHARE * jobs), 1)
    return _Stretch(**fields, first=0, last=cut), _Stretch(**fields, first=min(cut, jobs - 1), last=jobs)


class Validator:
    """Scores policies on the validation jobs, with `seeds` from `seeds_of`, and a compiled one on `workers` threads.

    A replication has `jobs`; by default enough for the scenario's load and variability. The scenario `learning`, to
    learn from, shares no recorded job with `validation`. `wrapper` is as for `simulate`, and at first None.
    """

    wrapper: Wrapper | None = None

    def __init__(self, scenario: Scenario, seeds: Mapping[str, int], workers: int, jobs: int | None = None) -> None:
        self.scenario, self.seeds, self.workers = scenario.for_fitting(), seeds, workers
        self.learning, self.validation = split_for_selection(scenario)
        # The jobs that the pooled queue takes to forget its state; a run needs hundreds of those.
        relaxation = relaxation_bound(variability(scenario), working_load(scenario))
        if scenario.bounded:  # then it forgets once it has crossed its room, at any load
            room = sum(server.limit or 0 for server in scenario.fleet)
            relaxation = min(relaxation, variability(scenario) * room**2)
        relaxation = fleet_relaxation(scenario, relaxation)
        # A request to a replica is slow to simulate, and a load that counts no hits overstates the relaxation.
        most = 20_000 if scenario.llm else np.clip(1_000_000 // scenario.k, 20_000, 200_000)
        self.jobs = jobs or int(np.clip(300 * relaxation, 20_000, most))
        self.warmup = int(np.clip(10 * (relaxation + 10 * scenario.k), self.jobs // 10, self.jobs))

    def validate(self, policy: PolicyLike) -> Result:
        """A policy's result on the validation jobs."""
        return self._run(self.validation, policy, "validation", self.jobs, REPS)

    def _run(self, scenario: Scenario, policy: PolicyLike, use: str, jobs: int, reps: int) -> Result:
        seed, warmup, workers = self.seeds[use], self.warmup, self.workers
        return simulate(
            scenario, policy, jobs=jobs, reps=reps, warmup=warmup, seed=seed, workers=workers, wrapper=self.wrapper
        )


def figures(result: Result) -> dict[str, float | None]:
    """The "cost" and the "score" that are charted and stored of a result; None where there is none."""
    figure = score(result)
    return {"cost": result.cost, "score": figure if math.isfinite(figure) else None}


def has_quick_optimum(scenario: Scenario) -> bool:
    """Whether `optimal` has few enough states to try it unasked. Elsewhere it can outlast the training."""
    if scenario.observe != "sizes" and scenario.bounded:
        return math.prod((server.limit or 0) + 1 for server in scenario.fleet) <= 20_000
    return scenario.k == 2 and scenario.load < 0.91


def usual_baselines(scenario: Scenario) -> list[str]:
    """The names to try when none is given: classic rules, improved ones and a quick optimum. Some may not apply."""
    improved = ["fpi", "fpi-sita"]
    if scenario.shows_counts:
        improved.append("bhulai")
    suited = {name: entry for name, entry in catalogue().items() if entry.suits(scenario)}
    names = [name for name, entry in suited.items() if entry.kind == "classic" or name in improved]
    if scenario.llm:
        names += [spec for entry in suited.values() for spec in entry.unnamed_specs(scenario)[1:]]  # the tuned routers
    elif has_quick_optimum(scenario):
        names.append("optimal")
    return names
