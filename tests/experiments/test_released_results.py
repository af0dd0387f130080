"""format-1/ was written by release 0.1.0, and must never be edited. Its plots and event files are left out."""

import csv
import shutil
from pathlib import Path

import pytest

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, simulate
from dispatchgym.experiments.records import load_results

RELEASED = Path(__file__).with_name("format-1")
RESUME = "run study.toml --out study --json"
CELL = "study/cells/fe5391108f66c16ea46576d3.json"


@pytest.fixture(autouse=True)
def _copy(tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def test_a_released_bench_result_opens_and_can_be_made_again():
    results = load_results(RELEASED / "bench")
    scenario, settings = results.facts["scenario"], {n: results.facts[n] for n in ("jobs", "reps", "warmup", "seed")}
    assert (results.reference, [row["policy"] for row in results.rows]) == ("lwl", ["lwl", "rnd"])
    for row in results.rows:
        assert simulate(scenario, make_policy(row["policy"], scenario), **settings).costs == pytest.approx(row["costs"])


def test_a_released_experiment_resumes_with_nothing_to_compute(run):
    released = load_results(RELEASED / "study")
    assert run(RESUME)["computed"] == 0
    for old, new in zip(released.rows, load_results("study").rows, strict=True):
        assert {column: new[column] for column in old} == pytest.approx(old)
    old, new = (next(csv.reader((f / "study/results.csv").read_text().splitlines())) for f in (RELEASED, Path()))
    assert new[: len(old)] == old
    assert "mine.py:shortest" in Path("study/report.html").read_text("utf-8")
    assert list(Path("study/tensorboard/two-servers,load=0.6/ppo,seed=0/dice").iterdir())
    row = released.rows[2]
    agent = load_agent(f"study/agents/{row['cell']}")
    scenario = {"arrivals": {"load": 0.6}, "jobs": {"size": {"dist": "exponential", "mean": 1}}}
    assert simulate(scenario | {"servers": [{"count": 2}]}, agent, jobs=500, reps=3).cost == pytest.approx(row["cost"])


@pytest.mark.parametrize("name", [CELL, "study/results.json"])
def test_a_newer_experiment_is_refused_and_left_as_it_is(run, name):
    edit(name, '"format_version": 1', '"format_version": 99')
    message = run(RESUME, 2)
    assert Path(name).name in message and "upgrade" in message
    assert '"format_version": 99' in Path(name).read_text()


@pytest.mark.parametrize("folder", ["bench", "study"])
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('"format_version": 1', '"format_version": 99', "upgrade"), ("]", "", "damaged"), ('"policy"', '"x"', "damaged")],
)
def test_damaged_or_newer_results_name_the_file_and_the_cause(tmp_path, folder, old, new, cause):
    edit(tmp_path / folder / "results.json", old, new)
    with pytest.raises(InputError, match=rf"results\.json.*{cause}"):
        load_results(tmp_path / folder)
