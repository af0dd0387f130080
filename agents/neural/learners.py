"""PPO, DQN and `lspi` as learners: the way to their training code, which imports torch."""

from functools import partial

from ...envs.errors import NotApplicable
from ...envs.scenario import Scenario
from ..learner import Learner, Task
from ..selection.warm_starts import strong_warm_starts
from .inputs import NETWORK_ASSUMES
from .network import network_rule
from .planner import PLANNER_ASSUMES, why_no_plan
from .settings import DQNSettings, LSPISettings, NeuralSettings, PPOSettings
from .tally import account


def _learn_ppo(task: Task) -> None:
    from . import ppo

    ppo.run(task)


def _learn_dqn(task: Task) -> None:
    from . import dqn

    dqn.run(task)


def _learn_lspi(task: Task) -> None:
    if reason := why_no_plan(task.scenario, "the learner lspi"):
        raise NotApplicable(f"{reason}; use ppo or afterstate")
    from . import lspi

    lspi.run(task)


def _default_steps(scenario: Scenario) -> int:
    """Up to four times as many where sizes vary widely, as the rare long jobs then decide the cost."""
    if scenario.llm:  # whose sizes are the outputs, and say little of the work
        return 500_000
    return 500_000 * round(min(max(scenario.size.scv / 2.5, 1), 4))


def _prefers(scenario: Scenario, settings: NeuralSettings) -> list[str]:
    """PPO that plans keeps the usual warm start, so that a seed gives the agent that it gave."""
    plans = isinstance(settings, PPOSettings) and settings.planning and settings.critic and not why_no_plan(scenario)
    return [] if plans else strong_warm_starts(scenario)


_network = partial(Learner, rule=network_rule, assumes=NETWORK_ASSUMES, prefers=_prefers, account=account)
PPO = _network("ppo", _learn_ppo, settings=PPOSettings, default_steps=_default_steps)
DQN = _network("dqn", _learn_dqn, settings=DQNSettings, default_steps=lambda scenario: 500_000)
LSPI = _network("lspi", _learn_lspi, settings=LSPISettings, default_steps=_default_steps, assumes=PLANNER_ASSUMES)
