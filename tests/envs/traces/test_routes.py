import numpy as np
import pytest

from dispatchgym.envs import InputError, Trace
from dispatchgym.envs.traces.recovery import recover_work


def haproxy(second, backend, timers, status=200):
    rest = '- - ---- 1/1/1/1/0 0/0 "GET /"'
    return f"1.2.3.4:5 [01/Mar/2024:10:00:{second:06.3f}] web {backend} {timers} {status} 9 {rest}\n"


def nginx(end, took, tries, servers, status=200, keys=("", "", "")):
    tail = " ".join(key + value for key, value in zip(keys, (took, tries, servers), strict=True))
    return (
        f'1.2.3.4 - - [01/Mar/2024:10:00:00 +0000] "GET / HTTP/1.1" {status} 9 "-" "-" {tail} {1709287200 + end:.3f}\n'
    )


@pytest.fixture
def routed(read_as_is):
    return lambda content, **settings: read_as_is(content, **{"server": "auto", "revision": 2} | settings)


def servers(jobs):
    return [jobs.routes.names[server] for server in jobs.routes.servers]


@pytest.mark.parametrize(
    ("slots", "contention", "work"),
    [
        (1, 0, [4, 1, 3]),
        (2, 0, [4, 4, 4]),
        (3, 0, [4, 4, 6]),
        (3, 1, [1 + 1 / 2 + 2 / 3, 1 + 2 / 3, 3 + 1 / 2 + 2 / 3]),
    ],
)
def test_the_work_of_three_jobs_is_as_worked_out_by_hand(slots, contention, work):
    """They stay from 0 to 4, 1 to 5 and 2 to 8. A job on another server changes nothing."""
    arrivals, ends = np.array([0.0, 1, 1.5, 2]), np.array([4.0, 5, 3, 8])
    found = recover_work(np.array([1, 1, 0, 1]), arrivals, ends, np.array([1, slots]), contention)
    assert found == pytest.approx([*work[:2], 1.5, work[2]])


def test_a_job_that_leaves_the_queue_has_no_work_and_frees_no_slot():
    found = recover_work(np.zeros(3, int), np.array([0.0, 1, 2]), np.array([4.0, 5, 3]), np.array([1]), 0)
    assert found == pytest.approx([4, 1, 0])


def test_haproxy_gives_the_busiest_backend_with_its_queue_and_its_failures(routed):
    jobs = routed(
        haproxy(1, "app/s10", "2/30/1/50/83")
        + haproxy(2, "static/s2", "0/0/0/1/1")
        + haproxy(3, "app/s2", "0/0/-1/-1/3", 503)
        + haproxy(4, "app/s2", "0/0/0/70/70")
        + haproxy(5, "app/<NOSRV>", "0/-1/-1/-1/0", 503)
    )
    routes = jobs.routes
    assert (routes.names, servers(jobs), routes.backend) == (("s2", "s10"), ["s10", "s2"], "app")
    assert np.array([jobs.latencies, routes.held, routes.outside]) == pytest.approx(
        np.array([[0.083, 0.07], [0.03, 0], [0.003, 0]])
    )
    assert routes.failures == {"s2": 1} and "--where backend=static" in jobs.reading.notes[0]


def test_a_retried_request_belongs_to_its_last_server(routed):
    lines = [nginx(n, "0.100", "0.100", "10.0.0.1:80") for n in (1, 2, 3)]
    lines += [nginx(5, "1.200", "1.000, 0.200", "10.0.0.1:80, 10.0.0.2:80"), nginx(6, "0.300", "0.300", "app", 502)]
    jobs = routed("".join(lines))
    assert servers(jobs) == ["10.0.0.1:80"] * 3 + ["10.0.0.2:80"]
    assert jobs.gaps == pytest.approx([0, 1, 1, 0.9]) and jobs.routes.outside == pytest.approx([0, 0, 0, 1])
    assert jobs.routes.failures == {"10.0.0.1:80": 1, "app": 1}
    assert routed("".join(lines), until=2.5).routes.failures == {}


def test_an_address_under_a_key_of_its_own_is_the_server(routed):
    keys = "rt=", "urt=", "ua="
    jobs = routed("".join(nginx(n, "0.100", "0.100", f'"10.0.0.{n}:80"', keys=keys) for n in (1, 2)))
    assert servers(jobs) == ["10.0.0.1:80", "10.0.0.2:80"]


def test_sites_that_share_servers_are_one_fleet(routed):
    rows = [("a", "x"), ("a", "y"), ("a", "x"), ("b", "y"), ("b", "z"), ("c", "w")]
    table = "".join(f"{n},1,{site},{server}\n" for n, (site, server) in enumerate(rows))
    jobs = routed("time,latency,authority,upstream_host\n" + table)
    assert (jobs.routes.names, jobs.routes.backend, len(jobs.sizes)) == (("x", "y", "z"), None, 5)


@pytest.mark.parametrize(
    "content",
    [
        "Timestamp;Latency (ms);Replica\n1;500;a\n3;250;b\n",
        '{"end": 1.5, "duration": 0.5, "pod": "a"}\n{"end": 3.25, "duration": 0.25, "pod": "b"}\n',
        "start_time,end_time,server\n1,1.5,a\n3,3.25,b\n",
    ],
)
def test_a_table_needs_no_flags(routed, content):
    jobs = routed(content)
    assert (list(jobs.gaps), list(jobs.latencies), servers(jobs)) == ([0, 2], [0.5, 0.25], ["a", "b"])


def test_the_logs_of_two_proxies_are_two_streams_and_rotated_files_one(routed):
    def streams(*parts):
        return routed("time,latency,server\n" + "".join(f"{t},1,a\n" for part in parts for t in part)).routes.streams

    assert (streams(range(200), range(200)), streams(range(200, 400), range(200))) == (2, 1)


def test_without_server_a_log_keeps_its_jobs_and_its_keys(read_as_is):
    jobs = read_as_is(haproxy(1, "app/a", "0/0/0/5/5", 502) + haproxy(2, "static/b", "0/0/0/1/1"), revision=2)
    assert (jobs.routes, jobs.latencies, list(jobs.sizes)) == (None, None, [0.005, 0.001])
    assert not {"server", "recover"} & Trace(path="log").model_dump().keys()


RECOVER = {"names": ["b", "a"], "speeds": [1, 10], "slots": [1, 1], "delay": 0.5}
TABLE = "time,latency,server\n0,2.5,a\n1,2.5,a\n2,1.5,b\n"


def test_recovered_sizes_are_work_times_speed(routed):
    assert routed(TABLE, recover=RECOVER).sizes == pytest.approx([20, 10, 1])


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (TABLE + "3,1,c\n", {"recover": RECOVER}, "lacks the server 'c'"),
        (TABLE, {"recover": RECOVER | {"slots": [1]}}, "one item for each server"),
        (TABLE, {"recover": RECOVER, "server": None}, "recover needs server"),
        (TABLE, {"server": "pod"}, "no column 'pod'"),
        ("time,server\n0,a\n1,b\n", {}, "set latency"),
    ],
)
def test_bad_settings_name_their_cause(routed, content, settings, message):
    with pytest.raises((InputError, ValueError), match=message):
        routed(content, **settings)
