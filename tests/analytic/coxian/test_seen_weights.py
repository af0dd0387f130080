"""A dispatcher that counts jobs also sees each job's weight."""

import numpy as np
import pytest

from dispatchgym.analytic import Dispatcher, make_policy, solve
from dispatchgym.analytic.coxian.optimum import best_shares
from dispatchgym.analytic.optimum import model, sorted_iteration
from dispatchgym.envs import Discrete, Exponential, NotApplicable, load_scenario, simulate

EXP, RARE = Exponential(mean=1), Discrete(values=[0.1, 9.1], probabilities=[0.9, 0.1])


def system(servers, weight, rate=1.6, size=EXP, observe="counts", **cost):
    jobs, cost = {"size": size, "weight": weight}, {"of": "sojourn", **cost}
    return load_scenario(
        {"observe": observe, "arrivals": {"rate": rate}, "jobs": jobs, "servers": servers, "cost": cost}
    )


def value_iteration(rate, servers, weights, chances, loss):
    """The least mean cost at two FCFS servers with limits, by uniformisation."""
    counts = np.indices([server["limit"] + 1 for server in servers])
    total, values = rate + sum(s.get("slots", 1) * s.get("speed", 1) for s in servers), np.zeros(counts[0].shape)
    for _ in range(4000):
        options, ends = [], 0
        for i, server in enumerate(servers):
            n, slots, speed = counts[i], server.get("slots", 1), server.get("speed", 1)
            sojourn = (1 + np.maximum(n + 1 - slots, 0) / slots) / speed
            joined = server.get("fee", 0) + np.multiply.outer(weights, sojourn) + np.roll(values, -1, i)
            options.append(np.where(n == server["limit"], loss + values, joined))
            ends += np.minimum(n, slots) * speed * (np.roll(values, 1, i) - values)
        change = (rate * (np.tensordot(chances, np.minimum(*options), 1) - values) + ends) / total
        values += change - change[0, 0]
    return change[0, 0] * total / rate


def test_the_optimum_keeps_a_queue_short_for_heavy_jobs():
    scenario = system([{"count": 2}], RARE)
    expected = value_iteration(1.6, [{"limit": 80}] * 2, RARE.values, RARE.probabilities, loss=3000)
    assert solve("optimal", scenario).cost == pytest.approx(expected, rel=1e-4)
    assert expected == pytest.approx(2.2125, abs=2e-4)
    dispatch = Dispatcher("optimal", scenario)
    assert [dispatch(counts=[1, 3], weight=weight) for weight in RARE.values] == [1, 0]


def test_the_optimum_holds_for_a_continuous_law_with_slots_fees_and_losses():
    servers = [{"slots": 3, "limit": 6, "fee": 0.4}, {"speed": 2, "limit": 4}]
    weights = np.diff(EXP.moment_below(1, np.linspace(0, 1, 401))) * 400
    expected = value_iteration(5, servers, weights, np.full(400, 1 / 400), loss=3)
    assert solve("optimal", system(servers, EXP, rate=5, loss=3)).cost == pytest.approx(expected, rel=1e-5)


def test_the_simulated_rule_costs_what_is_computed_on_phases():
    size = {"dist": "erlang", "k": 2, "mean": 1}
    scenario = system([{"speed": 1.5, "fee": 0.3}, {}], EXP, size=size, observe="phases")
    result, found = simulate(scenario, make_policy("optimal", scenario), jobs=100_000), solve("optimal", scenario)
    assert result.cost == pytest.approx(found.cost, abs=2 * result.ci95)
    assert found.cost + 4 * result.ci95 < solve("optimal", scenario.replace(jobs={"size": size})).cost


def test_shares_are_those_of_trying_each_weight_at_each_server():
    rng, law = np.random.default_rng(0), Discrete(values=[0, 0.5, 1, 2, 4])
    fixed, slopes = rng.integers(6, size=(500, 4)).astype(float), rng.integers(-1, 3, size=(500, 4)).astype(float)
    shares, weights = best_shares(fixed, slopes, law)
    least = np.mean([(fixed + weight * slopes).min(1) for weight in law.values], axis=0)
    assert (shares * (fixed + weights * slopes)).sum(1) == pytest.approx(least)
    assert shares.sum(1) == pytest.approx(1)


@pytest.mark.parametrize("server", [{"discipline": "ps"}, {"slots": 2, "contention": 0.5}])
def test_no_optimum_is_claimed_where_the_weights_of_the_jobs_present_matter(server):
    scenario = system([server, {}], RARE, rate=1)
    assert "weights" in make_policy("optimal", scenario).details["approximation"]
    with pytest.raises(NotApplicable, match="weight of every job present"):
        solve("optimal", scenario)
    alike, plain = (solve("optimal", system([server, {}], w, rate=1)) for w in ({"dist": "constant", "value": 2}, None))
    assert alike.cost == pytest.approx(2 * plain.cost)


def test_bhulai_says_that_it_takes_the_mean_weight():
    assert "weight" in make_policy("bhulai", system([{"count": 2}], RARE)).details["approximation"]


@pytest.mark.parametrize("grid", ["even", "widening"])
def test_the_error_on_backlogs_covers_the_few_values_that_stand_for_the_weights(grid, monkeypatch):
    monkeypatch.setenv("DISPATCHGYM_SEARCH_AFRESH", "1")
    scenario = system([{"count": 2}], {"dist": "lognormal", "mu": 0, "sigma": 1.5}, rate=1, observe="sizes", of="wait")
    found = solve("optimal", scenario, grid=grid, cells=100)
    monkeypatch.setattr(sorted_iteration, "typical_jobs", lambda scenario, *_: model.typical_jobs(scenario, 32, 24))
    fine = sorted_iteration._solve(scenario, 48, 2 * model.default_reach(scenario))[0]
    assert abs(found.cost - fine) < found.details["error"] < 0.03 * fine
