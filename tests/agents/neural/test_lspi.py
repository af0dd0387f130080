"""Who plans, from which warm start, and what a run says that it used."""

from dataclasses import replace

import numpy as np
import pytest

from dispatchgym.agents import Task
from dispatchgym.agents.neural import DQN, LSPI, PPO
from dispatchgym.agents.neural.tally import account
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, NotApplicable, load_scenario, simulate
from dispatchgym.envs.gym.replications import Replications
from dispatchgym.experiments.cli.main import main
from dispatchgym.experiments.training.plan import make_plan

TWO = load_scenario("two-servers")


@pytest.fixture(autouse=True)
def short_trial(monkeypatch):
    monkeypatch.setattr("dispatchgym.agents.neural.training_env._TRIAL_ENVS", 2)


def learned(learner, start, steps, scenario=TWO, **settings):
    settings, seen = learner.settings(stride=1024, **settings), []
    task = Task(scenario, start and make_policy(start, scenario), settings, steps, 0, 1 << 128, seen.append)
    learner.learn(task)
    return task, seen


@pytest.mark.parametrize(
    ("start", "planning", "plans"),
    [("fpi", "auto", True), ("fpi", False, False), ("rr", True, False), (None, "auto", False), (None, True, True)],
)
def test_ppo_plans_from_a_value_function_and_from_nothing_only_if_asked(start, planning, plans):
    assert account(learned(PPO, start, 0, planning=planning)[1][0])["planned"] == plans


def test_ppo_that_plans_is_lspi():
    ours, theirs = (learned(learner, "fpi", 1024)[1][-1].weights for learner in (PPO, LSPI))
    assert ours["last"].any() and all((ours[name] == theirs[name]).all() for name in ours)


def test_with_no_warm_start_the_planner_still_beats_first_policy_iteration():
    """The optimum costs 0.79 of it."""
    task, seen = learned(LSPI, None, 6144)
    policies = LSPI.rule(TWO, None, task.settings, seen[-1].weights), make_policy("fpi", TWO)
    ours, fpi = (simulate(TWO, policy, jobs=8000, reps=4, seed=9) for policy in policies)
    assert ours.ratio_to(fpi).value < 0.85


def test_imagined_arrivals_are_counted_across_a_resume():
    """In its first rounds the planner tries a dispatch at each of its jobs, which are half of the steps."""
    task, seen = learned(LSPI, "fpi", 1024)
    LSPI.learn(replace(task, steps=2048, resume=seen[-1]))
    counts = [account(checkpoint)["transitions"] for checkpoint in seen]
    assert counts == [{"real": steps, "trial": 0, "imagined": 16 * steps // 2} for steps in (0, 1024, 2048)]


@pytest.mark.parametrize(("name", "start"), [("deadlines", "fpi"), ("two-servers", "bands"), ("coxian", "bhulai")])
def test_with_no_planner_only_real_jobs_are_met_and_their_cost_is_told(name, start, monkeypatch):
    paid, step = [], Replications.step

    def watched(self, actions):
        observations, rewards = step(self, actions)
        paid.extend(-rewards)
        return observations, rewards

    monkeypatch.setattr(Replications, "step", watched)
    monkeypatch.setattr("dispatchgym.agents.shaping.potentials.value_bonus", None)  # which tries arrivals on a copy
    told = account(learned(PPO, start, 2048, load_scenario(name), planning=False)[1][-1])
    assert told["transitions"] == {"real": 2048, "trial": len(paid) - 2048, "imagined": 0}
    assert told["learning_cost"] == pytest.approx(np.mean(paid[-2048:]))


def test_a_run_that_kept_no_count_resumes_and_claims_none():
    task, seen = learned(PPO, "fpi", 2048, planning=False)
    state = {name: array for name, array in seen[-1].state.items() if not name.startswith("tally/")}
    PPO.learn(replace(task, steps=4096, resume=replace(seen[-1], state=state)))
    assert (seen[-1].steps, account(seen[-1])) == (4096, {"planned": False})


def test_a_run_that_stored_the_earlier_default_of_planning_resumes_with_the_same_settings_object():
    settings = PPO.settings(hidden=8)
    earlier = make_plan(TWO, PPO, "fpi", settings, 0, 0, {}).to_dict()
    earlier["settings"]["planning"] = True
    assert make_plan(TWO, PPO, "fpi", settings, 0, 0, earlier).settings.planning is True
    with pytest.raises(InputError, match="has hidden = 8, not 16"):
        make_plan(TWO, PPO, "fpi", PPO.settings(hidden=16), 0, 0, earlier)


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (load_scenario("coxian"), "what a dispatch does"),
        (load_scenario("web-farm"), "processor sharing"),
        (TWO.replace(servers=[{"count": 65}], arrivals={"load": 0.5}), "up to 64 servers"),
    ],
)
def test_lspi_refuses_where_it_cannot_plan(scenario, reason):
    with pytest.raises(NotApplicable, match=reason):
        learned(LSPI, None, 0, scenario)


def test_lspi_refuses_a_setting_that_would_do_nothing():
    with pytest.raises(InputError, match="gamma does nothing"):
        LSPI.settings.parse({"gamma": 0.9})


@pytest.mark.parametrize(
    ("name", "learner", "settings", "start"),
    [
        ("two-servers", PPO, {}, "fpi"),
        ("two-servers", PPO, {"planning": False}, "bands"),
        ("two-servers", LSPI, {}, "bands"),
        ("two-servers", DQN, {}, "bands"),
        ("energy", DQN, {}, "fpi-sita"),
        ("stale-view", PPO, {}, "reckon"),
        ("coxian", PPO, {}, "bhulai"),
    ],
)
def test_the_default_warm_start(name, learner, settings, start):
    assert make_plan(load_scenario(name), learner, "auto", settings, 0, 0, {}).warm_start == start


@pytest.mark.parametrize(("start", "said"), [("fpi", "imagined 8,192 more"), ("rr", "It did not plan")])
def test_the_command_says_whether_ppo_planned(start, said, tmp_path, capsys):
    options = "--steps 1024 --set stride=1024 --set planning=true --no-score --last --validation-jobs 100"
    assert main(["train", "two-servers", "--out", str(tmp_path), "--warm-start", start, *options.split()]) == 0
    assert said in capsys.readouterr().out
