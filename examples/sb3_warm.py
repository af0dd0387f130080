"""Train Stable-Baselines3's PPO from a warm start: it begins as the policy `fpi`, and learns a correction to it.

Run this and sb3_cold.py, and then `tensorboard --logdir runs/examples` shows both on the chart `cost/validation`.
"""

from stable_baselines3 import PPO

from dispatchgym.agents.sb3 import BaselineCallback, WarmStartEnv, WarmStartPolicy
from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate


def main(scenario="two-servers", steps=500_000, jobs=20_000, out="runs/examples"):
    # This environment shows what fpi thinks of each server, and takes the noise of arrivals out of the rewards.
    env = WarmStartEnv(scenario, warm_start="fpi", num_envs=128, rescale=True)
    settings = {"n_steps": 16, "batch_size": 512, "n_epochs": 2, "gae_lambda": 0.7, "ent_coef": 0.1}
    model = PPO(WarmStartPolicy, env, 0.005, policy_kwargs={"scaling": env.scaling}, seed=0, **settings)
    chart = BaselineCallback(scenario, out, baselines=["lwl", "fpi"], name="warm", validation_jobs=jobs)
    model.learn(steps, callback=chart)

    # As an agent it runs in the compiled simulator. `agent.save(FOLDER, scenario)` keeps it for `dispatchgym bench`.
    agent = env.agent(model)
    lwl = simulate(scenario, make_policy("lwl", scenario), jobs=jobs)
    ratio = simulate(scenario, agent.policy(scenario), jobs=jobs).ratio_to(lwl)
    print(f"PPO from fpi costs {ratio.value:.3f} ± {ratio.ci95:.3f} times as much as least work left")
    return ratio


if __name__ == "__main__":
    main()
