"""Jobs that come straight to the servers of a round, beside those that take turns."""

import numpy as np
import pytest
import scipy

from dispatchgym.analytic import make_policy, solve
from dispatchgym.analytic.round_robin import PeriodicQueue
from dispatchgym.envs import Constant, Exponential, NotApplicable, load_scenario, simulate

EXP = {"dist": "exponential", "mean": 1}
FLAT = {"dist": "uniform", "low": 0.2, "high": 1.8}
MIXED = [
    {"dedicated": 0.3, "size_fee": 0.5, "power": 1},
    {"dedicated": 0.2, "speed": 1.2, "fee": 1},
    {"dedicated": 0.1, "discipline": "lcfs", "random_fee": EXP},
]


def system(servers, rate=1.2, size=FLAT, weight=None, **more):
    jobs = {"size": size, "weight": weight}
    return load_scenario({"arrivals": {"rate": rate}, "jobs": jobs, "servers": servers} | more)


def run(scenario, name):
    return simulate(scenario, make_policy(name, scenario), jobs=40_000, reps=8, seed=3, workers=1)


@pytest.mark.parametrize(("m", "rate", "dedicated"), [(2, 1.0, 0.3), (3, 0.6, 0.65)])
def test_the_queue_agrees_with_a_markov_chain_of_counts_and_phases(m, rate, dedicated):
    n, queue = 200, PeriodicQueue(rate, Exponential(mean=1), m, dedicated=dedicated)
    up, turn = np.eye(n, k=1), np.roll(np.eye(m), 1, axis=1)
    joins = turn * (np.arange(m) == m - 1)[:, None]
    moves = np.kron(up, rate * joins + dedicated * np.eye(m)) + np.kron(np.eye(n), rate * (turn - joins))
    moves += np.kron(up.T, np.eye(m))
    chances = np.linalg.solve((moves - np.diag(moves.sum(1))).T + 1, np.ones(n * m))
    sojourn = chances @ np.repeat(np.arange(n), m) / (rate / m + dedicated)  # by Little's law, in any order of service
    assert (queue.fcfs_wait + 1, queue.lcfs_sojourn) == pytest.approx((sojourn, sojourn), rel=1e-6)


def test_a_round_of_one_is_an_m_g_1_queue_with_two_classes():
    queue = PeriodicQueue(0.2, Constant(value=2), 1, dedicated=0.6, dedicated_service=Exponential(mean=0.5))
    assert queue.fcfs_wait == pytest.approx((0.2 * 4 + 0.6 * 0.5) / (2 * 0.3))
    assert queue.weighted_value(3)(2.0) == pytest.approx([(0.2 * 3 + 0.6) * 4 / (2 * 0.3)])


def test_groups_of_one_have_equal_loads_and_wait_as_pollaczek_and_khinchine_say():
    scenario = system([{"dedicated": 0.4}, {}], 1.0, EXP)
    x = scipy.optimize.brentq(lambda x: 1 - (1 + x) * np.exp(-x) - 0.3, 0, 9)  # 0.4 + 0.3 = 0.7 at each
    large, large_square = np.exp(-x), (x * x + 2 * x + 2) * np.exp(-x)
    total = ((1.4 - large) * (0.8 + 2 - large_square) + large * large_square) / (2 * 0.3)
    exact = solve("sita-rr", scenario)
    assert (exact.cost, exact.wait) == pytest.approx((total, total / 1.4), rel=1e-6)
    assert exact.value(2.0) == pytest.approx((1.4 - large) * 4 / (2 * 0.3))


@pytest.mark.parametrize("name", ["sita-rr", "rr", "rr:subsequences=0-1/2-1,chances=0.4/0.6", "rr:sequence=1/2"])
@pytest.mark.parametrize("weight", [None, "slowdown"])
def test_solved_costs_match_simulation(name, weight):
    scenario = system(MIXED, weight=weight, cost={"of": "sojourn"})
    exact, result = solve(name, scenario), run(scenario, name)
    assert exact.cost == pytest.approx(result.cost, abs=2 * result.ci95)
    assert (exact.wait, exact.sojourn) == pytest.approx((result.wait, result.sojourn), rel=0.05)


@pytest.mark.parametrize("busy", [0, 1])
@pytest.mark.parametrize("size", [FLAT, {"dist": "discrete", "values": [0.5, 1.5]}])
def test_a_group_that_its_dedicated_jobs_load_most_gets_no_others(busy, size):
    servers = [{"count": 2, "dedicated": 0.7}, {"count": 2}]
    scenario = system(servers[::-1] if busy else servers, 0.8, size)
    alone = solve("rr", system([{"count": 2}], 0.8, size)).cost
    expected = alone + 1.4 / 0.8 * 0.7 * scenario.size.moment(2) / (2 * 0.3)
    result = run(scenario, "sita-rr")
    assert solve("sita-rr", scenario).cost == pytest.approx(expected)
    assert result.cost == pytest.approx(expected, abs=2 * result.ci95)


@pytest.mark.parametrize(("basic", "improved"), [("sita-rr", "fpi-rr:groups=1/2"), ("rr", "fpi-rr")])
@pytest.mark.parametrize("servers", [MIXED, [{"count": 3, "dedicated": 0.25}]])
def test_one_step_of_policy_iteration_improves(basic, improved, servers):
    scenario = system(servers)
    exact, result = solve(basic, scenario).cost, run(scenario, improved)
    assert make_policy(improved, scenario).values.mean_cost == pytest.approx(exact)
    assert result.cost + result.ci95 < exact


def test_what_the_formulas_do_not_cover_is_refused():
    assert "load of 1.1" in make_policy("rr", system([{"dedicated": 0.7}, {}], 0.8)).unstable
    with pytest.raises(NotApplicable, match="beside dedicated jobs"):
        solve("rr", system([{"count": 65, "dedicated": 0.1}]))
    with pytest.raises(NotApplicable, match="first step must give round robin"):
        make_policy("spi", system([{"count": 2, "dedicated": 0.1}], size={"dist": "constant", "value": 1}))
