"""TensorBoard's runs while a sweep is under way, after a kill, and at the end."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dispatchgym.envs import InputError
from dispatchgym.experiments.sweeps.computing import compute
from dispatchgym.experiments.sweeps.experiment import Experiment
from dispatchgym.experiments.sweeps.planning import plan
from dispatchgym.experiments.sweeps.workers import on_cluster

# It learns nothing, and waits half way until the file that GATE names exists.
LEARNER = """
import os, time
import numpy as np
from dispatchgym.agents import Checkpoint, Learner

def learn(task):
    for steps in (0, 10, 20):
        task.checkpoint(Checkpoint(steps, {"none": np.zeros(1)}))
        task.log(steps, {"train/loss": steps / 4})
        while steps == 10 and not os.path.exists(os.environ["GATE"]):
            time.sleep(0.05)

SLOW = Learner("slow", learn, lambda scenario, start, settings, weights: start)
"""
EXPERIMENT = """scenarios = ["two-servers"]
policies = ["lwl", "rnd"]
jobs = 1000
agents = [{ agent = "slow.py:SLOW", name = "mine", warm_start = "lwl", steps = 20, validation_jobs = 100 }]
"""


def curve(run, tag):
    """Every point in the files, also those that a restart would hide."""
    if not Path(run).is_dir():
        return []
    events = EventAccumulator(str(run), purge_orphaned_data=False).Reload()
    return [(event.step, event.value) for event in events.Scalars(tag)] if tag in events.Tags()["scalars"] else []


@pytest.fixture
def gate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GATE", str(tmp_path / "gate"))
    Path("slow.py").write_text(LEARNER)
    return tmp_path / "gate"


def test_a_running_agent_is_charted_over_its_baselines_and_no_point_comes_twice(gate):
    Path("e.toml").write_text(EXPERIMENT)
    command = [Path(sys.executable).with_name("dispatchgym"), "run", "e.toml", "--out", "out", "--workers", "2"]
    point = Path("out/tensorboard/two-servers")
    shown = [(point / name, "learning/cost") for name in ("lwl", "rnd", "mine,seed=0")]
    shown += [(point / "mine,seed=0/slow", tag) for tag in ("cost/validation", "train/loss")]

    def steps():
        return [[step for step, _ in curve(*one)] for one in shown]

    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as sweep:
        try:
            deadline = time.monotonic() + 240
            while steps() != [[0, 10]] * len(shown):
                assert sweep.poll() is None and time.monotonic() < deadline, steps()
                time.sleep(0.2)
        finally:
            sweep.kill()
    levels = {name: curve(point / name, "learning/cost")[0][1] for name in ("lwl", "rnd")}

    gate.touch()
    rows = json.loads(subprocess.run([*command, "--json"], capture_output=True, check=True).stdout)["rows"]
    assert levels == pytest.approx({row["policy"]: row["cost"] for row in rows[:2]})
    assert steps() == [[0, 10, 20]] * len(shown)
    assert curve(*shown[-1]) == [(0, 0), (10, 2.5), (20, 5)]


def test_a_dask_worker_reports_while_it_learns(gate):
    from distributed import LocalCluster

    agent = {"agent": "slow.py:SLOW", "warm_start": "lwl", "steps": 20, "validation_jobs": 100}
    study = Experiment(name="e", scenarios=["two-servers"], policies=["lwl"], jobs=100, agents=[agent])
    heard = []

    def news(cell, logs):
        heard.extend(map(tuple, logs.get("slow", {}).get("train/loss", ())))
        if len(heard) >= 2:
            gate.touch()

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **local) as cluster:
        ((_, outcome),) = on_cluster(plan(study, Path())[1:], cluster.scheduler_address, news)
    assert heard[:2] == outcome.logs["slow"]["train/loss"][:2] == [(0, 0), (10, 2.5)]


def stock(**agent):
    data = {"name": "e", "scenarios": ["two-servers"], "policies": ["lwl"], "jobs": 200, "agents": [agent]}
    return plan(Experiment.parse(data), Path())[1:]


def test_an_experiment_names_a_stock_algorithm_and_sweeps_its_layers():
    sweep = {"policy_kwargs": {"net_arch": [[4], [4, 4]]}}
    cells = stock(agent="stable_baselines3:A2C", name="A2C", steps=80, validation_jobs=100, sweep=sweep)
    assert [cell.policy for cell in cells] == [f"A2C, policy_kwargs.net_arch={x}" for x in ([4], [4, 4])]
    outcome = compute(cells[1])
    assert (outcome.status, outcome.learned["warm_start"]) == ("done", "none"), outcome.note
    assert outcome.learned["settings"]["policy_kwargs"]["net_arch"]["pi"] == [4, 4]
    assert {"train/value_loss", "time/fps"} <= outcome.logs["a2c"].keys()
    assert sorted(Path(file.name).suffix for file in outcome.agent) == [".json", ".safetensors"]


def test_what_a_stock_algorithm_cannot_do_is_refused_before_any_work(monkeypatch):
    with pytest.raises(InputError, match="takes no warm start"):
        stock(agent="A2C", warm_start="fpi")
    with pytest.raises(InputError, match="did you mean 'n_steps'"):
        stock(agent="A2C", settings={"nsteps": 3})
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    with pytest.raises(InputError, match=r"dispatchgym\[contrib\]"):
        stock(agent="RecurrentPPO")
