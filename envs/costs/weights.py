"""A weight that is a function of the job's size: the settings that a user writes, and the table for compiled code."""

import ctypes
import math
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, field_serializer, model_validator

from ..compiler.jit import jit
from ..compiler.structs import Floats, Struct, call_address
from ..distributions.sampling import first_above
from ..settings import Model, Number, Scale, ScaleOrZero
from ..ties import ABOVE
from .functions import CostError, function_pointer
from .terms import function_name

WRAPAROUND = False
_Points = Annotated[tuple[ScaleOrZero, ...], Field(min_length=1, max_length=10_000, fail_fast=True)]


class SizeWeight(Model):
    """A weight that is a function of the job's size x, for `jobs.weight` (Hyytiä and Aalto, 2016, Section 3.3).

    It is the product of a table, a power and a function, of which any may be left out, and is at most `most`. So
    `SizeWeight(power=-1, most=10)` is 1 / max(x, 0.1), and `SizeWeight(cutoffs=[2], values=[5, 1])` is 5 up to the
    size 2 and 1 above it. Its mean over the sizes must be finite.

    Args:
        power: The p of a factor x^p, from -10 to 10.
        values: The weights of the table, each 0 or more.
        cutoffs: Rising sizes that part the `values` into steps, so that there is one more value than cutoffs. A size on
            a cutoff has the step below it.
        sizes: In place of `cutoffs`, a rising size for each value. The table follows straight lines between them, and
            is level past its ends.
        function: A function of x, which is never negative. It is far quicker if numba has compiled it. A stored
            scenario keeps only its name.
        most: The greatest weight.
    """

    power: Annotated[Number, Field(ge=-10, le=10)] | None = None
    values: _Points | None = None
    cutoffs: _Points | None = None
    sizes: _Points | None = None
    function: Callable[[float], float] | None = None
    most: Scale | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.cutoffs and self.sizes:
            raise ValueError("give cutoffs for steps or sizes for straight lines, and not both")
        if not self.breaks:
            if self.values:
                raise ValueError("values needs cutoffs or sizes; or give a dist, for a weight that is drawn at random")
            if self.power is None and self.function is None:
                raise ValueError("a weight of the size needs a power, or values with cutoffs or sizes")
            return self
        key, needed = ("cutoffs", len(self.cutoffs) + 1) if self.cutoffs else ("sizes", len(self.breaks))
        if len(self.values or ()) != needed:
            raise ValueError(f"these {key} need {needed} values, not {len(self.values or ())}")
        if any(later <= earlier for earlier, later in pairwise(self.breaks)):
            raise ValueError(f"{key} must rise")
        return self

    @field_serializer("function", when_used="json-unless-none")
    def _function_name(self, function: Callable[[float], float]) -> str:
        return function_name(function)

    @property
    def breaks(self) -> tuple[float, ...]:
        """The sizes at which its table jumps or bends."""
        return self.cutoffs or self.sizes or ()

    def __call__(self, x: ArrayLike) -> Any:
        """Evaluate the weight.

        Args:
            x: A size, or an array of them.

        Returns:
            The weight of each, in the shape of `x`.

        Raises:
            InputError: If `function` fails, or gives a number that is negative or not finite.
        """
        sizes = np.asarray(x, float)
        out = np.empty(sizes.size)
        _evaluate(weight_table(self), sizes.flatten(), out)
        return out.reshape(sizes.shape)[()]


class WeightTable(Struct):
    """A `SizeWeight` for `size_weight`."""

    power: float
    breaks: Floats
    values: Floats  # one more than `breaks` for steps
    function: int  # its address, or 0
    most: float

    def __getstate__(self) -> dict[str, Any]:
        return {"weight": vars(self)["weight"]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(weight_table(state["weight"])))  # an address means nothing in another process

    def fork(self) -> Self:
        return self


def weight_table(weight: SizeWeight) -> WeightTable:
    """Lay out a weight for compiled code."""
    callback = weight.function and function_pointer(weight.function, weight=True)
    table = WeightTable(
        power=weight.power or 0.0,
        breaks=np.array(weight.breaks, float),
        values=np.array(weight.values or [1.0], float),
        function=(ctypes.cast(callback, ctypes.c_void_p).value or 0) if callback else 0,
        most=weight.most or math.inf,
    )
    vars(table).update(weight=weight, callback=callback)
    return table


@jit
def size_weight(table: WeightTable, size: float) -> float:
    """The weight of a job of this size."""
    breaks, values, count = table.breaks, table.values, len(table.breaks)
    steps = len(values) > count
    end = first_above(breaks, 0, count, size / ABOVE if steps else size)
    weight = values[min(end, len(values) - 1)]
    if not steps and 0 < end < count:
        part = (size - breaks[end - 1]) / (breaks[end] - breaks[end - 1])
        weight = values[end - 1] + part * (values[end] - values[end - 1])
    if table.function:
        weight *= call_address(table.function, size)
        if math.isnan(weight):
            raise CostError()
    if table.power and weight:
        weight *= size**table.power
    return float(min(weight, table.most))


@jit
def _evaluate(table: WeightTable, sizes: Floats, out: Floats) -> None:
    for i in range(len(sizes)):
        out[i] = size_weight(table, sizes[i])
