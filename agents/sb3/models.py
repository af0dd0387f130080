"""A Stable-Baselines3 model in training, as a policy that is quick to simulate. Importing this imports torch.

What has to look inside the libraries is in introspection.py.
"""

from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from ...analytic.policy import Policy
from ...envs import InputError, Scenario, simulate
from ...envs.gym.wrappers import Sorter, holds_ranks
from ...envs.simulation.python_policies import Player, Training, Wrapper
from ...envs.simulation.simulator import PolicyLike
from ..neural.torch_policies import WarmStartPolicy, WarmStartQPolicy
from ..neural.training_env import WarmStartEnv
from ..saving.agent import Agent
from ..selection.validation import REPS
from .introspection import quick_model, require_known_wrappers


def _of_warm_start(model: BaseAlgorithm, env: WarmStartEnv, scenario: Scenario, wrapper: Wrapper | None) -> Policy:
    if not isinstance(model.policy, WarmStartPolicy | WarmStartQPolicy):
        raise InputError("on a WarmStartEnv, only a WarmStartPolicy or a WarmStartQPolicy can be scored; use one")
    if wrapper is not None or any(vars(layer).get("norm_obs", True) for layer in Training(model).vector_layers):
        raise InputError("a WarmStartEnv scales its own observations; drop the wrappers that change them")
    if isinstance(start := env._warm_start, Policy):
        return Agent(start.name or "given", env.weights(model)).policy(scenario, inputs=start)
    return env.agent(model).policy(scenario)


def as_policy(model: BaseAlgorithm, scenario: Scenario, wrapper: Wrapper | None = None) -> PolicyLike:
    """What to give `simulate`, with the same `wrapper`, to score a model's deterministic actions as it is now.

    The model must still have its training environment, through whose wrappers it acts. If those cannot be told, and
    `wrapper` does not supply them, it raises `InputError`.
    """
    vector: Any = model.get_env()
    if isinstance(base := vector.unwrapped, WarmStartEnv):
        return _of_warm_start(model, base, scenario, wrapper)
    quick: PolicyLike = quick_model(model)
    training = Training(quick)
    if wrapper is not None:
        return quick
    require_known_wrappers(base, training)
    ranks = holds_ranks(model.action_space)
    if training.names != ["SortedServers"] or not ranks or scenario.trace is not None:
        return quick
    # The commonest wrapper can act on all replications at once. A function shows no spaces, so check them first.
    simulate(scenario, quick, jobs=2, reps=1, warmup=0)
    sorter, player = Sorter(scenario), Player(training, REPS)
    return lambda observations: sorter.servers(player(sorter.sort(observations)))
