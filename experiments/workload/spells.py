"""The most likely spells behind a list of arrivals.

Spells of exponential length make a Markov-modulated Poisson process. With the generator Q of the cycle, the diagonal
matrix Λ of the rates and the shares of time π, the gaps g have the likelihood π ∏ [exp((Q - Λ) g) Λ] 1. In the
eigenvectors of Q - Λ each factor is a diagonal matrix times one fixed matrix.
"""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from ...envs import Constant, Exponential, InputError
from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats
from ...envs.scenario.arrivals import Spell

LEAST_GAPS, _MOST_GAPS = 50, 30_000
_EDGES = 1000  # of each kind, at which a stretch may end
_UNLIKELY = 1e6  # in place of an infinite loss, which would stop the search
Complexes = NDArray[np.complex128]


@jit
def _forward(gaps: Floats, start: Complexes, decays: Complexes, arrival: Complexes, end: Complexes) -> float:
    """The logarithm of start ∏ [diag(exp(decays g)) arrival] end, rescaled at each gap so as not to underflow."""
    state, aged, total, n = start.copy(), start.copy(), 0.0, len(start)
    for gap in gaps:
        for i in range(n):
            aged[i] = state[i] * np.exp(decays[i] * gap)
        mass = 0.0
        for j in range(n):
            state[j] = 0
            for i in range(n):
                state[j] += aged[i] * arrival[i, j]
            mass += (state[j] * end[j]).real
        if not mass > 0:
            return -np.inf
        for j in range(n):
            state[j] *= 1 / mass
        total += math.log(mass)
    return total


def log_likelihood(gaps: Floats, rates: Floats, lengths: Floats) -> float:
    """Of the gaps, under a cycle of spells with these rates and mean lengths, from a random moment on."""
    leaving = np.diag(1 / lengths)
    decays, vectors = np.linalg.eig((np.roll(leaving, 1, axis=1) - leaving - np.diag(rates)).astype(complex))
    inverse, slowest = np.linalg.pinv(vectors), decays.real.max()
    start, arrival = lengths / lengths.sum() @ vectors, inverse * rates @ vectors
    return float(_forward(gaps, start, decays - slowest, arrival, inverse.sum(1)) + slowest * gaps.sum())


def _climb(gaps: Floats, rates: Floats, lengths: Floats) -> tuple[float, Floats, Floats]:
    """From a first guess to the nearest peak: its log-likelihood, rates and lengths. The mean gap is 1."""

    def loss(logs: Floats) -> float:
        value = -log_likelihood(gaps, *np.exp(logs).reshape(2, -1)) / len(gaps)
        return value if math.isfinite(value) else _UNLIKELY

    bounds = np.log([(1e-6, 1e6)] * len(rates) + [(0.01, len(gaps))] * len(rates))
    guess = np.clip(np.log([*rates, *lengths]), *bounds.T)
    best = scipy.optimize.minimize(loss, guess, method="L-BFGS-B", bounds=bounds, options={"maxiter": 60})
    rates, lengths = np.exp(best.x).reshape(2, -1)
    return -best.fun * len(gaps), rates, lengths


def _thinned(gaps: Floats) -> Floats:
    """A random share of the arrivals has the same spells, at lower rates."""
    if len(gaps) <= _MOST_GAPS:
        return gaps
    kept = np.random.default_rng(0).choice(len(gaps), _MOST_GAPS, replace=False)
    return np.diff(np.cumsum(gaps)[np.sort(kept)], prepend=0)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")


def _require_enough(gaps: Floats) -> None:
    if len(gaps) < LEAST_GAPS:
        raise InputError(f"spells need {LEAST_GAPS} gaps between arrivals, and there are {len(gaps)}; use a longer log")


def fit_spells(gaps: Floats) -> tuple[Spell, ...]:
    """A quiet spell and a busy one, or two of each where the Bayesian information criterion prefers that.

    The lengths are in the unit of the positive `gaps` between arrivals. A level is a rate over the mean rate.
    """
    _require_enough(gaps)
    gaps = _thinned(gaps)
    unit = float(gaps.mean())
    gaps = gaps / unit
    two = max(
        (_climb(gaps, np.array([0.5, 3.0]), np.array([4.0, 1.0]) * scale) for scale in (2, 30, 500)),
        key=lambda peak: peak[0],
    )
    four = max(
        (
            _climb(gaps, np.tile(two[1], 2) * rates, np.tile(two[2], 2) * lengths)
            for rates, lengths in (([0.3, 0.5, 2, 2], 1), ([0.3, 1, 2, 1], [3, 1, 0.3, 1]))
        ),
        key=lambda peak: peak[0],
    )
    _, rates, lengths = four if four[0] - two[0] > 2 * math.log(len(gaps)) else two
    levels = rates / np.average(rates, weights=lengths)
    return tuple(
        Spell(level=_rounded(level), length=Exponential(mean=_rounded(length * unit)))
        for level, length in zip(levels, lengths, strict=True)
    )


def fit_cycle(gaps: Floats) -> tuple[Spell, ...]:
    """Spells of constant length that follow the rate from the first arrival to the last, in the units of `fit_spells`.

    Of all ways to cut the time into stretches of Poisson arrivals, dynamic programming finds the most likely, at the
    price that the Bayesian information criterion sets on a stretch. Cuts fall at evenly spaced arrivals, and around the
    longest gaps.
    """
    _require_enough(gaps)
    n, longest = len(gaps), np.argsort(gaps)[-_EDGES // 2 :]
    jobs = np.unique(np.r_[np.linspace(0, n, _EDGES).astype(int), longest, longest + 1])
    times = np.r_[0, np.cumsum(gaps / gaps.mean())][jobs]
    best, before = np.zeros(len(jobs)), np.zeros(len(jobs), int)
    for end in range(1, len(jobs)):
        counts, spans = jobs[end] - jobs[:end], np.maximum(times[end] - times[:end], 1e-9)
        scores = best[:end] + counts * np.log(counts / spans) - math.log(n)
        best[end], before[end] = scores.max(), scores.argmax()
    cuts = [len(jobs) - 1]
    while cuts[0]:
        cuts.insert(0, before[cuts[0]])
    return tuple(
        Spell(level=_rounded(count / span), length=Constant(value=_rounded(span * gaps.mean())))
        for count, span in zip(np.diff(jobs[cuts]), np.maximum(np.diff(times[cuts]), 1e-9), strict=True)
    )
