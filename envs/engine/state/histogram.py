"""Percentiles in constant memory, from a histogram with 64 bins to each doubling."""

import numpy as np

from ...compiler.jit import inline
from ...compiler.structs import Floats, Ints
from ...ties import ordinal

WRAPAROUND = False
_SHIFT = 46  # a double's sign, exponent and six leading bits are its bin
_LOWEST = (1023 - 60) << 6  # times below 2^-60 count as 0
BINS = 120 << 6
_LEAST, _MOST = 2.0**-60, float(np.nextafter(2.0**60, 0))


@inline
def record(histogram: Ints, time: float) -> None:
    """Count one `time` in its bin. A time outside the histogram's range counts in the nearest bin."""
    time = min(_MOST, max(_LEAST, time))
    histogram[(ordinal(time) >> _SHIFT) - _LOWEST] += 1


def percentile(histogram: Ints, percent: float) -> float:
    """The middle of the bin that holds the percentile: within 0.8% of it."""
    index = int(np.searchsorted(np.cumsum(histogram), percent / 100 * histogram.sum()))
    return float(middles(np.array([index]))[0])


def middles(bins: Ints) -> Floats:
    """The time in the middle of each of these bins."""
    edges = ((np.array([bins, bins + 1]) + _LOWEST) << _SHIFT).view(np.float64)
    return np.where(bins, edges.mean(axis=0), 0.0)
