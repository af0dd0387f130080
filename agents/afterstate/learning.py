"""Least-squares policy iteration in small steps. Each round's candidate weights are tried on a run of their own."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import reduce
from typing import Annotated

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from ...analytic.policy import idealised
from ...envs.compiler.structs import Floats
from ...envs.distributions import Discrete, Law
from ...envs.engine import SystemBuilder
from ...envs.scenario import Scenario
from ...envs.settings import Count, Positive, Probability
from ...envs.simulation.simulator import replication_seed
from ...envs.trials import search
from ..learner import Checkpoint, Settings, Task
from .basis import MEAN, POOLED, RESCALE, Basis, load_basis
from .least_squares import Fitter
from .rule import Afterstate
from .sampling import Equations, Stream, follow

_TRIAL, _TOLERANCE = 32_000, 0.3  # jobs; how far a fit may cost more than the best so far
_MOST_REPLAYED, _REPLAYED_PER_ROUND, _BUMPS = 100_000, 1_000_000, 4  # jobs; server-jobs; knots of a change in price
MOST_STRETCH = 1000.0  # of the tables, where the pooled work can go far past them
_STREAMS = 2
_CHECKPOINTS = 8
_FEWEST_STATES = 200  # of a stream, in a round
_RAREST = 1e-5  # the share of the sizes that is cut short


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


class AfterstateSettings(Settings):
    """The hyperparameters of the afterstate learner.

    Attributes:
        rounds: The fits that the steps are divided among; fewer if a round would have under 400 sampled states.
        step: The share of the way that the weights move towards each round's fit. It is halved in the last third.
        memory: The weight of the earlier rounds' data in a fit.
        exploration: The share of tried dispatches that go to a random server.
        smoothing: How strongly the tables are kept smooth, counted in samples. By default 0.1; 1 with random batches,
            and 30 where sizes are hidden.
        arrivals: The next arrivals that follow each tried dispatch. By default 16, or 2 where sizes are hidden.
        work_knots: A table's grid points along a server's own work.
        pooled_knots: Its grid points along the pooled work, which is that of an average server.
        shortlist: The most ranks that are scored for a job, of each kind of server.
    """

    rounds: Annotated[Count, Field(le=10_000)] = 64
    step: Annotated[Positive, Field(le=1)] = 0.3
    memory: Probability = 0.5
    exploration: Probability = 0.2
    smoothing: Positive | None = None
    arrivals: Annotated[Count, Field(le=1024)] | None = None
    work_knots: Annotated[Count, Field(ge=3, le=48)] = 22
    pooled_knots: Annotated[Count, Field(ge=2, le=16)] = 6
    shortlist: Annotated[Count, Field(ge=2)] = 16


def _stride(scenario: Scenario) -> int:
    """Jobs to a sampled state. Neighbouring states say much the same, unless hidden sizes make each one noisy."""
    return min(max(scenario.k, 8), 32) if scenario.observe == "sizes" else 1


def _smoothing(scenario: Scenario) -> float:
    """More where less of the next arrival's noise can be stratified away."""
    return 30.0 if scenario.observe != "sizes" else 1.0 if scenario.batch and not scenario.trace else 0.1


def default_steps(scenario: Scenario) -> int:
    """The jobs that give 256,000 sampled states, or 64,000 on a trace and 500,000 where sizes are hidden.

    On k > 4 servers the states are fewer by the factor sqrt(4 / k), down to a twentieth.
    """
    states = 500_000 if scenario.observe != "sizes" else 64_000 if scenario.trace else 256_000
    return _stride(scenario) * int(states * min(max(math.sqrt(4 / scenario.k), 0.05), 1))


def training_scenario(scenario: Scenario) -> Scenario:
    """The world that the learner meets, in which the view is the state and has a finite value.

    A spell is hidden, and the tables would take its effect for that of the backlogs that it leaves. So arrivals are
    Poisson at the mean rate. Sizes of infinite variance come with the rarest cut short.
    """
    if scenario.arrivals and scenario.arrivals.spells:
        scenario = idealised(scenario)
    if scenario.trace is not None or math.isfinite(scenario.size.moment(2)):
        return scenario
    size = Discrete.from_samples(scenario.size.quantile(np.minimum((np.arange(10**5) + 0.5) / 10**5, 1 - _RAREST)))
    arrivals = scenario.arrivals and scenario.arrivals.replace(rate=scenario.rate, load=None)
    return scenario.replace(jobs=scenario.jobs.replace(size=size), arrivals=arrivals)


def work_knots(size: Law, reach: float, count: int) -> Floats:
    """Knots of work from 0 to `reach` mean service times: about even below half a median job, then geometric."""
    first = max(float(size.quantile(0.5)) / size.mean, 0.01) / 2
    return first * (np.geomspace(1, 1 + reach / first, count) - 1)


@dataclass
class PolicyEvaluation:
    """The data of least-squares policy iteration: the Bellman equations of each round, with the earlier ones fading."""

    streams: list[Stream]
    arrivals: int  # these three are as in `AfterstateSettings`
    exploration: float
    memory: float
    each: Callable[..., Iterable[Equations]] = map  # or a pool's, to run the streams side by side
    equations: Equations | None = None

    def run_round(
        self, vector: Floats, states: int, stride: int, rule: Afterstate | None = None
    ) -> tuple[Equations, Equations]:
        """Sample so many states of each stream under `vector`. Return this round's equations, and those to fit.

        With a single stream, pass the vector's `rule` if it is at hand.
        """

        def sample(stream: Stream) -> Equations:
            return stream.equations(vector, states, stride, self.arrivals, self.exploration, rule)

        fresh = reduce(Equations.plus, self.each(sample, self.streams))
        self.equations = fresh if self.equations is None else fresh.plus(self.equations, self.memory)
        return fresh, self.equations


def _first_basis(task: Task, world: Scenario) -> Basis:
    """Place the knots where a run of the start goes. With no room at all, a cold rule is least work left."""
    scenario, settings = task.scenario, task.settings
    nowhere = np.array([-2.0, -1.0])
    bare = Basis(scenario, task.warm_start, nowhere, nowhere, nowhere, shortlist=settings.shortlist)
    jobs = int(np.clip(task.steps // 8, 2_000, 400_000))
    pooled, work = follow(SystemBuilder(world), bare.rule(np.zeros(bare.size)), task.job_seed, jobs)[1].T
    # The best policies put nearly all the work on one server.
    reach = max(3 * np.quantile(work, 0.999), 2 * min(scenario.k, 32) * np.quantile(pooled, 0.999), 4)

    def knots(n: int) -> Floats:
        found = np.unique(np.quantile(pooled, -np.expm1(-7 * np.linspace(0.04, 1, n) ** 2)).round(4))
        return found if len(found) > 1 else found[0] + np.arange(2.0)

    # Only huge jobs and a trace's later bursts go far past that run. Elsewhere, a stretch only magnifies errors.
    most_stretch = MOST_STRETCH if world is not scenario or scenario.trace else 1.0
    by_work = work_knots(scenario.size, reach, settings.work_knots)
    return replace(
        bare, work=by_work, context=knots(settings.pooled_knots), pooled=knots(24), most_stretch=most_stretch
    )


def _diagnostics(fresh: Equations, last: Floats, vector: Floats) -> dict[str, float]:
    """The curves of a round that led from `last` to `vector`. docs/training.md explains each tag."""
    count, size = max(fresh.count, 1.0), max(np.linalg.norm(last[POOLED:]), np.linalg.norm(vector[POOLED:]))
    figures = {
        "mean_cost": vector[MEAN],
        "bellman_residual": math.sqrt(fresh.residual / count),
        "weight_change": np.linalg.norm((vector - last)[POOLED:]) / size if size else 0.0,
        "start_share": 1 + vector[RESCALE],
        "exploration": fresh.explored / count,
    }
    return {f"train/{name}": float(value) for name, value in figures.items()}


def learn(task: Task) -> None:
    """Run the rounds of policy iteration.

    A round samples dispatches under the present rule, solves the Bellman equation for the weights by least-squares
    temporal differences, and steps towards that fit.
    """
    scenario, settings, world = task.scenario, task.settings, training_scenario(task.scenario)
    if task.resume is None:
        basis = _first_basis(task, world)
        vector, done = np.zeros(basis.size), 0
        task.checkpoint(Checkpoint(0, basis.weights(vector)))
    else:
        (basis, vector), done = load_basis(scenario, task.warm_start, task.resume.weights), task.resume.steps
    stride, recorded = _stride(scenario), len(scenario.workload.sizes) if scenario.trace else 0
    states = max(math.ceil(task.steps / (settings.rounds * stride * _STREAMS)), _FEWEST_STATES)
    arrivals = settings.arrivals or (16 if scenario.observe == "sizes" else 2)
    seeds = [replication_seed(task.job_seed, (1 + n + _STREAMS * done) % 2**32) for n in range(_STREAMS)]
    streams = [Stream(basis, world, seed, n * recorded // _STREAMS) for n, seed in enumerate(seeds)]
    smoothing = settings.smoothing or _smoothing(scenario)
    search = (TraceSearch if scenario.trace else Search)(basis, world, task.job_seed)
    saved = done
    between = task.steps / (_CHECKPOINTS * (3 if scenario.trace else 1))  # validation on a trace is quick
    # One BLAS thread, so that the rounding and the agent are the same with any number of cores.
    with threadpool_limits(1), ThreadPoolExecutor(min(task.workers, _STREAMS)) as pool:
        evaluation = PolicyEvaluation(streams, arrivals, settings.exploration, settings.memory, pool.map)
        while done < task.steps:
            fresh, equations = evaluation.run_round(vector, states, stride)
            size = settings.step / (1 if done < task.steps * 2 / 3 else 2)
            last, vector = vector, search.step(equations, vector, size, smoothing)
            done += states * stride * _STREAMS
            task.log(done, _diagnostics(fresh, last, vector))
            task.progress(done)
            if done >= min(saved + between, task.steps):
                saved = done
                task.checkpoint(Checkpoint(done, basis.weights(vector)))
