"""Thresholds for Dice, CARD and fluid dispatching, by pattern search on simulated jobs that no score uses.

A parameter has one value to a rank, interpolated between a few knots. All candidates meet the same jobs.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.engine.view import Rule
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE
from ...envs.simulation.simulator import simulate
from ...envs.ties import ABOVE
from ..saved_searches import saved
from .fluid import fluid
from .ranked import card, dice

SEED = 2**63 + 7  # far from any seed that a user would type
MAX_SERVERS = 256
_SERVER_JOBS, _JOBS_EACH, _LARGE = 400_000, 100, 32  # the budget of a scenario that is slow to simulate
_KNOTS, _STEPS, _SWEEPS = 5, (0.6, 0.3, 0.15, 0.07), 4


def _is_slow(scenario: Scenario) -> bool:
    """Shared servers, stale views and the like take several times as long to simulate."""
    return bool(FIRST_RELEASE.refusal(scenario))


def _is_brief(scenario: Scenario) -> bool:
    """Whether the search must make do with one knot and coarse steps."""
    return scenario.k > _LARGE and _is_slow(scenario)


def default_jobs(scenario: Scenario) -> int:
    """Jobs for one candidate: more where the queues forget slowly."""
    memory = (1 + min(scenario.size.scv, 20)) / max(1 - scenario.load, 0.01) ** 2
    jobs = int(np.clip(2000 * memory, 100_000, 1_000_000 if scenario.k <= 8 else 400_000))
    if _is_slow(scenario):
        return min(jobs, max(_SERVER_JOBS // scenario.k, _JOBS_EACH * scenario.k))
    return jobs


def _by_rank(knots: Floats, ranks: int) -> Floats:
    return np.interp(np.linspace(0, 1, ranks), np.linspace(0, 1, len(knots)), knots)


def _search(scenario: Scenario, rule: Callable[[Floats], Rule], starts: list[Floats], jobs: int) -> Floats:
    if scenario.k > MAX_SERVERS:
        raise NotApplicable(f"tuning takes up to {MAX_SERVERS} servers; give the thresholds")
    scores: dict[bytes, tuple[bool, float]] = {}

    def score(point: Floats) -> tuple[bool, float]:
        key = point.round(9).tobytes()
        if key not in scores:
            result = simulate(scenario, rule(point), jobs=jobs, reps=1, seed=SEED, workers=1)
            scores[key] = not result.stable, result.costs[0]
        return scores[key]

    best = min(starts, key=score)
    if scenario.k == 1:
        return best
    directions = [np.ones(len(best)), *np.eye(len(best))]
    steps, sweeps = (_STEPS[1:3], 1) if _is_brief(scenario) else (_STEPS, _SWEEPS)
    for step in steps:
        for _ in range(sweeps):
            before = score(best)
            for direction in directions:
                for move in (step * direction, -step * direction):
                    if score(best + move) < score(best):
                        best = best + move
                        break
            if score(best) == before:
                break
    if score(best)[0]:
        raise NotApplicable("tuning found no thresholds that keep the queues stable; use lwl or fpi")
    return best


@lru_cache(maxsize=64)
def tune_dice(scenario: Scenario, jobs: int) -> Floats:
    """The k - 1 thresholds of Dice, tuned by simulating `jobs` jobs for each candidate."""
    ranks, unit = scenario.k - 1, scenario.k / scenario.capacity
    knots = int(np.clip(ranks, 1, 1 if _is_brief(scenario) else _KNOTS))

    def thresholds(point: Floats) -> Floats:
        return unit * np.exp(_by_rank(point, ranks))

    tilts = (0, 1.5) if knots > 1 else (0,)
    starts = [level + tilt * np.linspace(-1, 1, knots) for level in np.arange(0, 7, 0.75) for tilt in tilts]
    search = partial(_search, scenario, lambda point: dice(thresholds(point)), starts, jobs)
    return thresholds(saved(scenario, f"dice {jobs}", search))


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
def tune_card(scenario: Scenario, jobs: int) -> tuple[Floats, Floats]:
    """The k cutoffs and the k - 1 thresholds. The point 0 is the published rule, which `jobs=0` gives."""
    k, quantile = scenario.k, _work_quantile(scenario)
    shares = (np.arange(k) + 0.5) / k
    stretch = k / (scenario.capacity * scenario.size.mean) / math.sqrt(max(1 - scenario.load, 0.01))
    most = 1 if _is_brief(scenario) else 3
    published, knots = quantile(shares)[:-1] * stretch, min(k, most)

    def parameters(point: Floats) -> tuple[Floats, Floats]:
        odds = shares / (1 - shares) * np.exp(_by_rank(point[:knots], k))
        return quantile(np.sort(odds / (1 + odds))), published * np.exp(_by_rank(point[knots:], k - 1))

    lengths = [knots, int(np.clip(k - 1, 1, most))]
    shifts = 0.0, 0.7, 2.0, 6.0 if scenario.size.atoms() is None else 14.0  # the last is close to LWL
    starts = [np.repeat([shift, level], lengths) for shift in shifts for level in (0.0, -1.0, 1.0)]
    search = partial(_search, scenario, lambda point: card(*parameters(point)), starts, jobs)
    return parameters(saved(scenario, f"card {jobs}", search) if jobs else starts[0])


@lru_cache(maxsize=64)
def tune_fluid(scenario: Scenario, jobs: int) -> tuple[float, float]:
    """The band and the surplus of the fluid rule, tuned by simulating `jobs` jobs for each candidate."""
    unit, rule = scenario.k / scenario.capacity, fluid(scenario)

    def parameters(point: Floats) -> tuple[float, float]:
        return unit * math.exp(point[0]), math.exp(point[1])

    starts = [np.array([level, surplus]) for level in np.arange(-2.0, 5) for surplus in (-1.0, 0.0, 1.0)]
    search = partial(_search, scenario, lambda point: rule(*parameters(point)), starts, jobs)
    return parameters(saved(scenario, f"fluid {jobs}", search))
