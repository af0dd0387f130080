import math
from itertools import pairwise
from statistics import harmonic_mean

import numpy as np
import pytest

from dispatchgym.analytic import Dispatcher, make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.analytic.options import UnusedOption
from dispatchgym.envs import InputError, NotApplicable, load_scenario, simulate

DEADLINE = {"shape": "deadline", "tau": 2}


def system(speeds, load=0.85, mean=1, **rest):
    jobs = {"size": {"dist": "exponential", "mean": mean}}
    return load_scenario({"arrivals": {"load": load}, "jobs": jobs, "servers": [{"speed": s} for s in speeds]} | rest)


def run(spec, scenario, jobs=20_000):
    return simulate(scenario, make_policy(spec, scenario), jobs=jobs, reps=4, seed=3, workers=1)


def integral(backlogs, start, end, ramp):
    """Of min(t / ramp, 1) / √n(t). Between the points where that bends or jumps, the midpoint rule is exact."""
    points = sorted({start, end, *(t for t in (*backlogs, ramp) if start < t < end)})
    middles = [((a + b) / 2, b - a) for a, b in pairwise(points)]
    return sum(width * min(t / ramp, 1) / math.sqrt(sum(u <= t for u in backlogs)) for t, width in middles)


@pytest.mark.parametrize(
    ("cost", "own", "growth"),
    [
        ({"of": "sojourn", "scale": 5}, lambda wait, service: wait + service, 1),
        ({"shape": "power", "n": 2}, lambda wait, _: wait**2, 2),
        ({"shape": "deadline", "tau": 3, "scale": 7}, lambda wait, _: wait > 2, 0),
    ],
)
def test_it_decides_as_the_formula_does(cost, own, growth):
    """The formula is in mean service times, which are 1.5 here."""
    speeds, price, ramp, premium = np.array([1, 4, 1, 2, 2]), 3, 1.5, 2
    dispatch = Dispatcher(f"toll:price={price},ramp={ramp},speed_premium={premium}", system(speeds, mean=3, cost=cost))
    rng, s, ranks = np.random.default_rng(0), speeds / 2, set()
    for _ in range(400):
        u, size = rng.exponential(2, 5) * (rng.random(5) < 0.85), rng.exponential(2)
        factors = price * (harmonic_mean(u + ramp) * size**0.5) ** growth * s ** (1 + math.log10(premium))
        tolls = factors * [integral(u, u[i], u[i] + size / s[i], ramp) for i in range(5)]
        expected = np.argmin(own(u, size / s) + tolls + (1 + price) * u / 1000)
        assert dispatch(1.5 * u, 3 * size) == expected
        ranks.add(int((u < u[expected]).sum()))
    assert len(ranks) >= 4


def test_the_size_from_which_a_job_leaves_the_short_queue_has_a_closed_form():
    """Past the ramp, a size x < 10 saves price × h √x × (1 - 1 / √2) x behind a backlog that is 10 longer."""
    dispatch = Dispatcher("toll:price=4,ramp=1", system([1, 1]))
    cutoff = (10 * (1 + 5 / 1000) / (4 * harmonic_mean([4, 14]) * (1 - 0.5**0.5))) ** (2 / 3)
    assert [dispatch([3, 13], cutoff * factor) for factor in (0.999, 1.001)] == [0, 1]


def test_a_job_goes_where_its_fee_and_its_weighted_wait_are_least():
    dispatch = Dispatcher("toll:price=0", system([1], servers=[{"fee": 3}, {}]))
    assert [dispatch([0, 2], 1, weight=weight) for weight in (1, 2)] == [1, 0]


def test_with_no_price_it_waits_as_long_as_a_shared_queue():
    result = run("toll:price=0", system([1, 1], load=0.6))
    assert result.cost == pytest.approx(0.6**2 / (1 - 0.6**2), abs=2 * result.ci95)  # M/M/2


def test_a_batch_is_sent_in_order_of_size_over_weight():
    scenario = system([1, 1], arrivals={"load": 0.5, "batch": {"dist": "constant", "value": 3}})
    sent = Dispatcher("toll:price=4,ramp=1", scenario).batch([0, 0], [3, 1, 2], weights=[2, 1, 1])
    assert [job for job, _ in sent] == [1, 0, 2]


@pytest.mark.parametrize(("cost", "most"), [({}, 0.97), (DEADLINE, 0.8)])
def test_tuned_it_beats_tuned_dice(cost, most):
    scenario = system([1] * 6, cost=cost)
    ratio = run("toll:tuning_jobs=20000", scenario).ratio_to(run("dice:tuning_jobs=20000", scenario))
    assert ratio.value + ratio.ci95 < most


def test_the_tuned_constants_have_no_units():
    slow = system([1, 3], mean=64, cost={"shape": "deadline", "tau": 128, "scale": 8})
    found = [make_policy("toll:tuning_jobs=5000", one).details for one in (system([1, 3], cost=DEADLINE), slow)]
    assert found[0] == found[1]
    assert set(found[0]) == {"price", "ramp", "speed_premium"}


def test_a_constant_that_is_given_stays_and_the_others_are_tuned():
    details = make_policy("toll:ramp=0.123,tuning_jobs=2000", system([1, 1])).details
    assert details["ramp"] == 0.123 and details["price"] > 0


@pytest.mark.parametrize("cost", [{}, DEADLINE, {"shape": "quotient", "a": 1}])
@pytest.mark.parametrize("flooded", [[0], [0, 1, 2], [0, 1, 2, 3]])
def test_a_flood_drains_at_any_price(cost, flooded):
    """A deadline rewards giving one queue up, and the high price and premium make the most of that."""
    speeds, rng = np.array([1, 1, 2, 2]), np.random.default_rng(1)
    dispatch = Dispatcher("toll:price=200,ramp=2,speed_premium=2", system(speeds, load=0.8, cost=cost))
    backlogs = np.zeros(4)
    backlogs[flooded] = 1e5
    for gap, size in rng.exponential([1 / 4.8, 1], (2000, 2)):
        backlogs = np.maximum(backlogs - gap, 0)
        server = dispatch(backlogs, size)
        backlogs[server] += size / speeds[server]
    assert speeds[flooded] @ (1e5 - backlogs[flooded]) > 0.1 * 2000 / 0.8  # half of the spare capacity, or more


def test_under_a_deadline_the_queue_that_it_gives_up_stays_bounded():
    scenario = system([1] * 4, load=0.95, cost=DEADLINE)
    short, long = (run("toll:price=5,ramp=2", scenario, jobs) for jobs in (50_000, 200_000))
    assert long.stable
    assert long.wait < 1.5 * short.wait


@pytest.mark.parametrize(
    ("spec", "scenario", "words"),
    [
        ("toll", system([1, 1], observe="counts"), "needs to see sizes"),
        ("toll", system([1], servers=[{"count": 2, "discipline": "lcfs"}]), "needs FCFS servers"),
        ("toll", system([1, 1], cost={"scale": -1}), "does not rise"),
        ("toll:price=1", system([1] * 257), "up to 256 servers; give ramp"),
    ],
)
def test_it_refuses_what_it_was_not_built_for(spec, scenario, words):
    with pytest.raises(NotApplicable, match=words):
        make_policy(spec, scenario)


@pytest.mark.parametrize("option", ["price=-1", "ramp=0", "speed_premium=0", "price=nan"])
def test_a_constant_out_of_range_is_named(option):
    with pytest.raises(InputError, match=option.partition("=")[0]):
        make_policy(f"toll:{option}", system([1, 2]))


def test_a_premium_on_equal_servers_brings_a_warning():
    with pytest.warns(UnusedOption, match="equal speeds"):
        make_policy("toll:price=1,ramp=1,speed_premium=2", system([1, 1]))


def test_bench_runs_it_unnamed_up_to_128_servers():
    assert [catalogue()["toll"].runs_unnamed(system([1] * k)) for k in (2, 128, 129)] == [True, True, False]
