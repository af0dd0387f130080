"""The rule by which each of several dispatchers prefers the servers beside it on a ring. The least index wins:

    index = W + distance_weight × k / Σc × the ring's distance + speed_weight / c

W is the work that the dispatcher knows of at the server, in units of time, and c the server's capacity in mean jobs per
unit of time. All but W is bounded, so a long queue always loses to a short one.
"""

import math
from typing import ClassVar

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, OwnFloats
from ...envs.engine.view import Rule, View
from ...envs.scenario import Scenario
from ...envs.ties import exceeds
from .beliefs import Beliefs, looks_full, make_beliefs, note_sent, update
from .ring import arcs_by_capacity, ring_distance
from .rule import SLACK

WRAPAROUND = False


class Aperture(Rule):
    """The least index among the servers that do not look full.

    A tie goes to the first server onward round the ring, so that neighbours do not spill over to the same one.
    """

    needs_age: ClassVar[bool] = True
    needs_number: ClassVar[bool] = True

    beliefs: Beliefs
    dispatchers: int
    middle: Floats
    arc: Floats
    distance_price: float  # in units of time
    speed_weight: float
    offset: OwnFloats  # the index less W, for the dispatcher `number`
    onward: OwnFloats  # the way from that dispatcher to the server, going one way round
    number: int = -1

    def choose(self, view: View) -> int:
        beliefs, room = self.beliefs, False
        if self.number != view.dispatcher:
            _take_place(self, view)
        update(beliefs, view, SLACK)
        for i in range(view.k):
            room |= not looks_full(beliefs, view, i)
        best, least = -1, math.inf
        for i in range(view.k):
            index = beliefs.work[i] + self.offset[i]
            if (best >= 0 and exceeds(index, least)) or (room and looks_full(beliefs, view, i)):
                continue
            if best < 0 or exceeds(least, index) or self.onward[i] < self.onward[best]:
                best, least = i, index
        note_sent(beliefs, view, best)
        return best


@inline
def _take_place(rule: Aperture, view: View) -> None:
    rule.number = view.dispatcher
    for i in range(view.k):
        distance = ring_distance(rule.number, rule.dispatchers, rule.middle[i], rule.arc[i])
        rule.offset[i] = rule.distance_price * distance + rule.speed_weight * rule.beliefs.mean_rise[i]
        rule.onward[i] = (rule.middle[i] - rule.number / rule.dispatchers) % 1


def aperture_rule(scenario: Scenario, distance_weight: float, speed_weight: float) -> Aperture:
    """The rule with these weights. It reads backlogs where they are shown, and else counts."""
    middle, arc = arcs_by_capacity(scenario)
    return Aperture(
        beliefs=make_beliefs(scenario, reads_counts=True),
        dispatchers=scenario.dispatcher.count,
        middle=middle,
        arc=arc,
        distance_price=distance_weight * scenario.k / scenario.capacity,
        speed_weight=speed_weight,
        offset=np.zeros(scenario.k),
        onward=np.zeros(scenario.k),
    )
