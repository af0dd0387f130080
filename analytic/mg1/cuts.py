"""The size intervals with the least linear cost: the orders of the servers, and cuts by dynamic programming."""

import math
from itertools import permutations, product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...envs.compiler.structs import Floats, Floats2, Floats3, Ints
from ...envs.scenario import Scenario
from ...envs.simulation.finite_means import Intake, missing_at, missing_mean
from .split import equal_load_cuts, interval_queues, moments_below, server_terms, sita_queues, size_speeds

_MAX_PERMUTED = 4

_POINTS_PER_SERVER = 32
_MOST_SUMS, _SUMS_PER_COST = 2e8, 30  # the work allowed on the grid, and what one interval's cost takes of it


def server_orders(scenario: Scenario) -> list[Ints]:
    """The orders of the servers to try, from the smallest jobs up: as listed, and by speed.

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


def good_cuts(scenario: Scenario, order: Ints) -> list[Floats]:
    """The best cuts near equal loads; and then those near the best of a grid, if they cost less."""
    with np.errstate(invalid="ignore"):  # an empty interval at the end of a tail whose moment is infinite
        starts = equal_load_cuts(scenario, order), _best_on_grid(scenario, order)
        near, far = (_refined(scenario, order, cuts) for cuts in starts)
    near_cost, far_cost = (float(sita_queues(scenario, order, cuts).cost.sum()) for cuts in (near, far))
    return [near, far] if far_cost < near_cost and not math.isclose(far_cost, near_cost, rel_tol=1e-7) else [near]


def _costs(moments: Any, speed: Any, terms: dict[str, Any], servers: Any) -> Any:
    own = {name: value if name == "rate" else value[servers] for name, value in terms.items()}
    queues = interval_queues(moments, speed[servers], own)
    return np.where(queues.share >= 0, queues.cost, np.inf)


def _best_on_grid(scenario: Scenario, order: Ints) -> Floats:
    """The best of all cuts on a grid of equal steps of work."""
    speed = size_speeds(scenario)
    terms = server_terms(scenario)
    fleet = [scenario.fleet[i] for i in order]
    fresh = np.array([i == 0 or fleet[i] != fleet[i - 1] for i in range(len(fleet))])
    reach = np.minimum(speed[order] / speed.sum() / scenario.load, 1)  # the share of the work that fills each
    affordable = math.sqrt(_MOST_SUMS / (reach @ (1 + _SUMS_PER_COST * fresh)))
    steps = int(min(_POINTS_PER_SERVER * scenario.k, affordable))
    ranks = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-12, 30, 1000))), [1]])
    work = np.maximum.accumulate(scenario.size.moment_below(1, ranks))
    grid = np.concatenate([[0], np.interp(np.arange(1, steps) / steps * work[-1], work, ranks), [1]])
    below = moments_below(scenario, grid)

    def ends(array: Floats2, longest: int, padding: float) -> Floats3:
        """[..., end, length] -> the item at end - length."""
        padded = np.concatenate([np.full((len(array), longest), padding), array], axis=1)
        return sliding_window_view(padded, longest + 1, axis=1)[..., ::-1]

    total = np.where(np.arange(steps + 1), np.inf, 0.0)
    lengths = []
    points = np.arange(steps + 1)
    for server, is_fresh, longest in zip(order, fresh, np.ceil(reach * steps).astype(int), strict=True):
        if is_fresh:
            costs = _costs(below[..., None] - ends(below, longest, 0.0), speed, terms, server)
        options = ends(total[None], longest, np.inf)[0] + costs
        lengths.append(options.argmin(axis=1).astype(np.int16))
        total = options[points, lengths[-1]]
    path = [steps]
    for length in reversed(lengths):
        path.append(max(path[-1] - int(length[path[-1]]), 0))
    return np.asarray(grid[[0, *path[-2::-1]]])


def _refined(scenario: Scenario, order: Ints, cuts: Floats) -> Floats:
    """The best of seven candidates to a cut, in narrowing windows."""
    speed, terms = size_speeds(scenario), server_terms(scenario)
    steps = np.array([0, -3, -2, -1, 1, 2, 3]) / 3
    for width in 0.9 * 0.7 ** np.arange(36):
        gaps, candidates = np.diff(cuts)[:, None], np.repeat(cuts[:, None], len(steps), axis=1)
        candidates[1:-1] += width * steps * np.where(steps < 0, gaps[:-1], gaps[1:])
        below = moments_below(scenario, candidates)
        path = _cheapest_path(_costs(below[:, 1:, None] - below[:, :-1, :, None], speed, terms, order[:, None, None]))
        cuts = candidates[np.arange(len(cuts)), path]
    return cuts


def _cheapest_path(costs: Floats3) -> Ints:
    """The choices c, one more than the stages, with the least sum of costs[i, c[i], c[i + 1]]."""
    total, back = np.zeros(costs.shape[1]), []
    for stage in costs:
        options = total[:, None] + stage
        total = options.min(axis=0)
        back.append(options.argmin(axis=0))
    path = [total.argmin()]
    for choices in reversed(back):
        path.append(choices[path[-1]])
    return np.array(path[::-1])
