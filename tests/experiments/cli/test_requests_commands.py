"""The commands on logs of requests to a language model."""

import csv
import json

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import NotApplicable, Replica, load_scenario, simulate
from dispatchgym.experiments.advising import advise
from dispatchgym.experiments.cli.main import main
from dispatchgym.experiments.cli.parsers import parser
from dispatchgym.experiments.decisions import decision_grid
from dispatchgym.experiments.records import load_results

PROMPTS, OUTPUT, GAP = [1024, 4096] * 200, 20, 0.05


@pytest.fixture
def log(tmp_path):
    """Each prompt is one of 10 of its length."""
    texts = np.random.default_rng(0).integers(10, size=len(PROMPTS))
    with open(path := tmp_path / "requests.jsonl", "w") as file:
        for n, (prompt, text) in enumerate(zip(PROMPTS, texts, strict=True)):
            row = {"timestamp": round(1000 * GAP * n), "input_length": prompt, "output_length": OUTPUT}
            print(json.dumps(row | {"hash_ids": [f"{prompt}-{text}-{i}" for i in range(prompt // 512)]}), file=file)
    return str(path)


def replay(log, **keys):
    trace = {"path": log, "prompt": "auto", "split": 0.5}
    return load_scenario({"trace": trace, "servers": [{"count": 3, "llm": {"blocks": 40}}], **keys})


def test_bench_compares_routers_on_the_late_half_of_a_raw_log_and_prints_their_settings(log, tmp_path, capsys):
    policies = [f"--policy={name}" for name in ("rr", "lmetric", "dynamo:tuned=true")]
    flags = ["--servers", "3", "--replica", "blocks=40", "--goal", "first-token", "--out", str(tmp_path / "out")]
    assert main(["bench", log, *flags, *policies]) == 0
    shown, stored = capsys.readouterr(), load_results(tmp_path / "out")
    late = replay(log, cost={"of": "first-token"}).for_scoring()
    expected, row = simulate(late, make_policy("lmetric", late)), stored.rows[1]
    assert (row["cost"], row["first_token"], row["hit"]) == pytest.approx((expected.cost, expected.cost, expected.hit))
    assert stored.reference == "lmetric" and "first token" in shown.out and f"{expected.hit:.6g}" in shown.out
    scale = stored.rows[2]["settings"]["--router-prefill-load-scale"]
    assert f"Settings of dynamo:tuned=true\n  --router-prefill-load-scale = {scale}\n" in shown.out
    assert f"200 jobs at load {Replica().work(PROMPTS, OUTPUT).mean() / GAP / 3:.3g}" in shown.err
    assert "no figure comes from a GPU" in shown.out


def test_trace_describes_the_prompts_and_the_load_of_replicas(log, capsys):
    assert main(["trace", log, "--servers", "3", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["prompts"]["reuse"] == pytest.approx(190 * (1023 + 4095) / sum(PROMPTS))
    assert found["load"] == pytest.approx(Replica().work(PROMPTS, OUTPUT).mean() / GAP / 3)
    assert (found["prompts"]["most_blocks"], found["size_mean"]) == (9, OUTPUT)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("bench LOG", "give bench --servers"),
        ("bench LOG --load 0.5", "how many replicas"),
        ("bench LOG --servers 0", "count"),
        ("bench LOG --servers 2 --replica blocks", "KEY=NUMBER"),
        ("bench LOG --servers 2 --replica block=3", "blocks"),
        ("bench LOG --servers 2 --replica blocks=8", "line 2: a prompt of 4,096"),
        ("bench llm-chat --load 0.5", "--load is for a log"),
        ("bench llm-chat mesh", "one scenario"),
        ("trace LOG --speed 3", "no --speed"),
        ("fit LOG --out OUT", "not built for replicas"),
        ("advise LOG --out OUT", "not built for replicas"),
        ("solve llm-chat --policy rr", "no formula covers the replicas"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(log, tmp_path, capsys, arguments, words):
    names = {"LOG": log, "OUT": str(tmp_path / "out")}
    assert main([names.get(word, word) for word in arguments.split()]) == 2
    assert words in capsys.readouterr().err


def test_advice_and_decision_maps_refuse_replicas(log, tmp_path):
    with pytest.raises(NotApplicable, match="not built for replicas"):
        advise(replay(log), tmp_path / "out")
    two = replay(log, servers=[{"count": 2, "llm": {}}], observe="counts")
    with pytest.raises(NotApplicable, match="caches"):
        decision_grid(two, make_policy("jsq", two))


def test_the_abbreviations_of_bench_keep_their_meaning():
    options = parser().parse_args(["bench", "mesh", "--p", "rr", "--policy", "jsq", "--s", "3", "--rep", "2", "--f"])
    assert (options.policy, options.seed, options.reps, options.force) == (["rr", "jsq"], 3, 2, True)


def test_an_experiment_reports_the_first_token_and_the_hits(log, tmp_path):
    trace = '[trace]\npath = "requests.jsonl"\nprompt = "auto"\nsplit = 0.5\n'
    (tmp_path / "replay.toml").write_text(f"{trace}[[servers]]\ncount = 3\nllm = {{ blocks = 40 }}\n")
    (tmp_path / "all.toml").write_text('scenarios = ["replay.toml"]\npolicies = ["lmetric", "rr"]\n')
    assert main(["run", str(tmp_path / "all.toml"), "--out", str(tmp_path / "out"), "--workers", "1"]) == 0
    late = replay(log).for_scoring()
    expected = simulate(late, make_policy("lmetric", late))
    row = next(csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines()))
    assert (float(row["first_token"]), float(row["hit"])) == pytest.approx((expected.first_token, expected.hit))
    assert "hit rate" in (tmp_path / "out/report.html").read_text("utf-8")
