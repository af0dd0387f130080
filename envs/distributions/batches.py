"""Laws of batch sizes, and what is left of a batch at one server of a random split."""

from typing import Any

import numpy as np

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
