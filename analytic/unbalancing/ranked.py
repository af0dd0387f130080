"""Dice and CARD: rules that rank the servers by backlog, and keep the queues unequal on purpose."""

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats, Ints, OwnInts
from ...envs.engine.view import Rule, View
from ...envs.ties import exceeds, tied
from ..classic.room import any_room, passed_over
from ..ranking import rank_servers

WRAPAROUND = False


@inline
def _nearest_with_room(view: View, order: Ints, rank: int) -> int:
    """The server of this rank. If that is passed over, the next above it with room, or else the next below."""
    room, place = any_room(view), rank
    while place < view.k and passed_over(view, order[place], room):
        place += 1
    while place == view.k or passed_over(view, order[place], room):
        place -= 1
    return int(order[place])


class Dice(Rule):
    """Going up the ranks, the first server whose backlog with the job is within its threshold; else the last."""

    thresholds: Floats
    order: OwnInts

    def choose(self, view: View) -> int:
        rank_servers(self.order, view.backlog, True)
        room = any_room(view)
        for rank in range(view.k - 1):
            server = self.order[rank]
            backlog = view.backlog[server] + view.service[server] / view.parallelism[server]
            if not (exceeds(backlog, self.thresholds[rank]) or passed_over(view, server, room)):
                return int(server)
        return _nearest_with_room(view, self.order, view.k - 1)


class Card(Rule):
    """A size between cutoffs i and i + 1 goes to rank i while that backlog is within its threshold, else i + 1."""

    cutoffs: Floats
    thresholds: Floats
    order: OwnInts

    def choose(self, view: View) -> int:
        rank_servers(self.order, view.backlog, True)
        band = ties = 0
        for cutoff in self.cutoffs:
            band += exceeds(view.size, cutoff)
            ties += tied(view.size, cutoff)
        if ties:  # an atom of the sizes is shared by the bands that meet on it
            band += int(view.rng.random() * (ties + 1))
        if 0 < band < view.k and exceeds(view.backlog[self.order[band - 1]], self.thresholds[band - 1]):
            return _nearest_with_room(view, self.order, band)
        return _nearest_with_room(view, self.order, max(band - 1, 0))


def dice(thresholds: Floats) -> Dice:
    """The Dice rule with these k - 1 thresholds, from the shortest backlog up."""
    return Dice(thresholds=thresholds, order=np.arange(len(thresholds) + 1))


def card(cutoffs: Floats, thresholds: Floats) -> Card:
    """The CARD rule with these k cutoffs of the size and k - 1 thresholds of the backlog."""
    return Card(cutoffs=cutoffs, thresholds=thresholds, order=np.arange(len(cutoffs)))
