import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from dispatchgym.agents import Agent, Task, load_agent
from dispatchgym.agents.neural import ppo
from dispatchgym.agents.neural.inputs import FEATURES
from dispatchgym.agents.saving.kinds import find_learner
from dispatchgym.agents.sb3 import DispatchVecEnv, WarmStartEnv, WarmStartPolicy, WarmStartQPolicy
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, load_scenario, simulate

TWO = load_scenario("two-servers")
SMALL = {"num_envs": 16, "checkpoints": 1, "stride": 1}


def learn(kind, steps, scenario=TWO, resume=None, **settings):
    learner, start, seen = find_learner(kind), make_policy("fpi", scenario), []
    settings = learner.settings.parse(settings)
    learner.learn(Task(scenario, start, settings, steps, 0, 1 << 128, seen.append, resume=resume))
    return seen


def ratio_to_fpi(weights):
    mine, fpi = (
        simulate(TWO, p, jobs=8000, seed=9) for p in (Agent("fpi", weights).policy(TWO), make_policy("fpi", TWO))
    )
    return mine.ratio_to(fpi)


def assert_acts_as(model, env, rule):
    observations = env.reset()
    for _ in range(50):
        actions = model.predict(observations, deterministic=True)[0]
        assert (actions == env.replications.choose(rule)).all()
        observations = env.step(actions)[0]


@pytest.mark.parametrize(("name", "start"), [("unequal-speeds", "fpi"), ("slowdown", "fpi"), ("coxian", "bhulai")])
def test_a_users_model_starts_as_the_warm_start_and_exports_what_it_learns(name, start, tmp_path):
    env = WarmStartEnv(name, start, num_envs=8)
    for model in (
        PPO(WarmStartPolicy, env, 0.05, n_steps=16, n_epochs=2, seed=0, policy_kwargs={"features": False}),
        DQN(WarmStartQPolicy, env, 0.05, buffer_size=1000, learning_starts=0, seed=0, policy_kwargs={"hidden": 8}),
    ):
        assert_acts_as(model, env, make_policy(start, name).rule)
        env.agent(model.learn(256)).save(tmp_path, name)
        assert env.agent(model).weights["last"].any()
        assert_acts_as(model, env, load_agent(tmp_path).rule)


def test_the_policy_class_refuses_plain_observations():
    with pytest.raises(InputError, match="WarmStartEnv"):
        PPO(WarmStartPolicy, DispatchVecEnv(TWO))


@pytest.mark.parametrize(("kind", "steps"), [("ppo", 130_000), ("dqn", 80_000)])
def test_training_beats_fpi(kind, steps):
    ratio = ratio_to_fpi(learn(kind, steps)[-1].weights)
    assert ratio.value + ratio.ci95 < 0.95


def test_cloning_alone_comes_near_the_warm_start_without_reading_it():
    off = dict.fromkeys(("features", "prior", "critic", "shaping"), False)
    start, cloned = learn("ppo", 1, **off, cloning=True, cloning_steps=4096, num_envs=32)
    assert ratio_to_fpi(start.weights).value == 1
    assert cloned.steps == 4096 and cloned.weights["strength"] == 0 and not cloned.weights["first"][FEATURES].any()
    assert ratio_to_fpi(cloned.weights).value == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("potential", ["value", "pooled"])
def test_without_shaping_the_critic_starts_at_the_value_function(potential):
    env = WarmStartEnv(TWO, num_envs=4, shaping=False, potential=potential)
    env.reset()
    for _ in range(9):
        observations = env.step(np.arange(4) % 2)[0]
    low, high = np.sort([system.backlog for system in env.replications.systems]).T
    size, mean = np.array([system.size for system in env.replications.systems]), (low + high) / 2
    # v(u) = λu² / (2(1 - ρ)) is 2u² at each server of a random split, and 4u² at the pooled one.
    value = low + 2 * (low + size) ** 2 + 2 * high**2 if potential == "value" else mean + 4 * (mean + size / 2) ** 2
    assert env.potential_offset - observations[:, -1] * env.reward_unit == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(("kind", "options"), [("ppo", {"batch_size": 512}), ("dqn", {"potential": "value"})])
def test_the_units_of_time_make_no_difference(kind, options):
    milliseconds = TWO.replace(jobs={"size": {"dist": "exponential", "mean": 1000}})
    first, second = (learn(kind, 1000, scenario, **SMALL, **options)[-1].weights for scenario in (TWO, milliseconds))
    assert abs(first["last"]).max() > 0.005
    for name, weights in first.items():
        assert second[name] == pytest.approx(weights, abs=1e-3)


@pytest.mark.parametrize("kind", ["ppo", "dqn"])
def test_resuming_goes_on_with_the_weights_and_the_optimiser(kind):
    options = SMALL | {"batch_size": 512}
    first = learn(kind, 512, **options)[-1]
    (second,) = learn(kind, 1024, resume=first, **options, learning_rate=1e-9)
    assert (first.steps, second.steps) == (512, 1024)
    assert second.weights["last"] == pytest.approx(first.weights["last"], abs=1e-7) and first.weights["last"].any()
    assert second.state["optimizer/0/step"] == 2 * first.state["optimizer/0/step"] > 0


def test_the_first_releases_learn_shows_the_agent_as_it_learns():
    seen = {}
    ppo.learn(TWO, "fpi", 3000, 0, list(range(32)), seen.__setitem__)
    assert list(seen) == [0, 2048, 4096] and seen[0].policy(TWO).name == "ppo"
