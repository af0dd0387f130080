"""The best share of the jobs for each exponential server. The cost is convex in the shares (Proposition 25)."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Literal, get_args

import scipy

from ...envs.compiler.structs import Ints
from ...envs.errors import InputError, NotApplicable
from .stationary import MARGIN, check_rates, word_queue
from .words import MAX_PERIOD, as_slope, mechanical_word, simplest_between

Approximation = Literal["bernoulli", "gamma", "erlang"]

Of = Literal["wait", "sojourn"]
FINEST = 1e-5


def renewal_wait(share: float, rate: float, service_rate: float, method: Approximation) -> float:
    """The mean wait at a server that gets this `share` of the arrivals, with gaps as `method` models them.

    Section 4.4 takes its arrivals as a renewal process, which makes it a GI/M/1 queue.
    The wait is η / (μ (1 - η)), where μ is the service rate, η = L(μ (1 - η)), and L is the Laplace transform of a
    gap. The queue must be stable.
    """
    rho = rate / service_rate
    if method == "bernoulli":
        return share * rho / (service_rate * (1 - share * rho))
    stages, longer = (1 / share, 0.0) if method == "gamma" else divmod(1 / share, 1)

    def log_transform(idle: float) -> float:
        return -stages * math.log1p(idle / rho) + math.log1p(-longer * idle / (rho + idle))

    idle = scipy.optimize.brentq(lambda x: 1 + math.expm1(log_transform(x)) / x, 1e-100, 1, xtol=1e-16, maxiter=500)
    return float(math.exp(log_transform(idle)) / (service_rate * idle))


@dataclass(frozen=True)
class ExponentialServer:
    """A server, at which a job costs `per_wait` × its wait + `fixed`."""

    service_rate: float
    per_wait: float = 1.0
    fixed: float = 0.0

    def takes(self, rate: float) -> bool:
        """Whether the server is stable, by a safe margin, with so many jobs per unit time."""
        return rate / self.service_rate < 1 - 2 * MARGIN

    def cost(self, share: float, wait: float) -> float:
        """Its part of the mean cost per job, if it gets this `share` of the jobs and they have this mean `wait`."""
        return share * (self.per_wait * wait + self.fixed)

    def exact_cost(self, word: Ints, rate: float) -> float:
        """Its part of the cost if it gets the arrivals, of total `rate`, at a word's ones; infinite if unstable."""
        if not self.takes(rate * (share := float(word.mean()))):
            return math.inf
        return self.cost(share, word_queue(word, rate, self.service_rate).mean_wait)

    def approximate_cost(self, share: float, rate: float, method: Approximation) -> float:
        """Its part of the cost for a `share` of the arrivals, by a renewal approximation; infinite if unstable."""
        if not self.takes(rate * share):
            return math.inf
        return self.cost(share, renewal_wait(share, rate, self.service_rate, method)) if share else 0.0


def _minimise(cost: Callable[[Fraction], float], low: Fraction, high: Fraction, precision: Fraction) -> Fraction:
    """Section 4.3.1: shrink a bracket round the best slope so far, probing simple fractions, which are cheap."""
    cost = cache(cost)
    third = (high - low) / 3
    best = simplest_between(low + third, high - third)
    while (gap := max(best - low, high - best)) > precision:
        near, far = (precision * 3 / 4, precision) if gap <= 3 * precision else (gap / 4, gap / 2)
        rightward = high - best == gap
        probe = simplest_between(best + near, best + far) if rightward else simplest_between(best - far, best - near)
        if cost(probe) < cost(best):
            low, best, high = (best, probe, high) if rightward else (low, probe, best)
        else:
            low, high = (low, probe) if rightward else (probe, high)
    simplest = simplest_between(low, high)  # the minimum is often a corner there
    return simplest if cost(simplest) <= cost(best) + 1e-12 * abs(cost(best)) else best


def _exact_cost(slope: Fraction, rate: float, pair: Sequence[ExponentialServer]) -> float:
    word = mechanical_word(slope)
    return pair[0].exact_cost(word, rate) + pair[1].exact_cost(1 - word, rate)


def search_slope(
    rate: float, pair: Sequence[ExponentialServer], precision: float, method: Approximation | Literal["exact"]
) -> Fraction:
    """The first server's share, to within `precision`; more finely where few shares are stable."""
    first, second = pair
    if not FINEST <= precision < 1:
        raise InputError(f"precision must be from {FINEST:g} to below 1, not {precision!r}")
    low, high = max(1 - second.service_rate / rate, 0.0), min(first.service_rate / rate, 1.0)
    if high - low < 10 * FINEST and low > 0 and high < 1:
        load = rate / (first.service_rate + second.service_rate)
        raise NotApplicable(f"the load is {load:.6g}; the search needs it below {1 - 10 * FINEST:g}")
    if first == second:
        return Fraction(1, 2)  # by symmetry and convexity

    def cost(slope: Fraction) -> float:
        if method == "exact":
            return _exact_cost(slope, rate, pair)
        share = float(slope)
        return first.approximate_cost(share, rate, method) + second.approximate_cost(1 - share, rate, method)

    step = max(min(precision, (high - low) / 50), FINEST)
    if high - low <= 3 * step:  # one server is too slow to matter
        return simplest_between(Fraction(low), Fraction(high))
    return _minimise(cost, Fraction(low), Fraction(high), Fraction(step))


def approximate_counts(rate: float, stations: Sequence[ExponentialServer], method: Approximation) -> list[int]:
    """Turns of each server in a period, handed out one by one to the server whose cost rises least."""
    k, load = len(stations), rate / sum(station.service_rate for station in stations)
    period = k * math.ceil(max(720 / k, 8 / (1 - load)))
    if period > MAX_PERIOD:
        raise NotApplicable(f"so many servers at this load need a period above the limit of {MAX_PERIOD:,}; use rr")
    cost = cache(lambda station, turns: station.approximate_cost(turns / period, rate, method))
    counts = [0] * k
    rises = sorted((cost(station, 1), 0, i) for i, station in enumerate(stations))
    for _ in range(period):
        i = rises[0][2]
        counts[i] += 1
        heapq.heapreplace(rises, (cost(stations[i], counts[i] + 1) - cost(stations[i], counts[i]), counts[i], i))
    return counts


def _pair(rate: float, service_rates: Sequence[float], of: Of) -> list[ExponentialServer]:
    check_rates(rate, *service_rates)
    if len(service_rates) != 2 or of not in get_args(Of):
        raise InputError('give two service rates, and of="wait" or of="sojourn"')
    return [ExponentialServer(mu, fixed=(of == "sojourn") / mu) for mu in service_rates]


def slope_cost(slope: Fraction | str | float, rate: float, service_rates: Sequence[float], *, of: Of = "wait") -> float:
    """The mean delay at two exponential servers, if a mechanical word shares Poisson arrivals between them.

    With the slope α it is α E[W₁] + (1 - α) E[W₂], where Wᵢ is the delay at server i (Gaujal, Hyon and Jean-Marie,
    2004, (19)).

    Args:
        slope: The first server's share α, as `mechanical_word` takes it.
        rate: The rate of all arrivals, in jobs per unit time.
        service_rates: The two servers' rates, in jobs per unit time.
        of: The delay, "wait" or "sojourn".

    Returns:
        The mean over all jobs, which is infinite if a server is overloaded.
    """
    return _exact_cost(as_slope(slope), rate, _pair(rate, service_rates, of))


def best_slope(rate: float, service_rates: Sequence[float], *, of: Of = "wait", precision: float = 1e-4) -> Fraction:
    """Find the best way to share Poisson arrivals between two exponential servers without seeing them.

    The best sequence is a mechanical word, and `slope_cost` is convex in its slope. The search narrows a bracket,
    trying simple fractions (Gaujal, Hyon and Jean-Marie, 2004, Proposition 25 and Section 4.3.1).

    Args:
        rate: The rate of all arrivals, in jobs per unit time.
        service_rates: The two servers' rates, in jobs per unit time.
        of: The mean to lower, "wait" or "sojourn".
        precision: How near to come to the best slope, from 1e-5 to below 1.

    Returns:
        The first server's share of the jobs.

    Raises:
        NotApplicable: If the load is 1 or more, or too near to 1.
    """
    return search_slope(rate, _pair(rate, service_rates, of), precision, "exact")


def approximate_slope(
    rate: float, service_rates: Sequence[float], method: Approximation, *, of: Of = "wait", precision: float = 1e-4
) -> Fraction:
    """Estimate `best_slope` quickly, by taking the gaps between a server's jobs as independent.

    Each server is then a GI/M/1 queue (Gaujal, Hyon and Jean-Marie, 2004, Section 4.4).

    Args:
        rate: The rate of all arrivals, in jobs per unit time.
        service_rates: The two servers' rates, in jobs per unit time.
        method: The distribution of a gap. "bernoulli" is exponential, as under a random split, "gamma" is a gamma
            distribution, and "erlang" is a mixture of two Erlang distributions.
        of: The mean to lower, "wait" or "sojourn".
        precision: How near to come to the approximation's best slope, from 1e-5 to below 1.

    Returns:
        The first server's share of the jobs.

    Raises:
        NotApplicable: If the load is 1 or more, or too near to 1.
    """
    if method not in get_args(Approximation):
        raise InputError(f"method must be bernoulli, gamma or erlang, not {method!r}")
    return search_slope(rate, _pair(rate, service_rates, of), precision, method)
