"""Servers with slots, sharing and limits, against values from solvers written apart, and closed forms."""

import math

import numpy as np
import pytest

from dispatchgym.analytic import make_policy, solve, value_features
from dispatchgym.analytic.coxian import evaluate
from dispatchgym.envs import NotApplicable, Scenario, simulate

EXP = {"dist": "exponential", "mean": 1}
CONSTANT = {"dist": "constant", "value": 1}
CORES = {"slots": 4, "contention": 0.1}


def system(rate, *servers, size=EXP, observe="counts", cost=None, **more):
    return Scenario.parse(
        {
            "observe": observe,
            "arrivals": {"rate": rate},
            "jobs": {"size": size},
            "servers": list(servers),
            "cost": {"of": "sojourn"} | (cost or {}),
        }
        | more
    )


OPEN = system(4, CORES, {"speed": 2})
LIMITED = system(5.5, CORES | {"limit": 8}, {"speed": 2, "limit": 4}, cost={"loss": 10})


@pytest.mark.parametrize(
    ("scenario", "costs"), [(OPEN, (2.1677153, 1.4598033, 1.4447258)), (LIMITED, (3.2759491, 2.8245270, 2.7991511))]
)
def test_two_unequal_servers_have_the_reference_costs(scenario, costs):
    assert [solve(name, scenario).cost for name in ("rnd", "bhulai", "optimal")] == pytest.approx(costs, abs=5e-7)


@pytest.mark.parametrize(
    ("scenario", "limits", "jsq", "sed"),
    [(OPEN, np.inf, 1.5765804, 1.4756197), (LIMITED, [8, 4], 2.9209432, 2.8470417)],
)
def test_the_chain_evaluates_any_rule_on_counts(scenario, limits, jsq, sed):
    def cost(score):
        return evaluate(scenario, lambda n, _: np.where(n < limits, score(n), 1e9 + score(n)).argmin(1)).cost

    assert cost(lambda n: n) == pytest.approx(jsq, abs=5e-7)
    assert cost(lambda n: (n + 1) / scenario.capacities) == pytest.approx(sed, abs=5e-7)


def test_one_server_has_the_reference_admission_costs():
    features = value_features(system(2.4, CORES), [[0], [1], [2]], "bhulai")
    assert features[:, 0] == pytest.approx([2.02735476, 2.45541924, 3.05418751], abs=1e-8)


@pytest.mark.parametrize(
    ("rate", "server", "size", "sojourn"),
    [
        (2.4, CORES, EXP, 2.02735476),
        (0.8, {"discipline": "ps"}, CONSTANT, 5),
        (0.8, {"discipline": "srpt"}, EXP, 2.35277327),
        (0.8, {"discipline": "srpt"}, CONSTANT, 3),  # M/D/1
        (50, {"slots": 10**9}, CONSTANT, 1),
    ],
)
def test_one_server_has_its_known_sojourn(rate, server, size, sojourn):
    assert solve("rnd", system(rate, server, size=size)).sojourn == pytest.approx(sojourn, rel=1e-6)


@pytest.mark.parametrize("policy", ["rnd", "bhulai"])
def test_an_overloaded_loss_system_follows_erlang_b(policy):
    terms = [150**n / math.factorial(n) for n in range(101)]
    lost = terms[-1] / sum(terms)
    found = solve(policy, system(150, {"slots": 100, "limit": 100, "fee": 2}, cost={"loss": 7}))
    assert (found.details["lost"], found.cost, found.sojourn) == pytest.approx((lost, 7 * lost + 3 * (1 - lost), 1))


def test_the_best_split_may_give_one_of_two_equal_servers_the_excess():
    scenario = system(2.6, {"count": 2, "limit": 30}, cost={"loss": 5})
    scanned = min(solve("rnd", scenario, split=(p,)).cost for p in np.linspace(0.02, 0.5, 49))
    assert solve("rnd", scenario).cost <= scanned < 0.7 * solve("rnd:split=0.5", scenario).cost


@pytest.mark.parametrize("policy", ["rnd", "bhulai", "optimal"])
def test_exact_costs_agree_with_simulation_in_overload(policy):
    servers = CORES | {"limit": 9, "fee": 0.5}, {"discipline": "ps", "speed": 2, "limit": 5}, {"limit": 3}
    weight = {"dist": "constant", "value": 2} if policy == "optimal" else {"dist": "exponential", "mean": 2}
    jobs = {"size": EXP, "weight": weight}
    scenario = system(7, *servers, cost={"of": "wait", "loss": 6}, jobs=jobs)
    result = simulate(scenario, make_policy(policy, scenario), jobs=40_000, reps=8, seed=1)
    assert abs(result.cost - solve(policy, scenario).cost) < 2 * result.ci95


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (system(4, CORES, {"speed": 2}, size=CONSTANT), "not exponential"),
        (system(4, CORES, {"speed": 2, "discipline": "srpt"}), "SRPT"),
        (system(4, CORES, {"speed": 2}, cost={"shape": "deadline", "tau": 3}), "not linear"),
        (OPEN.replace(dispatcher={"refresh": 0.1}), "stale"),
        (OPEN.replace(arrivals={"rate": 4, "gaps": CONSTANT}), "gaps"),
    ],
)
def test_bhulai_says_when_it_approximates_and_still_beats_the_split(scenario, words):
    policy = make_policy("bhulai", scenario)
    assert words in policy.details["approximation"]
    with pytest.raises(NotApplicable):
        solve("bhulai", scenario)
    improved, basic = (simulate(scenario, p, jobs=20_000, reps=4) for p in (policy, make_policy("rnd", scenario)))
    assert improved.cost < basic.cost


def test_bhulai_is_exact_and_lists_no_jobs_when_sizes_are_seen():
    seen = OPEN.replace(observe="sizes")
    policy = make_policy("bhulai", seen)
    assert "approximation" not in policy.details
    assert not policy.rule.walks_jobs
    assert solve("bhulai", seen).cost == pytest.approx(1.4598033, abs=5e-7)


def test_sita_e_loads_servers_by_their_capacity():
    scenario = system(3, {"slots": 3}, {}, size={"dist": "uniform", "low": 0, "high": 2}, observe="sizes")
    assert make_policy("sita-e", scenario).details["cutoffs"] == pytest.approx([math.sqrt(3)])
    with pytest.raises(NotApplicable, match="use sita-e"):
        make_policy("sita-opt", scenario)


@pytest.mark.parametrize("policy", ["fpi", "fpi-sita", "lookahead", "bhulai"])
def test_other_arrivals_and_a_stale_view_are_marked(policy):
    scenario = system(
        1.2, {"count": 2}, observe="sizes", arrivals={"rate": 1.2, "gaps": CONSTANT}, dispatcher={"refresh": 1}
    )
    assert "gaps of a given law and a stale view" in make_policy(policy, scenario).details["approximation"]
    with pytest.raises(NotApplicable, match="no formula"):
        solve(policy, scenario)
