import shutil

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.plugin_data_pb2 import HParamsPluginData

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, simulate
from dispatchgym.experiments.report.events import write_events
from dispatchgym.experiments.report.results import tidy
from dispatchgym.experiments.report.summary import notes
from dispatchgym.experiments.suite import suite
from dispatchgym.experiments.sweeps.computing import compute
from dispatchgym.experiments.sweeps.experiment import Experiment
from dispatchgym.experiments.sweeps.folder import read_cell, store
from dispatchgym.experiments.sweeps.planning import plan


def write_replay(home):
    sizes = np.random.default_rng(0).exponential(size=300)
    (home / "log.csv").write_text("time,size\n" + "".join(f"{n},{size}\n" for n, size in enumerate(sizes)))
    (home / "s.toml").write_text(
        'trace = { path = "log.csv", time = "time", size = "size" }\nservers = [{ count = 2 }]\n'
    )


def test_a_cell_carries_its_trace(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    write_replay(home)
    study = experiment(scenarios=["s.toml"])
    expected = simulate(home / "s.toml", make_policy("lwl", home / "s.toml")).cost
    (cell,) = plan(study, home)
    with (home / "log.csv").open("a") as log:
        log.write("300,1\n")
    assert plan(study, home)[0].key != cell.key
    shutil.rmtree(home)
    assert compute(cell).result["cost"] == expected


# It "learns" the threshold of dice, starting from one so high that dice is lwl.
LEARNER = """
import numpy as np
from dispatchgym.agents.learner import Checkpoint, Learner, Settings
from dispatchgym.analytic import make_policy

class Mine(Settings):
    level: float = 3.0
    layers: tuple[int, ...] = (8, 8)

def learn(task):
    for steps, level in ((0, 1000.0), (task.steps, task.settings.level)):
        task.checkpoint(Checkpoint(steps, {"level": np.array([level])}))

def rule(scenario, warm_start, settings, weights):
    return make_policy("dice", scenario, thresholds=(float(weights["level"][0]),))

MINE = Learner("mine", learn, rule, Mine, lambda scenario: 100)
"""


def experiment(**settings):
    return Experiment.parse({"name": "e", "scenarios": ["two-servers"], "policies": ["lwl"], "jobs": 2000} | settings)


def test_a_users_agent_is_swept_and_charted_over_the_optimum(tmp_path):
    (tmp_path / "mine.py").write_text(LEARNER)
    agent = {"agent": "mine.py:MINE", "name": "mine", "sweep": {"level": [4.0]}}
    study = experiment(policies=["lwl", "optimal:cells=32", "dice:thresholds=4"], agents=[agent])
    cells = plan(study, tmp_path)
    (tmp_path / "mine.py").unlink()
    for cell in cells:
        outcome = compute(cell)
        assert outcome.status == "done", outcome.note
        store(tmp_path, cell, outcome)
    finished = [(cell, read_cell(tmp_path, cell).outcome) for cell in cells]
    rows = tidy(finished, "lwl")
    lwl, optimal, dice, mine = rows
    assert (mine["policy"], mine["cost"]) == ("mine, level=4.0", dice["cost"])
    assert mine["gap"] == pytest.approx(mine["cost"] / optimal["cost"] - 1)

    write_events(tmp_path / "events", study, finished, rows)
    own, best = (EventAccumulator(str(next(tmp_path.glob(f"events/*/{name}*")))).Reload() for name in ("mine", "opt"))
    curve, level = ({event.step: event.value for event in run.Scalars("learning/cost")} for run in (own, best))
    assert level == pytest.approx({0: optimal["cost"], 100: optimal["cost"]})
    assert curve == {0: pytest.approx(lwl["cost"], rel=0.05), 100: pytest.approx(mine["cost"])}
    assert own.Images("decisions")
    start, line = (
        EventAccumulator(f"{own.path}/{name}").Reload().Scalars("cost/validation")[0] for name in ("mine", "lwl")
    )
    assert line.value == pytest.approx(start.value, rel=0.05)
    (content,) = own.PluginTagToContent("hparams").values()
    table = HParamsPluginData.FromString(content).session_start_info.hparams
    assert (table["level"].number_value, table["layers"].string_value) == (4, "[8, 8]")
    assert table["warm_start"].string_value == "fpi"


def test_an_agent_trained_on_a_trace_names_the_users_file_and_scores_the_same_again(tmp_path):
    write_replay(tmp_path)
    study = experiment(scenarios=["s.toml"], agents=[{"steps": 1}])
    cell = plan(study, tmp_path)[1]
    store(tmp_path, cell, outcome := compute(cell))
    assert outcome.status == "done", outcome.note
    assert simulate(tmp_path / "s.toml", load_agent(tmp_path / "agents" / cell.key)).cost == outcome.result["cost"]
    (again,) = plan(experiment(scenarios=["s.toml"], policies=[f"agents/{cell.key}"]), tmp_path)
    assert compute(again).result["cost"] == outcome.result["cost"]


def test_a_policy_is_found_in_an_installed_package_and_in_a_file(run, tmp_path, monkeypatch):
    (tmp_path / "site/lab").mkdir(parents=True)
    source = tmp_path / "site/lab/rules.py"
    source.write_text("def least(scenario):\n    return lambda seen: seen[:, :2].argmin(axis=1)\n")
    monkeypatch.syspath_prepend(tmp_path / "site")
    line = "bench two-servers --policy lwl --policy lab.rules:least --policy site/lab/rules.py:least --jobs 200 --json"
    assert [row["ratio"] for row in run(line)["results"]] == pytest.approx([1, 1, 1])
    assert "did you mean 'least'?" in run("bench two-servers --policy lab.rules:laest", 2)
    lwl, mine = plan(experiment(policies=["lwl", "lab.rules:least"], jobs=200), tmp_path)
    assert compute(mine).result["cost"] == pytest.approx(compute(lwl).result["cost"])
    source.write_text("def least(scenario:")
    assert "another version of lab.rules" in compute(mine).note
    assert "SyntaxError" in run("bench two-servers --policy site/lab/rules.py:least", 2)


def test_an_experiment_may_name_the_suite(tmp_path):
    cells = plan(experiment(suite="v1", scenarios=[]), tmp_path)
    assert {cell.place: cell.scenario for cell in cells} == {name: s.to_dict() for name, s in suite("v1").items()}


def test_a_bad_experiment_is_refused_before_any_work(run, tmp_path):
    faults = {
        'policies = ["rdn"]': "unknown policy",
        'policies = ["lwl", "lwl"]': "lwl is given twice",
        'policies = ["lwl"]\nsuite = "v0"': "v1",
        'policies = ["lost.py:f"]': "lost.py",
        'policies = ["lwl"]\nsweep.load = [1.2]': "load=1.2",
        'policies = ["lwl"]\nsweep.servers.3.count = [1]': "has no servers.3.count",
        'policies = ["lwl"]\nagents = [{ agent = "dqm" }]': "did you mean 'dqn'?",
        'policies = ["lwl"]\nagents = [{ settings.gama = 0.9 }]': "did you mean 'gamma'?",
        'policies = ["lwl"]\nagents = [{ sweep.gamma = [0.9, 2] }]': "gamma",
    }
    for text, message in faults.items():
        (tmp_path / "e.toml").write_text(f'scenarios = ["two-servers"]\n{text}')
        assert message in run("run e.toml --out out", 2)
        assert not (tmp_path / "out").exists()


def test_the_decision_map_of_least_work_is_split_on_the_diagonal(tmp_path):
    (cell,) = plan(experiment(jobs=100), tmp_path)
    chosen = np.array([list(line) for line in compute(cell).decisions], int)
    second, first = np.indices(chosen.shape)
    assert (chosen == (second < first)).all()


def test_swept_values_are_read_as_in_a_scenario_file(tmp_path):
    write_replay(tmp_path)
    (tmp_path / "other.csv").write_text("time,size\n0,5\n9,7\n")
    study = experiment(scenarios=["s.toml"], sweep={"trace.path": ["other.csv"], "servers.0.discipline": ["LCFS"]})
    ((scenario, _),) = study.points(tmp_path)
    assert (list(scenario.workload.sizes), scenario.servers[0].discipline) == ([5, 7], "lcfs")


def test_a_sweep_sets_the_load_once(tmp_path):
    ((scenario, _),) = experiment(scenarios=["fees"], sweep={"arrivals.load": [0.3]}).points(tmp_path)
    assert scenario.load == pytest.approx(0.3)
    with pytest.raises(InputError, match="set the same thing"):
        experiment(scenarios=["fees"], sweep={"load": [0.5, 0.9], "arrivals.rate": [1]})


def test_a_mean_that_has_not_settled_is_named_under_the_leaderboard(tmp_path):
    (tmp_path / "mine.py").write_text("def first(scenario):\n    return lambda seen: (0 * seen[:, 0]).astype(int)\n")
    study = experiment(
        scenarios=["two-servers"], policies=["lwl", "mine.py:first"], jobs=3000, reps=4, sweep={"load": [0.5]}
    )
    rows = tidy([(cell, compute(cell)) for cell in plan(study, tmp_path)], "lwl")  # one server gets a load of just 1
    (note,) = (note for note in notes(rows) if "not settled" in note)
    assert note.startswith("mine.py:first at two-servers, load=0.5: ") and "raise jobs" in note
