"""One queue that gets a periodic selection of a Poisson stream (Hyytiä and Aalto, 2016).

Each arrival, at rate λ, moves the phase on by one; it joins this queue in the phases where a = 1. With P
the cyclic shift, D = λ diag(a) P and Q = λ(P - I), the vectors of values v (total wait under FCFS, at
the mean rate g) and of remaining busy periods b obey the paper's (6) and (22):

    v'(u) = λau - g + (Q - D) v(u) + D E[v(u + X)],   v'(0) = 0
    b'(u) = 1 + (Q - D) b(u) + D E[b(u + X)],         b(0) = 0

Each is a polynomial plus exp(Ku) c, where K = Q - D + D E[exp(KX)] generates the phase as the backlog
falls. So backlogs need no grid and no bound; only the expectation over X needs a quadrature.

Nothing here needs P to be a shift. Where subsequences are chosen at random, it is the phases' transition matrix.

Dedicated jobs (the paper's Section 6) come at the rate δ with service times Y, join in any phase, and leave it as it
is. They add δu + δ E[v(u + Y) - v(u)] to v', δ E[b(u + Y) - b(u)] to b', and δ (E[exp(KY)] - I) to K.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats, Floats2
from ...envs.distributions import Law
from ...envs.errors import InputError, NotApplicable, check_count
from .long_rounds import exponential_times, poisson, power_series_row

MAX_PERIOD, MAX_ROUND = 64, 1024  # of any pattern, and of one that takes a single job
_MAX_STEPS = 5000
_MAX_CELLS = 2**23
_MAX_LONG_TERMS = 2**20
Quadrature = tuple[Floats, Floats]  # values that stand for a law, and their chances


@dataclass(frozen=True)
class Curves:
    """A function of the backlog for each phase of a `PeriodicQueue`, such as its `value` or its `busy_period`.

    Call it with a backlog u for square × u² + linear × u + exp(K u) c - c, which has one item per phase.

    Attributes:
        square: The factor of u², which all phases share.
        linear: The factor of u in each phase.
        c: The vector that the matrix exponential acts on.
        generator: The matrix K, which generates the phase as the backlog falls.
    """

    square: float
    linear: Floats
    c: Floats
    generator: Floats2

    def __call__(self, backlog: ArrayLike) -> Any:
        """Evaluate the curves.

        Args:
            backlog: A backlog in units of time, or an array of them.

        Returns:
            An array in the shape of `backlog`, with one more axis for the phases.

        Raises:
            InputError: If a backlog is negative or not finite.
        """
        u = np.asarray(backlog, float)
        if not (np.isfinite(u) & (u >= 0)).all():
            raise InputError("a backlog must be finite and not negative")
        return self.square * u[..., None] ** 2 + self.linear * u[..., None] + self.transient(u) - self.c

    def derivative(self, backlog: ArrayLike) -> Floats:
        """The slope of each curve.

        Args:
            backlog: A backlog in units of time, or an array of them.

        Returns:
            An array in the shape of `backlog`, with one more axis for the phases.
        """
        u = np.asarray(backlog, float)
        return np.asarray(2 * self.square * u[..., None] + self.linear + self.transient(u) @ self.generator.T)

    def mean(self, law: Law, quadrature: Quadrature) -> Floats:
        """Average over a random backlog.

        Args:
            law: Its distribution, whose moments settle the polynomial.
            quadrature: Values that stand for that distribution and their chances, for the rest.

        Returns:
            The mean of each phase's curve.
        """
        mean = self.linear * law.mean + quadrature[1] @ self.transient(quadrature[0]) - self.c
        return np.asarray(mean + (self.square * law.moment(2) if self.square else 0.0))

    def transient(self, backlog: ArrayLike) -> Any:
        """The part exp(K u) c, by a short series for the fraction of a step in u and squarings for the whole steps.

        Args:
            backlog: A backlog u in units of time, or an array of them.

        Returns:
            An array in the shape of `backlog`, with one more axis for the phases.
        """
        if len(self.c) > MAX_PERIOD:
            return self._long_transient(np.ravel(backlog)).reshape(*np.shape(backlog), -1)
        step = 0.25 / (np.abs(self.generator).max() or 1.0)
        whole, rest = np.divmod(np.minimum(np.ravel(backlog), step * 2.0**40), step)
        # The rows of the identity, taken a whole step, give exp(K step).
        period, rest = len(self.c), np.append(rest, [step] * len(self.c))
        total = term = np.vstack([np.tile(self.c, (len(whole), 1)), np.eye(period)])
        for n in range(1, 15):
            term = term @ self.generator.T * (rest[:, None] / n)
            total = total + term
        total, power = total[:-period], total[-period:].T
        while whole.any():
            whole, odd = np.divmod(whole, 2)
            total[odd > 0] = total[odd > 0] @ power.T
            power = power @ power
            power /= power.sum(1, keepdims=True)
        return total.reshape(*np.shape(backlog), -1)

    def _long_transient(self, backlogs: Floats) -> Floats2:
        rate = -self.generator.diagonal().min()
        turn = int(np.count_nonzero(self.generator, axis=1).argmax())  # the phase that takes a job
        row = self.generator[turn] / rate + np.eye(1, len(self.c), turn)[0]
        rolled = exponential_times(np.roll(row, -1 - turn), np.roll(self.c, -1 - turn), rate * backlogs)
        return np.roll(rolled, 1 + turn, 1)


class PeriodicQueue:
    """One server under round robin or another periodic pattern, with its value functions.

    Each arrival of a Poisson stream moves the *phase* on by one, and joins this queue only in some phases. Under round
    robin among m servers that is the Erl(m)/G/1 queue. The class solves (6) and (22) of Hyytiä and Aalto (2016), with
    no grid of backlogs. Its FCFS value counts the total wait, which is λ times the value in (6).

    Args:
        rate: The rate λ of the whole stream, in jobs per unit time.
        service: The distribution of service times at this server.
        pattern: For each phase, whether the next arrival joins; up to 64 phases, or 1,024 if one job joins in a period.
            A number m stands for round robin among m servers, in which phase m - 1 takes the next job.
        tolerance: The accuracy. The quadrature over service times is refined until the phases' generator, over λ, moves
            by less than `tolerance` × (1 - load).
        moves: A matrix of chances, with which an arrival takes phase i to j with the chance `moves[i][j]`, and not to
            the next. Every phase must be reachable from every other.
        dedicated: The rate of a second Poisson stream, whose jobs all join and do not move the phase. The pattern may
            then have up to 64 phases.
        dedicated_service: The distribution of their service times; by default `service`.

    Attributes:
        period: The number of phases.
        share: The share of the stream that joins.
        load: The work that joins per unit time, from both streams.
        wait_error: An estimate of the absolute error in the mean wait.

    Raises:
        InputError: If an argument is out of range.
        NotApplicable: If the load is 1 or more, or if the solver does not converge.

    Example:
        Round robin between two servers at load 0.5 makes each an Erl(2)/M/1 queue, whose mean wait is (√5 - 1) / 2.

        >>> from dispatchgym.analytic.round_robin import PeriodicQueue
        >>> from dispatchgym.envs import Exponential
        >>> queue = PeriodicQueue(rate=1, service=Exponential(mean=1), pattern=2)
        >>> print(f"{queue.fcfs_wait:.5f}")
        0.61803
    """

    def __init__(
        self,
        rate: float,
        service: Law,
        pattern: int | Sequence[bool],
        tolerance: float = 1e-8,
        moves: ArrayLike | None = None,
        dedicated: float = 0.0,
        dedicated_service: Law | None = None,
    ) -> None:
        if np.ndim(pattern) == 0:
            m = check_count("pattern", pattern, most=MAX_ROUND)
            pattern = [False] * (m - 1) + [True]
        self.takes = np.asarray(pattern, bool)
        most = MAX_ROUND if self.takes.sum() == 1 and moves is None and not dedicated else MAX_PERIOD
        self.period = check_count("the pattern's length", len(self.takes), most=most)
        if not (0 < rate < math.inf and 0 < tolerance < 1):
            raise InputError("rate must be positive and finite, and tolerance between 0 and 1")
        if not 0 <= dedicated < math.inf:
            raise InputError(f"dedicated must be finite and not negative, not {dedicated!r}")
        self.dedicated, self.dedicated_service = dedicated, dedicated_service or service
        self.moves = None if moves is None else np.asarray(moves, float)
        self._visits = None if self.moves is None else _stationary(self.moves, self.period)
        self.rate, self.service, self.share = rate, service, float(np.average(self.takes, weights=self._visits))
        self.load = rate * self.share * service.mean + (dedicated and dedicated * self.dedicated_service.mean)
        if not self.load < 1 - 1e-12:
            raise NotApplicable(f"a server gets a load of {self.load:.3g}, so its queue grows without end")
        # Estimated: the wait is a difference of far larger terms, so a tiny one is lost.
        self.wait_error = tolerance * max(service.mean, self.dedicated_service.mean) / (1 - self.load)
        self._refine(tolerance * (1 - self.load))

    def _refine(self, tolerance: float) -> None:
        chain = np.full((self.period, self.period), 1 / self.period)
        events, joining = self.rate + self.dedicated, self.period if self.dedicated else self.takes.sum()
        order, fewest, most = 8, 64, _MAX_CELLS // max(self.period * joining, 32)
        if self.period > MAX_PERIOD:  # a service spans about m arrivals, give or take √m
            order = math.isqrt(2 * self.period)
            fewest = 16 << (self.period - 1).bit_length()
            most = _MAX_LONG_TERMS
        for level in range(7):
            if (terms := fewest * 4**level) > most:
                break
            self.nodes, self.masses = _quadrature(self.service, order * (level + 1))
            counts, dedicated = _arrival_counts(events * self.nodes, self.masses, terms), None
            if self.dedicated:
                nodes, masses = self.dedicated_nodes = _quadrature(self.dedicated_service, order * (level + 1))
                dedicated = self.dedicated / events, _arrival_counts(events * nodes, masses, terms)
            previous, chain = chain, _descent_chain(self.takes, self.moves, counts, dedicated, chain, tolerance / 100)
            if level and np.abs(chain - previous).max() < tolerance:
                self.generator = events * (chain - np.eye(self.period))
                return
        raise NotApplicable("the round-robin solver did not converge; use a shorter sequence, or simulate")

    def offsets(self, cost: ArrayLike, dedicated_cost: ArrayLike = 0.0) -> Floats:
        """The relative value of each phase, for a cost that depends only on the phase in which a job joins.

        For a fixed fee under round robin, this is Proposition 1 of Hyytiä and Aalto (2016).

        Args:
            cost: What a job pays if it joins in each phase, or one number for all.
            dedicated_cost: The same for a dedicated job.

        Returns:
            One value per phase, with the mean 0.
        """
        in_turn = self.rate * self.takes * np.asarray(cost, float)
        return self._poisson(in_turn + self.dedicated * np.asarray(dedicated_cost, float))

    def _poisson(self, cost_rate: Floats) -> Floats:
        """The x of mean 0 with Qx = mean(cost_rate) - cost_rate."""
        steps = (np.average(cost_rate, weights=self._visits) - cost_rate) / self.rate
        if self.moves is not None and self._visits is not None:
            return np.asarray(np.linalg.solve(self.moves - np.eye(self.period) + self._visits, steps), float)
        x = np.cumsum(steps) - steps
        return np.asarray(x - x.mean())

    @cached_property
    def _idle_phase(self) -> Floats:
        """K's stationary law."""
        return np.asarray(np.linalg.solve(self.generator.T + self.rate, np.full(self.period, self.rate)))

    @cached_property
    def busy_period(self) -> Curves:
        """The curves b(u) of the mean time until the queue is empty; under LCFS, the sojourn behind the work u."""
        slope = 1 / (1 - self.load)
        lead = self._poisson(slope * self.rate * self.service.mean * self.takes)
        return Curves(0.0, np.full(self.period, slope), self._idle_phase @ lead - lead, self.generator)

    @cached_property
    def value(self) -> Curves:
        """The curves v(u) - v(0) of the further wait that a backlog brings to all later jobs under FCFS."""
        return self.weighted_value(1.0)

    def weighted_value(self, weight: float) -> Curves:
        """As `value`, where the two streams differ in their mean weights.

        Args:
            weight: What the wait of a job of the pattern is multiplied by. A dedicated job has the weight 1.

        Returns:
            The curves v(u) - v(0) of the weighted wait.
        """
        square = (self.rate * self.share * weight + self.dedicated) / (2 * (1 - self.load))
        linear = self._poisson(self.rate * self.takes * (weight + 2 * square * self.service.mean))
        linear -= self._idle_phase @ linear
        c = np.linalg.solve(self.generator - self.rate * self._idle_phase, -linear)
        return Curves(square, linear, np.asarray(c, float), self.generator)

    def after_joining(self, curves: Curves) -> Floats:
        """The mean of some curves just after a job has joined the empty queue.

        Args:
            curves: `value` or `busy_period`.

        Returns:
            For each phase, E[curves(X)] in the phase that follows it, where X is a service time.
        """
        return self.following(curves.mean(self.service, (self.nodes, self.masses)))

    def after_dedicated(self, curves: Curves) -> Floats:
        """As `after_joining`, for a dedicated job.

        Args:
            curves: `value` or `busy_period`.

        Returns:
            For each phase, E[curves(Y)] in that phase, where Y is its service time. It is 0 if no such job comes.
        """
        return curves.mean(self.dedicated_service, self.dedicated_nodes) if self.dedicated else np.zeros(self.period)

    def following(self, by_phase: Floats) -> Floats:
        """Look one arrival ahead.

        Args:
            by_phase: One number per phase.

        Returns:
            For each phase, the number of the phase that follows it; with `moves`, its mean.
        """
        if self.moves is None:
            return np.roll(by_phase, -1)
        return np.asarray((self.moves * np.where(self.moves > 0, by_phase, 0.0)).sum(1))  # an item may be infinite

    def per_job(self, cost: Floats, dedicated_cost: Floats | None = None) -> float:
        """Average over the jobs that join this queue.

        Args:
            cost: One number per phase.
            dedicated_cost: The same for the dedicated jobs. By default they are left out of the average.

        Returns:
            Its mean over the phases in which a job joins, or 0 if none does.
        """
        visits = None if self._visits is None else self._visits[self.takes]
        in_turn = float(np.average(cost[self.takes], weights=visits)) if self.share else 0.0
        if dedicated_cost is None or not self.dedicated:
            return in_turn
        part = self.dedicated / self.job_rate
        return (1 - part) * in_turn + part * float(np.average(dedicated_cost, weights=self._visits))

    @property
    def job_rate(self) -> float:
        """The jobs that join per unit time, from both streams."""
        return self.rate * self.share + self.dedicated

    @property
    def mean_service(self) -> float:
        """The mean service time of the jobs of both streams."""
        return self.load / self.job_rate if self.dedicated else self.service.mean

    @cached_property
    def fcfs_wait(self) -> float:
        """The mean wait of all its jobs under FCFS, from (9) of Hyytiä and Aalto (2016)."""
        return max(self.per_job(self.after_joining(self.value), self.after_dedicated(self.value)), 0.0)

    @cached_property
    def lcfs_sojourn(self) -> float:
        """The mean sojourn of all its jobs under preemptive LCFS, by Lemma 1 of Hyytiä and Aalto (2016)."""
        return self.per_job(self.after_joining(self.busy_period), self.after_dedicated(self.busy_period))


def _stationary(moves: Floats2, period: int) -> Floats:
    """The share of the arrivals that find each phase."""
    if moves.shape != (period, period) or not (moves >= 0).all() or not np.allclose(moves.sum(1), 1, 0, 1e-9):
        raise InputError(f"moves needs {period} rows of {period} chances, and each row must sum to 1")
    if not np.linalg.matrix_power((moves > 0) | np.eye(period, dtype=bool), period).all():
        raise InputError("moves must lead from every phase to every other; leave out those that never recur")
    return np.asarray(np.linalg.solve(moves.T - np.eye(period) + 1, np.ones(period)), float)


def _quadrature(law: Law, order: int) -> Quadrature:
    """A law's atoms, or Gauss's rule over its quantiles, on panels that shrink towards both ends."""
    if (atoms := law.atoms()) is not None:
        return atoms
    half = np.concatenate([[0], np.geomspace(1e-12, 0.1, 14), [0.25]])
    edges = np.concatenate([half, [0.5], 1 - half[::-1]])
    points, weights = np.polynomial.legendre.leggauss(order)
    widths = np.diff(edges)[:, None] / 2
    ranks = np.minimum(edges[:-1, None] + widths * (points + 1), 1 - 1e-15)
    return np.asarray(law.quantile(ranks.ravel())), (widths * weights).ravel()


def _arrival_counts(means: Floats, masses: Floats, most: int) -> Floats:
    """P(n arrivals in a service), up to `most` terms or to where the rest is negligible."""
    counts = np.zeros(most)
    for mean, mass in zip(means, masses, strict=True):
        first, chances = poisson(mean, most)
        counts[first : first + len(chances)] += mass * chances
    needed = np.count_nonzero(1 - np.cumsum(counts) > 1e-13) + 2
    return counts[: 1 << int(needed).bit_length()]


def _descent_chain(
    takes: Any,
    moves: Floats2 | None,
    counts: Floats,
    dedicated: tuple[float, Floats] | None,
    chain: Floats2,
    tolerance: float,
) -> Floats2:
    """S = I + K/λ: its row is P's where no job joins, and that of P Σ counts[n] Sⁿ where one does.

    `dedicated` is the share of all arrivals that are dedicated, and their own counts. λ then counts them too, and that
    share of each row is Σ counts[n] Sⁿ.
    """
    identity = np.eye(len(takes))
    shift, weights = np.roll(identity, 1, axis=1) if moves is None else moves, _with_tail(counts)
    for _ in range(_MAX_STEPS):
        following = shift.copy()
        if len(takes) > MAX_PERIOD:
            turn = int(takes.argmax())
            following[turn] = np.roll(power_series_row(weights, np.roll(chain[turn], -1 - turn)), 1 + turn)
        else:
            following[takes] = _power_series(shift[takes], weights, chain)
        if dedicated:
            following += dedicated[0] * (_power_series(identity, _with_tail(dedicated[1]), chain) - following)
        following /= following.sum(1, keepdims=True)
        if np.abs(following - chain).max() < max(tolerance, 1e-15):
            return following
        chain = following
    raise NotApplicable(f"the round-robin solver did not converge in {_MAX_STEPS} steps; lower the load, or simulate")


def _with_tail(counts: Floats) -> Floats:
    """Spread the chance of more arrivals over the later half. Sⁿ has mixed by then, or the next level will differ."""
    weights, late = counts.copy(), len(counts) // 2
    weights[late:] += (1 - counts.sum()) / late
    return weights


def _power_series(rows: Floats2, weights: Floats, chain: Floats2) -> Floats2:
    """rows × Σ weights[n] chainⁿ, for a number of weights that is a power of 2."""
    for _ in range(len(weights).bit_length() - 1):
        rows, chain = np.concatenate([rows, rows @ chain]), chain @ chain
    return np.asarray(weights @ rows.reshape(len(weights), -1)).reshape(-1, len(chain))
