"""The learners' own charges at a waking LCFS server. Weights that were learned without the setup keep their rule."""

import numpy as np
import pytest

from dispatchgym.agents.afterstate import basis as afterstate
from dispatchgym.agents.search import rule as search
from dispatchgym.envs import load_scenario
from dispatchgym.envs.engine import SystemBuilder, restart, step


def afterstate_charges(scenario, view, dropped):
    basis = afterstate.Basis(scenario, None, *[np.array([0.0, 50.0])] * 3)
    weights = {name: x for name, x in basis.weights(np.zeros(basis.size)).items() if name != dropped}
    rule = afterstate.load_rule(scenario, None, None, weights)
    rule.choose(view)
    return rule.preview.charge


def search_charges(scenario, view, dropped):
    weights = {name: x for name, x in search.weights_of(np.zeros(search.SHAPE)).items() if name != dropped}
    rule = search.load_rule(scenario, None, None, weights)
    rule.choose(view)
    return rule.charge


@pytest.mark.parametrize("charges", [afterstate_charges, search_charges])
@pytest.mark.parametrize(("dropped", "wait"), [("", 9), ("counts_waking", 0)])
def test_the_charge_has_the_rest_of_the_setup_unless_the_weights_were_learned_without(tmp_path, charges, dropped, wait):
    (tmp_path / "jobs.csv").write_text("t,x\n0,1\n0,4\n1,1\n100,1\n101,1\n102,1\n103,1\n104,1\n")
    servers = [{"discipline": "lcfs", "setup": {"dist": "constant", "value": 10}}, {}]
    scenario = load_scenario({"trace": {"path": tmp_path / "jobs.csv", "time": "t", "size": "x"}, "servers": servers})
    system = SystemBuilder(scenario).system(0)
    restart(system, 0)
    step(system, 0)
    step(system, 1)
    assert sorted(charges(scenario, system.seen, dropped)) == pytest.approx(sorted([wait + 1, 3]))
