"""All the servers pooled into one M/G/1 queue, which never idles while there is work."""

import math

from ...envs.distributions import Constant
from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from .queue import Queue
from .tables import ValueTable, tabulate


def has_one_cost(scenario: Scenario) -> bool:
    """Whether a wait costs the same at every server, and the jobs' mean weight is finite."""
    return len({cost.replace(of="wait") for cost in scenario.costs}) == 1 and math.isfinite(scenario.mean_weight)


def pooled_table(scenario: Scenario) -> ValueTable:
    """The value of the cost of waiting, by the pooled backlog. An overloaded scenario is taken at load 0.99."""
    if not has_one_cost(scenario):
        raise NotApplicable("it pools the servers, which needs one cost for all, and a finite mean weight")
    cost, rate = scenario.costs[0].replace(of="wait"), min(scenario.rate, 0.99 * scenario.capacity)
    if cost.slope is not None:  # then the value depends on the jobs only through their load
        return tabulate(Queue(rate, Constant(value=1 / scenario.capacity)), cost, scenario.mean_weight)
    service = scenario.size.scaled(1 / (scenario.capacity * scenario.size.mean))
    return tabulate(Queue(rate, service, scenario.batch), cost, scenario.mean_weight)
