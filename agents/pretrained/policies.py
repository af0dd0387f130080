"""The name `pretrained`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from ...analytic.catalogue import register
from ...analytic.policy import Policy, mark_assumptions
from ...analytic.saved_searches import TunedPolicy
from ...envs.engine.guards import mark_built_for
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ...envs.scenario.features import FLEET, NOT_POISSON, Assumptions
from .large_fleets import Variant
from .network import SHIPPED, Weights, layers, read_weights
from .polish import polish
from .price_model import COEFFICIENTS, PriceModel
from .profile import Profile

MOST_SERVERS, MOST_LOAD, _MOST_SPEED_RATIO = 256, 0.97, 25
TRIALS = 120
_CURE = "use fpi, or train an agent for this scenario"
_RANGE = (
    Assumptions()
    .handling("any law")
    .approximating("trace", "ties", "batches", "estimate", *NOT_POISSON)
    .without("counts", "phases", "nothing", why="it needs to see sizes")
    .without("any cost", "slowdown", why="it was trained for the mean wait or sojourn", cure=_CURE)
    .without(*FLEET, why="it was trained for one dispatcher, steady servers and jobs that stay", cure=_CURE)
)


def _outside_range(scenario: Scenario) -> str:
    """What the agent was trained for, and how the scenario differs in ways that are not features; "" if it does not."""
    if not 2 <= scenario.k <= MOST_SERVERS:
        return f"2 to {MOST_SERVERS} servers, and the scenario has {scenario.k:,}"
    if scenario.load > MOST_LOAD + 1e-9:
        return f"loads up to {MOST_LOAD}, and the scenario has {scenario.load:.4g}"
    if scenario.weighted:
        return "jobs that all count alike, and the scenario has weights"
    if len({server.fee for server in scenario.servers}) > 1:
        return "the mean wait or sojourn, and the scenario has fees that differ"
    if len({(cost.of, cost.slope) for cost in scenario.costs}) > 1:
        return "the mean wait or sojourn, and the scenario has servers whose costs differ"
    if (scenario.slopes[0] or 0) <= 0:
        return "the mean wait or sojourn, and the scenario has a cost that does not grow with them"
    return ""


def trained_policy(scenario: Scenario, weights: Weights, trials: int = TRIALS) -> TunedPolicy:
    """The policy that a network gives for a scenario in the agent's range, polished in up to this many trials."""
    price_model = PriceModel(Profile.of(scenario))
    coefficients, variant = polish(scenario, price_model, layers(weights, price_model.profile.descriptors)[1], trials)
    settings = {name: value for name, value in variant._asdict().items() if math.isfinite(value)}  # JSON has no inf
    parameters = {"coefficients": coefficients.tolist(), "variant": settings}
    return TunedPolicy(variant.rule(price_model, coefficients), parameters=parameters)


def with_parameters(
    policy: Policy, scenario: Scenario, coefficients: Sequence[float], variant: Mapping[str, float]
) -> Policy:
    """`pretrained` as `make_policy` built it, with the `parameters` of an earlier search in place of its own."""
    assert isinstance(policy, TunedPolicy)
    numbers = np.array(coefficients, float)
    settings = {name: float(value) for name, value in dict(variant).items()}
    if numbers.shape != (COEFFICIENTS,) or not np.isfinite([*numbers, *settings.values()]).all():
        raise ValueError(f"pretrained needs {COEFFICIENTS} coefficients and a variant, all of finite numbers")
    rule = Variant(**settings).rule(PriceModel(Profile.of(scenario)), numbers)
    mark_built_for(rule, scenario.k, scenario.observe)
    mark_assumptions(rule, _RANGE)
    return replace(policy, rule=rule, parameters={"coefficients": coefficients, "variant": variant})


@register("pretrained", "improved", "the agent that ships with the package; it needs no training", assumes=_RANGE)
def pretrained(scenario: Scenario, *, trials: Annotated[int, Field(ge=0, le=1000)] = TRIALS) -> Policy:
    """The policy `pretrained`: the agent that ships with the package, and needs no training.

    It puts a price on each server's time, and takes the server where the job's own cost plus the price is least.
    A network sets the prices for the scenario, and a search of a few seconds, on a fixed seed, adjusts them.

    Args:
        scenario: The scenario to build it for. It needs 2 to 256 FCFS servers, sizes that are seen, a load of at most
            0.97, and the mean wait or sojourn as its cost.
        trials: The effort of the search: its most steps, or past 64 servers the length of its runs, in proportion.
            With 0 the network's prices are used unchecked, which past 64 servers can be far worse than `lwl`.

    Returns:
        The policy. It has no value function.

    Raises:
        NotApplicable: If the scenario is outside the range that the agent was trained for.
    """
    if reason := _outside_range(scenario):
        raise NotApplicable(f"it was trained for {reason}; {_CURE}")
    speeds = [server.speed for server in scenario.servers]
    unmet = f"speeds over {_MOST_SPEED_RATIO} times apart" if max(speeds) > _MOST_SPEED_RATIO * min(speeds) else ""
    return replace(trained_policy(scenario, read_weights(SHIPPED), trials), approximates=unmet)
