"""The value functions of shared and limited servers, against the engine's own charges."""

import numpy as np
import pytest
from support.poisson_equation import assert_poissons_equation

from dispatchgym.analytic import make_policy, value_features
from dispatchgym.envs import NotApplicable, Scenario, simulate
from dispatchgym.envs.engine import SystemBuilder
from dispatchgym.envs.engine.view import NEXT, REMAINING, SLOT_WEIGHT

EXP = {"dist": "exponential", "mean": 1}
PS = {"discipline": "ps"}


def system(rate, *servers, observe="sizes", jobs=None, **cost):
    parts = {"arrivals": {"rate": rate}, "jobs": {"size": EXP} | (jobs or {}), "servers": list(servers)}
    return Scenario.parse(parts | {"observe": observe, "cost": cost})


def test_processor_sharing_has_the_reference_values():
    scenario = system(0.8, PS, of="sojourn")
    values, out = make_policy("fpi", scenario).values, np.zeros(1)
    view = SystemBuilder(scenario).system(0, track_jobs=True).seen
    view.service[0] = 2
    values.admission_costs(view, out)
    assert out[0] == pytest.approx(10.4384055, abs=1e-7)
    view.slots[:2, REMAINING], view.slots[:2, SLOT_WEIGHT], view.links[:2, NEXT] = (2, 0.5), 1, (1, -1)
    view.top[0], view.count[0] = 0, 2
    values.server_values(view, out)
    assert out[0] + 2.5 == pytest.approx(16.6396049, abs=1e-7)  # their service is already paid for


@pytest.mark.parametrize(
    ("policy", "scenario"),
    [
        ("fpi", system(2.2, PS | {"speed": 2, "fee": 0.3}, {"speed": 1.5}, jobs={"weight": EXP}, of="wait")),
        ("fpi", system(1.3, PS | {"count": 2}, of="sojourn")),
        ("bhulai", system(4, {"slots": 4, "contention": 0.1}, {"speed": 2}, observe="counts", of="sojourn")),
        ("bhulai", system(3, PS | {"limit": 4, "fee": 1}, {"limit": 3}, observe="counts", of="wait", loss=5)),
    ],
)
def test_poissons_equation_holds_under_the_split(policy, scenario):
    assert_poissons_equation(scenario, policy, make_policy(policy, scenario), steps=20_000)


def test_an_admission_cost_is_the_charge_plus_the_rise_in_value():
    weight = {"dist": "exponential", "mean": 2}
    scenario = system(0.7, PS | {"fee": 0.3}, jobs={"weight": weight}, of="sojourn")
    values, before, after, cost = make_policy("fpi", scenario).values, np.zeros(1), np.zeros(1), np.zeros(1)
    view, rng = SystemBuilder(scenario).system(0, track_jobs=True).seen, np.random.default_rng(0)
    for job in range(8):
        view.service[0], view.weight = rng.exponential(2, 2) * (20 if job > 4 else 1, 1)
        values.server_values(view, before)
        values.admission_costs(view, cost)
        view.slots[job, [REMAINING, SLOT_WEIGHT]], view.links[job, NEXT] = (view.service[0], view.weight), view.top[0]
        view.top[0], view.count[0] = job, job + 1
        values.server_values(view, after)
        assert cost == pytest.approx(0.3 + view.weight * view.service[0] + after - before)


def test_fpi_beats_the_split_and_marks_other_laws():
    scenario = system(2.4, PS | {"speed": 2}, PS, of="sojourn")
    policy = make_policy("fpi", scenario)
    assert "approximation" not in policy.details
    assert simulate(scenario, policy, jobs=20_000, reps=4).cost < 0.75 * policy.values.mean_cost
    constant = scenario.replace(jobs={"size": {"dist": "constant", "value": 1}})
    assert "not exponential" in make_policy("fpi", constant).details["approximation"]
    with pytest.raises(NotApplicable, match="reads each job"):
        value_features(scenario, np.zeros(5))
