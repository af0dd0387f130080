"""Round robin and its improvements behind several dispatchers or a hold, and on servers that falter."""

import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import NotApplicable, load_scenario, simulate

EXP = {"dist": "exponential", "mean": 1}
SPELLS = [{"level": 1, "length": EXP | {"mean": 40}}, {"level": 0.3, "length": EXP | {"mean": 10}}]
FLEETS = {
    "dispatchers": {"dispatcher": {"count": 3}},
    "hold": {"dispatcher": {"hold": 2}, "servers": [{"speed": 3}, {"count": 3, "speed": 0.5}]},
    "spells": {"servers": [{"count": 4, "spells": SPELLS}]},
    "fails": {"servers": [{"fails": 0.5}, {"count": 3, "size_fee": 0.1}]},
}


def system(**changes):
    plain = {"arrivals": {"load": 0.7}, "jobs": {"size": EXP}, "servers": [{"count": 4}]}
    return load_scenario(plain | {"cost": {"of": "sojourn", "loss": 20}} | changes)


def run(scenario, name):
    return simulate(scenario, make_policy(name, scenario), jobs=20_000, reps=8, seed=6, workers=1)


@pytest.mark.parametrize("name", ["fpi-rr", "fpi-rr-star"])
@pytest.mark.parametrize("changes", FLEETS.values(), ids=FLEETS)
def test_the_improved_policies_beat_round_robin_and_say_that_they_approximate(name, changes):
    scenario = system(**changes)
    ratio = run(scenario, name).ratio_to(run(scenario, "rr"))
    assert ratio.value + ratio.ci95 < 1
    assert "approximation" in make_policy(name, scenario).details


@pytest.mark.parametrize("name", ["rr", "sita-rr", "fpi-rr"])
def test_a_hold_of_one_makes_any_pattern_one_queue(name):
    result = run(system(arrivals={"rate": 3.2}, dispatcher={"hold": 1}), name)
    assert result.cost == pytest.approx(1.74554059, abs=2 * result.ci95)  # M/M/4


def test_what_has_no_value_function_is_refused():
    with pytest.raises(NotApplicable, match="needs jobs that stay"):
        make_policy("fpi-rr", system(jobs={"size": EXP, "patience": EXP}))
    with pytest.raises(NotApplicable, match="first step must give round robin"):
        make_policy("spi", system(jobs={"size": {"dist": "constant", "value": 1}}, dispatcher={"count": 2}))
