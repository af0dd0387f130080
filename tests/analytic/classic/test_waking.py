"""A job at a waking LCFS server waits out the rest of the setup delay."""

import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import DispatchEnv, load_scenario


def test_myopic_passes_over_a_long_setup(tmp_path):
    (tmp_path / "jobs.csv").write_text("t,x\n0,1\n0,4\n1,1\n100,1\n")
    servers = [{"discipline": "lcfs", "setup": {"dist": "constant", "value": 10}}, {}]
    scenario = load_scenario({"trace": {"path": tmp_path / "jobs.csv", "time": "t", "size": "x"}, "servers": servers})
    env = DispatchEnv(scenario)
    env.reset(seed=0)
    env.step(0)
    env.step(1)
    assert -env.step(env.action_of(make_policy("myopic", scenario)))[1] == pytest.approx(3)  # and not 9 + 1
