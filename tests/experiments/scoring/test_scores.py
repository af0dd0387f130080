import numpy as np
import pytest
from scipy import stats

from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate
from dispatchgym.experiments.scoring.scores import Score, best_of, mean_ratio, over_seeds, verdict


def scored(*costs, **facts):
    return Score("scored", tuple(map(tuple, costs)), **facts)


def test_one_ratio_is_the_simulators_own():
    ours, theirs = (simulate("two-servers", make_policy(p, "two-servers"), jobs=2000) for p in ("jsq", "lwl"))
    found, expected = mean_ratio([(scored(ours.costs), scored(theirs.costs))]), ours.ratio_to(theirs)
    assert (found.value, found.ci95) == pytest.approx((expected.value, expected.ci95))


def test_a_scenario_given_twice_adds_no_certainty():
    pair = scored([1, 2, 4]), scored([2, 2, 3])
    assert mean_ratio([pair, pair]).ci95 == pytest.approx(mean_ratio([pair]).ci95)
    assert mean_ratio([pair, (scored([4, 8, 16]), pair[1])]).value == pytest.approx(2)


def test_seeds_that_differ_widen_the_interval_by_students_t():
    ours = over_seeds([scored([cost] * 5) for cost in (1, 2, 3)])
    expected = stats.t.ppf(0.975, 2) / np.sqrt(3)
    assert (ours.cost, ours.ci95) == pytest.approx((2, expected))
    assert mean_ratio([(ours, scored([4] * 5))]).ci95 == pytest.approx(expected / 4)


def test_an_unstable_seed_is_not_dropped():
    joined = over_seeds([scored([1, 2]), Score("unstable", note="it grows")])
    assert (joined.status, joined.cost, joined.note) == ("unstable", None, "seed 2 of 2: it grows")


def test_verdicts_need_more_than_the_interval():
    base, unstable = scored([1, 2, 3]), Score("unstable")
    rivals = scored([2, 4, 6]), scored([2, 1, 3.1]), scored([0.5, 1, 1.5]), unstable, Score("refused")
    assert [verdict(base, rival) for rival in rivals] == ["better", "level", "worse", "better", None]
    assert verdict(unstable, base) == "worse"


def test_an_agent_that_kept_its_start_does_not_take_its_credit():
    assert best_of({"auto": scored([1], seconds=3.0), "optimal": scored([1]), "rr": Score("unstable")}) == "optimal"
