"""PPO whose actor and critic are each an analytic part plus a correction that starts at zero."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import nn

from ..envs.scenario import Scenario
from .agent import Agent
from .inputs import PRIOR, WIDTH, make_inputs
from .training_env import TrainingEnv

HIDDEN, NUM_ENVS, EPISODE, LEARNING_RATE = 32, 256, 4096, 3e-3
SETTINGS: dict[str, Any] = {
    "n_steps": 64,
    "batch_size": 2048,
    "n_epochs": 4,
    "gamma": 0.99,
    "gae_lambda": 0.9,
    "ent_coef": 0.03,  # without it the policy hardens into its warm start, and never leaves it
}


def _correction(bias: bool) -> nn.Sequential:
    last = nn.Linear(HIDDEN, 1, bias=bias)
    for parameter in last.parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(nn.Linear(WIDTH, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, HIDDEN), nn.ReLU(), last)


class _Heads(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.actor, self.critic = _correction(bias=False), _correction(bias=True)

    def forward_actor(self, observations: torch.Tensor) -> Any:
        rows = observations[:, :-1].reshape(len(observations), -1, WIDTH)
        return rows[..., PRIOR] + self.actor(rows)[..., 0]

    def forward_critic(self, observations: torch.Tensor) -> Any:
        rows = observations[:, :-1].reshape(len(observations), -1, WIDTH)
        return observations[:, -1:] + self.critic(rows).mean(1)

    def forward(self, observations: torch.Tensor) -> Any:
        return self.forward_actor(observations), self.forward_critic(observations)


class _WarmPolicy(ActorCriticPolicy):
    def _build(self, lr_schedule: Callable[[float], float]) -> None:
        self.mlp_extractor: Any = _Heads()
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5)


class _EachRollout(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self.call = call

    def _on_rollout_start(self) -> None:
        self.call()

    def _on_training_end(self) -> None:
        self.call()

    def _on_step(self) -> bool:
        return True


def learn(
    scenario: Scenario,
    warm_start: str | None,
    steps: int,
    seed: int,
    job_seeds: list[int],
    watch: Callable[[int, Agent], None],
) -> None:
    """Train for `steps` jobs, rounded up to a rollout. `watch` gets the agent at the start and after each update."""
    env = TrainingEnv(scenario, make_inputs(scenario, warm_start), len(job_seeds), EPISODE)
    model = PPO(_WarmPolicy, env, lambda left: LEARNING_RATE * max(left, 0.02), seed=seed, device="cpu", **SETTINGS)
    model.set_logger(Logger(None, []))
    env._seeds = list(job_seeds)

    def show() -> None:
        actor: Any = model.policy.mlp_extractor.actor
        first, second = (torch.vstack([actor[i].weight.T, actor[i].bias]) for i in (0, 2))
        tensors = {"first": first, "second": second, "last": actor[4].weight[0]}
        weights = {name: np.array(tensor.detach().numpy(), float, order="C") for name, tensor in tensors.items()}
        watch(model.num_timesteps, Agent(warm_start, weights))

    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are too small to gain from more
    try:
        model.learn(steps, _EachRollout(show))
    finally:
        torch.set_num_threads(threads)
