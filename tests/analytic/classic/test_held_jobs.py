import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario, simulate
from dispatchgym.envs.engine import SystemBuilder

BLIND = ["rr", "rnd", "sita-e", "wrr", "periodic:servers=0/1/1/2/3", "sita-rr"]
SEEING = ["lwl", "jsq", "sed", "jsq-d", "jiq", "least-conn", "least-request", "peak-ewma", "myopic"]
SEEING += [
    "reckon",
    "aperture",
    "guardrails",
    "nginx-max-fails:balance=wrr",
    "envoy-outlier",
    "dice:thresholds=2",
    "card:tuning_jobs=0",
]


def system(servers=({"count": 4},), **more):
    jobs = {"size": {"dist": "exponential", "mean": 1}}
    return Scenario.parse({"arrivals": {"load": 0.8}, "jobs": jobs, "servers": servers} | more)


def asker(spec, scenario, limit):
    """counts -> the server that the rule itself names, with no engine to put it right."""
    rule, view = make_policy(spec, scenario).rule.fork(), SystemBuilder(scenario).view(0, True)
    view.limit, view.size, view.service[:], view.top[:] = np.full(scenario.k, limit), 1.0, 1.0, -1

    def ask(counts, backlogs=0.0):
        view.count[:], view.backlog[:] = counts, backlogs
        server = rule.choose(view)
        view.index += 1
        return server

    return ask


@pytest.mark.parametrize("spec", BLIND + SEEING)
def test_every_rule_names_a_server_with_room(spec):
    ask, rng = (
        asker(spec, system([{"speed": n} for n in (3, 1, 2, 1)], dispatcher={"hold": 2}), 2),
        np.random.default_rng(0),
    )
    for _ in range(200):
        counts = rng.integers(4, size=4).clip(max=2)
        assert counts[ask(counts, counts * rng.exponential(size=4))] < 2 or (counts == 2).all()


@pytest.mark.parametrize("spec", ["rr", "wrr"])
def test_round_robin_goes_on_from_the_next_server_with_room_and_not_from_the_emptiest(spec):
    ask = asker(spec, system(dispatcher={"hold": 2}), 2)
    states = [0, 0, 0, 0], [0, 2, 1, 0], [0, 0, 0, 1], [2, 2, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]
    assert [ask(counts) for counts in states] == [0, 2, 3, 2, 3, 0]


def test_a_sequence_that_has_no_server_with_room_takes_the_fewest_jobs():
    assert asker("periodic:servers=0/1", system(dispatcher={"hold": 2}), 2)([2, 2, 1, 0]) == 3


def test_under_a_limit_alone_round_robin_stays_blind():
    ask = asker("rr", system([{"count": 4, "limit": 2}], cost={"loss": 1}), 2)
    assert [ask([2, 2, 0, 2]) for _ in range(4)] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("slow", "more", "unstable"),
    [
        ({}, {}, True),
        ({}, {"dispatcher": {"count": 4}}, True),
        ({}, {"dispatcher": {"hold": 3}}, False),
        (
            {},
            {"jobs": {"size": {"dist": "exponential", "mean": 1}, "patience": {"dist": "constant", "value": 9}}},
            False,
        ),
        ({"fails": 0.3}, {}, True),  # it is sent 1.6 jobs for each that it can serve
        ({"fails": 0.4}, {}, False),
    ],
)
def test_a_hold_patience_or_failures_can_keep_a_slow_server_from_overload(slow, more, unstable):
    assert (
        bool(make_policy("wrr:weights=1/1", system([slow, {"speed": 3}], cost={"loss": 1}, **more)).unstable)
        == unstable
    )


def test_a_random_split_draws_again_among_the_servers_with_room():
    ask = asker("rnd:split=0.6/0.1/0.3/0", system(dispatcher={"hold": 2}), 2)
    shares = np.bincount([ask([2, 0, 1, 0]) for _ in range(3000)], minlength=4) / 3000
    assert shares == pytest.approx([0, 1 / 4, 3 / 4, 0], abs=4 * np.sqrt(3 / 16 / 3000))


@pytest.mark.parametrize("spec", BLIND + SEEING)
def test_with_a_hold_of_one_every_rule_makes_equal_servers_one_queue(spec):
    held, plain = system(dispatcher={"hold": 1}), system()
    ours, shared = (
        simulate(one, make_policy(name, one), jobs=1000, reps=2) for one, name in ((held, spec), (plain, "lwl"))
    )
    assert ours.wait == pytest.approx(shared.wait, rel=0.03)  # they differ in the jobs that are counted at the ends
