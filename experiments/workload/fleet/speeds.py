"""The servers' speeds. Under a policy that is blind to sizes they are the inverses of their jobs' typical work."""

import numpy as np
import scipy

from ....envs.compiler.structs import Floats, Ints

_POWER = 1 / 3  # the mean of this power is steady for light and heavy tails alike, and allows a work of 0
_LEVEL = 0.001  # the chance that equal servers are told apart
_FINEST, _FINEST_SIZED = 0.01, 0.002  # the least standard error in the logarithm of a speed, without sizes and with


def _means(values: Floats, servers: Ints, k: int) -> Floats:
    """A server with no jobs gets the mean of all."""
    counts = np.bincount(servers, minlength=k)
    return np.where(counts > 0, np.bincount(servers, values, k) / np.maximum(counts, 1), values.mean())


def typical(values: Floats, servers: Ints, k: int) -> Floats:
    """For each server, a positive mean of its jobs' `values` that scales as they do."""
    means = _means(np.cbrt(values), servers, k) ** (1 / _POWER)
    return np.maximum(means, 1e-6 * means.max() or 1e-12)


def fit_speeds(work: Floats, servers: Ints, k: int, sizes: Floats | None = None) -> Floats:
    """Each server's size per second of `work`. With no sizes their mean is 1.

    Servers whose speeds differ by no more than chance get the same one.
    """
    counts = np.maximum(np.bincount(servers, minlength=k), 1)
    if sizes is None:
        scales = typical(work, servers, k)
        logs, spread = -np.log(scales), np.cbrt(work / scales[servers]).std() / _POWER
    else:
        works = np.maximum(_means(work, servers, k), 1e-12)
        speeds = np.maximum(_means(sizes, servers, k) / works, 1e-12)
        logs, spread = np.log(speeds), ((work - sizes / speeds[servers]) / works[servers]).std()
    speeds = np.exp(pooled(logs, np.hypot(spread / np.sqrt(counts), _FINEST if sizes is None else _FINEST_SIZED)))
    return speeds if sizes is not None else speeds / speeds.mean()


def pooled(values: Floats, errors: Floats) -> Floats:
    """Each value replaced by the mean of its group. A group is cut at its best place while a χ² test rejects it."""
    result, groups = np.empty_like(values), [np.argsort(values, kind="stable")]
    while groups:
        group = groups.pop()
        weights = errors[group] ** -2
        mean = np.average(values[group], weights=weights)
        offsets = values[group] - mean
        if len(group) == 1 or scipy.special.chdtrc(len(group) - 1, weights @ offsets**2) > _LEVEL:
            result[group] = mean
            continue
        below = weights.cumsum()[:-1]
        explained = (weights * offsets).cumsum()[:-1] ** 2 / (below * (weights.sum() - below))
        groups += np.split(group, [explained.argmax() + 1])
    return result
