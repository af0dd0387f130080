"""`Dispatcher.route` on replicas: against the simulator, against cases worked by hand, and under misuse."""

import gc
import math
import runpy
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from support.manual import ROOT
from support.replica_model import write_requests
from support.replica_routing import routed, rows_of, simulated

from dispatchgym.agents import Agent, load_agent
from dispatchgym.agents.saving.kinds import find_learner
from dispatchgym.agents.search.replica_rule import SHAPE
from dispatchgym.analytic import Dispatcher, make_policy
from dispatchgym.analytic.books import block_ids, on_books
from dispatchgym.envs import DispatchEnv, InputError, NotApplicable, load_scenario, observation_fields

LINEAR = {"linear": 1e-4, "square": 0, "read": 0, "step": 0.01}


def talk(count=2, llm=LINEAR, **changes):
    jobs = {"size": {"dist": "constant", "value": 10}, "conversations": {"context": 2048}}
    data = {"arrivals": {"load": 0.5}, "jobs": jobs, "servers": [{"count": count, "llm": llm}]}
    return load_scenario(data | changes)


def chats(count, gap, seed=0):
    """Prompts that are random paths in a tree of prefixes. All the outputs have the mean length."""
    rng, rows, ids = np.random.default_rng(seed), [], {}
    for time in np.cumsum(rng.exponential(gap, count)):
        prompt, path = int(rng.integers(1, 3500)), rng.integers(3, size=7).tolist()
        blocks = [ids.setdefault(tuple(path[: n + 1]), len(ids)) for n in range(math.ceil(prompt / 512))]
        rows.append((time, prompt, 60, blocks))
    return rows


def log_of(tmp_path, rows, settings):
    servers = [{"llm": one} for one in settings]
    return load_scenario({"trace": write_requests(tmp_path / "log.jsonl", rows), "servers": servers})


def apart(rows, gap):
    """The same, with a gap added in which a prompt is done."""
    return [(time + gap * n, *rest) for n, (time, *rest) in enumerate(rows)]


class Watcher:
    """A policy in Python that sends each request to `server`, and keeps what it saw."""

    def __init__(self, scenario):
        self.fields, self.seen, self.server = observation_fields(scenario), [], 0

    def __call__(self, observations):
        self.seen.append({name: observations[0, at].tolist() for name, at in self.fields.items()})
        return [self.server]


def watched(scenario):
    clock, watcher = SimpleNamespace(now=0.0), Watcher(scenario)
    dispatch = Dispatcher(watcher, scenario, clock=lambda: clock.now)

    def look(now, tokens=1, blocks=None):
        """What a request would find at replica 0. It goes to replica 1."""
        clock.now, watcher.server = now, 1
        dispatch.route(tokens, blocks=blocks).end("failed")
        watcher.server = 0
        return SimpleNamespace(**{name: values[0] for name, values in watcher.seen[-1].items()})

    return dispatch, look


ROUTERS = "rr", "jsq", "lwl", "lmetric", "dynamo", "llm-d", "sglang", "aibrix", "bounded-hash", "myopic", "fpi"


@pytest.mark.parametrize("spec", [*ROUTERS, "myopic-sita:length_weight=1,prefill_weight=2"])
def test_a_rule_chooses_as_in_the_simulator_while_no_prompt_is_under_way(spec, tmp_path):
    settings = [{"blocks": 40, "step": 0.03}, {"blocks": 60, "step": 0.03}, {"blocks": 40, "step": 0.04}]
    scenario = log_of(tmp_path, apart(chats(150, 0.1), 0.25), settings)
    policy = make_policy(spec, scenario, **{"precise": True, "kv_cache_weight": 0} if spec == "llm-d" else {})
    records, requests = simulated(scenario, policy), routed(policy, scenario, rows_of(scenario.workload), settings)
    assert [request.server for request in requests] == records.server.tolist()
    assert len(set(records.server)) > 1 and records.hit.any()


def test_so_does_a_saved_agent(tmp_path):
    settings = [{"blocks": 60, "step": 0.03}] * 3
    scenario = log_of(tmp_path, apart(chats(150, 0.1), 0.25), settings)
    weights = {"theta": np.random.default_rng(0).normal(size=SHAPE), "trusts": np.array(False)}
    Agent("myopic", weights, find_learner("search")).save(tmp_path / "agent", scenario)
    agent = load_agent(tmp_path / "agent", scenario)
    servers = [request.server for request in routed(agent, scenario, rows_of(scenario.workload), settings)]
    assert servers == simulated(scenario, agent).server.tolist()
    assert servers != simulated(scenario, make_policy("myopic", scenario)).server.tolist()


def test_the_view_is_then_the_simulators_but_for_the_tokens_made(tmp_path):
    settings = [{"blocks": 60, "step": 0.02}] * 2
    scenario = log_of(tmp_path, apart(chats(200, 0.1), 0.25), settings)
    watcher, env = Watcher(scenario), DispatchEnv(scenario)
    routed(watcher, scenario, rows_of(scenario.workload), settings)
    observation, _ = env.reset(seed=0)
    for seen in watcher.seen:
        slack = {"made": 3 * max(seen["count"]) ** 2, "memory": 0.002}  # it misses the steps that have a prompt
        for name, at in watcher.fields.items():
            assert seen[name] == pytest.approx(observation[at], rel=1e-5, abs=slack.get(name, 1e-9)), name
        observation, *_ = env.step(0)
    assert watcher.seen[-1]["cache_age"][0] > 0 and max(seen["count"][0] for seen in watcher.seen) > 3


@pytest.mark.parametrize("streams", [True, False])
def test_under_load_myopic_does_about_as_well_on_the_books(streams, tmp_path):
    settings = [{"blocks": 120}] * 3
    scenario = log_of(tmp_path, chats(1000, 0.02), settings)
    ideal, blind = (simulated(scenario, make_policy(spec, scenario)).sojourn.mean() for spec in ("myopic", "rr"))
    requests = routed("myopic", scenario, rows_of(scenario.workload), settings, streams)
    assert np.mean([request.sojourn for request in requests]) - ideal < (blind - ideal) / 4


def test_a_prompt_drains_by_the_model_and_holds_up_the_next_until_its_first_token():
    dispatch, look = watched(talk())
    with dispatch.route(1000) as first, dispatch.route(2000):
        seen = look(0.04)
        assert (seen.prefill, seen.backlog, seen.waiting, seen.context) == pytest.approx((2600, 0.26, 1, 3000))
        assert look(0.5).prefill == 2001
        first.first_token()
        assert (look(0.6).prefill, look(0.6).waiting) == pytest.approx((1000, 0))


def test_with_no_stream_the_model_says_when_the_first_token_came():
    """The prompt takes 1000 × 1e-4 + 1000² × 1e-7 / 2 = 0.15 s, and its first half 0.0625 s."""
    dispatch, look = watched(talk(llm=LINEAR | {"square": 1e-7}))
    with dispatch.route(1000, streams=False):
        assert look(0.0625).prefill == pytest.approx(500)
        assert (look(0.2).prefill, look(0.2).made) == pytest.approx((0, 6), abs=0.03)


def test_a_prompt_that_does_not_fit_yet_does_not_drain():
    dispatch, look = watched(talk(llm=LINEAR | {"blocks": 5}))
    with dispatch.route(1500, streams=False) as first, dispatch.route(1500):
        assert (look(9).prefill, look(9).waiting) == (1500, 1)
        first.end()
        assert look(9.1).prefill == pytest.approx(500)


def test_a_request_that_made_no_token_leaves_only_what_it_found():
    dispatch, look = watched(talk())
    dispatch.route(512, blocks=[7], streams=False).end()
    request = dispatch.route(1500, blocks=[7, 8, 9])
    assert look(0.01, 2000, [7, 8, 9, 10]).hit == 1536
    request.end("failed")
    request.first_token()  # as may happen just after a client has left
    assert look(0.02, 2000, [7, 8, 9, 10]).hit == 512


def test_prompts_with_no_ids_share_nothing():
    dispatch, look = watched(talk())
    with dispatch.route(1500):
        assert (look(0, 1500).hit, look(0, 1500).added) == (0, 3)


def test_ids_are_equal_as_far_as_the_prefixes_are():
    tokens = list(range(1600))
    ids, changed = block_ids(tokens), block_ids([*tokens[:600], 0, *tokens[601:]])
    assert len(set(ids)) == 4 and block_ids(np.array(tokens[:1100], np.uint16))[:2] == ids[:2]
    assert [a == b for a, b in zip(ids, changed, strict=True)] == [True, False, False, False]
    assert not set(ids) & {*block_ids(tokens, salt="tenant"), *block_ids(tokens[512:]), block_ids(tokens[:1100])[2]}


@pytest.mark.parametrize("tokens", [[], "text", b"text", [1.5], [[1, 2]], [[1], [1, 2]], None, [2**70]], ids=repr)
def test_only_token_ids_make_block_ids(tokens):
    with pytest.raises(InputError, match="token ids"):
        block_ids(tokens)


def test_a_held_request_is_routed_by_the_cache_as_it_is_then():
    dispatch = Dispatcher("lmetric", talk(dispatcher={"hold": 1}))
    first, second = dispatch.route(600, blocks=[1, 2]), dispatch.route(600, blocks=[3, 4])
    held = dispatch.route(600, blocks=[1, 2], wait=False)
    with pytest.raises(InputError, match="not sent"):
        held.first_token()
    assert second.end() == [held] and held.server == second.server
    first.end(), held.end()


@pytest.mark.parametrize(("observe", "spec"), [("counts", "jsq"), ("nothing", "rr")])
def test_a_rule_that_sees_no_prompts_runs_too(observe, spec):
    dispatch = Dispatcher(spec, talk(observe=observe))
    with dispatch.route(600), dispatch.route(600):
        assert dispatch.in_flight == [1, 1]


def test_threads_leave_the_books_empty():
    scenario, interval = talk(3), sys.getswitchinterval()
    dispatch, look = watched(scenario)

    def work(user):
        for turn in range(60):
            with dispatch.route(1100, blocks=[0, 1 + user, 100 + turn + 100 * user]) as request:
                request.first_token()

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(6) as threads:
            list(threads.map(work, range(6)))
    finally:
        sys.setswitchinterval(interval)
    seen = look(1, 600, [0, 999_999])
    assert (seen.count, seen.active, seen.context, seen.prefill, seen.memory, seen.hit) == (0, 0, 0, 0, 0, 512)


def test_the_memory_stays_flat():
    dispatch, sizes = Dispatcher("myopic", talk(llm={"blocks": 50})), []
    tracemalloc.start()
    for _ in range(3):
        for _ in range(700):
            dispatch.route(2000, streams=False).end()
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[2] - sizes[1] < 20_000  # one int for each request would take more


def test_forgotten_reports_are_warned_of():
    dispatch = Dispatcher("myopic", talk())
    for _ in range(3):
        dispatch.route(600).end()
    with pytest.warns(RuntimeWarning, match="streams=False"):
        dispatch.route(600)
    with pytest.warns(RuntimeWarning, match="thrown away"), dispatch.route(600):
        assert sum(dispatch.in_flight) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "prompt's length"),
        ({"size": 0}, "prompt's length"),
        ({"size": 1.5}, "prompt's length"),
        ({"size": 800 * 512}, "no room for an output"),
        ({"size": 600, "blocks": [1]}, "has 2 blocks of 512"),
        ({"size": 600, "blocks": [1, 1]}, "none comes twice"),
        ({"size": 600, "blocks": ["a", "b"]}, "64 bits"),
        ({"size": 600, "blocks": [1, 2**64]}, "64 bits"),
        ({"size": 600, "streams": "no"}, "True or False"),
        ({"size": 600, "services": [1, 1]}, "leave out services"),
    ],
)
def test_a_wrong_request_is_refused_and_not_booked(arguments, words):
    dispatch = Dispatcher("myopic", talk())
    with pytest.raises(InputError, match=words):
        dispatch.route(**arguments)
    assert dispatch.in_flight == [0, 0]
    dispatch.route(600.0, blocks=np.array([1, 2**64 - 1], np.uint64)).end()


def test_what_has_no_meaning_on_replicas_or_off_them_is_refused():
    scenario, plain = talk(), Dispatcher("jsq", "two-servers")
    dispatch = Dispatcher("lmetric", scenario)
    for call in lambda: dispatch([0, 0], 9), lambda: dispatch.batch([0, 0], [9]), lambda: dispatch.finished(0, 1, 1):
        with pytest.raises(NotApplicable, match="call route"):
            call()
    with pytest.raises(NotApplicable, match="no first tokens"):
        on_books(make_policy("lmetric", scenario), scenario)
    with pytest.raises(NotApplicable, match="always fresh"):
        Dispatcher("lmetric", talk(dispatcher={"refresh": 1}))
    with pytest.raises(InputError, match="scenario has none"):
        plain.route(blocks=[1])
    with plain.route() as job, pytest.raises(NotApplicable, match="scenario has none"):
        job.first_token()


def test_the_example_keeps_conversations_where_they_are_cached():
    """Round robin would move each of these turns."""
    main = runpy.run_path(str(ROOT / "examples" / "llm_router.py"))["main"]
    assert [len(set(replicas)) for replicas in main(users=2, turns=3)] == [1, 1]
