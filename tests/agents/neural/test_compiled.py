"""The compiled rollouts and gradients, against Stable-Baselines3 and torch's own."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger

from dispatchgym.agents.neural.compiled_ppo import _sample, _surrogate
from dispatchgym.agents.neural.dqn import _DoubleDQN
from dispatchgym.agents.sb3 import CompiledPPO, DispatchVecEnv, WarmStartEnv, WarmStartPolicy, WarmStartQPolicy


@pytest.fixture(scope="module")
def env():
    return WarmStartEnv("unequal-speeds", num_envs=8, episode_length=12, shaping=False, rescale=True)


def model_of(algorithm, env, policy=WarmStartPolicy, **options):
    """With plain gradient descent, so that a gradient of the wrong size shows."""
    shape = {"hidden": 6, "scaling": env.scaling, "optimizer_class": torch.optim.SGD}
    model = algorithm(policy, env, 0.3, seed=0, policy_kwargs=shape, **options)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    model.set_logger(Logger(None, []))
    return model


def flat(module):
    return torch.nn.utils.parameters_to_vector(module.parameters()).detach().numpy()


class Watcher(BaseCallback):
    def __init__(self, last=None):
        super().__init__()
        self.last, self.seen = last, []

    def _on_step(self):
        self.seen.append(self.locals | {"rewards": self.locals["rewards"].copy()})
        return self.n_calls != self.last


@pytest.mark.parametrize("max_grad_norm", [0.05, 100])
def test_an_update_and_its_log_are_those_of_stable_baselines3(env, max_grad_norm):
    options = {"n_steps": 16, "batch_size": 64, "n_epochs": 3, "ent_coef": 0.1, "clip_range": 0.02}
    ours, theirs = (model_of(kind, env, max_grad_norm=max_grad_norm, **options) for kind in (CompiledPPO, PPO))
    before = flat(ours.policy)
    ours.collect_rollouts(env, ours._setup_learn(128)[1], ours.rollout_buffer, 16)
    theirs.rollout_buffer = ours.rollout_buffer
    for model in ours, theirs:
        np.random.seed(1)  # noqa: NPY002
        model.train()
    assert flat(ours.policy) - before == pytest.approx(flat(theirs.policy) - before, abs=1e-5, rel=1e-3)
    assert ours.logger.name_to_value == pytest.approx(theirs.logger.name_to_value, abs=1e-5, rel=1e-3)
    assert ours.logger.name_to_value["train/clip_fraction"] > 0


def test_a_rollout_holds_the_policys_figures_and_bootstraps_a_cut_episode(env):
    model, watcher = model_of(CompiledPPO, env, n_steps=16), Watcher()
    buffer = model.rollout_buffer
    model.collect_rollouts(env, model._setup_learn(128, watcher)[1], buffer, 16)
    ends = np.array([info["terminal_observation"] for info in watcher.seen[11]["infos"]])
    with torch.no_grad():
        states, actions = torch.tensor(buffer.observations).flatten(0, 1), torch.tensor(buffer.actions).flatten()
        values, logs, _ = model.policy.evaluate_actions(states, actions)
        later = model.policy.predict_values(torch.tensor(ends)).numpy().ravel()
    assert buffer.values.ravel() == pytest.approx(values.numpy().ravel(), abs=1e-4)
    assert buffer.log_probs.ravel() == pytest.approx(logs.numpy(), abs=1e-4)
    assert buffer.rewards[11] == pytest.approx(watcher.seen[11]["rewards"] + 0.99 * later, abs=1e-4)


def test_actions_are_drawn_by_the_softmax():
    scores = np.log(np.tile(np.float32([1, 2, 7]), (1000, 1)))
    assert np.bincount(_sample(scores, (np.arange(1000) + 0.5) / 1000)[0]).tolist() == [100, 200, 700]


def test_a_callback_sees_each_step_and_may_stop_the_run(env):
    ours, theirs = Watcher(last=20), Watcher(last=20)
    assert model_of(CompiledPPO, env, n_steps=16).learn(1000, ours).num_timesteps == 160
    model_of(PPO, env, n_steps=16).learn(1000, theirs)
    for name in "obs_tensor", "actions", "values", "log_probs", "new_obs", "rewards", "dones", "infos", "n_steps":
        mine, stock = ours.seen[-1][name], theirs.seen[-1][name]
        assert (type(mine), np.shape(mine)) == (type(stock), np.shape(stock))


def test_a_saved_model_loads_and_goes_on(env, tmp_path):
    model = model_of(CompiledPPO, env, n_steps=16, n_epochs=1).learn(128)
    model.save(tmp_path / "model")
    loaded = CompiledPPO.load(tmp_path / "model", env)
    assert (env.weights(loaded)["first"] == env.weights(model)["first"]).all()
    assert (flat(loaded.learn(128).policy) != flat(model.policy)).any()


def test_another_policy_trains_as_in_stable_baselines3():
    ours, theirs = (
        flat(kind("MlpPolicy", DispatchVecEnv("two-servers", 4), n_steps=16, n_epochs=1, seed=0).learn(64).policy)
        for kind in (CompiledPPO, PPO)
    )
    assert (ours == theirs).all()


def test_a_step_of_dqn_follows_torchs_gradient(env, monkeypatch):
    model = model_of(_DoubleDQN, env, WarmStartQPolicy, buffer_size=256, learning_starts=1000, tau=0.25).learn(128)
    data, online, target = model.replay_buffer.sample(32), model.q_net, model.q_net_target
    monkeypatch.setattr(model.replay_buffer, "sample", lambda size: data)
    before, followed = flat(online), 0.25 * flat(online) + 0.75 * flat(target)
    model.train(1, 32)
    after = flat(online)
    assert flat(target) == pytest.approx(followed, abs=1e-6)
    torch.nn.utils.vector_to_parameters(torch.tensor(before), online.parameters())
    later = target(data.next_observations).gather(1, online._predict(data.next_observations)[:, None]).detach()
    loss = (online(data.observations).gather(1, data.actions) - data.rewards - 0.99 * later).square().mean()
    online.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(online.parameters(), model.max_grad_norm)
    gradient = torch.cat([parameter.grad.flatten() for parameter in online.parameters()]).numpy()
    assert after - before == pytest.approx(-0.3 * gradient, abs=1e-5, rel=1e-3)


def test_the_bonus_pulls_as_the_kl_divergence_from_the_anchors_does():
    scores, anchors = np.random.default_rng(0).normal(size=(2, 20, 4)).astype(np.float32)
    logits, zeros = torch.tensor(scores, requires_grad=True), np.zeros(20, np.float32)
    ours, theirs = (torch.distributions.Categorical(logits=own) for own in (logits, torch.tensor(anchors)))
    (0.3 * torch.distributions.kl_divergence(ours, theirs).mean()).backward()
    slopes = _surrogate(scores, anchors, np.zeros(20, np.int64), zeros, zeros, 0.2, 0.3)[0]
    assert slopes == pytest.approx(logits.grad.numpy(), abs=1e-7)
