"""The orders of the servers, from the smallest jobs up, that the search for size intervals tries."""

from itertools import permutations, product

import numpy as np

from ...envs.compiler.structs import Ints
from ...envs.scenario import Scenario
from ...envs.simulation.finite_means import Intake, missing_at, missing_mean

_MAX_PERMUTED = 4


def server_orders(scenario: Scenario) -> list[Ints]:
    """The orders to try: as listed, and by speed.

    Where only some servers can take the largest or the smallest jobs at a finite mean cost, they are the orders that
    end in those; none if there are no such orders.
    """
    fleet, k = scenario.fleet, scenario.k
    speed = np.array([server.speed for server in fleet])
    usual = sorted({tuple(np.argsort(sign * speed, kind="stable").tolist()) for sign in (0, 1, -1)})
    if not missing_mean(scenario):
        return [np.array(order) for order in usual]
    if k == 1:
        return []

    def able(intake: Intake) -> set[int]:
        kinds = {server for server in set(fleet) if not missing_at(scenario, server, intake)}
        return {i for i in range(k) if fleet[i] in kinds}

    bottom, middle, top = (able(Intake(*ends)) for ends in ((True, False), (False, False), (False, True)))
    if not bottom or not top or len(middle) < k:
        return []
    orders = list(permutations(range(k))) if k <= _MAX_PERMUTED else []
    for order, sign in product(usual if k > _MAX_PERMUTED else [], (0, 1)):
        # The able servers go to their ends all together, or only one to each end.
        ranked = sorted(order, key=lambda i: sign * ((i in top) - (i in bottom)))
        firsts, lasts = [i for i in ranked if i in bottom][:2], [i for i in ranked[::-1] if i in top][:2]
        ends = [(first, last) for first, last in product(firsts, lasts) if first != last][:1]
        orders += [(first, *(i for i in ranked if i not in (first, last)), last) for first, last in ends]
    by_kinds = {tuple(fleet[i] for i in o): o for o in reversed(orders) if o[0] in bottom and o[-1] in top}
    return [np.array(order) for order in sorted(by_kinds.values())]
