"""Run a rule, and sum the normal equations of its Bellman equation.

From each sampled state one dispatch is tried on a copy of the system, and followed by several next arrivals.
"""

from dataclasses import dataclass

import numpy as np

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Floats2, Ints, Struct, virtual
from ...envs.distributions import Constant
from ...envs.distributions.sampling import make_sampler
from ...envs.engine.builder import SystemBuilder
from ...envs.engine.copying import copy_queues
from ...envs.engine.dynamics import restart, step
from ...envs.engine.guards import arrange_new_batch
from ...envs.engine.room import grow
from ...envs.engine.state import GAP_LAW, SIZE_LAW, ExtendedState, System, has_room
from ...envs.scenario import Scenario
from .arrivals import Arrivals, next_arrivals, stratifies_sizes
from .basis import LUCK, MEAN, RESCALE, Basis
from .features import Layout, add_features, make_layout
from .rule import Afterstate

WRAPAROUND = False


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


class _Rest(Struct):
    """What a system holds beside its queues. A plain one has nothing, and compiles no code to copy it."""

    @virtual
    def copy(self, source: System, clone: System) -> None:
        pass


class _BatchAndClocks(_Rest):
    keys: Floats  # this and the next: the source's heap of jobs at shared servers; empty if it has none
    slots: Ints
    clone_keys: Floats
    clone_slots: Ints

    def copy(self, source: System, clone: System) -> None:
        seen, view = source.seen, clone.seen
        for i in range(len(source.clocks)):
            for column in range(source.clocks.shape[1]):
                clone.clocks[i, column] = source.clocks[i, column]
            for column in range(source.counters.shape[1]):
                clone.counters[i, column] = source.counters[i, column]
        for at in range(len(self.keys)):
            self.clone_keys[at], self.clone_slots[at] = self.keys[at], self.slots[at]
        if not source.plan.plain:
            for place in range(seen.batch_length - 1 - seen.pending, seen.batch_length):
                row = view.order[place] = seen.order[place]
                for column in range(source.jobs.shape[1]):
                    clone.jobs[row, column] = source.jobs[row, column]
                for column in range(seen.batch.shape[1]):
                    view.batch[row, column] = seen.batch[row, column]


def _rest_of(source: System, clone: System) -> _Rest:
    if isinstance(source, ExtendedState) and isinstance(clone, ExtendedState):
        return _BatchAndClocks(
            keys=source.heap_keys, slots=source.heap_slots, clone_keys=clone.heap_keys, clone_slots=clone.heap_slots
        )
    keys, slots = np.zeros(0), np.zeros(0, np.int64)
    return _Rest() if source.plan.plain else _BatchAndClocks(keys=keys, slots=slots, clone_keys=keys, clone_slots=slots)


class _Run(Struct):
    """A rule at work. Its step is a method, so that the dynamics are compiled once for all the loops below."""

    rule: Afterstate
    charge: float = 0.0  # of the last step

    @virtual
    def advance(self, system: System, server: int) -> int:
        """Dispatch the job in hand, bring the next, and return the rule's server for that."""
        self.charge = step(system, server)
        arrange_new_batch(self.rule, system)
        return self.rule.decide(system.seen, False)


class _Sampling(_Run):
    system: System
    trial: System
    rest: _Rest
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
    done: int = 0


@inline
def _copy(sampling: _Sampling) -> None:
    """The queues and the batch in hand, to the trial."""
    source, clone = sampling.system, sampling.trial
    seen, view = source.seen, clone.seen
    copy_queues(source, clone)
    clone.row, clone.gap = source.row, 0.0
    view.index, view.batch_length, view.pending = seen.index, seen.batch_length, seen.pending
    sampling.rest.copy(source, clone)


@jit
def _try(sampling: _Sampling, server: int) -> float:
    """Write the features of sending the job in hand to a server, and return the analytic value's Bellman error."""
    system, trial, rule, arrivals = sampling.system, sampling.trial, sampling.rule, sampling.arrivals
    error = -add_features(rule, sampling.layout, system, server, 1.0, sampling.features)
    several, pooled, gap, work = not system.seen.pending, rule.preview.pooled, 0.0, 0.0
    numbers, start, row = trial.sampler.numbers, trial.sampler.start, sampling.done % len(arrivals.gaps)
    trial.cursor = system.cursor  # in a trace, the next few recorded arrivals stand for the next one
    for n in range(len(arrivals.chances) if several else 1):
        chance = arrivals.chances[n] if several else 1.0
        numbers[start[GAP_LAW]] = arrivals.gaps[row, n]
        if len(arrivals.sizes):
            numbers[start[SIZE_LAW]] = arrivals.sizes[row, n]
        _copy(sampling)
        best = sampling.advance(trial, server)
        error += chance * (sampling.charge + add_features(rule, sampling.layout, trial, best, -chance, sampling.change))
        gap += chance * trial.gap
        work += chance * (rule.preview.added + rule.preview.pending)
    features = sampling.features
    features[MEAN] = 1.0
    if several and arrivals.mean_gap:
        luck = gap / arrivals.mean_gap - 1
        features[LUCK], features[LUCK + 1] = luck, luck * pooled
    if several and arrivals.mean_work:
        luck = work / arrivals.mean_work - 1
        features[LUCK + 2], features[LUCK + 3] = luck, luck * pooled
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


@jit
def _sample(sampling: _Sampling, states: int) -> None:
    """Go on until `states` are done, or the system must grow. Only the tried dispatches explore."""
    system, rule, rng = sampling.system, sampling.rule, sampling.system.seen.rng
    best = rule.decide(system.seen, False)
    while sampling.done < states and has_room(system):
        if rng.random() * sampling.stride < 1:
            other = int(rng.random() * rule.length)
            if rule.length < system.plan.k:
                other = rule.order[rule.listed[other]]
            explores = rng.random() < sampling.exploration and rule.costs[other] < np.inf
            _add_equation(sampling, _try(sampling, other if explores else best))
            sampling.explored += explores and other != best
            sampling.done += 1
        best = sampling.advance(system, best)


@jit
def _follow(run: _Run, system: System, seen: Floats2, done: int) -> int:
    rule = run.rule
    best = rule.decide(system.seen, False)
    while done < len(seen) and has_room(system):
        seen[done, 0], seen[done, 1] = rule.preview.pooled + rule.preview.added, rule.preview.after[best]
        best, done = run.advance(system, best), done + 1
    return done


def follow(builder: SystemBuilder, rule: Afterstate, seed: int, jobs: int) -> tuple[float, Floats2]:
    """A run from empty queues: its cost, and after each dispatch the pooled work and the chosen server's."""
    system, seen, done = builder.system(seed, rule.needs_jobs), np.zeros((jobs, 2)), 0
    restart(system, 0)
    while (done := _follow(_Run(rule=rule), system, seen, done)) < jobs:
        grow(system)
    return system.total_cost, seen


class Stream:
    """One endless run of the system, which goes on from round to round."""

    def __init__(self, basis: Basis, world: Scenario, seed: int, cursor: int) -> None:
        builder, tracks = SystemBuilder(world), bool(basis.start and basis.start.rule.needs_jobs)
        self.basis, self.world, self.rng = basis, world, np.random.default_rng(seed)
        self.layout = make_layout(basis)
        self.system, self.trial = builder.system(seed, tracks), builder.system(seed, tracks)
        # The copy draws its gaps and sizes from constants, which `_try` sets.
        size = Constant(value=1) if stratifies_sizes(world) else builder.laws[SIZE_LAW]
        self.trial.sampler = make_sampler([Constant(value=1), size, *builder.laws[2:]], self.rng)
        restart(self.system, cursor)

    def _grow(self) -> None:
        """The trial gets the same room as the system."""
        system, trial = self.system, self.trial
        grow(system)
        trial.cramped = False
        while len(trial.slots) < len(system.slots):
            grow(trial)
        if isinstance(system, ExtendedState) and isinstance(trial, ExtendedState):
            trial.heap_keys, trial.heap_slots = system.heap_keys.copy(), system.heap_slots.copy()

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
            trial=self.trial,
            rest=_rest_of(self.system, self.trial),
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
        while sampling.done < states:
            _sample(sampling, states)
            if not has_room(self.system):
                self._grow()
                sampling.rest = _rest_of(self.system, self.trial)
        if rule.preview.pooled > 3 * self.basis.context[-1]:  # a bad round led far past the tables
            restart(self.system, self.system.cursor)
        return Equations(sampling.matrix, sampling.target, sampling.spread, sampling.residual, sampling.explored)
