"""Which stored cells are used again. Cells are computed in this process, as one long-lived worker would."""

import csv
import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

from dispatchgym.envs import load_scenario
from dispatchgym.experiments.cli.main import main
from dispatchgym.experiments.records import load_results
from dispatchgym.experiments.sweeps.cell import Cell, Outcome
from dispatchgym.experiments.sweeps.computing import compute
from dispatchgym.experiments.sweeps.corrections import correction
from dispatchgym.experiments.sweeps.reads import may_read_files

RUN = "run e.toml --out out --json"
LEAST, MOST = np.array([1.0, -1, 0]), np.array([-1.0, 1, 0])
# A learner whose start is lwl, and whose one other checkpoint is the policy `then`.
LEARNER = """
import numpy as np
from dispatchgym.agents import Checkpoint, Learner
from dispatchgym.analytic import make_policy

def learn(task):
    print("learning")
    for steps in (0, 1):
        task.checkpoint(Checkpoint(steps, {"at": np.array([steps])}))

MINE = Learner("mine", learn, lambda scenario, start, _, w: make_policy(("lwl", "rr")[w["at"][0]], scenario))
"""
AGENT = '[[agents]]\nagent = "learner.py:MINE"\nname = "mine"\nwarm_start = "none"\nsteps = 1\n'
TIE = """arrivals.load = 0.1
jobs.size = { dist = "constant", value = 0.1 }
servers = [{ setup = { dist = "constant", value = 0.2 } }]
cost = { of = "sojourn", shape = "deadline", tau = 0.3 }
"""


@pytest.fixture(autouse=True)
def _in_process(monkeypatch):
    def run(processes, cells, meanwhile, news):
        return ((cell, compute(cell)) for cell in cells)

    monkeypatch.setattr("dispatchgym.experiments.sweeps.processes.Processes.run", run)
    monkeypatch.setattr("dispatchgym.experiments.report.summary.save_figure", lambda figure, path: b"")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    monkeypatch.setattr("sys.path", list(sys.path))


def study(*policies, scenario="two-servers", rest=""):
    Path("learner.py").write_text(LEARNER)
    Path("e.toml").write_text(f'scenarios = ["{scenario}"]\npolicies = {json.dumps(policies)}\njobs = 2000\n{rest}')


def as_released(change=lambda outcome: None):
    """Make the records those of release 0.1.0."""
    for path in Path("out/cells").glob("*.json"):
        record = json.loads(path.read_text())
        del record["revision"], record["home"], record["outcome"]["reads"]
        change(record["outcome"])
        path.write_text(json.dumps(record))


READERS = {
    "numpy": ("import numpy as np\ndef weights(): return np.load('w' + '.npy')", "w.npy"),
    "at import": ("import numpy as np\nW = np.load('w' + '.npy')\ndef weights(): return W", "w.npy"),
    "compiled": (
        "from safetensors.numpy import load_file\ndef weights(): return load_file('w.safetensors')['w']",
        "w.safetensors",
    ),
}


@pytest.mark.parametrize("reader", READERS)
def test_a_cell_is_computed_again_when_a_file_that_it_reads_changes(run, reader):
    def write(weights):
        np.save("w.npy", weights)
        save_file({"w": weights}, "w.safetensors")

    code, file = READERS[reader]
    Path("own_helper.py").write_text(code)
    policy = "def {}(scenario):\n    w = weights()\n    return lambda seen: (seen @ w > 0).astype(int)\n"
    Path("p.py").write_text("from own_helper import weights\n" + policy.format("a") + policy.format("b"))
    study("lwl", "p.py:a", "p.py:b")
    write(np.array([1.0, -1, 2]))
    assert run(RUN)["rows"][1]["ratio"] > 1.05
    assert run(RUN)["computed"] == 0
    write(LEAST)
    again = run(RUN)
    assert [row["ratio"] for row in again["rows"]] == pytest.approx([1, 1, 1]) and again["computed"] == 2
    assert again["redone"][0]["reason"] == f"{Path(file).resolve()}, which it reads, has changed"
    Path("own_helper.py").write_text(code + "\n# edited")
    assert "own_helper.py" in run(RUN)["redone"][1]["reason"]


def test_a_new_file_in_a_listed_folder_counts_and_a_log_does_not(run, tmp_path, monkeypatch):
    Path("first/models").mkdir(parents=True)
    monkeypatch.chdir("first")
    np.save("models/1.npy", MOST)
    Path("p.py").write_text(
        "import glob, numpy as np\ndef a(scenario):\n    open('log.txt', 'a').write('x')\n"
        "    w = np.load(max(glob.glob('models/*')))\n    return lambda seen: (seen @ w > 0).astype(int)\n"
    )
    study("lwl", "p.py:a")
    run(RUN)
    Path("log.txt").write_text("other")
    monkeypatch.chdir(shutil.copytree(".", tmp_path / "copy"))
    assert run(RUN)["computed"] == 0
    np.save("models/2.npy", LEAST)
    assert run(RUN)["rows"][1]["ratio"] == pytest.approx(1)


def test_redo_computes_only_the_named_cells_and_keeps_the_old_ones(run):
    study("lwl", "rr", rest="sweep.load = [0.5, 0.6]")
    key = run(RUN)["rows"][0]["cell"]
    for what, count in {"rr": 2, "rr@*0.6": 1, key: 1, "all": 4}.items():
        assert run(f"{RUN} --redo {what}")["computed"] == count
    assert [row["policy"] for row in load_results("out/replaced/1").rows] == ["lwl", "rr"] * 2
    assert [path.stem for path in Path("out/replaced/3/cells").iterdir()] == [key]
    assert "did you mean 'lwl'" in run(f"{RUN} --redo lwll", 2)


def test_a_released_cell_with_a_tie_is_corrected_and_the_user_is_told(run, capsys):
    Path("tie.toml").write_text(TIE)
    study("rnd", scenario="tie.toml")
    right = run(RUN)["rows"][0]["cost"]
    as_released(lambda outcome: outcome["result"].update(cost=0.837))
    assert main(RUN.split()) == 0
    told = capsys.readouterr().err
    assert "rnd at tie: release 0.1.0 let rounding settle a tie" in told and str(Path("out/replaced/1")) in told
    assert load_results("out").rows[0]["cost"] == right
    assert "0.837" in next(Path("out/replaced/1/cells").iterdir()).read_text()
    assert run(RUN)["computed"] == 0


def test_an_agent_is_trained_again_only_if_its_score_changes(run, capsys):
    study("lwl", rest=f"sweep.load = [0.99]\n{AGENT}")
    main(RUN.split())
    assert "learning" in capsys.readouterr().out
    as_released()
    main(RUN.split())
    out, told = capsys.readouterr()
    assert "learning" not in out and "mine at two-servers, load=0.99: release 0.1.0 gave no note" in told
    as_released(lambda outcome: outcome["result"].update(costs=[1.0] * 10))
    main(RUN.split())
    assert "learning" in capsys.readouterr().out
    assert len(list(Path("out/replaced/2/agents").glob("*/*"))) == 2


PARETO = {"dist": "pareto", "shape": 1.5, "low": 1}
BATCHES = {"load": 0.5, "batch": {"dist": "constant", "value": 3}}
UNIT = {"dist": "constant", "value": 0.1}


@pytest.mark.parametrize(
    ("change", "policy", "cause"),
    [
        ({}, "sita-opt", ""),
        ({"cost": {"shape": "deadline", "tau": 2}}, "dice", ""),
        ({"jobs": {"size": UNIT}}, "lwl", ""),
        ({"jobs": {"size": UNIT}}, "dice:thresholds=0.3", "tie"),
        ({"jobs": {"size": UNIT}, "cost": {"start": 0.3}}, "lwl", "tie"),
        ({"jobs": {"size": UNIT}, "arrivals": BATCHES}, "lwl", "two backlogs"),
        ({"jobs": {"size": UNIT | {"value": 1}}, "arrivals": BATCHES}, "lwl", ""),
        ({"jobs": {"size": PARETO}}, "fpi-sita", "search of sita-opt"),
        ({"jobs": {"size": PARETO}}, "sita-e", "finite"),
        ({"jobs": {"size": PARETO | {"shape": 2.2}}}, "rnd", "heavy tail"),
        ({"arrivals": {"load": 0.999}}, "lwl", "settle"),
        ({"servers": [{}, {"speed": 1e-6}]}, "sita-e", "slow server"),
    ],
)
def test_only_released_cells_that_may_be_wrong_are_named(change, policy, cause):
    cell = Cell(load_scenario("two-servers").replace(**change).to_dict(), {}, policy, {"jobs": 200_000}, None)
    result = dict.fromkeys(("cost", "cost_rate", "wait", "sojourn"), 2.0) | {"ci95": 0.03, "jobs": 2_000_000}
    outcome = Outcome("done", result=result | {"percentiles": {"p99": 10}, "costs": (1.96, 2.04) * 5, "stream": ""})
    agent = replace(cell, policy="ppo", training={"warm_start": policy})
    for reason in correction(cell, outcome), correction(agent, outcome):
        assert cause in reason and bool(reason) == bool(cause)


@pytest.mark.parametrize(
    ("change", "policy", "cause"),
    [
        ({"jobs": {"size": UNIT, "weight": UNIT}, "observe": "counts"}, "optimal", "weight"),
        ({"jobs": {"size": UNIT, "weight": UNIT}, "observe": "counts"}, "jsq", ""),
        ({"jobs": {"size": UNIT}, "servers": [{"count": 2, "discipline": "srpt"}]}, "jsq", "SRPT"),
        ({"servers": [{"count": 2, "discipline": "srpt"}]}, "jsq", ""),
        ({"servers": [{"count": 2, "discipline": "lcfs", "setup": UNIT}]}, "myopic", "setup"),
        ({"jobs": {"size": PARETO}}, "fpi-sita", ""),
    ],
)
def test_only_cells_of_the_second_release_that_may_be_wrong_are_named(change, policy, cause):
    cell = Cell(load_scenario("two-servers").replace(**change).to_dict(), {}, policy, {"jobs": 200_000}, None)
    reason = correction(cell, Outcome("done"), revision=1)
    assert cause in reason and bool(reason) == bool(cause)


@pytest.mark.parametrize(("unit", "redone"), [(1, 0), (0.1, 1)])
def test_a_released_replay_is_computed_again_if_its_times_are_rounded(run, unit, redone):
    Path("log.csv").write_text("t,s\n" + "".join(f"{n * unit:.1f},{(1 + n % 2) * unit:.1f}\n" for n in range(30)))
    Path("s.toml").write_text('trace = { path = "log.csv", time = "t", size = "s" }\nservers = [{ count = 2 }]')
    study("jsq", scenario="s.toml")
    run(RUN)
    as_released()
    assert run(RUN)["computed"] == redone


def test_released_code_is_trusted_only_if_it_plainly_reads_nothing():
    assert not may_read_files(b"import numpy as np\ndef f(s): return np.zeros(int(s.load))")
    for code in b"import numpy as np\nnp.load('w')", b"import helper", b"from numpy import loadtxt as l", b"open('x')":
        assert may_read_files(code)


def test_every_output_says_that_an_agent_is_untrained(run):
    study("lwl", rest=AGENT)
    assert "Only the untrained start was kept (step 0): mine, seed 0 at two-servers." in run("run e.toml --out out")
    results = load_results("out")
    lwl, mine = csv.DictReader(Path("out/results.csv").read_text().splitlines())
    assert (lwl["agent_note"], mine["selected_step"]) == ("", "0") and "untrained" in mine["agent_note"]
    assert {entry["policy"]: entry["untrained"] for entry in results.facts["leaderboard"]} == {"lwl": 0, "mine": 1}
    assert "only its untrained start in 1 of 1 cells" in Path("out/report.html").read_text("utf-8")


def test_notes_on_intervals_reach_every_output(run):
    Path("heavy.toml").write_text(
        'arrivals.load = 0.5\njobs.size = { dist = "pareto", shape = 2.2, low = 1 }\nservers = [{ count = 2 }]'
    )
    study("lwl", "rnd", scenario="heavy.toml")
    shown, row = run("run e.toml --out out"), load_results("out").rows[1]
    assert "heavy tail" in row["note"] and row["ratio_note"]
    for text in shown, Path("out/results.csv").read_text(), Path("out/report.html").read_text("utf-8"):
        assert all(row[column] in text.replace("&#39;", "'") for column in ("note", "ratio_note"))
