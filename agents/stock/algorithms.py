"""The fixed list of stock algorithms. A name in a file selects one of these, and never imports anything else."""

import importlib.util
import re
from dataclasses import dataclass

from ...envs.errors import missing_extra
from . import settings

CORE, CONTRIB = "stable_baselines3", "sb3_contrib"


@dataclass(frozen=True)
class Algorithm:
    """An algorithm: the library that has it, the name of its class there, and its hyperparameters."""

    module: str
    title: str
    settings: type[settings.StockSettings]

    def require_installed(self) -> None:
        """Raise an `InputError` that names the extra, if the library is missing. It imports nothing."""
        if self.module == CONTRIB and importlib.util.find_spec(CONTRIB) is None:
            raise missing_extra(CONTRIB, "contrib", f"training {self.title}")


ALGORITHMS = {
    "a2c": Algorithm(CORE, "A2C", settings.A2CSettings),
    "sb3-ppo": Algorithm(CORE, "PPO", settings.PPOSettings),
    "sb3-dqn": Algorithm(CORE, "DQN", settings.DQNSettings),
    "qr-dqn": Algorithm(CONTRIB, "QRDQN", settings.QRDQNSettings),
    "recurrent-ppo": Algorithm(CONTRIB, "RecurrentPPO", settings.RecurrentPPOSettings),
    "trpo": Algorithm(CONTRIB, "TRPO", settings.TRPOSettings),
}


def _letters(name: str) -> str:
    return re.sub(r"[-_.: ]", "", name.lower())


_SPELLINGS = {
    _letters(spelling): name
    for name, own in ALGORITHMS.items()
    for spelling in (name, own.module + own.title, f"sb3{own.title}")
} | {"ppolstm": "recurrent-ppo"}  # as the RL Zoo calls it


def stock_name(name: str) -> str | None:
    """The key in `ALGORITHMS` for any usual spelling, such as "QRDQN" or "sb3_contrib:QRDQN"; None if it has none."""
    return _SPELLINGS.get(_letters(name))
