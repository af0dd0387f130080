"""Thresholds for Dice, CARD and fluid dispatching, by pattern search on simulated jobs that no score uses.

A parameter has one value to a rank, interpolated between a few knots. All candidates meet the same jobs.
The agents of releases 0.1 and 0.2 need these searches to find what they found then: see `released.py`.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.engine.view import Rule
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.simulation.simulator import simulate
from ...envs.ties import ABOVE
from ...envs.trials.relaxation import capped_variability, relaxation_bound
from ...envs.trials.search import Search, pattern_search
from ...envs.trials.seeds import TUNING_SEED
from ...envs.trials.verdicts import standing
from ..saved_searches import saved
from .fluid import fluid
from .ranked import card, dice

MAX_SERVERS = 256
_LEAST_JOBS = 100_000


class Method(NamedTuple):
    """How a search goes about it."""

    knots: int = 5  # at most, for Dice; CARD's two parameters have at most three each
    steps: tuple[float, ...] = (0.6, 0.3, 0.15, 0.07)
    sweeps: int = 4
    first_block_only: bool = False  # of a log's 20 blocks, as in the releases of `released.py`


_USUAL = Method()


def default_jobs(scenario: Scenario) -> int:
    """Jobs for one candidate: more where the queues forget slowly, and fewer in a large fleet."""
    load = scenario.load
    if patience := scenario.jobs.patience:  # it keeps the queues as short as they would be at this load
        load = min(load, max(1 - scenario.k / (scenario.capacity * patience.mean), 0.0))
    relaxation = relaxation_bound(capped_variability(scenario.size), load)
    most = 1_000_000 if scenario.k <= 8 else 400_000
    return int(np.clip(2000 * relaxation, _LEAST_JOBS, most))


def _by_rank(knots: Floats, ranks: int) -> Floats:
    return np.interp(np.linspace(0, 1, ranks), np.linspace(0, 1, len(knots)), knots)


def _search(
    scenario: Scenario, rule: Callable[[Floats], Rule], starts: list[Floats], jobs: int, method: Method
) -> Floats:
    if scenario.k > MAX_SERVERS:
        raise NotApplicable(f"tuning takes up to {MAX_SERVERS} servers; give the thresholds")

    def run(point: Floats) -> tuple[bool, float]:
        result = simulate(scenario, rule(point), jobs=jobs, reps=1, seed=TUNING_SEED, workers=1)
        return (not result.stable, result.costs[0]) if method.first_block_only else standing(result)

    search = Search([run], starts[0], key=lambda point: point.round(9).tobytes())
    search.offer_each(starts)
    if scenario.k == 1:
        return search.best
    pattern_search(search, method.steps, method.sweeps)
    [(unstable, _)] = search.costs
    if unstable:
        raise NotApplicable("tuning found no thresholds that keep the queues stable; use lwl or fpi")
    return search.best


def _tuned(
    name: str, scenario: Scenario, rule: Callable[[Floats], Rule], starts: list[Floats], jobs: int, method: Method
) -> Floats:
    return saved(scenario, f"{name} {jobs} {method}", lambda: _search(scenario, rule, starts, jobs, method))


@lru_cache(maxsize=64)
def tune_dice(scenario: Scenario, jobs: int, method: Method = _USUAL) -> Floats:
    """The k - 1 thresholds of Dice, tuned by simulating `jobs` jobs for each candidate."""
    ranks, unit = scenario.k - 1, scenario.k / scenario.capacity
    knots = int(np.clip(ranks, 1, method.knots))

    def thresholds(point: Floats) -> Floats:
        return unit * np.exp(_by_rank(point, ranks))

    tilts = (0, 1.5) if knots > 1 else (0,)
    starts = [level + tilt * np.linspace(-1, 1, knots) for level in np.arange(0, 7, 0.75) for tilt in tilts]
    return thresholds(_tuned("dice", scenario, lambda point: dice(thresholds(point)), starts, jobs, method))


def _work_quantile(scenario: Scenario) -> Callable[[Floats], Floats]:
    """share -> the size below which the jobs bring that share of the work."""
    law = scenario.size
    if (atoms := law.atoms()) is not None:
        sizes, below = atoms[0], np.cumsum(atoms[0] * atoms[1])[:-1] / law.mean * ABOVE
        # Only a cutoff above the largest size lets the rule become LWL.
        return lambda shares: np.where(shares > 0.999, 2 * sizes[-1], sizes[np.searchsorted(below, shares)])
    sizes = law.quantile(1 / (1 + np.exp(-np.linspace(-10, 25, 250))))
    below = law.partial_moment(1, sizes) / law.mean
    return lambda shares: np.interp(shares, below, sizes)


@lru_cache(maxsize=64)
def tune_card(scenario: Scenario, jobs: int, method: Method = _USUAL) -> tuple[Floats, Floats]:
    """The k cutoffs and the k - 1 thresholds. The point 0 is the published rule, which `jobs=0` gives."""
    k, quantile = scenario.k, _work_quantile(scenario)
    shares = (np.arange(k) + 0.5) / k
    stretch = k / (scenario.capacity * scenario.size.mean) / math.sqrt(max(1 - scenario.load, 0.01))
    most = min(method.knots, 3)
    published, knots = quantile(shares)[:-1] * stretch, min(k, most)

    def parameters(point: Floats) -> tuple[Floats, Floats]:
        odds = shares / (1 - shares) * np.exp(_by_rank(point[:knots], k))
        return quantile(np.sort(odds / (1 + odds))), published * np.exp(_by_rank(point[knots:], k - 1))

    lengths = [knots, int(np.clip(k - 1, 1, most))]
    shifts = 0.0, 0.7, 2.0, 6.0 if scenario.size.atoms() is None else 14.0  # the last is close to LWL
    starts = [np.repeat([shift, level], lengths) for shift in shifts for level in (0.0, -1.0, 1.0)]
    if not jobs:
        return parameters(starts[0])
    return parameters(_tuned("card", scenario, lambda point: card(*parameters(point)), starts, jobs, method))


@lru_cache(maxsize=64)
def tune_fluid(scenario: Scenario, jobs: int, method: Method = _USUAL) -> tuple[float, float]:
    """The band and the surplus of the fluid rule, tuned by simulating `jobs` jobs for each candidate."""
    unit, rule = scenario.k / scenario.capacity, fluid(scenario)

    def parameters(point: Floats) -> tuple[float, float]:
        return unit * math.exp(point[0]), math.exp(point[1])

    starts = [np.array([level, surplus]) for level in np.arange(-2.0, 5) for surplus in (-1.0, 0.0, 1.0)]
    return parameters(_tuned("fluid", scenario, lambda point: rule(*parameters(point)), starts, jobs, method))
