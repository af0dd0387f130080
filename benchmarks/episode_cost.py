"""How far an episode's mean cost, from empty queues, lies below the long-run cost: `lwl` on `heavy-4`."""

import gymnasium as gym
import numpy as np

from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate

SCENARIO, POLICY = "heavy-4", "lwl"

if __name__ == "__main__":
    policy = make_policy(POLICY, SCENARIO)
    for length, episodes in (1000, 20_000), (10_000, 4000), (100_000, 500):
        envs = gym.make_vec("dispatchgym/Dispatch-v0", episodes, scenario=SCENARIO, episode_length=length)
        envs.reset(seed=0)
        costs = -sum(envs.step(envs.action_of(policy))[1] for _ in range(length)) / length
        half_width = 1.96 * costs.std(ddof=1) / np.sqrt(episodes)
        print(f"{episodes:,} episodes of {length:,} jobs: {costs.mean():.2f} ± {half_width:.2f}")
    result = simulate(SCENARIO, policy, jobs=5_000_000, reps=20)
    print(f"simulate, 20 replications of 5,000,000 jobs: {result.cost:.2f} ± {result.ci95:.2f} {result.note}")
