import math
import tracemalloc

import numpy as np
import pytest

from dispatchgym.analytic import make_policy, solve
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.envs.engine.state.histogram import BINS
from dispatchgym.envs.engine.view import Rule

EXP = {"dist": "exponential", "mean": 1}


def system(size=EXP, servers=({},), load=0.6, weight=None, batch=None, **rest):
    arrivals, jobs = {"load": load, "batch": batch}, {"size": size, "weight": weight}
    return load_scenario({"arrivals": arrivals, "jobs": jobs, "servers": servers, **rest})


def run(scenario, policy="lwl", **options):
    return simulate(scenario, make_policy(policy, scenario), **options)


def agrees(result, expected, slack=0):
    return abs(result.cost - expected) <= 2 * result.ci95 + slack and result.ci95 < 0.05 * expected


@pytest.mark.parametrize(
    ("size", "mean", "square"),
    [
        (EXP, 1, 2),
        ({"dist": "constant", "value": 2}, 2, 4),
        ({"dist": "uniform", "low": 1, "high": 3}, 2, 13 / 3),
        ({"dist": "discrete", "values": [4, 1], "probabilities": [0.25, 0.75]}, 1.75, 4.75),
        ({"dist": "geometric", "mean": 3}, 3, 15),
        ({"dist": "erlang", "k": 4, "mean": 1}, 1, 1.25),
        ({"dist": "hyperexponential", "probabilities": [0.5, 0.5], "rates": [1, 0.5]}, 1.5, 5),
        ({"dist": "coxian", "p": [0.5], "rates": [2, 1]}, 1, 2),
        ({"dist": "lognormal", "mu": 0, "sigma": 1}, math.exp(0.5), math.exp(2)),
        ({"dist": "weibull", "shape": 0.5, "scale": 1}, 2, 24),
        ({"dist": "pareto", "shape": 1, "low": 1, "high": 10}, math.log(10) / 0.9, 10),
    ],
)
def test_one_server_follows_pollaczek_khinchine(size, mean, square):
    wait = 0.6 / mean * square / (2 * 0.4)
    assert agrees(run(system(size)), wait)
    assert solve("rnd", system(size)).cost == pytest.approx(wait)


def test_lwl_waits_as_long_as_a_shared_queue():
    result = run("two-servers")
    assert agrees(result, 0.64 / 0.36)
    assert result.percentiles["p95"] == pytest.approx(math.log(1.28 / 1.8 / 0.05) / 0.4, rel=0.04)


@pytest.mark.parametrize(
    ("policy", "cost"), [("lwl", 2.203), ("myopic", 2.115), ("fpi", 1.916), ("fpi:split=0.5/0.5", 1.910)]
)
def test_the_fee_example_of_hyytia_and_aalto(policy, cost):
    assert agrees(run("fees", policy), cost, slack=0.001)


def test_jsq_simulates_to_the_cost_of_its_markov_chain():
    assert agrees(run("two-servers-counts", "jsq"), solve("jsq", "two-servers-counts").cost)


def test_round_robin_makes_erlang_arrivals():
    assert agrees(run("two-servers", "rr"), 2.84397977)


def test_batches_with_setup_follow_the_closed_form():
    servers = [{"setup": {"dist": "constant", "value": 2}}]
    assert agrees(run(system(servers=servers, load=0.5, batch={"dist": "geometric", "mean": 3})), 6.75)


def test_a_deadline_is_missed_as_often_as_in_mm1():
    assert agrees(run(system(cost={"shape": "deadline", "tau": 2})), 0.6 * math.exp(-0.8))


@pytest.mark.parametrize("policy", ["rnd", "sita-e", "sita-opt"])
@pytest.mark.parametrize(
    "scenario",
    [
        "slowdown",
        "unequal-speeds",
        "fees",
        system(servers=[{"discipline": "lcfs", "power": 1}, {"speed": 2}], weight=EXP, cost={"of": "sojourn"}),
    ],
)
def test_static_policies_simulate_to_their_exact_costs(scenario, policy):
    assert agrees(run(scenario, policy), solve(policy, scenario).cost)


@pytest.mark.parametrize(("improved", "basic"), [("fpi", "rnd"), ("fpi-sita", "sita-opt")])
@pytest.mark.parametrize("scenario", ["slowdown", "unequal-speeds"])
def test_policy_iteration_improves(scenario, improved, basic):
    assert run(scenario, improved).cost < solve(basic, scenario).cost


def test_the_best_splits_match_a_search():
    assert make_policy("rnd", "fees").details["split"][0] == pytest.approx(0.7917, abs=1e-4)
    c = np.linspace(1.2, 2.2, 100_001)
    p, work, square = 1 - np.exp(-c), 1 - (1 + c) * np.exp(-c), 2 - (c * c + 2 * c + 2) * np.exp(-c)
    wait = 0.8 * (p * square / (1 - 1.6 * work) + (1 - p) * (2 - square) / (1 - 1.6 * (1 - work)))
    stable = (1.6 * work < 1) & (1.6 * (1 - work) < 1)
    assert solve("sita-opt", "two-servers").cost == pytest.approx(wait[stable].min(), rel=1e-7)


def test_intervals_cover_the_mean_95_times_in_100():
    scenario = system(load=0.5)
    results = [run(scenario, jobs=5000, seed=seed, workers=1) for seed in range(400)]
    assert np.mean([abs(r.cost - 1) < r.ci95 for r in results]) == pytest.approx(0.95, abs=0.033)


def test_a_callable_meets_the_same_jobs_whatever_the_workers():
    result = simulate("two-servers", lambda observations: observations[:, :2].argmin(1), jobs=2000)
    assert result.costs == pytest.approx(run("two-servers", jobs=2000, workers=1).costs)


def test_no_mean_is_given_where_none_exists():
    heavy = run(system({"dist": "pareto", "shape": 1.5, "low": 1}))
    assert heavy.cost is None and "infinite variance" in heavy.note
    stuck = simulate("two-servers", lambda observations: np.zeros(len(observations), int), jobs=5000)
    assert stuck.cost is None and not stuck.stable


def test_an_overloaded_lcfs_server_is_given_up_before_its_stack_makes_the_run_quadratic():
    scenario = system(servers=[{"discipline": "lcfs", "speed": 0.01}, {}])
    result = simulate(scenario, Rule(), jobs=10**9, reps=1)  # the base rule always takes the first server
    assert not result.stable and "at an LCFS server" in result.note


def test_memory_grows_with_neither_the_jobs_nor_the_histograms_of_replications():
    def peak(**options):
        tracemalloc.start()
        try:
            run(scenario, "jsq", workers=1, **options)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    run(scenario := load_scenario("two-servers"), "jsq", jobs=10)
    assert peak(jobs=3_000_000, reps=1) < peak(jobs=1000, reps=1) + 50_000
    assert peak(jobs=1000, reps=50) < 50 * BINS * 8 / 2
