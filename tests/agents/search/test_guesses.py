"""The first guess on a log: its file, the script that fits it, and leaving a log out."""

import importlib
import json
from argparse import Namespace
from pathlib import Path

import numpy as np
import pytest

from dispatchgym.agents import Task
from dispatchgym.agents.search import learning
from dispatchgym.agents.search.guesses import SHIPPED, first_guess, write_guesses
from dispatchgym.agents.search.rule import SHAPE, load_rule, weights_of
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, Scenario, simulate
from dispatchgym.experiments.training import train

QUICK = {"agent": "search", "score": False, "validation_jobs": 100, "workers": 1}


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    return importlib.import_module("first_guess")


def growing_log(path, later=2.5, jobs=4000, servers=8):
    """Its sizes are `later` times as large in the held-out half."""
    rng = np.random.default_rng(0)
    times, sizes = rng.exponential(1, jobs).cumsum(), rng.lognormal(0, 1.5, jobs) * np.repeat([1, later], jobs // 2)
    path.write_text("time,size\n" + "".join(f"{t},{x}\n" for t, x in zip(times, sizes, strict=True)))
    trace = {"path": path, "time": "time", "size": "size", "split": 0.5, "load": 0.85}
    return Scenario.parse({"trace": trace, "servers": [{"count": servers}]})


def cost(scenario, theta, usual_pooled=0.0):
    return simulate(scenario, load_rule(scenario, None, None, weights_of(theta, False, usual_pooled))).cost


def test_the_first_guess_rides_out_an_overload_far_better_than_least_work_left(tmp_path):
    late = growing_log(tmp_path / "log.csv").for_scoring()
    assert cost(late, first_guess()) < 0.5 * simulate(late, make_policy("lwl", late)).cost


def test_each_public_log_is_scored_from_a_fit_that_left_it_out(script):
    logs = importlib.import_module("public_traces")
    fits = json.loads(SHIPPED.read_bytes())
    for name in logs.TRACES:
        [theta] = [fit["theta"] for fit in fits if name in fit["left_out"]]
        guess = first_guess(learning.SearchSettings.parse(logs.auto_settings(name)).left_out)
        assert guess.tolist() == theta != first_guess().tolist()


def test_guesses_are_read_as_they_were_written(tmp_path):
    write_guesses(path := tmp_path / "guesses.json", {("a", "b"): np.ones(SHAPE), (): np.full(SHAPE, 0.25)})
    assert [first_guess(name, path).mean() for name in (None, "a", "b")] == [0.25, 1, 1]


def test_the_script_fits_a_guess_that_gains_on_later_jobs(script, tmp_path):
    log = growing_log(tmp_path / "log.csv", later=1, servers=4)
    case = script.case_of(log.for_fitting())
    theta, usual = script.fit([case], 60, seed=0), case[1].rule.usual_pooled
    assert cost(log.for_scoring(), theta, usual) < 0.9 * cost(log.for_scoring(), np.zeros(SHAPE), usual)


def test_a_fit_meets_neither_a_later_half_nor_a_log_that_it_leaves_out(script, tmp_path):
    found = []
    for later in (1, 3):
        (folder := tmp_path / str(later)).mkdir()
        growing_log(folder / script.TRACES["bank"].file, later, jobs=400)
        others = tuple(script.TRACES.keys() - {"bank"})  # their files are absent
        found.append(script.fit_without(others, Namespace(folder=folder, steps=5, seed=0)))
    assert found[0].any()
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def test_training_asks_for_the_guess_that_its_settings_name_and_resumes_only_with_that(tmp_path, monkeypatch):
    log, asked = growing_log(tmp_path / "log.csv", jobs=400, servers=2), []
    report = train(log, tmp_path / "usual", "lwl", 0, **QUICK)
    assert "left_out" not in report["settings"]  # so that agents are stored as before
    with pytest.raises(InputError, match="has left_out = None, not nasa"):
        train(log, tmp_path / "usual", resume=True, settings={"left_out": "nasa"})
    with pytest.raises(InputError, match=r"left_out.*no log called 'mine'; it met bank, code"):
        train(log, tmp_path / "wrong", settings={"left_out": "mine"}, **QUICK)
    task = Task(
        log.for_fitting(), None, learning.SearchSettings(left_out="nasa"), 20_000, 0, 0, lambda checkpoint: None
    )
    monkeypatch.setattr(learning, "first_guess", lambda name: asked.append(name) or first_guess(name))
    learning.learn(task)
    assert asked == ["nasa"]
