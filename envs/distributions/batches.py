"""Laws of batch sizes, and what is left of a batch at one server of a random split."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from ..errors import InputError, NotApplicable
from .atomic import Discrete, Geometric
from .law import Law

MAX_THINNED = 4096  # jobs in a batch whose law is not geometric


def batch_masses(batch: Law) -> Any:
    """P(B = n), from n = 0."""
    atoms = batch.atoms()
    if atoms is None or atoms[0][0] < 1 or (atoms[0] % 1).any():
        raise InputError("batch needs whole numbers from 1: use constant, discrete or geometric")
    if atoms[0][-1] > MAX_THINNED:
        raise NotApplicable(f"the M/G/1 formulas take geometric batches, or others of up to {MAX_THINNED} jobs")
    return np.bincount(atoms[0].astype(int), atoms[1])


def _at_least(batch: Law | None, places: int) -> Any:
    """P(B >= i) for i from 1 to `places`: the chance that a batch has each place."""
    if isinstance(batch, Geometric):
        return (1 - 1 / batch.mean) ** np.arange(places)
    return batch.sf(np.arange(places) + 0.5) if batch else np.eye(1, places)[0]


def mean_over_places(batch: Law | None, weights: Sequence[float]) -> float:
    """The mean weight of a job, given one for each place in a batch. The last holds for all later places."""
    listed = len(weights) - 1
    if batch is None or not listed:
        return float(weights[0])
    if isinstance(batch, Geometric):
        later = (1 - 1 / batch.mean) ** listed * batch.mean
    else:
        masses = batch_masses(batch)[listed:]
        later = masses @ np.arange(len(masses))
    return float(_at_least(batch, listed) @ weights[:-1] + later * weights[-1]) / batch.mean


def thinned_places(batch: Law | None, share: float, weights: Sequence[float]) -> tuple[float, ...]:
    """The mean of such `weights` at each place of a `thinned` batch.

    A job that was the j-th has Binomial(j - 1, share) others left before it.
    """
    places, kept = np.arange(len(weights) - 1), thinned(batch, share)
    if batch is None or not len(places):
        return tuple(weights)
    moved = scipy.stats.binom.pmf(places[:, None], places, share)
    excess = moved @ (np.subtract(weights[:-1], weights[-1]) * _at_least(batch, len(places))) / batch.mean
    shares = _at_least(kept, len(places)) / (kept.mean if kept else 1.0)
    means = weights[-1] + np.divide(excess, shares, out=np.zeros(len(places)), where=shares > 0)
    return *means.clip(min(weights), max(weights)).tolist(), weights[-1]


def thinned(batch: Law | None, share: float) -> Law | None:
    """The law of the batches, if not empty, that are left when each job is kept with probability `share`."""
    if batch is None or share >= 1:
        return batch
    if isinstance(batch, Geometric):
        return Geometric(mean=1 + (batch.mean - 1) * share)
    kept = np.zeros(1)
    for mass in batch_masses(batch)[::-1]:
        kept = np.convolve(kept, [1 - share, share])
        kept[0] += mass
    sizes = np.flatnonzero(kept[1:] > 1e-18 * share) + 1
    if not len(sizes):
        return None
    return Discrete(values=tuple(sizes.tolist()), probabilities=(kept[sizes] / kept[sizes].sum()).tolist())
