"""How likely a job is to give up before a time that is itself only roughly known."""

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Struct
from ...envs.distributions import Law

WRAPAROUND = False
_EDGES = np.array([0, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1])  # of the slices, as quantiles


class Patience(Struct):
    """The law of patience as a few slices, each of them uniform. There are none if jobs never give up."""

    middles: Floats
    widths: Floats
    shares: Floats


def patience_slices(law: Law | None) -> Patience:
    """Slices with the law's own means, and about its widths. Equal ones are joined, so a constant has one."""
    if law is None:
        return Patience(middles=np.zeros(0), widths=np.zeros(0), shares=np.zeros(0))
    shares, ends = np.diff(_EDGES), law.quantile(np.clip(_EDGES, 1e-9, 1 - 1e-9))
    middles = np.minimum(np.diff(law.moment_below(1, _EDGES)) / shares, ends[1:])
    widths = 2 * np.maximum(np.minimum(middles - ends[:-1], ends[1:] - middles), 0)
    steady = ends[:-1] == ends[1:]
    slices = np.column_stack([np.where(steady, ends[1:], middles), np.where(steady, 0, widths)])
    distinct, places = np.unique(slices, axis=0, return_inverse=True)
    joined = np.bincount(places.ravel(), shares).astype(float)
    return Patience(middles=distinct[:, 0], widths=distinct[:, 1], shares=joined)


@inline
def _gone_by(patience: Patience, time: float, blur: float) -> float:
    chance = 0.0
    for n in range(len(patience.shares)):
        part = 0.5 + (time - patience.middles[n]) / (max(patience.widths[n], blur) + 1e-300)
        chance += patience.shares[n] * min(max(part, 0.0), 1.0)
    return chance


@inline
def give_up_chance(patience: Patience, waited: float, time: float, blur: float) -> float:
    """The chance that a job which has `waited` gives up within a further time, even on `time` ± `blur` / 2."""
    before = _gone_by(patience, waited, 0.0) if waited > 0 else 0.0
    return min(max((_gone_by(patience, waited + time, blur) - before) / max(1 - before, 1e-9), 0.0), 1.0)
