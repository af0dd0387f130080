import csv
import json
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dispatchgym.experiments.cli.main import main
from dispatchgym.experiments.sweeps.computing import compute
from dispatchgym.experiments.sweeps.experiment import Experiment
from dispatchgym.experiments.sweeps.folder import locked
from dispatchgym.experiments.sweeps.planning import plan
from dispatchgym.experiments.sweeps.workers import on_cluster

NAME = "=<b>$x_$/../a"
SCENARIO = f"""name = "{NAME}"
arrivals.load = 0.5
jobs.size = {{ dist = "exponential", mean = 1 }}
servers = [{{ count = 2 }}]
"""
# With GATE set, a cell at the higher load tells its process id and waits, so that a test can kill it mid-run.
MINE = """
import os, pathlib, time
from dispatchgym.analytic import make_policy

def same(scenario):
    if (gate := os.environ.get("GATE")) and scenario.load > 0.55 and not os.path.exists(gate):
        pathlib.Path(gate + "~").write_text(str(os.getpid()))
        os.rename(gate + "~", gate)
        time.sleep(300)
    return make_policy("lwl", scenario)

def broken(scenario):
    raise RuntimeError("no luck")

def crash(scenario):
    os._exit(1)
"""
EXPERIMENT = """scenarios = ["s.toml"]
policies = ["lwl", "rnd", "mine.py:same"]
jobs = 20000
reps = 5
sweep.load = [0.5, 0.6]
"""
WITH_TRACE = Path(__file__).parents[1] / "format-1"
BIN = Path(sys.executable).parent


def command(folder, out="out"):
    return ["run", str(folder / "e.toml"), "--out", str(folder / out)]


def rows(folder, out="out"):
    return json.loads((folder / out / "results.json").read_text())["rows"]


def wait_for(path):
    for _ in range(4800):
        if path.exists() and (text := path.read_text()):
            return text
        time.sleep(0.05)
    pytest.fail(f"{path} never came")


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    for name, text in {"s.toml": SCENARIO, "mine.py": MINE, "e.toml": EXPERIMENT}.items():
        (folder / name).write_text(text)
    assert main([*command(folder), "--workers", "2"]) == 0
    return folder


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first, tmp_path / "copy")


def test_results_match_theory_and_are_paired(first):
    for row in rows(first):
        if row["policy"] == "rnd":
            assert row["wait"] == pytest.approx(row["load"] / (1 - row["load"]), rel=0.06)
        else:
            assert (row["ratio"], row["ratio_ci95"]) == (1, 0)


def test_names_stay_text(first):
    assert next(csv.DictReader((first / "out/results.csv").read_text().splitlines()))["scenario"] == f"'{NAME}"
    page = (first / "out/report.html").read_text()
    assert "<b>" not in page and "=&lt;b&gt;$x_$" in page
    assert len(list(first.glob("out/plots/*.svg"))) == 1


def test_tensorboard_reads_cost_against_load(first):
    (run,) = first.glob("out/tensorboard/by-load/*/rnd")
    events = EventAccumulator(str(run)).Reload().Scalars("by_load/cost")
    expected = {round(row["load"] * 1000): row["cost"] for row in rows(first) if row["policy"] == "rnd"}
    assert {event.step: event.value for event in events} == pytest.approx(expected)
    run = next(first.glob("out/tensorboard/*/lwl"))
    assert EventAccumulator(str(run)).Reload().PluginTagToContent("hparams")


def test_only_changed_cells_run_and_failures_spare_the_rest(first, folder, capsys):
    (folder / "mine.py").write_text(MINE + "# changed\n")
    (folder / "out/cells" / f"{rows(first)[0]['cell']}.json").write_text("{")
    (folder / "e.toml").write_text(
        EXPERIMENT.replace('"rnd"', '"mine.py:crash", "mine.py:broken"').replace(", 0.6", "")
    )
    with pytest.raises(SystemExit, match="2 of 4 cells failed"):
        main([*command(folder), "--workers", "1"])
    errors = capsys.readouterr().err
    assert "0 cells are stored, 4 to run" in errors and "is damaged" in errors and "process died" in errors
    assert "mine.py:broken failed: RuntimeError: no luck (mine.py, line 13)" in errors
    assert [row["status"] for row in rows(folder)] == ["done", "failed", "failed", "done"]


def test_a_killed_run_resumes(first, folder, capsys):
    gate = folder / "gate"
    arguments = [BIN / "dispatchgym", *command(folder, "again"), "--workers", "1"]
    with subprocess.Popen(arguments, env=os.environ | {"GATE": str(gate)}) as process:
        try:
            wait_for(gate)
        finally:
            process.kill()
    assert main(command(folder, "again")) == 0
    assert "5 cells are stored, 1 to run" in capsys.readouterr().err
    assert rows(folder, "again") == rows(first)


def test_a_cluster_survives_a_killed_worker(first, folder):
    pytest.importorskip("distributed")
    gate, contact, processes = folder / "gate", folder / "scheduler.json", []

    def start(*arguments):
        processes.append(subprocess.Popen(arguments, env=os.environ | {"GATE": str(gate)}))
        return processes[-1]

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    try:
        start(BIN / "dask", "scheduler", *local, "--port", "0", "--scheduler-file", contact)
        address = json.loads(wait_for(contact))["address"]
        workers = [start(BIN / "dask", "worker", address, *local, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        run = ThreadPoolExecutor(1).submit(main, [*command(folder, "again"), "--scheduler", address])
        {worker.pid: worker for worker in workers}[int(wait_for(gate))].kill()
        assert run.result(240) == 0
        replays = plan(Experiment(name="e", scenarios=["replay.toml"], policies=["lwl", "rnd"]), WITH_TRACE)
        for cell, outcome in on_cluster(replays, address):
            assert outcome.result["cost"] == compute(cell).result["cost"]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert rows(folder, "again") == rows(first)


def test_a_folder_takes_one_run_and_no_strangers(folder, capsys):
    with locked(folder / "out"):
        assert main(command(folder)) == 2
    assert "another run" in capsys.readouterr().err
    assert main(command(folder, ".")) == 2
    assert "holds other files" in capsys.readouterr().err


def test_the_report_opens_in_a_browser(first, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    probe = """<script>onload = () => { document.body.textContent = JSON.stringify({
        drawn: [...document.images].map(image => image.naturalWidth > 0),
        markup: document.querySelectorAll("b").length,
        fits: document.documentElement.scrollWidth <= innerWidth,
        last: document.querySelector("table tr:last-child td").innerText}) }</script>"""
    page = tmp_path / "report.html"  # away from the plots, so it must hold them itself
    page.write_text((first / "out/report.html").read_text("utf-8") + probe, "utf-8")
    sandbox = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []  # root must
    offline = ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags = ["--headless", *sandbox, *offline, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run([browser, *flags, page.as_uri()], capture_output=True, text=True, timeout=120)
    assert shown.stdout, f"Chromium exited with {shown.returncode}: {shown.stderr[-500:]}"
    seen = json.loads(shown.stdout.partition("<body>")[2].partition("</body>")[0])
    assert seen == {"drawn": [True, True], "markup": 0, "fits": True, "last": "rnd"}


def test_a_lost_scheduler_gives_one_line(folder):
    pytest.importorskip("distributed")
    gate, contact, processes = folder / "gate", folder / "scheduler.json", []
    environment = os.environ | {"GATE": str(gate), "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}

    def start(*arguments, **streams):
        processes.append(subprocess.Popen(arguments, env=environment, **streams))
        return processes[-1]

    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    try:
        scheduler = start(BIN / "dask", "scheduler", *local, "--port", "0", "--scheduler-file", contact)
        address = json.loads(wait_for(contact))["address"]
        start(BIN / "dask", "worker", address, *local, "--nthreads", "1", "--no-nanny")
        run = start(BIN / "dispatchgym", *command(folder, "again"), "--scheduler", address, stderr=subprocess.PIPE)
        wait_for(gate)
        scheduler.kill()
        told = run.communicate(timeout=120)[1].decode()
    finally:
        for process in processes:
            process.kill()
            process.wait()
    lines = [line for line in told.splitlines() if "to run" not in line and "Waiting for a worker" not in line]
    assert run.returncode == 2 and len(lines) == 1 and "lost the scheduler" in lines[0], told
