"""A model of a workload: a shape of arrivals, and laws of sizes and weights."""

from typing import Literal, get_args

import numpy as np
import scipy

from ...analytic.coxian import fit_coxian
from ...envs import Discrete, Exponential, InputError, Law, Lognormal, Pareto, Scenario, Weibull
from ...envs.compiler.structs import Floats
from .spells import fit_cycle, fit_spells
from .summary import batch_gaps

SizeLaw = Literal["empirical", "coxian", "exponential", "lognormal", "weibull", "pareto"]
ArrivalShape = Literal["poisson", "gaps", "spells", "cycle"]
_MOST_VALUES = 256  # of an empirical law in a file


def fit_law(sizes: Floats, family: SizeLaw, order: int = 3) -> Law:
    """The most likely law of the family, scaled to the mean of the sizes so that the load stays right."""
    if family == "empirical":
        return Discrete.from_samples(sizes, _MOST_VALUES)
    mean, positive = float(sizes.mean()), sizes[sizes > 0]
    if family == "exponential":
        return Exponential(mean=mean)
    if positive.min() == positive.max():
        raise InputError(f"the sizes do not vary, so no {family} law fits; use the empirical law")
    logs = np.log(positive)
    law: Law
    if family == "coxian":
        law = fit_coxian(positive, order).law
    elif family == "lognormal":
        law = Lognormal(mu=0, sigma=float(logs.std()))
    elif family == "weibull":
        law = Weibull.parse(
            {"shape": scipy.stats.weibull_min.fit(positive[:: len(logs) // 10**5 + 1] / mean, floc=0)[0], "scale": 1}
        )
    else:
        excess, width = logs.mean() - logs.min(), np.ptp(logs)
        best = scipy.optimize.minimize_scalar(
            lambda a: a * excess - np.log(a / -np.expm1(-a * width)), bounds=(0.01, 1000)
        )
        law = Pareto(shape=best.x, low=positive.min(), high=positive.max())
    return law.scaled(mean / law.mean)


def distance(law: Law, sizes: Floats) -> float:
    """The greatest difference between the law's distribution function and that of the sizes."""
    values, counts = np.unique(sizes, return_counts=True)
    shares, step = np.cumsum(counts) / len(sizes), len(values) // 2000 + 1
    at = law.cdf(values[::step] * (1 + 1e-9)) - shares[::step]
    below = law.cdf(values[::step] * (1 - 1e-9) - 1e-300) - (shares - counts / len(sizes))[::step]
    return float(np.abs([at, below]).max())


def fit_model(
    replay: Scenario, family: SizeLaw = "empirical", order: int = 3, arrivals: ArrivalShape = "poisson"
) -> Scenario:
    """A model of a replay's fitting part: arrivals of batches, with independent sizes and weights.

    The sizes have a law of this `family`, and `order` is the phases of a Coxian one. The `arrivals` are "poisson",
    "gaps" for independent draws from the log's gaps, "spells" for random bursts, or "cycle" for the log's own rates.
    """
    workload = replay.for_fitting().workload
    if replay.load >= 1:
        raise InputError(f"the load on these servers is {replay.load:.3g}; add servers or speed, or set a load below 1")
    jobs = {"size": fit_law(workload.sizes, family, order)}
    if workload.weights is not None:
        jobs["weight"] = fit_law(workload.weights, "empirical")
    if workload.estimates is not None:
        sized = workload.sizes > 0
        jobs["estimate"] = fit_law(workload.estimates[sized] / workload.sizes[sized], "empirical")
    model = replay.replace(trace=None, arrivals={"rate": replay.rate, "batch": replay.batch}, jobs=jobs)
    return with_arrivals(model, batch_gaps(workload), arrivals)


def with_arrivals(model: Scenario, gaps: Floats, shape: ArrivalShape) -> Scenario:
    """A Poisson model, with its arrivals given this shape, as fitted to the `gaps` between batches."""
    if shape not in get_args(ArrivalShape):
        raise InputError(f"arrivals must be one of {', '.join(get_args(ArrivalShape))}, not {shape!r:.80}")
    if shape == "poisson":
        return model
    assert model.arrivals is not None
    if shape == "gaps":
        return model.replace(arrivals=model.arrivals.replace(gaps=fit_law(gaps, "empirical")))
    spells = fit_spells(gaps) if shape == "spells" else fit_cycle(gaps)
    return model.replace(arrivals=model.arrivals.replace(spells=spells))
