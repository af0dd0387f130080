"""With one server, only the order of a batch sets policies apart."""

import pytest

from dispatchgym.analytic import Policy, make_policy, solve
from dispatchgym.analytic import catalogue as names
from dispatchgym.envs import Discrete, Exponential, NotApplicable, load_scenario, simulate
from dispatchgym.envs.engine.view import Rule

EXP, ONE = Exponential(mean=1), {"dist": "constant", "value": 1}
SQUARE = {"shape": "power", "n": 2}


def batches(size=EXP, batch=(4,), server=None, cost=None, **jobs):
    arrivals = {"load": 0.6, "batch": Discrete(values=batch)}
    return load_scenario(
        {"arrivals": arrivals, "jobs": {"size": size, **jobs}, "servers": [server or {}], "cost": cost or {}}
    )


@pytest.mark.parametrize(
    ("spec", "within"), [("fpi", 0.75), ("fpi-sita", 0.75), ("fpi:exact=2", 0.75), ("fpi:exact=0", 1.5), ("lwl", 1.5)]
)
def test_a_batch_of_four_waits_less_with_its_shortest_job_first(spec, within):
    found = solve(spec, batches())
    assert (found.cost, found.wait, found.sojourn - 1) == pytest.approx([0.15 * 20 / 0.8 + within] * 3)


def test_the_formula_holds_with_a_setup_discrete_sizes_and_batches_past_exact():
    server, cost = {"setup": ONE, "speed": 2, "fee": 1}, {"of": "sojourn", "scale": 3}
    scenario = batches(Discrete(values=[0.2, 1, 4]), (1, 3, 9), server, cost, weight={"dist": "constant", "value": 2})
    ordered, plain = (simulate(scenario, make_policy(name, scenario), jobs=20_000) for name in ("fpi", "lwl"))
    saved = solve("lwl", scenario).cost - solve("fpi", scenario).cost
    gains = [before - after for before, after in zip(plain.costs, ordered.costs, strict=True)]
    assert min(gains) < saved < max(gains) < 1.1 * saved


@pytest.mark.parametrize(
    "scenario", [batches(cost=SQUARE), batches(weight=EXP), batches(ONE, weight=EXP), batches(server={"service": EXP})]
)
def test_an_order_with_no_formula_is_refused(scenario):
    with pytest.raises(NotApplicable, match="reorders each batch"):
        solve("fpi", scenario)


@pytest.mark.parametrize("scenario", [batches(ONE, cost=SQUARE), batches(batch=(1,), cost=SQUARE)])
def test_an_order_that_changes_nothing_is_solved(scenario):
    assert solve("fpi", scenario).cost == solve("rnd", scenario).cost


def test_a_registered_rule_that_reorders_does_not_get_the_cost_of_the_split(monkeypatch):
    class Backwards(Rule):
        def arrange(self, view):
            view.order[0], view.order[1] = view.order[1], view.order[0]

    entry = names.Entry("backwards", "classic", "", lambda scenario: Policy(Backwards()), by_default=False)
    monkeypatch.setitem(names._ENTRIES, "backwards", entry)
    with pytest.raises(NotApplicable, match="no exact cost"):
        solve("backwards", batches())
