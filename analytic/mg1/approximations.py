"""Uniform approximations of a continuous function on [0, τ], each with a bound on its error (Bilenne, Table 2)."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy

from ...envs.compiler.structs import Floats
from ...envs.errors import InputError, check_count

Function = Callable[[Floats], Any]
Scheme = Literal["bernstein", "trigonometric", "near-optimal"]
ErrorBound = Literal["modulus", "measured"]
MAX_DEGREE = 4096
_SAMPLES = 2**16


def _korovkin_factors(n: int) -> Any:
    """(IV.6); without them neither cosine sum keeps its error bound."""
    sines = np.sin(np.arange(1, n + 2) * np.pi / (n + 2))
    return np.correlate(sines, sines, "full")[n:] / (sines @ sines)


def _damped_cosine_sum(samples: Floats, n: int) -> Any:
    """For samples at even steps of an angle from 0 to π, the sum of degree n at the same angles."""
    spectrum = np.fft.rfft(np.concatenate([samples, samples[-2:0:-1]]))[: n + 1]
    return np.fft.irfft(spectrum * _korovkin_factors(n), 2 * _SAMPLES)[: _SAMPLES + 1]


def _bernstein(f: Function, tau: float, n: int) -> Any:
    """Sampled as `_damped_cosine_sum` is; n + 1 Chebyshev points fix a polynomial of degree n."""
    shares, counts = (1 - np.cos(np.linspace(0, np.pi, n + 2))) / 2, np.arange(n + 1)
    values = f(counts * tau / n)
    samples = np.array([scipy.stats.binom.pmf(counts, n, share) @ values for share in shares])
    spectrum = np.fft.rfft(np.concatenate([samples, samples[-2:0:-1]]))[: n + 1]
    return np.fft.irfft(spectrum, 2 * _SAMPLES)[: _SAMPLES + 1] * _SAMPLES / (n + 1)


def _modulus(samples: Floats, share: float) -> float:
    """The most that evenly spaced samples change over a share of their span."""
    width = min(math.ceil(share * _SAMPLES), _SAMPLES) + 2
    highest = scipy.ndimage.maximum_filter1d(samples, width)
    return float((highest - scipy.ndimage.minimum_filter1d(samples, width)).max())


def approximate(f: Function, tau: float, degree: int, scheme: Scheme, error: ErrorBound) -> tuple[Function, float]:
    """The approximation and its error: Table 2's bound, or the far smaller gap measured at 131,000 points."""
    n = check_count("degree", degree, most=MAX_DEGREE)
    if not 0 < tau < math.inf:
        raise InputError(f"tau must be positive and finite, not {tau!r}")
    if error not in ("modulus", "measured"):
        raise InputError(f'error must be "modulus" or "measured", not {error!r}')
    even, chebyshev = np.linspace(0, tau, _SAMPLES + 1), tau * (1 - np.cos(np.linspace(0, np.pi, _SAMPLES + 1))) / 2
    if scheme == "bernstein":
        points, values, factor, share = chebyshev, _bernstein(f, tau, n), 1.5, 1 / math.sqrt(n)
    elif scheme == "trigonometric":
        points, values, factor, share = even, _damped_cosine_sum(f(even), n), 6, 1 / (math.pi * n)
    elif scheme == "near-optimal":
        points, values, factor, share = chebyshev, _damped_cosine_sum(f(chebyshev), n), 6, 1 / (2 * n)
    else:
        raise InputError(f'scheme must be "bernstein", "trigonometric" or "near-optimal", not {scheme!r}')

    def approximation(u: Floats) -> Any:
        return np.interp(u, points, values)

    if error == "modulus":
        return approximation, factor * _modulus(f(even), share)
    both = np.sort(np.concatenate([points, (points[1:] + points[:-1]) / 2]))
    gaps = f(both) - approximation(both)
    return approximation, float(np.abs(gaps).max() + np.abs(np.diff(gaps)).max())
