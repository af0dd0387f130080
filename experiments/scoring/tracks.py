"""The agents whose results are published: how each is trained, and on which track."""

import json
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

Track = Literal["steps", "model"]
TRACKS: tuple[Track, ...] = "steps", "model"
STEPS = 500_000  # of the track "steps"; a learner rounds it up to a whole rollout
SEEDS = 5  # of each agent on the suite `core`


@dataclass(frozen=True)
class PublishedAgent:
    """A way to call `train`.

    Attributes:
        track: "steps" if it only steps the environment, for `STEPS` jobs; "model" if it may use the model freely.
        what: A few words for a table.
        agent: The learner.
        cold: Whether it is denied its default warm start.
        settings: Where they differ from the learner's defaults.
        select: Whether `train` selects a checkpoint on validation jobs, or keeps the last.
    """

    track: Track
    what: str
    agent: str
    cold: bool = False
    settings: Mapping[str, object] = field(default_factory=dict)
    select: bool = False

    def arguments(self) -> dict[str, Any]:
        """The keyword arguments of `train`, but for the seed."""
        arguments: dict[str, Any] = {"agent": self.agent, "settings": self.settings, "select": self.select}
        if self.cold:
            arguments["warm_start"] = None
        if self.track == "steps":
            arguments["steps"] = STEPS
        return arguments

    def flags(self) -> str:
        """The same for `dispatchgym train`."""
        words = ["--agent", self.agent]
        if self.cold:
            words += ["--warm-start", "none"]
        if self.track == "steps":
            words += ["--steps", str(STEPS)]
        if not self.select:
            words.append("--last")
        for key, value in self.settings.items():
            words += ["--set", f"{key}={value if isinstance(value, str) else json.dumps(value)}"]
        return shlex.join(words)


# Chosen by benchmarks/stock_ppo.py, on generated scenarios.
STOCK_PPO = {
    "normalize_observations": True,
    "normalize_rewards": True,
    "schedule": "linear",
    "num_envs": 64,
    "n_steps": 64,
    "batch_size": 512,
    "n_epochs": 8,
    "learning_rate": 0.003,
    "gamma": 0.97,
    "gae_lambda": 0.5,
    "ent_coef": 0.01,
}
_NO_PLANNER = {"planning": False}
PUBLISHED_AGENTS = {
    "auto": PublishedAgent("model", "chooses a warm start and a learner", "auto", select=True),
    "afterstate": PublishedAgent("model", "policy iteration from a value function", "afterstate", select=True),
    "ppo": PublishedAgent("model", "`lspi` where that applies, and warm PPO elsewhere", "ppo"),
    "ppo-warm": PublishedAgent("steps", "PPO with a warm start", "ppo", settings=_NO_PLANNER),
    "dqn": PublishedAgent("steps", "DQN with a warm start", "dqn"),
    "ppo-cold": PublishedAgent("steps", "the same PPO with no warm start", "ppo", cold=True, settings=_NO_PLANNER),
    "sb3-ppo": PublishedAgent("steps", "Stable-Baselines3's own PPO", "sb3-ppo", settings=STOCK_PPO),
}
NOT_BASELINES = *PUBLISHED_AGENTS, "pretrained", "optimal"  # they are learned, or mark the room that is left
