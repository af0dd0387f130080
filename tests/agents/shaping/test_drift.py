"""Shaping that imagines no arrival."""

import numpy as np
import pytest

from dispatchgym.agents.shaping.drift import DriftShaper, drift_applies
from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario
from dispatchgym.envs.gym.replications import Replications

ONE = {"arrivals": {"load": 0.6}, "jobs": {"size": {"dist": "uniform", "low": 0, "high": 2}}, "servers": [{}]}


def costs(scenario, policy, steps):
    """The true and the shaped cost of each step, with a column to each replication, under the least work left."""
    replications = Replications(scenario, 32, steps + 1)
    shaper, lwl = DriftShaper(replications, make_policy(policy, scenario).values), make_policy("lwl", scenario)
    replications.reset(range(32))
    found = []
    for _ in range(steps):
        bonus = shaper.before(servers := replications.choose(lwl))
        rewards = replications.step(servers)[1]
        found.append([-rewards, -rewards - bonus])
    return np.swapaxes(found, 0, 1)


def test_an_exact_value_makes_every_step_cost_the_mean():
    """That is Poisson's equation. By Pollaczek and Khinchine the mean wait is 0.6 × (4 / 3) / (2 × 0.4)."""
    true, shaped = costs(load_scenario(ONE), "fpi", 50)
    assert true.std() > 0.5
    assert shaped == pytest.approx(1.0, rel=0.01)


def test_an_approximate_value_keeps_the_mean_and_takes_out_noise():
    true, shaped = (own[200:].mean(0) for own in costs(load_scenario("two-servers"), "bands", 2200))
    assert shaped.mean() == pytest.approx(16 / 9, abs=3 * shaped.std() / np.sqrt(32))  # Erlang's C formula
    assert shaped.std() < 0.6 * true.std()


@pytest.mark.parametrize(("name", "policy"), [("two-servers", "bhulai"), ("estimated-sizes", "fpi")])
def test_it_needs_values_of_the_true_backlogs(name, policy):
    assert not drift_applies(load_scenario(name), make_policy(policy, name).values)
