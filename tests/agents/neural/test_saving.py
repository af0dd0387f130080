"""Each way in which Stable-Baselines3 saves, loads or copies a model, against the model that was trained."""

import copy
import io

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.save_util import load_from_zip_file, save_to_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from dispatchgym.agents.sb3 import CompiledPPO, WarmStartEnv, WarmStartPolicy, WarmStartQPolicy
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BUFFERS = "strength", "mean", "gain", "altered", "scale"
ROLLOUT = {"n_steps": 16, "n_epochs": 2}
OPTIONS = {PPO: ROLLOUT, CompiledPPO: ROLLOUT, A2C: {}, DQN: {"buffer_size": 500, "learning_starts": 0}}


def make_env(**options):
    return WarmStartEnv("two-servers", **{"warm_start": "fpi", "num_envs": 8, "rescale": True} | options)


def build(algorithm, env, **shape):
    policy = WarmStartQPolicy if algorithm is DQN else WarmStartPolicy
    return algorithm(policy, env, 0.02, seed=0, policy_kwargs={"hidden": 8} | shape, **OPTIONS[algorithm])


@pytest.fixture(scope="module")
def env():
    return make_env()


@pytest.fixture(scope="module")
def seen(env):
    env.seed(0)
    return torch.tensor(np.concatenate([env.reset(), *(env.step(np.arange(8) % 2)[0] for _ in range(40))]))


@pytest.fixture(scope="module", params=OPTIONS)
def model(request, env):
    own = {"advantage_scale": 0.3} if request.param is DQN else {}
    return build(request.param, env, scaling=env.scaling, features=False, prior=0.5, **own).learn(256)


def outputs(model, seen):
    """The greedy actions, beside Q or beside the values and the actions' chances."""
    policy = getattr(model, "policy", model)
    with torch.no_grad():
        if isinstance(policy, WarmStartPolicy):
            parts = policy.predict_values(seen), policy.mlp_extractor.forward_actor(seen)
        else:
            parts = (policy.q_net(seen) if isinstance(policy, WarmStartQPolicy) else policy(seen),)
    return np.column_stack([model.predict(seen.numpy(), deterministic=True)[0], *parts]).tolist()


def copies(model, env, folder):
    algorithm, file = type(model), folder / "model.zip"
    model.save(file)
    yield algorithm.load(file)
    yield algorithm.load(file, make_env(num_envs=2))
    moved = algorithm.load(file)
    moved.set_env(make_env())
    yield moved
    for source in (model.get_parameters(), str(file)):
        plain = build(algorithm, env)
        plain.set_parameters(source)
        yield plain
    plain.save(again := io.BytesIO())
    yield algorithm.load(again)
    plain = build(algorithm, env)
    plain.policy.load_state_dict(model.policy.state_dict())
    yield plain
    yield copy.deepcopy(plain)
    if algorithm in (CompiledPPO, DQN):  # torch cannot copy what a stock update leaves in any actor-critic policy
        plain = build(algorithm, env, **model.policy_kwargs).learn(128)
        plain.set_parameters(model.get_parameters())
        yield copy.deepcopy(plain)
    yield copy.deepcopy(moved.policy)
    model.policy.save(folder / "policy")
    yield type(model.policy).load(folder / "policy")
    twin = build(algorithm, env, **model.policy_kwargs)
    twin.policy.load_from_vector(model.policy.parameters_to_vector())
    yield twin


def test_every_copy_decides_and_exports_as_the_model_does(model, env, seen, tmp_path):
    weights = env.agent(model).weights
    assert outputs(build(type(model), env), seen) != outputs(model, seen)
    for other in copies(model, env, tmp_path):
        assert outputs(other, seen) == outputs(model, seen)
        assert all(np.array_equal(array, weights[name]) for name, array in env.agent(other).weights.items())


def test_a_q_network_is_saved_alone_and_its_target_follows_it(env, seen, tmp_path):
    model, plain = build(DQN, env, scaling=env.scaling, advantage_scale=0.3).learn(256), build(DQN, env)
    model.q_net.save(tmp_path / "q")
    loaded = type(model.q_net).load(tmp_path / "q")
    assert outputs(loaded, seen) == outputs(model, seen)
    plain.q_net.load_state_dict(loaded.state_dict())
    plain.target_update_interval, plain.lr_schedule = 8, lambda left: 0.0
    assert torch.equal(plain.learn(64).q_net_target(seen), model.q_net(seen))


def test_weights_with_no_scaling_load_and_warn_unless_their_arguments_come_too(model, env, seen, tmp_path):
    model.save(file := tmp_path / "old.zip")
    data, parameters, variables = load_from_zip_file(file)
    parameters["policy"] = {key: x for key, x in parameters["policy"].items() if not key.endswith(BUFFERS)}
    save_to_zip_file(file, data, parameters, variables)
    assert outputs(type(model).load(file), seen) == outputs(model, seen)
    twin = build(type(model), env, **model.policy_kwargs)
    with pytest.warns(UserWarning, match="lack their input scaling"):
        twin.set_parameters(str(file))
    assert outputs(twin, seen) == outputs(model, seen)


@pytest.mark.parametrize("algorithm", OPTIONS)
def test_no_copy_of_a_model_that_learned_from_normalised_observations_is_exported(algorithm, env, tmp_path):
    model = build(algorithm, VecNormalize(env))
    with pytest.raises(InputError, match="norm_obs=False"):
        env.agent(model)
    model.learn(128).save(tmp_path / "model")
    plain = build(algorithm, env)
    plain.set_parameters(model.get_parameters())
    for other in (model, model.policy, plain, algorithm.load(tmp_path / "model", env)):
        with pytest.raises(InputError, match="norm_obs=False"):
            env.agent(other)


@pytest.mark.parametrize("algorithm", [CompiledPPO, DQN])
def test_normalised_rewards_do_not_hinder_the_export(algorithm, env, tmp_path):
    build(algorithm, VecNormalize(env, norm_obs=False), scaling=env.scaling).learn(256).save(tmp_path / "model")
    model = algorithm.load(tmp_path / "model")
    agent, observations = env.agent(model).policy("two-servers"), env.reset()
    for _ in range(30):
        actions = model.predict(observations, deterministic=True)[0]
        rows = env.rows(observations)  # rounding decides between two idle servers, whose rows are equal
        assert np.array_equal(rows[np.arange(8), actions], rows[np.arange(8), env.action_of(agent)])
        observations = env.step(actions)[0]


@pytest.mark.parametrize("options", [{"rescale": False}, {"softness": 2.0}, {"warm_start": "lwl"}])
def test_an_export_from_an_environment_with_other_inputs_says_so(env, options):
    with pytest.warns(UserWarning, match=f"{next(iter(options))} was"):
        make_env(**options).agent(build(PPO, env))


def test_with_a_shortlist_action_of_gives_a_place():
    env = WarmStartEnv("busy-4", "lwl", num_envs=8, shortlist=2, trial=False)
    lwl, turns = make_policy("lwl", "busy-4"), make_policy("rr", "busy-4")
    env.seed(0)
    env.reset()
    for _ in range(20):
        least = [system.backlog.argmin() for system in env.replications.systems]
        actions = env.action_of(lwl)
        assert env.listed[np.arange(8), actions].tolist() == least
        env.step(actions)
    with pytest.warns(UserWarning, match="not in the shortlist"):
        env.action_of(turns)
