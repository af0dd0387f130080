"""A policy's cost on a small fleet, from the likely states of its Markov chain.

No box of counts would do: the states with a chance of any size are a thin part of it. So the set of states grows, each
time in the directions in which most probability leaves it. A move out of the set goes to its likeliest state instead.
That changes the cost per unit time by the rate of such moves times the difference of two relative values, which is
taken to be at most four times their range within the set. The set grows until that is within the tolerance.
"""

import heapq
import math
from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from ...envs.compiler.structs import Floats
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..birth_death.split import loses_jobs
from ..markov import solver_for
from ..policy import Solution, power_per_job
from .model import COST, LOST, PRESENT, TIME, WORK, FleetModel, Rates, State

TOLERANCE, MOST_ERROR = 1e-7, 1e-3  # relative: the one that is sought, and the most in a cost that is given
MOST_STATES, MOST_MOVES = 120_000, 1_500_000
_FIRST_STATES = 500

# A rule. From a dispatcher's own counts and the rule's state: each server, its chance, and the rule's next state.
Route = Callable[[tuple[int, ...], int], Sequence[tuple[int, float, int]]]


class _Graph:
    """The states met so far, by number, and the moves out of those that are in the set."""

    def __init__(self, model: FleetModel, route: Route) -> None:
        self.model, self.route = model, cache(route)
        self.numbers: dict[State, int] = {model.empty: 0}
        self.states = [model.empty]
        self.inside: list[int] = []
        self.rates: list[Floats] = []
        self.sources, self.targets, self.speeds = array("q"), array("q"), array("d")  # a source is a place in `inside`

    @property
    def is_full(self) -> bool:
        return len(self.inside) >= MOST_STATES or len(self.speeds) >= MOST_MOVES

    def _number(self, state: State) -> int:
        if (number := self.numbers.get(state)) is None:
            renamed = self.model.renamed(state)
            number = self.numbers[state] = self.numbers.setdefault(renamed, len(self.states))
            if number == len(self.states):
                self.states.append(renamed)
        return number

    def _add(self, number: int) -> dict[int, float]:
        """Take a state into the set. Returns the rate of its move to each other state."""
        model = self.model
        moves, rates, arrivals = model.events(self.states[number])
        for before, owner, rate in arrivals:
            for server, chance, turn in self.route(model.counts(before, owner), before[model.turn_at + owner]):
                turned = model.with_turn(before, owner, turn)
                admitted, kept, charge = model.send(turned, owner, server)
                moves += [(admitted, rate * chance * kept), (turned, rate * chance * (1 - kept))]
                rates[COST] += rate * chance * charge
                rates[LOST] += rate * chance * (1 - kept)
        out: dict[int, float] = {}
        for state, rate in moves:
            if rate and (target := self._number(state)) != number:
                out[target] = out.get(target, 0.0) + rate
        self.sources.extend([len(self.inside)] * len(out))
        self.targets.extend(out)
        self.speeds.extend(out.values())
        self.inside.append(number)
        self.rates.append(rates)
        return out

    def grow(self, inflows: dict[int, float], size: int) -> None:
        """Take in states up to this `size`: next, that with the most flow into it. The flows are logarithms."""
        inside, heap = set(self.inside), [(-flow, number) for number, flow in inflows.items()]
        heapq.heapify(heap)
        while heap and len(inside) < size and not self.is_full:
            _, number = heapq.heappop(heap)
            if number in inside:
                continue
            inside.add(number)
            out = self._add(number)
            per_rate = inflows[number] - math.log(sum(out.values()) or 1.0)
            for target, rate in out.items():
                if target not in inside:
                    flow, earlier = per_rate + math.log(rate), inflows.get(target, -math.inf)
                    inflows[target] = max(flow, earlier) + math.log1p(math.exp(-abs(flow - earlier)))
                    heapq.heappush(heap, (-inflows[target], target))


@dataclass(frozen=True)
class _Estimate:
    """The solution on one set of states."""

    means: Floats  # of the `Rates`, per unit time
    errors: Floats  # the same
    relative_error: float
    likeliest: int  # a place in the set
    inflows: dict[int, float]  # the logarithm of the flow into each state outside


def _estimate(graph: _Graph, base: int, least_range: Floats) -> _Estimate:
    size, rates = len(graph.inside), np.array(graph.rates)
    sources, targets, speeds = np.array(graph.sources), np.array(graph.targets), np.array(graph.speeds)
    places = np.full(len(graph.states), -1)
    places[graph.inside] = np.arange(size)
    stays = places[targets] >= 0
    moves = scipy.sparse.csr_array((speeds[stays], (sources[stays], places[targets[stays]])), shape=(size, size))
    others = np.delete(np.arange(size), base)
    mass, ranges, residual = np.ones(1), least_range.copy(), 0.0
    if size > 1:
        matrix = (scipy.sparse.diags_array(np.bincount(sources, speeds, size)) - moves)[others][:, others]
        solve, first = solver_for(matrix), moves[[base]].toarray().ravel()[others]
        mass = np.insert(solve(first, "T", 1e-13).clip(0), base, 1.0)
        residual = float(np.abs(matrix.T @ mass[others] - first).sum())
    time = float(mass @ rates[:, TIME])
    means = mass @ rates / time
    for column in (COST, PRESENT) if size > 1 else ():
        values = solve((rates[:, column] - means[column] * rates[:, TIME])[others], "N", 1e-4)
        ranges[column] = max(ranges[column], np.ptp(np.append(values, 0.0)))
    inflows = np.bincount(targets[~stays], (mass[sources] * speeds)[~stays], len(places)) / time
    errors = 4 * (inflows.sum() + residual / time) * ranges
    scales = np.maximum(mass @ np.abs(rates) / time, 1e-300)
    outside = np.flatnonzero(places < 0)
    logs = dict(zip(outside.tolist(), np.log(np.maximum(inflows[outside], 1e-300)).tolist(), strict=True))
    return _Estimate(means, errors, float((errors / scales).max()), int((mass * rates[:, TIME]).argmax()), logs)


def _least_range(scenario: Scenario, model: FleetModel) -> Floats:
    """What the jobs may cost that pile up in a long slow spell. It may be so rare that no state of the set shows it."""
    slow = [
        spell.length.mean
        for kind in scenario.servers
        for spell in kind.spells or ()
        if spell.level < max(other.level for other in kind.spells or ())
    ]
    longest = max(slow, default=0.0)
    stay = min(longest, scenario.jobs.patience.mean) if scenario.jobs.patience else longest
    jobs = scenario.rate * longest
    dearest = max(abs(station.holding) * stay + station.loss for station in model.stations)
    return np.array(Rates(cost=jobs * dearest, present=jobs * stay))


def _converged(scenario: Scenario, route: Route, tolerance: float) -> tuple[_Estimate, int]:
    model = FleetModel(scenario)
    graph, least_range = _Graph(model, route), _least_range(scenario, model)
    inflows, base, size = {0: 0.0}, 0, _FIRST_STATES
    while True:
        graph.grow(inflows, size)
        found = _estimate(graph, base, least_range)
        is_whole = not found.inflows
        if found.relative_error <= tolerance or graph.is_full or (is_whole and base == found.likeliest):
            break
        inflows, base, size = found.inflows, found.likeliest, size + size * 2 // 3
    if not found.relative_error <= max(tolerance, MOST_ERROR):
        raise NotApplicable(
            f"its chain is too large, or the policy is unstable: the {len(graph.inside):,} likeliest states do not "
            f"give the cost within {MOST_ERROR:.1%}; simulate it with bench, or lower the load or the fleet's size"
        )
    return found, len(graph.inside)


def fleet_solution(scenario: Scenario, route: Route, tolerance: float = TOLERANCE) -> Solution:
    """The long-run results of the rule `route`, with estimates of their errors. Refuses a chain that is too large."""
    found, states = _converged(scenario, route, tolerance)
    means, errors = found.means / scenario.rate, found.errors / scenario.rate
    cost, lost = float(means[COST]) + power_per_job(scenario), min(float(means[LOST]), 1.0)
    details: dict[str, object] = {"states": states, "error": float(errors[COST])}
    if loses_jobs(scenario):
        details["lost"] = lost
    # The chain does not tell the time of the jobs served from that of those which are lost after a wait.
    if scenario.jobs.patience or (lost and scenario.dispatcher.hold and not scenario.bounded) or not means[WORK]:
        return Solution(cost, details=details)
    sojourn, service, error = (float(x) / (1 - lost) for x in (means[PRESENT], means[WORK], errors[PRESENT]))
    return Solution(cost, sojourn - service, sojourn, details=details | {"wait_error": error})
