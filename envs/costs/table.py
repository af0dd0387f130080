"""The costs of all the servers, as a table for compiled code."""

import ctypes
import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from ..compiler.jit import inline, jit
from ..compiler.lowering import usually
from ..compiler.structs import Floats, Floats2, Ints, Struct, call_address
from ..ties import ABOVE, BELOW
from .functions import CostError, function_pointer

WRAPAROUND = False
_LINEAR, _POWER, _DEADLINE, _EXPONENTIAL, _QUOTIENT, _FUNCTION = range(6)
_CODE = {"linear": _LINEAR, "power": _POWER, "deadline": _DEADLINE, "exponential": _EXPONENTIAL, "quotient": _QUOTIENT}


class TermSettings(Protocol):
    """What the table reads of a `Term`, which lies above it because a `Cost` evaluates itself here."""

    @property
    def shape(self) -> str:
        """The name of the built-in shape."""

    @property
    def parameter(self) -> float:
        """The shape's own parameter: n, tau, s or a."""

    @property
    def function(self) -> Callable[[float], float] | None:
        """The Python function that takes the place of the shape, if any."""

    @property
    def scale(self) -> float:
        """What the shape is multiplied by."""

    @property
    def start(self) -> float:
        """The delay from which the term counts."""

    @property
    def stop(self) -> float | None:
        """The delay from which it counts no more; None if there is none."""


class CostSettings(Protocol):
    """What the table reads of a `Cost`."""

    @property
    def of(self) -> str:
        """The delay that is charged: "wait" or "sojourn"."""

    @property
    def slope(self) -> float | None:
        """c, if the cost is c × w; else None."""

    @property
    def parts(self) -> Sequence[TermSettings]:
        """The terms whose sum is the cost."""


class CostTable(Struct):
    """The cost function of every server, in the form that compiled code reads.

    Make one with `compile_costs`, keep it in a field of a rule, and read it with `delay_cost` or `shape_at`.

    Attributes:
        linear: Whether the cost is linear at every server.
        slope: For each server, c if its cost is c × w; else 0.
        sojourn: For each server, 1 if the service time counts, and 0 if only the wait does.
        first: For each server, its first row of `terms`.
        last: For each server, the row after its last. Its cost is the sum of the rows between.
        terms: A row to each term, with the shape's code, its parameter, the scale, the start and the stop.
        function: For each term, the address of its function, or 0 for a built-in shape.
    """

    linear: bool
    slope: Floats
    sojourn: Floats
    first: Ints
    last: Ints
    terms: Floats2
    function: Ints

    def __getstate__(self) -> dict[str, Any]:
        return {"costs": vars(self)["costs"]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        clone = compile_costs(state["costs"])  # a function's address means nothing in another process
        vars(self).update(vars(clone))

    def fork(self) -> Self:
        return self


def compile_costs(costs: Sequence[CostSettings]) -> CostTable:
    """Lay out the servers' costs as a table for compiled code.

    Args:
        costs: A `Cost` for each server, such as `scenario.costs`.

    Returns:
        The table, in which server i has `costs[i]`.

    Raises:
        NotApplicable: If a cost depends on the job's size as well as on its delay.
    """
    terms: list[TermSettings] = []
    spans: dict[CostSettings, tuple[int, int, float | None]] = {}
    for cost in costs:
        if cost not in spans:
            spans[cost] = len(terms), len(terms) + len(cost.parts), cost.slope
            terms += cost.parts
    first, last, slopes = zip(*(spans[cost] for cost in costs), strict=True)
    callbacks = [term.function and function_pointer(term.function) for term in terms]
    table = CostTable(
        linear=None not in slopes,
        slope=np.array([slope or 0.0 for slope in slopes]),
        sojourn=np.array([cost.of == "sojourn" for cost in costs], float),
        first=np.array(first),
        last=np.array(last),
        terms=np.array([_row(term) for term in terms]),
        function=np.array([ctypes.cast(c, ctypes.c_void_p).value if c else 0 for c in callbacks]),
    )
    vars(table).update(costs=list(costs), callbacks=callbacks)
    return table


def _row(term: TermSettings) -> tuple[float, ...]:
    """A time that is tied with a threshold counts as on it: in time for a deadline, and past a start or a stop."""
    parameter = term.parameter * ABOVE if term.shape == "deadline" else term.parameter
    code = _FUNCTION if term.function else _CODE[term.shape]
    return code, parameter, term.scale, term.start * BELOW, (term.stop or math.inf) * BELOW


@inline
def delay_cost(table: CostTable, server: int, wait: float, service: float) -> float:
    """The cost of a job's delay at one server. Compiled code can call it.

    Args:
        table: The servers' costs.
        server: The server, from 0.
        wait: The time that the job waits.
        service: Its service time, which is added to the wait where the cost is of the sojourn.

    Returns:
        What a job of weight 1 pays, without any fee.
    """
    time = wait + table.sojourn[server] * service
    if usually(table.linear):
        return float(table.slope[server] * time)
    return shape_at(table, server, time)


@jit
def shape_at(table: CostTable, server: int, w: float) -> float:
    """Evaluate one server's cost function. Compiled code can call it.

    Args:
        table: The servers' costs.
        server: The server, from 0.
        w: The delay that is charged, be it a wait or a sojourn.

    Returns:
        The sum of the server's terms at `w`.

    Raises:
        CostError: If a user's function fails there.
    """
    total = 0.0
    for row in range(table.first[server], table.last[server]):
        if not table.terms[row, 3] <= w < table.terms[row, 4]:
            continue
        code, parameter = table.terms[row, 0], table.terms[row, 1]
        if code == _DEADLINE:
            value = 1.0 if w > parameter else 0.0
        elif code == _LINEAR:
            value = w
        elif code == _POWER:
            value = w * w if parameter == 2 else w**parameter
        elif code == _EXPONENTIAL:
            value = -math.expm1(-parameter * w)
        elif code == _QUOTIENT:
            value = w * w / (parameter * parameter + w * w)
        else:
            value = call_address(table.function[row], w)
            if not math.isfinite(value):
                raise CostError()
        total += table.terms[row, 2] * value
    return total


@jit
def evaluate(table: CostTable, times: Floats, out: Floats) -> None:
    """Write to `out` the cost function of the table's first server at each of `times`."""
    for i in range(len(times)):
        out[i] = shape_at(table, 0, times[i])
