"""A learner to each stock algorithm: the way to their training code, which imports torch."""

from functools import partial

from ...analytic.assumptions import MODEL_FREE, ON_REPLICAS
from ...analytic.policy import Policy
from ...envs.errors import InputError
from ...envs.scenario import Scenario
from ...envs.scenario.features import ALL_EXTRAS, Assumptions
from ..declaring import or_replicas
from ..learner import Learner, Task, Weights
from .algorithms import ALGORITHMS
from .rule import StockNetwork, stock_rule
from .settings import StockSettings


def require_cold(name: str, warm_start: object) -> None:
    """Refuse a warm start, which the stock algorithm `name` could only ignore."""
    if warm_start is not None:
        raise InputError(
            f'{name} is a stock algorithm, which takes no warm start; set that to "none". To give it a value '
            'function, set wrappers = ["ValueFeatures", "ShapedRewards"]'
        )


def _learn(name: str, task: Task) -> None:
    require_cold(name, task.warm_start)
    ALGORITHMS[name].require_installed()
    from .training import fit

    fit(ALGORITHMS[name], task)


def _rule(
    name: str, scenario: Scenario, start: Policy | None, settings: StockSettings, weights: Weights
) -> StockNetwork:
    require_cold(name, start)
    return stock_rule(scenario, settings, weights)


def _assumes(name: str, servers: Assumptions) -> Assumptions:
    assumes = servers.without("nothing", why="an agent needs to see the queues")
    if name != "recurrent-ppo":
        return assumes
    # In training one memory follows every job, but in use each dispatcher would have its own.
    why = "its memory would hold what the other dispatchers saw"
    return assumes.without("dispatchers", why=why, cure="use ppo, search or auto")


LEARNERS = {
    name: Learner(
        name,
        partial(_learn, name),
        partial(_rule, name),
        own.settings,
        lambda scenario: 200_000,
        or_replicas(_assumes(name, MODEL_FREE.handling(*ALL_EXTRAS)), _assumes(name, ON_REPLICAS)),
    )
    for name, own in ALGORITHMS.items()
}
