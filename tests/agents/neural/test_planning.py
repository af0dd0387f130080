"""PPO with the critic that uses the model."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from dispatchgym.agents import Task
from dispatchgym.agents.neural import PPO, PPOSettings
from dispatchgym.agents.neural.planner import Planner, can_plan
from dispatchgym.agents.neural.planning_ppo import all_action_loss, scaled_regrets
from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.envs.gym.replications import Replications

TWO = load_scenario("two-servers")


def task_of(steps, seen, **settings):
    return Task(TWO, make_policy("fpi", TWO), PPOSettings(stride=1024, **settings), steps, 0, 1 << 128, seen.append)


def test_a_few_thousand_steps_beat_the_start_by_far():
    """The optimum costs 0.79 of FPI."""
    PPO.learn(task := task_of(4096, seen := []))
    agent = PPO.rule(TWO, task.warm_start, task.settings, seen[-1].weights)
    ours, start = (simulate(TWO, policy, jobs=8000, seed=9) for policy in (agent, task.warm_start))
    assert ours.ratio_to(start).value < 0.85


def test_every_simulated_job_counts_as_a_step(monkeypatch):
    jobs, step, improve = [], Replications.step, Planner.improve
    monkeypatch.setattr(Replications, "step", lambda self, actions: jobs.append(len(actions)) or step(self, actions))
    monkeypatch.setattr(Planner, "improve", lambda self, n: jobs.append(n) or improve(self, n))
    PPO.learn(task_of(3072, seen := []))
    assert [checkpoint.steps for checkpoint in seen] == [0, 1024, 2048, 3072]
    assert sum(jobs) == 3072


def test_a_resumed_run_keeps_what_the_planner_learned():
    PPO.learn(task := task_of(1024, seen := []))
    PPO.learn(replace(task, steps=2048, resume=seen[-1]))
    assert [checkpoint.state["planner/rounds"][0] for checkpoint in seen] == [0, 2, 4]
    assert (seen[1].state["planner/centre"] == seen[2].state["planner/centre"]).all()


def test_an_untrained_planner_advises_by_the_admission_costs():
    replications, planner = Replications(TWO, 1), Planner(TWO, make_policy("fpi", TWO), 0)
    replications.reset([0])
    view = replications.systems[0].seen
    view.backlog[:], view.service[:] = (1, 3), 2
    regrets, least = planner.advise(replications.group, np.array([[1, 0]]))
    # With v(u) = 2u², the admission costs are 1 + 2 (9 - 1) and 3 + 2 (25 - 9), and the state is worth 2 + 18.
    assert regrets[0] == pytest.approx([35 - 17, 0])
    assert least[0] == pytest.approx(17 + 20)


@pytest.mark.parametrize(("name", "start"), [("two-servers", "rr"), ("coxian", "bhulai"), ("web-farm", "sed")])
def test_it_needs_a_value_function_and_a_known_outcome(name, start):
    scenario = load_scenario(name)
    assert not can_plan(scenario, make_policy(start, scenario))


def test_the_slopes_are_those_of_the_expected_clipped_loss():
    rng = np.random.default_rng(0)
    scores, old, regrets = rng.normal(size=(3, 4, 50))
    logits, old, regrets = torch.tensor(scores, requires_grad=True), torch.tensor(old).softmax(0), torch.tensor(regrets)
    ratio, advantage = logits.softmax(0) / old, (old * regrets).sum(0) - regrets
    clipped = -(old * torch.min(ratio * advantage, ratio.clamp(0.8, 1.2) * advantage)).sum(0).mean()
    loss = clipped + torch.nn.functional.cross_entropy(logits.T, (-10 * regrets).softmax(0).T)
    loss.backward()
    slopes, figures = all_action_loss(scores, old.log().numpy(), regrets.numpy(), 0.2)
    assert slopes == pytest.approx(logits.grad.numpy())
    now, before = (torch.distributions.Categorical(p.T) for p in (logits.softmax(0), old))
    kl, share = torch.distributions.kl_divergence(before, now).mean(), (old * ((ratio - 1).abs() > 0.2)).sum(0).mean()
    assert figures == pytest.approx([x.item() for x in (clipped, -now.entropy().mean(), kl, share, loss)])


def test_a_barred_action_gets_a_finite_regret_above_all_others():
    regrets = scaled_regrets(np.array([[0, 0, 0], [1, 2, np.inf]]))
    assert (regrets[0] == 0).all() and 0 < regrets[1, 0] < regrets[1, 1] < regrets[1, 2] < np.inf
