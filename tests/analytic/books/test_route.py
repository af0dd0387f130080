"""`Dispatcher.route` as its callers meet it."""

import copy
import gc
import runpy
import socket
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from support.manual import ROOT

from dispatchgym.analytic import Dispatcher
from dispatchgym.envs import InputError, NotApplicable, Scenario, load_scenario
from dispatchgym.envs.gym.observations import observation_fields

PAIR = load_scenario("two-servers")
HELD = PAIR.replace(dispatcher={"hold": 1})


class Clock:
    now = 100.0

    def __call__(self):
        return self.now


def watched(scenario):
    """A dispatcher that always picks server 0, its clock, and the observations that its policy is given."""
    seen, clock = [], Clock()
    return Dispatcher(lambda rows: seen.append(rows[0].tolist()) or [0], scenario, clock=clock), clock, seen


def test_a_backlog_drains_by_the_model_and_is_corrected_at_each_end():
    dispatch, clock, seen = watched(PAIR)
    jobs = [dispatch.route(4), dispatch.route(3)]
    clock.now += 1
    jobs.append(dispatch.route(0))  # 4 + 3 - 1
    jobs[0].end()  # 3 too early
    clock.now += 1
    jobs.append(dispatch.route(2))  # 3 - 1
    clock.now += 10
    jobs.append(dispatch.route(0))  # the second is 8 overdue, so the fourth has not begun
    assert [row[0] for row in seen] == pytest.approx([0, 4, 6, 2, 2])


def test_a_server_whose_job_is_overdue_does_not_pass_for_idle():
    dispatch = Dispatcher("lwl", PAIR, clock=(clock := Clock()))
    overdue = dispatch.route(1)
    clock.now += 5
    assert (overdue.server, dispatch.route(1).server) == (0, 1)


def test_a_clock_that_is_set_back_stands_still():
    dispatch, clock, seen = watched(PAIR)
    jobs = []
    for step in (0, 1, -50, 51):
        clock.now += step
        jobs.append(dispatch.route(0 if jobs else 4))
    assert [row[0] for row in seen] == pytest.approx([0, 3, 3, 2])


@pytest.mark.parametrize(
    ("error", "latency", "failures"), [(None, 2, 0), (OSError, 0, 0.25), (TimeoutError, 2, 0), (SystemExit, 2, 0)]
)
def test_a_with_block_reports_how_its_job_ended(error, latency, failures):
    flaky = PAIR.replace(servers=[{"count": 2, "fails": 0.1}], cost={"loss": 1})
    dispatch, clock, seen = watched(flaky)
    with suppress(error or ()), dispatch.route(1):
        clock.now += 2
        if error:
            raise error
    clock.now += 3
    dispatch.route(1).end()
    health = [seen[-1][observation_fields(flaky)[name]] for name in ("latency", "failures", "silence")]
    assert (health, dispatch.in_flight) == ([[latency, 0], [failures, 0], [3, 5]], [0, 0])


def test_held_jobs_get_their_servers_in_order_of_arrival():
    dispatch = Dispatcher("lwl", HELD, clock=(clock := Clock()))
    jobs = [dispatch.route(1, wait=False) for _ in range(5)]
    assert [job.held for job in jobs] == [False, False, True, True, True]
    with pytest.raises(InputError, match="no server"):
        _ = jobs[2].server
    with pytest.raises(InputError, match="still held"):
        jobs[2].end()
    clock.now += 3
    assert jobs[3].end("gave up") == []
    assert (jobs[1].end(), jobs[0].end("failed"), jobs[2].end()) == ([jobs[2]], [jobs[4]], [])
    assert (jobs[2].server, jobs[2].waited, jobs[4].server, dispatch.in_flight) == (1, 3, 0, [1, 0])


def test_a_job_that_waits_too_long_leaves_the_queue():
    dispatch = Dispatcher("jsq", HELD)
    jobs = [dispatch.route(), dispatch.route()]
    with pytest.raises(TimeoutError, match="no server had room"):
        dispatch.route(timeout=0.01)
    assert (jobs[0].end(), dispatch.in_flight) == ([], [0, 1])


def test_a_policys_error_goes_to_the_held_job_that_it_concerns():
    dispatch = Dispatcher(lambda rows: [7 if rows[0, 2] == 9 else 0], HELD)
    jobs = [dispatch.route(size, wait=False) for size in (1, 1, 9, 1)]
    assert jobs[0].end() == jobs[2:]
    with pytest.raises(InputError, match="the server that the policy chose"):
        _ = jobs[2].server
    assert jobs[3].server == 0


@pytest.mark.parametrize("hold", [None, 2])
def test_threads_share_the_books(hold):
    dispatch, guard = Dispatcher("myopic", PAIR.replace(dispatcher={"hold": hold})), threading.Lock()
    present, most = [0, 0], [0, 0]

    def client(seed):
        for size in np.random.default_rng(seed).exponential(size=150):
            with dispatch.route(size, timeout=30) as job:
                with guard:
                    present[job.server] += 1
                    most[job.server] = max(most[job.server], present[job.server])
                time.sleep(1e-4)
                with guard:
                    present[job.server] -= 1

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(12) as pool:
            list(pool.map(client, range(12)))
    finally:
        sys.setswitchinterval(interval)
    assert dispatch.in_flight == [0, 0]
    assert most == [2, 2] if hold else max(most) > 2


@pytest.mark.parametrize("name", ["lwl", "peak-ewma"])
def test_memory_does_not_grow_with_the_jobs(name):
    dispatch, jobs = Dispatcher(name, PAIR.replace(dispatcher={"hold": 50})), []

    def held_after(count):
        for _ in range(count):
            jobs.append(dispatch.route(1, wait=False))
            if len(jobs) > 120:
                jobs.pop(0).end()
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -held_after(400) + held_after(3000) < 3000 * 8
    finally:
        tracemalloc.stop()


def test_a_ticket_that_is_thrown_away_frees_its_server_with_a_warning():
    dispatch = Dispatcher("lwl", HELD)
    assert dispatch.route(5).server == 0
    with pytest.warns(RuntimeWarning, match="thrown away") as caught, dispatch.route(1) as job:
        assert (job.server, dispatch.in_flight) == (0, [1, 0])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("size", [None, -1, np.nan, np.inf, "3", [1]])
def test_a_bad_size_is_refused_at_once_and_leaves_no_trace(size, full):
    dispatch = Dispatcher("lwl", HELD)
    jobs = [dispatch.route(1) for _ in range(2 * full)]
    with pytest.raises(InputError, match="size must be"):
        dispatch.route(size)
    assert ([job.end() for job in jobs], dispatch.in_flight) == ([[]] * len(jobs), [0, 0])


def test_misuse_is_named():
    dispatch, told = Dispatcher("lwl", PAIR), Dispatcher("lwl", PAIR)
    job = dispatch.route(1)
    told([0, 0], 1)
    refused = {
        "the outcome must be": lambda: job.end("done"),
        "ended before": lambda: (job.end(), job.end()),
        "keeps its own books, since": lambda: dispatch([0, 0], 1),
        "with its ticket's end": lambda: dispatch.finished(0, 1, 1),
        "make another Dispatcher": lambda: dispatch.batch([0, 0], [1, 1]),
        "was told the state": lambda: told.route(1),
        "timeout must be": lambda: dispatch.route(1, timeout=-1),
        "timeout is how long": lambda: dispatch.route(1, wait=False, timeout=1),
        "clock must be a function": lambda: Dispatcher("lwl", PAIR, clock=3.0),
        "that the clock gives": lambda: Dispatcher("lwl", PAIR, clock=lambda: np.nan),
        "number must be": lambda: Dispatcher("lwl", PAIR, number=1),
    }
    for message, call in refused.items():
        with pytest.raises(InputError, match=message):
            call()
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.copy(job)
    with pytest.raises(NotApplicable, match="always fresh"):
        Dispatcher("lwl", PAIR.replace(dispatcher={"refresh": 1})).route(1)


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(ROOT / "examples" / "proxy.py"))


def test_the_example_proxy_answers_every_request_and_favours_the_faster_server(example):
    answers, (fast, slow) = example["main"]("lwl", requests=80)
    assert all(answer == (200, b"x" * int(path[1:])) for path, answer in answers.items())
    assert len(fast + slow) == 80
    assert sum(fast) > sum(slow) > 0


def test_the_example_proxy_reports_a_dead_server_and_a_bad_request(example):
    dispatch = Dispatcher("rr", Scenario.parse(example["MODEL"]))
    with socket.socket() as dead:  # bound, and not listening
        dead.bind(("127.0.0.1", 0))
        front = example["proxy"](dispatch, [dead.getsockname()] * 2)
        try:
            statuses = [example["get"](front.server_address, path)[0] for path in ("/10", "/x", "/99999999999")]
        finally:
            front.shutdown()
            front.server_close()
    assert (statuses, dispatch.in_flight) == ([502, 400, 400], [0, 0])
