import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario, load_scenario, simulate
from dispatchgym.envs.engine import SystemBuilder


def system(speeds=(1, 1, 1, 1), observe="counts", unit=1.0, load=0.85, **dispatcher):
    jobs = {"size": {"dist": "exponential", "mean": unit}}
    servers = [{"speed": speed} for speed in speeds]
    plain = {"observe": observe, "arrivals": {"load": load}, "jobs": jobs, "cost": {"of": "sojourn"}}
    return Scenario.parse(plain | {"servers": servers, "dispatcher": dispatcher})


def run(spec, scenario, jobs=5000, reps=4):
    return simulate(scenario, make_policy(spec, scenario), jobs=jobs, reps=reps, workers=1)


@pytest.mark.parametrize("refresh", [0.05, 3, 40])
@pytest.mark.parametrize("remembers", [False, True])
def test_true_sizes_make_an_old_view_as_good_as_a_fresh_one(refresh, remembers):
    stale = run("reckon", system((3, 1, 1), "sizes", refresh=refresh, remembers=remembers))
    assert stale.costs == pytest.approx(run("myopic", system((3, 1, 1), "sizes")).costs, rel=1e-9)


def test_on_a_fresh_view_of_counts_it_is_sed():
    assert run("reckon", scenario := load_scenario("multi-core")).costs == run("sed", scenario).costs


def test_it_does_not_count_twice_what_the_view_remembers():
    assert run("reckon", system(refresh=5)).costs == run("reckon", system(refresh=5, remembers=True)).costs


def test_it_does_not_depend_on_the_unit_of_time():
    slow, fast = (run("reckon", system((2, 1), unit=unit, refresh=4 * unit)).cost for unit in (1, 1 / 512))
    assert slow == pytest.approx(512 * fast)


def test_it_is_no_worse_than_a_plain_fluid_rule_and_far_ahead_of_the_balancers():
    last, queues = np.full(4, np.inf), np.zeros((4, 8))

    def fluid(observations):
        counts, age = observations[:, :8], observations[:, 8]
        new = age < last
        queues[new], last[new] = counts[new], 0
        queues[:], last[:] = np.maximum(queues - (age - last)[:, None], 0), age
        servers = queues.argmin(1)
        queues[np.arange(4), servers] += 1
        return servers

    scenario = load_scenario("stale-view")
    ours = run("reckon", scenario)
    ratio = ours.ratio_to(simulate(scenario, fluid, jobs=5000, reps=4))
    assert abs(ratio.value - 1) < ratio.ci95 + 0.02
    assert ours.cost < 0.8 * run("least-request", scenario).cost


def first_choices(scenario, counts, age, draws=3000):
    """The share of many dispatchers that send their first job since a snapshot to each server."""
    rule, view = make_policy("reckon", scenario).rule.fork(), SystemBuilder(scenario).view(0, True)
    view.count[:], view.age, view.time = counts, age, age
    return np.bincount([rule.choose(view) for _ in range(draws)], minlength=scenario.k) / draws


@pytest.mark.parametrize(
    ("age", "shares"),
    [(0, [0, 1, 0, 0]), (0.1, [0, 1, 0, 0]), (4, [1 / 4, 3 / 4, 0, 0]), (30, [1 / 6, 1 / 2, 1 / 3, 0])],
)
def test_many_dispatchers_spread_over_the_queues_that_the_others_will_have_levelled(age, shares):
    """The work is 102, 100, 110 and 1,000. At 6 jobs in a unit of time, the level meets 102 at 1.2 and 110 at 6.5."""
    scenario = system((1, 3, 2, 1), load=6 / 7, refresh=50, count=1000)
    assert first_choices(scenario, [102, 300, 220, 1000], age) == pytest.approx(shares, abs=4 * 0.5 / 3000**0.5)


def test_dispatchers_that_see_none_of_their_jobs_do_not_all_take_the_fastest_server():
    """With uniform draws U and V, P(U < V / 2) is a quarter."""
    shares = first_choices(system((1, 2), count=5000), [0, 0], 0)
    assert shares == pytest.approx([1 / 4, 3 / 4], abs=4 * 0.5 / 3000**0.5)


@pytest.mark.parametrize("observe", ["counts", "sizes"])
@pytest.mark.parametrize("refresh", [0, 3])
def test_behind_many_dispatchers_it_beats_the_rules_that_herd_and_those_that_spread(observe, refresh):
    scenario = system((2, 2, 1, 1, 1, 0.5), observe, load=0.75, refresh=refresh, count=12)
    ours = run("reckon", scenario)
    for rival in ("sed", "least-conn", "least-request", "wrr"):
        ratio = ours.ratio_to(run(rival, scenario))
        assert ratio.value + ratio.ci95 < 1, rival
