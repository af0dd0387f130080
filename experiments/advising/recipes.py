"""The lines that put a policy to work: in nginx, HAProxy or Envoy, or in Python."""

from pathlib import Path
from typing import Any, NamedTuple

from ...analytic import Policy
from ...analytic.catalogue import is_policy_name
from ...analytic.dispatcher import Dispatcher
from ...envs import InputError, Scenario


class Balancer(NamedTuple):
    """A rule in words, and each product's setting for it on identical servers."""

    meaning: str
    nginx: str
    haproxy: str
    envoy: str


_FULL_SCAN = """load_balancing_policy:
  policies:
  - typed_extension_config:
      name: envoy.load_balancing_policies.least_request
      typed_config:
        "@type": type.googleapis.com/envoy.extensions.load_balancing_policies.least_request.v3.LeastRequest
        selection_method: FULL_SCAN"""
_FEWEST = Balancer("send each job to the server that has the fewest", "least_conn;", "leastconn", _FULL_SCAN)
_OF_TWO = Balancer(
    "draw two servers at random, and send the job to the one that has fewer",
    "random two least_conn;",
    "random(2)",
    "lb_policy: LEAST_REQUEST",
)
_IN_TURN = Balancer(
    "round robin, which gives the servers a job each in turn",
    "# no least_conn, random or hash line: round robin is the default",
    "roundrobin",
    "lb_policy: ROUND_ROBIN",
)
# Of two that do alike, the earlier is advised.
BALANCERS = {
    "least-conn": _FEWEST,
    "least-request": _OF_TWO,
    "rr": _IN_TURN,
    "jsq": _FEWEST,
    "sed": _FEWEST,
    "jsq-d": _OF_TWO,
    "wrr": _IN_TURN,
    "rnd": Balancer("send each job to a server drawn at random", "random;", "random(1)", "lb_policy: RANDOM"),
}

_ARGUMENTS = {
    "counts": "the jobs now at each server",
    "backlogs": "each server's work left, in seconds at its full capacity",
    "size": "of the job, in the log's unit",
    "queues": "for each server, the seconds of work left in each of its jobs, oldest first",
    "age": "seconds since the servers were last seen",
    "now": "the time in seconds, such as time.monotonic()",
}


def configurations(spec: str) -> dict[str, str]:
    """The lines for each product; none if the policy is no stock setting."""
    if spec not in BALANCERS:
        return {}
    _, nginx, haproxy, envoy = BALANCERS[spec]
    return {
        "nginx": "upstream app {\n    zone app 256k;  # so that all workers share one view of the servers\n"
        f"    {nginx}\n    # your server lines, as they are\n}}",
        "HAProxy": f"backend app\n    balance {haproxy}\n    # your server lines, as they are",
        "Envoy": f"# in your cluster, in place of its present policy\n{envoy}",
    }


def python_lines(spec: str, policy: Policy, scenario: Scenario, saved: Path) -> str | None:
    """A program that dispatches one job, with the scenario at `saved`; None if `Dispatcher` cannot run the policy."""
    if (arguments := _arguments(policy, scenario)) is None:
        return None
    lines, source = ["from dispatchgym.analytic.dispatcher import Dispatcher", ""], repr(spec)
    if not is_policy_name(spec):
        lines, source = ["from dispatchgym.agents import load_agent", *lines], f"load_agent({spec!r})"
    lines += [f"dispatch = Dispatcher({source}, {str(saved)!r})", "# For each job. The servers count from 0."]
    lines += [
        "server = dispatch(",
        *(f"    {key}={text},  # {_ARGUMENTS[key]}" for key, text in arguments.items()),
        ")",
    ]
    if policy.rule.needs_latencies:
        lines += ["# And when it ends:", "dispatch.finished(server, latency=0.2, now=0.2)"]
    return "\n".join(lines)


def _arguments(policy: Policy, scenario: Scenario) -> dict[str, str] | None:
    """The fewest arguments that `Dispatcher` accepts, as they are written for empty servers."""
    k, size = scenario.k, float(f"{scenario.size.mean:.2g}")
    values: dict[str, Any] = {"counts": [0] * k, "backlogs": [0.0] * k, "queues": [[]] * k, "size": size}
    values |= {"age": 0.0, "now": 0.0}
    times = ["age"] if scenario.dispatcher.refresh else []
    if policy.rule.needs_latencies:
        times.append("now")
    for state in ["counts"], ["backlogs", "size"], ["counts", "backlogs", "size"], ["queues", "size"]:
        given = {key: values[key] for key in state + times}
        try:
            Dispatcher(policy, scenario)(**given)
        except InputError:
            continue
        return {key: f"{x[:1]} * {k}" if isinstance(x, list) else repr(x) for key, x in given.items()}
    return None
