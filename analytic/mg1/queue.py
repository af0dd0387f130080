"""One FCFS queue with Poisson batches, and the transforms of its delays.

With k = λ / (1 - ρ), and W0 the wait if the server never switched off, every cost f has

    c(u) = k ∫_0^u E[f(y + W0)] dy        v(u) - v(0) = c(u) - k f̄ u

(Bilenne, Proposition 2; Hyytiä et al., Proposition 1). The mean cost f̄ follows from one busy period: its
first batch leaves a backlog U, after which k E[U] more jobs come, at the cost E[c(U)].

The same holds where a job's cost has a factor that depends on its own service time, or on its place in its batch
(Hyytiä et al., Remark 1). Neither changes the backlog, so they only weight the law of the delay.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...envs.distributions import Geometric, Law
from ...envs.distributions.batches import batch_masses, mean_over_places
from ...envs.distributions.lattice import batch_followers
from ...envs.errors import InputError, NotApplicable


@dataclass(frozen=True)
class Queue:
    """One FCFS server with Poisson arrivals, which may come in batches: the M/G/1 or Mˣ/G/1 queue.

    It is what `value_function` and its kin take. The model is that of Hyytiä et al., Section II, and with
    `first_service` that of Bilenne, Section II.

    Args:
        rate: The rate λ in jobs per unit time, also where they come in batches.
        service: The distribution of the service time S.
        batch: The distribution of the number of jobs that arrive together. By default they come one by one.
        setup: The distribution of the delay before an idle server starts. By default there is none.
        first_service: The distribution of the service time of a job that finds the server idle; by default `service`.
        slowdown: Whether each job's cost is divided by its service time.
        own_service: Where a job's weight depends on its service time, the distribution of that time if each value
            counts by its weight. It stands for a job's own service in its sojourn. Costs are then for a mean weight of
            1.
        place_weights: How much the cost of the first job of a batch counts, that of the second, and so on. The last
            holds for all later places. They are scaled to the mean 1, so (0, 1, 0) gives the mean over the second jobs.

    Raises:
        InputError: If the rate is negative or infinite, if a distribution's mean is out of range, or if no job has a
            weight.
        NotApplicable: If the load is 1 or more, or if `slowdown` has no finite mean or comes with `first_service`.
    """

    rate: float
    service: Law
    batch: Law | None = None
    setup: Law | None = None
    first_service: Law | None = None
    slowdown: bool = False
    own_service: Law | None = None
    place_weights: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if not 0 <= self.rate < math.inf:
            raise InputError(f"rate must be finite and not negative, not {self.rate!r}")
        if not all(math.isfinite(law.mean) for law in self.laws) or self.service.mean <= 0:
            raise InputError("service needs a positive mean, and service, setup and first_service finite ones")
        if self.load >= 1:
            raise NotApplicable(
                f"the load is {self.load:.4g}, so the queue grows without end; "
                f"lower the rate below {1 / self.service.mean:.6g}"
            )
        if self.batch is not None and not isinstance(self.batch, Geometric):
            batch_masses(self.batch)
        if self.slowdown and self.first_service is not None:
            raise NotApplicable("slowdown is not defined for a job that gets first_service in place of its size")
        if self.slowdown and math.isinf(self.service.moment(-1)):
            raise NotApplicable("no finite mean: E[1 / size] is infinite, and tiny jobs wait like any other")
        if self.slowdown and self.own_service is not None:
            raise InputError("give slowdown or own_service, and not both")
        if not (len(self.place_weights) and all(0 <= weight < math.inf for weight in self.place_weights)):
            raise InputError("place_weights needs one number or more, each finite and not negative")
        if not mean_over_places(self.batch, self.place_weights):
            raise InputError("place_weights is 0 at every place that a batch can have")

    @property
    def unweighted(self) -> "Queue":
        """The same queue, in which every job counts alike."""
        return replace(self, slowdown=False, own_service=None, place_weights=(1.0,))

    @cached_property
    def place_factors(self) -> tuple[float, ...]:
        """`place_weights`, scaled so that their mean over all the jobs is 1."""
        mean = mean_over_places(self.batch, self.place_weights)
        return tuple(weight / mean for weight in self.place_weights)

    @property
    def laws(self) -> list[Law]:
        """Those of `service`, `setup` and `first_service` that are given."""
        return [law for law in (self.service, self.setup, self.first_service) if law is not None]

    @property
    def load(self) -> float:
        """The load, ρ = λ E[S]."""
        return self.rate * self.service.mean

    @property
    def gain(self) -> float:
        """The mean number of jobs that arrive while one unit of backlog is worked off, k = λ / (1 - ρ)."""
        return self.rate / (1 - self.load)

    @property
    def batch_mean(self) -> float:
        """The mean number of jobs in a batch; 1 without batches."""
        return self.batch.mean if self.batch else 1.0

    @property
    def first_backlog(self) -> float:
        """The mean backlog that starts a busy period, which is the setup delay and the first batch's work."""
        setup = self.setup.mean if self.setup else 0.0
        return setup + (self.first_service or self.service).mean + (self.batch_mean - 1) * self.service.mean

    @property
    def cycle_jobs(self) -> float:
        """The mean number of jobs in a busy period."""
        return self.batch_mean + self.gain * self.first_backlog

    @property
    def busy(self) -> float:
        """The share of time in service or in setup."""
        return self.gain * self.first_backlog / self.cycle_jobs

    def transforms(self, of: Callable[[Law, int], Any], over_s: Callable[[Any], Any], sojourn: bool) -> tuple[Any, Any]:
        """Compose the Laplace-Stieltjes transforms of a job's delay from those of the queue's distributions.

        It works in any algebra, such as power series or samples on a circle. For a number, use `delay_transform`.

        Args:
            of: `of(law, n)` gives E[Xⁿ exp(-sX)] for X with the distribution `law`.
            over_s: Divides its argument by s.
            sojourn: Whether the delay is the sojourn, and not the wait.

        Returns:
            The transform of the delay if there were no setup or first service, and that of the true delay. Both
            carry any weights.
        """
        service = of(self.service, 0)
        first = of(self.first_service, 0) if self.first_service else service
        setup = of(self.setup, 0) if self.setup else 1.0
        power = -int(self.slowdown)
        own = of(self.own_service or self.service, power) if sojourn else self.service.moment(power)
        followers = batch_followers(self.batch, service)
        rest_of_batch = 1 - (1 - service) * followers
        residual = over_s(1 - service * rest_of_batch) * (self.rate / self.batch_mean)
        leader, *others = self.place_factors
        if others:
            followers = batch_followers(self.batch, service, self.place_factors)
        plain = (leader + service * followers) * own * ((1 - self.load) / self.batch_mean) / (1 - residual)
        first_batch = (first * followers * own + (first if sojourn and self.first_service else own) * leader) * setup
        later = over_s(1 - first * rest_of_batch * setup) * plain * self.gain
        return plain, (first_batch + later) * (1 / self.cycle_jobs)
