from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dispatchgym.agents import load_agent
from dispatchgym.agents.pretrained import trials
from dispatchgym.agents.pretrained.network import read_weights
from dispatchgym.agents.pretrained.price_model import COEFFICIENTS, PriceModel
from dispatchgym.agents.pretrained.profile import Profile
from dispatchgym.agents.pretraining import __main__ as command
from dispatchgym.agents.pretraining import evolution
from dispatchgym.agents.pretraining.evolution import random_scenario
from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.experiments.training import train


def test_a_trial_with_no_prices_has_the_wait_of_a_shared_queue(monkeypatch):
    monkeypatch.setattr(trials, "_SURGES", 0)
    scenario, rng = load_scenario("two-servers").with_load(0.6), np.random.default_rng(0)
    profile = Profile.of(scenario)
    rule = PriceModel(profile).rule(np.zeros(COEFFICIENTS))
    rule.prices.by_free[..., 0] = rule.prices.by_group[..., :4] = 0
    costs = [trials.Trial(scenario, profile, rng).cost(rule) for _ in range(40)]
    assert abs(np.mean(costs) - 0.6**2 / (1 - 0.6**2)) < 4 * np.std(costs) / 40**0.5  # M/M/2


def test_the_training_scenarios_lie_in_the_range_and_span_it():
    rng = np.random.default_rng(0)
    scenarios = [random_scenario(rng) for _ in range(80)]
    assert not any(make_policy("pretrained:trials=0", scenario).details for scenario in scenarios[:20])
    assert len({scenario.size.dist for scenario in scenarios}) == 9
    assert min(s.k for s in scenarios) == 2 and max(s.k for s in scenarios) > 64


def test_a_stopped_run_goes_on_to_the_weights_of_an_unbroken_one_with_any_number_of_workers(tmp_path, monkeypatch):
    monkeypatch.setattr(trials, "trial_length", lambda profile: 300)
    monkeypatch.setattr(evolution, "BATCH", 3)
    monkeypatch.setattr(command, "_workers", lambda: ThreadPoolExecutor(1))
    for seed in (1, 2):
        command.pretrain(tmp_path / f"{seed}.json", seed, steps=3)
    improve, taken = command.improve, []

    def stopping_once(*arguments):
        taken.append(None)
        if len(taken) == 2:
            raise KeyboardInterrupt
        improve(*arguments)

    monkeypatch.setattr(command, "improve", stopping_once)
    monkeypatch.setattr(command, "_workers", lambda: ThreadPoolExecutor(3))
    with pytest.raises(KeyboardInterrupt):
        command.pretrain(tmp_path / "again.json", 1, steps=3)
    command.pretrain(tmp_path / "again.json", 1, steps=3)
    texts = {file.stem: file.read_text() for file in tmp_path.iterdir()}
    assert len(texts) == 3 and len(taken) == 4 and texts["again"] == texts["1"] != texts["2"]
    assert read_weights(tmp_path / "1.json")["output"].any()


@pytest.mark.parametrize("learner", ["afterstate", "ppo", "dqn"])
def test_an_untrained_agent_decides_as_its_pretrained_start(learner, tmp_path):
    train(
        "unequal-speeds",
        tmp_path,
        "pretrained",
        steps=0,
        agent=learner,
        score=False,
        validation_jobs=1000,
        baselines=[],
    )
    policies = load_agent(tmp_path), make_policy("pretrained", "unequal-speeds")
    assert np.allclose(*(simulate("unequal-speeds", policy, jobs=2000, reps=2).costs for policy in policies))
