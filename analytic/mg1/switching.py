"""The power at which switching off when idle breaks even, from the value functions (Hyytiä et al., Section VI-A)."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...envs.costs import Cost
from ...envs.distributions import Constant
from ...envs.errors import InputError, NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import FIRST_RELEASE
from .pieces import CostLike, as_cost
from .queue import Queue
from .tables import tabulate
from .value import value_function

Way = Literal["slope", "mean costs", "one idle period"]


def critical_power(queue: Queue, cost: CostLike, *, way: Way = "slope") -> float:
    r"""The power above which it pays to switch a server off when it is idle (Hyytiä et al., Section VI-A).

    Switching off saves energy, but jobs then wait for the setup delay D. If the cost is the wait, it is

    .. math:: \frac{\lambda \, (2 E[D] + \lambda_b E[D^2])}{2 (1 - \rho)}

    where λ is the rate of jobs, :math:`\lambda_b` that of batches, and ρ the load.

    Args:
        queue: The queue, with the `setup` delay that switching off would bring.
        cost: A `Cost`, or a plain function of the wait.
        way: How to compute it; the three ways agree. "mean costs" compares the two mean costs. "slope" asks whether the
            sleeping server's value function rises at 0. "one idle period" lets a server that stays on sleep once.

    Returns:
        The power, as a cost per unit time. It is 0 for a queue with no setup delay or no arrivals.

    Raises:
        NotApplicable: If the queue has a `first_service`, or if a mean that is needed is infinite.
    """
    if way not in ("slope", "mean costs", "one idle period"):
        raise InputError(f'way must be "slope", "mean costs" or "one idle period", not {way!r}')
    cost = as_cost(cost)
    if queue.first_service is not None:
        raise NotApplicable("the switch-off decision is not known for a server with first_service")
    if queue.setup is None or not queue.rate:
        return 0.0
    awake, batch_rate = replace(queue, setup=None), queue.rate / queue.batch_mean
    if way == "one idle period":
        return batch_rate * _one_nap(queue, awake, cost)
    if way == "slope" and cost.slope is not None:  # known even where both mean costs are infinite
        return -float(tabulate(queue, cost).polynomial[1]) * (1 + batch_rate * queue.setup.mean)
    penalty = value_function(queue, cost).mean_cost - value_function(awake, cost).mean_cost
    if way == "slope":  # v'(0) = -k × penalty + power / (1 + λ_b E[D]), by (13) and (39)
        return queue.gain * penalty * (1 + batch_rate * queue.setup.mean)
    return queue.rate * penalty / (1 - queue.busy)


def _one_nap(queue: Queue, awake: Queue, cost: Cost) -> float:
    """E[C(D) - C(0) + v(D + H) - v(H)], for the value function v of the server that stays on.

    By Poisson's equation, E[C(u) + v(u + H)] = v(u) + v'(u) / λ_b + E[B] f̄, and v'(0) = 0.
    """
    value, setup = value_function(awake, cost), queue.setup or Constant(value=0)
    if (atoms := setup.atoms()) is None:
        nodes, weights = np.polynomial.legendre.leggauss(48)
        depth = (1 + nodes) / 2  # graded towards the tail
        atoms = setup.quantile(np.minimum(1 - depth**4, 1 - 1e-15)), 2 * depth**3 * weights
    delays, step = atoms[0], 1e-6 * queue.service.mean
    slopes = (value(delays + step) - value(np.maximum(delays - step, 0))) / (step + np.minimum(delays, step))
    return float(atoms[1] @ (value(delays) + slopes * queue.batch_mean / queue.rate))


def settle_switch_off(scenario: Scenario) -> Scenario:
    """Decide whether each server with `switch_off = "auto"` switches off when idle.

    Each is judged as a queue that gets jobs in proportion to its capacity. `Scenario.settled` does the same.

    Args:
        scenario: The scenario.

    Returns:
        The same scenario, with the cheaper choice written out as true or false.

    Raises:
        NotApplicable: If the formulas do not cover the scenario.
    """
    FIRST_RELEASE.require(scenario, "the switch-off decision")
    return scenario.settled()
