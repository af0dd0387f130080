import heapq
import html
import json
import re

import numpy as np
import pytest
from support.known_systems import Known, write_log

from dispatchgym.analytic.dispatcher import Dispatcher
from dispatchgym.envs import NotApplicable
from dispatchgym.experiments.advising import advise, choosing, rivals
from dispatchgym.experiments.advising.intervals import Estimate
from dispatchgym.experiments.advising.worlds import FAILING
from dispatchgym.experiments.cli.main import main

KNOWN = Known(4, 45, 2, 0.1, 0.7, sigma=1.0)
SERVERS = "--servers 4 --speed 45 --slots 2 --contention 0.1"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return write_log(tmp_path_factory.mktemp("logs") / "log.csv", KNOWN, 4000, 0)


@pytest.fixture
def run(log, tmp_path, capsys):
    def run(flags, file=log, size="tokens", status=0):
        words = ["advise", str(file), "--time", "time", "--size", size, "--out", str(tmp_path / "out"), "--json"]
        assert main([*words, "--steps", "0", *flags.split()]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out)

    return run


def page(folder):
    return (folder / "out" / "advice.html").read_text("utf-8")


def test_the_advice_is_what_bench_finds_on_the_saved_scenario(run, tmp_path, capsys):
    advice = run("--servers 4 --slots 2 --latency latency")
    assert advice["model"] == pytest.approx({"speed": 45, "slots": 2, "contention": 0.1}, rel=0.02)
    assert advice["calibration"]["mean_error"] < 0.05 and advice["calibration"]["p99_error"] < 0.1
    assert (advice["use"], advice["today"], advice["trusted"], advice["warnings"]) == ("least-conn", "rr", True, [])
    assert advice["hold"] is None and advice["other_holds"]  # a hold is scored, but the proxy may have none
    assert 0 < advice["gain_ci95"][0] < advice["gain"] < advice["gain_ci95"][1]
    assert not {"lwl", "myopic", "sita-e"} & {row["policy"] for row in advice["policies"]}
    assert main(["bench", advice["scenario"], "--policy", "rr", "--policy", advice["use"], "--json"]) == 0
    bench = json.loads(capsys.readouterr().out)
    assert 1 - bench["results"][1]["ratio"] == pytest.approx(advice["gain"])
    told = bench["advice"]["gains"][0]
    assert [told["low"], told["high"]] == pytest.approx(advice["gain_ci95"])
    assert "serves up to 2 jobs at once" in bench["advice"]["text"] and "dispatchgym advise" in bench["advice"]["text"]
    text = page(tmp_path)
    assert "least_conn;" in text and "balance leastconn" in text
    assert not re.search(r'(src|href)="(?!data:)', text)
    assert python_program(text)["dispatch"](counts=[3, 1, 0, 2]) == 2


def python_program(text):
    program = {}
    exec(html.unescape(re.search(r'id="python">(.*?)</pre>', text, re.S)[1]), program)
    return program


def test_a_poor_fit_gets_no_advice_and_the_logs_text_stays_text(run, log, tmp_path):
    odd = tmp_path / "<img src=x>.csv"
    odd.write_text(log.read_text().replace("tokens", "<b>tokens", 1))
    advice = run("--servers 4 --speed 200 --slots 1 --latency latency --until 500", odd, "<b>tokens")
    assert not advice["calibration"]["good"] and "fits this log poorly" in advice["warnings"][0]
    text = page(tmp_path)
    assert (advice["trusted"], advice["use"], advice["recipes"]) == (False, "rr", {})
    assert text.index("<h1>No advice") < text.index("fits this log poorly") < text.index("<table")
    assert "<img src=x>" not in text and "<b>tokens" not in text and "&lt;b&gt;tokens" in text


@pytest.mark.parametrize(
    ("flags", "size", "warning"),
    [
        ("--servers 4 --speed 45 --until 60", "tokens", "jobs are held out"),
        ("--servers 1 --speed 300 --load 0.95 --until 500", "tokens", "log is too short"),
        ("--servers 1 --until 500", "tokens", "With no --speed"),
        ("--servers 4 --slots 500 --until 500", "latency", "seem to be logged latencies"),
    ],
)
def test_todays_policy_stays_where_nothing_can_be_shown(run, flags, size, warning):
    advice = run(flags, size=size)
    assert (advice["use"], advice["gain"], advice["gain_ci95"], advice["calibration"]) == ("rr", 0, [0, 0], None)
    assert warning in " ".join(advice["warnings"])


def test_earlier_advice_outlives_a_new_run_and_ctrl_c(run, tmp_path, monkeypatch):
    (out := tmp_path / "out").mkdir()
    (out / "scenario.toml").write_text("mine")
    with monkeypatch.context() as patch:
        patch.setattr(rivals, "train", lambda *args, **options: {"interrupted": True})
        run(f"{SERVERS} --steps 10", status=130)
    assert [path.name for path in out.iterdir()] == ["scenario.toml"]
    run("--servers 1 --until 100")
    assert (out / "replaced" / "1" / "scenario.toml").read_text() == "mine"


def test_advice_survives_learners_that_refuse(run, monkeypatch):
    def refuse(*args, **options):
        raise NotApplicable("too many slots")

    monkeypatch.setattr(rivals, "train", refuse)
    assert "too many slots" in run(f"{SERVERS} --steps 10 --until 500")["agent"]["note"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "--servers"),
        ("--servers 4 --today lwl", "--sizes known"),
        ("--servers 4 --contention 0.5", "--slots"),
        ("--servers 4 --slots 0", "slots"),
        ("--servers 4 --estimate tokens", "--sizes known"),
    ],
)
def test_bad_settings_are_refused_and_leave_no_folder(run, tmp_path, flags, message):
    assert message in run(flags, status=2)
    assert not (tmp_path / "out").exists()


def test_a_policy_that_herds_on_a_stale_view_breaks_there(tmp_path):
    """Between two looks, a rule that counts sends all jobs to one server. Books are never stale."""
    log = write_log(tmp_path / "log.csv", Known(16, 200, 1, 0, 0.8, sigma=0.3), 3000, 0)
    trace = {"path": log, "time": "time", "size": "tokens"}
    found = advise({"trace": trace, "servers": [{"count": 16}]}, tmp_path / "out", speed=200, steps=0)
    assert found.use.name == "least-conn" and "stale view" in found.use.stressed.breaks and not found.robust


def test_a_rule_that_reads_sizes_is_scored_on_its_books_and_its_lines_run(tmp_path):
    log = write_log(tmp_path / "log.csv", Known(2, 200, 1, 0, 0.8, sigma=1.2), 3000, 0)
    table = np.loadtxt(log, delimiter=",", skiprows=1)
    table[:, 2] = table[:, 1] * np.random.default_rng(0).lognormal(0, 0.2, len(table))
    np.savetxt(log, table, fmt="%.3f", delimiter=",", header="time,tokens,guess", comments="")
    trace = {"path": log, "time": "time", "size": "tokens", "estimate": "guess"}
    found = advise({"trace": trace, "servers": [{"count": 2}]}, tmp_path / "out", speed=200, sizes="known", steps=0)
    lwl = next(standing for standing in found.standings if standing.name == "lwl")
    assert lwl.keeps_books and "stale view" not in lwl.stressed.gains and "noisier sizes" in lwl.stressed.gains

    # The same jobs through the live dispatcher, which is told only the estimates and the ends.
    jobs, now, free, in_flight, latencies = found.scenario.for_scoring().workload, 0.0, [0.0, 0.0], [], []
    dispatch = Dispatcher("lwl", found.scenario, clock=lambda: now)
    for number, (time, size, guess) in enumerate(zip(jobs.gaps.cumsum(), jobs.sizes, jobs.estimates, strict=True)):
        while in_flight and in_flight[0][0] <= time:
            now, _, job = heapq.heappop(in_flight)
            job.end()
        now = time
        job = dispatch.route(size=guess)
        free[job.server] = max(free[job.server], time) + size / 200
        heapq.heappush(in_flight, (free[job.server], number, job))
        latencies.append(free[job.server] - time)
    assert lwl.mean.value == pytest.approx(np.mean(latencies), rel=1e-6)

    assert found.use.keeps_books and found.recipes == {}
    assert python_program(page(tmp_path))["handle"](lambda server: server, size=100) in (0, 1)


def test_servers_are_saved_as_queueing_theory_says(tmp_path):
    """M/G/1 at load 0.7 waits over two mean sizes; seven pooled servers, at load 0.8, wait under one."""
    log = write_log(tmp_path / "log.csv", Known(8, 200, 1, 0, 0.7), 6000, 0)
    scenario = {"trace": {"path": log, "time": "time", "size": "tokens"}, "servers": [{"count": 8}]}
    assert advise(scenario, tmp_path / "out", speed=200, today="rnd", steps=0).servers_saved in (1, 2)


@pytest.mark.parametrize(("fragile", "expected"), [(0.95, "sturdy"), (0.7, "fragile")])
def test_a_robust_policy_is_preferred_to_a_slightly_better_fragile_one(fragile, expected):
    class Early:
        def score(self, rival):
            return Estimate(fragile if rival.name == "fragile" else 1.0, None)

        def stressed(self, rival):
            gain = -0.5 if rival.name == "fragile" else 0.1
            return choosing.Stressed(
                {"stale view": Estimate(gain, (gain - 0.05, gain + 0.05)), FAILING: Estimate(-1, (-2, -0.5))}
            )

    entrants = [rivals.Rival(name, name, None) for name in ("fragile", "sturdy")]
    assert choosing._pick(Early(), entrants).name == expected


@pytest.mark.parametrize(("lead", "expected"), [(0.2, rivals.AGENT), (0.0, "card")])
def test_an_agent_must_keep_its_lead_on_the_held_out_jobs(lead, expected):
    class Late:
        today = rivals.Rival("rr", "rr", None)

        def gain(self, rival, over):
            gain = 0.3 if over is None else lead
            return Estimate(gain, (gain - 0.05, gain + 0.05))

    assert (
        choosing.confirm(Late(), [rivals.Rival(name, name, None) for name in (rivals.AGENT, "card")]).name == expected
    )


def test_an_access_logs_own_durations_are_known_to_be_latencies(tmp_path):
    line = '[2024-03-01T10:00:{:02}.000Z] "GET / HTTP/1.1" 200 - 0 5 900 899 "-" "curl" "id" "app" "10.0.0.1:80"\n'
    (log := tmp_path / "envoy.log").write_text("".join(map(line.format, range(60))))
    found = advise({"trace": {"path": log}, "servers": [{"count": 1}]}, tmp_path / "out")
    assert "seem to be logged latencies" in found.warnings[0]
