"""DQN whose Q function is an analytic part plus a correction that starts at zero."""

from typing import Any

import numpy as np
from stable_baselines3 import DQN

from ...envs.compiler.structs import Ints
from ..learner import Task
from .backprop import CompiledHeads, Singles
from .torch_policies import WarmStartQPolicy
from .training import fit


class _DoubleDQN(DQN):
    """Stable-Baselines3's DQN, changed where it would mislead on costs and on many environments at once."""

    def _setup_model(self) -> None:
        super()._setup_model()
        online: Any = self.q_net.q_net
        target: Any = self.q_net_target.q_net
        self._online, self._target = CompiledHeads(online.heads), CompiledHeads(target.heads)
        self._scale = online.scale.numpy()

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> Any:
        """Each environment flips its own coin to explore."""
        scores = self._online.scores(observation)
        actions = scores.argmax(1)
        if not deterministic:
            explores = np.random.random(actions.shape) < self.exploration_rate  # noqa: NPY002
            actions = np.where(explores, np.random.randint(scores.shape[1], size=actions.shape), actions)  # noqa: NPY002
        return actions, state

    def _on_step(self) -> None:
        """The target network follows in `train` instead."""
        self.exploration_rate = self.exploration_schedule(self._current_progress_remaining)
        self.logger.record("rollout/exploration_rate", self.exploration_rate)

    def _q(self, heads: CompiledHeads, observations: Singles, actions: Ints) -> tuple[Singles, Ints]:
        """Q of the actions, as `WarmStartQPolicy` has it, and the best actions."""
        (scores, values), states = heads(observations), np.arange(len(actions))
        best = scores.argmax(1)
        return values + self._scale * (scores[states, actions] - scores[states, best]), best

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Double Q-learning with a squared loss: Huber's would fit something nearer the median of skewed costs."""
        optimizer, buffer, states = self.policy.optimizer, self.replay_buffer, np.arange(batch_size)
        assert buffer is not None
        self._update_learning_rate(optimizer)
        self._target.follow(self._online, self.tau)
        data = buffer.sample(gradient_steps * batch_size)
        after, now, taken = data.next_observations.numpy(), data.observations.numpy(), data.actions.numpy().ravel()
        later = self._q(self._target, after, self._online.scores(after).argmax(1))[0]
        discounts = self.gamma if data.discounts is None else data.discounts.numpy().ravel()
        targets = data.rewards.numpy().ravel() + discounts * later
        losses = []
        for batch in np.arange(len(targets)).reshape(gradient_steps, batch_size):
            q, best = self._q(self._online, now[batch], taken[batch])
            losses.append(np.square(q - targets[batch]).mean())
            by_value = (2 / batch_size * (q - targets[batch])).astype(np.float32)
            by_score = np.zeros((batch_size, now.shape[1] // len(self._online.mean)), np.float32)
            by_score[states, taken[batch]] = self._scale * by_value
            by_score[states, best] -= self._scale * by_value
            self._online.backward(by_score, by_value, self.max_grad_norm)
            optimizer.step()
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
        self.logger.record("train/loss", np.mean(losses))


def run(task: Task) -> None:
    """Train by double Q-learning, while the chance to explore falls linearly to a fifth of its first value."""
    settings = task.settings
    options = settings.model_dump(
        include={"n_steps", "batch_size", "buffer_size", "train_freq", "gradient_steps", "tau"}
    )
    options |= {
        "learning_starts": 0,  # or it would begin by acting at random
        "exploration_initial_eps": settings.exploration,
        "exploration_final_eps": settings.exploration / 5,
        "exploration_fraction": 1.0,
        "policy_kwargs": {"advantage_scale": settings.advantage_scale},
    }
    fit(task, _DoubleDQN, WarmStartQPolicy, options)
