"""Selection where the cost has no finite mean."""

from dataclasses import replace

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate
from dispatchgym.envs.trials.verdicts import beats

NOISE = np.exp(np.random.default_rng(0).normal(0, 0.02, 20))
RUINED_ONCE = np.r_[30.0, np.ones(19)]


@pytest.mark.parametrize(
    ("agent", "start", "wins"),
    [
        (0.95 * NOISE, np.ones(20), True),
        (0.95 * NOISE, RUINED_ONCE, True),  # a worse start must not be harder to beat
        (0.95 * NOISE * RUINED_ONCE, np.ones(20), False),
        (1.02 * NOISE, RUINED_ONCE, False),  # one lucky run is no clear win
    ],
)
def test_one_ruined_run_counts_against_an_agent_and_never_for_its_start(agent, start, wins):
    model = simulate("two-servers", make_policy("lwl", "two-servers"), jobs=100)
    ours, theirs = (replace(model, cost=None, ci95=None, stable=True, costs=tuple(costs)) for costs in (agent, start))
    assert beats(ours, theirs) == wins
