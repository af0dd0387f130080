"""Train Stable-Baselines3's PPO from nothing, on one chart with the baselines.

Run it, and then `tensorboard --logdir runs/examples`. The chart is `cost/validation`, and lower is better.
"""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from dispatchgym.agents.sb3 import BaselineCallback, DispatchVecEnv
from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate


def main(scenario="two-servers", steps=500_000, jobs=20_000, out="runs/examples"):
    # Backlogs and costs have no bound, and PPO learns far better when both are scaled.
    env = VecNormalize(DispatchVecEnv(scenario, num_envs=64))
    model = PPO("MlpPolicy", env, learning_rate=1e-3, n_steps=32, batch_size=512, n_epochs=4, gae_lambda=0.8, seed=0)
    chart = BaselineCallback(scenario, out, baselines=["lwl", "fpi"], name="cold", validation_jobs=jobs)
    model.learn(steps, callback=chart)

    # The same seed gives both the same jobs, which are not those of the training or the chart.
    lwl = simulate(scenario, make_policy("lwl", scenario), jobs=jobs)
    ratio = simulate(scenario, model, jobs=jobs).ratio_to(lwl)
    print(f"PPO from cold costs {ratio.value:.3f} ± {ratio.ci95:.3f} times as much as least work left")
    return ratio


if __name__ == "__main__":
    main()
