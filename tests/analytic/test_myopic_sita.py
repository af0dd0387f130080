"""`myopic-sita`: against its formula in plain Python, at its two extremes, and its tuning."""

import numpy as np
import pytest
from support.replica_model import DEFAULTS, write_requests
from support.replica_routing import simulated

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import unnamed_specs
from dispatchgym.envs import load_scenario, observation_fields, simulate

OUTPUT = 50
TALK = {
    "arrivals": {"load": 0.7},
    "jobs": {"size": {"dist": "geometric", "mean": 300}, "conversations": {"follows": 0.3}},
    "servers": [{"count": 6, "llm": {}}],
}


def log_of(folder, prompts, servers, gap=0.1, **keys):
    """Every other prompt begins as the one before it."""
    times = np.cumsum(np.random.default_rng(1).exponential(gap, len(prompts)))
    blocks = [[100 * (n // 2) + block for block in range(-(-prompt // 512))] for n, prompt in enumerate(prompts)]
    rows = zip(times.tolist(), prompts, [OUTPUT] * len(prompts), blocks, strict=True)
    return load_scenario({"trace": write_requests(folder / "log.jsonl", rows) | keys, "servers": servers})


def prefill(tokens):
    return DEFAULTS["linear"] * tokens + DEFAULTS["square"] * tokens**2 / 2


def decode(tokens, requests=1):
    return OUTPUT * DEFAULTS["read"] * (tokens + requests * OUTPUT / 2)


def test_it_takes_the_least_of_its_formula(tmp_path):
    """With few lengths, the share of the work below each is known to within one of the rule's 64 steps."""
    prompts = np.random.default_rng(0).choice([1024, 4096, 8192, 16384], 400).tolist()
    scenario = log_of(tmp_path, prompts, [{"count": 3, "llm": {}}])
    at, work = observation_fields(scenario), [prefill(prompt) + decode(prompt) for prompt in prompts]
    lone = OUTPUT * DEFAULTS["step"] + np.mean(work)
    servers = simulated(scenario, make_policy("myopic-sita:length_weight=3,prefill_weight=2", scenario)).server
    chosen, checked = iter(servers), []

    def follow(observations):
        seen, server = {name: observations[0, place] for name, place in at.items()}, next(chosen)
        n, p, prompt = seen["count"], seen["service"], float(np.ravel(seen["size"])[0])
        myopic = seen["backlog"] + (n + 1) * p + (decode(seen["context"], n) + n * decode(prompt)) / 2
        share = sum(own for own, other in zip(work, prompts, strict=True) if other < prompt) / sum(work)
        index = myopic + 3 * lone * (np.array([1, 3, 5]) / 6 - round(64 * share) / 64) ** 2 + 2 * p
        checked.append((index[server] - index.min(), myopic[server] - myopic.min()))
        return [server]

    simulate(scenario, follow, workers=1)
    ours, of_myopic = np.transpose(checked)
    assert len(ours) == 400 and ours.max() < 1e-3 and (of_myopic > 0.01).sum() > 40


def test_with_no_weights_it_is_myopic():
    specs = "myopic", "myopic-sita:length_weight=0,prefill_weight=0"
    plain, ours = (simulate(TALK, make_policy(spec, TALK), jobs=1000, reps=2, workers=1) for spec in specs)
    assert ours.costs == plain.costs


def test_a_strong_pull_gives_each_replica_an_interval_of_lengths_and_work_by_its_capacity(tmp_path):
    prompts = np.random.default_rng(0).integers(100, 20_000, 1000)
    half = {key: 2 * DEFAULTS[key] for key in ("linear", "square", "read")}
    scenario = log_of(tmp_path, prompts.tolist(), [{"llm": {}}, {"llm": half}], gap=1)
    servers = simulated(scenario, make_policy("myopic-sita:length_weight=1e9,prefill_weight=0", scenario)).server
    assert prompts[servers == 1].max() < prompts[servers == 0].min()
    # The slow replica's place is 1/6 and the other's 2/3, so the border lies at the share 5/12.
    work = prefill(prompts) + decode(prompts)
    assert work[servers == 1].sum() / work.sum() == pytest.approx(5 / 12, abs=1 / 64)


def test_tuned_it_beats_myopic_on_other_requests():
    specs = "myopic", "myopic-sita:tuning_jobs=4000"
    plain, ours = (simulate(TALK, make_policy(spec, TALK), jobs=5000, reps=4, workers=1) for spec in specs)
    ratio = ours.ratio_to(plain)
    assert ratio.value + ratio.ci95 < 0.99


def test_the_late_part_of_a_log_does_not_reach_its_tuning(tmp_path):
    early, found = np.random.default_rng(0).integers(100, 20_000, 300).tolist(), []
    for late in (600, 30_000):
        (folder := tmp_path / str(late)).mkdir()
        scenario = log_of(folder, early + [late] * 300, [{"count": 3, "llm": {}}], gap=0.25, split=0.4)
        policy = make_policy("myopic-sita", scenario)
        found.append((policy.parameters, policy.rule.lengths.tolist()))
    assert found[0] == found[1]


def test_a_bench_that_names_no_policy_runs_it_only_on_replicas():
    assert ["myopic-sita" in unnamed_specs(load_scenario(own)) for own in (TALK, "two-servers")] == [True, False]
