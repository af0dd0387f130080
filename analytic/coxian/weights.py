"""How jobs part among the servers when the dispatcher sees each job's weight.

In one state, a job of weight w costs aᵢ + w bᵢ at server i, with the value of the state that it leaves. So each server
is best for one interval of weights, and the steeper bᵢ, the lighter its jobs. The law of the weights gives each
interval's probability and mean exactly.
"""

import numpy as np

from ...envs.compiler.structs import Floats2
from ...envs.distributions import Law
from ...envs.scenario import Scenario
from ..policy import varies


def seen_weights(scenario: Scenario) -> Law | None:
    """The law of the weights, if they differ and a dispatcher that counts jobs sees them."""
    law = scenario.jobs.weight
    return law if isinstance(law, Law) and varies(law) else None


def best_shares(fixed: Floats2, slopes: Floats2, law: Law) -> tuple[Floats2, Floats2]:
    """Each server's share of the jobs, and the mean weight in that share, if a job takes its least a + w b.

    `fixed` holds a, and `slopes` b. They and the results have the shape (states, servers).
    """
    order = np.argsort(-slopes, axis=1, kind="stable")
    cuts = _cuts(np.take_along_axis(fixed, order, 1), np.take_along_axis(slopes, order, 1))
    inside = (cuts >= 0) & np.isfinite(cuts)
    below = np.where(cuts < 0, 0.0, 1.0)
    weight_below = below * law.mean
    if inside.any():
        below[inside] = law.cdf(cuts[inside])
        weight_below[inside] = law.partial_moment(1, cuts[inside])
    shares = np.diff(below, prepend=0.0, append=1.0).clip(0)
    carried = np.diff(weight_below, prepend=0.0, append=law.mean).clip(0)
    means = np.divide(carried, shares, out=np.zeros_like(shares), where=shares > 0)
    ranks = np.argsort(order, axis=1)
    return np.take_along_axis(shares, ranks, 1), np.take_along_axis(means, ranks, 1)


def _cuts(fixed: Floats2, slopes: Floats2) -> Floats2:
    """For lines in order of falling slope: after each but the last, the weight above which a later one is the least."""
    states, k = fixed.shape
    cuts = np.full((states, k - 1), np.inf)
    for later in range(1, k):
        dearer = fixed[:, [later]] - fixed[:, :later]
        flatter = slopes[:, :later] - slopes[:, [later]]
        crossings = np.divide(dearer, flatter, out=np.where(dearer < 0, -np.inf, np.inf), where=flatter > 0)
        cuts[:, :later] = np.minimum(cuts[:, :later], np.maximum.accumulate(crossings, axis=1))
    return cuts
