"""Advice from a proxy's own log. The truth comes from running the advised setting in an independent simulator."""

import json
import re

import numpy as np
import pytest
from support.known_fleets import PS, Fleet, simulate, write_log

from dispatchgym.envs import InputError
from dispatchgym.experiments.advising import advise
from dispatchgym.experiments.cli.main import main

JOBS = 4000
EQUAL, UNEQUAL = Fleet(load=0.75), Fleet(speeds=(2, 1, 2, 1), load=0.58)


@pytest.fixture(scope="module")
def advised(tmp_path_factory):
    """The advice on a fleet's log, made once."""
    made = {}

    def advised(fleet, form, **given):
        if (key := (fleet, form, *given.items())) not in made:
            folder = tmp_path_factory.mktemp("advice")
            log = write_log(folder / "access.log", simulate(fleet, JOBS), form)
            made[key] = advise({"trace": {"path": log, "revision": 2}, "servers": [{}]}, folder / "out", **given)
        return made[key]

    return advised


def later_mean(fleet):
    return simulate(fleet, JOBS).latencies[JOBS // 2 :].mean()


def as_advised(fleet, found):
    policy = {"wrr": "rr"}.get(name := found.use.spec.partition(":")[0], name)
    weights = tuple(found.weights.values()) if found.weights else fleet.weights
    return fleet._replace(policy=policy, weights=weights, hold=found.use.hold)


def page(found):
    return (found.out / "advice.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("fleet", "form", "given", "hold"),
    [
        (EQUAL, "haproxy", {}, 1),
        (EQUAL, "nginx", {}, None),
        (EQUAL._replace(dispatchers=4), "nginx", {"dispatchers": 4}, None),
        (UNEQUAL, "nginx", {}, None),
        (UNEQUAL._replace(weights=(2, 1, 2, 1)), "envoy", {}, None),
    ],
)
def test_the_promised_gain_comes_true(advised, fleet, form, given, hold):
    found = advised(fleet, form, **given)
    assert (found.trusted, list(found.recipes), found.use.hold) == (True, [form], hold)
    assert found.today.mean.value == pytest.approx(later_mean(fleet), abs=0.002)
    assert found.use.gain.value == pytest.approx(1 - later_mean(as_advised(fleet, found)) / later_mean(fleet), abs=0.06)
    assert all(form in row.proxies for row in found.standings if row.offered and row is not found.today)


def test_a_hold_is_not_advised_where_the_round_trip_would_leave_the_servers_idle(advised):
    far = EQUAL._replace(delay=0.02)
    assert later_mean(far._replace(hold=1)) > 1.2 * later_mean(far._replace(policy="least-conn"))
    found = advised(far, "haproxy")
    assert found.changes and found.use.hold != 1


def test_a_proxy_counts_the_jobs_that_are_on_their_way(advised):
    """Those blur its counts, so least connections gains less than it would on the servers' own."""
    far = Fleet(speeds=(1,) * 12, load=0.8, delay=0.04, law="exponential")
    found, true = advised(far, "nginx"), later_mean(far._replace(policy="least-conn"))
    assert later_mean(far._replace(policy="least-conn", delay=0)) + far.delay < 0.9 * true
    assert found.use.spec == "least-conn" and found.use.mean.value == pytest.approx(true, rel=0.04)


def test_equal_servers_lose_their_weights_with_the_change(advised):
    found = advised(EQUAL._replace(weights=(3, 3, 2, 2), load=0.65), "haproxy")
    assert found.use.hold == 1 and set(found.weights.values()) == {1}


def test_no_server_is_saved_from_a_fleet_that_has_lost_one_since(advised):
    found = advised(Fleet(speeds=(1,) * 8, load=0.6, absent=(0.88, 2)), "haproxy")
    assert found.changes and (found.servers_saved, found.servers_to_save) == (0, [])
    assert "fleet has changed since" in page(found)


def test_a_hold_that_hides_the_slots_is_said_to_and_is_lifted_once_they_are_given(advised):
    capped = Fleet(slots=4, hold=2, load=0.42)
    assert "--slots" in advised(capped, "haproxy").warnings[0]
    found = advised(capped, "haproxy", slots=4)
    assert found.changes and found.use.hold != 2 and "--slots" not in " ".join(found.warnings)


def test_with_no_count_of_servers_a_call_takes_one_and_the_command_asks(tmp_path, capsys):
    log = tmp_path / "log.csv"
    log.write_text("time,size\n" + "".join(f"{second},0.5\n" for second in range(600)))
    found = advise({"trace": {"path": log}, "servers": [{}]}, tmp_path / "out", steps=0)
    assert (found.scenario.k, found.use.name, found.today.mean.value) == (1, "rr", pytest.approx(0.5))
    assert main(["advise", str(log), "--out", str(tmp_path / "out")]) != 0
    assert "with --servers" in capsys.readouterr().err


def test_envoy_is_told_to_take_off_the_weights_that_would_defeat_its_full_scan(advised):
    found = advised(UNEQUAL._replace(weights=(2, 1, 2, 1)), "envoy")
    assert "FULL_SCAN" in found.recipes["envoy"] and set(found.weights.values()) == {1}


def test_a_hold_spares_a_shared_processor_its_contention_where_jobs_are_alike(advised):
    """Jobs of one length are done sooner one after the other than side by side."""
    shared = Fleet(slots=PS, contention=1, load=0.8, law="narrow")
    found = advised(shared, "haproxy")
    assert found.use.hold == 1
    assert found.use.gain.value == pytest.approx(
        1 - later_mean(as_advised(shared, found)) / later_mean(shared), abs=0.06
    )


def test_the_proxy_that_is_given_comes_before_the_logs_own(advised):
    found = advised(EQUAL, "haproxy", proxy="nginx")
    assert (found.use.spec, found.use.hold, list(found.recipes)) == ("least-conn", None, ["nginx"])
    with pytest.raises(InputError, match="nginx, haproxy, envoy"):
        advised(EQUAL, "haproxy", proxy="traefik")


def test_a_proxy_that_holds_its_jobs_already_is_left_alone(advised):
    advice = advised(EQUAL._replace(hold=1), "haproxy").to_dict()
    assert (advice["trusted"], advice["gain"], advice["recipes"], advice["today_hold"]) == (True, 0, {}, 1)


def test_the_servers_to_save_are_slow_ones_and_can_be_spared(advised):
    found = advised(UNEQUAL, "nginx")
    assert found.servers_to_save and set(found.servers_to_save) <= {"10.0.1.1:80", "10.0.1.3:80"}
    kept = [place for place, server in enumerate(found.fleet) if server.name not in found.servers_to_save]
    fleet = as_advised(UNEQUAL, found)
    speeds, weights = (tuple(np.array(column)[kept]) for column in (fleet.speeds, fleet.weights or (1,) * 4))
    fewer = fleet._replace(speeds=speeds, weights=weights, load=fleet.load * sum(fleet.speeds) / sum(speeds))
    assert later_mean(fewer) < later_mean(UNEQUAL)
    assert found.servers_saved == 4 - len(kept) and f"take out {found.servers_to_save[0]}" in page(found)


def test_each_servers_speed_and_load_are_shown(advised):
    """Round robin gives each a quarter of the work, which is 0.58 × 6 / 4 of a slow server's capacity."""
    found = advised(UNEQUAL, "nginx")
    fast, slow = found.fleet[:2]
    assert fast.speed / slow.speed == pytest.approx(2, rel=0.15)
    assert (fast.load, slow.load) == pytest.approx((0.435, 0.87), rel=0.15)
    assert re.search(rf"{slow.name}</th>.*?<td>{slow.load:.0%}</td>", page(found))


def test_the_stresses_find_what_a_failing_server_and_more_dispatchers_do_to_least_connections(advised):
    found = advised(EQUAL, "nginx")
    stressed = found.use.stressed
    lost, todays = stressed.lost
    assert todays == pytest.approx(1 / 4, abs=0.001) and lost > 0.4
    assert stressed.breaks == ["failing server"] and not found.robust and "health checks" in page(found)
    assert 0 < stressed.gains["more dispatchers"].value < found.use.gain.value - 0.05
    assert stressed.gains["slow server"].value > 0.8  # round robin loads that server to 1.5


def test_rules_that_decide_alike_share_a_row_and_keep_their_own_in_the_json(advised):
    found = advised(EQUAL, "nginx")
    assert {"jsq", "sed", "bhulai"} <= {row.name for row in found.rows[found.use]}
    assert {"jsq-d", "jiq", "rnd"} <= {row.name for row in found.rows}
    assert {"rr", "least-conn", "jsq", "sed", "bhulai"} <= {row["policy"] for row in found.to_dict()["policies"]}


def test_recovered_work_is_shown_to_no_rule_and_no_agent(advised):
    found = advised(EQUAL, "haproxy", sizes="known", steps=10_000)
    assert not {"lwl", "myopic", "sita-e", "pretrained"} & {row.spec for row in found.standings}
    assert "only recovered" in found.agent["note"] and "No rule that reads sizes" in " ".join(found.warnings)
    assert not (found.out / "agent").exists()


@pytest.fixture
def command(tmp_path, capsys):
    def command(form, *flags):
        log = write_log(tmp_path / "access.log", simulate(EQUAL, JOBS), form)
        assert main(["advise", str(log), "--out", str(tmp_path / "out"), "--force", *flags]) == 0
        return capsys.readouterr().out

    return command


def test_the_terminal_and_the_page_lead_with_the_answer_and_the_recipe(command, tmp_path, capsys):
    lines = [line.strip() for line in command("haproxy").splitlines() if line.strip()]
    assert lines[0].startswith("Use least-conn with hold 1: the mean latency falls by")
    assert lines[1:4] == ["In HAProxy:", "backend app", "balance leastconn"]
    text = (tmp_path / "out" / "advice.html").read_text("utf-8")
    assert text.index("<h1>") < text.index("maxconn 1") < text.index("<table") < text.index("<img")

    advice = json.loads((tmp_path / "out" / "advice.json").read_text())["advice"]
    assert main(["bench", advice["advised_scenario"], "--policy", advice["use"], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["results"][0]["cost"] == pytest.approx(advice["mean"], rel=0.05)


def test_a_log_that_cannot_tell_gets_no_verdict_but_the_line_to_log(command, tmp_path):
    advice = json.loads(command("nginx in seconds", "--json"))
    verdict = {key: advice[key] for key in ("trusted", "gain", "servers_saved", "recipes", "weights", "hold")}
    assert verdict == {"trusted": False, "gain": 0, "servers_saved": 0, "recipes": {}, "weights": None, "hold": None}
    assert advice["use"] == advice["today"] and "$msec" in advice["warnings"][0]
    for text in command("nginx in seconds"), (tmp_path / "out" / "advice.html").read_text("utf-8"):
        assert (
            re.search(r"No advice.*(\n    |>)log_format ", text, re.S) and "falls by" not in text and "save" not in text
        )


def test_a_servers_name_stays_text(tmp_path, capsys):
    log = write_log(tmp_path / "log.csv", simulate(UNEQUAL, JOBS))
    log.write_text(log.read_text().replace(",s1,", ",<i>\x1b[2J$x$,"))
    assert main(["advise", str(log), "--proxy", "nginx", "--out", str(tmp_path / "out")]) == 0
    text = (tmp_path / "out" / "advice.html").read_text("utf-8")
    assert "\x1b" not in capsys.readouterr().out and "<i>" not in text and "&lt;i&gt;" in text
