"""The simulator and the environments beside their yardsticks, on one core: the best of five alternating runs."""

import time

import gymnasium as gym
import numba
import numpy as np

from dispatchgym.analytic import VectorValueFeatures, make_policy
from dispatchgym.envs import simulate

ID, JOBS = "dispatchgym/Dispatch-v0", 10_000_000


@numba.njit
def bare_lwl(rng, jobs):
    first = second = total = 0.0
    for _ in range(jobs):
        gap, size = rng.exponential(1 / 1.6), rng.exponential(1.0)
        first, second = max(first - gap, 0.0), max(second - gap, 0.0)
        if first <= second:
            total, first = total + first, first + size
        else:
            total, second = total + second, second + size
    return total / jobs


def simulator(name):
    policy = make_policy(name, "two-servers")
    return JOBS, lambda: simulate("two-servers", policy, jobs=JOBS, reps=1, warmup=0, workers=1)


def single(name):
    env, actions = gym.make(name), np.random.default_rng(0).integers(2, size=50_000).tolist()

    def run():
        env.reset(seed=0)
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return len(actions), run


def vector(envs):
    actions = np.random.default_rng(0).integers(2, size=(2000, envs.num_envs))
    envs.reset(seed=0)
    return actions.size, lambda: [envs.step(row) and None for row in actions]


def compare(cases):
    """The first case is the yardstick."""
    speeds = dict.fromkeys(cases, 0.0)
    for _ in range(5):
        for name, (steps, run) in cases.items():
            start = time.perf_counter()
            run()
            speeds[name] = max(speeds[name], steps / (time.perf_counter() - start))
    for name, speed in speeds.items():
        print(f"{name:<32}{speed / 1e6:8.2f} million/s{speed / next(iter(speeds.values())):8.2f} x")


if __name__ == "__main__":
    bare = JOBS, lambda: bare_lwl(np.random.default_rng(0), JOBS)
    compare({"bare numba loop": bare, "simulator, lwl": simulator("lwl"), "simulator, fpi": simulator("fpi")})
    compare({"CartPole-v1": single("CartPole-v1"), "Dispatch-v0": single(ID)})
    compare(
        {
            "1,024 CartPole-v1": vector(gym.make_vec("CartPole-v1", 1024)),
            "1,024 Dispatch-v0": vector(gym.make_vec(ID, 1024)),
            "1,024 Dispatch-v0, features": vector(VectorValueFeatures(gym.make_vec(ID, 1024))),
        }
    )
