"""A short search from the network's rule, for scenarios that the network fits less well.

It takes some steps downhill in the coefficients, on short runs. Those can miss slow spells of congestion, in which high
prices waste capacity. So longer runs decide whether the steps are kept, and whether prices should stop rising sooner.
"""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...analytic.saved_searches import code_digest, saved
from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario
from ...envs.trials.search import Search, mirrored_descent
from ...envs.trials.seeds import POLISH_SEED
from ...envs.trials.verdicts import leads_by_an_error
from .large_fleets import LARGE, UNCHANGED, Variant, search
from .price_model import PriceModel
from .rule import Pricing
from .trials import Trial, trial_length

_PAIRS, _NOISE, _RATE, _FEWEST_STEPS = 4, 0.13, 0.1, 6
_CHECKS, _CEILINGS = 6, (4, 2.5, 1.6, 1.1)  # prices stop rising at these multiples of the usual pooled work
_STEP_EFFORT, _CHECK_EFFORT = 40_000, 4_000  # for each trial asked for, in jobs × the effort of a decision
_CODE = code_digest(Path(__file__).parent)


def polish(scenario: Scenario, price_model: PriceModel, coefficients: Floats, trials: int) -> tuple[Floats, Variant]:
    """Coefficients and a variant, near the network's rule, that cost less in the scenario's Poisson model.

    `trials` is the most steps; there are fewer where a run is slow. In a large fleet it sets the length of the runs
    instead. With 0 there is no search.
    """
    if not trials:
        return coefficients, UNCHANGED
    key = f"pretrained {_CODE} {trials} {coefficients.tolist()}"
    rng = np.random.default_rng(POLISH_SEED)
    if scenario.k >= LARGE:
        found = saved(scenario, key, lambda: np.array(search(scenario, price_model, coefficients, trials, rng)))
        return coefficients, Variant(*found.tolist())
    found = saved(scenario, key, lambda: _search(scenario, price_model, coefficients, trials, rng))
    return found[:-1], UNCHANGED._replace(ceiling=float(found[-1]))


def _rule(price_model: PriceModel, point: Floats) -> Pricing:
    rule = price_model.rule(point[:-1])
    rule.prices.most_work = min(rule.prices.most_work, point[-1] * rule.prices.usual_work)
    return rule


def _behind_halfway(costs: list[float], least: list[float]) -> bool:
    return len(costs) == _CHECKS // 2 and sum(costs) >= sum(least) - 1e-9


def _search(
    scenario: Scenario, price_model: PriceModel, coefficients: Floats, trials: int, rng: np.random.Generator
) -> Floats:
    """The best point: the coefficients, followed by the ceiling."""
    profile = price_model.profile
    jobs = trial_length(profile)
    effort = profile.k**0.8 + 4

    def long_run() -> Callable[[Floats], float]:
        trial = Trial(scenario, profile, rng, max(int(trials * _CHECK_EFFORT / effort), jobs))
        return lambda point: trial.log_cost(_rule(price_model, point))

    def short_run() -> Callable[[Floats], float]:
        trial = Trial(scenario, profile, rng, jobs)
        return lambda coefficients: trial.log_cost(price_model.rule(coefficients))

    runs = [long_run() for _ in range(_CHECKS)]
    checks = Search(runs, np.append(coefficients, math.inf), leads_by_an_error, _behind_halfway)
    steps = int(trials * min(_STEP_EFFORT / (jobs * effort), 1))
    if steps >= _FEWEST_STEPS:
        found = mirrored_descent(
            coefficients, lambda: price_model.changes(rng, _PAIRS), short_run, steps, _NOISE, _RATE
        )
        checks.offer(np.append(found, math.inf))
    return checks.offer_each([np.append(checks.best[:-1], ceiling) for ceiling in _CEILINGS])
