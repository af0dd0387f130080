"""When a simulated average is no estimate of anything."""

import math

import numpy as np

from .scenario import Scenario
from .structs import Floats3


def missing_mean(scenario: Scenario, growth: float | None = None) -> str:
    """Why the cost, or a cost w^growth, has no finite mean that a simulation could estimate; "" if it has."""
    if scenario.trace is not None:
        return ""
    weighted = growth is None
    for server, service, cost in set(zip(scenario.fleet, scenario.services, scenario.costs, strict=True)):
        power = cost.growth if growth is None else growth
        if weighted and math.isinf(scenario.mean_weight):
            if scenario.jobs.weight != "slowdown":
                return "no finite mean: the weights have an infinite mean"
            if server.discipline == "fcfs" or server.wake_delay:
                return "no finite mean: E[1 / size] is infinite, and tiny jobs wait like any other"
        # An FCFS job waits for the rest of another, which takes one more moment.
        order = power + (server.discipline == "fcfs")
        laws = {"sizes": service, "setup delays": server.wake_delay, "first services": server.first_service}
        for name, law in laws.items():
            if power and law is not None and math.isinf(law.moment(order)):
                lack = "infinite variance" if order == 2 else f"an infinite moment of order {order:g}"
                return f"no finite mean: the {name} have {lack}; bound them, or use a bounded cost"
    return ""


def runaway_server(scenario: Scenario, backlogs: Floats3, jobs: int) -> int | None:
    """A server whose backlog grows, in most replications, faster than chance could make a stable one's.

    `backlogs` has shape (replications, 3, k): at the start, the middle and the end of `jobs` jobs.
    With no drift, the backlog moves over n jobs by about sqrt(n E[S²]), S being a job's work there.
    """
    growth = np.diff(backlogs, axis=1).min(axis=1)
    burst = scenario.batch.moment(2) / scenario.batch.mean if scenario.batch else 1.0
    for server in np.argsort(-np.median(growth, axis=0))[:8]:
        law = scenario.services[server]
        square = law.moment(2)
        if math.isinf(square):
            square = law.moment_below(2, 1 - 0.1 / jobs)
        if np.mean(growth[:, server] > 2 * math.sqrt(jobs / 2 * square * burst)) > 0.5:
            return int(server)
    return None
