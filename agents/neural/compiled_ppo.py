"""Stable-Baselines3's PPO with its rollouts and gradients in compiled code, and the same callbacks and log."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import explained_variance
from torch.optim.adam import adam

from ...envs.compiler.jit import inline, jit
from ...envs.compiler.structs import Floats, Ints
from .backprop import CompiledHeads, Singles, compile_network
from .torch_policies import WarmStartPolicy, heads_of

_LOGGED = "policy_gradient_loss", "entropy_loss", "approx_kl", "clip_fraction", "value_loss"


def quick_step(optimizer: Any) -> Callable[[], object]:
    """The same as `optimizer.step`, for as long as its settings, such as the learning rate, stay the same.

    It skips the preamble, which for small networks takes longer than the step itself. Only a plain Adam that has taken
    a step before is quickened.
    """
    group, state = optimizer.param_groups[0], optimizer.state
    parameters = group["params"]
    plain = type(optimizer) is torch.optim.Adam and len(optimizer.param_groups) == 1 and group["fused"]
    if not plain or group["amsgrad"] or group["weight_decay"] or not all(state.get(one) for one in parameters):
        return lambda: optimizer.step()
    values = [parameter.detach() for parameter in parameters]
    means, squares, steps = ([state[one][key] for one in parameters] for key in ("exp_avg", "exp_avg_sq", "step"))
    settings = {key: group[key] for key in ("amsgrad", "lr", "weight_decay", "eps", "maximize", "fused")}
    settings["beta1"], settings["beta2"] = group["betas"]
    return lambda: adam(values, [one.grad for one in parameters], means, squares, [], steps, **settings)


@inline
def _softmax(scores: Singles, chances: Floats) -> float:
    """Write the chances, and return what each one's logarithm falls short of its score."""
    top, total = scores[0], 0.0
    for score in scores:
        top = max(top, score)
    for i in range(len(scores)):
        chances[i] = math.exp(scores[i] - top)
        total += chances[i]
    for i in range(len(scores)):
        chances[i] /= total
    return float(top + math.log(total))


@jit
def _sample(scores: Singles, uniforms: Floats) -> tuple[Ints, Singles]:
    """An action for each state, and the logarithm of its chance."""
    actions, logs = np.empty(len(scores), np.int64), np.empty(len(scores), np.float32)
    chances = np.empty(scores.shape[1])
    for state in range(len(scores)):
        level, action, left = _softmax(scores[state], chances), 0, uniforms[state]
        while action < len(chances) - 1 and left >= chances[action]:
            left -= chances[action]
            action += 1
        actions[state], logs[state] = action, scores[state, action] - level
    return actions, logs


@jit
def _surrogate(
    scores: Singles, anchors: Singles, actions: Ints, old_logs: Singles, advantages: Singles, clip: float, bonus: float
) -> tuple[Singles, Floats]:
    """The derivatives in the scores of the clipped loss less `bonus` × the entropy, and the first four of `_LOGGED`.

    Schulman et al., Proximal Policy Optimization Algorithms, equations 7 and 9. The bonus is for the entropy relative
    to softmax(`anchors`), which is minus the KL divergence from that. Zeros give the plain entropy.
    """
    slopes, chances, sums = np.empty_like(scores), np.empty(scores.shape[1]), np.zeros(4)
    for state in range(len(scores)):
        level, action, advantage = _softmax(scores[state], chances), actions[state], advantages[state]
        change, entropy, anchored = scores[state, action] - level - old_logs[state], 0.0, 0.0
        for i in range(len(chances)):
            entropy -= chances[i] * (scores[state, i] - level)
            anchored += chances[i] * anchors[state, i]
        ratio = math.exp(change)
        plain, clipped = advantage * ratio, advantage * min(max(ratio, 1 - clip), 1 + clip)
        pull = plain if plain <= clipped else 0.0
        for i in range(len(chances)):
            spreading = bonus * chances[i] * (scores[state, i] - level + entropy - (anchors[state, i] - anchored))
            slopes[state, i] = (pull * (chances[i] - (i == action)) + spreading) / len(scores)
        sums[0] -= min(plain, clipped)
        sums[1] -= entropy
        sums[2] += ratio - 1 - change
        sums[3] += abs(ratio - 1) > clip
    return slopes, sums / len(scores)


def compile_updates() -> None:
    """Compile all that `CompiledPPO` calls, with no need of a model."""
    compile_network()
    scores = np.zeros((2, 2), np.float32)
    actions, logs = _sample(scores, np.zeros(2))
    _surrogate(scores, scores, actions, logs, logs, 0.0, 0.0)


class CompiledPPO(PPO):
    """`PPO`, with the same arguments, several times as fast for a `WarmStartPolicy` on the CPU.

    With any other policy or device it is plain `PPO`, and so are its updates with `clip_range_vf` or `target_kl`.
    """

    def _compiled(self) -> CompiledHeads | None:
        fits = type(self.policy) is WarmStartPolicy and self.device.type == "cpu"
        return CompiledHeads(heads_of(self)) if fits else None

    def _prepare_rollout(self, jobs: int) -> None:
        """For a subclass, once the callbacks have been told of a rollout of so many jobs."""

    def _assess(self, heads: CompiledHeads, observations: Singles) -> tuple[Singles, Singles]:
        """The scores and the values of the states that the environment is in."""
        return heads(observations)

    def _bootstrap(self, heads: CompiledHeads, observations: Singles) -> Singles:
        """The values of states at which a rollout or an episode is cut."""
        return heads(observations)[1]

    def _anchors(self, heads: CompiledHeads, observations: Singles) -> Singles:
        """The scores of the policy that the entropy bonus pulls towards. Here that is the uniform one."""
        return np.zeros_like(heads.priors(observations))

    def collect_rollouts(self, env: Any, callback: BaseCallback, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        """Play the present policy, and work out the returns and advantages of its steps.

        Callbacks read the local variables, so those keep the names that they have in Stable-Baselines3.

        Args:
            env: The vector environment to step.
            callback: Told of the rollout's start, of each step, and of its end.
            rollout_buffer: Emptied, and then filled with the steps.
            n_rollout_steps: The steps of each copy of the environment.

        Returns:
            False if the callback stopped the training, and else True.
        """
        if (heads := self._compiled()) is None:
            return super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)
        rollout_buffer.reset()
        callback.on_rollout_start()
        self._prepare_rollout(n_rollout_steps * env.num_envs)
        new_obs: Any = self._last_obs
        for n_steps in range(n_rollout_steps):  # noqa: B007
            obs_tensor = torch.from_numpy(np.ascontiguousarray(new_obs, np.float32))
            scores, estimates = self._assess(heads, obs_tensor.numpy())
            actions, logs = _sample(scores, np.random.random(env.num_envs))  # noqa: NPY002
            clipped_actions, values, log_probs = actions, torch.from_numpy(estimates[:, None]), torch.from_numpy(logs)
            new_obs, rewards, dones, infos = env.step(clipped_actions)
            self.num_timesteps += env.num_envs
            callback.update_locals(locals())
            if not callback.on_step():
                return False
            if any(infos):
                self._update_info_buffer(infos, dones)
            if cut := [n for n in dones.nonzero()[0] if infos[n].get("TimeLimit.truncated")]:
                last = np.array([infos[n]["terminal_observation"] for n in cut], np.float32)
                rewards[cut] += self.gamma * self._bootstrap(heads, last)
            rollout_buffer.add(self._last_obs, actions, rewards, self._last_episode_starts, values, log_probs)
            self._last_obs, self._last_episode_starts = new_obs, dones
        values = torch.from_numpy(self._bootstrap(heads, np.ascontiguousarray(new_obs, np.float32))[:, None])
        rollout_buffer.compute_returns_and_advantage(last_values=values, dones=dones)
        callback.update_locals(locals())
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """The epochs of one update."""
        if (heads := self._compiled()) is None or self.clip_range_vf is not None or self.target_kl is not None:
            return super().train()
        self._update_learning_rate(self.policy.optimizer)
        step = quick_step(self.policy.optimizer)
        schedule: Any = self.clip_range
        clip, buffer, figures = float(schedule(self._current_progress_remaining)), self.rollout_buffer, []
        observations = buffer.swap_and_flatten(buffer.observations).astype(np.float32, copy=False)
        heads_of(self).note_training(torch.from_numpy(observations))
        actions, anchors = buffer.actions.T.ravel().astype(np.int64), self._anchors(heads, observations)
        logs, advantages, returns = (
            column.T.ravel() for column in (buffer.log_probs, buffer.advantages, buffer.returns)
        )
        for _ in range(self.n_epochs):
            order = np.random.permutation(len(actions))  # noqa: NPY002
            for batch in np.split(order, range(self.batch_size, len(order), self.batch_size)):
                (scores, values), gains = heads(observations[batch]), advantages[batch]
                if self.normalize_advantage and len(batch) > 1:
                    gains = (gains - gains.mean()) / (gains.std(ddof=1) + 1e-8)
                pull = anchors[batch], actions[batch], logs[batch], gains, clip, float(self.ent_coef)
                slopes, terms = _surrogate(scores, *pull)
                errors = values - returns[batch]
                heads.backward(slopes, 2 * self.vf_coef / len(batch) * errors, self.max_grad_norm)
                step()
                figures.append([*terms, errors @ errors / len(batch)])
            self._n_updates += 1
        self._record(self._summary(np.array(figures)), clip)

    def _summary(self, figures: Floats) -> dict[str, float]:
        """`figures` has a row of `_LOGGED` to each minibatch. As in Stable-Baselines3, the KL is the last epoch's."""
        buffer, (policy, entropy, _, _, value) = self.rollout_buffer, figures[-1]
        return dict(zip(_LOGGED, figures.mean(0), strict=True)) | {
            "approx_kl": figures[-len(figures) // self.n_epochs :, 2].mean(),
            "loss": policy + self.ent_coef * entropy + self.vf_coef * value,
            "explained_variance": explained_variance(buffer.values.flatten(), buffer.returns.flatten()),
        }

    def _record(self, log: dict[str, float], clip: float) -> None:
        for name, figure in (log | {"clip_range": clip}).items():
            self.logger.record(f"train/{name}", figure)
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")
