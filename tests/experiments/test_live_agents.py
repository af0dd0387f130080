import numpy as np
import pytest
from safetensors.numpy import load_file

from dispatchgym.agents import load_agent
from dispatchgym.agents.saving.agent import Agent
from dispatchgym.agents.saving.kinds import KINDS, find_learner
from dispatchgym.analytic import make_policy
from dispatchgym.analytic.dispatcher import Dispatcher
from dispatchgym.envs import simulate
from dispatchgym.experiments.training import train

SCENARIO = "unequal-speeds"


@pytest.mark.parametrize("kind", sorted(KINDS))
def test_a_saved_agent_decides_in_a_dispatcher_as_in_the_simulator(tmp_path, kind):
    train(SCENARIO, tmp_path / "start", "fpi", 0, agent=kind, score=False, validation_jobs=10)
    rng, start = np.random.default_rng(0), load_file(next(tmp_path.glob("start/weights-*")))
    # Noise stands in for learning, so that the agent is not its warm start.
    weights = {
        name: x + rng.normal(size=x.shape).astype(x.dtype) * (x == 0) * (x.size > 1) for name, x in start.items()
    }
    weights |= {name: start[name] for name in start.keys() & {"work", "context", "pooled"}}  # knots are not learned
    Agent("fpi", weights, find_learner(kind)).save(tmp_path / "agent", SCENARIO)
    agent = load_agent(tmp_path / "agent")
    dispatch = Dispatcher(agent, SCENARIO)

    def live(observations):
        return [dispatch(row[:-1], row[-1]) for row in observations]

    policies = live, agent, make_policy("fpi", SCENARIO)
    ours, simulated, warm_start = (simulate(SCENARIO, policy, jobs=300, reps=1).cost for policy in policies)
    assert ours == pytest.approx(simulated) != warm_start
