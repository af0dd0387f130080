import numpy as np
import pytest
from scipy import stats

from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, Scenario, simulate
from dispatchgym.experiments.scoring import Published, load_published
from dispatchgym.experiments.scoring.protocol import measure
from dispatchgym.experiments.scoring.scores import Score, best_of, mean_ratio, over_seeds, verdict


def scored(*costs, **facts):
    return Score("scored", tuple(map(tuple, costs)), **facts)


def test_one_ratio_is_the_simulators_own():
    ours, theirs = (simulate("two-servers", make_policy(p, "two-servers"), jobs=2000) for p in ("jsq", "lwl"))
    found, expected = mean_ratio([(scored(ours.costs), scored(theirs.costs))]), ours.ratio_to(theirs)
    assert (found.value, found.ci95) == pytest.approx((expected.value, expected.ci95))


def test_a_stored_score_on_a_log_has_the_replays_own_interval(tmp_path):
    rng = np.random.default_rng(0)
    jobs = np.column_stack([rng.exponential(size=4000).cumsum(), rng.exponential(1.9, size=4000)])
    np.savetxt(tmp_path / "log.csv", jobs, delimiter=",", header="time,size", comments="")
    log = Scenario.parse({"trace": {"path": tmp_path / "log.csv"}, "servers": [{"count": 2}]})
    policies = {name: make_policy(name, log) for name in ("rr", "lwl")}
    scores = {name: measure(log, policy) for name, policy in policies.items()}
    Published({"log": scores}).save(tmp_path / "scores.json")
    assert "in_blocks" not in (tmp_path / "scores.json").read_text()
    assert load_published(tmp_path / "scores.json").scores["log"] == scores
    ours, theirs = (simulate(log.for_scoring(), policy) for policy in policies.values())
    assert scores["rr"].ci95 == pytest.approx(ours.ci95, rel=1e-4)
    assert mean_ratio([(scores["rr"], scores["lwl"])]).ends == pytest.approx(ours.ratio_to(theirs).ends, rel=1e-4)
    assert ours.too_short
    assert "too short" in scores["rr"].note
    with pytest.raises(InputError, match="not replications"):
        scores["rr"].first(5)


def test_the_mean_over_logs_holds_where_congestion_outlasts_a_block():
    """Costs are lognormal with the mean exp(1/8), and neighbouring blocks have a correlation of about a half."""
    rng, flat = np.random.default_rng(0), scored([1] * 20, in_blocks=True)
    noise = rng.multivariate_normal(np.zeros(20), 0.5 ** abs(np.arange(20) - np.c_[:20]) / 4, size=(200, 3))
    found = [mean_ratio([(scored(own, in_blocks=True), flat) for own in logs]).ends for logs in np.exp(noise)]
    assert 0.92 < np.mean([low < np.exp(1 / 8) < high for low, high in found]) < 1


def test_four_logs_halve_each_side_and_a_verdict_reads_the_side_towards_1():
    pair = scored([1.1, 1.2] * 9 + [1.1, 2], in_blocks=True), scored([1] * 20, in_blocks=True)
    one, four = mean_ratio([pair]), mean_ratio([pair] * 4)
    assert four.ends == pytest.approx(np.sqrt(one.value * np.array(one.ends)))
    assert one.value - one.ci95 < 1 < one.ends[0]
    assert verdict(*pair) == "worse"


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
