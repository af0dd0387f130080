"""The names `wrr`, `least-conn`, `least-request` and `peak-ewma`, and those with health checks."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ...envs.compiler.structs import Floats, Ints
from ...envs.errors import InputError
from ...envs.scenario import Scenario
from ...envs.settings import Scale
from ...envs.ties import ABOVE
from ..assumptions import MODEL_FREE, READS_COUNTS, share_loads
from ..catalogue import register
from ..policy import Policy, overload
from .health import MaxFails, OutlierDetection
from .rules import EarliestDeadline, FewestOfDraws, LeastConnections, PeakEwma, SmoothRoundRobin

Weights = tuple[Scale, ...] | None
Choices = Annotated[int, Field(ge=1, le=100_000)]
Bias = Annotated[float, Field(ge=0, le=16)]
Whole = Annotated[int, Field(ge=0, le=2**32)]
Positive = Annotated[int, Field(ge=1, le=2**32)]
Percent = Annotated[float, Field(ge=0, le=100)]

_READS_COUNTS = READS_COUNTS.handling("llm")
_DECAY = 100  # mean service times
_SECOND = 10  # the same, where a scenario does not say how long a second is


def _mean_service(scenario: Scenario) -> float:
    return float(np.average(scenario.service_means, weights=scenario.capacities))


def _zeros(scenario: Scenario) -> Ints:
    return np.zeros(scenario.k, np.int64)


def _weights(scenario: Scenario, given: Weights) -> Floats:
    """The given weights or else the capacities, over the least of them."""
    if given is not None and len(given) != scenario.k:
        raise InputError(f"weights needs {scenario.k} numbers, one to a server, written like 5/1/1")
    weights = scenario.capacities if given is None else np.array(given)
    return np.asarray(weights / weights.min())


@register("wrr", "classic", "smooth weighted round robin, as in nginx", assumes=MODEL_FREE.handling("llm"))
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
    rule = SmoothRoundRobin(weights=scaled, total=scaled.sum(), credits=np.zeros(scenario.k), left_out=_zeros(scenario))
    return Policy(rule, unstable=overload(share_loads(scenario, scaled / scaled.sum())))


@register("least-conn", "classic", "the least jobs / weight, with ties in turn, as in nginx", assumes=_READS_COUNTS)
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
    scaled = _weights(scenario, weights)
    rule = LeastConnections(weights=scaled, shares=scaled, credits=np.zeros(scenario.k), left_out=_zeros(scenario))
    if like == "haproxy":
        if scaled.max() <= ABOVE:
            return Policy(rule, unused={"like": "the weights are equal"})
        rule.shares, rule.added = np.ones(scenario.k), 1
    return Policy(rule)


@register(
    "least-request",
    "classic",
    "Envoy's: the better of two draws, or weights divided by the jobs in flight",
    assumes=_READS_COUNTS,
)
def least_request(
    scenario: Scenario,
    *,
    weights: Weights = None,
    choices: Choices = 2,
    bias: Bias = 1.0,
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
        draws = FewestOfDraws(choices=choices, left_out=_zeros(scenario))
        return Policy(draws, details={"choices": choices}, unused={"bias": "the weights are equal"})
    rule = EarliestDeadline(weights=scaled, bias=bias, due=1 / scaled, used=_zeros(scenario), left_out=_zeros(scenario))
    return Policy(rule, details={"bias": bias}, unused={"choices": "the weights differ"})


@register(
    "peak-ewma",
    "classic",
    "Finagle's and Linkerd's: of two draws, the lower peak-sensitive latency × (jobs + 1)",
    assumes=_READS_COUNTS,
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
    k, service = scenario.k, _mean_service(scenario)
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


def _loses_jobs(scenario: Scenario) -> bool:
    """Whether a health check could hear of a failure."""
    limited = scenario.has_fleet_features and any(kind.limit for kind in scenario.servers)
    return limited or scenario.jobs.patience is not None or any(kind.mean_fails for kind in scenario.servers)


def _second(scenario: Scenario, given: float | None) -> float:
    return given or (1.0 if scenario.trace is not None or scenario.llm else _SECOND * _mean_service(scenario))


def _check_fields(scenario: Scenario, plain: Policy, timeouts: bool) -> dict[str, Any]:
    """The keywords of a `HealthCheck` around a plain balancer."""
    passes = plain.rule.needs_jobs or scenario.dispatcher.hold is not None
    return {"balancer": plain.rule, "passes": passes, "timeouts": timeouts, "down": _zeros(scenario)}


@register(
    "nginx-max-fails",
    "classic",
    "nginx's least-conn or wrr, which leaves out for a time a server that fails",
    assumes=_READS_COUNTS,
    default_where=_loses_jobs,
)
def nginx_max_fails(
    scenario: Scenario,
    *,
    balance: Literal["least-conn", "wrr"] = "least-conn",
    weights: Weights = None,
    max_fails: Whole = 1,
    fail_timeout: Scale | None = None,
    timeouts: bool = True,
    second: Scale | None = None,
) -> Policy:
    """The policy `nginx-max-fails`: one of nginx's balancers with its passive health check, as nginx ships it.

    A server that has failed `max_fails` times gets no job for `fail_timeout`. It then gets one on trial, whose success
    clears its failures. Where nginx would answer that no server is live, this policy chooses among all.

    Args:
        scenario: The scenario to build it for. It must show counts or sizes.
        balance: The rule among the servers that are up. "wrr" is what nginx does unless it is told `least_conn`.
        weights: A positive number for each server. By default, the servers' capacities.
        max_fails: The failures that take a server out; 0 turns the check off.
        fail_timeout: How long it stays out, in the scenario's unit of time. By default, 10 seconds.
        timeouts: Whether a job that gives up at a server counts as its failure, as a proxy's own timeout does.
        second: How long a second is in the scenario's unit, for the default time. By default it is 1 on a log or
            on replicas, and else 10 mean service times, as if a request took 100 ms.

    Returns:
        The policy. Its `details` hold the `fail_timeout` in use.
    """
    plain = (weighted_round_robin if balance == "wrr" else least_connections)(scenario, weights=weights)
    unused = {"second": "fail_timeout is given"} if fail_timeout else {}
    fail_timeout = fail_timeout or 10 * _second(scenario, second)
    rule = MaxFails(
        **_check_fields(scenario, plain, timeouts),
        max_fails=max_fails,
        fail_timeout=fail_timeout,
        fails=_zeros(scenario),
        failed_at=np.full(scenario.k, -np.inf),
        checked_at=np.full(scenario.k, -np.inf),
    )
    unstable = "" if _loses_jobs(scenario) else plain.unstable
    return Policy(rule, details={"fail_timeout": fail_timeout}, unstable=unstable, unused=unused)


def _envoy_round_robin(scenario: Scenario, weights: Weights) -> Policy:
    turns = weighted_round_robin(scenario, weights=weights)
    if _weights(scenario, weights).max() > ABOVE:
        turns = replace(turns, rule=least_request(scenario, weights=weights, bias=0).rule)
    return replace(turns, unused=dict.fromkeys(("choices", "bias"), "round robin counts no jobs"))


@register(
    "envoy-outlier",
    "classic",
    "Envoy's least-request or round robin, which ejects a server that fails, for longer each time",
    assumes=_READS_COUNTS,
    default_where=_loses_jobs,
)
def envoy_outlier(
    scenario: Scenario,
    *,
    balance: Literal["least-request", "rr"] = "least-request",
    weights: Weights = None,
    choices: Choices = 2,
    bias: Bias = 1.0,
    consecutive_5xx: Whole = 5,
    interval: Scale | None = None,
    base_ejection_time: Scale | None = None,
    max_ejection_time: Scale | None = None,
    max_ejection_percent: Percent = 10,
    always_eject_one_host: bool = False,
    success_rate_minimum_hosts: Positive = 5,
    success_rate_request_volume: Positive = 100,
    success_rate_stdev_factor: Whole = 1900,
    healthy_panic_threshold: Percent = 50,
    timeouts: bool = True,
    second: Scale | None = None,
) -> Policy:
    """The policy `envoy-outlier`: one of Envoy's balancers with its outlier detection, at Envoy's defaults.

    A server is ejected after a run of failures, or for a rate of success far below the others'. Times are in the
    scenario's unit.

    Args:
        scenario: The scenario to build it for. It must show counts or sizes.
        balance: The rule among the servers that are not ejected: `LEAST_REQUEST` or `ROUND_ROBIN`.
        weights: A positive number for each server. By default, the servers' capacities.
        choices: As for `least-request`.
        bias: As for `least-request`.
        consecutive_5xx: The failures in a row that eject a server; 0 for never.
        interval: The time between sweeps, which take servers back and compare rates of success. By default, 10 seconds.
        base_ejection_time: How long a first ejection lasts, and how much each further one adds. An interval in the
            rotation takes as much off again. By default, 30 seconds.
        max_ejection_time: The longest ejection. By default, 300 seconds or `base_ejection_time` if that is longer.
        max_ejection_percent: The most servers that may be out at once, in percent. The default ejects none of nine.
        always_eject_one_host: Whether one may be out whatever that percentage.
        success_rate_minimum_hosts: Rates of success are compared only if this many servers have had enough jobs.
        success_rate_request_volume: The jobs in an interval that are enough.
        success_rate_stdev_factor: How far below the mean rate an outlier is, in thousandths of a standard deviation.
        healthy_panic_threshold: While a smaller percentage of the servers is in the rotation, all are used.
        timeouts: Whether a job that gives up at a server counts as its failure, as a route's timeout does.
        second: How long a second is in the scenario's unit, for the default times. By default it is 1 on a log or
            on replicas, and else 10 mean service times, as if a request took 100 ms.

    Returns:
        The policy. Its `details` hold the three times in use, and "most_ejected", the servers that may be out at once.
    """
    if balance == "rr":
        plain = _envoy_round_robin(scenario, weights)
    else:
        plain = least_request(scenario, weights=weights, choices=choices, bias=bias)
    unused = dict(plain.unused)
    if interval and base_ejection_time and max_ejection_time:
        unused["second"] = "every time is given"
    second, k = _second(scenario, second), scenario.k
    interval, base_time = interval or 10 * second, base_ejection_time or 30 * second
    max_time = max_ejection_time or max(300 * second, base_time)
    if max_time * ABOVE < base_time:
        raise InputError(f"envoy-outlier: max_ejection_time must be at least base_ejection_time, here {base_time:g}")
    rule = OutlierDetection(
        **_check_fields(scenario, plain, timeouts),
        consecutive=consecutive_5xx,
        interval=interval,
        base_time=base_time,
        max_time=max_time,
        most_ejected=max(int(max_ejection_percent * k / 100), always_eject_one_host),
        least_healthy=healthy_panic_threshold * k / 100,
        minimum_hosts=success_rate_minimum_hosts,
        request_volume=success_rate_request_volume,
        deviations=success_rate_stdev_factor / 1000,
        run=_zeros(scenario),
        ended=_zeros(scenario),
        served=_zeros(scenario),
        multiplier=_zeros(scenario),
        until=np.zeros(k),
    )
    if max_ejection_percent * k >= 100:
        unused["always_eject_one_host"] = "max_ejection_percent allows one"
    times = {"interval": interval, "base_ejection_time": base_time, "max_ejection_time": max_time}
    details = {**plain.details, **times, "most_ejected": rule.most_ejected}
    return Policy(rule, details=details, unstable="" if _loses_jobs(scenario) else plain.unstable, unused=unused)
