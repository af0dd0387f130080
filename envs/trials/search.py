"""Direct search over a rule's weights. Candidates that are compared always meet the same jobs.

`Search` holds the best candidate on a fixed set of runs, and a proposal rule offers it others: `pattern_search`,
`random_search` or `climb`. Where the weights are too many for that, each generation meets fresh jobs and moves a
mean: `mirrored_descent` or `cma_generations`.
"""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from ..compiler.structs import Floats, Floats2

Point = TypeVar("Point")
Verdict = Callable[[list[Any], list[Any]], bool]  # on a candidate's costs and the best one's, in the same runs

_LEAST_EFFECT = 0.002  # in the log cost; smaller effects give shorter steps
_AVERAGED = 4  # generation g counts for g to about this power in the average of the means


@dataclass
class Search(Generic[Point]):
    """The best candidate so far. None is tried twice."""

    runs: Sequence[Callable[[Point], Any]]  # each gives a candidate's cost, always on the same jobs
    best: Point  # at first, the start
    beats: Verdict = operator.lt  # whether a candidate takes the lead; by default by a lower cost in a single run
    hopeless: Verdict = lambda costs, least: False  # whether to give up on a candidate, after the runs so far
    budget: float = math.inf  # the runs after which offers are refused; the start's are free
    speed: Callable[[Point], float] = lambda point: 1  # how many runs of a candidate count as one
    key: Callable[[Point], bytes] = lambda point: np.array(point, float).tobytes()  # what tells candidates apart
    costs: list[Any] = field(init=False)  # of the best, in each run

    def __post_init__(self) -> None:
        self.costs = [run(self.best) for run in self.runs]
        self._tried = {self.key(self.best)}
        self._spent = 0.0

    def offer(self, point: Point) -> bool:
        """Try a candidate, and return whether it is now the best."""
        if self.key(point) in self._tried or self._spent >= self.budget:
            return False
        self._tried.add(self.key(point))
        costs = []
        for run in self.runs:
            costs.append(run(point))
            if self.hopeless(costs, self.costs[: len(costs)]):
                break
        self._spent += len(costs) / self.speed(point)
        if len(costs) < len(self.runs) or not self.beats(costs, self.costs):
            return False
        self.best = point
        self.costs = costs
        return True

    def offer_each(self, points: Iterable[Point]) -> Point:
        """Try the candidates in turn, and return the best. Of equals, the earliest stays."""
        for point in points:
            self.offer(point)
        return self.best


def pattern_search(search: Search[Floats], steps: Sequence[float], sweeps: int) -> None:
    """Move all coordinates together and then each alone, up or down. A step size gets at most `sweeps` rounds."""
    size = len(search.best)
    directions = [np.ones(size), *np.eye(size)]
    for step in steps:
        for _ in range(sweeps):
            before = search.best
            for direction in directions:
                if not search.offer(search.best + step * direction):
                    search.offer(search.best - step * direction)
            if search.best is before:
                break


def random_search(search: Search[Floats], draw: Callable[[], Floats], tries: int) -> None:
    """Add random changes. One that wins is tried again."""
    change = draw()
    for _ in range(tries):
        if not search.offer(search.best + change):
            change = draw()


def climb(search: Search[Point], changes: Iterable[Callable[[Point], Point]]) -> None:
    """Make each change in turn, and repeat it while it wins."""
    for change in changes:
        while search.offer(change(search.best)):
            pass


def mirrored_costs(cost: Callable[[Floats], float], centre: Floats, changes: Floats2) -> Floats2:
    """A row for each change: the cost with it added to the centre, and with it taken away."""
    return np.array([[cost(centre + change), cost(centre - change)] for change in changes])


def mirrored_descent(
    start: Floats,
    draw: Callable[[], Floats2],
    fresh_run: Callable[[], Callable[[Floats], float]],
    steps: int,
    noise: float,
    rate: float,
) -> Floats:
    """The point that evolution strategies reach. A run with unusually large effects counts for more, up to a point.

    Each step tries the rows of `draw()`, times `noise`, both ways on a `fresh_run()`, which gives log costs.
    The `rate` falls to 0 in a line.
    """
    point = start
    usual = 0.0
    for step in range(steps):
        changes = draw()
        effects = mirrored_costs(fresh_run(), point, noise * changes) @ [1, -1]
        effect = np.sqrt(np.mean(effects**2) + _LEAST_EFFECT**2)
        usual += max(1 / (step + 1), 0.1) * (effect - usual)
        point = point - rate * (1 - step / steps) * effects / max(usual, effect / 2.5) @ changes / len(changes)
    return point


def cma_generations(
    start: Floats, scores: Callable[[list[Floats]], Floats], spread: float, population: int, seed: int
) -> Iterator[Floats]:
    """After each generation of CMA-ES, the recent average of its mean. `scores` tries a generation on fresh jobs."""
    from cmaes import CMA  # type: ignore[import-untyped]  # it is slow to import, and a saved agent needs none

    strategy = CMA(start.copy(), spread, seed=seed, population_size=population)
    average = start
    while True:
        points = [strategy.ask() for _ in range(population)]
        strategy.tell(list(zip(points, np.minimum(scores(points), 1e9).tolist(), strict=True)))
        weight = (_AVERAGED + 1) / (_AVERAGED + strategy.generation)
        average = average + weight * (strategy.mean - average)
        yield average
