import math

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.dispatcher import Dispatcher
from dispatchgym.envs import InputError, Scenario, simulate


@pytest.mark.parametrize("name", ["lwl", "rr", "jsq", "fpi", "sita-e"])
def test_a_live_loop_waits_as_long_as_the_simulator(tmp_path, name):
    gaps, sizes = np.random.default_rng(1).exponential([[0.5], [1]], (2, 300)).round(9)
    times, speeds = np.cumsum(gaps), (2, 1)
    np.savetxt(tmp_path / "log.csv", np.c_[times, sizes], "%.12f", ",", header="t,x", comments="")
    trace = {"path": tmp_path / "log.csv", "time": "t", "size": "x"}
    scenario = Scenario.parse({"trace": trace, "servers": [{"speed": speed} for speed in speeds]})
    dispatch, ends, waits = Dispatcher(name, scenario), ([0], [0]), []
    for now, size in zip(times, sizes, strict=True):
        backlogs = [max(queue[-1] - now, 0) for queue in ends]
        server = dispatch(backlogs, size, counts=[sum(end > now for end in queue) for queue in ends])
        waits.append(backlogs[server])
        ends[server].append(now + backlogs[server] + size / speeds[server])
    assert np.mean(waits) == pytest.approx(simulate(scenario, make_policy(name, scenario)).wait)


@pytest.mark.parametrize(("backlogs", "size"), [([1], 1), ([1, -1], 1), ([1, math.nan], 1), ([1, 2], None), ("ab", 1)])
def test_a_bad_state_is_refused(backlogs, size):
    with pytest.raises(InputError, match="0 or more"):
        Dispatcher("lwl", "two-servers")(backlogs, size)


def test_a_policy_that_counts_jobs_asks_for_the_counts():
    with pytest.raises(InputError, match="counts"):
        Dispatcher("jsq", "two-servers")([1, 2], 1)
    assert Dispatcher("jsq", "two-servers-counts")(counts=[3, 1]) == 1
