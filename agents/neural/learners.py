"""PPO and DQN as learners: the way to their training code, which imports torch."""

from ...envs.scenario import Scenario
from ..learner import Learner, Task
from .inputs import NETWORK_ASSUMES
from .network import network_rule
from .settings import DQNSettings, PPOSettings


def _learn_ppo(task: Task) -> None:
    from . import ppo

    ppo.run(task)


def _learn_dqn(task: Task) -> None:
    from . import dqn

    dqn.run(task)


def _default_steps(scenario: Scenario) -> int:
    """Up to four times as many where sizes vary widely, as the rare long jobs then decide the cost."""
    if scenario.llm:  # whose sizes are the outputs, and say little of the work
        return 500_000
    return 500_000 * round(min(max(scenario.size.scv / 2.5, 1), 4))


PPO = Learner("ppo", _learn_ppo, network_rule, PPOSettings, _default_steps, NETWORK_ASSUMES)
DQN = Learner("dqn", _learn_dqn, network_rule, DQNSettings, lambda scenario: 500_000, NETWORK_ASSUMES)
