"""Run a rule, and sum the normal equations of its Bellman equation.

From each sampled state one dispatch is tried on a copy of the system, and followed by several next arrivals.
"""

from dataclasses import dataclass

import numpy as np

from ...envs.compiler.jit import jit
from ...envs.compiler.structs import Floats, Floats2, Ints, Struct
from ...envs.engine import (
    Run,
    System,
    SystemBuilder,
    Twin,
    arrange_new_batch,
    draw_jobs_with,
    follow_trace,
    last_gap,
    make_twin,
    restart,
    standing_cost,
    step_to,
    totals,
    trace_place,
)
from ...envs.engine.view import Rule, View
from ...envs.scenario import Scenario
from .basis import ARRIVAL_NOISE, MEAN, RESCALE, Basis
from .features import Layout, add_features, make_layout
from .rule import Afterstate

_DRAWS = 2**16  # of the size law; sorted, they stand in for its quantiles
WRAPAROUND = False


class Arrivals(Struct):
    """Small sets of next arrivals, a row to each, over which an average is nearly the expectation."""

    gaps: Floats2
    sizes: Floats2  # no rows where the sizes are drawn at random
    chances: Floats  # the probability that each column stands for
    # The means of the gap and of the pooled work that arrives, where a set's noise can be regressed out; else 0.
    mean_gap: float
    mean_work: float


def stratifies_sizes(scenario: Scenario) -> bool:
    """Whether the next job's size can be set in place of drawn: it is seen, has one law, and comes alone."""
    return scenario.observe == "sizes" and scenario.jobs.size is not None and scenario.batch is None


def next_arrivals(scenario: Scenario, sets: int, n: int, rng: np.random.Generator) -> Arrivals:
    """Latin hypercubes whose strata narrow towards the large sizes. A random turn keeps gap and size independent."""
    edges = 1 - np.linspace(1, 0, n + 1) ** (2.5 if stratifies_sizes(scenario) else 1)
    chances, shuffle = np.diff(edges), rng.permuted(np.tile(np.arange(n), (sets, 1)), axis=1)
    levels, sizes = np.empty((sets, n)), np.empty((0, n))
    np.put_along_axis(levels, shuffle, chances[shuffle].cumsum(1) - chances[shuffle] * rng.random((sets, n)), 1)
    draws = min(_DRAWS, 4 * sets * n)  # for a few sets, sorting them all would take longer than the rest of a round
    batch, drawn = scenario.batch.mean if scenario.batch else 1.0, scenario.trace is None
    gap = batch / scenario.rate
    known = drawn and scenario.observe == "sizes" and not any(server.first_service for server in scenario.servers)
    if stratifies_sizes(scenario):
        places = (draws * (edges[:-1] + chances * rng.random((sets, n)))).astype(int).clip(max=draws - 1)
        sizes = np.sort(scenario.size.sample(rng, draws))[places]
    levels, shape = (levels + rng.random((sets, 1))) % 1, scenario.arrivals and scenario.arrivals.gaps
    if shape:
        gaps = np.sort(shape.sample(rng, draws))[(draws * levels).astype(int).clip(max=draws - 1)] / shape.mean
    else:
        gaps = -np.log1p(-levels)
    return Arrivals(
        gaps=gap * gaps,
        sizes=sizes,
        chances=chances,
        mean_gap=gap * drawn,
        mean_work=batch / scenario.k * (scenario.jobs.estimate.mean if scenario.jobs.estimate else 1.0) * known,
    )


@dataclass(frozen=True)
class Equations:
    """matrix @ vector = target, summed over the tried dispatches, as the other fields are."""

    matrix: Floats2
    target: Floats
    spread: float  # the squared change of the analytic value
    residual: float = 0.0  # the squared Bellman error of the weights that chose
    explored: float = 0.0  # 1 if the rule would have chosen another server

    @property
    def count(self) -> float:
        """Of the tried dispatches."""
        return float(self.matrix[MEAN, MEAN])

    def plus(self, other: "Equations", weight: float = 1.0) -> "Equations":
        """These sums, with each of those of `other` added `weight` times."""
        return Equations(**{name: own + weight * vars(other)[name] for name, own in vars(self).items()})


class _Sampling(Rule):
    """Chooses as `rule` does, and now and then tries a dispatch on a twin of the system. Only those explore."""

    rule: Afterstate
    system: System
    twin: Twin
    vector: Floats  # that the rule was made of
    layout: Layout
    arrivals: Arrivals
    stride: int  # jobs to a sampled state, on average
    exploration: float
    features: Floats  # of the action that is tried
    change: Floats  # minus those of the actions that follow it
    used: Ints
    packed: Floats
    matrix: Floats2
    target: Floats
    spread: float = 0.0
    residual: float = 0.0
    explored: int = 0
    imagined: int = 0
    done: int = 0

    def arrange(self, view: View) -> None:
        self.rule.arrange(view)

    def choose(self, view: View) -> int:
        rule, rng = self.rule, view.rng
        best = rule.decide(view, False)
        if rng.random() * self.stride < 1:
            other = int(rng.random() * rule.length)
            if rule.length < view.k:
                other = rule.order[rule.listed[other]]
            explores = rng.random() < self.exploration and rule.costs[other] < np.inf
            _add_equation(self, _try(self, other if explores else best))
            self.explored += explores and other != best
            self.done += 1
        return best


@jit
def _try(sampling: _Sampling, server: int) -> float:
    """Write the features of sending the job in hand to a server, and return the analytic value's Bellman error."""
    system, twin, rule, arrivals = sampling.system, sampling.twin, sampling.rule, sampling.arrivals
    trial, row = twin.system, sampling.done % len(arrivals.gaps)
    error = -add_features(rule, sampling.layout, system, server, 1.0, sampling.features)
    several, pooled = not system.seen.pending, rule.preview.pooled
    gap = work = 0.0
    follow_trace(twin, system)  # in a trace, the next few recorded arrivals stand for the next one
    for n in range(len(arrivals.chances) if several else 1):
        chance = arrivals.chances[n] if several else 1.0
        next_gap = np.nan if len(system.plan.trace) else arrivals.gaps[row, n]
        next_size = arrivals.sizes[row, n] if len(arrivals.sizes) else np.nan
        twin.copy_from(system)
        sampling.imagined += 1
        charge = step_to(trial, server, next_gap, next_size) - standing_cost(system)
        arrange_new_batch(rule, trial)
        best = rule.decide(trial.seen, False)
        error += chance * (charge + add_features(rule, sampling.layout, trial, best, -chance, sampling.change))
        gap += chance * last_gap(trial)
        work += chance * (rule.preview.added + rule.preview.pending)
    features = sampling.features
    features[MEAN] = 1.0
    if several and arrivals.mean_gap:
        noise = gap / arrivals.mean_gap - 1
        features[ARRIVAL_NOISE], features[ARRIVAL_NOISE + 1] = noise, noise * pooled
    if several and arrivals.mean_work:
        noise = work / arrivals.mean_work - 1
        features[ARRIVAL_NOISE + 2], features[ARRIVAL_NOISE + 3] = noise, noise * pooled
    return float(error)


@jit
def _add_equation(sampling: _Sampling, error: float) -> None:
    """Add the outer product of the sparse features and their change, and clear both."""
    features, change, used, packed, count = sampling.features, sampling.change, sampling.used, sampling.packed, 0
    finite, rise, residual = abs(error) < np.inf, features[RESCALE] + change[RESCALE], error
    for j in range(len(change)):
        used[count], packed[count] = j, change[j] + features[j]
        count += (change[j] != 0) | (features[j] != 0)
        change[j] = 0.0
    for m in range(count):
        i = used[m]
        x, features[i] = features[i], 0.0
        residual -= packed[m] * sampling.vector[i]
        if x != 0 and finite:
            sampling.target[i] += x * error
            for n in range(count):
                sampling.matrix[i, used[n]] += x * packed[n]
    if finite:
        sampling.spread += rise * rise
        sampling.residual += residual * residual


class _Following(Rule):
    """Chooses as `rule` does. After each dispatch, a row of `seen` has the pooled work and the chosen server's."""

    rule: Afterstate
    seen: Floats2

    def arrange(self, view: View) -> None:
        self.rule.arrange(view)

    def choose(self, view: View) -> int:
        preview, best = self.rule.preview, self.rule.decide(view, False)
        self.seen[view.index, 0] = preview.pooled + preview.added
        self.seen[view.index, 1] = preview.after[best]
        return best


def follow(builder: SystemBuilder, rule: Afterstate, seed: int, jobs: int) -> tuple[float, Floats2]:
    """A run from empty queues: its cost, and after each dispatch the pooled work and the chosen server's."""
    following = _Following(rule=rule, seen=np.zeros((jobs, 2)))
    system = builder.start(seed, rule)
    Run(system, following).advance(jobs)
    return totals(system).cost, following.seen


class Stream:
    """One endless run of the system, which goes on from round to round.

    It counts its `jobs`, what they have `paid`, and the arrivals that it has `imagined` after a tried dispatch.
    """

    def __init__(self, basis: Basis, world: Scenario, seed: int, cursor: int) -> None:
        builder, start = SystemBuilder(world), basis.start and basis.start.rule
        self.basis, self.world, self.rng = basis, world, np.random.default_rng(seed)
        self.layout = make_layout(basis)
        self.system, self.twin = builder.start(seed, start, cursor), make_twin(builder.system(seed, rule=start))
        draw_jobs_with(self.twin.system, self.rng)
        self.jobs, self.paid, self.imagined = 0, 0.0, 0

    def equations(
        self,
        vector: Floats,
        states: int,
        stride: int,
        arrivals: int,
        exploration: float,
        rule: Afterstate | None = None,
    ) -> Equations:
        """Those of the rule that `vector` makes, from so many more states. Pass that `rule` if it is at hand."""
        n, rule = self.basis.size, rule or self.basis.rule(vector)
        sampling = _Sampling(
            system=self.system,
            twin=self.twin,
            vector=vector,
            rule=rule,
            layout=self.layout,
            arrivals=next_arrivals(self.world, min(states, 4096), arrivals, self.rng),
            stride=stride,
            exploration=exploration,
            used=np.zeros(n, np.int64),
            matrix=np.zeros((n, n)),
            features=np.zeros(n),
            change=np.zeros(n),
            packed=np.zeros(n),
            target=np.zeros(n),
        )
        run, before = Run(self.system, sampling, self.twin), totals(self.system).cost
        while (jobs := states - sampling.done) > 0:  # a job gives one state at the most
            run.advance(jobs)
            self.jobs += jobs
        self.paid += totals(self.system).cost - before
        self.imagined += sampling.imagined
        rule.decide(self.system.seen, False)
        if rule.preview.pooled > 3 * self.basis.context[-1]:  # a bad round led far past the tables
            restart(self.system, trace_place(self.system))
        return Equations(sampling.matrix, sampling.target, sampling.spread, sampling.residual, sampling.explored)
