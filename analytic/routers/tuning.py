"""A router's settings, by pattern search and a scan of each one, on requests that no score uses.

All candidates meet the same requests. A setting moves along its ladder of round values, so that what is found can be
typed into the product.
"""

import json
import math
from functools import partial
from typing import Any

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.engine import SystemBuilder
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.trials.search import Search, pattern_search
from ..saved_searches import saved
from ..short_tuning import total_cost
from .products import Product, Settings

TUNING_JOBS = 20_000
_STEPS, _SWEEPS = (2, 1), 3  # in rungs


def tune(product: Product, scenario: Scenario, fixed: Settings, jobs: int) -> dict[str, Any]:
    """The best values that a search finds for the settings that are not `fixed`, trying each on `jobs` requests."""
    ladders = {key: one.ladder for key, one in product.settings.items() if one.ladder and key not in fixed}
    top = np.array([len(ladder) - 1 for ladder in ladders.values()])

    def settings_at(point: Floats) -> dict[str, Any]:
        rungs = np.clip(point, 0, top).astype(int)
        return {key: ladder[rung] for (key, ladder), rung in zip(ladders.items(), rungs, strict=True)}

    def point_of(start: Settings) -> Floats:
        values = product.defaults | dict(start)
        return np.array([ladder.index(values[key]) for key, ladder in ladders.items()], float)

    def all_at(point: Floats) -> Settings:
        return product.defaults | dict(fixed) | settings_at(point)

    def run(builder: SystemBuilder, point: Floats) -> float:
        try:
            rule = product.rule(scenario, all_at(point))
        except NotApplicable:  # its index would be too large
            return math.inf
        return total_cost(builder, rule, jobs)

    def find() -> Floats:
        runs = [partial(run, SystemBuilder(scenario))]
        search = Search(runs, point_of({}), key=lambda point: repr(product.in_effect(all_at(point))).encode())
        search.offer_each(map(point_of, product.starts))
        pattern_search(search, _STEPS, _SWEEPS)
        for axis, rungs in zip(np.eye(len(top)), top + 1, strict=True):  # the costs are rough, with flat stretches
            search.offer_each([search.best * (1 - axis) + rung * axis for rung in range(rungs)])
        pattern_search(search, _STEPS[-1:], _SWEEPS)
        return search.best

    if not ladders:
        return {}
    return settings_at(saved(scenario, f"{product.name} {jobs} {json.dumps(dict(fixed), sort_keys=True)}", find))
