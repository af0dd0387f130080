import csv
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from dispatchgym.agents import Agent, Learner
from dispatchgym.agents.saving.kinds import KINDS
from dispatchgym.analytic import make_policy
from dispatchgym.envs import InputError, SortedServers, load_scenario
from dispatchgym.experiments.scoring import Score, Scoreboard, load_published, score_suite

TINY = {"jobs": 300, "reps": 2, "against": "lwl"}
PAIR = ["two-servers", "busy-4"]


def least_work(observations):
    return observations[:, :-1].argmin(axis=1)


def statuses(board):
    return [score.status for score in board.scores.values()]


def test_a_published_policy_meets_the_same_jobs_again():
    board = score_suite("lwl", scenarios="two-servers")
    assert board.is_published_protocol and "NOT" not in str(board)
    assert board.ratio("two-servers", "lwl").value == pytest.approx(1, abs=1e-5)
    assert board.ratio("two-servers").value > 1.2  # the optimum is about a fifth below LWL


def test_fewer_replications_are_paired_with_the_first_and_labelled(tmp_path):
    board = score_suite("lwl", scenarios="two-servers", reps=3)
    assert board.ratio("two-servers", "lwl").ci95 == pytest.approx(0, abs=1e-5)
    board.save(tmp_path)
    for name in "scores.md", "scores.tex", "scores.json", "summary.json":
        assert "NOT the published protocol" in (tmp_path / name).read_text("utf-8")
    for name in "scores.csv", "summary.csv":
        assert {row["published_protocol"] for row in read_csv(tmp_path / name)} == {"False"}


def read_csv(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


class FirstOfTwo:
    """As much of a Stable-Baselines3 model as the simulator reads."""

    action_space = gym.spaces.Discrete(2)

    def predict(self, observations, deterministic):
        return np.zeros(len(observations), int), None


@pytest.mark.parametrize(
    "given",
    [
        {"policy": least_work},
        {"policy": make_policy("lwl", "two-servers").rule},
        {"policy": {"two-servers": "lwl", "busy-4": [least_work, "lwl"]}},
        {"factory": lambda scenario: make_policy("lwl", scenario)},
    ],
)
def test_each_way_to_give_least_work_left_ties_with_it(given):
    board = score_suite(**given, scenarios=PAIR, **TINY)
    assert [board.ratio(name, "lwl").value for name in PAIR] == pytest.approx([1, 1], abs=1e-4)
    assert "NOT the published protocol" in str(board)
    assert {row["source"] for row in board.rows()} == {"yours", "run afresh"}


def test_a_model_acts_through_its_wrapper_and_is_refused_on_other_servers():
    board = score_suite(FirstOfTwo(), scenarios=PAIR, wrapper=SortedServers, **TINY)
    assert statuses(board) == ["scored", "refused"]
    assert board.ratio("two-servers", "lwl").value == pytest.approx(1, abs=1e-4)


FOLLOWER = Learner("follower", lambda task: None, lambda scenario, start, settings, weights: start.rule)


def test_agents_are_found_by_scenario_and_seed(tmp_path, monkeypatch):
    monkeypatch.setattr("dispatchgym.agents.saving.agent.find_learner", lambda name: FOLLOWER)
    monkeypatch.setitem(KINDS, "follower", ())
    runs = tmp_path / "runs [1]"
    for name, seed, start in ("two-servers", 0, "lwl"), ("two-servers", 1, "jsq"), ("busy-4", 0, "lwl"):
        Agent(start, {"w": np.zeros(1)}, FOLLOWER).save(runs / name / f"seed-{seed}", name)
    names = [*PAIR, "busy-8"]
    expected = [score_suite(start, scenarios="two-servers", **TINY).scores["two-servers"] for start in ("lwl", "jsq")]
    for spec in runs, f"{runs}/{{scenario}}/seed-*", f"{runs}/{{scenario}}":
        board = score_suite(spec, scenarios=names, **TINY)
        assert [len(score.costs) for score in board.scores.values()] == [2, 1, 0]
        assert board.scores["two-servers"].costs == expected[0].costs + expected[1].costs
    assert statuses(score_suite(runs / "busy-4/seed-0", scenarios=names, **TINY)) == ["refused", "scored", "refused"]
    with pytest.raises(InputError, match="seed 2 of 2 has no agent for busy-4"):
        score_suite([f"{runs}/{{scenario}}/seed-{n}" for n in (0, 1)], scenarios="busy-4", **TINY)


def test_scenarios_without_a_cost_are_shown_and_kept_out_of_the_means():
    given = {"two-servers": "lwl", "unequal-speeds": "rr", "coxian": "lwl", "busy-2": lambda seen: 1 / 0, "park": "lwl"}
    board = score_suite(given, scenarios=[*given, "fees"], reps=2)
    assert statuses(board) == ["scored", "unstable", "refused", "failed", "scored", "not run"]
    [row] = [row for row in board.summary() if row["rival"] == "lwl"]
    assert row["scenarios"] == "two-servers park" and row["infinite_variance"]
    assert [row[key] for key in ("count", "of", "better", "level", "worse")] == [2, 6, 0, 2, 1]
    text = str(board)
    assert "No mean includes unequal-speeds (unstable), coxian (refused), busy-2 (failed), fees (not run)" in text
    assert "park †" in text and "ZeroDivisionError" in text and "not been checked against their papers" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "lwll"}, "unknown policy 'lwll'"),
        ({"policy": "nowhere/{scenario}"}, "no policy or agent was found"),
        ({"policy": "model.zip"}, "pickle"),
        ({"policy": ["lwl", "jsq"]}, "one at a time"),
        ({"policy": {"two-server": "lwl"}}, "unknown scenario 'two-server'"),
        ({"policy": lambda scenario: "lwl"}, "factory="),
        ({"policy": "lwl", "factory": load_scenario}, "either"),
        ({"suite": "v1", "scenarios": "srpt"}, "it is in v2"),
        ({"scenarios": []}, "empty"),
        ({"reps": 21}, "from 2 to 20"),
        ({"against": "dise"}, "no published results"),
        ({"against": "auto", "jobs": 10}, "not a named policy"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        score_suite(**{"scenarios": "two-servers"} | arguments)


def test_a_users_text_stays_text_in_every_export(tmp_path):
    name, rivals = "=a|b_c & 5%\n\\input{x} [<i>] ρ中", load_published().scores["fees"]
    scores = {"fees": Score("scored", rivals["lwl"].costs, note="@note #1")}
    Scoreboard(name, scores, {"fees": rivals}, "suite v1").save(tmp_path)
    with (tmp_path / "scores.csv").open(encoding="utf-8", newline="") as file:
        first = next(csv.DictReader(file))
    assert (first["policy"], first["note"]) == (f"'{name}", "'@note #1")
    header, _, line = (tmp_path / "scores.md").read_text("utf-8").splitlines()[2:5]
    assert r"=a\|b\_c \& 5% \\input{x} \[\<i\>\] ρ中" in header
    assert len(re.findall(r"(?<!\\)\|", header)) == line.count("|") == 6
    latex = (tmp_path / "scores.tex").read_text("utf-8")
    assert (
        r"=a\textbar{}b\_c \& 5\% \textbackslash{}input\{x\} {[}\textless{}i\textgreater{}{]} $\rho$(U+4E2D)" in latex
    )
    bare = re.sub(r"\\[^a-z]", "", latex)
    assert latex.isascii() and bare.count("{") == bare.count("}") and not set("#_^") & set(bare)
    for columns, body in re.findall(r"\\begin{tabular}{(\w+)}(.*?)\\end{tabular}", latex, re.DOTALL):
        assert {len(re.findall(r"(?<!\\)&", row)) + 1 for row in body.split("\\\\\n")[:-1]} == {len(columns)}


def test_the_command_scores_a_file_and_replaces_nothing_unasked(run):
    Path("mine.py").write_text(
        "def build(scenario):\n    print('hi')\n    assert scenario.k == 2\n    return lambda seen: [0] * len(seen)"
    )
    line = "score mine.py:build --wrapper dispatchgym.envs:SortedServers --jobs 300 --reps 2 --against lwl --out paper"
    found = run(f"{line} --scenario two-servers --json")
    assert found["summary"][0]["ratio"] == pytest.approx(1, abs=1e-4)
    assert "--force" in run(f"{line} --scenario busy-2", 2)
    assert read_csv(Path("paper/scores.csv"))[0]["scenario"] == "two-servers"
    assert "failed on busy-4" in run(f"{line} --scenario busy-2 --scenario busy-4 --force", 2)
    assert read_csv(Path("paper/scores.csv"))[0]["scenario"] == "busy-2"


def test_the_command_alone_shows_the_published_results(run):
    text = run("score --suite v2 --against rr")
    assert re.search(r"^multi-core .* unstable$", text, re.MULTILINE) and "fleet-256" in text
