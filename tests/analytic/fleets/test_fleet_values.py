"""The value functions and the static splits on fleets."""

import math

import numpy as np
import pytest
import scipy
from support.poisson_equation import assert_poissons_equation
from support.small_fleets import SLOW_SPELLS, constant, exponential, fleet

from dispatchgym.analytic import VectorValueFeatures, make_policy, solve, value_features
from dispatchgym.envs import DispatchEnv, DispatchVectorEnv, simulate
from dispatchgym.envs.gym.observations import make_layout, observation_fields

PS = {"discipline": "ps"}
UNEQUAL = {"count": 4}, {"count": 2, "speed": 3}


def features(scenario, policy, **parts):
    row, fields = np.zeros(make_layout(scenario).width), observation_fields(scenario)
    for name, value in parts.items():
        row[fields[name]] = value
    return value_features(scenario, row, policy)


def cost(scenario, policy):
    return np.mean(simulate(scenario, make_policy(policy, scenario), jobs=20_000, reps=2, workers=1).costs)


@pytest.mark.parametrize(
    ("policy", "scenario"),
    [
        ("fpi", fleet(2.2, {"fails": 0.3, "fee": 1}, {"speed": 2}, size=constant(1))),
        ("fpi", fleet(2.2, PS | {"fails": 0.3}, {"speed": 2, "fails": 0.1})),
        ("bhulai", fleet(3.5, {"fails": 0.2}, {"slots": 2, "limit": 5}, observe="counts", patience=exponential(3))),
        ("bhulai", fleet(3, PS, {"speed": 2}, observe="counts", patience=exponential(3), cost={"of": "wait"})),
    ],
)
def test_values_that_are_not_marked_solve_poissons_equation_in_the_environment(policy, scenario):
    built = make_policy(policy, scenario)
    assert "approximation" not in built.details
    assert built.values.mean_cost == pytest.approx(solve("rnd", scenario).cost)
    assert_poissons_equation(scenario, policy, built, steps=15_000)


@pytest.mark.parametrize("policy", ["fpi", "fpi-sita", "bhulai", "lookahead"])
@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (fleet(1, {"count": 2}, count=3), "several dispatchers"),
        (fleet(1, {"count": 2}, hold=2), "held"),
        (fleet(1, {"count": 2, "spells": SLOW_SPELLS}), "spells"),
        (fleet(3, {"count": 2}, patience=constant(4)), "give up|patience"),
    ],
)
def test_an_approximation_is_marked(policy, scenario, words):
    assert any(word in make_policy(policy, scenario).details["approximation"] for word in words.split("|"))


@pytest.mark.parametrize("policy", ["fpi", "bhulai"])
@pytest.mark.parametrize("shape", [{}, {"shape": "power", "n": 2}])
def test_a_server_with_spells_is_priced_as_one_of_its_mean_speed(policy, shape):
    limit, policy = {"limit": 9} if policy == "bhulai" else {}, f"{policy}:split=0.45"
    varying, even = (fleet(1.2, first | limit, {}, cost=shape) for first in ({"spells": SLOW_SPELLS}, {"speed": 0.84}))
    counts = {"count": [3, 1]}
    expected = features(even, policy, backlog=[2 / 0.84, 1], size=1.5, **(counts if limit else {}))
    assert features(varying, policy, backlog=[2, 1], size=1.5, **counts)[:2] == pytest.approx(expected[:2], rel=1e-4)


@pytest.mark.parametrize("policy", ["fpi", "bhulai"])
def test_a_dispatcher_prices_the_jobs_that_it_cannot_see(policy):
    """In an M/M/1 queue, n of a dispatcher's own jobs come with a negative binomial number of others'."""
    load, others = 0.8, 0.8 * 3 / 4
    counts = np.array([0, 5])
    unseen = (counts + 1) * others / (1 - others)
    shown = {"count": counts, "backlog": counts, "size": 1}
    shared, alone = (features(fleet(1.6, {"count": 2}, **d), policy, **shown) for d in ({"count": 4}, {"hold": 99}))
    assert shared[:2] - alone[:2] == pytest.approx(unseen / (1 - load), rel=1e-6)


@pytest.mark.parametrize("rate", [0.7, 1.5])
def test_both_models_of_a_deadline_have_the_cost_of_the_offered_wait(rate):
    """In M/M/1 with a deadline D, the time V to a job's end has the density exp(λ min(v, D) - v), up to a factor."""
    deadline, scenario = 6, fleet(rate, {}, patience=constant(6))
    served = [scipy.integrate.quad(lambda v, n=n: v**n * math.exp((rate - 1) * v), 0, deadline)[0] for n in (0, 1)]
    late = math.exp((rate - 1) * deadline)
    exact = (served[1] + late * (deadline + 10)) / (served[0] + late)
    assert make_policy("bhulai", scenario).values.mean_cost == pytest.approx(exact, rel=1e-3)
    assert make_policy("fpi", scenario).values.mean_cost == pytest.approx(exact, rel=0.01)


def test_the_best_split_sends_a_dead_server_what_would_cost_more_than_the_loss():
    """A further job costs an M/M/1 queue 1 / (1 - λ)², which is the loss at λ = 1 - 1 / √10."""
    split = make_policy("rnd", fleet(1.5, {}, {"fails": 1})).details["split"]
    assert 1.5 * split[0] == pytest.approx(1 - 10**-0.5, rel=1e-4)


@pytest.mark.parametrize(
    ("first", "others", "unstable"),
    [
        ({}, {"count": 2}, True),
        ({"fails": 0.2}, {}, False),
        ({"fails": 0.05}, {}, True),
        ({"speed": 1.2, "spells": SLOW_SPELLS}, {}, True),
        ({"speed": 1.4, "spells": SLOW_SPELLS}, {}, False),
        ({}, {"patience": exponential(9)}, False),
        ({}, {"hold": 3}, False),
    ],
)
def test_a_split_is_unstable_if_what_stays_overloads_the_long_run_capacity(first, others, unstable):
    assert bool(make_policy("rnd:split=0.5", fleet(2.2, first, {"speed": 4}, **others)).unstable) == unstable


@pytest.mark.parametrize("policy", ["fpi", "bhulai", "lookahead"])
def test_under_a_hold_no_full_server_is_named(policy):
    scenario = fleet(4, {"speed": 4}, {"speed": 0.5, "count": 2}, hold=1)
    env, built = DispatchEnv(scenario), make_policy(policy, scenario)
    env.reset(seed=0)
    for _ in range(200):
        action = env.action_of(built)
        assert env.action_masks()[action]
        env.step(action)


def test_the_features_keep_a_vector_environments_masks():
    bare = DispatchVectorEnv(3, fleet(1.8, {"count": 2}, hold=1))
    env = VectorValueFeatures(bare)
    env.reset(seed=0)
    env.step(np.zeros(3, int))
    assert (env.action_masks() == bare.action_masks()).all() and not bare.action_masks().all()


@pytest.mark.parametrize(("policy", "basic"), [("fpi", "rnd"), ("bhulai", "rnd"), ("fpi-sita", "sita-opt")])
@pytest.mark.parametrize("dispatchers", [4, 32])
def test_many_dispatchers_do_not_herd(policy, basic, dispatchers):
    scenario = fleet(8, *UNEQUAL, count=dispatchers)
    assert cost(scenario, policy) < cost(scenario, basic)


def test_in_overload_it_pays_to_lose_the_largest_jobs():
    scenario = fleet(4.8, {"count": 4}, patience=constant(10))
    assert cost(scenario, "fpi") < cost(scenario, "sita-opt") < 0.7 * cost(scenario, "jsq")
