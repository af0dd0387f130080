import numpy as np
import pytest
from scipy import stats

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario, simulate

N = 1000
RNG = np.random.default_rng(3)
TIMES = np.cumsum(RNG.integers(0, 4, N))
SIZES, WEIGHTS, GUESSES = RNG.integers(1, 5, (3, N)) * np.where(np.arange(N) < N / 2, 1, 1.25)


@pytest.fixture
def replay(tmp_path):
    path = tmp_path / "log.csv"
    np.savetxt(path, np.c_[TIMES, SIZES, WEIGHTS, GUESSES], "%g", ",", header="t,x,w,guess", comments="")

    def build(speeds=(1, 1), **settings):
        trace = {"path": str(path), "time": "t", "size": "x", **settings}
        return Scenario.parse({"trace": trace, "servers": [{"speed": speed} for speed in speeds]})

    return build


def waits(speeds=(1, 1), seen=0 * SIZES):
    """A plain loop that joins the least backlog plus seen size."""
    backlog, found = np.zeros(2), []
    for gap, size, shown in zip(np.diff(TIMES, prepend=0), SIZES, seen, strict=True):
        backlog = np.maximum(backlog - gap, 0)
        server = np.argmin(backlog + shown / np.array(speeds))
        found.append(backlog[server])
        backlog[server] += size / speeds[server]
    return np.array(found)


def test_a_weight_column_multiplies_each_wait(replay):
    scenario = replay(weight="w")
    assert simulate(scenario, make_policy("lwl", scenario)).cost == pytest.approx(np.mean(waits() * WEIGHTS))


def test_the_dispatcher_sees_the_estimate_and_the_true_size_is_served(replay):
    scenario = replay((2, 0.5), estimate="guess").replace(cost={"of": "sojourn"})
    wait = simulate(scenario, make_policy("myopic", scenario)).wait
    assert wait == pytest.approx(waits((2, 0.5), GUESSES).mean())
    assert wait != pytest.approx(waits((2, 0.5), SIZES).mean())


def test_the_interval_comes_from_twenty_consecutive_blocks(replay):
    blocks = waits().reshape(20, -1).mean(axis=1)
    result = simulate(replay(), make_policy("lwl", replay()))
    assert result.costs == pytest.approx(blocks)
    assert result.ci95 > stats.t.ppf(0.975, 19) * stats.sem(blocks)  # the queues outlast a block
    assert result.too_short


def test_the_model_never_sees_the_held_out_part(replay):
    scenario = replay(split=0.4, load=0.5)
    early, late = scenario.for_fitting().workload, scenario.for_scoring().workload
    assert [*early.sizes, *late.sizes] == list(SIZES)
    assert TIMES[len(early.sizes) - 1] < TIMES[len(early.sizes)]
    assert scenario.for_scoring().size.mean == pytest.approx(early.sizes.mean())
    assert SIZES.sum() / (2 * scenario.workload.gaps.sum()) == pytest.approx(0.5)


def test_noise_reaches_the_dispatcher_and_not_the_servers(replay):
    noisy = replay((2, 0.5)).replace(jobs={"estimate": {"dist": "constant", "value": 3}}, cost={"of": "sojourn"})
    assert simulate(noisy, make_policy("myopic", noisy)).wait == pytest.approx(waits((2, 0.5), 3 * SIZES).mean())
