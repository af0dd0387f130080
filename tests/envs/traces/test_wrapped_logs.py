"""Containers' lines, keys and values, AWS's load balancers, and JSON that holds more than its records."""

import json

import numpy as np
import pytest
from support import wrapped_logs as logs
from support.wrapped_logs import JOBS, SAMPLES, SIZES, STARTS, cri, docker, stamp, text

from dispatchgym.envs import InputError, Trace
from dispatchgym.envs.files import packing
from dispatchgym.envs.traces.formats import source


def check(workload):
    assert list(workload.sizes) == pytest.approx(SIZES)
    assert list(workload.gaps[1:]) == pytest.approx(np.diff(STARTS))


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_the_four_jobs(read_as_is, name):
    content, settings = SAMPLES[name]
    check(read_as_is(content, **settings))


@pytest.mark.parametrize("wrap", [docker, cri])
def test_pieces_are_joined_across_blocks_and_other_output_is_counted(read_as_is, monkeypatch, wrap):
    monkeypatch.setattr(packing, "_BLOCK", 1501)
    monkeypatch.setattr(source, "_HEAD", 1500)
    workload = read_as_is(wrap(logs.NGINX * 9, 40))
    assert sorted(workload.sizes) == sorted(SIZES * 9)
    assert sum(workload.dropped.values()) == 1


@pytest.mark.parametrize("wrap", [docker, cri])
def test_a_line_whose_last_piece_is_missing_is_no_job(read_as_is, wrap):
    workload = read_as_is(text(wrap([*logs.NGINX, logs.NGINX[0]], 40).splitlines()[:-1]))
    check(workload)
    assert workload.dropped["the last line is cut short"] == 1


def test_an_error_within_a_wrapper_names_the_line_of_the_file(read_as_is):
    with pytest.raises(InputError, match="line 5: size is '-1'"):
        read_as_is(cri([*logs.RECORDS[:3], json.dumps({"time": stamp(5), "size": -1})]))


def test_the_runtime_s_stamp_serves_lines_that_have_none(read_as_is):
    check(read_as_is(text(f'{stamp(t)} stdout F {{"size": {x}}}' for t, x in JOBS), time="container_time"))
    check(read_as_is(text(f"{stamp(t)} stderr F a=1 duration={x}s" for t, x in JOBS)))


def test_a_format_string_may_describe_the_inner_line_or_the_whole(read_as_is):
    lines = [f"{1772445600 + t + x:.3f}|{x:.3f}" for t, x in JOBS]
    check(read_as_is(docker(lines), log_format="$msec|$request_time"))
    whole = text(f"{stamp(0)} stdout F {line}" for line in lines)
    check(read_as_is(whole, log_format="$stamp $stream F $msec|$request_time"))


def test_what_was_read_as_a_table_still_is(read_as_is):
    check(read_as_is(text(json.dumps({"log": "a\n", "stream": "stdout", "time": t, "size": x}) for t, x in JOBS)))
    check(read_as_is(text(["time,size,note", *(f"{t},{x},a a=1 b=2" for t, x in JOBS)])))
    check(read_as_is(text(logs.CLASSIC), time="1", size="6"))
    assert read_as_is(SAMPLES["har"][0], time="startedDateTime", size="time").sizes[0] == 250


def test_a_balancer_s_websockets_and_unanswered_requests_are_counted(read_as_is):
    others = [logs.application(2, 50.0, "wss", 101), logs.application(3, -1, status=504)]
    workload = read_as_is(SAMPLES["application"][0] + text(others), where="path=/a")
    check(workload)
    assert workload.dropped == {"no server answered": 1, "a WebSocket": 1}


def test_a_bare_duration_among_keys_has_a_guessed_unit_and_two_need_a_choice(read_as_is):
    lines = [f"ts={stamp(t)} took={x}" for t, x in JOBS]
    assert "guess" in read_as_is(text(lines)).reading.units["size"]
    assert "guess" not in read_as_is(text(line + "s" for line in lines)).reading.units["size"]
    with pytest.raises(InputError, match="'took', 'latency'"):
        read_as_is(text(line + " latency=1" for line in lines))


def test_a_last_value_that_lost_its_digits_is_no_job(read_as_is):
    check(read_as_is(text(logs.LTSV) + logs.LTSV[0][:-2]))


@pytest.mark.parametrize("zone", ["CDT", "UTC", "Central Standard Time"])
def test_an_access_log_may_name_its_zone(read_as_is, zone):
    lines = [f'a - - [02/Mar/2026:10:00:0{n} {zone}] "GET / HTTP/1.1" 200 3 "-" "b" 0.250' for n in (1, 4)]
    assert list(read_as_is(text(lines), timezone="America/Chicago").gaps) == [0, 3]


def test_what_a_browser_never_fetched_is_no_job(read_as_is):
    others = [logs.ENTRIES[0] | more for more in ({"_fromCache": "disk"}, {"response": {"status": 0}})]
    check(read_as_is(json.dumps({"log": {"entries": logs.ENTRIES + others}})))


def test_the_runs_of_a_benchmark_are_joined_without_their_failures(read_as_is):
    runs = [
        {key: x[part] if len(x) == 4 and key != "backend" else x for key, x in logs.VLLM.items()}
        for part in (slice(1), slice(1, 4), slice(3, 4))
    ]
    runs[2]["errors"] = ["timeout"]
    check(read_as_is(text(map(json.dumps, runs)), size="output_lens / 1000", revision=2))


def test_lists_of_different_lengths_are_not_paired(read_as_is):
    with pytest.raises(InputError, match="'time' has 3, 'size' has 2"):
        read_as_is(json.dumps({"run": 1, "time": [1, 2, 3], "size": [1, 2]}))


@pytest.mark.parametrize(
    ("content", "data", "named"),
    [
        (SAMPLES["har"][0], "'value'", "'startedDateTime'"),
        (SAMPLES["vllm"][0], "'1'", "'output_lens'"),
        (SAMPLES["ltsv"][0], "2026", "'reqtime'"),
        (SAMPLES["logfmt"][0], "2026", "'duration'"),
        (SAMPLES["application"][0], "192.0", "'target_processing_time'"),
        (SAMPLES["docker-json"][0], "'stream'", "'size'"),
        (text(f"INFO,GET /a,took {n}ms,host=a" for n in range(4)), "'INFO'", "unknown"),
        (text(f"Mar 2 10:00:0{n} host app: done, thank you" for n in range(4)), "'thank you'", "--log-format"),
        (text(["Server is starting now", "Server is ready now"]), "'Server'", "unknown"),
        (text(json.dumps({"at": n, "by": {f"192.0.2.{n}": 1}}) for n in range(4)), "192.0", "'at'"),
        (text(["Title", "at took", "1 2", "3 4"]), "'Title'", "'took'"),
    ],
)
def test_a_message_lists_names_and_never_data(read_as_is, content, data, named):
    with pytest.raises(InputError) as error:
        read_as_is(content, size="missing")
    assert named in str(error.value)
    assert data not in str(error.value).partition("the columns are")[2]


@pytest.mark.parametrize("name", ["error.log", "error.log.1", "messages"])
def test_a_folder_s_error_log_is_passed_over_and_named(tmp_path, name):
    (tmp_path / "access.log").write_text(text(logs.NGINX))
    (tmp_path / name).write_text(text([logs.ERROR] * 3))
    (tmp_path / "nginx.pid").write_text("7\n")
    check(workload := Trace(path=tmp_path).read())
    assert repr(name) in workload.reading.notes[-1]
    with pytest.raises(InputError, match="error log"):
        Trace(path=tmp_path / name).read()


@pytest.mark.parametrize(("name", "content"), [("errors.log", [*logs.NGINX[:2], "?", *logs.NGINX]), ("b.log", "??")])
def test_a_damaged_log_in_a_folder_is_not_passed_over(tmp_path, name, content):
    (tmp_path / "access.log").write_text(text(logs.NGINX))
    (tmp_path / name).write_text(text(content))
    with pytest.raises(InputError, match=name):
        Trace(path=tmp_path).read()


def test_a_folder_of_folders_is_one_log(tmp_path):
    for day, lines in ("01", logs.CLASSIC[:2]), ("02", logs.CLASSIC[2:]):
        (tmp_path / "03" / day).mkdir(parents=True)
        (tmp_path / "03" / day / "a.log").write_text(text(lines))
    (tmp_path / "03" / "ELBAccessLogTestFile").write_text("Enable AccessLog for ELB: demo")
    check(Trace(path=tmp_path).read())


def test_files_may_differ_in_a_column_that_is_not_asked_for(tmp_path):
    (tmp_path / "a").write_text(text(logs.RECORDS[:2]))
    (tmp_path / "b").write_text(text(line[:-1] + ', "upstream_addr": "a"}' for line in logs.RECORDS[2:]))
    check(Trace(path=tmp_path, revision=2).read())


@pytest.mark.parametrize(
    "date",
    [
        "02/Mar/2026:04:00:05 Central Standard Time",
        "2026-03-02 04:00:05.000 -0600 CST m=+0.01",
        "2026-03-02T11:00:05+01:00[Europe/Paris]",
        "Mon Mar 02 2026 11:00:05 GMT+0100 (Central European Standard Time)",
    ],
)
def test_a_zone_may_be_spelled_out_or_named_after_its_offset(read_as_is, date):
    assert read_as_is(f"time\tsize\n{stamp(0)}\t1\n{date}\t1\n").gaps[1] == 5
