"""Twelve requests with known durations, written in many units and beside other numbers."""

import json

import pytest

from dispatchgym.envs import InputError, Scenario
from dispatchgym.envs.files import packing
from dispatchgym.envs.traces.formats import source
from dispatchgym.envs.traces.revisions import MisreadLog

pytestmark = pytest.mark.filterwarnings("error::dispatchgym.envs.traces.revisions.MisreadLog")
MS = [217, 169, 233, 191, 848, 66, 427, 281, 251, 184, 16, 27]
COMBINED = '192.0.2.1 - - [02/Mar/2026:10:00:{at:02} +0000] "GET /a HTTP/1.1" 200 300 "-" "demo/1.0"'
HAPROXY = (
    '192.0.2.1:5 [02/Mar/2026:10:00:{at:02}.000] web app/s1 0/{wait}/0/{ms}/{total} 200 5 - - ---- 1/1/0/0/0 0/0 "G /"'
)
ENVOY = '{{"start_time": "2026-03-02T10:00:{at:02}Z", "duration": "CELL", "response_flags": "-"}}'


def log(line, header=""):
    rows = (
        line.format(at=4 * n + 2, ms=x, s=x / 1000, us=1000 * x, wait=40 * n, total=x + 40 * n, ratio=3 + n / 7)
        for n, x in enumerate(MS)
    )
    return header + "".join(f"{row}\n" for row in rows)


def seconds(workload):
    return list(workload.sizes / workload.reading.speed)


RIGHT = pytest.approx([x / 1000 for x in MS])


@pytest.mark.parametrize(
    ("tail", "guess"),
    [
        *((tail, None) for tail in ("- {ms}.000 ms", "{ms} ms", "{ms}.0ms", "{s}s", "{s} sec", "{us}µs", '"{ms} ms"')),
        *((tail, None) for tail in ("rt={ms}ms", "took={ms} ms", "duration_ms={ms}", "latency_us={us}", "rt={s:.3f}")),
        ("connect=1ms service={ms}ms", None),
        ("db_duration_us={ms} total_duration_ms={ms}", None),
        ("rt={s:.3f} duration={ms}", None),
        *((tail, "ms") for tail in ("duration={ms}.0", "response_time={ms}", "{ms}.0")),
        ("duration={s:.3f}", "s"),
        *((tail, "s") for tail in ('"{ratio:.2f}" {s:.3f}', "0.001 0.002 {s:.3f}", "1.1 {s:.3f}", "{s:.3f} ttl=60s")),
        *((tail, "us") for tail in ('"{ratio:.2f}" {us}', "10.0.0.{at}:9000 {us}")),
    ],
)
def test_a_duration_after_the_bytes_keeps_its_unit(read_as_is, tail, guess):
    workload = read_as_is(log(f"{COMBINED} {tail}"), revision=2)
    assert seconds(workload) == RIGHT
    assert workload.reading.guessed.get("size") == guess
    assert ("is a guess" in workload.reading.units["size"]) == bool(guess)


def test_a_ratio_alone_is_no_duration(read_as_is):
    with pytest.raises(InputError, match="--log-format"):
        read_as_is(log(COMBINED + ' "{ratio:.2f}"'), revision=2)


def test_size_unit_settles_a_guess_for_the_size_and_the_latency(read_as_is):
    text = log(COMBINED + " {ms}")
    assert "Tomcat" in read_as_is(text, revision=2).reading.notes[0]
    workload = read_as_is(text, size_unit="ms", latency="duration", revision=2)
    assert seconds(workload) == RIGHT
    assert list(workload.latencies) == RIGHT
    assert not workload.reading.guessed
    with pytest.raises(InputError, match="leave out size_unit"):
        read_as_is(log(COMBINED + " {ms}ms"), size_unit="us", revision=2)


@pytest.mark.parametrize(
    ("header", "line", "size"),
    [
        ("time,took_ms", "{at},{ms}", "took_ms"),
        ("time,took_us", "{at},{us}", "took_us / 1000"),
        ("time,took_ms", "{at},{ms}", "0.001 * took_ms"),
        ("time,took_ms,cpus", "{at},{ms},1", "took_ms * cpus"),
        ("time,a_ms,b_us", "{at},{ms},{us}", "0.5 * a_ms + 0.5 * b_us"),
        ("time,total_ms,wait_us", "{at},{total},{wait}000", "total_ms - wait_us"),
        ("time,total_ms,wait", "{at},{total},{wait}", "total_ms - wait"),
        ("time,total,wait", "{at},{total}ms,{wait}ms", "total - wait"),
        ("time,took", "{at},{ms}ms", "took / 1000"),
        ("timeStamp,elapsed,label,Connect", "17724456{at:02}000,{total},a,{wait}", "elapsed - Connect"),
        ("timeStamp,elapsed,label", "17724456{at:02}000,{ms},a", None),
        *(("", HAPROXY, size) for size in (None, "Ta - Tw", "duration - Tw", "Tr / 1000", "Tr * 1000")),
        *(("", ENVOY.replace("CELL", cell), None) for cell in ("{ms}", "{ms}ms", "{s}s")),
    ],
)
def test_a_unit_travels_through_a_formula_into_the_speed(read_as_is, header, line, size):
    workload = read_as_is(log(line, header and f"{header}\n"), size=size, latency=size, revision=2)
    assert seconds(workload) == RIGHT
    if size:
        assert list(workload.latencies) == RIGHT


def test_estimates_get_the_unit_of_the_sizes(read_as_is):
    text = log("{at},{ms},{s}", "time,took_ms,limit_seconds\n")
    assert list(read_as_is(text, size="took_ms", estimate="limit_seconds", revision=2).estimates) == pytest.approx(MS)


def test_a_rate_is_no_duration(read_as_is):
    assert read_as_is(log("{at},{ms}", "time,tokens_per_ms\n"), size="tokens_per_ms").reading.speed == 1


@pytest.mark.parametrize(
    ("line", "size", "first"),
    [
        (HAPROXY, None, [(x + 40 * n) / 1000 for n, x in enumerate(MS)]),
        (HAPROXY, "Ta - Tw", MS),
        (COMBINED + " - {ms}.000 ms", None, MS),
        (COMBINED + " duration={ms}.0", None, MS),
        (COMBINED + ' "4.49" {s:.3f}', None, [4.49] * 12),
        (ENVOY.replace("CELL", "{ms}ms"), None, [x / 1e6 for x in MS]),
    ],
)
def test_a_stored_scenario_keeps_a_misreading_and_is_warned(read_as_is, line, size, first):
    with pytest.warns(MisreadLog, match="revision = 2"):
        assert sorted(read_as_is(log(line), size=size).sizes) == pytest.approx(sorted(first))


def test_a_stored_scenario_is_warned_of_milliseconds_at_speed_1(tmp_path):
    (path := tmp_path / "log").write_text(log("{at},{ms}", "time,took_ms\n"))
    trace = {"path": path, "size": "took_ms"}
    fast = Scenario.parse({"trace": trace, "servers": [{"speed": 1000}]})
    assert not {"revision", "size_unit"} & fast.to_dict()["trace"].keys()
    with pytest.warns(MisreadLog, match="by 1000"):
        assert Scenario.parse({"trace": trace, "servers": [{}]}).load == pytest.approx(1000 * fast.load)


@pytest.mark.parametrize("revision", [1, 2])
@pytest.mark.parametrize("tail", [" {s:.3f}", " {us}", ' "10.0.0.1" rt={s:.3f} urt="0.001"'])
@pytest.mark.parametrize("before", [1, 2, 40])
def test_rows_from_before_the_duration_was_logged_are_left_out(read_as_is, monkeypatch, revision, tail, before):
    monkeypatch.setattr(packing, "_BLOCK", 8000)
    monkeypatch.setattr(source, "_HEAD", 7999)
    workload = read_as_is(log(COMBINED) * before + log(COMBINED + tail), revision=revision)
    assert seconds(workload) == RIGHT
    assert workload.dropped == {"logged with no duration": 12 * before}


@pytest.mark.parametrize(
    ("record", "words"),
    [
        ({"status": 200, "responsetime": 0.2}, "seems to be the bytes of a response; if the work is 'responsetime'"),
        ({"duration": 0.2}, "--size duration"),
        ({"arrival": 3}, "--time arrival"),
    ],
)
def test_a_column_that_could_be_meant_as_well_is_named(read_as_is, record, words):
    text = "".join(json.dumps({"time": n, "size": 500} | record) + "\n" for n in range(3))
    assert words in " ".join(read_as_is(text).reading.notes)
    assert not read_as_is(text, time="time", size="size").reading.notes


def test_a_latency_has_the_limit_of_a_size(read_as_is):
    with pytest.raises(InputError, match=r"a latency is 1e\+200"):
        read_as_is("time,size,latency\n0,1,1\n1,1,1e200\n", latency="latency")


@pytest.mark.parametrize(
    "tail",
    [
        "{ms}.000 milliseconds",
        "{ms}.000 MS",
        "{us} microseconds",
        "{ms}msecs",
        "{s:.3f} 52.5{at:03}",
        '{s:.3f} "4.491"',
    ],
)
def test_spelled_units_and_other_decimals_leave_the_duration_right(read_as_is, tail):
    assert seconds(read_as_is(log(f"{COMBINED} {tail}"), revision=2)) == RIGHT


@pytest.mark.parametrize("revision", [1, 2])
@pytest.mark.parametrize(
    ("size", "times"),
    [("0.001 * a_ms + 0.002 * b_ms", 3), ("a_ms / 500", 2), ("c_us / 2000000", 0.5), ("a_ms / 1000 + b_ms / 4", 251)],
)
def test_a_factor_may_both_convert_and_weigh(read_as_is, size, times, revision):
    workload = read_as_is(log("{at},{ms},{ms},{us}", "time,a_ms,b_ms,c_us\n"), size=size, revision=revision)
    assert seconds(workload) == pytest.approx([times * x / 1000 for x in MS])


@pytest.mark.parametrize(("cell", "guess"), [("{us}", "us"), ("{ms}", "ms"), ("{s:.3f}", None)])
def test_whole_numbers_in_ltsv_are_not_nginx_seconds(read_as_is, cell, guess):
    workload = read_as_is(log("time:2026-03-02T10:00:{at:02}Z\tstatus:200\treqtime:" + cell), revision=2)
    assert seconds(workload) == RIGHT
    assert workload.reading.guessed.get("size") == guess


def test_envoy_microseconds_become_seconds(read_as_is):
    assert list(read_as_is(log(ENVOY.replace("CELL", "{us}us")), revision=2).sizes) == RIGHT


@pytest.mark.parametrize("revision", [1, 2])
def test_a_unit_that_confirms_the_reading_changes_nothing(read_as_is, revision):
    assert seconds(read_as_is(log(COMBINED + " {s:.3f} s"), revision=revision)) == RIGHT
    apache = read_as_is(log(COMBINED + " {us} microseconds"), revision=revision)
    assert seconds(apache) == RIGHT
    assert list(apache.gaps[1:]) == [4] * 11  # Apache stamps the start
