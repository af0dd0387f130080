"""A short, saved search for a simple rule's few constants. All candidates meet the same jobs, which no score uses."""

import json
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field

from ..envs.compiler.structs import Floats
from ..envs.engine import Run, SystemBuilder, finish, totals
from ..envs.engine.view import Rule
from ..envs.scenario import Scenario
from ..envs.trials.search import Search, pattern_search
from ..envs.trials.seeds import TUNING_SEED
from .saved_searches import saved

Weight = Annotated[float, Field(ge=0, le=1e12)] | None
Jobs = Annotated[int, Field(ge=100)] | None

_STEPS, _SWEEPS = (1.0, 0.5), 3  # in doublings
_WIDEST = 8  # doublings either side of 1; beyond that a weight is as good as 0, or as infinite


def total_cost(builder: SystemBuilder, rule: Rule, jobs: int) -> float:
    """Of so many jobs, or of all that a log has. An overload needs no test of its own, since it costs a lot."""
    scenario, system = builder.scenario, builder.start(TUNING_SEED, rule)
    Run(system, rule).advance(min(jobs, len(scenario.workload.sizes)) if scenario.trace else jobs)
    finish(system)
    return float(totals(system).cost)


def tune_weights(
    name: str,
    scenario: Scenario,
    rule: Callable[..., Rule],
    starts: Mapping[str, Sequence[float]],
    given: Mapping[str, float],
    jobs: int,
    steps: Sequence[float] = _STEPS,
) -> dict[str, float]:
    """All the keywords of `rule`: those `given`, and for the other keys of `starts` the best that a search finds.

    The weights are positive and have no units. The search tries each combination of their `starts`, and then moves by
    factors, whose `steps` are in doublings. A log is tuned on its early part.
    """
    free = [key for key in starts if key not in given]
    scenario = scenario.for_fitting()

    def weights_at(point: Floats) -> dict[str, float]:
        found = (float(f"{weight:.3g}") for weight in 2 ** np.clip(point, -_WIDEST, _WIDEST))
        return dict(zip(free, found, strict=True)) | dict(given)

    def find() -> Floats:
        builder, points = SystemBuilder(scenario), np.log2(list(product(*(starts[key] for key in free))))
        search = Search([lambda point: total_cost(builder, rule(**weights_at(point)), jobs)], points[0])
        search.offer_each(points)
        pattern_search(search, steps, _SWEEPS)
        return np.asarray(search.best)

    if not free:
        return dict(given)
    return weights_at(saved(scenario, f"{name} {jobs} {json.dumps(dict(given), sort_keys=True)}", find))
