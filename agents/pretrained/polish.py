"""A short search from the network's rule, for scenarios that the network fits less well.

It takes some steps downhill in the coefficients, on short runs. Those can miss slow spells of congestion, in which high
prices waste capacity. So longer runs decide whether the steps are kept, and whether prices should stop rising sooner.
"""

import math

import numpy as np

from ...analytic.saved_searches import saved
from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario
from .large_fleets import LARGE, Variant, search
from .rule import Pricing
from .tariffs import Tariffs
from .trials import Trial, trial_length

_SEED = 2**63 + 11  # far from any seed that a user would type
_PAIRS, _NOISE, _RATE, _LEAST_EFFECT, _FEWEST_STEPS = 4, 0.13, 0.1, 0.002, 6
_CHECKS, _CEILINGS = 6, (4, 2.5, 1.6, 1.1)  # prices stop rising at these multiples of the usual pooled work
_STEP_EFFORT, _CHECK_EFFORT = 40_000, 4_000  # for each trial asked for, in jobs × the effort of a decision


def polished_rule(scenario: Scenario, tariffs: Tariffs, coefficients: Floats, trials: int) -> Pricing:
    """The rule with these coefficients, or one near it that costs less in the scenario's Poisson model.

    Args:
        scenario: Where the jobs come from.
        tariffs: That scenario's.
        coefficients: The network's.
        trials: The most steps; there are fewer where a run is slow. In a large fleet it sets the length of the runs
            instead. With 0 there is no search.
    """
    if not trials:
        return tariffs.rule(coefficients)
    key = f"pretrained {trials} {coefficients.tolist()}"
    if scenario.k >= LARGE:
        rng = np.random.default_rng(_SEED)
        found = saved(scenario, key, lambda: np.array(search(scenario, tariffs, coefficients, trials, rng)))
        return Variant(*found).rule(tariffs, coefficients)
    found = saved(scenario, key, lambda: _search(scenario, tariffs, coefficients, trials))
    return _rule(tariffs, found[:-1], found[-1])


def _rule(tariffs: Tariffs, coefficients: Floats, ceiling: float) -> Pricing:
    rule = tariffs.rule(coefficients)
    rule.tariff.most_work = min(rule.tariff.most_work, ceiling * rule.tariff.usual_work)
    return rule


def _downhill(scenario: Scenario, tariffs: Tariffs, found: Floats, steps: int, rng: np.random.Generator) -> Floats:
    """Evolution strategies. A run with unusually large effects counts for more, up to a point."""
    usual = 0.0
    for step in range(steps):
        changes = tariffs.changes(rng, _PAIRS)
        effects = Trial(scenario, tariffs.profile, rng).log_costs(tariffs, found, _NOISE * changes) @ [1, -1]
        effect = np.sqrt(np.mean(effects**2) + _LEAST_EFFECT**2)
        usual += max(1 / (step + 1), 0.1) * (effect - usual)
        found = found - _RATE * (1 - step / steps) * effects / max(usual, effect / 2.5) @ changes / _PAIRS
    return found


def _search(scenario: Scenario, tariffs: Tariffs, coefficients: Floats, trials: int) -> Floats:
    """The coefficients, followed by the ceiling."""
    profile, rng = tariffs.profile, np.random.default_rng(_SEED)
    jobs, effort = trial_length(profile), profile.k**0.8 + 4
    long = max(int(trials * _CHECK_EFFORT / effort), jobs)
    checks = [Trial(scenario, profile, rng, long) for _ in range(_CHECKS)]
    least, ceiling = [check.log_cost(tariffs.rule(coefficients)) for check in checks], math.inf

    def wins(rule: Pricing) -> bool:
        """Whether it beats the best so far by a standard error; then it is the best."""
        costs: list[float] = []
        for check in checks:
            costs.append(check.log_cost(rule))
            if len(costs) == _CHECKS // 2 and sum(costs) >= sum(least[: len(costs)]) - 1e-9:
                return False
        gains = np.subtract(least, costs)
        if won := bool(gains.mean() > gains.std(ddof=1) / math.sqrt(_CHECKS)):
            least[:] = costs
        return won

    steps = int(trials * min(_STEP_EFFORT / (jobs * effort), 1))
    if steps >= _FEWEST_STEPS and wins(tariffs.rule(found := _downhill(scenario, tariffs, coefficients, steps, rng))):
        coefficients = found
    for lower in _CEILINGS:
        if wins(_rule(tariffs, coefficients, lower)):
            ceiling = lower
    return np.append(coefficients, ceiling)
