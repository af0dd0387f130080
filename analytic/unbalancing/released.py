"""The tuning of releases 0.1 and 0.2, for their stored agents, which name a start and do not hold its thresholds.

Nothing here may change. Those releases cut the search wherever a scenario had a feature that 0.1 lacked, and on a
log they scored a candidate by the first of its 20 blocks alone. A change to `tuning.py` must leave these results alone.
"""

import numpy as np

from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE
from ...envs.trials.relaxation import capped_variability, relaxation_bound
from ..catalogue import find_entry
from ..options import read_options
from .tuning import Method, tune_card, tune_dice, tune_fluid

_FULL = Method(knots=5, steps=(0.6, 0.3, 0.15, 0.07), sweeps=4, first_block_only=True)
_BRIEF = Method(knots=1, steps=(0.3, 0.15), sweeps=1, first_block_only=True)


def _budget(scenario: Scenario) -> tuple[int, Method]:
    k = scenario.k
    relaxation = relaxation_bound(capped_variability(scenario.size), scenario.load)
    jobs = int(np.clip(2000 * relaxation, 100_000, 1_000_000 if k <= 8 else 400_000))
    if not FIRST_RELEASE.refusal(scenario):
        return jobs, _FULL
    return min(jobs, max(400_000 // k, 100 * k)), _BRIEF if k > 32 else _FULL


def released_parameters(spec: str, scenario: Scenario) -> dict[str, object]:
    """What the releases' tuning finds for a named policy, as its options; {} if they tuned nothing for it."""
    entry = find_entry(spec)
    if entry.name not in ("dice", "card", "fluid") or entry.assumes.refusal(scenario):
        return {}
    options = read_options(spec, {}, entry.options)
    asked = options.pop("tuning_jobs", None)
    if options:  # a parameter is given
        return {}
    if scenario.trace is not None:
        scenario = scenario.for_fitting()
    jobs, method = _budget(scenario)
    if isinstance(asked, int):
        jobs = asked
    if entry.name == "dice":
        return {"thresholds": tune_dice(scenario, jobs, method).tolist()}
    if entry.name == "card":
        cutoffs, thresholds = tune_card(scenario, jobs, method)
        return {"cutoffs": cutoffs.tolist(), "thresholds": thresholds.tolist()}
    band, surplus = tune_fluid(scenario, jobs, method)
    return {"band": band, "surplus": surplus if scenario.load > 0.5 else None}
