"""A round of like FCFS servers, in linear time.

A backlog costs more the sooner the next job comes, so the best order is the longest first in phase, and last in turn.
A job moves its server up that order, and each server that it passes down by one phase. So the rise in value is the
server's own, plus a difference of two running sums.
"""

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, OwnFloats, OwnInts, Struct, virtual
from ...envs.engine.view import View
from .tables import CurveTable, Place, curve, locate


class RoundValues(Struct):
    """The servers of one round, which are numbered from `first`. Each method writes only their items."""

    first: int

    @virtual
    def rises(self, view: View, out: Floats) -> None:
        """out[i] = the rise in the round's value if server i gets the job."""

    @virtual
    def parts(self, view: View, out: Floats) -> None:
        """out[i] = server i's part of the round's value."""


class SortedRound(RoundValues):
    """The value of a round of like FCFS servers, kept sorted by backlog. Arrays have one item to a phase."""

    table: CurveTable
    factor: float
    offsets: Floats  # the empty server's value
    holder: OwnInts  # the server; kept, since little changes from job to job
    backlog: OwnFloats
    passed: OwnFloats  # the rise if all servers before this phase move on by one

    def rises(self, view: View, out: Floats) -> None:
        _sort(self, view)
        backlog, passed, n = self.backlog, self.passed, len(self.holder)
        start, goal, present = 0, 0, 0.0
        for phase in range(n):
            place, server = locate(self.table, backlog[phase]), self.holder[phase]
            here = _value(self, place, phase)
            if phase + 1 < n:
                passed[phase + 1] = passed[phase] + (_value(self, place, phase + 1) - here)
            if phase == 0 or backlog[phase] < backlog[start]:  # equal backlogs start alike, so that they tie exactly
                start, present = phase, here
            after = backlog[phase] + view.service[server]
            while goal < start and backlog[goal] >= after:
                goal += 1
            while goal and backlog[goal - 1] < after:
                goal -= 1
            out[server] = (_value(self, locate(self.table, after), goal) - present) + (passed[start] - passed[goal])

    def parts(self, view: View, out: Floats) -> None:
        _sort(self, view)
        for phase, server in enumerate(self.holder):
            place = locate(self.table, self.backlog[phase])
            out[server] = _value(self, place, phase) - self.offsets[server - self.first]


@inline
def _value(one: SortedRound, place: Place, phase: int) -> float:
    return float(one.offsets[phase] + one.factor * curve(one.table, place, phase))


@jit
def _sort(one: SortedRound, view: View) -> None:
    """Longest first, then by index. By insertion, which takes linear time when few servers have moved."""
    holder, backlog = one.holder, one.backlog
    for i in range(len(holder)):
        server, j = holder[i], i
        key = view.backlog[server]
        while j and (backlog[j - 1] < key or (backlog[j - 1] == key and holder[j - 1] > server)):
            holder[j], backlog[j] = holder[j - 1], backlog[j - 1]
            j -= 1
        holder[j], backlog[j] = server, key


def sorted_round(servers: range, table: CurveTable, factor: float, offsets: Floats) -> SortedRound:
    """The values of a round of like FCFS `servers`: each phase's item of `offsets`, plus `factor` × its curve."""
    backlog, passed = np.zeros((2, len(servers)))
    return SortedRound(
        first=servers[0],
        table=table,
        factor=factor,
        offsets=offsets,
        holder=np.array(servers),
        backlog=backlog,
        passed=passed,
    )
