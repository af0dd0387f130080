"""`aperture`: against exact fractions in plain Python, against lone queues, live, and its tuning."""

import warnings
from fractions import Fraction

import numpy as np
import pytest

from dispatchgym.agents.saving.agent import build_start, parameters_of
from dispatchgym.analytic import Dispatcher, make_policy
from dispatchgym.analytic.catalogue import catalogue, unnamed_specs
from dispatchgym.analytic.reckoning.ring import arcs_by_capacity
from dispatchgym.envs import InputError, Scenario, simulate
from dispatchgym.experiments.advising import candidates

UNEQUAL = [{"count": 2, "speed": 3}, {"count": 4}]
# Round the ring lie the servers 2, 0, 3, 4, 1, 5, with 1, 3, 1, 1, 3 and 1 tenths of it.
SPEEDS, MIDDLES = [3, 3, 1, 1, 1, 1], [Fraction(n, 20) for n in (5, 15, 1, 9, 11, 19)]


def system(servers, dispatchers, observe="counts", load=0.8, unit=1.0, **dispatcher):
    plain = {"observe": observe, "arrivals": {"load": load}, "jobs": {"size": {"dist": "exponential", "mean": unit}}}
    view = {"dispatcher": {"count": dispatchers, **dispatcher}}
    return Scenario.parse(plain | view | {"servers": servers, "cost": {"of": "sojourn", "loss": 9}})


def run(spec, scenario, jobs=10_000, reps=4):
    return simulate(scenario, make_policy(spec, scenario), jobs=jobs, reps=reps, workers=1)


def by_hand(number, dispatchers, work, distance_weight, speed_weight):
    def key(i):
        way = abs(Fraction(2 * number + 1, 2 * dispatchers) - MIDDLES[i])
        far = min(way, 1 - way) / max(Fraction(SPEEDS[i], 10), Fraction(1, dispatchers))
        index = work[i] + distance_weight * far / (1 + far) * Fraction(6, 10) + speed_weight / SPEEDS[i]
        return index, (MIDDLES[i] - Fraction(number, dispatchers)) % 1

    return min(range(6), key=key)


def test_the_servers_share_the_ring_by_capacity_with_the_kinds_mixed():
    middles, arcs = arcs_by_capacity(system(UNEQUAL, 2))
    assert (middles, 10 * arcs) == (pytest.approx([*map(float, MIDDLES)]), pytest.approx(SPEEDS))


@pytest.mark.parametrize("observe", ["counts", "sizes"])
@pytest.mark.parametrize("dispatchers", [2, 7, 16])
def test_live_dispatchers_choose_as_exact_fractions_do(observe, dispatchers):
    scenario, rng = system(UNEQUAL, dispatchers, observe), np.random.default_rng(0)
    policy = make_policy("aperture:distance_weight=3,speed_weight=0.25", scenario)
    for number in range(dispatchers):
        dispatch = Dispatcher(policy, scenario, number=number)
        for counts in rng.integers(3, size=(40, 6)):
            left = (counts * rng.integers(1, 9, size=6)).tolist() if observe == "sizes" else (4 * counts).tolist()
            work = [Fraction(quarters, 4 * speed) for quarters, speed in zip(left, SPEEDS, strict=True)]
            seen = {"backlogs": [*map(float, work)], "size": 1.0} if observe == "sizes" else {}
            assert dispatch(counts=counts, **seen) == by_hand(number, dispatchers, work, 3, Fraction(1, 4))


def test_a_strong_pull_makes_each_server_a_lone_queue():
    """Each is then an M/M/1 queue at load 0.6."""
    result = run("aperture:distance_weight=1e6", system([{"count": 5}], 5, load=0.6), jobs=40_000, reps=8)
    assert result.cost == pytest.approx(1 / (1 - 0.6), abs=2 * result.ci95)


def test_no_two_dispatchers_spill_over_to_the_same_neighbour():
    scenario = system([{"count": 5}], 5)
    live = [Dispatcher("aperture:distance_weight=1", scenario, number=number) for number in range(5)]
    assert [dispatch(counts=counts) for dispatch, counts in zip(live, np.eye(5, dtype=int), strict=True)] == [
        1,
        2,
        3,
        4,
        0,
    ]


def test_it_passes_over_its_own_server_while_that_is_full_and_another_is_not():
    dispatch = Dispatcher("aperture:distance_weight=1e6", system([{"count": 4, "limit": 2}], 4), number=1)
    assert [dispatch(counts=counts) for counts in ([0, 1, 0, 0], [1, 2, 2, 0], [2, 2, 2, 2])] == [1, 0, 1]


@pytest.mark.parametrize("observe", ["counts", "sizes"])
def test_tuned_it_beats_the_rules_that_treat_all_servers_as_shared(observe):
    scenario = system(UNEQUAL, 8, observe)
    ours = run("aperture", scenario)
    for rival in ("reckon", "least-conn", "aperture:distance_weight=30,speed_weight=3"):
        ratio = ours.ratio_to(run(rival, scenario))
        assert ratio.value + ratio.ci95 < 0.95, rival


@pytest.mark.parametrize("refresh", [0, 2])
def test_it_does_not_depend_on_the_unit_of_time(refresh):
    slow, fast = (
        run("aperture:tuning_jobs=2000", system(UNEQUAL, 5, unit=unit, refresh=refresh * unit), 2000).cost
        for unit in (1, 0.003)
    )
    assert 0.003 * slow == pytest.approx(fast)


def test_a_given_weight_stays_and_a_stored_warm_start_needs_no_search(monkeypatch):
    scenario = system(UNEQUAL, 8)
    policy = make_policy("aperture:speed_weight=0.3", scenario)
    assert policy.details["speed_weight"] == 0.3
    monkeypatch.setattr("dispatchgym.analytic.short_tuning.saved", None)
    again = build_start("aperture", scenario, parameters_of(policy))
    assert simulate(scenario, again, jobs=500, reps=1).costs == simulate(scenario, policy, jobs=500, reps=1).costs


def test_a_live_dispatcher_asks_for_its_number():
    with pytest.warns(UserWarning, match="give each its number, 0 to 2"):
        Dispatcher("aperture:distance_weight=1", system([{"count": 3}], 3))
    with warnings.catch_warnings(action="error"):
        Dispatcher("aperture", system([{"count": 3}], 1))


def test_a_bench_that_names_no_policy_runs_it_only_for_several_dispatchers():
    assert ["aperture" in unnamed_specs(system(UNEQUAL, count)) for count in (1, 2)] == [False, True]


def test_advice_leaves_it_out(monkeypatch):
    monkeypatch.setattr(candidates, "catalogue", lambda: {name: catalogue()[name] for name in ("aperture", "reckon")})
    assert [rival.spec for rival in candidates.named_rivals(system(UNEQUAL, 2), [], offered=True)] == ["reckon"]


def test_a_negative_weight_is_refused():
    with pytest.raises(InputError, match="distance_weight"):
        make_policy("aperture:distance_weight=-1", system(UNEQUAL, 2))
