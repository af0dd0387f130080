"""A queue's curves for compiled code: the polynomial as it is, and the transient by cubic interpolation."""

import math

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats3, Struct
from ...envs.errors import NotApplicable
from .queue import Curves

_TOLERANCE = 1e-7  # of the transient's size
_MAX_ITEMS = 2**23  # cells × phases

# A backlog's row, the three weights of the cubic, the backlog up to the cut-off, and the rest of it.
Place = tuple[int, float, float, float, float, float]


class CurveTable(Struct):
    """A queue's `Curves`, tabulated for compiled code.

    Row j is at the backlog (j × step)². Past `cutoff` each curve follows its own tangent.
    """

    square: float
    linear: Floats
    step: float
    knots: Floats3  # phase, row, then the transient and its slope; so one look-up reads adjacent memory
    cutoff: float
    tail: Floats


def tabulate(curves: Curves, cutoff: float = math.inf) -> CurveTable:
    """A table of `curves` that is linear past the backlog `cutoff`. Raises `NotApplicable` if none is fine enough."""
    allowed = _TOLERANCE * np.abs(curves.c).max()
    reaches = 2.0 ** np.arange(40) / (np.abs(curves.generator).max() or 1.0)
    reach = reaches[np.argmax(np.abs(curves.transient(reaches)).max(1) <= allowed)]
    for cells in (2**n for n in range(6, 15) if 2**n * len(curves.c) <= _MAX_ITEMS):
        grid = np.linspace(0, math.sqrt(reach), cells + 1) ** 2
        values, width = curves.transient(grid), np.diff(grid)[:, None]
        slopes = values @ curves.generator.T
        middle = (values[:-1] + values[1:]) / 2 - width * np.diff(slopes, axis=0) / 8
        if np.abs(middle - curves.transient(grid[:-1] + width[:, 0] / 2)).max() <= allowed:
            return CurveTable(
                square=curves.square,
                linear=curves.linear,
                step=math.sqrt(reach) / cells,
                knots=np.stack([(values - curves.c).T, slopes.T], axis=-1),
                cutoff=cutoff,
                tail=curves.derivative(cutoff if math.isfinite(cutoff) else 0.0),
            )
    raise NotApplicable("its value function does not fit a table; use a shorter sequence, or fpi")


@inline
def locate(table: CurveTable, backlog: float) -> Place:
    """Where a backlog falls in the table, found once for all the phases that `curve` is then asked for."""
    u = min(backlog, table.cutoff)
    j = int(min(math.sqrt(u) / table.step, table.knots.shape[1] - 2))
    width = (2 * j + 1) * table.step**2
    t = min((u - (j * table.step) ** 2) / width, 1.0)
    return j, t * t * (3 - 2 * t), width * t * (1 - t) ** 2, width * t * t * (t - 1), u, backlog - u


@inline
def curve(table: CurveTable, place: Place, phase: int) -> float:
    """One phase's curve at the backlog that `locate` gave the `place` of."""
    (j, blend, left, right, u, beyond), knots = place, table.knots
    transient = knots[phase, j, 0] + blend * (knots[phase, j + 1, 0] - knots[phase, j, 0])
    transient += left * knots[phase, j, 1] + right * knots[phase, j + 1, 1]
    return float(transient + (table.square * u + table.linear[phase]) * u + table.tail[phase] * beyond)


@jit
def add_curves(table: CurveTable, backlog: float, factor: float, out: Floats) -> None:
    """out[phase] += factor × the curve of that phase."""
    place = locate(table, backlog)
    for phase in range(len(out)):
        out[phase] += factor * curve(table, place, phase)
