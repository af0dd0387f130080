"""Counts read off the backlogs, against those of the general engine, which follows each job."""

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario
from dispatchgym.envs.engine import Run, SystemBuilder, restart

SIZES = {
    "exponential": {"dist": "exponential", "mean": 1},
    "constant": {"dist": "constant", "value": 1},
    "giants": {"dist": "discrete", "values": [0, 0.01, 300], "probabilities": [0.3, 0.69, 0.01]},
}


@pytest.mark.parametrize("speeds", [(1,), (1, 1), (1, 0.3, 2, 5)])
@pytest.mark.parametrize("size", SIZES)
def test_counting_agrees_with_following_every_job(size, speeds):
    servers = [{"speed": speed} for speed in speeds]
    scenario = load_scenario({"arrivals": {"load": 0.97}, "jobs": {"size": SIZES[size]}, "servers": servers})
    rule, builder = make_policy("jsq", scenario).rule, SystemBuilder(scenario)
    counted, listed = builder.system(3, rule=rule), builder.system(3, track_jobs=True)
    assert listed.general and not counted.general
    seen = []
    for system in (counted, listed):
        restart(system, 0)
        run, states = Run(system, rule.fork()), []
        for _ in range(1000):
            run.advance(7)
            states.append([*system.seen.count, *system.seen.held, system.used, system.total_cost])
        seen.append(states)
    assert np.array_equal(*seen)
    assert size != "giants" or counted.marks.shape[1] > 64  # the rings have had to grow
