"""A ring of length 1, by which dispatchers that cannot talk part the servers among them.

Of D dispatchers, number j has the arc from j / D to (j + 1) / D. Each server has an arc too, given by its middle and
its length. A dispatcher's own servers are those beside it, and it sees more of their jobs than of any others'.
"""

import numpy as np

from ...envs.compiler.jit import inline
from ...envs.compiler.structs import Floats
from ...envs.scenario import Scenario


def arcs_by_kind(scenario: Scenario) -> tuple[Floats, Floats]:
    """The servers' middles and arcs if each kind goes round the whole ring, so that all dispatchers have every kind."""
    counts = [kind.count for kind in scenario.servers]
    return np.concatenate([(np.arange(count) + 0.5) / count for count in counts]), 1 / np.repeat(counts, counts)


def arcs_by_capacity(scenario: Scenario) -> tuple[Floats, Floats]:
    """The same if the servers share one round in proportion to their capacities, with the kinds evenly mixed."""
    order = np.argsort(arcs_by_kind(scenario)[0], kind="stable")
    arcs, middles = scenario.capacities / scenario.capacities.sum(), np.zeros(scenario.k)
    middles[order] = np.cumsum(arcs[order]) - arcs[order] / 2
    return middles, arcs


@inline
def _apart(number: int, own: float, middle: float) -> float:
    """The shorter way between the middles of a server and of a dispatcher whose arc is `own`."""
    way = abs((number + 0.5) * own % 1 - middle)
    return min(way, 1 - way)


@inline
def owned_share(number: int, dispatchers: int, middle: float, arc: float) -> float:
    """The share of a server's arc that lies in a dispatcher's."""
    own = 1 / dispatchers
    if own == 1 or arc >= 1:
        return own
    return min(max(0.5 * (arc + own) - _apart(number, own, middle), 0.0), arc, own) / arc


@inline
def ring_distance(number: int, dispatchers: int, middle: float, arc: float) -> float:
    """d / (1 + d), where d is the way from a dispatcher to a server over the longer of their arcs.

    It is 0 if either has the whole ring.
    """
    own = 1 / dispatchers
    if own == 1 or arc >= 1:
        return 0.0
    far = _apart(number, own, middle) / max(arc, own)
    return far / (1 + far)
