"""With one server a policy has no server to choose, but it may still choose the order of a batch.

Under FCFS and a linear cost, that order changes only the waits within the batch. Of two jobs with service times S₁ and
S₂, one waits for the other: for E[S] in order of arrival, and for E[min(S₁, S₂)] if the shorter goes first. A batch of
B jobs has B (B - 1) / 2 such pairs.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from ..envs.distributions import Law
from ..envs.engine.view import Rule
from ..envs.errors import NotApplicable
from ..envs.scenario import Scenario
from .accuracy import stated_error
from .policy import Solution, varies


def order_matters(scenario: Scenario) -> bool:
    """Whether jobs that differ can arrive together."""
    if scenario.batch is None or scenario.batch.mean <= 1:
        return False
    laws = *scenario.services, scenario.jobs.size, scenario.jobs.weight
    return any(varies(law) for law in laws if isinstance(law, Law))


def reorders(rule: Rule) -> bool:
    """Whether the rule has an `arrange` of its own."""
    return any("arrange" in vars(kind) for kind in type(rule).__mro__ if kind is not Rule)


def shortest_first(scenario: Scenario, in_arrival_order: Solution) -> Solution:
    """The solution for one FCFS server that takes each batch from its shortest job up."""
    batch, service, slope, weight = scenario.batch, scenario.services[0], scenario.slopes[0], scenario.jobs.weight
    assert batch is not None
    weights_differ = varies(weight) if isinstance(weight, Law) else weight is not None
    if slope is None or slope <= 0 or weights_differ or scenario.fleet[0].service:
        raise NotApplicable(
            "it reorders each batch, and the cost of that is known only for a linear cost that grows, equal weights "
            "and service times of size / speed; use bench to simulate it, or set exact=0"
        )
    least, error = _mean_of_least(service)
    pairs = (batch.moment(2) / batch.mean - 1) / 2  # to a job
    saved, price = pairs * (service.mean - least), slope * scenario.mean_weight
    found = in_arrival_order
    assert found.cost is not None and found.wait is not None and found.sojourn is not None
    errors = {"error": stated_error(found) + price * pairs * error, "wait_error": pairs * error} if error else {}
    return replace(
        found,
        cost=found.cost - price * saved,
        wait=found.wait - saved,
        sojourn=found.sojourn - saved,
        details={**found.details, **errors},
    )


def _mean_of_least(law: Law) -> tuple[float, float]:
    """The mean of the lesser of two draws, and its error."""
    if (atoms := law.atoms()) is not None:
        values, chances = atoms
        at_least = np.cumsum(chances[::-1])[::-1]
        return float(np.diff(values, prepend=0.0) @ at_least**2), 0.0
    half, error, *_ = scipy.integrate.quad(partial(law.moment_below, 1), 0, 1, epsabs=1e-9 * law.mean, full_output=1)
    return 2 * half, 2 * error
