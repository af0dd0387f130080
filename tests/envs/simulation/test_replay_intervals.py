import numpy as np
import pytest
import scipy

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario, simulate
from dispatchgym.envs.trials.blocks import LogLength, seldom_differ
from dispatchgym.envs.trials.ratios import block_mean, block_ratio, replication_ratio


def replayed(path, load, jobs, seed=0):
    """A log of an M/M/1 queue with the mean size 1, and its replay."""
    rng = np.random.default_rng(seed)
    columns = rng.exponential(1 / load, jobs).cumsum(), rng.exponential(1, jobs)
    np.savetxt(path, np.transpose(columns), delimiter=",", header="time,size", comments="")
    scenario = Scenario.parse({"trace": {"path": path, "time": "time", "size": "size"}, "servers": [{}]})
    return scenario, simulate(scenario, make_policy("rr", scenario))


def test_the_interval_holds_the_mean_wait_of_an_mm1_queue():
    """Lindley's recursion, as a random walk above its lowest point. The mean wait at load 0.8 is 4."""
    rng, logs = np.random.default_rng(0), 300
    walks = (rng.exponential(1, (logs, 4000)) - rng.exponential(1.25, (logs, 4000))).cumsum(axis=1)
    waits = walks - np.minimum(np.minimum.accumulate(walks, axis=1), 0)
    ends = np.array([block_mean(blocks).ends for blocks in waits.reshape(logs, 20, -1).mean(axis=2)])
    assert np.mean((ends[:, 0] < 4) & (ends[:, 1] > 4)) >= 0.9
    assert np.median(np.log(ends[:, 1] / ends[:, 0])) < 2.5 * 2 * 1.96 * np.log(waits.mean(axis=1)).std()


def test_blocks_with_no_skew_get_students_interval_of_the_longest_batches():
    batches = np.array([-2.0, -1, 0, 1, 2])
    expected = scipy.stats.ttest_1samp(batches, 0).confidence_interval()
    assert block_mean(np.repeat(batches, 4)).ends == pytest.approx(tuple(expected))


def test_swapping_the_policies_inverts_the_interval():
    ours, theirs = np.random.default_rng(0).lognormal(size=(2, 20))
    low, high = block_ratio(ours, theirs).ends
    assert block_ratio(theirs, ours).ends == pytest.approx((1 / high, 1 / low))


@pytest.mark.parametrize("ours", [np.zeros(20), np.eye(20)[3], -np.arange(20.0)])
@pytest.mark.parametrize("theirs", [np.ones(20), np.eye(20)[7], -np.ones(20)])
def test_costs_with_no_logarithm_get_an_interval_too(ours, theirs):
    ratio = block_ratio(ours, theirs)
    assert np.isfinite(ratio.ends).all()
    assert ratio.ends[0] <= ours.sum() / theirs.sum() <= ratio.ends[1]


def test_replications_against_a_fixed_reference_get_students_interval():
    costs = np.random.default_rng(0).normal(5, size=10)
    low, high = scipy.stats.ttest_1samp(costs / 2, 0).confidence_interval()
    assert replication_ratio(costs, np.full(10, 2)).ci95 == pytest.approx((high - low) / 2)


@pytest.mark.parametrize(("load", "jobs", "short"), [(0.5, 1000, False), (0.9, 1000, True), (0.9, 20_000, False)])
def test_a_log_is_too_short_where_a_block_does_not_outlast_the_relaxation(tmp_path, load, jobs, short):
    """An M/M/1 queue relaxes over about 2 ρ² / (1 - ρ)² jobs: 2 at load 0.5, and 162 at 0.9."""
    scenario, result = replayed(tmp_path / "log.csv", load, jobs)
    assert result.too_short == short == ("the log is too short" in result.note)
    relaxation = LogLength.of(scenario, scenario.workload, load).relaxation
    assert relaxation == pytest.approx(2 * (load / (1 - load)) ** 2, rel=0.15)
    assert result.ci95 == pytest.approx(max(result.cost - result.ends[0], result.ends[1] - result.cost))


def test_a_log_is_too_short_in_overload_or_beside_long_latencies(tmp_path):
    assert replayed(tmp_path / "log.csv", 1.5, 1000)[1].too_short
    length = LogLength(jobs=1000, span=500.0, relaxation=1.0)
    assert not length.shortfall(latency=4)
    assert "only 50 times" in length.shortfall(latency=10)


def test_policies_that_differ_in_few_blocks_are_noted():
    assert "only 1 of its 20" in seldom_differ(1 + np.eye(20)[0], np.ones(20))
    assert not seldom_differ(np.ones(20), np.ones(20))
