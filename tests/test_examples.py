"""The examples, and the pages that show output. They share a process, so torch and the compiled code load once."""

import math
import runpy

import jupytext
import matplotlib.pyplot as plt
import pytest
from support.manual import ROOT, SHOW_OUTPUT, steps
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

EXAMPLES = ROOT / "examples"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def main_of(name):
    return runpy.run_path(str(EXAMPLES / name))["main"]


def test_the_readme_lists_every_example():
    text = (EXAMPLES / "README.md").read_text("utf-8")
    assert [file.name for file in EXAMPLES.glob("*.*py*") if f"]({file.name})" not in text] == []


@pytest.mark.parametrize(("name", "curve"), [("sb3_cold.py", "cold"), ("sb3_warm.py", "warm")])
def test_an_sb3_example_charts_its_model_over_the_baselines(name, curve, tmp_path):
    main_of(name)(steps=2048, jobs=100)
    for run in (curve, "lwl", "fpi"):
        events = EventAccumulator(str(next(tmp_path.rglob(run)))).Reload()
        assert [point.step for point in events.Scalars("cost/validation")][-1] == 2048


def test_the_torch_trainer_learns():
    """A random split waits 4, and least work left 16/9, as in M/M/1 and M/M/2: a ratio of 2.25."""
    assert main_of("torch_ppo.py")(steps=20_480, jobs=300).value < 1.5


def test_the_torch_trainer_goes_on_past_the_end_of_an_episode():
    main = main_of("torch_ppo.py")
    main.__globals__.update(ENVS=2, ROLLOUT=1024)  # an episode has 1,000 jobs
    assert math.isfinite(main(steps=2048, jobs=50).value)


def test_the_rule_of_ones_own_beats_least_work_left():
    ratio = main_of("own_rule.py")(jobs=20_000)["lwl"]
    assert ratio.value + ratio.ci95 < 1


def test_the_notebook_is_the_program_and_finds_the_cost_of_an_mm1_queue(tmp_path):
    notebook, program = (jupytext.read(EXAMPLES / f"own_cost.{kind}").cells for kind in ("ipynb", "py"))
    assert [(cell.cell_type, cell.source) for cell in notebook] == [(cell.cell_type, cell.source) for cell in program]
    names = {}
    for cell in notebook:
        if cell.cell_type == "code":
            exec(cell.source, names)
    assert names["split"].cost == pytest.approx(4 * math.exp(-0.4), rel=1e-3)
    assert names["results"]["fpi"].cost < names["results"]["lwl"].cost < names["results"]["rnd"].cost
    assert (tmp_path / "value_function.png").exists()


def test_the_advice_finds_the_speed_of_the_made_up_servers():
    advice = main_of("log_to_advice.py")(slots=4, contention=0.1)
    assert advice.scenario.servers[0].speed == pytest.approx(45, rel=0.02)  # as benchmarks/example_log.py set it
    assert advice.use.mean.value < advice.today.mean.value


def lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip() not in ("", "...")]


@pytest.mark.parametrize("page", SHOW_OUTPUT, ids=lambda page: page.name)
def test_a_page_prints_what_it_shows(page, capsys):
    names = {}
    for code, shown in steps(page):
        exec(code, names)
        printed = lines(capsys.readouterr().out)
        assert [line for line in printed if line in lines(shown)] == lines(shown), "\n".join(printed)
