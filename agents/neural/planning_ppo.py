"""PPO with a `Planner` for its critic, which gives the advantage of every action, and without the noise of returns.

So the clipped objective is summed over the actions in place of being sampled. Where a softmax is sure of a wrong
action that objective has no slope left, so the entropy bonus gives way to a pull to softmax(-regret / temperature).
"""

import math
from collections import deque
from typing import Any

import numpy as np
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import explained_variance

from ...envs.compiler.structs import Floats, Floats2
from ..learner import Weights
from .backprop import CompiledHeads, Singles
from .compiled_ppo import CompiledPPO, quick_step
from .planner import Planner
from .tally import PLANNER
from .torch_policies import heads_of

_FIRST_JOBS = 256  # of a rollout
_GROWTH = 8  # later rollouts are all the steps so far over this, up to what `n_steps` says
_EARLY_EPOCHS = 32  # over a first rollout; their number falls with the square of its length
_REPLAYED = 2  # rollouts
_TEMPERATURE, _KNEE = 0.1, 5.0  # in units of the usual regret


def _log_softmax(scores: Singles) -> Singles:
    shifted = scores - scores.max(0)
    return np.asarray(shifted - np.log(np.exp(shifted).sum(0)))


def scaled_regrets(regrets: Floats2) -> Singles:
    """In units of the second best action's mean regret, and growing only as a logarithm past a few of them.

    Shapes are (actions, states). A barred action, of infinite regret, counts as a very bad one.
    """
    regrets = regrets - regrets.min(0).clip(max=1e300)
    second = np.sort(regrets, 0)[:2][-1]
    second = second[np.isfinite(second)]
    unit = np.minimum(second, np.quantile(second, 0.95)).mean() if len(second) else 0.0
    return np.asarray(_KNEE * np.log1p(np.fmin(regrets / (unit or 1.0), 1e3) / _KNEE), np.float32)


def all_action_loss(scores: Singles, old_logs: Singles, regrets: Singles, clip: float) -> tuple[Singles, list[float]]:
    """The derivatives of the loss in the scores, whose shape is (actions, states).

    Also the clipped loss, minus the entropy, the KL from the old policy, the share that is clipped, and the whole loss.
    """
    logs, old, states = _log_softmax(scores), np.exp(old_logs), scores.shape[1]
    chances, target = np.exp(logs), np.exp(_log_softmax(regrets / -_TEMPERATURE))
    excess, bounded = regrets - (old * regrets).sum(0), np.clip(chances, (1 - clip) * old, (1 + clip) * old)
    plain, clipped = chances * excess, bounded * excess
    pulls = plain * (plain >= clipped)
    slopes = pulls - chances * pulls.sum(0) + chances - target
    policy = np.maximum(plain, clipped).sum()
    sums = policy, np.vdot(chances, logs), np.vdot(old, old_logs - logs), np.vdot(old, bounded != chances)
    return slopes / states, [float(total) / states for total in (*sums, policy - np.vdot(target, logs))]


class _Buffer(RolloutBuffer):
    """With few environments, the stock buffer's copies take as long as a step does. No returns are needed."""

    def add(self, obs: Any, action: Any, reward: Any, episode_start: Any, value: Any, log_prob: Any) -> None:
        at = self.pos
        self.observations[at], self.actions[at, :, 0], self.rewards[at] = obs, action, reward
        self.episode_starts[at], self.values[at], self.log_probs[at] = (
            episode_start,
            value.numpy()[:, 0],
            log_prob.numpy(),
        )
        self.pos, self.full = at + 1, at + 1 == self.buffer_size

    def compute_returns_and_advantage(self, last_values: Any, dones: Any) -> None:
        """The planner gives the advantages."""


class PlanningPPO(CompiledPPO):
    """For a `WarmStartPolicy` on a `WarmStartEnv`. The policy's own critic is not used.

    Before each rollout the planner simulates as many jobs as that will, and they count as steps. Rollouts begin short
    and grow to `n_steps`.
    """

    def __init__(self, *args: Any, planner: Planner, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs | {"rollout_buffer_class": _Buffer})
        self.planner, self._regrets = planner, list[Floats2]()
        self._replay: deque[tuple[Singles, Singles]] = deque(maxlen=_REPLAYED)

    def extra_state(self) -> Weights:
        """What resuming needs beside the networks and the optimiser."""
        rounds, mean = np.array([self.planner.rounds]), heads_of(self).mean.numpy().copy()
        return {PLANNER: self.planner.vector, "planner/rounds": rounds, "planner/centre": mean}

    def restore_extra(self, state: Weights) -> None:
        """The inverse of `extra_state`."""
        self.planner.adopt(np.array(state[PLANNER]), int(state["planner/rounds"][0]))
        heads_of(self).mean.numpy()[:] = state["planner/centre"]

    def collect_rollouts(self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        """Lengths double, so that rounds end on the multiples of a stride."""
        jobs = 1 << int(math.log2(max(self.num_timesteps // _GROWTH, _FIRST_JOBS)))
        rollout_buffer.buffer_size = min(max(jobs // env.num_envs, 1), n_rollout_steps)
        return super().collect_rollouts(env, callback, rollout_buffer, rollout_buffer.buffer_size)

    def _prepare_rollout(self, jobs: int) -> None:
        self.planner.improve(jobs)
        self.num_timesteps += jobs
        self._regrets.clear()

    def _advice(self) -> tuple[Floats2, Singles]:
        env: Any = self.env
        regrets, least = self.planner.advise(env.replications.group, env.listed)
        return regrets / env.reward_unit, (least / -env.reward_unit).astype(np.float32)

    def _assess(self, heads: CompiledHeads, observations: Singles) -> tuple[Singles, Singles]:
        regrets, values = self._advice()
        self._regrets.append(regrets)
        return heads.scores(observations), values

    def _bootstrap(self, heads: CompiledHeads, observations: Singles) -> Singles:
        """The advantages do not come from returns, so nothing is lost where a rollout or an episode is cut."""
        return np.zeros(len(observations), np.float32)

    def train(self) -> None:
        """The epochs of one update, on the last few rollouts."""
        env: Any = self.env
        buffer, heads, regrets = self.rollout_buffer, CompiledHeads(heads_of(self)), np.array(self._regrets)
        observations = buffer.observations.reshape(-1, buffer.observations.shape[-1])
        if not self._n_updates and not heads.actor.layers[4].any():  # the correction is still zero, so nothing changes
            heads.mean[:] = env.rows(observations).mean((0, 1))
        self._replay.append((observations, scaled_regrets(regrets.reshape(len(observations), -1).T.copy())))
        states, costs = np.concatenate([s for s, _ in self._replay]), np.hstack([c for _, c in self._replay])
        self._update_learning_rate(self.policy.optimizer)
        step = quick_step(self.policy.optimizer)
        schedule: Any = self.clip_range
        clip, old_logs = float(schedule(self._current_progress_remaining)), _log_softmax(heads.scores(states).T.copy())
        shortness = (self.n_steps / buffer.buffer_size) ** 2
        epochs, figures = min(round(self.n_epochs * shortness), max(_EARLY_EPOCHS, self.n_epochs)), []
        size = min(self.batch_size, len(observations))
        for batch in np.random.randint(len(states), size=(epochs * (len(observations) // size), size)):  # noqa: NPY002
            scores = heads.scores(states[batch]).T.copy()
            slopes, terms = all_action_loss(scores, old_logs.take(batch, 1), costs.take(batch, 1), clip)
            heads.backward(slopes.T, None, self.max_grad_norm)
            step()
            figures.append(terms)
        self._n_updates += epochs
        log = dict(
            zip(
                ("policy_gradient_loss", "entropy_loss", "approx_kl", "clip_fraction"),
                np.mean(figures, 0),
                strict=False,
            )
        )
        log |= {"approx_kl": np.mean(figures[-len(figures) // epochs :], 0)[2], "loss": figures[-1][4]}
        self._record(log | self._critic_figures(regrets), clip)

    def _critic_figures(self, regrets: Floats) -> dict[str, float]:
        """How well the value of each action taken foretold its reward plus the value of the next state."""
        env: Any = self.env
        buffer = self.rollout_buffer
        taken = np.take_along_axis(regrets, buffer.actions.astype(np.int64), 2)[..., 0]
        foretold = (buffer.values - taken)[:-1]
        found = buffer.rewards[:-1] + self.planner.mean_cost / env.reward_unit + buffer.values[1:]
        kept = np.isfinite(foretold + found) & (buffer.episode_starts[1:] == 0)
        if not kept.any():
            return {}
        foretold, found = foretold[kept], found[kept]
        return {
            "value_loss": np.square(found - foretold).mean(),
            "explained_variance": explained_variance(foretold, found),
        }
