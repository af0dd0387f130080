"""The Markov chain of counts and phases, cut off at a number of jobs in each queue.

A job is charged its expected cost on arrival. One that is sent to a queue at its cut is charged and then lost. At a
server's own limit it pays the loss instead. Servers that share are charged as `birth_death/chain.py` says.

A chain must hold enough jobs, whatever the policy: no dispatcher does better than to keep every server busy. With all
busy, the number of jobs has the tail C z^-n. Here z > 1 solves λ (z - 1) = Σ θ_i, where E[exp(θ_i S_i)] = z. As in
Kingman's bound, C is about Π mean(h_i) / max(h_i), where h_i is E[exp(θ_i R)] for the rest R of a service in each
phase. A slow phase that is seldom reached makes z near 1, but C small.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ...envs.compiler.structs import Floats, Floats2, Ints, Ints2
from ...envs.distributions import Coxian
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.loading import ScenarioLike, load_scenario
from ..birth_death.chain import added_wait, pace
from ..birth_death.station import is_exponential
from ..fleet_chain.chain import fleet_solution
from ..fleet_chain.routes import by_counts
from ..markov import law_and_values, likely_state
from ..policy import Solution, power_per_job
from .forms import as_coxian
from .queue import remaining_moments
from .values import CHAIN, job_costs

TOLERANCE = 1e-7
_LEAST = 6  # jobs that a queue has room for
# The factors fill in faster with each further queue; the last limit holds from four queues up.
MAX_STATES = (500_000, 200_000, 40_000, 15_000)

Choice = Callable[[Ints2, Ints2], ArrayLike]


def _tilted_rests(law: Coxian, theta: float) -> Floats:
    """E[exp(θR)] from each phase."""
    rests = [1.0]
    for p, rate in zip((0.0, *law.p[::-1]), law.rates[::-1], strict=True):
        rests.append(rate / (rate - theta) * (1 - p + p * rests[-1]))
    return np.array(rests[:0:-1])


def _tilt(law: Coxian, z: float) -> float:
    pole = min(law.rates) * (1 - 1e-12)
    if _tilted_rests(law, pole)[0] <= z:
        return pole
    root = scipy.optimize.brentq(lambda x: z / _tilted_rests(law, x)[0] - 1, 0, pole, xtol=1e-15 * pole, disp=False)
    return float(root)


def jobs_needed(rate: float, laws: list[Coxian], chance: float) -> float:
    """About the least n for which the system can hold over n jobs with no more than this chance."""
    low, high = -20.0, 20.0  # log(z - 1)
    for _ in range(30):
        middle = (low + high) / 2
        z = 1 + math.exp(middle)
        tilts = {law: _tilt(law, z) for law in set(laws)}
        low, high = (middle, high) if rate * (z - 1) < sum(tilts[law] for law in laws) else (low, middle)
    log_factor = 0.0
    for law in laws:
        rests, stay = _tilted_rests(law, tilts[law]), np.cumprod([1, *law.p]) / law.rates
        log_factor += math.log(np.average(rests, weights=stay) / rests.max())
    return (log_factor - math.log(chance)) / math.log(z)


@dataclass(frozen=True)
class Evaluation:
    """A policy on a chain, with its stationary law and its relative values."""

    shares: Floats2  # the chance that a job goes to each server, in each state
    probability: Floats  # of each state
    values: Floats  # of each state, relative to the empty one
    weights: Floats2 | float = 1.0  # the mean weight of the jobs in each share, over that of all jobs


class Chain:
    """The chain of a scenario whose servers have these `laws`, with each queue cut off at its item of `limits`.

    A queue's state is 0 when idle and 1 + (count - 1) × order + phase otherwise; the last queue runs fastest.
    """

    def __init__(self, scenario: Scenario, laws: list[Coxian], limits: Ints) -> None:
        self.scenario, self.laws, self.limits = scenario, laws, limits
        self.orders = np.array([len(law.rates) for law in laws])
        shape = 1 + limits * self.orders
        self.strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
        self.states = np.arange(shape.prod())
        self.local = self.states[:, None] // self.strides % shape
        self.counts = (self.local + self.orders - 1) // self.orders
        self.phases = np.maximum(self.local - 1, 0) % self.orders
        self.full = self.counts == limits
        self.cut = limits < _own_limits(scenario)  # whether each queue ends before its server's own limit
        self.lost = self.full & ~self.cut
        added = np.where(self.counts == 0, 1, self.orders) * self.strides
        self.after_arrival = self.states[:, None] + np.where(self.full, 0, added)
        rests = [remaining_moments(law)[0] for law in laws]
        self.means = np.array([rest[0] for rest in rests])
        rest = np.column_stack([rest[phase] for rest, phase in zip(rests, self.phases.T, strict=True)])
        self.backlogs = np.where(self.counts > 0, rest + (self.counts - 1) * self.means, 0.0)
        for i, server in enumerate(scenario.fleet):
            if server.shares:
                self.backlogs[:, i] = added_wait(server, self.counts[:, i]) * self.means[i]
        holding, own = job_costs(scenario)
        self.charges = np.where(self.lost, scenario.losses, own + holding * self.backlogs)
        fees = np.array([server.fee for server in scenario.fleet])
        self.delay_costs = np.where(self.lost, 0.0, self.charges - fees)  # the part that a job's weight multiplies
        self._service = sum((self._service_moves(i) for i in range(1, len(laws))), self._service_moves(0))

    def _moves(self, rates: Floats2, targets: Ints2) -> "scipy.sparse.csr_array":
        """The generator of moves with these rates and targets, each of shape (states, moves)."""
        rows, columns = np.nonzero((rates > 0) & (targets != self.states[:, None]))
        moves = scipy.sparse.csr_array((rates[rows, columns], (rows, targets[rows, columns])), shape=(len(rates),) * 2)
        return moves - scipy.sparse.diags_array(moves.sum(1))

    def _service_moves(self, i: int) -> "scipy.sparse.csr_array":
        law, count, phase = self.laws[i], self.counts[:, i], self.phases[:, i]
        rate, p = np.array(law.rates)[phase] * pace(self.scenario.fleet[i], count), np.array([*law.p, 0])[phase]
        done = np.maximum(1 + (count - 2) * self.orders[i], 0) - self.local[:, i]
        targets = self.states[:, None] + self.strides[i] * np.column_stack([np.ones_like(done), done])
        return self._moves(np.column_stack([rate * p, rate * (1 - p)]), targets)

    def evaluate(self, shares: Floats2, charges: Floats2) -> Evaluation:
        """Evaluate the policy that has these `shares` and `charges`, each of shape (states, servers)."""
        generator = self._service + self._moves(self.scenario.rate * shares, self.after_arrival)
        # With many slots or a load above 1, the empty state is too rare to measure from.
        base = likely_state(generator, self.scenario.rate) if self.scenario.shows_counts else 0
        cost = self.scenario.rate * (shares * charges).sum(1)
        return Evaluation(shares, *law_and_values(generator, base, cost, np.ones(len(cost))))

    def sweep(self, values: Floats, charges: Floats2, times: int) -> Floats:
        """Steps of value iteration on the uniformised chain."""
        rate = self.scenario.rate
        step = 1 / (rate - self._service.diagonal().min())
        by_server, targets = charges.T.copy(), self.after_arrival.T.copy()
        for _ in range(times):
            values = values + step * (self._service @ values + rate * ((by_server + values[targets]).min(0) - values))
        return values

    def solution(self, found: Evaluation) -> Solution:
        """The mean cost, wait and sojourn of the policy in `found`, with estimates of the error from the cuts."""
        flow = found.probability[:, None] * found.shares
        served = np.where(self.lost, 0.0, flow)
        served /= served.sum() if self.lost.any() else 1.0
        wait = float((served * self.backlogs).sum())
        charges = self.charges + (found.weights - 1) * self.delay_costs
        cost = float((flow * charges).sum())
        # A lost job would have delayed others about as much as it waits, and through a busy period.
        lost = flow * (self.full & self.cut) * self.limits / _slack(self.scenario)
        errors = {
            "error": float((lost * (abs(cost) + np.abs(charges))).sum()),
            "wait_error": float((lost * (wait + self.backlogs)).sum()),
        }
        if any(server.limit for server in self.scenario.servers):
            errors["lost"] = float(flow[self.lost].sum())
        return Solution(
            cost=cost + power_per_job(self.scenario),
            wait=wait,
            sojourn=wait + float(served.sum(0) @ self.means),
            details={"states": len(self.states), "limits": self.limits.tolist(), **errors},
        )

    def needed_limits(self, found: Evaluation, tolerance: float) -> Ints:
        """Limits under which P(full) × limit / (1 - load), a gauge of the relative error, is within tolerance."""
        needed = self.limits.copy()
        for i, limit in enumerate(self.limits):
            mass = np.bincount(self.counts[:, i], found.probability)
            excess = mass[-1] * limit / _slack(self.scenario) / tolerance
            if self.cut[i] and not excess <= 1:
                # Extrapolate the tail from inside, where the cut bends it least.
                near, far = limit // 2, limit - 2
                decay = math.log(mass[near] / mass[far]) / (far - near) if mass[far] > 0 else 0.0
                more = math.log(3 * excess) / decay if decay > 0 else math.inf
                needed[i] += max(math.ceil(min(more, 3 * limit)), 2)
        return np.minimum(needed, _own_limits(self.scenario))


def _own_limits(scenario: Scenario) -> Ints:
    return np.array([server.limit or np.iinfo(np.int64).max for server in scenario.fleet])


def _slack(scenario: Scenario) -> float:
    """1 - load, kept positive where limits allow any load."""
    return max(1 - scenario.load, 1e-3) if scenario.bounded else 1 - scenario.load


def _digits(laws: list[Coxian], limits: Ints) -> float:
    """log10 of the number of states."""
    return sum(math.log10(1 + int(limit) * len(law.rates)) for law, limit in zip(laws, limits, strict=True))


def _most_states(laws: list[Coxian]) -> int:
    return MAX_STATES[min(len(laws), len(MAX_STATES)) - 1]


def _check_size(laws: list[Coxian], limits: Ints, hint: str = "") -> None:
    digits, most = _digits(laws, limits), _most_states(laws)
    if digits > math.log10(most):
        states = f"{10**digits:,.0f}" if digits < 12 else f"10^{digits:.0f}"
        raise NotApplicable(
            f"its chain needs about {states} states, and the limit is {most:,} with {len(laws)} servers{hint}; "
            "simulate it with bench, or lower the load or the number of phases"
        )


def check_tolerance(tolerance: float) -> None:
    """Refuse a tolerance that the cuts cannot be held to."""
    if not 1e-12 <= tolerance <= 0.1:
        raise InputError(f"tolerance must be from 1e-12 to 0.1, not {tolerance:g}")


def solve_truncated(
    scenario: Scenario, work: Callable[[Chain], Evaluation], tolerance: float = TOLERANCE
) -> tuple[Chain, Evaluation]:
    """Do `work` on ever larger chains, until the queues are all but never full."""
    check_tolerance(tolerance)
    CHAIN.require(scenario, "the chain of counts")
    shared = {law for server, law in zip(scenario.fleet, scenario.services, strict=True) if server.shares}
    if not all(map(is_exponential, shared)):
        raise NotApplicable("the chain of counts needs exponential service times at a server that shares; use bench")
    forms = {law: as_coxian(law) for law in set(scenario.services)}
    laws = [forms[law] for law in scenario.services]
    if scenario.shows_counts and scenario.jobs.weight == "slowdown":
        raise NotApplicable('the chain of counts does not cover weight = "slowdown" at such servers; use bench')
    limits, floor = _first_cuts(scenario, laws) if scenario.shows_counts else _first_tails(scenario, laws, tolerance)
    while True:
        chain = Chain(scenario, laws, limits)
        found = work(chain)
        limits = chain.needed_limits(found, tolerance)
        if (limits == chain.limits).all():
            return chain, found
        full = found.probability @ (chain.full & chain.cut)
        hint = f" (queue {full.argmax()} is still full {full.max():.0%} of the time: the policy may be unstable)"
        if (limits > chain.limits).all():
            _check_size(laws, floor)
            limits = np.maximum(limits, floor.min())
        _check_size(laws, limits, hint if full.max() > 0.01 else "")


def _first_cuts(scenario: Scenario, laws: list[Coxian]) -> tuple[Ints, Ints]:
    """Where to cut the queues at first, and the least that they will need, with slots or limits."""
    limits, busy = _own_limits(scenario), np.array([server.parallelism for server in scenario.fleet]) * scenario.load
    # A policy may fill a server to shed jobs, which a cut would hide. So the limits stand if they fit.
    short = np.minimum(limits, np.ceil(busy).astype(np.int64) + _LEAST)
    whole = np.where([bool(server.limit) for server in scenario.fleet], limits, short)
    fits = scenario.load >= 1 or _digits(laws, whole) <= math.log10(_most_states(laws) / 4)
    _check_size(laws, first := whole if fits else short)
    return first, np.zeros_like(first)


def _first_tails(scenario: Scenario, laws: list[Coxian], tolerance: float) -> tuple[Ints, Ints]:
    """The same for FCFS servers with one slot and no limit."""
    holding, _ = job_costs(scenario)
    # Start from the tail of one shared queue, load^(2 jobs / (1 + scv)), which separate queues hardly beat.
    variability = (1 + min(1, *(law.scv for law in set(laws)))) / 2
    jobs = variability * math.log(tolerance * (1 - scenario.load) / 10) / math.log(scenario.load)
    limits = np.full(scenario.k, max(math.ceil(jobs / scenario.k), _LEAST))
    _check_size(laws, limits)
    # Long queues are about in proportion to speed over holding cost; equal ones would need more states still.
    lengths = np.array([1 / law.mean for law in laws]) / (holding if holding.min() > 0 else 1)
    floor = (max(jobs_needed(scenario.rate, laws, tolerance), 0) * lengths / lengths.sum()).astype(np.int64)
    if _digits(laws, np.maximum(limits, floor)) > math.log10(_most_states(laws)):
        limits = np.full(scenario.k, _LEAST)  # enough to see whether the policy uses every queue
    return limits, floor


def evaluate(scenario: ScenarioLike, choose: Choice, *, tolerance: float = TOLERANCE) -> Solution:
    """Compute the long-run cost of any policy that reads only counts and phases, from its Markov chain.

    The queues are cut off at a length that grows until they are all but never full. The scenario needs single Poisson
    arrivals, a linear cost, and service distributions that are made of exponential phases.

    On a fleet with several dispatchers, a hold, spells, failures or patience, service and patience must be exponential.
    The counts are then those of one dispatcher's own jobs. Under a hold, a job that is sent to a server with no room
    goes to the open one with the fewest jobs.

    Args:
        scenario: A `Scenario`, or anything that `load_scenario` takes.
        choose: The policy, as `choose(counts, phases)`. It gets two arrays of shape (states, servers), with phases of
            -1 unless the scenario shows them. It returns a server for each state, or a row of probabilities.
        tolerance: About the relative error to allow, from 1e-12 to 0.1.

    Returns:
        The mean cost, wait and sojourn. Its `details` hold the number of "states", the "limits" at which the queues
        were cut, and the estimated "error".

    Raises:
        NotApplicable: If the scenario has no such chain, or if the chain needs too many states, as it does under an
            unstable policy.
        InputError: If `choose` returns neither servers nor probabilities.
    """
    scenario = load_scenario(scenario)

    def chances(counts: Ints2, phases: Ints2) -> Floats2:
        phases = phases.copy() if scenario.observe == "phases" else np.full_like(phases, -1)
        shares = np.asarray(choose(counts.copy(), phases), float)
        if shares.ndim == 1:
            shares = (shares[:, None] == np.arange(scenario.k)).astype(float)
        if shares.shape != phases.shape or shares.min() < 0 or not np.allclose(shares.sum(1), 1, rtol=0, atol=1e-9):
            raise InputError(f"for each state, return a server from 0 to {scenario.k - 1} or shares that sum to 1")
        return shares

    def work(chain: Chain) -> Evaluation:
        return chain.evaluate(chances(chain.counts, chain.phases), chain.charges)

    if scenario.has_fleet_features:
        check_tolerance(tolerance)
        return fleet_solution(scenario, by_counts(scenario, lambda counts: chances(counts, 0 * counts)), tolerance)
    chain, found = solve_truncated(scenario, work, tolerance)
    return chain.solution(found)
