"""Stable-Baselines3 policies that are an analytic part plus a correction that starts at zero."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from ...envs.errors import InputError
from ..learner import Weights
from .inputs import FEATURES, PRIOR, WIDE, WIDTH

Scaling = tuple[list[float], list[float]]  # each input's mean and spread


def _correction(width: int, hidden: int, bias: bool) -> nn.Sequential:
    last = nn.Linear(hidden, 1, bias=bias)
    for parameter in last.parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(nn.Linear(width, hidden), nn.ReLU(True), nn.Linear(hidden, hidden), nn.ReLU(True), last)


class Heads(nn.Module):
    """A score for each server and a value for the state. Every server goes through the same weights."""

    def __init__(
        self, observations: Any, actions: Any, hidden: int, features: bool, prior: float, scaling: Scaling | None
    ) -> None:
        super().__init__()
        widths = {(getattr(actions, "n", 0) * width + 1,): width for width in (WIDTH, WIDE)}
        if observations.shape not in widths:
            raise InputError("a warm-start policy reads the observations of a WarmStartEnv; train it on one")
        self.width = width = widths[observations.shape]
        self.actor, self.critic = _correction(width, hidden, bias=False), _correction(width, hidden, bias=True)
        mean, spread = scaling or ([0.0] * width, [1.0] * width)
        self.strength, self.mean, self.gain = float(prior), torch.tensor(mean), 1 / torch.tensor(spread)
        if not features:
            self.gain[FEATURES] = 0

    def _rows(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        rows = observations[:, :-1].reshape(len(observations), -1, self.width)
        return rows[..., PRIOR], (rows - self.mean.to(rows.device)) * self.gain.to(rows.device)

    def _through(self, network: nn.Module, rows: Tensor) -> Any:
        return network(rows.view(-1, self.width)).view(len(rows), -1)

    def forward_actor(self, observations: Tensor) -> Any:
        """The scores, of shape (states, servers): `strength` × the prior + the actor's correction."""
        prior, rows = self._rows(observations)
        return self.strength * prior + self._through(self.actor, rows)

    def forward_critic(self, observations: Tensor) -> Any:
        """The values, of shape (states, 1): the observation's last number + the mean correction over the servers."""
        return observations[:, -1:] + self._through(self.critic, self._rows(observations)[1]).mean(1, keepdim=True)

    def forward(self, observations: Tensor) -> Any:
        """The scores and the values, for observations of shape (states, servers × width + 1)."""
        return self.forward_actor(observations), self.forward_critic(observations)

    def export(self) -> Weights:
        """The actor, as `network_rule` takes it."""
        actor: Any = self.actor
        first, second = (torch.vstack([actor[i].weight.T, actor[i].bias]) for i in (0, 2))
        tensors = {"first": first, "second": second, "last": actor[4].weight[0]}
        weights = {name: np.array(x.detach().cpu().numpy(), float, order="C") for name, x in tensors.items()}
        weights["first"][:-1] *= self.gain.numpy()[:, None]
        weights["first"][-1] -= self.mean.numpy() @ weights["first"][:-1]
        return weights | {"strength": np.array([self.strength])}


def heads_of(model: Any) -> Heads:
    """The `Heads` in a Stable-Baselines3 model; of a DQN, the online network's. Raises InputError if it has none."""
    for module in model.policy.modules():
        if isinstance(module, Heads):
            return module
    raise InputError("the model's policy is neither a WarmStartPolicy nor a WarmStartQPolicy")


class WarmStartPolicy(ActorCriticPolicy):
    """For PPO or A2C on a `WarmStartEnv`. Untrained, its greedy action is the warm start's.

    A server's logit is the warm start's prior plus a network's correction, which starts at zero.

    Args:
        *args: The spaces and the learning rate's schedule, which the algorithm passes.
        hidden: The units in each of the two hidden layers.
        features: False hides the warm start's admission costs and values from the networks.
        prior: The prior's weight in the logits. True is 1, and False drops it.
        scaling: Each input's mean and spread. Pass `env.scaling` to standardise the inputs.
        **kwargs: For Stable-Baselines3's `ActorCriticPolicy`, such as `optimizer_kwargs`.
    """

    def __init__(
        self,
        *args: Any,
        hidden: int = 32,
        features: bool = True,
        prior: float = True,
        scaling: Scaling | None = None,
        **kwargs: Any,
    ) -> None:
        self._shape = hidden, features, prior, scaling
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Callable[[float], float]) -> None:
        self.mlp_extractor: Any = Heads(self.observation_space, self.action_space, *self._shape)
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)


class _Dueling(nn.Module):
    """Q = the state's value + a multiple of each server's score less the best one."""

    def __init__(self, heads: Heads, scale: float) -> None:
        super().__init__()
        self.heads, self.scale = heads, scale

    def forward(self, observations: Tensor) -> Any:
        scores, value = self.heads(observations)
        return value + self.scale * (scores - scores.amax(1, keepdim=True))


class _QNetwork(QNetwork):
    def _predict(self, observation: Any, deterministic: bool = True) -> Any:
        """By the scores alone: added to the value, their small differences would be rounded away."""
        dueling: Any = self.q_net
        return dueling.heads.forward_actor(observation.float()).argmax(1)


class WarmStartQPolicy(DQNPolicy):
    """`WarmStartPolicy` for DQN, in the duelling form.

    Q = the state's value + `advantage_scale` × (the server's score - the best score).

    Args:
        *args: The spaces and the learning rate's schedule, which the algorithm passes.
        hidden: The units in each of the two hidden layers.
        features: False hides the warm start's admission costs and values from the networks.
        prior: False drops the warm start's prior from the scores.
        advantage_scale: The weight of the servers' scores beside the state's value.
        scaling: Each input's mean and spread. Pass `env.scaling` to standardise the inputs.
        **kwargs: For Stable-Baselines3's `DQNPolicy`, such as `optimizer_kwargs`.
    """

    def __init__(
        self,
        *args: Any,
        hidden: int = 32,
        features: bool = True,
        prior: bool = True,
        advantage_scale: float = 0.1,
        scaling: Scaling | None = None,
        **kwargs: Any,
    ) -> None:
        self._shape, self._scale = (hidden, features, prior, scaling), advantage_scale
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        """Build the online or the target network. Stable-Baselines3 calls this once for each.

        Returns:
            A new network on the policy's device, whose corrections are zero.
        """
        network: Any = _QNetwork(**self._update_features_extractor(self.net_args, features_extractor=None))
        network.q_net = _Dueling(Heads(self.observation_space, self.action_space, *self._shape), self._scale)
        placed: QNetwork = network.to(self.device)
        return placed
