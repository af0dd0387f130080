import shutil

import numpy as np
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate
from dispatchgym.experiments.report.events import write_events
from dispatchgym.experiments.report.results import tidy
from dispatchgym.experiments.sweeps.cells import compute, plan
from dispatchgym.experiments.sweeps.experiment import Experiment
from dispatchgym.experiments.sweeps.folder import store, stored


def test_a_cell_carries_its_trace(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    sizes = np.random.default_rng(0).exponential(size=300)
    (home / "log.csv").write_text("time,size\n" + "".join(f"{n},{size}\n" for n, size in enumerate(sizes)))
    (home / "s.toml").write_text(
        'trace = { path = "log.csv", time = "time", size = "size" }\nservers = [{ count = 2 }]\n'
    )
    experiment = Experiment(name="e", scenarios=["s.toml"], policies=["lwl"])
    expected = simulate(home / "s.toml", make_policy("lwl", home / "s.toml")).cost
    (cell,) = plan(experiment, home)
    with (home / "log.csv").open("a") as log:
        log.write("300,1\n")
    assert plan(experiment, home)[0].key != cell.key
    shutil.rmtree(home)
    assert compute(cell).result["cost"] == expected


def test_a_trained_agent_is_kept_and_charted(tmp_path):
    settings = {"name": "e", "scenarios": ["two-servers"], "jobs": 2000, "reps": 2}
    experiment = Experiment(**settings, policies=["lwl"], agents=[{"steps": 1}])
    cells = plan(experiment, tmp_path)
    for cell in cells:
        outcome = compute(cell)
        assert outcome.status == "done", outcome.note
        store(tmp_path, cell, outcome)
    finished = [(cell, stored(tmp_path, cell)) for cell in cells]
    rows = tidy(finished, "lwl")
    (again,) = plan(Experiment(**settings, policies=[f"agents/{cells[1].key}"]), tmp_path)
    assert compute(again).result["cost"] == rows[1]["cost"]

    write_events(tmp_path / "events", experiment, finished, rows)
    runs = tmp_path / "events/two-servers"
    for name in ("ppo", "lwl"):
        curve = EventAccumulator(str(runs / "ppo,seed=0" / name)).Reload().Scalars("cost/validation")
        assert curve[0].step == 0 < curve[-1].step
    assert EventAccumulator(str(runs / "lwl")).Reload().Images("decisions")


def test_the_decision_map_of_least_work_is_split_on_the_diagonal(tmp_path):
    (cell,) = plan(Experiment(name="e", scenarios=["two-servers"], policies=["lwl"], jobs=100), tmp_path)
    chosen = np.array([list(line) for line in compute(cell).decisions], int)
    second, first = np.indices(chosen.shape)
    assert (chosen == (second < first)).all()
