"""Fees that depend on the job, costs of its size, and dedicated jobs, from the file to the improved policies."""

import copy
import math

import numba
import numpy as np
import pytest
import scipy

from dispatchgym.analytic import make_policy, solve, value_features
from dispatchgym.envs import Cost, InputError, NotApplicable, load_scenario, observation_fields, simulate
from dispatchgym.envs.gym.environment import DispatchEnv

EXP = {"dist": "exponential", "mean": 1}
LATE = {"shape": "deadline", "tau": 0, "per_size": 3}


def system(servers, rate=1.0, size=EXP, **more):
    return load_scenario({"arrivals": {"rate": rate}, "jobs": {"size": size}, "servers": servers} | more)


def run(scenario, name, jobs=20_000):
    return simulate(scenario, make_policy(name, scenario), jobs=jobs)


FEES = system([{"fee": 0.5, "random_fee": EXP}, {"random_fee": EXP, "size_fee": 2}])
DEDICATED = system([{"dedicated": 0.4, "power": 1}, {"speed": 2, "dedicated": 0.1}])
SETUP = {"count": 2, "setup": {"dist": "constant", "value": 1}}
BATCHES = {"rate": 0.8, "batch": {"dist": "geometric", "mean": 2}}
CASES = {
    "fees": FEES,
    "fees, batches": FEES.replace(arrivals=BATCHES),
    "deadline": system([{"speed": 2}, {}], 2, cost=LATE | {"tau": 0.5, "of": "sojourn"}),
    "tight deadline": system([{"count": 2}], cost=LATE | {"tau": 2, "per_size": 0.5, "of": "sojourn"}),
    "deadline, two sizes": system([{"count": 2}], size={"dist": "discrete", "values": [0.3, 2]}, cost=LATE),
    "deadline, setup, batches": system([SETUP], cost=LATE, arrivals=BATCHES),
    "dedicated": DEDICATED,
    "dedicated, lcfs": system([{"dedicated": 0.5, "discipline": "lcfs"}, {"discipline": "lcfs"}], 0.8),
    "all three": system([{"dedicated": 0.3, "size_fee": 0.1}, {"random_fee": EXP | {"mean": 0.1}}], cost=LATE),
}


@pytest.mark.parametrize("scenario", CASES.values(), ids=CASES)
def test_a_random_split_costs_what_is_solved_and_fpi_less(scenario):
    exact, basic, better = solve("rnd", scenario), run(scenario, "rnd"), run(scenario, "fpi")
    assert basic.cost == pytest.approx(exact.cost, abs=2 * basic.ci95)
    assert basic.sojourn == pytest.approx(exact.sojourn, rel=0.05)
    assert better.cost + better.ci95 < exact.cost
    assert make_policy("fpi", scenario).values.mean_cost == pytest.approx(exact.cost, rel=1e-3)
    assert load_scenario(scenario.to_dict()).to_dict() == scenario.to_dict()


def test_a_blind_policy_pays_the_mean_fees():
    assert solve("rnd:split=0.5", FEES).cost == pytest.approx(1 + (1.5 + 3) / 2)
    assert solve("rr", FEES).cost == pytest.approx(solve("rr", system([{"count": 2}])).cost + 2.25)
    assert run(FEES, "fpi-rr").cost < 0.8 * solve("rr", FEES).cost


@pytest.mark.parametrize("name", ["myopic", "fpi", "fpi-rr"])
def test_with_nothing_else_to_pay_a_job_pays_the_least_of_independent_fees(name):
    result = run(system([{"count": 4, "random_fee": EXP}], cost={"scale": 0}), name)
    assert result.cost == pytest.approx(1 / 4, abs=2 * result.ci95)


def test_the_reward_and_the_admission_costs_follow_from_the_observation():
    scenario = FEES.replace(cost=Cost(joint=lambda w, x: w * x))
    env, fields = DispatchEnv(scenario), observation_fields(scenario)
    seen, _ = env.reset(seed=1)
    rows = []
    for server in [0, 1, 1] * 20:
        rows.append(seen)
        own = [0.5, 0] + seen[fields["fee"]] + seen[:2] * seen[2]
        assert seen[fields["fee"]][1] > 2 * seen[2]
        seen, reward, *_ = env.step(server)
        assert -reward == pytest.approx(own[server], rel=1e-5)
    rows = np.array(rows, float)
    u, x = rows[:, :2], rows[:, 2:3]
    expected = [0.5, 0] + rows[:, fields["fee"]] + u * x + x * (2 * u + x) / 2  # v = u² / 2 at load 0.5
    assert value_features(scenario, rows, "fpi:split=0.5")[:, :2] == pytest.approx(expected, rel=1e-3)
    assert copy.deepcopy(env).step(0)[1] == env.step(0)[1]


@numba.njit
def over_three_sizes(w, x):
    return 1.0 if w > 3 * x else 0.0


@pytest.mark.parametrize("cost", [LATE, Cost(joint=over_three_sizes, n=0)], ids=["file", "joint"])
def test_the_chance_of_waiting_three_times_the_size_in_m_m_1(cost):
    """P(W > 3X) = ρ E[exp(-3 (1 - ρ) X)]."""
    scenario, exact = system([{}], 0.5, cost=cost), 0.5 / (1 + 1.5)
    found, result = solve("rnd", scenario), run(scenario, "rnd")
    assert found.cost == pytest.approx(exact, abs=max(found.details.get("error", 0), 1e-6))
    assert result.cost == pytest.approx(exact, abs=2 * result.ci95)
    # Proposition 3, where E[c(W + y, X)] = 1 - exp(-y / 3) × 0.8.
    assert found.value(2.0) == pytest.approx(0.8 * (2 - 3 * (1 - math.exp(-2 / 3))), rel=1e-3)


def test_a_joint_cost_that_fails_names_the_point():
    with pytest.raises(InputError, match=r"failed at w = 0, x = .*ZeroDivisionError"):
        run(system([{}], 0.5, cost=Cost(joint=lambda w, x: x / w)), "lwl", 100)


def test_a_joint_cost_with_no_finite_mean_is_not_solved():
    with pytest.raises(NotApplicable, match="finite mean"):
        solve("rnd", system([{}], 0.5, cost=Cost(joint=numba.njit(lambda w, x: w / x))))


@pytest.mark.parametrize("dedicated", [0.3, 0.9])
@pytest.mark.parametrize("tau", [None, 2])
def test_the_best_split_beside_dedicated_jobs_has_the_least_m_m_1_cost(dedicated, tau):
    def cost(share):
        loads = dedicated + 0.5 * share, 0.5 * (1 - share)
        return sum(r * r * (math.exp(-(1 - r) * tau) if tau else 1 / (1 - r)) for r in loads) / 0.5

    best = scipy.optimize.minimize_scalar(cost, bounds=(0, min(1, 1.9 * (1 - dedicated))), options={"xatol": 1e-10})
    found = solve(
        "rnd", system([{"dedicated": dedicated}, {}], 0.5, cost={"shape": "deadline", "tau": tau} if tau else {})
    )
    assert found.cost == pytest.approx(best.fun, rel=1e-5)
    assert found.details["split"][0] == pytest.approx(best.x, abs=2e-3)


def test_the_rewards_hold_the_costs_of_dedicated_jobs():
    scenario = system([{"dedicated": 0.9, "size_fee": 1}, {}], 0.05, observe="counts")
    env = DispatchEnv(scenario)
    env.reset(seed=0)
    rewards = [env.step(1)[1] for _ in range(5000)]
    assert -np.mean(rewards) == pytest.approx(18 * (9 + 1) + 0.05 / 0.95, rel=0.2)


def test_the_load_counts_dedicated_jobs_and_an_overload_by_them_is_found():
    assert (DEDICATED.load, DEDICATED.with_load(0.8).rate) == pytest.approx((0.5, 1.9))
    crowded = system([{"dedicated": 0.7}, {}])
    assert "unstable" in run(crowded, "rr").note
    assert run(crowded, "jsq").cost > 0


def test_a_large_fleet_charges_the_extras_too():
    result = run(system([{"count": 300, "size_fee": 2, "dedicated": 0.25}], 75, cost={"scale": 0}), "rr", 2000)
    assert result.cost == pytest.approx(4, abs=2 * result.ci95)


@pytest.mark.parametrize("name", ["sita-e", "lookahead", "optimal", "bhulai", "dice"])
@pytest.mark.parametrize("case", ["fees", "deadline", "dedicated"])
def test_a_policy_that_does_not_declare_them_refuses_them(name, case):
    with pytest.raises(NotApplicable):
        make_policy(name, CASES[case])


@pytest.mark.parametrize(
    ("servers", "more", "words"),
    [
        ([{"dedicated": 1}, {"speed": 5}], {}, "alone overloads"),
        ([{"dedicated": 0.6}], {"arrivals": {"load": 0.5}}, "too few are left"),
        ([{"dedicated": 0.6}], {"rate": 0.5}, "rate below 0.4"),
        ([{"dedicated": 0.1}], {"arrivals": BATCHES}, "single Poisson"),
        ([{"count": 2, "discipline": "lcfs"}], {"cost": LATE}, "rules out LCFS"),
        ([{"count": 2}], {"cost": {"per_size": 2}}, "belongs to shape"),
    ],
)
def test_a_bad_scenario_says_what_to_change(servers, more, words):
    with pytest.raises(InputError, match=words):
        system(servers, **more)
