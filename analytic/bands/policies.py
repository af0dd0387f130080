"""The name `bands`."""

from ...envs.scenario import Scenario
from ...envs.scenario.features import NOT_POISSON, NOT_READY
from ..assumptions import MODELLED, SPLITS_BY_SIZE
from ..catalogue import register
from ..policy import Policy
from ..values import greedy
from .rule import SmallestFirst
from .values import band_values

_ASSUMES = SPLITS_BY_SIZE.approximating(*MODELLED, *NOT_POISSON, "estimated backlogs").without(
    "lcfs", *NOT_READY, why="it needs FCFS servers that stay on", cure="use fpi"
)


@register(
    "bands",
    "improved",
    "the least admission cost, where the shortest backlogs are valued as serving the smallest jobs",
    default_servers=64,  # a decision takes time in proportion to their square
    assumes=_ASSUMES,
)
def bands(scenario: Scenario) -> Policy:
    """The policy `bands`: greedy for an approximate value of size intervals that follow the servers' ranks.

    The shortest backlog is valued as if it got the band of the smallest jobs, the next one the next band, and so on.
    Small jobs are many, so a large job pays much for the time of a short queue, and goes to a longer one. The value is
    a formula of the distribution of sizes, the speeds, the load and the cost: nothing is searched or simulated.

    Args:
        scenario: The scenario to build it for. It must show sizes, and have FCFS servers that stay on, with one cost.

    Returns:
        The policy, with its `values`. It sends a batch in order of size over weight.
    """
    values = band_values(scenario)
    rule = greedy(values, scenario.k)
    return Policy(SmallestFirst(rule=rule) if scenario.batch else rule, values)
