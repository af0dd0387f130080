import numpy as np
import pytest
from support.properties import build, check_dynamics, check_policy, in_two_units, random_scenario, tied_scenario
from support.replica_model import DEFAULTS, ROUTERS

from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import load_scenario, simulate

SEEDS = 2, 6, 12, 32, 33, 35, 54  # quick to build, and between them they have most features


def test_work_is_conserved_and_littles_law_holds(tmp_path):
    for seed in range(24):
        check_dynamics(random_scenario(seed, tmp_path), seed)


def test_each_policy_is_refused_or_runs_repeatably_in_any_unit_of_time(tmp_path):
    outcomes = {name: set() for name in catalogue()}
    for seed in SEEDS:
        scenarios = in_two_units(random_scenario, seed, tmp_path)
        for name, seen in outcomes.items():
            seen.add(check_policy(name, *scenarios, seed))
    never_ran = {name for name, seen in outcomes.items() if seen == {"refused"}}
    assert never_ran <= {"spi", *ROUTERS}  # they need constant sizes, or replicas
    assert "solved" in outcomes["rnd"] and "refused" in outcomes["fpi"]


def test_routers_choose_alike_in_any_unit_of_time():
    def cost(name, unit):
        times = {key: DEFAULTS[key] * unit for key in ("step", "linear", "square", "read")}
        scenario = load_scenario("llm-chat").replace(servers=[{"count": 4, "llm": times}])
        return simulate(scenario, build(name, scenario), jobs=300, reps=1).cost / unit

    for name in *sorted(ROUTERS), "myopic", "fpi":
        assert cost(name, 2.0**-10) == pytest.approx(cost(name, 1.0)), name


def test_ties_fall_the_same_way_in_any_unit_of_time(tmp_path):
    for seed in (0, 3, 6, 12, 14, 19, 20, 28, 31):
        one, other, unit = in_two_units(tied_scenario, seed, tmp_path)
        for name in ("lwl", "jsq", "jiq", "myopic", "dice", "card", "sita-e", "sita-rr", "fpi"):
            if policy := build(name, one):
                run = {"jobs": 400, "reps": 2, "warmup": 0}
                stretched = np.divide(simulate(other, build(name, other), **run).costs, unit)
                assert np.allclose(stretched, simulate(one, policy, **run).costs, rtol=1e-6), (seed, name)
