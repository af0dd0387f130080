import math

import gymnasium as gym
import numpy as np
import pytest

from dispatchgym.analytic import VectorValueFeatures, make_policy, solve
from dispatchgym.analytic.coxian import CoxianQueue, evaluate, two_moment_fit
from dispatchgym.analytic.coxian.optimum import optimal_policy
from dispatchgym.analytic.coxian.values import admission_table
from dispatchgym.envs import (
    Coxian,
    Erlang,
    Exponential,
    Hyperexponential,
    InputError,
    Lognormal,
    NotApplicable,
    Pareto,
    load_scenario,
    simulate,
)

ERLANG, EXP = Erlang(k=2, mean=1), Exponential(mean=1)
HYPO = Coxian(p=[1] * 4, rates=[2, 3, 2, 3, 4])
BURSTY = Coxian(p=[0.4], rates=[2, 0.8])


def system(rate, *servers, observe="phases", **rest):
    servers = [server if isinstance(server, dict) else {"service": server} for server in servers]
    return load_scenario(
        {"observe": observe, "arrivals": {"rate": rate}, "servers": servers, "cost": {"of": "sojourn"}, **rest}
    )


@pytest.mark.parametrize(
    ("rate", "first", "second", "printed"),
    [
        (1.5, ERLANG, Coxian(p=[2 / 3], rates=[2, 4 / 3]), (5.147786, 3.208688, 3.208588)),
        (1.5, ERLANG, Coxian(p=[1 / 2], rates=[2, 1]), (5.405949, 3.332179, 3.332038)),
        (1.5, ERLANG, BURSTY, (5.652162, 3.445815, 3.445787)),
        (1, HYPO, HYPO.replace(p=[0.9, 0.8, 0.7, 0.6]), (6.175842, 3.787954, 3.783727)),
        (1, HYPO, HYPO.replace(p=[0.6, 0.7, 0.8, 0.9]), (3.729859, 2.493349, 2.480818)),
        (1, HYPO, Coxian(p=[0.4, 0.2, 0.8, 0.5], rates=[3, 2, 4, 2, 3]), (1.399628, 1.169286, 1.132408)),
        (1, ERLANG, two_moment_fit(math.e, math.e - 1), (4.617707, 3.021571, 2.976950)),
    ],
)
def test_the_papers_tables_hold_to_six_decimals(rate, first, second, printed):
    scenario = system(rate, first, second)
    solutions = [solve(policy, scenario) for policy in ("rnd", "bhulai", "optimal")]
    assert tuple(round(rate * solution.cost, 6) for solution in solutions) == printed


DEAR = {"service": BURSTY, "cost": {"of": "wait", "scale": 3}, "fee": 0.5, "power": 1}
SCENARIOS = {
    "phases": load_scenario("coxian"),
    "own costs": system(1.2, ERLANG, DEAR, jobs={"weight": Exponential(mean=2)}),
    "three queues": system(1.5, EXP, EXP.scaled(2), EXP.scaled(0.7), observe="counts"),
    "slowdown": system(1.5, {}, {"speed": 2}, jobs={"size": Erlang(k=3, mean=1), "weight": "slowdown"}),
    "hidden": system(1, ERLANG, Hyperexponential(probabilities=[0.8, 0.2], rates=[2, 0.5]), observe="counts"),
}


@pytest.mark.parametrize(
    ("name", "optimal"), [(name, False) for name in SCENARIOS] + [(name, True) for name in list(SCENARIOS)[:4]]
)
def test_simulation_agrees_with_the_chain(name, optimal):
    scenario = SCENARIOS[name]
    policy = optimal_policy(scenario) if optimal else make_policy("bhulai", scenario)
    exact, result = policy.solver(), simulate(scenario, policy, jobs=100_000, reps=10, workers=1)
    assert abs(result.cost - exact.cost) < 2 * result.ci95 < 0.03 * exact.cost
    assert result.sojourn == pytest.approx(exact.sojourn, rel=0.02)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_chain_of_a_random_split_has_the_pollaczek_khinchine_cost(name):
    scenario = SCENARIOS[name].with_load(0.3)
    policy = make_policy("bhulai", scenario)
    found = evaluate(scenario, lambda counts, _: np.broadcast_to(policy.details["split"], counts.shape))
    assert found.cost == pytest.approx(solve("rnd", scenario).cost, rel=1e-6)
    assert found.cost == pytest.approx(policy.values.mean_cost, rel=1e-6)


def test_the_shortest_queue_is_optimal_for_equal_exponential_servers():
    scenario = load_scenario("two-servers-counts")
    shortest = evaluate(scenario, lambda counts, _: counts.argmin(1))
    assert optimal_policy(scenario).solver().cost == pytest.approx(shortest.cost, rel=1e-6)


def test_the_admission_cost_is_the_rise_in_the_value_of_theorem_1():
    policy = make_policy("bhulai:split=0.5/0.5", system(1.5, ERLANG, BURSTY))
    counts, phases = np.array([[0, 0], [1, 1], [4, 4]]), np.array([[0, 0], [1, 1], [0, 1]])
    queue, x, y = CoxianQueue(0.75, BURSTY), counts[:, 1], phases[:, 1]
    rise = queue.value(x + 1, y) - queue.value(x, y)
    np.testing.assert_allclose(admission_table(policy.values, counts, phases)[:, 1], rise)


def test_features_from_observations_solve_the_poisson_equation():
    """Admission cost plus value, at an arrival, exceeds the value after the last dispatch by the mean cost."""
    scenario = system(0.7, BURSTY)
    envs = VectorValueFeatures(gym.make_vec("dispatchgym/Dispatch-v0", 4000, scenario=scenario), "bhulai")
    features = [envs.reset(seed=0)[0]] + [envs.step(np.zeros(4000, int))[0] for _ in range(60)]
    totals = np.array(features)[:, :, -2:].sum(2)
    count, phase = np.array(features)[:-1, :, 0], np.array(features)[:-1, :, 1]
    rest = np.where(phase == 0, 1, 1.25)
    charge = 1 + np.where(count > 0, rest + count - 1, 0)
    rise = totals[1:] - (totals[:-1] - charge)
    for part in (rise[count == 0], rise[(count > 1) & (phase == 0)], rise[(count > 0) & (phase == 1)]):
        assert part.mean() == pytest.approx(solve("rnd", scenario).cost, abs=4 * part.std() / len(part) ** 0.5)


@pytest.mark.parametrize("observe", ["sizes", "counts", "phases"])
@pytest.mark.parametrize("law", [Lognormal(mu=0, sigma=0.8), Pareto(shape=2.9, low=1)])
def test_it_beats_the_split_with_service_that_has_no_phases(observe, law):
    scenario = system(1.1, ERLANG, law, observe=observe)
    result = simulate(scenario, make_policy("bhulai", scenario), jobs=20_000, reps=5, workers=1)
    assert result.cost + result.ci95 < solve("rnd", scenario).cost


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: optimal_policy(system(1.1, *[HYPO] * 3)), r"needs about [\d,]+ states"),
        (lambda: solve("bhulai", system(800, {"service": EXP, "count": 1000})), r"needs about 10\^\d+ states"),
        (lambda: solve("bhulai", system(1.9999, EXP, EXP)), "states"),
        (lambda: evaluate(system(1.5, EXP, EXP), lambda counts, _: 0 * counts[:, 0]), "unstable"),
        (lambda: optimal_policy(SCENARIOS["hidden"]), "hidden phases"),
        (lambda: solve("bhulai", system(0.1, Lognormal(mu=0, sigma=1), EXP)), "fit_coxian"),
        (lambda: make_policy("bhulai", system(1, EXP, EXP, observe="nothing")), "needs to see counts"),
        (lambda: make_policy("bhulai", system(1, EXP, {"service": EXP, "setup": EXP})), "stay on"),
        (lambda: make_policy("bhulai", system(1, EXP, Pareto(shape=1.5, low=1))), "infinite variance"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(call, message):
    with pytest.raises(NotApplicable, match=message):
        call()


def test_a_server_that_does_not_exist_is_refused():
    with pytest.raises(InputError, match="from 0 to 1"):
        evaluate("coxian", lambda counts, _: np.full(len(counts), 2))
