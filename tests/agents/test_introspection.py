"""Each look inside a library fails safe when the library changes. torch's own `predict` gives the expected actions."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.policies import ActorCriticPolicy

from dispatchgym.agents.sb3.callback import as_policy
from dispatchgym.envs import DispatchEnv, InputError, load_scenario

SCENARIO = load_scenario("busy-4")


def random_model(kind=A2C, **options):
    model = kind("MlpPolicy", DispatchEnv(SCENARIO), seed=0, **options)
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=1.0 if weights.ndim > 1 else 0.3)
    return model


@pytest.mark.parametrize(
    ("kind", "options"), [(A2C, {}), (A2C, {"policy_kwargs": {"net_arch": []}}), (DQN, {"buffer_size": 10})]
)
def test_a_plain_model_is_copied_and_acts_as_in_torch(kind, options):
    model = random_model(kind, **options)
    quick = as_policy(model, SCENARIO)
    seen = np.random.default_rng(1).exponential(size=(200, 5)).astype(np.float32)
    expected = model.predict(seen, deterministic=True)[0]
    assert quick is not model and len(set(expected)) > 1
    assert quick.predict(seen, deterministic=True)[0].tolist() == expected.tolist()


def test_a_hook_or_a_renamed_attribute_leaves_the_model_to_itself():
    hooked, renamed = random_model(), random_model()
    hooked.policy.action_net.register_forward_hook(lambda module, inputs, output: output)
    del renamed.policy.action_net._forward_hooks
    assert as_policy(hooked, SCENARIO) is hooked
    assert as_policy(renamed, SCENARIO) is renamed


def test_a_library_that_computes_something_else_is_noticed(monkeypatch):
    model, features = random_model(), ActorCriticPolicy.get_distribution
    monkeypatch.setattr(ActorCriticPolicy, "get_distribution", lambda policy, seen: features(policy, -seen))
    assert as_policy(model, SCENARIO) is model


def test_wrappers_that_no_longer_show_are_asked_for(monkeypatch):
    model = random_model()
    monkeypatch.setattr(gym.Wrapper, "__str__", lambda wrapper: str(wrapper.env))
    with pytest.raises(InputError, match="pass wrapper="):
        as_policy(model, SCENARIO)
    assert as_policy(model, SCENARIO, lambda env: env) is not None
