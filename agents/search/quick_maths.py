"""A logarithm and an exponential that are right to under 1%. That is enough for features, and they are far quicker."""

import math

import numpy as np

from ...envs.compiler.jit import inline

_LN2, _OCTAVE, _BIAS = math.log(2), 2.0**52, 1023  # the last two lay out the bits of a double
_BEND = 0.345  # of the parabola that stands in for the curve between two powers of 2


@inline
def quick_log(x: float) -> float:
    """For x > 0. It rises with x, has no jumps, and is 0 at 1."""
    bits = np.float64(x).view(np.int64)
    part = (bits & (2**52 - 1)) * (1 / _OCTAVE)
    return float(_LN2 * ((bits >> 52) - _BIAS + part + _BEND * part * (1 - part)))


@inline
def quick_exp(x: float) -> float:
    """It is 1 at 0, and level beyond ±40, so that it never overflows."""
    octaves = min(max(x, -40.0), 40.0) * (1 / _LN2) + _BIAS
    part = octaves - np.floor(octaves)
    return float(np.int64((octaves - _BEND * part * (1 - part)) * _OCTAVE).view(np.float64))
