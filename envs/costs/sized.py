"""Costs of a job's size or of its place in its batch, as well as of its delay, as a table for compiled code."""

import ctypes
import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, Self

import numpy as np

from ..compiler.jit import jit
from ..compiler.structs import Floats, Floats2, Ints, Struct, call_address
from ..ties import ABOVE
from .functions import CostError, function_pointer
from .table import CostTable, compile_costs, delay_cost
from .terms import Cost

WRAPAROUND = False


class SizedCosts(Struct):
    """Each server's cost of the delay and the size or place, for the functions below. Arrays go by server."""

    scale: Floats  # 0 where the cost is a function of the delay alone
    sojourn: Floats
    tau: Floats
    per_size: Floats
    joint: Ints  # the function's address; 0 for a deadline
    by_place: CostTable  # each server's cost of each place, where it has a "server" of its own
    first_place: Ints  # the first of those
    listed_places: Ints  # how many have a cost of their own; the next is that of all later places

    def __getstate__(self) -> dict[str, Any]:
        return {"costs": vars(self)["costs"]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(sized_costs(state["costs"])))  # an address means nothing in another process

    def fork(self) -> Self:
        return self


def sized_costs(costs: Sequence[Cost]) -> SizedCosts:
    """The table for servers with these costs."""
    callbacks = [cost.joint and function_pointer(cost.joint, 2) for cost in costs]
    placed = {cost: cost.by_place for cost in dict.fromkeys(costs) if cost.places}
    firsts = dict(zip(placed, accumulate(map(len, placed.values()), initial=0), strict=False))
    table = SizedCosts(
        by_place=compile_costs([one for each in placed.values() for one in each] or [Cost()]),
        first_place=np.array([firsts.get(cost, 0) for cost in costs], np.int64),
        listed_places=np.array([len(cost.places or ()) for cost in costs], np.int64),
        scale=np.array([cost.scale * cost.reads_size for cost in costs]),
        sojourn=np.array([cost.of == "sojourn" for cost in costs], float),
        tau=np.array([cost.tau or 0.0 for cost in costs]),
        per_size=np.array([cost.per_size or 0.0 for cost in costs]),
        joint=np.array([ctypes.cast(c, ctypes.c_void_p).value if c else 0 for c in callbacks]),
    )
    vars(table).update(costs=list(costs), callbacks=callbacks)
    return table


@jit
def sized_cost(table: SizedCosts, server: int, wait: float, service: float, size: float) -> float:
    """What a job of weight 1 pays at a server whose cost reads the size; 0 at any other."""
    time = wait + table.sojourn[server] * service
    if not table.joint[server]:
        late = time > (table.tau[server] + table.per_size[server] * size) * ABOVE
        return float(table.scale[server]) if late else 0.0
    value = call_address(table.joint[server], time, size)
    if not math.isfinite(value):
        raise CostError()
    return float(table.scale[server] * value)


@jit
def place_cost(table: SizedCosts, server: int, wait: float, service: float, place: int) -> float:
    """What a job of weight 1 pays at a server whose cost reads the place in a batch, from 0; 0 at any other."""
    if not table.listed_places[server]:
        return 0.0
    row = table.first_place[server] + min(place, table.listed_places[server])
    return delay_cost(table.by_place, row, wait, service)


@jit
def average_over_sizes(table: SizedCosts, speed: float, sizes: Floats2, waits: Floats, out: Floats) -> None:
    """The first server's mean cost at each wait, over `sizes`: a row of values, and one of their chances."""
    for i in range(len(waits)):
        out[i] = 0.0
        for j in range(sizes.shape[1]):
            out[i] += sizes[1, j] * sized_cost(table, 0, waits[i], sizes[0, j] / speed, sizes[0, j])
