"""The columns that a network reads on replicas of a language model, after those of inputs.py."""

import math

from ...envs.compiler.structs import Floats2, Ints
from ...envs.engine import view as shown
from ...envs.engine.view import View
from ..replicas.terms import TERMS, Terms, note_request, read_terms
from .fleet_inputs import FleetColumns

WRAPAROUND = False
HIT, MEMORY, CACHE_AGE, PLACE, SHARE, CROWD, QUEUED = range(27, 34)
FIRST_TERM = QUEUED + 1
REPLICA_WIDTH = FIRST_TERM + TERMS


class ReplicaColumns(FleetColumns):
    """A few figures of the cache and the request, and then each of the `terms`, less its mean over the fleet."""

    terms: Terms
    time_unit: float

    def read(self, view: View) -> None:
        read_terms(self.terms, view)

    def describe(self, view: View, listed: Ints, rows: Floats2) -> None:
        terms, replicas, table, crowd = self.terms, view.replicas, self.terms.table, view.count.mean()
        for i in listed:
            rows[i, HIT], rows[i, MEMORY] = replicas[shown.HIT, i] / view.size, replicas[shown.MEMORY, i]
            rows[i, CACHE_AGE], rows[i, PLACE], rows[i, SHARE] = terms.age[i], terms.place[i], terms.share
            rows[i, CROWD], rows[i, QUEUED] = (view.count[i] - crowd) / (1 + crowd), math.log1p(view.queued)
        for j in range(TERMS):
            mean = 0.0
            for i in range(view.k):
                mean += table[i, j] / view.k
            for i in listed:
                excess = (table[i, j] - mean) / self.time_unit
                rows[i, FIRST_TERM + j] = excess / math.sqrt(1 + abs(excess))

    def note(self, view: View, server: int) -> None:
        note_request(self.terms, view, server)
