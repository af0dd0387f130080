"""The built-in learners by name. Each is imported when asked for, and torch only when one of them learns."""

import importlib

from ...envs.errors import InputError
from ...envs.settings import suggest
from ..learner import Learner
from ..stock.algorithms import ALGORITHMS, stock_name

_AGENTS = __name__.rsplit(".", 2)[0]
# Those that build on a warm start. `stock` has the others.
KINDS = {
    "ppo": ("neural.learners", "PPO"),
    "dqn": ("neural.learners", "DQN"),
    "lspi": ("neural.learners", "LSPI"),
    "afterstate": ("afterstate", "LEARNER"),
    "search": ("search", "LEARNER"),
    "auto": ("search.auto", "LEARNER"),
}


def is_built_in(name: str) -> bool:
    """Whether `find_learner` knows a name: one of `KINDS`, or any spelling of a stock algorithm."""
    return name in KINDS or stock_name(name) is not None


def find_learner(name: str) -> Learner:
    """The learner for one of `KINDS`, or a stock algorithm such as "a2c" or "RecurrentPPO"; else an `InputError`."""
    if stock := stock_name(name):
        learners: dict[str, Learner] = importlib.import_module(f"{_AGENTS}.stock.learners").LEARNERS
        return learners[stock]
    if name not in KINDS:
        raise InputError(f"unknown agent {name!r:.80}; {suggest(name, [*KINDS, *ALGORITHMS])}")
    module, attribute = KINDS[name]
    learner: Learner = getattr(importlib.import_module(f"{_AGENTS}.{module}"), attribute)
    return learner
