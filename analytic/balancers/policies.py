"""The names `wrr`, `least-conn`, `least-request` and `peak-ewma`."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...envs.compiler.structs import Floats
from ...envs.errors import InputError
from ...envs.scenario import Scenario
from ...envs.settings import Scale
from ...envs.ties import ABOVE
from ..assumptions import MODEL_FREE, READS_COUNTS, share_loads
from ..catalogue import register
from ..policy import Policy, overload
from .rules import EarliestDeadline, FewestOfDraws, LeastConnections, PeakEwma, SmoothRoundRobin

Weights = tuple[Scale, ...] | None
Choices = Annotated[int, Field(ge=1, le=100_000)]

_DECAY = 100  # mean service times


def _weights(scenario: Scenario, given: Weights) -> Floats:
    """The given weights or else the capacities, over the least of them."""
    if given is not None and len(given) != scenario.k:
        raise InputError(f"weights needs {scenario.k} numbers, one to a server, written like 5/1/1")
    weights = scenario.capacities if given is None else np.array(given)
    return np.asarray(weights / weights.min())


@register("wrr", "classic", "smooth weighted round robin, as in nginx", assumes=MODEL_FREE)
def weighted_round_robin(scenario: Scenario, *, weights: Weights = None) -> Policy:
    """The policy `wrr`: smooth weighted round robin, as in nginx.

    For each job, every server gains its weight in credit. The one with the most gets the job, and pays the sum of the
    weights. The policy never looks at the queues.

    Args:
        scenario: The scenario to build it for.
        weights: A positive number for each server. By default, the servers' capacities.

    Returns:
        The policy, marked `unstable` if the weights overload a server.
    """
    scaled = _weights(scenario, weights)
    rule = SmoothRoundRobin(weights=scaled, total=scaled.sum(), credits=np.zeros(scenario.k))
    return Policy(rule, unstable=overload(share_loads(scenario, scaled / scaled.sum())))


@register("least-conn", "classic", "the least jobs / weight, with ties in turn, as in nginx", assumes=READS_COUNTS)
def least_connections(
    scenario: Scenario, *, weights: Weights = None, like: Literal["nginx", "haproxy"] = "nginx"
) -> Policy:
    """The policy `least-conn`: the server with the least jobs / weight, as in nginx.

    Servers that tie take turns, by smooth weighted round robin.

    Args:
        scenario: The scenario to build it for.
        weights: A positive number for each server. By default, the servers' capacities.
        like: With "haproxy" an idle server comes first, and otherwise the least (jobs + 1) / weight. Ties then go in
            equal turns. On equal weights the two are one rule.

    Returns:
        The policy, which reads only the counts of jobs.
    """
    scaled, credits = _weights(scenario, weights), np.zeros(scenario.k)
    if like == "haproxy" and scaled.max() > ABOVE:
        return Policy(LeastConnections(weights=scaled, shares=np.ones(scenario.k), added=1, credits=credits))
    unused = {"like": "the weights are equal"} if like == "haproxy" else {}
    return Policy(LeastConnections(weights=scaled, shares=scaled, credits=credits), unused=unused)


@register(
    "least-request",
    "classic",
    "Envoy's: the better of two draws, or weights divided by the jobs in flight",
    assumes=READS_COUNTS,
)
def least_request(
    scenario: Scenario,
    *,
    weights: Weights = None,
    choices: Choices = 2,
    bias: Annotated[float, Field(ge=0, le=16)] = 1.0,
) -> Policy:
    """The policy `least-request`: Envoy's balancer, which has one rule for equal weights and one for others.

    With equal weights it takes the server with the fewest jobs among some random draws. Otherwise it takes the server
    whose turn is due first, and puts that server's next turn (jobs + 1)^bias / weight later.

    Args:
        scenario: The scenario to build it for.
        weights: A positive number for each server. By default, the servers' capacities.
        choices: The number of draws, which may repeat a server. It counts only where the weights are equal.
        bias: How much the jobs at a server put off its turn, from 0 to 16. It counts only where the weights differ.

    Returns:
        The policy. Its `details` hold whichever of `choices` and `bias` counts.
    """
    scaled = _weights(scenario, weights)
    if scaled.max() <= ABOVE:
        unused = {"bias": "the weights are equal"}
        return Policy(FewestOfDraws(choices=choices), details={"choices": choices}, unused=unused)
    rule = EarliestDeadline(weights=scaled, bias=bias, due=1 / scaled, used=np.zeros(scenario.k, np.int64))
    return Policy(rule, details={"bias": bias}, unused={"choices": "the weights differ"})


@register(
    "peak-ewma",
    "classic",
    "Finagle's and Linkerd's: of two draws, the lower peak-sensitive latency × (jobs + 1)",
    assumes=READS_COUNTS,
)
def peak_ewma(
    scenario: Scenario, *, decay: Scale | None = None, initial: Scale | None = None, choices: Choices = 2
) -> Policy:
    """The policy `peak-ewma`: of a few random servers, the least latency × (jobs + 1), as in Finagle and Linkerd.

    A server's latency is a moving average over its finished jobs. A sample above it replaces it. Any other is averaged
    in with the weight 1 - exp(-t / decay), where t is the time since the last sample. Each look at a server counts as a
    sample of 0, so an unused one is tried again.

    Args:
        scenario: The scenario to build it for.
        decay: The time over which the average forgets. By default, 100 mean service times.
        initial: Each server's latency at the start. By default, the mean service time under a split by capacity.
        choices: The number of distinct servers that are drawn.

    Returns:
        The policy. Its `details` hold the `decay` and the `initial` in use.
    """
    k, service = scenario.k, float(np.average(scenario.service_means, weights=scenario.capacities))
    decay, initial = decay or _DECAY * service, initial or service
    rule = PeakEwma(
        choices=choices,
        decay=decay,
        initial=initial,
        latency=np.full(k, initial),
        sampled_at=np.zeros(k),
        servers=np.arange(k),
    )
    return Policy(rule, details={"decay": decay, "initial": initial})
