"""What `train` writes to TensorBoard, with a scripted learner whose checkpoints are classic rules."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from support.charts import scalars
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData

from dispatchgym.agents import Checkpoint, Learner, Settings
from dispatchgym.agents.charts.curve import Curve
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, load_scenario
from dispatchgym.experiments.cli.output import show_results
from dispatchgym.experiments.training import train

TWO, COST = load_scenario("two-servers"), "cost/validation"


class Script(Settings):
    then: str = "rnd:split=0.55"
    note: str = "<b>*mine*</b>"


def learn(task):
    for step in range(task.resume.steps + 1 if task.resume else 0, task.steps + 1):
        task.log(step, {"own/square": np.float32(step**2)})
        task.checkpoint(Checkpoint(step, {"step": np.array([step])}))
    task.log(task.steps + 1, {"own/square": -1})  # past the last checkpoint, as when a run is killed


def rule(scenario, start, settings, weights):
    return make_policy(settings.then, scenario) if weights["step"][0] or not start else start


SCRIPTED = Learner("scripted", learn, rule, Script)


def scripted(folder, start="lwl", steps=1, scenario=TWO, **options):
    return train(
        scenario, folder, start, steps, **{"agent": SCRIPTED, "validation_jobs": 4000, "score": False} | options
    )


def test_a_run_shows_its_ratio_departures_shares_and_settings(tmp_path, monkeypatch):
    monkeypatch.setattr("dispatchgym.experiments.training.run.TEST_JOBS", 1000)
    monkeypatch.setattr("dispatchgym.experiments.training.charts.Charts.draw", lambda *arguments: None)
    report = scripted(tmp_path, scenario=TWO.with_load(0.4), settings={"then": "rnd"}, score=True, baselines=[])
    own = scalars(tmp_path, "scripted")
    # M/M/1 over M/M/2, and a fair coin differs from any rule half of the time.
    assert own["warm_start/ratio"] == pytest.approx({0: 1, 1: (0.4 / 0.6) / (0.16 / 0.84)}, rel=0.1)
    assert own["warm_start/departures"] == pytest.approx({0: 0, 1: 0.5}, abs=0.025)
    assert own["share/server_0"][1] == pytest.approx(0.5, abs=0.025)
    assert own["share/server_0"][0] + own["share/server_1"][0] == pytest.approx(1)
    assert own["time/fps"][1] > 0 and own["own/square"][1] == 1
    assert own["test/cost"] == pytest.approx({0: report["results"][0]["cost"]}) and own["test/ratio"] == {0: 1}
    events = EventAccumulator(str(tmp_path / "tensorboard/scripted")).Reload()
    [content] = events.PluginTagToContent("hparams").values()
    settings = HParamsPluginData.FromString(content).session_start_info.hparams
    assert (settings["then"].string_value, settings["steps"].number_value) == ("rnd", 1)
    assert b"\n    note = <b>*mine*</b>" in events.Tensors("hyperparameters")[0].tensor_proto.string_val[0]


def test_a_policy_in_python_is_watched_too(tmp_path):
    def most(scenario, start, settings, weights):
        return lambda seen: 1 - seen[:, :2].argmin(1)

    scripted(tmp_path, steps=0, agent=replace(SCRIPTED, rule=most), validation_jobs=300)
    own = scalars(tmp_path, "scripted")
    assert own["warm_start/departures"] == own["share/server_1"] == {0: 1}
    assert own["validation/stable"] == {0: 0} and not own.keys() & {COST, "warm_start/ratio"}


def test_a_large_fleet_gets_a_few_curves_and_a_histogram(tmp_path):
    fleet = TWO.replace(servers=[{"count": 128}, {"count": 128, "speed": 3}]).with_load(0.5)
    scripted(tmp_path, None, 0, fleet, settings={"then": "wrr"}, validation_jobs=1024)
    shares = {tag: 512 * own[0] for tag, own in scalars(tmp_path, "scripted").items() if tag.startswith("share/")}
    assert shares == {"share/least": 1, "share/most": 3, "share/servers_0-127": 1, "share/servers_128-255": 3}
    [bars] = EventAccumulator(str(tmp_path / "tensorboard/scripted")).Reload().Histograms("share/by_server")
    assert [512 * bar for bar in bars.histogram_value.bucket] == [1] * 128 + [3] * 128


def test_runs_share_one_set_of_baselines_and_resume_where_they_were_charted(tmp_path):
    shared = {"charts": tmp_path / "all", "baselines": ["rr"], "validation_jobs": 200}
    scripted(tmp_path / "a", steps=2, name="warm", **shared)
    scripted(tmp_path / "b", None, name="cold", **shared)
    assert scripted(tmp_path / "c", name="warm", **shared)["name"] == "warm-2"
    assert scripted(tmp_path / "b", None, name="cold", force=True, **shared)["name"] == "cold"
    first = scalars(tmp_path / "all", "warm-2")
    report = train(TWO, tmp_path / "c", steps=3, agent=SCRIPTED, resume=True)
    assert (report["name"], report["charts"]) == ("warm-2", str(tmp_path / "all"))
    assert sorted(run.name for run in tmp_path.glob("*/tensorboard/*")) == ["cold", "lwl", "rr", "warm", "warm-2"]
    own = scalars(tmp_path / "all", "warm-2")
    assert own["own/square"] == {0: 0, 1: 1, 2: 4, 3: 9, 4: -1}
    assert own["share/server_0"].items() > first["share/server_0"].items()
    assert (
        list(own[COST]) == list(own["warm_start/ratio"]) == list(scalars(tmp_path / "all", "rr")[COST]) == [0, 1, 2, 3]
    )
    with pytest.raises(InputError, match="name must be"):
        scripted(tmp_path / "d", name=" ")


def test_writers_at_the_same_time_keep_a_line_whole_even_after_a_torn_record(tmp_path):
    def write(stride):
        curve, level = Curve(tmp_path, "agent"), {"cost": 2.0, "score": 2.0}
        curve.claim(), curve.add_levels({"lwl": level})
        for steps in range(0, 61, stride):
            curve.add(steps, level)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(write, (3, 4, 5)))
    assert sorted(run.name for run in (tmp_path / "tensorboard").iterdir()) == ["agent", "agent-2", "agent-3", "lwl"]
    assert {0, 60} < scalars(tmp_path, "lwl")[COST].keys()
    [file] = tmp_path.glob("tensorboard/lwl/events*")
    file.write_bytes(file.read_bytes()[:-9])
    write(30)
    assert {0, 60} < scalars(tmp_path, "lwl")[COST].keys()


def test_a_table_is_sorted_for_people_and_json_keeps_its_order(run, capsys):
    order = ["rnd:split=0.9", "rnd", "lwl", "rr"]  # at equal speeds, lwl beats rr, which beats rnd
    line = "bench two-servers --jobs 3000 " + " ".join(f"--policy {name}" for name in order)
    rows = run(f"{line} --json")["results"]
    assert [row["policy"] for row in rows] == order

    def shown(text):
        return [line.split()[0] for line in text.splitlines() if line.startswith("  ") and line.strip()][1:]

    assert shown(run(line)) == ["lwl", "rr", "rnd", "rnd:split=0.9"]
    rows[2] |= {"cost": None, "costs": [1, 1, 1000]}
    rows[3] |= {"cost": None, "costs": [20, 20, 20]}
    show_results(rows[::-1], "lwl")
    assert shown(capsys.readouterr().out) == ["rnd", "lwl", "rr", "rnd:split=0.9"]
