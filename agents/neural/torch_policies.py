"""Stable-Baselines3 policies that are an analytic part plus a correction that starts at zero."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import Tensor, nn

from ...envs.errors import InputError
from ..learner import Weights
from .fleet_inputs import FLEET_WIDTH
from .inputs import FEATURES, IDLE, PRIOR, RANK, WIDE, WIDTH
from .replica_inputs import REPLICA_WIDTH

Scaling = tuple[list[float], list[float]]  # each input's mean and spread


def _whole_model_is_loading() -> bool:
    """Whether `PPO.load` or its like is at work. That builds the policy from the file's own `policy_kwargs`."""
    # If the library builds `load` in another way, no frame matches, and the only harm is a needless warning.
    load = getattr(inspect.unwrap(BaseAlgorithm.load), "__code__", None)
    frame = inspect.currentframe()
    while frame is not None and frame.f_code is not load:
        frame = frame.f_back
    return frame is not None


class Buffered(nn.Module):
    """A module that keeps its own buffers when it is given weights that have none."""

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any) -> None:
        own = dict(self.named_buffers(prefix.removesuffix("."), recurse=False))
        has_weights = all(name in state_dict for name, _ in self.named_parameters(prefix.removesuffix(".")))
        if has_weights and not own.keys() & state_dict.keys():
            state_dict |= own  # torch gives each module a copy of the caller's dict
            if not _whole_model_is_loading():
                warnings.warn(
                    "these weights lack their input scaling, as those of dispatchgym 0.2 and earlier do, so they "
                    "decide as before only in a policy with the same policy_kwargs (scaling, features and prior); "
                    "build it with those, or open the whole model with PPO.load or DQN.load, and save it again",
                    stacklevel=1,
                )
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


def _correction(width: int, hidden: int, bias: bool) -> nn.Sequential:
    last = nn.Linear(hidden, 1, bias=bias)
    for parameter in last.parameters():
        nn.init.zeros_(parameter)
    return nn.Sequential(nn.Linear(width, hidden), nn.ReLU(True), nn.Linear(hidden, hidden), nn.ReLU(True), last)


class Heads(Buffered):
    """A score for each server and a value for the state. Every server goes through the same weights."""

    strength: Tensor
    mean: Tensor
    gain: Tensor
    altered: Tensor  # whether a wrapper had changed the observations that it last learned from

    def __init__(
        self, observations: Any, actions: Any, hidden: int, features: bool, prior: float, scaling: Scaling | None
    ) -> None:
        super().__init__()
        widths = {(getattr(actions, "n", 0) * width + 1,): width for width in (WIDTH, WIDE, FLEET_WIDTH, REPLICA_WIDTH)}
        if observations.shape not in widths:
            raise InputError("a warm-start policy reads the observations of a WarmStartEnv; train it on one")
        self.width = width = widths[observations.shape]
        self.actor, self.critic = _correction(width, hidden, bias=False), _correction(width, hidden, bias=True)
        mean, spread = scaling or ([0.0] * width, [1.0] * width)
        self.register_buffer("strength", torch.tensor(float(prior)))
        self.register_buffer("mean", torch.tensor(mean, dtype=torch.float32))
        self.register_buffer("gain", 1 / torch.tensor(spread, dtype=torch.float32))
        self.register_buffer("altered", torch.tensor(False))
        if not features:
            self.gain[FEATURES] = 0

    def are_altered(self, observations: Tensor) -> bool:
        """Whether observations cannot be a `WarmStartEnv`'s own, in which IDLE is 0 or 1 and no RANK is negative."""
        idle, rank = (observations[:, column : -1 : self.width] for column in (IDLE, RANK))
        return bool(((idle != 0) & (idle != 1)).any() or (rank < 0).any())

    def note_training(self, observations: Tensor) -> None:
        """Keep with the weights whether they learn under a wrapper, since a saved model forgets its wrappers."""
        self.altered.fill_(self.are_altered(observations))

    def _rows(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        rows = observations[:, :-1].reshape(len(observations), -1, self.width)
        return rows[..., PRIOR], (rows - self.mean) * self.gain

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
        weights["first"][:-1] *= self.gain.cpu().numpy()[:, None]
        weights["first"][-1] -= self.mean.cpu().numpy() @ weights["first"][:-1]
        return weights | {"strength": np.array([float(self.strength)])}


def heads_of(model: Any) -> Heads:
    """The `Heads` in a model or a policy; of a DQN, the online network's. Raises InputError if it has none."""
    for module in getattr(model, "policy", model).modules():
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
        self._shape: dict[str, Any] = {"hidden": hidden, "features": features, "prior": prior, "scaling": scaling}
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape

    def evaluate_actions(self, obs: Any, actions: Tensor) -> Any:
        """What an update needs to know of a minibatch.

        Args:
            obs: Its observations.
            actions: The actions that were taken.

        Returns:
            The values, the logarithms of the actions' chances, and the entropies.
        """
        if self.training:
            self.mlp_extractor.note_training(obs)
        return super().evaluate_actions(obs, actions)

    def _build(self, lr_schedule: Callable[[float], float]) -> None:
        self.mlp_extractor: Any = Heads(self.observation_space, self.action_space, **self._shape)
        self.action_net: Any = nn.Identity()
        self.value_net: Any = nn.Identity()
        optimizer: Any = self.optimizer_class
        self.optimizer = optimizer(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)


class _Dueling(Buffered):
    """Q = the state's value + a multiple of each server's score less the best one."""

    scale: Tensor

    def __init__(self, heads: Heads, scale: float) -> None:
        super().__init__()
        self.heads = heads
        self.register_buffer("scale", torch.tensor(float(scale)))

    def forward(self, observations: Tensor) -> Any:
        if self.training and torch.is_grad_enabled():
            self.heads.note_training(observations)
        scores, value = self.heads(observations)
        return value + self.scale * (scores - scores.amax(1, keepdim=True))


class _QNetwork(QNetwork):
    def __init__(self, *args: Any, shape: dict[str, Any], advantage_scale: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._shape, self._scale = shape, advantage_scale
        self.q_net: Any = _Dueling(Heads(self.observation_space, self.action_space, **shape), advantage_scale)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"shape": self._shape, "advantage_scale": self._scale}

    def _predict(self, observation: Any, deterministic: bool = True) -> Any:
        """By the scores alone: added to the value, their small differences would be rounded away."""
        return self.q_net.heads.forward_actor(observation.float()).argmax(1)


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
        self._shape: dict[str, Any] = {"hidden": hidden, "features": features, "prior": prior, "scaling": scaling}
        self._scale = advantage_scale
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | self._shape | {"advantage_scale": self._scale}

    def set_training_mode(self, mode: bool) -> None:
        """Stable-Baselines3 calls this around each update. The target network then takes the online one's scaling.

        Args:
            mode: Whether an update follows.
        """
        super().set_training_mode(mode)
        if mode:  # only weights are copied to the target, and the online network may have been loaded on its own
            for target, online in zip(self.q_net_target.buffers(), self.q_net.buffers(), strict=True):
                target.copy_(online)

    def make_q_net(self) -> QNetwork:
        """Build the online or the target network. Stable-Baselines3 calls this once for each.

        Returns:
            A new network on the policy's device, whose corrections are zero.
        """
        arguments = self._update_features_extractor(self.net_args, features_extractor=None)
        return _QNetwork(**arguments, shape=self._shape, advantage_scale=self._scale).to(self.device)
