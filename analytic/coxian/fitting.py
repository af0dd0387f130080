"""Maximum-likelihood Coxian fits, by EM from several starts."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats, Floats2
from ...envs.distributions import Coxian, Law
from ...envs.errors import InputError, check_count
from .em import dyadic_grid, em_step

MAX_ORDER = 50
_SMALLEST = 1e-9  # of the mean; smaller values count as this
_TAIL = 1e-10  # the mass of a law that is left out

Density = Callable[[Floats], ArrayLike]


@dataclass(frozen=True)
class CoxianFit:
    """What `fit_coxian` found.

    Attributes:
        law: The fitted distribution.
        log_likelihood: Its mean log-likelihood per observation, taken on a grid with 32 points to each doubling.
        restarts: The log-likelihood that each start reached.
        converged: False if the best start ran out of iterations while it was still gaining.
    """

    law: Coxian
    log_likelihood: float
    restarts: tuple[float, ...]
    converged: bool


def fit_coxian(
    data: ArrayLike | Law | Density,
    order: int,
    *,
    upper: float | None = None,
    restarts: int = 4,
    iterations: int = 2000,
    seed: int = 0,
) -> CoxianFit:
    """Fit a Coxian distribution by maximum likelihood, with the EM algorithm from several starts.

    Bhulai (2006), Section 4, uses such fits to route jobs whose service times have no phases.

    Args:
        data: Positive samples, a `Law`, or a density as a function of an array.
        order: The number of phases, from 1 to 50.
        upper: The end of a density's support, which starts at 0. Give it with a density, and with nothing else.
        restarts: The number of starting points.
        iterations: Each start gets a quarter of this many EM steps, and the best then gets this many more.
        seed: Fixes the starting points.

    Returns:
        The best fit, whose distribution has the mean of the data.

    Raises:
        InputError: If the data are not positive and finite, or if no start gives them a likelihood above 0.
    """
    order = check_count("order", order, most=MAX_ORDER)
    restarts, iterations = check_count("restarts", restarts), check_count("iterations", iterations)
    rng = np.random.default_rng(check_count("seed", seed, least=0))
    if callable(data) != (upper is not None):
        raise InputError("give upper, the end of the support, with a density function and with nothing else")
    if isinstance(data, Law):
        points, weights = _weigh_law(data)
    else:
        points, weights = _weigh_density(data, upper or 0) if callable(data) else _weigh_samples(data)
    mean = float(points @ weights)
    points = points / mean
    starts = [_start(order, points, weights, rng, even=i == 0) for i in range(restarts)]
    with np.errstate(all="ignore"):
        runs = [_climb(flows, points, weights, iterations // 4) for flows in starts]
        best = max(range(restarts), key=lambda i: runs[i][1])
        runs[best] = _climb(runs[best][0], points, weights, iterations)
    flows, likelihood, converged = max(runs, key=lambda run: run[1])  # at the top, a step can lose by rounding
    if math.isinf(likelihood):
        raise InputError(f"no start gave the data a likelihood above 0 with {order} phases; try a higher order")
    rates = flows.sum(0)
    law = Coxian(p=(flows[0] / rates)[:-1].tolist(), rates=(rates / mean).tolist())
    return CoxianFit(law, likelihood - math.log(mean), tuple(run[1] - math.log(mean) for run in runs), converged)


def _weigh_samples(data: ArrayLike) -> tuple[Floats, Floats]:
    try:
        samples = np.asarray(data, float)
    except (TypeError, ValueError):
        raise InputError("the samples must be a list of numbers") from None
    if samples.ndim != 1 or not len(samples):
        raise InputError(f"the samples must be a flat list of one or more numbers, not of shape {samples.shape}")
    if bad := int((~(np.isfinite(samples) & (samples > 0))).sum()):
        raise InputError(f"{bad:,} of the samples are not positive and finite; drop them before fitting")
    return _spread(samples, np.ones(len(samples)))


def _weigh_law(law: Law) -> tuple[Floats, Floats]:
    if not 0 < law.mean < math.inf or law.cdf(0) > 1e-12:
        raise InputError("a Coxian fit needs a law with a finite mean and no mass at 0")
    if (atoms := law.atoms()) is not None:
        return _spread(*atoms)
    low = max(float(law.quantile(1e-7)), _SMALLEST * law.mean)
    edges = np.append(0, dyadic_grid(low, float(law.quantile(1 - _TAIL))))
    mass, work = -np.diff(law.sf(edges)), np.diff(law.partial_moment(1, edges))
    kept = mass > 0
    return _spread(np.clip(work[kept] / mass[kept], np.maximum(edges[:-1], low)[kept], edges[1:][kept]), mass[kept])


def _weigh_density(density: Density, upper: float) -> tuple[Floats, Floats]:
    if not 0 < upper < math.inf:
        raise InputError(f"upper must be positive and finite, not {upper:g}")
    edges = np.minimum(np.append(0, dyadic_grid(upper * 2.0**-40, upper))[:-1], upper)
    nodes, shares = np.polynomial.legendre.leggauss(4)
    widths = np.diff(edges)[:, None]
    values = (edges[:-1, None] + widths * (nodes + 1) / 2).ravel()
    mass = np.asarray(density(values), float) * (widths * shares).ravel()
    if not (np.isfinite(mass).all() and mass.min() >= 0 and mass.max() > 0):
        raise InputError(f"the density must be finite, never negative and somewhere positive on (0, {upper:g})")
    kept = mass > 1e-14 * mass.max()
    return _spread(values[kept], mass[kept])


def _spread(values: Floats, mass: Floats) -> tuple[Floats, Floats]:
    """Share each value's mass between its two neighbours on the grid, so that the mean stays."""
    mass = mass / mass.sum()
    values = np.maximum(values, _SMALLEST * (values @ mass))
    points = dyadic_grid(values.min(), values.max())
    cell = np.searchsorted(points, values, side="right") - 1
    above = mass * (values - points[cell]) / np.diff(points)[cell]
    weights = np.bincount(cell, np.maximum(mass - above, 0), len(points)) + np.bincount(cell + 1, above)
    return points, weights.astype(float)


def _start(order: int, points: Floats, weights: Floats, rng: np.random.Generator, even: bool) -> Floats2:
    """Nearly an Erlang law if `even`; otherwise phases that slow down from the data's head to its tail."""
    if even:
        rates, p = np.full(order, float(order)), np.full(order, 1 - 0.2 / order)
    else:
        median = points[np.searchsorted(np.cumsum(weights), 0.5)]
        fastest, slowest = order / median * rng.uniform(0.5, 3), rng.uniform(5, 20) / points[-1]
        rates = fastest * (slowest / fastest) ** (np.linspace(0, 1, order) ** rng.uniform(1, 2.5))
        p = np.clip(rates / fastest, 0.3, 0.95) ** rng.uniform(0.3, 1, order)
    p[-1] = 0
    return np.array([rates * p, rates * (1 - p)])


def _climb(flows: Floats2, points: Floats, weights: Floats, iterations: int) -> tuple[Floats2, float, bool]:
    """EM, sped up by squared extrapolation (SQUAREM) of the log flows; a jump that loses is not taken."""

    def step(logs: Floats2) -> tuple[Floats2, float]:
        after, likelihood = em_step(np.exp(np.clip(logs, -60, 40)), points, weights)
        if not (np.isfinite(after).all() and math.isfinite(likelihood)):
            return logs, -math.inf
        return np.log(np.maximum(after, 1e-16 * after.sum(0))), likelihood

    logs, reach, history, converged = np.log(np.maximum(flows, 1e-16 * flows.sum(0))), 1.0, [], False
    for _ in range(max(iterations // 3, 1)):
        once, _ = step(logs)
        twice, likelihood = step(once)
        if math.isinf(likelihood):
            return flows, likelihood, False
        history.append(likelihood)
        converged = len(history) > 10 and likelihood - history[-11] < 1e-9
        if converged:
            break
        move, bend = once - logs, twice - 2 * once + logs
        length = min(max(float(np.sqrt(np.sum(move**2) / (np.sum(bend**2) + 1e-300))), 1.0), reach)
        jumped, gained = step(logs + 2 * length * move + length**2 * bend)
        logs, reach = (jumped, max(reach, 2 * length)) if gained >= likelihood else (twice, max(length / 4, 1))
    return np.exp(logs), step(logs)[1], converged
