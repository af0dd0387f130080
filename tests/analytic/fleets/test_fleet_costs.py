"""Exact costs on fleets, against published values, closed forms, the older chain and the simulator."""

import itertools
import json
import math

import numpy as np
import pytest
from support.small_fleets import SLOW_SPELLS, constant, exponential, fleet

from dispatchgym.analytic import make_policy, solve
from dispatchgym.analytic.coxian import evaluate
from dispatchgym.analytic.fleet_chain import chain
from dispatchgym.envs import NotApplicable, simulate
from dispatchgym.experiments.cli.main import main

PS = {"discipline": "ps"}
PAUSES = [
    {"level": 1, "length": exponential(20)},
    {"level": 0, "fails": 0.5, "length": {"dist": "erlang", "k": 2, "mean": 8}},
]
WAIT = {"of": "wait"}


@pytest.mark.parametrize("policy", ["rnd", "rr", "jsq", "lwl", "least-conn", "fpi", "optimal"])
def test_any_policy_under_a_hold_of_one_is_one_shared_queue(policy):
    assert solve(policy, fleet(3.2, {"count": 4}, hold=1)).cost == pytest.approx(1.74554059, abs=1e-8)


def test_the_whole_chain_agrees_with_the_shared_queue():
    found = evaluate(fleet(3.2, {"count": 4}, hold=1), lambda counts, _: np.zeros(len(counts)))
    assert (found.cost, found.wait) == pytest.approx((1.74554059, 0.74554059), abs=1e-7)


@pytest.mark.parametrize(
    ("scenario", "cost", "lost"),
    [
        (fleet(0.5, {"spells": SLOW_SPELLS}), 5.36947381, None),
        (fleet(1.2, {}, patience=exponential(5)), 5.30831879, 0.35388792),
        (fleet(0.9, {"fails": 0.25}, cost={"loss": 8}), 4.30769231, 0.25),
    ],
)
@pytest.mark.parametrize("policy", ["rnd", "jsq", "fpi"])
def test_one_server_has_the_reference_values(policy, scenario, cost, lost):
    found = solve(policy, scenario)
    assert (found.cost, found.details.get("lost")) == pytest.approx((cost, lost), abs=1e-8)
    assert "approximation" not in found.details


def test_two_dispatchers_have_the_cost_of_a_box_of_counts_within_the_stated_error():
    scenario, box = fleet(1.2, PS | {"count": 2}, count=2), 1.84881247  # by iteration, up to 24 jobs at a server
    assert solve("jsq", scenario).cost == pytest.approx(box, abs=2e-7)
    rough = evaluate(scenario, lambda counts, _: counts.argmin(1), tolerance=1e-2)
    assert 1e-6 < abs(rough.cost - box) < rough.details["error"]


@pytest.mark.parametrize("policy", ["jsq", "jsq-d", "jiq", "optimal"])
def test_a_hold_that_never_binds_leaves_the_cost_of_the_older_chain(policy):
    servers = {"slots": 2, "contention": 0.1, "limit": 5}, {"speed": 2, "limit": 4, "fee": 0.5}, {"limit": 2}
    plain, held = (solve(policy, fleet(5, *servers, observe="counts", hold=hold)) for hold in (None, 9))
    assert (held.cost, held.wait, held.details["lost"]) == pytest.approx(
        (plain.cost, plain.wait, plain.details["lost"])
    )


@pytest.mark.parametrize(
    ("policies", "scenario"),
    [
        (
            "sed jiq jsq-d rnd rr optimal",
            fleet(3.6, {"fails": 0.2, "fee": 0.3}, {"speed": 2, "power": 1}, {"slots": 2}, observe="counts", hold=2),
        ),
        (
            "jsq bhulai",
            fleet(
                2.5, {"spells": PAUSES, "limit": 3}, {"speed": 2}, patience=exponential(4), cost=WAIT, hold=2, count=2
            ),
        ),
        ("rnd bhulai", fleet(2.4, {"limit": 1}, {"fails": 0.5}, {}, hold=2, count=2)),
        ("rnd:split=0.9/0.1/0 rr:sequence=0/1/0", fleet(2, {"count": 3, "fails": 0.1}, observe="nothing", hold=1)),
        ("rr", fleet(2.5, PS | {"limit": 4}, {"slots": 2, "limit": 3})),
        ("rnd", fleet(1.3, {"count": 2, "spells": SLOW_SPELLS}, {"fails": 0.1, "power": 1}, cost=WAIT, count=50)),
        (
            "rnd:split=0.4/0.3/0.3 sita-e",
            fleet(
                1.8,
                {"count": 3, "fails": 0.3, "setup": constant(1), "power": 1},
                size={"dist": "uniform", "low": 0, "high": 2},
                cost={"shape": "deadline", "tau": 3},
                batch={"dist": "geometric", "mean": 2},
                count=3,
            ),
        ),
    ],
)
def test_mixes_of_features_cost_what_the_simulator_finds(policies, scenario):
    for name in policies.split():
        found = solve(name, scenario)
        result = simulate(scenario, make_policy(name, scenario), jobs=25_000, reps=12, seed=1, workers=1)
        assert abs(found.cost - result.cost) < 4 * np.std(result.costs, ddof=1) / math.sqrt(12), name
        assert found.details["lost"] == pytest.approx(result.lost, abs=0.004)
        assert found.wait is None or found.wait == pytest.approx(result.wait, rel=0.08)


def test_the_optimum_is_the_best_of_all_tables():
    scenario = fleet(2.5, {"fails": 0.15}, {"speed": 1.5}, observe="counts", patience=exponential(4), hold=2)
    costs = [
        evaluate(scenario, lambda n, _, table=table: np.reshape(table, (2, 2))[tuple(n.clip(0, 1).T)]).cost
        for table in itertools.product((0, 1), repeat=4)
    ]
    assert solve("optimal", scenario).cost == pytest.approx(min(costs), rel=1e-9)


def test_the_optimum_sheds_an_overload_to_a_server_that_always_fails():
    """Beside it, the best policy admits up to some n jobs to the other, which is then an M/M/1/n queue."""

    def cost(n):
        law = 1.5 ** np.arange(n + 1.0)
        return (law @ np.arange(n + 1) / 1.5 + 10 * law[-1]) / law.sum()

    scenario = fleet(1.5, {}, {"fails": 1}, observe="counts")
    assert solve("optimal", scenario).cost == pytest.approx(min(map(cost, range(20))))


@pytest.mark.parametrize("policy", ["rnd", "jsq", "bhulai", "optimal"])
def test_where_every_job_fails_the_cost_is_the_loss(policy):
    found = solve(policy, fleet(5, {"count": 2, "fails": 1}, observe="counts"))
    assert (found.cost, found.wait, found.details["lost"]) == (pytest.approx(10), None, pytest.approx(1))


@pytest.mark.parametrize(
    ("policy", "scenario", "reason"),
    [
        ("jsq", fleet(1, {"count": 2}, size=constant(1), hold=2), "exponential service"),
        ("jsq", fleet(1, {"count": 2}, patience=constant(3)), "exponential patience"),
        ("rnd", fleet(1, {"count": 2}, patience=constant(3)), "patience that is not exponential"),
        ("rnd", fleet(0.5, {"spells": [{"level": 2, "length": constant(1)}]}), "exponential phases"),
        ("jsq", fleet(1, {"count": 40}, count=2), "too many states"),
        ("jsq", fleet(1, {}, {"cost": {"scale": 2}}, hold=2), "time held"),
        ("sita-e", fleet(1, {"count": 2}, hold=2), "held"),
        ("sita-e", fleet(1, {"count": 2}, patience=exponential(2)), "give up"),
        ("lwl", fleet(1, {"count": 2}, hold=2), "no exact cost"),
        ("lwl", fleet(1, {}, {"speed": 2}, hold=1), "no exact cost"),
        ("fpi", fleet(1, {"count": 2}, count=2), "several dispatchers"),
        ("optimal", fleet(1, {"count": 2}, observe="counts", count=2), "whole state"),
        ("optimal", fleet(1, {"count": 2}, hold=2), "counts"),
        ("fpi-certified", fleet(1, {"count": 2, "fails": 0.1}), "servers that fail"),
        ("rr", fleet(2.5, {}, {"speed": 3, "fails": 0.1}), "grows without end"),
    ],
)
def test_what_has_no_exact_cost_is_refused_with_the_reason(policy, scenario, reason):
    with pytest.raises(NotApplicable, match=reason):
        solve(policy, scenario)


def test_a_chain_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(chain, "MOST_STATES", 3000)
    with pytest.raises(NotApplicable, match="too large, or the policy is unstable"):
        solve("jsq", fleet(1.999, {"count": 2, "slots": 2}, hold=1))  # the slots in use are all but full


def test_the_command_prints_a_fleets_cost(tmp_path, capsys):
    path = tmp_path / "held.toml"
    size = 'size = { dist = "exponential", mean = 1 }'
    path.write_text(f"arrivals.rate = 3.2\njobs.{size}\ndispatcher.hold = 1\n[[servers]]\ncount = 4\n")
    main(["solve", str(path), "--policy", "lwl", "--json"])
    shown = json.loads(capsys.readouterr().out)
    assert shown["exact"] and shown["sojourn"] == pytest.approx(1.74554059)


@pytest.mark.parametrize("policy", ["jsq", "rnd", "optimal"])
def test_a_hold_that_leaves_too_few_slots_in_use_is_refused_at_once(policy):
    with pytest.raises(NotApplicable, match=r"a load of 1\.2, so the held jobs pile up"):
        solve(policy, fleet(4.8, {"count": 2, "slots": 4}, observe="counts", hold=2))


def test_jobs_that_fail_leave_the_slots_under_a_hold_to_the_others():
    halved = fleet(1.2, {"slots": 4, "fails": 0.5}, observe="counts", hold=1)
    # M/M/1 at load 0.6, whose wait of 1.5 the failed jobs have too.
    assert solve("jsq", halved).cost == pytest.approx(1.5 + (1 + 10) / 2)
