"""Coxian forms of other laws: exact where there is one, and by two moments where there is not."""

import math

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.distributions import MAX_PHASES, Coxian, Law
from ...envs.errors import InputError, NotApplicable


def as_coxian(law: Law) -> Coxian:
    """Write a distribution of exponential phases as a Coxian distribution, exactly.

    A hyperexponential distribution is converted by Theorem 3 of Bhulai (2006).

    Args:
        law: An exponential, Erlang, hyperexponential or Coxian distribution.

    Returns:
        The same distribution, as a `Coxian` in which every phase can be reached.

    Raises:
        NotApplicable: For any other distribution. `fit_coxian` can approximate it.
    """
    phases = law.phase_type()
    if phases is None:
        raise NotApplicable(f"a {type(law).__name__.lower()} law has no phases; approximate it with fit_coxian")
    start, generator = phases
    rates = -generator.diagonal()
    if start[0] < 1:
        return _from_mixture(start, rates)
    return Coxian(p=np.minimum(generator.diagonal(1) / rates[:-1], 1).tolist(), rates=rates.tolist())


def _from_mixture(probabilities: Floats, branch_rates: Floats) -> Coxian:
    """Bhulai (2006), Theorem 3, with the products of (8) rescaled at each phase so that none overflows."""
    negated, branch = np.unique(-branch_rates, return_inverse=True)
    rates, mass = -negated, np.bincount(branch, probabilities).astype(float)
    p = []
    for rate in rates[:-1]:
        mass = mass / mass.sum() * np.maximum(1 - rates / rate, 0)
        p.append(min(float(mass.sum()), 1.0))
    return Coxian(p=tuple(p), rates=rates.tolist())


def two_moment_fit(mean: float, scv: float) -> Coxian:
    """Find a Coxian distribution with a given mean and variability.

    For scv >= 1/2 it is Marie's fit, as in Bhulai (2006), Section 4. That has two phases, of the rates 2 / mean and 1
    / (scv × mean), and the second follows with the probability 1 / (2 scv). For a lower scv it mixes Erlang
    distributions of k - 1 and k = ⌈1 / scv⌉ phases.

    Args:
        mean: The mean, above 0.
        scv: The squared coefficient of variation, Var[X] / E[X]², from 0.001 up.

    Returns:
        A distribution with exactly these two figures.

    Raises:
        InputError: If either is out of range.
    """
    if not 0 < mean < math.inf:
        raise InputError(f"the mean must be positive and finite, not {mean:g}")
    if not 1 / MAX_PHASES <= scv < math.inf:
        raise InputError(f"scv must be finite and at least {1 / MAX_PHASES:g} ({MAX_PHASES} phases), not {scv:g}")
    if scv >= 0.5:
        return Coxian(p=(0.5 / scv,), rates=(2 / mean, 1 / (scv * mean)))
    k = math.ceil(1 / scv - 1e-12)
    shorter = min(max((k * scv - math.sqrt(max(k * (1 + scv - k * scv), 0))) / (1 + scv), 0), 1)
    return Coxian(p=(1.0,) * (k - 2) + (1 - shorter,), rates=((k - shorter) / mean,) * k)
