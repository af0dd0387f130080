"""PPO in one file of plain torch, to copy and change. It reads from top to bottom, in the manner of CleanRL.

Run it, and then `tensorboard --logdir runs/examples`. The chart is `cost/validation`, and lower is better.
"""

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

from dispatchgym.agents.charts import BaselineChart
from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate

ENVS, ROLLOUT, EPOCHS, MINIBATCH = 128, 32, 4, 1024
LEARNING_RATE, GAMMA, LAMBDA, CLIP, ENTROPY = 3e-3, 0.99, 0.8, 0.2, 0.01
REWARD_SCALE = 0.02  # brings the values near 1 where a job costs about 1; change it with the scenario's units


def network(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs))


def squash(observations):
    """Backlogs and sizes have no bound, so the networks see their logarithms."""
    return torch.as_tensor(observations, dtype=torch.float32).log1p()


def main(scenario="two-servers", steps=1_000_000, jobs=20_000, out="runs/examples", seed=1):
    torch.manual_seed(seed)
    envs = gym.make_vec("dispatchgym/Dispatch-v0", ENVS, scenario=scenario, autoreset_mode="SameStep")
    width, servers = envs.single_observation_space.shape[0], int(envs.single_action_space.n)
    actor, critic = network(width, servers), network(width, 1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], LEARNING_RATE)

    @torch.no_grad()
    def greedy(observations):
        return actor(squash(observations)).argmax(dim=1).numpy()

    chart = BaselineChart(scenario, out, ["lwl", "fpi"], name="torch-ppo", validation_jobs=jobs)
    chart.add(0, greedy)

    states = torch.zeros(ROLLOUT, ENVS, width)
    actions = torch.zeros(ROLLOUT, ENVS, dtype=torch.long)
    log_chances, values, errors, goes_on, advantages = torch.zeros(5, ROLLOUT, ENVS)
    observations, _ = envs.reset(seed=seed)
    updates, level = max(steps // (ROLLOUT * ENVS), 1), 0.0
    for update in range(updates):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)

        # Dispatch ROLLOUT jobs in each environment.
        with torch.no_grad():
            for t in range(ROLLOUT):
                states[t] = squash(observations)
                choice = Categorical(logits=actor(states[t]))
                actions[t] = choice.sample()
                log_chances[t], values[t] = choice.log_prob(actions[t]), critic(states[t])[:, 0]
                observations, rewards, _, truncated, infos = envs.step(actions[t].numpy())

                # An episode is only ever cut short, so the state where it stopped still has a value. The copies
                # all stop together, and `observations` is then already the start of their next episodes.
                reached = np.stack(infos["final_obs"]) if truncated.any() else observations
                ahead = critic(squash(reached))[:, 0]
                # Every job costs something. Less their running mean, the rewards leave the critic less to learn.
                level += 0.01 * (rewards.mean() - level)
                errors[t] = torch.as_tensor((rewards - level) * REWARD_SCALE) + GAMMA * ahead - values[t]
                goes_on[t] = torch.as_tensor(~truncated)

        # Generalised advantage estimation.
        later = 0.0
        for t in reversed(range(ROLLOUT)):
            advantages[t] = later = errors[t] + GAMMA * LAMBDA * goes_on[t] * later
        batch = [part.flatten(0, 1) for part in (states, actions, log_chances, advantages, advantages + values)]

        # Improve the actor by the clipped objective, and fit the critic to the returns.
        for _ in range(EPOCHS):
            for rows in torch.randperm(ROLLOUT * ENVS).split(MINIBATCH):
                state, action, log_chance, advantage, target = (part[rows] for part in batch)
                advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
                choice = Categorical(logits=actor(state))
                odds = (choice.log_prob(action) - log_chance).exp()
                gain = torch.min(odds * advantage, odds.clamp(1 - CLIP, 1 + CLIP) * advantage).mean()
                entropy, value_loss = choice.entropy().mean(), (critic(state)[:, 0] - target).square().mean()
                optimiser.zero_grad()
                (value_loss - gain - ENTROPY * entropy).backward()
                for net in (actor, critic):  # apart, or a large error of the critic would stall the actor
                    nn.utils.clip_grad_norm_(net.parameters(), 0.5)
                optimiser.step()

        done = (update + 1) * ROLLOUT * ENVS
        chart.log(done, {"train/entropy": entropy.item(), "train/value_loss": value_loss.item()})
        if chart.is_due(done, updates * ROLLOUT * ENVS):
            print(f"{done:>9,} steps: {chart.add(done, greedy).cost or float('inf'):.3f} per job")

    # The same seed gives both the same jobs, which are not those of the training or the chart.
    lwl = simulate(scenario, make_policy("lwl", scenario), jobs=jobs)
    ratio = simulate(scenario, greedy, jobs=jobs).ratio_to(lwl)
    print(f"PPO costs {ratio.value:.3f} ± {ratio.ci95:.3f} times as much as least work left")
    return ratio


if __name__ == "__main__":
    main()
