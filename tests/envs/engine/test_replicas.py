"""Replicas of a language model: a case worked apart from the project, a second simulator, and what may not leak."""

import math

import numpy as np
import pytest
from support.fleet_model import stream
from support.replica_model import play, write_requests

from dispatchgym.envs import (
    Conversations,
    DispatchEnv,
    DispatchVectorEnv,
    InputError,
    Rule,
    View,
    load_scenario,
    observation_fields,
    simulate,
)
from dispatchgym.envs.engine import Run, SystemBuilder, finish, job_records, totals
from dispatchgym.envs.engine.view import HIT, PREFILL

TINY = [
    (0.00, 1500, 4, [0, 1, 2]),
    (0.00, 1000, 30, [0, 3]),
    (0.02, 2000, 3, [0, 1, 4, 5]),
    (0.03, 2500, 1, [6, 7, 8, 9, 10]),
    (0.05, 1536, 5, [0, 3, 11]),
    (0.20, 3000, 2, [12, 13, 14, 15, 16, 17]),
    (0.40, 1500, 2, [0, 1, 2]),
    (0.41, 2600, 2, [6, 7, 8, 9, 18, 19]),
]
OUTPUTS = {"dist": "geometric", "mean": 60}
TALK = {
    "arrivals": {"load": 0.6},
    "jobs": {"size": OUTPUTS, "conversations": {"lag": OUTPUTS, "context": 30_000}},
    "servers": [{"count": 3, "llm": {"blocks": 300}}],
}


class LeastProduct(Rule):
    needs_jobs = True

    def choose(self, view: View) -> int:
        best, least = 0, math.inf
        for turn in range(view.k):
            i = (view.index + turn) % view.k
            product = (view.replicas[PREFILL, i] + view.size - view.replicas[HIT, i]) * (view.count[i] + 1)
            if product < least:
                best, least = i, product
        return best


def test_eight_requests_on_two_replicas_end_as_was_worked_out(tmp_path):
    servers = [{"count": 2, "llm": {"blocks": 8, "chunk": 1024}}]
    scenario = load_scenario({"trace": write_requests(tmp_path / "tiny.jsonl", TINY), "servers": servers})
    system = SystemBuilder(scenario).start(0, LeastProduct(), records=True)
    Run(system, LeastProduct()).advance(8)
    records = job_records(system)
    first = [0.077276304, 0.0375, 0.096302424, 0.10680536, 0.086949528, 0.1155, 0.037633928, 0.024842848]
    sojourn = [0.144252048, 0.3203911, 0.124252048, 0.10680536, 0.115529068, 0.12268006, 0.044723988, 0.031998908]
    assert records.server.tolist() == [0, 1, 0, 1, 0, 0, 0, 1]
    assert records.hit.tolist() == [0, 0, 1024, 0, 512, 0, 512, 2048]
    assert [*records.first_token, *records.sojourn] == pytest.approx(first + sojourn, abs=1e-9)
    result, early = (simulate(scenario.replace(cost=cost), LeastProduct()) for cost in ({}, {"of": "first-token"}))
    assert (result.cost, result.sojourn) == pytest.approx([np.mean(sojourn)] * 2)
    assert (early.cost, result.first_token) == pytest.approx([np.mean(first)] * 2)
    assert result.hit == pytest.approx(4096 / sum(row[1] for row in TINY))


def random_requests(rng, count, gap):
    """Prompts that are random paths in a tree of prefixes."""
    rows, ids, time = [], {}, 0.0
    for _ in range(count):
        prompt, path = int(rng.integers(1, 3500)), rng.integers(2, size=7).tolist()
        blocks = [ids.setdefault(tuple(path[: n + 1]), len(ids)) for n in range(math.ceil(prompt / 512))]
        rows.append(
            (round(time, 7), prompt, int(rng.choice([1, 2, 9, 40, 600], p=[0.1, 0.1, 0.4, 0.37, 0.03])), blocks)
        )
        time += rng.exponential(gap) * (rng.random() > 0.15)
    return rows


@pytest.mark.parametrize("seed", range(30))
def test_a_second_simulator_gives_the_same_views_and_times(seed, tmp_path):
    rng, count = np.random.default_rng(seed), 150
    choices = {"blocks": [9, 20, 200], "chunk": [3, 700, 8192][seed > 0 :], "seqs": [2, 256], "each": [0, 1e-3]}
    settings = [{key: type(of[-1])(rng.choice(of)) for key, of in choices.items()} for _ in range(rng.integers(1, 4))]
    rows, dispatchers = random_requests(rng, count, 0.2 / len(settings)), int(rng.choice([1, 3]))
    stale = {"refresh": 0.3183, "remembers": seed % 4 == 1} if seed % 2 else {}
    cost = {"of": ["sojourn", "first-token"][seed % 3 == 0], **({"shape": "power", "n": 2} if seed % 5 == 0 else {})}
    servers, owners = rng.integers(len(settings), size=count), (stream(seed, 2).random(count) * dispatchers).astype(int)
    views, requests = play(settings, rows, servers, owners.tolist(), **stale)

    data = {"servers": [{"llm": one} for one in settings], "dispatcher": {"count": dispatchers, **stale}, "cost": cost}
    scenario = load_scenario(data | {"trace": write_requests(tmp_path / "log.jsonl", rows)})
    env, fields, paid = DispatchEnv(scenario), observation_fields(scenario), 0.0
    observation, _ = env.reset(seed=seed)
    for server, seen, row in zip(servers, views, rows, strict=True):
        assert observation[fields["size"]] == row[1]
        for name in "count", "backlog", "prefill", "waiting", "context", "made", "active", "hit", "added":
            assert observation[fields[name]] == pytest.approx([one[name] for one in seen], rel=1e-6, abs=1e-9), name
        observation, reward, *_ = env.step(server)
        paid -= reward
    sums, first = totals(env.replications.systems[0]), np.array([request.first_token for request in requests])
    sojourns = np.array([request.sojourn for request in requests])
    expected = ((sojourns if cost["of"] == "sojourn" else first) ** cost.get("n", 1)).sum()
    assert (paid, sums.cost, sums.first_token) == pytest.approx((expected, expected, first.sum()))
    assert (sums.wait + sums.service, sums.hit) == pytest.approx((sojourns.sum(), sum(r.hit for r in requests)))


@pytest.mark.parametrize("knows", [{}, {"count": 2}, {"refresh": 0.05, "remembers": True}, {"hold": 50}], ids=str)
def test_nothing_tells_the_length_of_an_output_until_it_has_been_made(knows, tmp_path):
    """All the requests come within two seconds, in which none makes 300 tokens."""
    rows = random_requests(np.random.default_rng(0), 40, 0.05)

    def observed(name, outputs):
        changed = [(time, prompt, output, ids) for (time, prompt, _, ids), output in zip(rows, outputs, strict=True)]
        trace = write_requests(tmp_path / name, changed)
        env = DispatchEnv({"trace": trace, "servers": [{"count": 2, "llm": {}}], "dispatcher": knows})
        shown, view = [env.reset(seed=0)[0].tolist()], env.replications.systems[0].seen
        for job in range(39):
            shown.append([str(env.step(job % 2)[:2]), str(view.batch), view.slots.any(), view.finished_count])
        return shown

    assert observed("short.jsonl", [300] * 40) == observed("long.jsonl", range(400, 4400, 100))


def test_a_lone_request_takes_its_steps_and_its_work():
    one = {"dist": "constant", "value": 10_000}
    jobs = {"size": one | {"value": 50}, "conversations": {"first": one, "follows": 0, "shared": 0}}
    scenario = load_scenario({"arrivals": {"load": 0.3, "gaps": one}, "jobs": jobs, "servers": [{"llm": {}}]})
    prefill, reading = 0.3 + 0.05, 60e-9 * sum(range(10_001, 10_050))
    result = simulate(scenario, Rule(), jobs=100, reps=1)
    assert scenario.rate == pytest.approx(0.3 / (prefill + reading))
    assert (result.first_token, result.sojourn) == pytest.approx((prefill + 0.014, prefill + reading + 51 * 0.007))
    assert (result.hit, result.wait) == (0, 0)


def test_generated_prompts_share_what_their_settings_say():
    """Every second request follows the one before: 1,024 shared tokens, 2,000 more, and then a turn of 500."""
    constants = {"first": 2000, "turn": 500, "lag": 1}
    talk = {key: {"dist": "constant", "value": value} for key, value in constants.items()}
    talk |= {"follows": 1, "shared": 1024, "context": 3600}
    scenario = load_scenario(TALK | {"jobs": {"size": OUTPUTS, "conversations": talk}, "servers": [{"llm": {}}]})
    system = SystemBuilder(scenario).start(0, Rule(), records=True)
    Run(system, Rule()).advance(6)
    finish(system)
    assert job_records(system).hit.tolist() == [0, 2560, 1024, 2560, 1024, 2560]


def test_the_memory_does_not_grow_with_the_length_of_a_generated_run():
    for knows in {}, {"count": 3}, {"refresh": 1, "remembers": True, "count": 2}:
        system = SystemBuilder(load_scenario(TALK | {"dispatcher": knows})).start(0, LeastProduct())
        Run(system, LeastProduct()).advance(30_000)
        assert len(system.blocks) <= 4096 and len(system.jobs) < 500


def test_a_seed_keeps_its_requests_whatever_the_actions_and_the_environment():
    many, single, size = DispatchVectorEnv(3, TALK), DispatchEnv(TALK), observation_fields(load_scenario(TALK))["size"]
    many.reset(seed=0), single.reset(seed=1)
    for job in range(300):
        assert many.step(np.array([0, job % 3, 1]))[0][1, size] == single.step(2 - job % 2)[0][size]


def test_failures_limits_and_a_hold_go_with_replicas():
    servers = [{"llm": {"blocks": 300}, "count": 2, "fails": 0.1}]
    scenario = load_scenario(TALK | {"servers": servers, "dispatcher": {"hold": 2}, "cost": {"loss": 0}})
    result = simulate(scenario.with_load(0.3), LeastProduct(), jobs=5000, reps=4)
    assert result.lost == pytest.approx(0.1, abs=0.01) and result.wait < result.first_token < result.sojourn
    assert 0.9 * result.sojourn < result.cost < result.sojourn  # those that fail pay only for being held


def test_an_overloaded_replica_is_found_unstable():
    assert not simulate(TALK, Rule(), jobs=5000, reps=4).stable


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"servers": [{"llm": {}}, {}]}, "every server must be a replica"),
        ({"servers": [{"llm": {}, "slots": 2}]}, "takes no slots"),
        ({"servers": [{"llm": {}, "random_fee": OUTPUTS}]}, "takes no random_fee"),
        ({"servers": [{}]}, "give the servers llm"),
        ({"servers": [{"llm": {"blocks": 50}}]}, "a replica holds 25,600"),
        ({"cost": {"of": "wait"}}, "first-token"),
        ({"jobs": {"size": OUTPUTS}}, "need prompts"),
        ({"jobs": {"size": OUTPUTS, "conversations": Conversations(), "weight": "slowdown"}}, "never seen"),
    ],
)
def test_what_replicas_were_not_built_for_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        load_scenario(TALK | change)


def test_a_request_that_can_never_fit_is_refused_with_its_line(tmp_path):
    data = {"trace": write_requests(tmp_path / "tiny.jsonl", TINY), "servers": [{"llm": {"blocks": 5}}]}
    with pytest.raises(InputError, match=r"line 6: a prompt of 3,000 tokens .* need 6 blocks"):
        simulate(data, Rule())
