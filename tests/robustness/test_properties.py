import runpy
from pathlib import Path

import pytest

from dispatchgym.analytic.catalogue import catalogue

laws = runpy.run_path(Path(__file__).parents[2] / "benchmarks/properties.py")
SEEDS = [0]


def test_work_is_conserved_and_littles_law_holds(tmp_path):
    for seed in range(24):
        laws["check_dynamics"](laws["random_scenario"](seed, tmp_path), seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_each_policy_is_refused_or_runs_repeatably_in_any_unit_of_time(seed, tmp_path):
    scenarios = [laws["random_scenario"](seed, tmp_path, unit) for unit in (1.0, laws["STRETCH"])]
    outcomes = {name: laws["check_policy"](name, *scenarios, seed) for name in catalogue()}
    assert outcomes["rr"] != "refused"
