import importlib
import re
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, built_in_scenarios, load_scenario
from dispatchgym.experiments.cli.main import main
from dispatchgym.experiments.scoring import Score, load_published
from dispatchgym.experiments.scoring.protocol import REPS, measure
from dispatchgym.experiments.scoring.published import FILE
from dispatchgym.experiments.scoring.tracks import PUBLISHED_AGENTS
from dispatchgym.experiments.suite import SUITES

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def published():
    return load_published()


@pytest.mark.parametrize("name", SUITES["v3"])
def test_the_published_jobs_are_still_the_same(published, name):
    scenario = load_scenario(name)
    published.require_same_jobs(scenario)
    again = measure(scenario, make_policy("jsq", scenario), reps=1)
    assert again.costs[0][0] == pytest.approx(published.scores[name]["jsq"].costs[0][0], rel=2e-5)
    assert {len(own) for score in published.scores[name].values() for own in score.costs} == {REPS}


@pytest.mark.parametrize(("policy", "wait"), [("rnd", 0.8 / 0.2), ("lwl", 0.8**2 / (1 - 0.8**2))])
def test_published_costs_agree_with_the_formulas_of_mm1_and_mm2(published, policy, wait):
    score = published.scores["two-servers"][policy]
    assert abs(score.cost - wait) < 1.5 * score.ci95 < 0.05 * wait


def test_other_settings_or_random_numbers_are_refused():
    published, scenario = load_published(), load_scenario("two-servers")
    with pytest.raises(InputError, match="the settings of two-servers differ"):
        published.require_same_jobs(scenario.with_load(0.7))
    stored = published.fingerprints["two-servers"]
    published.fingerprints["two-servers"] = replace(stored, check=stored.check * 1.001)
    with pytest.raises(InputError, match="the jobs of two-servers differ"):
        published.require_same_jobs(scenario)


def test_the_data_survives_a_round_trip_and_damage_is_named(published, tmp_path):
    published.save(file := tmp_path / "data.json")
    assert file.read_bytes() == FILE.read_bytes()
    for old, new, message in ('"reps":20', '"reps":10', "other jobs"), ('"status"', '"state"', "damaged"):
        file.write_text(FILE.read_text("utf-8").replace(old, new), "utf-8")
        with pytest.raises(InputError, match=message):
            load_published(file)


def test_the_manual_shows_the_data_that_ships(published, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    scores = published.scores | load_published(ROOT / "benchmarks/logs.json").scores
    pages = importlib.import_module("publishing").written(scores)
    assert pages["reference/gallery.md"].keys() == built_in_scenarios().keys()
    for page, parts in pages.items():
        text = (ROOT / "docs" / page).read_text("utf-8")
        shown = dict(re.findall(r"<!-- ([\w-]+) -->\n(.*?)\n<!-- /\1 -->", text, re.DOTALL))
        assert parts == {name: shown.get(name) for name in parts}, "run benchmarks/suite.py --publish"


def test_a_slow_policy_is_screened_against_the_baselines_alone(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    costs = {"auto": 1.0, "optimal": 1.0, "pretrained": 2.0, "dice": 3.0, "jsq": 4.0}
    scores = {name: Score("scored", ((cost, cost),)) for name, cost in costs.items()}
    assert importlib.import_module("suite").cost_to_beat(scores) == 3


def test_core_follows_its_rule(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    core = importlib.import_module("core")
    assert core.spreads().keys() == set(SUITES["v3"])
    assert sorted(core.choose()) == sorted(SUITES["core"])


@pytest.mark.parametrize("agent", PUBLISHED_AGENTS.values(), ids=PUBLISHED_AGENTS)
def test_the_flags_in_the_manual_ask_for_the_published_training(agent, monkeypatch, tmp_path):
    asked = {}

    def train(scenario, out, warm_start, steps, *more, agent, settings, select, **rest):
        asked.update(agent=agent, settings=settings, select=select is None, steps=steps)
        asked.update(warm_start=None if warm_start == "none" else warm_start)
        raise InputError("enough")

    monkeypatch.setattr("dispatchgym.experiments.cli.train.train", train)
    main(["train", "bursts", "--out", str(tmp_path), *shlex.split(agent.flags())])
    assert asked == {"steps": None, "warm_start": "auto"} | agent.arguments()
