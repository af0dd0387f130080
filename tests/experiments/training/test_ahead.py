"""Baselines that another process prepares change nothing but the time."""

import shlex
import time

import numba
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dispatchgym.agents import Checkpoint, Learner
from dispatchgym.agents.neural import backprop, compiled_ppo
from dispatchgym.envs import Cost, load_scenario
from dispatchgym.experiments.training import ahead, run, train


@pytest.fixture
def nothing_compiled(tmp_path, monkeypatch):
    """For `is_worthwhile` and the second process; this one keeps its code."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := tmp_path / "compiled"))
    monkeypatch.setattr(ahead, "cache_folders", lambda source: [cache / source.name])
    monkeypatch.delenv("DISPATCHGYM_SEARCH_AFRESH", raising=False)
    return cache


def test_it_is_only_for_a_first_run_on_a_scenario_that_is_plain_data(nothing_compiled):
    scenario = load_scenario("two-servers")
    assert ahead.is_worthwhile(scenario)
    assert not ahead.is_worthwhile(scenario.replace(cost=Cost(function=numba.njit(lambda wait: wait))))
    (nothing_compiled / "classic").mkdir(parents=True)
    (nothing_compiled / "classic" / "rule.code").touch()
    assert not ahead.is_worthwhile(scenario)


def test_the_second_process_leaves_a_rules_code_and_ends_with_its_context(nothing_compiled):
    with ahead.Ahead(load_scenario("two-servers"), ["lwl", "card"]) as helper:
        while not any(nothing_compiled.glob("classic-*/*.code")):
            assert not helper.is_done()
            time.sleep(0.1)
    assert helper.is_done() and not any(nothing_compiled.glob("*/*.found"))


def test_a_second_process_hands_over_what_it_yields_and_then_nothing():
    with ahead.SecondProcess() as second:
        assert second.receive() is None
        second.start(shlex.split, "one two")
        assert [second.receive() for _ in range(3)] == ["one", "two", None]
    with ahead.SecondProcess() as failing:
        failing.start(shlex.split, "'unclosed")
        assert failing.receive() is None


def test_ppo_calls_the_very_code_that_is_compiled_ahead(tmp_path):
    compiled_ppo.compile_updates()
    functions = backprop._standardise, backprop._forward, backprop._backward
    functions += compiled_ppo._sample, compiled_ppo._surrogate
    before = [list(function.signatures) for function in functions]
    settings = {"num_envs": 4, "n_steps": 8, "stride": 32}
    report = train("two-servers", tmp_path, "fpi", 32, settings=settings, score=False, validation_jobs=100)
    assert report["trained_steps"] == 32
    assert [function.signatures for function in functions] == before


def learn_nothing(task):
    for steps in range(task.steps + 1):
        task.checkpoint(Checkpoint(steps, {"unused": np.zeros(1)}))


IDLE = Learner("idle", learn_nothing, lambda scenario, start, settings, weights: start.rule)


def charted(folder):
    runs = {run.name: EventAccumulator(str(run)).Reload() for run in (folder / "tensorboard").iterdir()}
    return {name: [(e.step, e.value) for e in run.Scalars("cost/validation")] for name, run in runs.items()}


@pytest.mark.parametrize("early", [True, False], ids=["while learning", "after it"])
def test_baselines_that_come_late_give_the_same_report_and_charts(early, tmp_path, monkeypatch):
    monkeypatch.setattr(run, "usual_baselines", lambda scenario: ["lwl", "rnd", "fpi"])
    monkeypatch.setattr(run, "TEST_JOBS", 1000)
    monkeypatch.setattr(run.Charts, "draw", lambda *arguments: None)
    monkeypatch.setattr(run, "Ahead", lambda scenario, names, agent: ahead.Ahead(scenario, []))
    monkeypatch.setattr(ahead.Ahead, "is_done", lambda helper, wait=False: early or wait)
    found = []
    for late in (False, True):
        monkeypatch.setattr(run, "is_worthwhile", lambda scenario, late=late: late)
        report = train(
            "two-servers", out := tmp_path / str(late), "fpi", 2, agent=IDLE, workers=2, validation_jobs=1000
        )
        found.append((report["results"], list(report["levels"].items()), charted(out)))
    assert found[0] == found[1]
    assert [step for step, _ in found[1][2]["rnd"]] == [0, 1, 2]
