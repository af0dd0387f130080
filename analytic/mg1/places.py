"""The value function of a random split, where a job's cost depends on its place in its batch.

A value function is linear in the cost. So it is a sum over the places, of the value function of each one's cost in a
queue where only the jobs in that place count (Hyytiä et al., Remark 1).
"""

from dataclasses import replace

import numpy as np

from ...envs.compiler.structs import Floats, OwnFloats
from ...envs.costs import Cost, compile_costs
from ...envs.engine.view import View
from ..values import ValueFunction
from .fleet import SplitQueue, distinct, station
from .tables import TabulatedValues

WRAPAROUND = False


class SummedValues(ValueFunction):
    """The sum of several value functions."""

    parts: list[ValueFunction]
    part: OwnFloats

    def admission_costs(self, view: View, out: Floats) -> None:
        out[:] = 0.0
        for n in range(len(self.parts)):
            self.parts[n].admission_costs(view, self.part)
            for i in range(view.k):
                out[i] += self.part[i]

    def server_values(self, view: View, out: Floats) -> None:
        out[:] = 0.0
        for n in range(len(self.parts)):
            self.parts[n].server_values(view, self.part)
            for i in range(view.k):
                out[i] += self.part[i]


def with_places(later: TabulatedValues, split_queues: list[SplitQueue]) -> SummedValues:
    """The values of the `later` jobs and of each listed place. What the job in hand pays for its place is left out."""
    parts: list[ValueFunction] = [later]
    k, kinds = len(split_queues), distinct(split_queues)
    for place in range(max(len(one.places) for one, _ in kinds)):
        stations = {id(one): station(_layer(one, place)) for one, _ in kinds}
        values = TabulatedValues(
            mean_cost=sum(count * one.share * stations[id(one)].table.mean_cost for one, count in kinds if one.share),
            stations=[stations[id(one)] for one in split_queues],
            costs=compile_costs([Cost(scale=0)] * k),
            lcfs=np.zeros(k, bool),
            any_lcfs=False,
            stacks=later.stacks,
        )
        parts.append(values)
    return SummedValues(mean_cost=sum(part.mean_cost for part in parts), parts=parts, part=np.zeros(k))


def _layer(one: SplitQueue, place: int) -> SplitQueue:
    """A server's cost of one place, which is 0 if it lists fewer."""
    if place < len(one.places):
        return one.places[place]
    return replace(one, server=one.server.replace(fee=0, power=0), cost=Cost(scale=0))
