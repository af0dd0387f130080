import importlib

import numpy as np
import pytest

from dispatchgym.envs import Result, load_scenario
from dispatchgym.envs.trials.ratios import half_width
from dispatchgym.experiments.advising.recommendation import recommend

SCENARIO = load_scenario("two-servers")


def advice(scenario=SCENARIO, **costs):
    results = [
        (name, Result(np.mean(c), half_width(c), None, None, None, 1, {}, tuple(c), "")) for name, c in costs.items()
    ]
    return recommend(scenario, results, "lwl")


def test_the_best_of_many_equal_rivals_is_seldom_taken_for_a_gain():
    rng, tries = np.random.default_rng(0), 200
    names = ["lwl", *"abcdefghij"]
    wins = sum(
        advice(**dict(zip(names, rng.normal(10, 1, (11, 20)), strict=True))).policy != "lwl" for _ in range(tries)
    )
    assert wins / tries < 0.025 + 3 * (0.025 / tries) ** 0.5


def test_a_sure_gain_is_preferred_to_a_larger_one_that_may_be_chance():
    base = np.arange(10.0, 30)
    found = advice(lwl=base, sure=0.9 * base, lucky=0.8 * base + np.tile([8, -8], 10), jsq=1.5 * base, rr=2 * base)
    assert found.policy == "sure"
    assert [(gain.over, gain.value) for gain in found.gains] == [
        ("lwl", pytest.approx(0.1)),
        ("rr", pytest.approx(0.55)),
    ]
    assert "lucky may be better" in found.text
    assert "use jsq: 25% less than under rr" in found.text


def test_no_advice_is_made_up():
    assert "too few jobs" in advice(lwl=[2.0], rr=[1.0]).text
    assert "nothing to gain" in advice(lwl=[0.0, 0.0], rr=[1.0, 2.0]).text
    assert advice(lwl=[1.0, 2.0]) is None
    assert advice(lwl=[1.0, 1.1], paid=[-1.0, -1.1]).policy is None


@pytest.mark.parametrize(
    ("cost", "name"),
    [({"scale": 2}, "wait"), ({"start": 1}, "cost"), ({"terms": [{"shape": "deadline", "tau": 1}]}, "cost")],
)
def test_only_a_linear_cost_is_called_the_wait(cost, name):
    assert f"mean {name} is 50% less" in advice(SCENARIO.replace(cost=cost), lwl=[2.0, 4.0], dice=[1.0, 2.0]).text


def test_round_robin_keeps_its_place_unless_a_blind_policy_clearly_beats_it():
    base = np.arange(10.0, 30)
    found = advice(lwl=base, rr=2 * base, **{"jsq-d": 1.999 * base + np.tile([1, -1], 10)})
    assert "no policy here is clearly better than rr" in found.text and "use jsq-d" not in found.text


def test_a_gain_on_a_log_that_is_too_short_is_said_to_be_unsure():
    base = np.arange(10.0, 30)
    results = [
        (name, Result(np.mean(c), 1, None, None, None, 1, {}, tuple(c), "", in_blocks=True, too_short=True))
        for name, c in {"lwl": base, "dice": base / 2}.items()
    ]
    assert "The log is too short" in recommend(SCENARIO, results, "lwl").text


def test_the_advisers_old_path_still_imports():
    old = importlib.import_module("dispatchgym.experiments.workload.advice")
    assert (old.advise, old.percent(0.5), old.LEAST_GAIN) == (recommend, "50%", 0.0005)


BASE = np.arange(10.0, 30)
LOSS = {"of": "sojourn", "loss": 10}


@pytest.mark.parametrize(("server", "quantity"), [({}, "sojourn"), ({"fails": 0.1}, "cost"), ({"limit": 3}, "cost")])
def test_a_cost_with_losses_in_it_is_not_called_a_time(server, quantity):
    scenario = SCENARIO.replace(servers=[{"count": 2} | server], cost=LOSS)
    assert f"Its mean {quantity} is 50%" in advice(scenario, lwl=BASE, fpi=BASE / 2).text


def test_a_health_check_is_known_to_need_no_sizes():
    costs = {"lwl": BASE, "jsq": BASE, "nginx-max-fails": BASE / 2}
    assert "size is not known" not in advice(**costs).text
    assert "nginx-max-fails is the cheapest here" in advice(**costs, fpi=BASE / 4).text


def test_the_assumptions_name_several_dispatchers(tmp_path):
    (log := tmp_path / "log.csv").write_text("time,size\n0,1\n2,1\n")
    trace = {"path": str(log), "time": "time", "size": "size"}
    scenario = load_scenario({"trace": trace, "servers": [{"count": 2}], "dispatcher": {"count": 3}})
    text = advice(scenario, lwl=BASE, fpi=BASE / 2).text
    assert "each of 3 dispatchers sees job sizes and backlogs with no delay, but only of its own jobs" in text
