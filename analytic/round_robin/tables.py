"""A queue's curves for compiled code: the polynomial as it is, and the transient by cubic interpolation."""

import math

import numpy as np

from ...envs.errors import NotApplicable
from ...envs.jit import jit
from ...envs.structs import Floats, Floats2, Struct
from .queue import Curves

_TOLERANCE = 1e-7  # of the transient's size


class CurveTable(Struct):
    """Row j is at the backlog (j × step)². Past `cutoff` each curve follows its own tangent."""

    square: float
    linear: Floats
    step: float
    values: Floats2
    slopes: Floats2
    cutoff: float
    tail: Floats


def tabulate(curves: Curves, cutoff: float = math.inf) -> CurveTable:
    allowed = _TOLERANCE * np.abs(curves.c).max()
    reaches = 2.0 ** np.arange(40) / (np.abs(curves.generator).max() or 1.0)
    reach = reaches[np.argmax(np.abs(curves.transient(reaches)).max(1) <= allowed)]
    for cells in 2 ** np.arange(6, 15):
        grid = np.linspace(0, math.sqrt(reach), cells + 1) ** 2
        values, width = curves.transient(grid), np.diff(grid)[:, None]
        slopes = values @ curves.generator.T
        middle = (values[:-1] + values[1:]) / 2 - width * np.diff(slopes, axis=0) / 8
        if np.abs(middle - curves.transient(grid[:-1] + width[:, 0] / 2)).max() <= allowed:
            return CurveTable(
                square=curves.square,
                linear=curves.linear,
                step=math.sqrt(reach) / cells,
                values=values - curves.c,
                slopes=slopes,
                cutoff=cutoff,
                tail=curves.derivative(cutoff if math.isfinite(cutoff) else 0.0),
            )
    raise NotApplicable("its value function does not fit a table; use a shorter sequence, or fpi")


@jit
def add_curves(table: CurveTable, backlog: float, factor: float, out: Floats) -> None:
    """out[phase] += factor × the curve of that phase."""
    u = min(backlog, table.cutoff)
    j = int(min(math.sqrt(u) / table.step, len(table.values) - 2))
    width = (2 * j + 1) * table.step**2
    t = min((u - (j * table.step) ** 2) / width, 1.0)
    blend, left, right = t * t * (3 - 2 * t), width * t * (1 - t) ** 2, width * t * t * (t - 1)
    values, slopes, linear, tail = table.values, table.slopes, table.linear, table.tail
    for i in range(len(out)):
        transient = values[j, i] + blend * (values[j + 1, i] - values[j, i])
        transient += left * slopes[j, i] + right * slopes[j + 1, i]
        out[i] += factor * (transient + (table.square * u + linear[i]) * u + tail[i] * (backlog - u))
