"""A check of a random split's value function at two servers, against the engine's own charges."""

import numpy as np

from dispatchgym.analytic import ValueFeatures
from dispatchgym.envs import DispatchEnv


def assert_poissons_equation(scenario, policy, built, steps):
    """A step's cost and the change in the cost to come add up to the mean cost, whatever the state before it."""
    env = ValueFeatures(DispatchEnv(scenario, episode_length=steps), policy)
    actions = np.random.default_rng(0).choice(2, steps, p=built.details["split"])
    rows, costs = [env.reset(seed=1)[0]], []
    for action in actions:
        row, reward, *_ = env.step(action)
        rows.append(row), costs.append(-reward)
    rows = np.array(rows, float)
    values = rows[:-1, -2:].sum(1) + rows[np.arange(steps), actions - 4]  # with the admission cost
    surprise = costs[:-1] + np.diff(values) - built.values.mean_cost
    for part in np.array_split(np.argsort(values[:-1], kind="stable"), 4):
        assert abs(surprise[part].mean()) < 4 * surprise[part].std() / np.sqrt(len(part))
