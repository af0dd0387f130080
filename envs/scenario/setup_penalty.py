"""What switching off when idle adds to a job's mean cost in an M^X/G/1 FCFS queue, for a cost f of any shape.

If the delay is T at a server that stays on, it is T + Y at one that switches off, with Y independent of T (Fuhrmann
and Cooper's decomposition). With batch rate λ_b, Y is the setup delay D with chance 1 / (1 + λ_b E[D]), and else
the residual of one. So

    E[f(T + Y)] - E[f(T)] = ∫ g(x) df(x),        g(x) = P(T <= x < T + Y).

g(x) depends only on the laws up to x, so a lattice gives it inside its window whatever the tails are. The window
and the step double until g is lost in rounding. Each scale of time thus gets a step that suits it.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..costs import Cost
from ..distributions import Array, Law
from ..distributions.lattice import Circle, batch_followers, common_unit, lattice_masses, lattice_tails, on_lattice

_ROUNDING = 1e-11  # of the largest g on a lattice; long batches raise it
_MOST_DOUBLINGS, _MOST_DECAYS = 64, 256
_MOST_MISFIT = 0.02  # between two measures of the rate at which a light tail falls
_CELL = (np.arange(8) - 3.5) / 8  # where the cost is averaged around a point, in steps


class SleepingQueue(NamedTuple):
    """One server's share of the jobs. With `slowdown`, each job's cost is divided by its service time."""

    batch_rate: float
    batch: Law | None
    service: Law
    setup: Law
    slowdown: bool

    @property
    def batch_mean(self) -> float:
        """The mean number of jobs in a batch."""
        return self.batch.mean if self.batch else 1.0

    @property
    def load(self) -> float:
        """The work that arrives per unit time, without setup delays."""
        return self.batch_rate * self.batch_mean * self.service.mean

    @property
    def cycle(self) -> float:
        """The mean time off and in setup, over the mean time off."""
        return 1 + self.batch_rate * self.setup.mean


@lru_cache(maxsize=256)
def setup_penalty(queue: SleepingQueue, cost: Cost) -> tuple[float, float]:
    """The rise in the mean cost of a job; and how much may be missing, if the integral had not begun to settle."""
    times, steps, crossing, atoms = _ladder(queue, cost)
    levels = cost(np.abs(times[:, None] + steps[:, None] * _CELL)).mean(1)
    sums = np.concatenate([[0.0], np.cumsum(crossing[:-1] * np.diff(levels))])
    penalty = float(sums[-1] + atoms @ (cost(times) - levels))  # at an atom, the side of a jump matters
    if not cost.growth:
        return penalty, 0.0
    rest, error = _past_rounding(cost, times, crossing, sums)
    return penalty + rest, error


def _past_rounding(cost: Cost, times: Array, crossing: Array, sums: Array) -> tuple[float, float]:
    """The integral past the last of the `times`, and how far it may be off. `sums` holds the integral up to each."""
    end = float(times[-1])
    logs = np.log(np.maximum(np.interp(end * np.array([0.6, 0.7, 0.8]), times, crossing), 1e-300))
    fall, next_fall = -np.diff(logs)
    if abs(next_fall - fall) < _MOST_MISFIT * fall:  # a light tail: g goes on falling at this rate
        decay, rest = next_fall / (0.1 * end), 0.0
        for start in range(0, _MOST_DECAYS, 4):
            edges = end + np.linspace(start, start + 4, 257) / decay
            middles = (edges[1:] + edges[:-1]) / 2
            rest += (last := float(np.exp(logs[2] - decay * (middles - 0.8 * end)) @ np.diff(cost(edges))))
            if abs(last) <= 1e-7 * abs(sums[-1] + rest):
                return rest, 0.0
        return rest, math.inf
    earlier, last = np.diff(np.interp(end / 1.1 ** np.array([2, 1, 0]), times, sums)).tolist()
    if abs(last) < abs(earlier):  # a power of x: equal ratios of x bring the terms of a geometric series
        return last * last / (earlier - last), 0.0
    return 0.0, 1e6 * abs(last)


def _ladder(queue: SleepingQueue, cost: Cost) -> Array:
    """Rows: rising times, the step at each, and the two results of `_on_one_lattice` there."""
    points = 2 ** int(np.clip(math.log2(1024 / (1 - queue.load)), 12, 17))
    step, first, rungs = _first_step(queue, cost, points), 0, []
    for _ in range(_MOST_DOUBLINGS):
        crossing, atoms = _on_one_lattice(queue, cost.of == "sojourn", step, points)
        rung = np.array([step * np.arange(points), np.full(points, step), crossing, atoms])
        end = np.flatnonzero(crossing >= _ROUNDING * max(queue.batch_mean / 10, 1) * crossing.max()).max(initial=0) + 2
        if end < points and step * points > 4 * queue.service.mean and not _goes_on(queue, step * points):
            rungs.append(rung[:, first:end])
            break
        rungs.append(rung[:, first:])
        step, first = 2 * step, points // 2
    return np.hstack(rungs)


def _goes_on(queue: SleepingQueue, time: float) -> bool:
    """Whether a service or a setup is likely enough to outlast `time` that g cannot have died out."""
    return bool(max(queue.service.sf(time), queue.setup.sf(time)) > _ROUNDING**0.5)


def _first_step(queue: SleepingQueue, cost: Cost, points: int) -> float:
    """A step for the shortest scale of time. It and its doubles meet the cost's jumps and the atoms, if they can."""
    breaks = [x for term in cost.parts for x in (term.tau, term.start, term.stop) if x]
    window = max(min(queue.service.mean, queue.setup.mean, *breaks), 1e-6 * queue.service.mean)
    services, setups = ((law.atoms() or [np.empty(0)])[0] for law in (queue.service, queue.setup))
    for marks in ([*services, *setups, *breaks], [*setups, *breaks], [*services, *breaks], breaks):
        if (unit := common_unit(marks)) and unit * points >= 2 * max(breaks, default=window):
            return unit * 2.0 ** math.floor(math.log2(window / points / unit))
    return window / points


def _on_one_lattice(queue: SleepingQueue, sojourn: bool, step: float, points: int) -> tuple[Array, Array]:
    """At each point: g just past it, and the atom of T + Y there less that of T. Under `slowdown` both are weighted."""
    circle = Circle(points)
    z = circle.z
    service_tail = circle.transform(lattice_tails(queue.service, step, points))
    setup_tails = lattice_tails(queue.setup, step, points)
    service, setup = 1 - (1 - z) * service_tail, 1 - (1 - z) * circle.transform(setup_tails)
    residual = queue.batch_rate * step * (1 + z) / 2  # times a tail: λ_b E[X] times the law of the residual of X

    def up_to_own(service: Any, own: Any) -> tuple[Any, Any]:
        """The sum over a batch of the work before each job; and the part of T's law where the batch finds no work."""
        before = 1 + service * batch_followers(queue.batch, service)
        return before, before * own * (1 - queue.load) / queue.batch_mean

    own = weight = queue.service.moment(-1) if queue.slowdown else 1.0
    if sojourn:
        own = circle.transform(lattice_masses(queue.service, step, points, over_x=queue.slowdown))
    before, found_empty = up_to_own(service, own)
    awake = found_empty / (1 - residual * service_tail * before)  # Pollaczek-Khinchine
    past = max(queue.setup.mean - step * setup_tails.sum(), 0)
    residual_tails = past + step * (np.cumsum(setup_tails[::-1])[::-1] - setup_tails / 2)
    added_tail = (setup_tails + queue.batch_rate * residual_tails) / queue.cycle  # P(Y > x)
    atoms = found_empty if on_lattice(queue.service, step) else up_to_own(0 * z, 0 if sojourn else weight)[1]
    atoms = atoms * (on_lattice(queue.setup, step) * setup / queue.cycle - 1)
    return circle.invert(awake * circle.transform(added_tail)), circle.invert(atoms)
