"""The value function of bands that follow the ranks, and its policy."""

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.bands.values import jobs_left
from dispatchgym.envs import NotApplicable, load_scenario, simulate
from dispatchgym.envs.engine import SystemBuilder

EXPONENTIAL = {"dist": "exponential", "mean": 1}
UNEQUAL = {"speed": 3}, {"count": 3}, {"speed": 0.5, "fee": 0.2}


def system(servers=({"count": 2},), load=0.8, size=EXPONENTIAL, arrivals=(), **rest):
    parts = {"arrivals": {"load": load, **dict(arrivals)}, "jobs": {"size": size}, "servers": list(servers)}
    return load_scenario(parts | rest)


def read(values, scenario, backlogs, size=1.0):
    """The value of a state, and the admission costs there."""
    view, out = SystemBuilder(scenario).view(0), np.zeros((2, scenario.k))
    view.backlog[:], view.service[:] = backlogs, size * view.slowness
    values.server_values(view, out[0])
    values.admission_costs(view, out[1])
    return out[0].sum(), out[1]


def test_the_share_of_jobs_left_is_that_of_exponential_sizes():
    """Above the size x lie the share exp(-x) of the jobs, and the share (1 + x) exp(-x) of the work."""
    x, left = np.array([0.3, 1.0, 2.5, 5.0]), jobs_left(system())
    found = np.interp(1 - (1 + x) * np.exp(-x), np.linspace(0, 1, len(left)), left)
    assert found == pytest.approx(np.exp(-x), abs=1e-3)


def test_on_one_server_the_value_is_that_of_the_mg1_queue():
    one = system([{}], cost={"of": "sojourn"})
    assert read(make_policy("bands", one).values, one, [3.0])[0] == pytest.approx(0.8 * 3**2 / (2 * 0.2))


def test_the_value_of_two_servers_by_hand():
    """Jobs of size 1 are 3 in 4 and bring half of the work, so the bands are 3/4 and 1/4, and h is 3/4."""
    two = system(size={"dist": "discrete", "values": [1, 3], "probabilities": [0.75, 0.25]}, load=0.75)

    def pooled(u):
        return two.rate * u**2 / (2 * 0.25)

    expected = (1 - 0.75**2) * (0.75 * pooled(1) + 0.25 * pooled(5)) + 0.75**2 * 0.75 * pooled(3)
    values = make_policy("bands", two).values
    assert [read(values, two, backlogs)[0] for backlogs in ([1, 5], [5, 1])] == pytest.approx([expected] * 2)


@pytest.mark.parametrize("cost", [{"of": "sojourn"}, {"shape": "deadline", "tau": 1.5}, {"shape": "power", "n": 2}])
def test_an_admission_cost_is_the_charge_plus_the_rise_in_value(cost):
    scenario, rng = system(UNEQUAL, cost=cost), np.random.default_rng(0)
    values = make_policy("bands", scenario).values
    for _ in range(20):
        backlogs, size = rng.exponential(2, 5) * (rng.random(5) < 0.7), rng.exponential(2)
        value, admission = read(values, scenario, backlogs, size)
        for i, server in enumerate(scenario.fleet):
            service = size / server.speed
            charge = server.fee + scenario.costs[i](backlogs[i] + service * (cost.get("of") == "sojourn"))
            after = read(values, scenario, backlogs + service * np.eye(5)[i])[0]
            assert admission[i] == pytest.approx(charge + after - value)


def test_it_beats_first_policy_iteration_on_equal_servers():
    busy = system([{"count": 4}], load=0.9)
    ours, fpi = (simulate(busy, make_policy(name, busy), jobs=20_000, reps=4, workers=1) for name in ("bands", "fpi"))
    ratio = ours.ratio_to(fpi)
    assert ratio.value + ratio.ci95 < 0.9


def test_under_a_deadline_no_queue_is_given_up_for_good():
    late = system(load=0.9, cost={"shape": "deadline", "tau": 1})
    values = make_policy("bands", late).values
    assert [read(values, late, [2, far], 3.0)[1].argmin() for far in (20, 2000)] == [1, 0]


def test_a_batch_goes_shortest_first():
    one = system([{}], arrivals={"batch": {"dist": "geometric", "mean": 3}})
    ours, fpi, lwl = (simulate(one, make_policy(p, one), jobs=2000, reps=1).cost for p in ("bands", "fpi", "lwl"))
    assert ours == pytest.approx(fpi) and ours < lwl


@pytest.mark.parametrize(("name", "reason"), [("energy", "stay on"), ("coxian", "sizes"), ("web-farm", "sharing")])
def test_it_refuses_what_it_does_not_model(name, reason):
    with pytest.raises(NotApplicable, match=reason):
        make_policy("bands", name)
