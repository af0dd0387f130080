"""PPO's steps a second, beside stock Stable-Baselines3 PPO on as many CartPoles, and the cost of many servers.

    python benchmarks/ppo_speed.py

Both have the same rollout, batch, epochs and layer sizes, and take turns on one thread. Times are CPU seconds,
and the median leaves out a turn that compiles.
"""

import statistics
import time
from functools import partial

import stable_baselines3
import torch
from stable_baselines3.common.env_util import make_vec_env

from dispatchgym.agents import Task
from dispatchgym.agents.neural import PPO, PPOSettings
from dispatchgym.agents.selection.warm_starts import default_warm_start
from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario

STEPS, STOCK_STEPS, ROUNDS = 262_144, 32_768, 3
SETTINGS = PPOSettings()


def ours(name: str, planning: bool = True) -> float:
    """From the untrained checkpoint to the last, which leaves out any trial."""
    scenario, clocks, settings = load_scenario(name), list[float](), SETTINGS.replace(planning=planning)
    start = make_policy(default_warm_start(scenario)[0], scenario)
    PPO.learn(Task(scenario, start, settings, STEPS, 0, 0, lambda _: clocks.append(time.process_time())))
    return STEPS / (clocks[-1] - clocks[0])


def stock() -> float:
    same = SETTINGS.model_dump(include={"n_steps", "batch_size", "n_epochs"})
    env, layers = make_vec_env("CartPole-v1", SETTINGS.num_envs), {"net_arch": [SETTINGS.hidden] * 2}
    model = stable_baselines3.PPO("MlpPolicy", env, policy_kwargs=layers, device="cpu", **same).learn(1)
    began = time.process_time()
    model.learn(STOCK_STEPS, reset_num_timesteps=False)
    return STOCK_STEPS / (time.process_time() - began)


def main() -> None:
    torch.set_num_threads(1)
    tasks = {
        "`CartPole-v1`, stock PPO": stock,
        "`two-servers`, without `planning`": partial(ours, "two-servers", False),
    }
    tasks |= {f"`{name}`": partial(ours, name) for name in ("two-servers", "busy-8", "busy-32", "fleet-256")}
    rounds, base = [{name: task() for name, task in tasks.items()} for _ in range(ROUNDS)], next(iter(tasks))
    for name in rounds[0]:
        speed, ratios = statistics.median(r[name] for r in rounds), sorted(r[name] / r[base] for r in rounds)
        print(f"| {name} | {speed:,.0f} | {statistics.median(ratios):.1f} ({ratios[0]:.1f} to {ratios[-1]:.1f}) |")


if __name__ == "__main__":
    main()
