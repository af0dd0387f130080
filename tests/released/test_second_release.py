"""What release 0.2.0 computed and stored, in the folder of that name. Its plots, pages and event files are left out."""

import json
import shutil

import pytest
from support import second_release
from support.second_release import STORED

from dispatchgym.envs import load_scenario
from dispatchgym.envs.scenario.records import read_record
from dispatchgym.experiments.cli.main import main
from dispatchgym.experiments.records import load_results
from dispatchgym.experiments.scoring import load_published

RECORDED = json.loads((STORED / "recorded.json").read_text())


@pytest.mark.parametrize("scenario", RECORDED["episodes"])
def test_an_environment_keeps_its_observations_and_rewards(scenario):
    observations, rewards = RECORDED["episodes"][scenario]
    assert second_release.episode(scenario) == [pytest.approx(observations, rel=1e-7), pytest.approx(rewards, rel=1e-9)]


@pytest.mark.parametrize("scenario", RECORDED["results"])
def test_a_simulation_keeps_its_result(scenario):
    expected = [figure and pytest.approx(figure, rel=1e-9) for figure in RECORDED["results"][scenario]]
    assert second_release.result(scenario) == expected


@pytest.mark.parametrize("agent", RECORDED["decisions"])
def test_a_stored_agent_keeps_its_decisions(agent):
    assert second_release.decisions(agent) == RECORDED["decisions"][agent]


def test_an_experiment_resumes_with_nothing_to_compute(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    assert main(["run", "study.toml", "--out", "study", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["computed"] == 0
    for old, new in zip(load_results(STORED / "study").rows, load_results("study").rows, strict=True):
        assert (new["policy"], new["cost"], new["ci95"]) == (old["policy"], old["cost"], old["ci95"])


def test_advice_opens_with_its_scenario():
    record = read_record(STORED / "advice" / "advice.json", "advice")
    scenario = load_scenario(STORED / "advice" / "scenario.toml")
    assert record["advice"]["policies"]
    assert (scenario.k, len(scenario.workload.sizes)) == (6, 1200)


def test_published_scores_open_whole():
    rows = json.loads((STORED / "published.json").read_text())["scores"]
    scores = load_published(STORED / "published.json").scores
    assert {(name, policy) for name in scores for policy in scores[name]} == {
        (r["scenario"], r["policy"]) for r in rows
    }
