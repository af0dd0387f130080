"""A cost that depends on a job's place in its batch, from the file to the improved policies."""

import json

import numpy as np
import pytest
import scipy

from dispatchgym.analytic import Dispatcher, make_policy, solve, value_features
from dispatchgym.analytic.mg1 import Queue, delay_moment, value_function
from dispatchgym.envs import (
    Cost,
    Discrete,
    DispatchEnv,
    Exponential,
    Geometric,
    InputError,
    NotApplicable,
    Rule,
    load_scenario,
    observation_fields,
    simulate,
)

EXP = {"dist": "exponential", "mean": 1}
ONE = {"dist": "constant", "value": 1}
TRIPLES = {"dist": "constant", "value": 3}
GEOMETRIC = {"dist": "geometric", "mean": 2.5}
PLACES = [{"shape": "deadline", "tau": 1, "scale": 20}, {"shape": "power", "n": 2, "scale": 0.1}]


def system(cost, servers=({},), rate=0.5, batch=TRIPLES, jobs=None, **more):
    data = {"arrivals": {"rate": rate, "batch": batch}, "jobs": {"size": EXP} | (jobs or {}), "servers": servers}
    return load_scenario(data | {"cost": cost} | more)


def run(scenario, policy):
    policy = make_policy(policy, scenario) if isinstance(policy, str) else policy
    return simulate(scenario, policy, jobs=30_000, reps=8, seed=4, workers=1)


@pytest.mark.parametrize("batch", [Geometric(mean=3), Discrete(values=[1, 2, 5])])
@pytest.mark.parametrize("place", range(4))
def test_each_place_waits_for_the_backlog_and_for_those_before_it(batch, place):
    backlog = 0.5 * (batch.moment(2) / batch.mean + 1) / (2 * 0.5)  # λ_b E[H²] / (2 (1 - ρ))
    queue = Queue(0.5, Exponential(mean=1), batch, place_weights=(*[0] * place, 1, 0))
    assert delay_moment(queue, 1) == pytest.approx(backlog + place)
    numerical = value_function(queue, lambda w: w)
    assert numerical.mean_cost == pytest.approx(backlog + place, rel=1e-5)


def test_a_split_moves_a_job_forward_by_the_others_that_go_elsewhere():
    scenario = system({"places": [{"scale": 5}, {"scale": 0}], "scale": 2}, [{"count": 2}], 1.0)
    backlog = 0.5 * (2 + 1) / (2 * 0.5)  # a job has on average one other of its batch at its server
    exact = solve("rnd", scenario)
    assert exact.cost == pytest.approx((5 * backlog + 2 * (backlog + 2 * 0.5)) / 3)
    assert exact.value(2.0) == pytest.approx(7 / 3 * 0.5 * 4 / (2 * 0.5))


def test_a_deadline_for_each_place_agrees_with_the_chain_of_phases():
    """With Exp(1) sizes, a job that has n ahead of it waits for an Erlang time of n phases."""
    moves = np.eye(300, k=3) / 6 + np.eye(300, k=-1)
    chances, ahead = np.linalg.solve((moves - np.diag(moves.sum(1))).T + 1, np.ones(300)), np.arange(300)
    late = [chances @ scipy.stats.poisson.cdf(ahead + place - 1, tau) for place, tau in enumerate([1, 4, 2.5])]
    cost = {"places": [{"shape": "deadline", "tau": tau} for tau in (1, 4)], "shape": "deadline", "tau": 2.5}
    assert solve("rnd", system(cost)).cost == pytest.approx(np.mean(late), rel=1e-6)


def test_the_same_cost_at_every_place_is_the_plain_one():
    term, servers = {"shape": "quotient", "a": 2}, [{"speed": 2, "setup": ONE, "power": 1, "fee": 0.1}, {}]
    placed, plain = (system(cost, servers, 1.5, GEOMETRIC) for cost in (term | {"places": [term] * 2}, term))
    assert solve("rnd", placed).cost == pytest.approx(solve("rnd", plain).cost, rel=1e-5)
    assert run(placed, "lwl").cost == pytest.approx(run(plain, "lwl").cost)
    for backlogs in ([0, 1], [3, 0.5]):
        expected = value_features(plain, [*backlogs, 0.7, 0], "fpi:split=0.6")
        assert value_features(placed, [*backlogs, 0.7, 0, 1], "fpi:split=0.6") == pytest.approx(expected, abs=1e-3)


TWO = [{"speed": 1.5}, {}]
CASES = {
    "geometric": ("", system({"places": PLACES}, TWO, 1.3, GEOMETRIC)),
    "whole": (":batches=whole", system({"places": PLACES, "of": "sojourn"}, TWO, 1.3)),
    "atoms, setup": ("", system({"places": PLACES}, [{"setup": ONE, "power": 1}, {}], 1.0, jobs={"size": ONE})),
    "no later job": ("", system({"places": PLACES * 2}, TWO, 1.3)),
    "weights": ("", system({"places": PLACES, "of": "sojourn"}, TWO, 1.3, jobs={"weight": {"power": 0.5}})),
    "one server's own": ("", system({}, [{"cost": {"places": PLACES}, "size_fee": 1}, {"discipline": "lcfs"}], 1.2)),
}


@pytest.mark.parametrize(("options", "scenario"), CASES.values(), ids=CASES)
def test_a_random_split_costs_what_is_solved_and_fpi_less(options, scenario):
    exact, fpi = solve("rnd" + options, scenario).cost, make_policy("fpi" + options, scenario)
    basic, better = run(scenario, "rnd" + options), run(scenario, fpi)
    assert basic.cost == pytest.approx(exact, abs=2 * basic.ci95)
    assert better.cost + better.ci95 < exact
    assert fpi.values.mean_cost == pytest.approx(exact, rel=1e-3)
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario


def test_the_reward_and_the_admission_costs_follow_the_place_that_is_observed():
    scenario = system({"places": [{"scale": 5}, {"scale": 0}], "scale": 2}, [{"count": 2}], 1.0)
    env, fields = DispatchEnv(scenario), observation_fields(scenario)
    seen, _ = env.reset(seed=1)
    for step in range(30):
        u, x, slope = seen[:2], seen[2], [5, 0, 2][step % 3]
        assert seen[fields["place"]] == step % 3
        assert value_features(scenario, seen)[:2] == pytest.approx(slope * u + 7 / 6 * x * (2 * u + x), rel=1e-5)
        seen, reward, *_ = env.step(step % 2)
        assert -reward == pytest.approx(slope * u[step % 2], rel=1e-5)


class Backwards(Rule):
    def arrange(self, view):
        for place in range(view.batch_length):
            view.order[place] = view.batch_length - 1 - place

    def choose(self, view):
        return 0


def test_a_job_keeps_its_place_in_whatever_order_it_is_sent():
    scenario = system({"places": [{}], "scale": 0}, rate=1e-9, jobs={"size": ONE})
    assert (run(scenario, "rr").cost, run(scenario, Backwards()).cost) == pytest.approx((0, 2 / 3), abs=1e-3)


def test_myopic_gives_an_idle_server_to_the_place_that_needs_it():
    servers = [{}, {"fee": 1}]
    scenario = system({"places": [{}, {"scale": 0.5}], "scale": 9}, servers, 1e-9, jobs={"size": ONE})
    assert run(scenario, "myopic").cost == pytest.approx((0 + 0.5 + 1) / 3, abs=1e-3)
    assert Dispatcher("myopic", scenario).batch(sizes=[1, 1, 1], backlogs=[0, 0]) == [(0, 0), (1, 0), (2, 1)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arrivals": {"rate": 0.5}}, "give arrivals.batch"),
        ({"servers": [{"discipline": "ps"}]}, "FCFS server with one slot"),
        ({"dispatcher": {"hold": 1}}, "leave out dispatcher.count"),
        ({"cost": {"places": PLACES, "shape": "deadline", "tau": 0, "per_size": 1}}, "depends on the size"),
        ({"cost": {"places": [{"shape": "deadline"}]}}, r"places\[0\].*needs tau"),
    ],
)
def test_a_scenario_in_which_it_cannot_be_charged_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        system({"places": PLACES}).replace(**changes)


def test_what_was_not_built_for_it_refuses():
    scenario = system({"places": PLACES}, TWO)
    for name in ("sita-opt", "fpi-sita", "dice"):
        with pytest.raises(NotApplicable, match="place in a batch"):
            make_policy(name, scenario)
    with pytest.raises(NotApplicable, match="place in a batch"):
        value_function(Queue(0.5, Exponential(mean=1)), Cost(places=PLACES))
