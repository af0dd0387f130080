"""Selection, storage and resuming, with a scripted learner whose checkpoints have known costs."""

import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from dispatchgym.agents import Agent, Checkpoint, Learner, Settings, Task, load_agent
from dispatchgym.agents.saving.kinds import KINDS, find_learner
from dispatchgym.agents.selection.judge import recovers
from dispatchgym.analytic import make_policy
from dispatchgym.envs import Cost, InputError, load_scenario, simulate
from dispatchgym.experiments.decisions import decision_grid
from dispatchgym.experiments.training import train

TWO = load_scenario("two-servers")
POLICIES = "jsq", "lwl", "rr", "rnd:split=0.9", "dice:thresholds=5"


class Script(Settings):
    script: tuple[int, ...] = (0, 2, 1, 3, 2)  # a policy to each step
    stop_after: int = 99


def learn(task):
    for step in range(task.resume.steps + 1 if task.resume else 0, task.steps + 1):
        task.checkpoint(Checkpoint(step, {"policy": np.array([task.settings.script[step]])}, {"memo": np.array(step)}))
        if step == task.settings.stop_after:
            raise KeyboardInterrupt
    assert task.resume is None or task.resume.state["memo"] == task.resume.steps


def rule(scenario, warm_start, settings, weights):
    return make_policy(POLICIES[weights["policy"][0]], scenario)


SCRIPTED = Learner("scripted", learn, rule, Script, lambda scenario: 4)


def scripted(folder, scenario=TWO, steps=None, **options):
    usual = {"agent": SCRIPTED, "validation_jobs": 5000, "score": False}
    return train(scenario, folder, "jsq", steps, **usual | options)


def test_the_best_checkpoint_is_selected_and_the_last_is_scored_too(tmp_path, monkeypatch):
    monkeypatch.setattr("dispatchgym.experiments.training.run.TEST_JOBS", 20_000)
    report = scripted(tmp_path, score=True, baselines=["rnd"])
    assert (report["steps"], report["trained_steps"], report["reference"]) == (2, 4, "jsq")
    assert [point["cost"] is None for point in report["curve"]] == [False, False, False, True, False]
    rows = {row["policy"]: row for row in report["results"]}
    assert rows["scripted"]["cost"] == pytest.approx(16 / 9, abs=2 * rows["scripted"]["ci95"])  # Erlang's formula
    assert rows["scripted-last"]["ratio"] > 1.3
    assert rows["scripted"]["cost"] != report["curve"][2]["cost"]
    mine, line = (EventAccumulator(str(tmp_path / "tensorboard" / name)).Reload() for name in ("scripted", "rnd"))
    assert [point.step for point in mine.Scalars("cost/validation")] == [0, 1, 2, 4]
    assert line.Scalars("cost/validation")[-1].value == pytest.approx(4, rel=0.2)
    with pytest.raises(InputError, match="learner="):
        load_agent(tmp_path)
    assert (decision_grid(TWO, load_agent(tmp_path, learner=SCRIPTED)) == np.tri(41, k=-1).T).all()


def test_a_checkpoint_that_wins_by_luck_does_not_replace_the_start(tmp_path):
    def coin(scenario, warm_start, settings, weights):
        return make_policy(f"rnd:split={0.5 + 0.004 * weights['policy'][0]}", scenario)

    settings = {"script": (0, 1, -1, 2, -2, 3, -3)}
    reports = [
        scripted(
            tmp_path, steps=6, seed=seed, agent=replace(SCRIPTED, rule=coin), settings=settings, validation_jobs=300
        )
        for seed in range(3)
    ]
    assert any(report["run_off"] for report in reports) and not any(report["steps"] for report in reports)


def test_sizes_of_infinite_variance_do_not_stop_selection(tmp_path):
    heavy = TWO.replace(jobs={"size": {"dist": "pareto", "shape": 1.8, "low": 1}}).with_load(0.5)
    report = scripted(tmp_path, heavy, 2, settings={"script": (2, 2, 1)})
    assert report["steps"] == 2 and report["curve"][2]["cost"] is None


def test_a_runaway_that_short_runs_hide_is_noticed(tmp_path):
    def brittle(observations):
        backlogs = observations[:, :2]
        return np.where(backlogs.max(1) > 30, backlogs.argmax(1), backlogs.argmin(1))

    def either(scenario, warm_start, settings, weights):
        return brittle if weights["policy"][0] else make_policy("rnd", scenario)

    light = TWO.with_load(0.6)
    report = scripted(tmp_path, light, 1, agent=replace(SCRIPTED, rule=either), validation_jobs=1000)
    assert report["curve"][1]["cost"] < report["curve"][0]["cost"] / 2
    assert report["steps"] == 0 and "recover" in report["run_off"][0]["verdict"]


def test_any_stable_checkpoint_replaces_an_unstable_start(tmp_path):
    assert scripted(tmp_path, steps=1, settings={"script": (3, 2)})["steps"] == 1


@pytest.mark.parametrize(("policy", "servers"), [("dice:thresholds=6", 8), ("rnd", 2), ("sita-e", 3), ("jsq", 2)])
def test_stable_policies_recover_even_if_they_keep_one_long_queue(policy, servers):
    scenario = TWO.replace(servers=[{"count": servers}])
    assert recovers(scenario, make_policy(policy, scenario), 0)


def test_ctrl_c_keeps_the_best_so_far_and_resuming_ends_as_an_unbroken_run(tmp_path):
    script = {"script": (0, 1, 2, 4, 2)}
    cut = scripted(tmp_path, settings=script | {"stop_after": 2})
    assert (cut["interrupted"], cut["steps"], cut["trained_steps"]) == (True, 1, 2)
    for change, cause in [({"seed": 1}, "seed = 0"), ({"agent": "ppo"}, "scripted"), ({"scenario": "fees"}, "another")]:
        with pytest.raises(InputError, match=cause):
            scripted(tmp_path, resume=True, **change)
    resumed, whole = scripted(tmp_path, resume=True), scripted(tmp_path / "whole", settings=script)
    assert resumed["steps"] == whole["steps"] == 3 and not resumed["interrupted"]
    assert [point["cost"] for point in resumed["curve"]] == [point["cost"] for point in whole["curve"]]
    events = EventAccumulator(str(tmp_path / "tensorboard/scripted")).Reload().Scalars("cost/validation")
    assert [point.step for point in events] == [0, 1, 2, 3, 4]
    next(tmp_path.glob("checkpoint-*")).write_bytes(b"x")
    with pytest.raises(InputError, match="damaged"):
        scripted(tmp_path, resume=True)


def test_a_crash_leaves_the_best_checkpoint_so_far(tmp_path):
    with pytest.raises(IndexError):
        scripted(tmp_path, settings={"script": (0, 1, 2)})
    assert json.loads((tmp_path / "agent.json").read_text())["steps"] == 1


def test_a_trace_is_validated_on_jobs_that_the_learner_did_not_meet(tmp_path):
    # Each block of the log has its own size, and with one server no job waits.
    sizes = [0.1] * 300 + [0.2] * 100 + [0.3] * 400
    (tmp_path / "log.csv").write_text("t,s\n" + "".join(f"{n},{size}\n" for n, size in enumerate(sizes)))
    trace = {"path": str(tmp_path / "log.csv"), "time": "t", "size": "s", "split": 0.5}
    scenario, met = load_scenario({"trace": trace, "servers": [{}], "cost": {"of": "sojourn"}}), set()

    def look(task):
        met.update(task.scenario.for_fitting().workload.sizes.tolist())
        learn(task)

    report = scripted(tmp_path / "out", scenario, 0, agent=replace(SCRIPTED, learn=look), score=True, baselines=[])
    assert met == {0.1}
    assert (report["curve"][0]["cost"], report["results"][0]["cost"]) == pytest.approx((0.2, 0.3))


def test_saved_agents_act_the_same_in_a_new_process_without_torch(tmp_path):
    costs, start = [], make_policy("fpi", TWO)
    for kind in KINDS:
        learner, seen = find_learner(kind), []
        settings = learner.settings.parse({"num_envs": 32, "stride": 1} if kind in ("ppo", "dqn", "lspi") else {})
        learner.learn(Task(TWO, start, settings, 1000, 0, 0, seen.append))
        # So short a run would leave a network at FPI.
        stirred = {"last": np.random.default_rng(len(costs)).normal(0, 3, 32)} if "last" in seen[-1].weights else {}
        agent = Agent("fpi", seen[-1].weights | stirred, learner, settings)
        agent.save(tmp_path / kind, TWO)
        costs.append(list(simulate(TWO, agent.policy(TWO), jobs=500).costs))
    assert len({tuple(own) for own in costs} | {simulate(TWO, start, jobs=500).costs}) == len(KINDS) + 1
    script = f"""
import sys
from dispatchgym.agents import load_agent
from dispatchgym.envs import simulate
from dispatchgym.experiments.training import train
print([list(simulate("two-servers", load_agent(kind), jobs=500).costs) for kind in {list(KINDS)}])
train("two-servers", "new", steps=0, agent="afterstate", score=False, validation_jobs=10)
assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout) == costs
    next((tmp_path / "dqn").glob("weights-*")).write_bytes(b"x")
    with pytest.raises(InputError, match="damaged"):
        load_agent(tmp_path / "dqn")


def test_the_command_takes_a_users_learner_and_its_settings(run, tmp_path, monkeypatch):
    monkeypatch.setattr("dispatchgym.experiments.training.run.TEST_JOBS", 1000)
    (tmp_path / "settings.toml").write_text("script = [1, 4]\nstop_after = 0\n")
    line = (
        f"train two-servers --agent {Path(__file__)}:SCRIPTED --out out --baseline lwl --steps 1 --validation-jobs 2000"
    )
    report = run(f"{line} --settings settings.toml --set stop-after=7 --json")
    assert report["settings"] == {"script": [1, 4], "stop_after": 7} and report["steps"] == 1
    image = EventAccumulator("out/tensorboard/scripted").Reload().Images("decisions")[0]
    assert image.encoded_image_string == (tmp_path / "out/decisions.png").read_bytes()
    assert "--resume" in run(line, 2)
    assert "checkpoint at 1 of 1 steps" in run(f"{line} --resume --no-score")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--set gama=0.9", "did you mean 'gamma'"),
        ("--set gamma=1", "gamma: should be less than 1"),
        ("--set prior", "KEY=VALUE"),
        ("--agent dnq", "did you mean 'dqn'"),
        ("--agent math:pi", "no Learner"),
        ("--warm-start spi", "sizes vary"),
        ("--set num_envs=16384 --set n_steps=4096", "GB"),
        ("--resume", "nothing to resume"),
    ],
)
def test_bad_options_are_named_and_leave_nothing_behind(run, tmp_path, options, cause):
    assert cause in run(f"train two-servers --out out {options}", 2)
    assert not (tmp_path / "out").exists()


def charted(folder, name):
    return EventAccumulator(str(folder / "tensorboard" / name)).Reload().Scalars("cost/validation")


def test_resuming_keeps_every_option_and_every_curve(tmp_path):
    first = scripted(tmp_path, steps=1, validation_jobs=500, baselines=["rr"])
    resumed = train(TWO, tmp_path, steps=2, agent=SCRIPTED, resume=True, baselines=["lwl"])
    whole = scripted(tmp_path / "whole", steps=2, validation_jobs=500, baselines=["rr", "lwl"])
    assert resumed["levels"] == whole["levels"] and resumed["levels"]["rr"] == first["levels"]["rr"]
    assert resumed["curve"][2]["cost"] == whole["curve"][2]["cost"] and "results" not in resumed
    assert [point.step for point in charted(tmp_path, "rr")] == [0, 1, 2]
    with pytest.raises(InputError, match="validation_jobs = 500"):
        scripted(tmp_path, resume=True, validation_jobs=600)


def test_a_checkpoint_that_lists_no_options_keeps_its_baselines_and_is_judged_fairly(tmp_path, capsys):
    first = scripted(tmp_path, steps=1, validation_jobs=500, baselines=["rr"])
    record = json.loads((tmp_path / "checkpoint.json").read_text())
    new = "options", "baselines", "rescored", "fingerprint"
    (tmp_path / "checkpoint.json").write_text(json.dumps({key: x for key, x in record.items() if key not in new}))
    resumed = scripted(tmp_path, steps=2, resume=True)
    assert "validated again" in capsys.readouterr().err
    assert resumed["curve"][:2] == first["curve"] and resumed["steps"] == 2
    assert [point.step for point in charted(tmp_path, "rr")] == [0, 1, 2]


def test_resuming_notices_another_cost_function_of_the_same_name(tmp_path):
    def late(limit):
        return TWO.replace(cost=Cost(function=lambda wait: float(wait > limit)))

    scripted(tmp_path, late(2), 1, validation_jobs=500)
    for other in (0, 2.02):  # the second differs at no time that the fingerprint tries
        with pytest.raises(InputError, match="another cost function"):
            scripted(tmp_path, late(other), 2, resume=True, validation_jobs=None)
    assert scripted(tmp_path, late(2), 2, resume=True, validation_jobs=None)["trained_steps"] == 2
    with pytest.raises(InputError, match="pass the scenario"):
        load_agent(tmp_path, learner=SCRIPTED)


def test_resuming_notices_another_trace_in_the_same_file(tmp_path):
    def replay(size):
        (tmp_path / "log.csv").write_text("t,s\n" + "".join(f"{n},{size}\n" for n in range(50)))
        return {"trace": {"path": str(tmp_path / "log.csv"), "time": "t", "size": "s"}, "servers": [{"count": 2}]}

    scripted(tmp_path / "out", replay(0.5), 1)
    with pytest.raises(InputError, match="another trace"):
        scripted(tmp_path / "out", replay(0.75), 2, resume=True)


def test_an_earlier_agent_is_moved_aside_unless_forced(tmp_path, capsys):
    scripted(tmp_path, steps=2)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="unknown policy"):
        scripted(tmp_path, baselines=["nope"])
    aside = tmp_path / "replaced/1"
    assert scripted(tmp_path, "fees", 0)["moved_to"] == str(aside) and str(aside) in capsys.readouterr().err
    assert load_agent(aside, learner=SCRIPTED).details["steps"] == 2 and len(charted(aside, "scripted")) == 3
    assert scripted(tmp_path, steps=0, force=True)["moved_to"] is None
    assert list((tmp_path / "replaced").iterdir()) == [aside] and (tmp_path / "notes.txt").exists()


def test_a_baseline_is_anything_that_bench_takes(run, tmp_path, monkeypatch):
    monkeypatch.setattr("dispatchgym.experiments.training.run.TEST_JOBS", 300)
    run("train two-servers --agent afterstate --steps 0 --no-score --validation-jobs 10 --out scripted")
    (tmp_path / "p.py").write_text("def least(scenario):\n    return lambda seen: seen[:, :2].argmin(axis=1)\n")
    line = f"train two-servers --agent {Path(__file__)}:SCRIPTED --out out --json"
    named = "--baseline lwl --baseline p.py:least --baseline scripted"
    rows = {row["policy"]: row for row in run(f"{line} --steps 0 --validation-jobs 200 {named}")["results"]}
    assert rows["p.py:least"]["cost"] == pytest.approx(rows["lwl"]["cost"])
    untrained = {name for name, row in rows.items() if "untrained" in row["note"]}
    assert untrained == {"scripted", "scripted-last", os.path.join(".", "scripted")}
    (tmp_path / "p.py").write_text("raise SystemExit('a stored name must not run this')")
    resumed = {row["policy"]: row for row in run(f"{line} --steps 1 --resume")["results"]}
    assert resumed.keys() == rows.keys() and resumed["p.py:least"]["ratio"] == rows["p.py:least"]["ratio"]


@pytest.mark.parametrize("full", ["os.fsync", "dispatchgym.agents.charts.events.RecordWriter.write"])
def test_a_full_disk_gives_one_line(run, monkeypatch, full):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(full, fail)
    message = run(f"train two-servers --agent {Path(__file__)}:SCRIPTED --out out --no-score --validation-jobs 10", 2)
    assert message.count("\n") == 1 and "free some space" in message and not list(Path("out").glob(".*"))


def test_without_selection_the_last_checkpoint_is_kept_however_bad_and_also_after_resuming(tmp_path):
    def kept(report):
        return report["steps"], POLICIES[load_file(next(tmp_path.glob("weights-*")))["policy"][0]], report["run_off"]

    assert kept(scripted(tmp_path, steps=3, select=False)) == (3, "rnd:split=0.9", [])
    assert kept(scripted(tmp_path, steps=4, resume=True)) == (4, "rr", [])
    assert scripted(tmp_path, steps=4, resume=True, select=True)["steps"] == 2  # lwl, the best of them
