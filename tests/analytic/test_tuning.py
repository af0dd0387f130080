import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.unbalancing.tuning import Method, default_jobs, tune_dice
from dispatchgym.envs import load_scenario, simulate


def fleet(count, server=(), **rest):
    jobs = {"size": {"dist": "exponential", "mean": 1}}
    return load_scenario(
        {"arrivals": {"load": 0.9}, "jobs": jobs, "servers": [{"count": count, **dict(server)}]} | rest
    )


@pytest.mark.parametrize("count", [4, 64, 256])
def test_no_feature_cuts_the_budget(count):
    scenarios = fleet(count), fleet(count, {"discipline": "ps"}), fleet(count, dispatcher={"refresh": 1})
    assert [default_jobs(scenario) for scenario in scenarios] == [400_000] * 3


def test_a_limit_that_is_never_met_changes_no_threshold():
    scenarios = fleet(33), fleet(33, {"limit": 10_000}, cost={"loss": 1})
    plain, limited = (make_policy("dice:tuning_jobs=1000", scenario).details for scenario in scenarios)
    assert plain == limited


def test_a_log_can_be_tuned_on_all_its_jobs(tmp_path):
    """No job of the first tenth waits, so that part cannot tell thresholds apart."""
    rng = np.random.default_rng(0)
    times = np.append(np.full(400, 100.0), rng.exponential(0.55, 3600)).cumsum()
    np.savetxt(tmp_path / "log.csv", np.c_[times, rng.exponential(1, 4000)], delimiter=",", header="t,x", comments="")
    log = load_scenario({"trace": {"path": tmp_path / "log.csv", "time": "t", "size": "x"}, "servers": [{"count": 2}]})
    by_hand = min(simulate(log, make_policy("dice", log, thresholds=[level])).cost for level in (1, 2, 4, 8, 16))
    tuned = tune_dice(log, 100, Method(first_block_only=False))
    assert simulate(log, make_policy("dice", log, thresholds=tuned.tolist())).cost < 1.02 * by_hand
