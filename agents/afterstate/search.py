"""From a round's equations to the next weights, with each candidate tried on a run of its own."""

from collections.abc import Iterator

import numpy as np

from ...envs.compiler.structs import Floats
from ...envs.engine import SystemBuilder
from ...envs.scenario import Scenario
from ...envs.trials import search
from .basis import Basis
from .least_squares import Fitter
from .sampling import Equations, follow

_TRIAL, _TOLERANCE = 32_000, 0.3  # jobs; how far a fit may cost more than the best so far
_MOST_REPLAYED, _REPLAYED_PER_ROUND, _BUMPS = 100_000, 1_000_000, 4  # jobs; server-jobs; knots of a change in price


class Search:
    """Steps towards the fit, unless a short run shows that to be far worse.

    A bad fit would lead the next round to states that the tables do not cover, and no later fit recovers from that.
    """

    def __init__(self, basis: Basis, world: Scenario, seed: int, jobs: int | None = None) -> None:
        self.basis, self.fitter, self.builder = basis, Fitter(basis), SystemBuilder(world)
        self.seed, self.jobs, self.least = seed, jobs or max(_TRIAL, 400 * world.k), np.inf

    def cost(self, vector: Floats) -> float:
        """Over the same jobs each time."""
        return follow(self.builder, self.basis.rule(vector), self.seed, self.jobs)[0]

    def step(self, equations: Equations, last: Floats, size: float, smoothing: float) -> Floats:
        """The first candidate whose run costs at most 30% more than the best so far, or else the `last` weights.

        `size` is the share of the way to the fit, and `smoothing` how strongly the tables are kept smooth.
        """
        if np.isinf(self.least):
            self.least = self.cost(last)
        for vector in self._candidates(equations, last, size, smoothing):
            if (cost := self.cost(vector)) <= self.least + _TOLERANCE * abs(self.least):
                self.least = min(self.least, cost)
                return vector
        return last

    def _candidates(self, equations: Equations, last: Floats, size: float, smoothing: float) -> Iterator[Floats]:
        """The step to the fit, one to a smoother fit, and a shorter one to the first."""
        yield (fit := self.fitter.step(equations, last, size, smoothing))
        yield self.fitter.step(equations, last, size, smoothing * 30)
        yield last + 0.3 * (fit - last)


class TraceSearch(Search):
    """A trace is short and no Markov chain, so no fit can be trusted; but it is quick to replay.

    Keeps what lowers the cost of the replay: among several fits, and then among smooth random changes.
    """

    def __init__(self, basis: Basis, scenario: Scenario, seed: int) -> None:
        super().__init__(basis, scenario, seed, min(len(scenario.workload.sizes), _MOST_REPLAYED))
        self.rng = np.random.default_rng(seed)
        self.tries = int(np.clip(_REPLAYED_PER_ROUND // (self.jobs * scenario.k), 6, 24))
        waits, cost = (basis.context + np.median(basis.pooled) / 2) * basis.preview.unit, scenario.costs[0]
        self.prices = basis.preview.weight_unit * np.array([abs(cost(wait) - cost(0)) for wait in waits])

    def _change(self) -> Floats:
        """Move the prices of a server's time, smoothly in the distance ahead and in proportion to the pooled work."""
        basis, rng = self.basis, self.rng
        tables, cells = basis.rows.shape[1], len(basis.work) - 1
        knots = rng.standard_normal((tables, _BUMPS)) * (rng.random((tables, 1)) < 0.5) * 10 ** rng.uniform(-1.5, 0.5)
        slopes = np.array([np.interp(np.linspace(0, _BUMPS - 1, cells), np.arange(_BUMPS), row) for row in knots])
        values = np.pad((slopes * np.diff(basis.work)).cumsum(1), ((0, 0), (1, 0)))
        change = np.zeros(basis.size)
        change[basis.tables_at : basis.choices_at] = (values[:, None, :] * self.prices[:, None]).ravel()
        return change * self.fitter.free

    def step(self, equations: Equations, last: Floats, size: float, smoothing: float) -> Floats:
        fits = [self.fitter.step(equations, last, size, smoothing * 10**n) for n in (0, 2, 3)]
        fits.append(self.fitter.step(equations, last, size, smoothing, least=0.0))
        replays = search.Search([self.cost], last)
        replays.offer_each(fits)
        search.random_search(replays, self._change, self.tries)
        return replays.best
