import numpy as np
import pytest

from dispatchgym.agents import load_agent, ppo
from dispatchgym.agents.inputs import make_inputs
from dispatchgym.agents.training_env import TrainingEnv
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, load_scenario, simulate


def checkpoints(scenario, steps):
    agents = []
    ppo.learn(scenario, "fpi", steps, 0, list(range(256)), lambda _, agent: agents.append(agent))
    return agents


@pytest.mark.parametrize("name", ["two-servers", "fees", "unequal-speeds", "slowdown"])
def test_an_untrained_agent_acts_as_fpi(name):
    scenario = load_scenario(name)
    agent, fpi = checkpoints(scenario, 0)[0].policy(scenario), make_policy("fpi", scenario)
    model = ppo.PPO(ppo._WarmPolicy, env := TrainingEnv(scenario, make_inputs(scenario, "fpi"), 32, 1000))
    env.seed(0)
    observations = env.reset()
    for _ in range(50):
        actions = model.predict(observations, deterministic=True)[0]
        assert (actions == env.lanes.choose(fpi.rule)).all() and (actions == env.lanes.choose(agent.rule)).all()
        observations = env.step(actions)[0]


def test_shaping_shifts_every_policy_by_the_wait_of_the_pooled_queue():
    scenario = load_scenario("two-servers").with_load(0.5)
    for policy in (make_policy(name, scenario) for name in ("lwl", "rnd")):
        env = TrainingEnv(scenario, make_inputs(scenario, "fpi"), 256, 10**6)
        env.seed(0), env.reset()
        shaped = -np.mean([env.step(env.lanes.choose(policy.rule))[1] for _ in range(2000)]) / 0.5
        assert shaped == pytest.approx({"lwl": 1 / 3, "rnd": 1}[policy.name] - 0.5, abs=0.02)


def test_training_beats_fpi_and_survives_saving(tmp_path):
    scenario = load_scenario("two-servers")
    agent = checkpoints(scenario, 600_000)[-1]
    agent.save(tmp_path, scenario)
    policies = agent.policy(scenario), load_agent(tmp_path), make_policy("fpi", scenario)
    trained, loaded, fpi = (simulate(scenario, policy, jobs=20_000, seed=999) for policy in policies)
    assert trained.costs == loaded.costs
    assert loaded.ratio_to(fpi).value + loaded.ratio_to(fpi).ci95 < 1
    next(tmp_path.glob("*.safetensors")).write_bytes(b"x")
    with pytest.raises(InputError, match="damaged"):
        load_agent(tmp_path)
