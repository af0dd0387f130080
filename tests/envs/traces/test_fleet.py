"""Five requests of 1 to 5 seconds to one fleet, among rows that are none."""

import gzip

import polars as pl
import pytest

from dispatchgym.envs import InputError, Trace
from dispatchgym.envs.traces.revisions import MisreadLog

pytestmark = pytest.mark.filterwarnings("error::dispatchgym.envs.traces.revisions.MisreadLog")
NGINX = '::1 - - [02/Mar/2026:10:00:{at} +0000] "GET {path} HTTP/1.1" {status} 3 "-" "x" '
ENVOY = '[2026-03-02T10:00:{at}.000Z] "GET {path} HTTP/1.1" {status} - '
ENVOY_END = '0 5 {s}000 7 "-" "x" "id" "{backend}" "{upstream}"'
LOGS = {
    "nginx": ("", NGINX + "{s}.000 {upstream}"),
    "ingress": ("", NGINX + "81 {s}.000 [{backend}] [] {upstream} 5 0.004 200 0af3"),
    "Traefik": ("", NGINX + '{at} "{backend}" "http://10.0.0.1:80" {s}000ms'),
    "HAProxy": (
        "",
        "::1:5 [02/Mar/2026:10:00:{at}.000] web {backend}/{server} 0/0/0/1/{s}000 {status} 5 - - ---- 1/1/0/0/0 0/0"
        ' "GET {path} HTTP/1.1"',
    ),
    "Envoy": ("", ENVOY + ENVOY_END),
    "Istio": (
        "",
        ENVOY + 'via - "-" 0 5 {s}000 7 "-" "x" "id" "a" "{upstream}" outbound|80||{backend} a:1 b:2 c:3 - -',
    ),
    "IIS": ("#Fields: date time cs-uri-stem sc-status time-taken\n", "2026-03-02 10:00:{at} {path} {status} {s}000"),
    "CSV": ("time,size,Status Code,backend,path\n", "{at},{s},{status},{backend},{path}"),
    "JSON": ("", '{{"time": {at}, "size": {s}, "status": {status}, "upstream_cluster": "{backend}", "uri": "{path}"}}'),
}
USUAL = {"path": "/a", "status": 200, "backend": "app", "server": "s1", "upstream": "10.0.0.1:80"}
SIZES = [1, 2, 3, 4, 5]


def log(name, *others, sizes=SIZES):
    header, line = LOGS[name]
    rows = [USUAL | {"at": 10 + 5 * s, "s": s} for s in sizes] + [USUAL | {"at": 59, "s": 9} | row for row in others]
    return header + "".join(line.format(**row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("name", "row", "reason"),
    [
        *((name, {"status": 101}, "a WebSocket, with status 101") for name in LOGS),
        *((name, {"path": "/nginx_status"}, "a statistics page") for name in LOGS),
        ("HAProxy", {"server": "<STATS>"}, "a statistics page"),
        ("HAProxy", {"server": "<CACHE>"}, "an answer of the proxy itself"),
        *((name, {"upstream": "-"}, "an answer of the proxy itself") for name in ("nginx", "Envoy", "ingress")),
    ],
)
def test_a_row_that_is_no_job_is_left_out_and_counted(read_as_is, name, row, reason):
    workload = read_as_is(log(name, row), revision=2)
    assert (list(workload.sizes), workload.dropped) == (SIZES, {reason: 1})
    with pytest.warns(MisreadLog, match=reason):
        assert list(read_as_is(log(name, row)).sizes) == [*SIZES, 9]


def test_where_can_ask_for_websockets(read_as_is):
    workload = read_as_is(log("nginx", {"status": 101}), where=["status=101", "status=200"], revision=2)
    assert list(workload.sizes) == [*SIZES, 9]


def test_an_exit_status_of_101_is_a_job(read_as_is):
    assert len(read_as_is("time,size,status\n0,1,0\n1,1,101\n2,1,0\n", revision=2).sizes) == 3


@pytest.mark.parametrize("name", ["ingress", "Traefik", "HAProxy", "Envoy", "Istio", "CSV", "JSON"])
def test_several_backends_are_named_with_a_filter_that_works(read_as_is, name):
    text = log(name, {"backend": "static"})
    note = next(note for note in read_as_is(text, revision=2).reading.notes if "several backends" in note)
    assert "app' (5)" in note
    assert "static' (1)" in note
    workload = read_as_is(text, where=note.partition("--where ")[2].strip("'."), revision=2)
    assert list(workload.sizes) == SIZES
    assert "several backends" not in " ".join(workload.reading.notes)


@pytest.mark.parametrize("name", ["nginx", "CSV", "JSON", "IIS"])
@pytest.mark.parametrize(
    "parts",
    [(SIZES, SIZES), (SIZES, SIZES, SIZES), ([1, 2, 3], SIZES), (SIZES, [2, 3, 4]), ([1, 2, 3, 4], [3, 4, 5])],
)
def test_rows_that_two_files_share_count_once(tmp_path, name, parts):
    for n, sizes in enumerate(parts):
        (tmp_path / f"log.{n}.gz").write_bytes(gzip.compress(log(name, sizes=sizes).encode()))
    workload, rows = Trace(path=tmp_path, revision=2).read(), sum(map(len, parts))
    assert (list(workload.sizes), workload.dropped) == (SIZES, {"also in another file": rows - 5})
    with pytest.warns(MisreadLog, match="count twice"):
        assert len(Trace(path=tmp_path).read().sizes) == rows


@pytest.mark.parametrize("name", ["nginx", "HAProxy", "CSV", "JSON", "IIS"])
@pytest.mark.parametrize(
    ("parts", "sizes"),
    [
        (([2, 3, 4], [1, 3, 4, 5]), SIZES),
        (([1, 3, 4, 5], [2, 3, 4, 6]), [*SIZES, 6]),
        (([1, 3, 5], [2, 3, 4, 5]), SIZES),
        (([1, 4, 5], [2, 4, 5], [3, 4, 5]), SIZES),
        (([1, 1, 3, 3, 4], [2, 3, 3, 4, 4]), [1, 1, 2, 3, 3, 4, 4]),
        (([2, 3, 4], [2, 3, 4], [1, 3, 4, 5]), SIZES),
    ],
)
def test_shared_rows_count_once_wherever_they_begin(tmp_path, name, parts, sizes):
    for n, part in enumerate(parts):
        (tmp_path / f"log.{n}").write_text(log(name, sizes=part))
    workload, rows = Trace(path=tmp_path, revision=2).read(), sum(map(len, parts))
    assert (list(workload.sizes), workload.dropped) == (sizes, {"also in another file": rows - len(sizes)})
    with pytest.warns(MisreadLog, match="count twice"):
        assert len(Trace(path=tmp_path).read().sizes) == rows


@pytest.mark.parametrize("name", ["nginx", "CSV"])
def test_equal_rows_that_are_scattered_in_both_files_stay_with_a_note(tmp_path, name):
    (tmp_path / "a").write_text(log(name, sizes=[1, 2, 3, 6, 7]))
    (tmp_path / "b").write_text(log(name, sizes=[2, 4, 6, 8]))
    workload = Trace(path=tmp_path, revision=2).read()
    assert len(workload.sizes) == 9
    assert "all count as jobs: 2." in " ".join(workload.reading.notes)


def test_a_quiet_server_s_coarse_rows_are_no_copies_of_a_busy_one_s(tmp_path):
    (tmp_path / "busy").write_text("time,size\n" + "".join(f"{n // 3},1\n" for n in range(30)))
    (tmp_path / "quiet").write_text("time,size\n2,1\n5,1\n7,1\n")
    assert len(Trace(path=tmp_path, revision=2).read().sizes) == 33


def test_hosts_keep_their_rows_after_a_first_row_that_differs(tmp_path):
    for first, host in enumerate("ab"):
        (tmp_path / host).write_text("time,size,host\n" + "".join(f"{t},1,{host}\n" for t in (first, 2, 3, 4)))
    workload = Trace(path=tmp_path, revision=2).read()
    assert len(workload.sizes) == 8
    assert "another file" not in " ".join(workload.reading.notes)


@pytest.mark.parametrize("name", ["nginx", "ingress", "Traefik", "HAProxy", "Envoy", "Istio"])
def test_a_connect_tunnel_is_no_job_unless_it_was_refused_or_is_asked_for(read_as_is, name):
    tunnel, refusal = (
        log(name, {"path": "a:443", "status": status}).replace("GET a:443", "CONNECT a:443") for status in (200, 405)
    )
    workload = read_as_is(tunnel, revision=2)
    assert (list(workload.sizes), workload.dropped) == (SIZES, {"a CONNECT tunnel": 1})
    assert list(read_as_is(refusal, revision=2).sizes) == [*SIZES, 9]
    assert list(read_as_is(tunnel, where=["method=CONNECT", "method=GET"], revision=2).sizes) == [*SIZES, 9]
    with pytest.warns(MisreadLog, match="CONNECT tunnel"):
        assert list(read_as_is(tunnel).sizes) == [*SIZES, 9]


@pytest.mark.parametrize(("column", "rest"), [("request_method", ""), ("request", " a:443 HTTP/1.1")])
def test_a_table_tells_a_tunnel_by_its_method_or_request_line(read_as_is, column, rest):
    text = f"time,size,{column}\n0,1,GET{rest}\n1,9,CONNECT{rest}\n2,2,GET{rest}\n"
    assert list(read_as_is(text, revision=2).sizes) == [1, 2]


@pytest.mark.parametrize(
    "size",
    ["Ta - Tw - Tc", "Ta-Tw-Tc", "(Ta - Tw) / 1000", "(Ta + Tw) * 2", "Ta - Tw / 2", "Ta / Tw", "max(Ta, Tw)", "Ta +"],
)
def test_a_formula_of_another_form_is_told_the_forms(read_as_is, size):
    with pytest.raises(InputError, match=r'size: .*a formula has no brackets.*"Ta - Tw"'):
        read_as_is(log("HAProxy"), size=size, revision=2)


def test_rows_that_are_only_alike_stay(tmp_path):
    (tmp_path / "a").write_text("time,size\n0,1\n0,1\n1,2\n2,1\n")
    (tmp_path / "b").write_text("time,size\n2,1\n3,1\n1,2\n")
    assert len(Trace(path=tmp_path, revision=2).read().sizes) == 7


def test_files_may_differ_in_columns_that_nobody_named(tmp_path):
    (tmp_path / "a").write_text("time,size,status\n0,1,200\n1,9,101\n")
    (tmp_path / "b").write_text("time,size,status,backend\n2,2,200,app\n")
    assert list(Trace(path=tmp_path, revision=2).read().sizes) == [1, 2]


def test_a_column_that_nobody_named_may_hold_anything(tmp_path, read_as_is):
    frame = pl.DataFrame({"time": [0, 1], "size": [1, 2], "path": [[1], [2]], "status": [b"\xff", b"\xfe"]})
    frame.write_parquet(tmp_path / "log.parquet")
    assert list(Trace(path=tmp_path / "log.parquet").read().sizes) == [1, 2]
    text = '{"time": 0, "size": 1, "status": 200}\n{"time": 1, "size": 2, "status": {"a": [1]}}\n'
    assert list(read_as_is(text, skip_bad_rows=True).sizes) == [1, 2]


def test_a_rotated_file_from_before_the_duration_was_logged_is_counted(tmp_path):
    (tmp_path / "access.log").write_text(log("nginx"))
    (tmp_path / "access.log.1").write_text(3 * (NGINX.format(**USUAL, at=10).strip() + "\n"))
    workload = Trace(path=tmp_path, revision=2).read()
    assert (list(workload.sizes), workload.dropped) == (SIZES, {"logged with no duration": 3})


@pytest.mark.parametrize(("hosts", "jobs"), [("ab", 12), ("aa", 6)])
@pytest.mark.parametrize(
    ("header", "line"),
    [("time,size,host\n", "{},1,{}\n"), ("", '{{"time": {}, "size": 1, "host": "{}"}}\n')],
)
def test_rows_that_differ_in_a_column_that_is_not_read_are_no_copies(tmp_path, header, line, hosts, jobs):
    for n, host in enumerate(hosts):
        (tmp_path / f"{n}.log").write_text(header + "".join(line.format(time, host) for time in range(6)))
    assert len(Trace(path=str(tmp_path), revision=2).read().sizes) == jobs
