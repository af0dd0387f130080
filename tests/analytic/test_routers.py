"""The routers of language models: figures from a prototype, each branch by hand, their records, and their tuning."""

import os
from collections import Counter, OrderedDict
from pathlib import Path

import numpy as np
import pytest
from support.replica_model import write_requests

from dispatchgym.analytic import make_policy, solve
from dispatchgym.analytic.catalogue import catalogue, unnamed_specs
from dispatchgym.analytic.routers import index
from dispatchgym.analytic.routers.products import system_blocks
from dispatchgym.envs import DispatchEnv, InputError, NotApplicable, load_scenario, simulate
from dispatchgym.envs.engine import Run, SystemBuilder, job_records
from dispatchgym.envs.gym.observations import REPLICAS

CONVERSATION = Path(os.environ.get("DISPATCHGYM_TRACES", ""), "mooncake_conversation_trace.jsonl")
ROUTERS = ["lmetric", "dynamo", "llm-d", "sglang", "aibrix", "bounded-hash"]
OUTPUTS = {"dist": "geometric", "mean": 60}
TALK = {
    "arrivals": {"load": 0.7},
    "jobs": {"size": OUTPUTS, "conversations": {"lag": OUTPUTS, "context": 30_000, "shared": 0}},
    "servers": [{"count": 3, "llm": {"blocks": 300}}],
}
TEN, OTHER = list(range(10)), list(range(100, 110))  # the blocks of two prompts of 5,120 tokens


class Asked:
    """A router in front of three replicas, whose state each call makes up. The first tie goes to replica `turn`."""

    def __init__(self, spec):
        self.rule, self.view = make_policy(spec, TALK).rule, SystemBuilder(load_scenario(TALK)).view(0)

    def __call__(self, blocks=TEN, count=0, limit=1000, turn=0, time=0.0, **rows):
        view = self.view
        view.index, view.time, view.size, view.block_count = 3 + turn, time, 512.0 * len(blocks), len(blocks)
        view.blocks[: len(blocks)], view.count[:], view.limit = blocks, count, np.zeros(3, np.int64) + limit
        for row, name in enumerate(REPLICAS):
            view.replicas[row] = rows.pop(name, 0)
        assert not rows
        return self.rule.choose(view)


@pytest.mark.skipif(not CONVERSATION.exists(), reason="DISPATCHGYM_TRACES names no folder with Mooncake's traces")
@pytest.mark.parametrize(
    ("name", "hit", "first_token", "sojourn"),
    [
        ("rr", 1_376_170, 1.418860, 7.463921),
        ("sglang", 3_241_704, 1.297912, 5.996515),
        ("dynamo", 2_590_015, 0.920255, 5.948812),
        ("lmetric", 2_883_594, 0.826789, 5.521713),
    ],
)
def test_the_first_conversation_requests_end_as_in_a_prototype(name, hit, first_token, sojourn, tmp_path):
    (log := tmp_path / "first.jsonl").write_text("".join(CONVERSATION.read_text().splitlines(True)[:2000]))
    scenario = load_scenario({"trace": {"path": log, "prompt": "auto"}, "servers": [{"count": 6, "llm": {}}]})
    result = simulate(scenario, make_policy(name, scenario))
    assert round(result.hit * 27_441_774) == hit
    assert (result.first_token, result.sojourn) == pytest.approx((first_token, sojourn), abs=1e-6)


def test_lmetric_routes_eight_requests_as_was_worked_out(tmp_path):
    times, outputs = [0, 0, 0.02, 0.03, 0.05, 0.2, 0.4, 0.41], [4, 30, 3, 1, 5, 2, 2, 2]
    prompts = [1500, 1000, 2000, 2500, 1536, 3000, 1500, 2600]
    blocks = [[0, 1, 2], [0, 3], [0, 1, 4, 5], [*range(6, 11)], [0, 3, 11], [*range(12, 18)], [0, 1, 2]]
    rows = zip(times, prompts, outputs, [*blocks, [6, 7, 8, 9, 18, 19]], strict=True)
    servers = [{"count": 2, "llm": {"blocks": 8, "chunk": 1024}}]
    scenario = load_scenario({"trace": write_requests(tmp_path / "tiny.jsonl", rows), "servers": servers})
    rule = make_policy("lmetric", scenario).rule
    system = SystemBuilder(scenario).start(0, rule, records=True)
    Run(system, rule).advance(8)
    assert job_records(system).server.tolist() == [0, 1, 0, 1, 0, 0, 0, 1]
    assert job_records(system).hit.tolist() == [0, 0, 1024, 0, 512, 0, 512, 2048]


@pytest.mark.parametrize("spec", [*ROUTERS[:-1], "myopic", "fpi", "lwl"])
def test_ties_go_in_turn(spec):
    assert [Asked(spec)(turn=turn) for turn in range(4)] == [0, 1, 2, 0]


@pytest.mark.parametrize("spec", [*ROUTERS, "sglang:own_tree=true", "dynamo:temperature=5"])
def test_a_router_passes_over_the_best_replica_while_it_is_full_and_another_is_not(spec):
    ask = Asked(spec)
    best = ask(count=1)
    state = {"count": 1, "hit": 5000 * np.eye(3)[best], "turn": best}
    assert all(ask(limit=np.where(np.arange(3) == best, 1, 2), **state) != best for _ in range(10))
    assert ask(limit=1, **state) in range(3)


@pytest.mark.parametrize(
    ("options", "state", "server"),
    [
        ("", {"hit": [0, 2560, 0], "active": [0, 4, 9]}, 1),  # 10, 5 + 4 and 19 blocks
        ("", {"hit": [0, 2560, 0], "active": [0, 6, 9]}, 0),
        ("", {"prefill": [1024, 0, 0], "active": [0, 1, 0], "added": [10, 10, 12]}, 1),
        ("prefill_load_scale=2", {"hit": [0, 2560, 0], "active": [0, 9, 9]}, 1),  # 20 and 10 + 9
        ("overlap_score_credit=1.5", {"hit": [0, 2560, 0], "active": [0, 7, 9]}, 1),  # 10 and 2.5 + 7
        ("overlap_score_credit=9", {"hit": [0, 2560, 0], "active": [0, 11, 9]}, 0),  # the credit ends at 0
        ("", {"hit": [0, 4096, 0], "prefill": [0, 2560, 0], "active": [0, 1, 9]}, 1),  # 10 and 15 - 8 + 1
        ("overlap_score_credit_decay=1", {"hit": [0, 4096, 0], "prefill": [0, 2560, 0], "active": [0, 1, 9]}, 0),
        ("decode_active_request_weight=3", {"count": [1, 0, 0], "active": [0, 2, 9]}, 1),
        ("decode_active_request_weight=3,block_size=256", {"count": [1, 0, 0], "active": [0, 2, 9]}, 0),
    ],
)
def test_dynamo_weighs_blocks_to_prefill_against_blocks_in_flight(options, state, server):
    assert Asked(f"dynamo:{options}")(**state) == server


def test_dynamos_temperature_draws_by_a_softmax_over_the_range_of_the_costs():
    ask, chances = Asked("dynamo:temperature=0.5"), np.exp(-np.array([0, 0.25, 1]) / 0.5)
    drawn = np.bincount([ask(active=[10, 20, 50]) for _ in range(4000)]) / 4000
    assert drawn == pytest.approx(chances / chances.sum(), abs=4 * 0.5 / 4000**0.5)


@pytest.mark.parametrize(
    ("count", "hit", "server"),
    [
        ([5, 9, 4], 1537, 1),
        ([5, 9, 4], 1536, 2),  # no more than 0.3 of the prompt
        ([5, 68, 4], 5000, 1),
        ([5, 69, 4], 5000, 2),  # out of balance by both measures
        ([201, 300, 200], 5000, 1),  # by only one
    ],
)
def test_sglang_follows_a_long_match_while_the_counts_are_in_balance(count, hit, server):
    assert Asked("sglang")(count=count, hit=[0, hit, 0]) == server


def test_sglangs_own_tree_has_what_was_sent_and_loses_its_oldest_leaves_first():
    ask = Asked(f"sglang:own_tree=true,max_tree_size={14 * 2048}")
    assert [ask(count=[1, 0, 1]), ask(count=[0, 5, 1], hit=[0, 0, 5000])] == [1, 1]
    assert ask(OTHER, count=[1, 0, 1]) == 1  # which leaves four blocks of the first prompt
    assert ask([*TEN[:4], *range(50, 59)], count=[0, 5, 1]) == 1  # 4 of 13
    assert ask([*TEN, *range(70, 74)], count=[0, 5, 1]) == 0  # 4 of 14


@pytest.mark.parametrize(
    ("state", "server"),
    [
        ({"hit": [0, 2560, 0], "memory": [0, 0.7, 0]}, 1),  # 3 × 0.5 against 2 × 0.7
        ({"hit": [0, 2560, 0], "memory": [0.1, 0.8, 0]}, 2),
        ({"hit": [0, 2560, 0], "waiting": [3, 9, 7]}, 0),  # against 2 × 1
        ({"hit": [0, 2560, 0], "waiting": [3, 7, 9]}, 1),  # against 2 × 4 / 6
    ],
)
def test_llm_d_adds_its_three_scores(state, server):
    assert Asked("llm-d:precise=true")(**state) == server


def test_llm_d_matches_only_the_start_of_a_prompt_and_forgets_beyond_its_capacity():
    longer, busy = [*TEN[:8], *range(50, 82)], {"memory": [0, 0.9, 0]}
    for spec, server in ("llm-d", 1), ("llm-d:max_prefix_blocks_to_match=2000", 0):  # 8 blocks of 8, or of 40
        ask = Asked(spec)
        assert [ask(turn=1), ask(longer, **busy)] == [1, server]
    for capacity, server in (16 * 32, 1), (15 * 32, 0):
        ask = Asked(f"llm-d:lru_capacity_per_server={capacity}")
        assert [ask(turn=1), ask(OTHER, turn=1), ask(**busy)] == [1, 1, server]


@pytest.mark.parametrize(
    ("options", "state", "server"),
    [
        ("", {"count": [0, 4, 2]}, 1),  # the mean is 2, and the deviation 2
        ("", {"count": [0, 5, 2]}, 2),  # too busy, so the shorter match
        ("standard_deviation_factor=2", {"count": [0, 5, 2]}, 1),
        ("", {"count": [0, 8, 8]}, 1),
        ("", {"count": [0, 9, 9]}, 0),  # out of balance
        ("", {"count": [0, 9, 0]}, 2),  # and then the match among the least
        ("", {"count": [0, 1, 1], "time": 1199.0}, 1),
        ("", {"count": [0, 1, 1], "time": 1200.0}, 0),
        (f"block_number={9 * 512}", {"count": [0, 1, 1]}, 2),  # the first block has gone and come back
        ("", {"count": [3, 4, 2], "blocks": OTHER}, 2),
    ],
)
def test_aibrix_takes_the_best_match_that_is_not_too_busy(options, state, server):
    ask = Asked(f"aibrix:{options}")
    assert [ask(turn=1), ask(TEN[:3], limit=[0, 0, 9])] == [1, 2]
    assert ask(**state) == server


def test_bounded_hash_keeps_a_conversation_on_one_replica_up_to_the_bound():
    ask = Asked("bounded-hash:system_blocks=1")
    homes = [ask([0, key]) for key in range(1, 901)]
    assert homes == [ask([0, key, 5, 6], turn=1) for key in range(1, 901)]
    assert all(240 < keys < 360 for keys in Counter(homes).values()) and len(set(homes)) == 3
    mine = np.arange(3) == homes[0]
    assert ask([0, 1], count=np.where(mine, 5, 3)) == homes[0]  # 1.25 × 12 / 3 = 5
    assert ask([0, 1], count=np.where(mine, 6, 3)) != homes[0]
    assert len({Asked("bounded-hash")([0, key]) for key in range(20)}) == 1


def test_the_system_text_of_a_log_is_the_blocks_that_most_requests_share(tmp_path):
    rows = [(job, 2048, 5, [0, 1 + job % 2, 10 + job // 4 * 2 + job % 2, 1000 + job]) for job in range(200)]
    assert (
        system_blocks(load_scenario({"trace": write_requests(tmp_path / "a.jsonl", rows), "servers": [{"llm": {}}]}))
        == 2
    )


def test_the_record_of_blocks_holds_what_a_plain_lru_cache_does():
    blocks, plain = index.recent_blocks(13), OrderedDict()
    for id in np.random.default_rng(0).integers(-20, 20, 2000).tolist():
        was_there, row = index.row_of(blocks, id) != index.ABSENT, index.touch(blocks, id)
        assert was_there == (id in plain) and plain.setdefault(id, row) == row
        plain.move_to_end(id)
        if len(plain) > 13:
            plain.popitem(last=False)


@pytest.mark.parametrize("spec", ["llm-d", "sglang:own_tree=true", "aibrix"])
def test_a_new_episode_starts_with_an_empty_record(spec):
    env, policy, episodes = DispatchEnv(TALK), make_policy(spec, TALK), []
    for _ in range(2):
        env.reset(seed=0)
        view = env.replications.systems[0].seen
        episodes.append([env.step(policy.rule.choose(view))[1] for _ in range(200)])
    assert episodes[0] == episodes[1]


@pytest.mark.parametrize("name", ROUTERS[1:])
def test_tuning_beats_the_defaults_on_other_requests_and_its_parameters_rebuild_it(name):
    """Three long system texts draw a router that follows them to three replicas of the six."""
    talk = TALK["jobs"]["conversations"] | {"shared": 8192, "topics": 3, "follows": 0.2}
    jobs, servers = {"size": OUTPUTS, "conversations": talk}, [{"count": 6, "llm": {"blocks": 300}}]
    scenario = load_scenario(TALK | {"jobs": jobs, "servers": servers})
    tuned, shipped = make_policy(f"{name}:tuned=true,tuning_jobs=1000", scenario), make_policy(name, scenario)
    again = make_policy(name, scenario, **tuned.parameters)
    ours, theirs, rebuilt = (simulate(scenario, one, jobs=4000, reps=2) for one in (tuned, shipped, again))
    assert (tuned.details["tuned"], shipped.details["tuned"]) == (True, False)
    assert ours.cost == rebuilt.cost < theirs.cost and again.details["settings"] == tuned.details["settings"]


def test_tuning_runs_behind_several_dispatchers_that_hold_requests():
    scenario = load_scenario(TALK | {"dispatcher": {"count": 2, "hold": 3}, "cost": {"shape": "power", "n": 2}})
    assert make_policy("aibrix:tuned=true,tuning_jobs=300", scenario).details["tuned"]


def test_tuning_keeps_what_is_given_and_never_sees_the_late_part_of_a_log(tmp_path):
    def settings(name, late_output):
        keys, outputs = (4 * np.random.default_rng(0).integers(60, size=400)).tolist(), [50, late_output]
        rows = [(job / 20, 2048, outputs[job // 200], [*range(key, key + 4)]) for job, key in enumerate(keys)]
        data = {"trace": write_requests(tmp_path / name, rows) | {"split": 0.5}, "servers": TALK["servers"]}
        return make_policy("dynamo:tuned=true,overlap_score_credit=0.7", data).details["settings"]

    found = settings("short.jsonl", 2)
    assert found == settings("long.jsonl", 3000) and found["--router-kv-overlap-score-credit"] == 0.7


def test_the_settings_have_the_products_names_and_defaults():
    shown = {name: make_policy(name, TALK).details["settings"] for name in ("sglang", "bounded-hash")}
    assert shown == {
        "sglang": {"--cache-threshold": 0.3, "--balance-abs-threshold": 64, "--balance-rel-threshold": 1.5},
        "bounded-hash": {"meanLoadFactor": 125, "replication": 256, "prefixCharLength": 100},
    }


def test_a_bench_that_names_no_policy_tries_each_router_shipped_and_tuned_and_only_on_replicas():
    assert {*ROUTERS, *(f"{name}:tuned=true" for name in ROUTERS[1:])} <= set(unnamed_specs(load_scenario(TALK)))
    assert not any(spec.startswith(tuple(ROUTERS)) for spec in unnamed_specs(load_scenario("two-servers")))


ON_REPLICAS = [*ROUTERS, "myopic", "fpi", "rr", "wrr", "rnd", "lwl", "jsq", "jsq-d", "least-conn", "least-request"]
ON_REPLICAS += ["myopic-sita", "peak-ewma", "nginx-max-fails", "envoy-outlier"]


@pytest.mark.parametrize("name", list(catalogue()))
def test_a_policy_runs_on_replicas_or_refuses_them(name):
    if name not in ON_REPLICAS:
        with pytest.raises(NotApplicable, match="replicas of a language model"):
            make_policy(name, TALK)
        return
    servers = [{"llm": {"blocks": 300}, "count": 2, "fails": 0.1}, {"llm": {"blocks": 100, "each": 1e-4}, "limit": 9}]
    knows = [{}, {"hold": 8, "count": 2}, {"refresh": 0.1, "remembers": True}]
    for dispatcher in knows:
        scenario = load_scenario(TALK | {"servers": servers, "dispatcher": dispatcher, "cost": {"loss": 20}})
        scenario = scenario.with_load(0.3)
        result = simulate(scenario, make_policy(name, scenario), jobs=1000, reps=1)
        assert 0.6 < result.sojourn < 2.5 and result.lost < 0.15
    with pytest.raises(NotApplicable, match="no formula covers the replicas"):
        solve(name, TALK)


def test_a_rule_for_one_kind_of_server_is_refused_on_the_other():
    plain = {"arrivals": {"load": 0.5}, "jobs": {"size": OUTPUTS}, "servers": [{"count": 3}]}
    for name in *ROUTERS, "myopic", "myopic-sita", "fpi", "lwl":
        with pytest.raises(NotApplicable, match="not replicas"):
            simulate(plain, make_policy(name, TALK).rule, jobs=100)
    for name in "myopic", "fpi":
        with pytest.raises(NotApplicable, match="not built for replicas"):
            simulate(TALK, make_policy(name, plain), jobs=100)


@pytest.mark.parametrize(
    ("spec", "change", "error", "words"),
    [
        ("lmetric", {"observe": "counts"}, NotApplicable, "needs to see the prompts"),
        ("sglang:cache_threshold=2", {}, InputError, "cache_threshold"),
        ("sglang:own_tree=true,max_tree_size=100000000000", {}, NotApplicable, "lower max_tree_size"),
        ("bounded-hash:mean_load_factor=1", {}, InputError, "mean_load_factor"),
    ],
)
def test_what_a_router_cannot_do_is_refused(spec, change, error, words):
    with pytest.raises(error, match=words):
        make_policy(spec, TALK | change)
