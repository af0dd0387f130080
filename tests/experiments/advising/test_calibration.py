import re

import numpy as np
import pytest
from support.known_fleets import PS, Fleet, Requests, lines, simulate, write_log

from dispatchgym.envs import InputError, Scenario, load_scenario
from dispatchgym.experiments.advising.calibration import calibrate, require_named_servers
from dispatchgym.experiments.advising.evidence import log_line
from dispatchgym.experiments.advising.given import Given
from dispatchgym.experiments.workload.fleet.speeds import pooled

JOBS = 4000


@pytest.fixture
def fit(tmp_path):
    def fit(log, form="csv", trace=None, **given):
        path = tmp_path / "access.log"
        if isinstance(log, list):
            path.write_text("\n".join(log) + "\n")
        else:
            write_log(path, simulate(log, JOBS) if isinstance(log, Fleet) else log, form)
        trace = {"path": path, "revision": 2, "split": 0.5} | (trace or {})
        return calibrate(Scenario.parse({"observe": "counts", "trace": trace, "servers": [{}]}), Given(**given))

    return fit


def slots(found):
    return [server.slots for server in found.scenario.fleet]


@pytest.mark.parametrize(
    ("fleet", "form", "today"),
    [
        (Fleet(), "nginx", "rr"),
        (Fleet((2, 2, 1, 1), load=0.55), "haproxy", "rr"),
        (Fleet((2, 1, 1), 4, 0.1, 0.8, weights=(2, 1, 1), law="two kinds"), "envoy", "wrr:weights=2/1/1"),
        (Fleet((1, 1), 16, 0, 0.85, law="pareto"), "haproxy", "rr"),
        (Fleet((1, 1, 1), PS, 1, law="exponential"), "csv", "rr"),
        (Fleet((3, 1, 1), 2, 0, 0.8, "least-conn", (3, 1, 1)), "nginx", "least-conn:weights=3/1/1"),
        (Fleet(slots=(4, 4, 2, 2), load=0.8, policy="jsq-d", law="narrow"), "csv", "jsq-d"),
    ],
)
def test_a_fleet_is_recovered_from_its_log_alone(fit, fleet, form, today):
    requests = simulate(fleet, JOBS)
    found = fit(requests, form)
    assert (found.reasons, found.warnings, found.today, found.hold, found.dispatchers) == ((), (), today, None, 1)
    assert found.proxy == (None if form == "csv" else form) and found.recovered
    assert np.minimum(slots(found), 1000).tolist() == np.minimum(fleet.all_slots, 1000).tolist()
    assert found.scenario.servers[0].contention == pytest.approx(fleet.contention, abs=0.03)
    assert found.speeds == pytest.approx(np.array(fleet.speeds) / np.mean(fleet.speeds), rel=0.08)
    work = np.bincount(requests.servers, requests.sizes)
    assert found.loads == pytest.approx(work / fleet.capacities / requests.times[-1], rel=0.05)
    assert np.sort(found.scenario.workload.sizes)[JOBS // 2] == pytest.approx(
        np.median(requests.sizes) * np.mean(fleet.speeds) ** -1, rel=0.06
    )


def test_speeds_are_told_apart_only_beyond_chance():
    values, errors = np.array([0.01, 0.69, -0.01, 0.71]), np.full(4, 0.03)
    assert pooled(values, errors) == pytest.approx([0, 0.7, 0, 0.7])
    assert pooled(values, 20 * errors) == pytest.approx([0.35] * 4)


@pytest.mark.parametrize("delay", [0, 0.02])
def test_a_networks_delay_is_no_work(fit, delay):
    found = fit(Fleet(delay=delay), "envoy")
    assert found.delay == pytest.approx(delay, abs=0.003) and np.mean(found.loads) == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize(
    ("form", "slots_and_hold"), [("haproxy", (1, 1)), ("haproxy", (2, 3)), ("csv", (2, 2)), ("haproxy", (1, 10))]
)
def test_a_hold_is_found_with_or_without_the_proxys_timer(fit, form, slots_and_hold):
    found = fit(Fleet(slots=slots_and_hold[0], hold=slots_and_hold[1], load=0.85), form)
    assert (slots(found)[0], found.hold) == slots_and_hold and found.trusted


def test_weights_show_through_a_hold(fit):
    found = fit(Fleet((2, 2, 1, 1), 4, load=0.75, hold=8, weights=(2, 2, 1, 1)), "haproxy")
    assert (found.reasons, found.hold, found.today) == ((), 8, "wrr:weights=2/2/1/1")


def test_separate_round_robins_are_dispatchers_unless_they_may_be_one_proxys_workers(fit):
    requests = simulate(Fleet(dispatchers=4), JOBS)
    assert fit(requests, "haproxy").dispatchers == 4
    workers = fit(requests, "nginx")
    assert workers.dispatchers == 1 and workers.trusted and "about 4 separate round robins" in workers.warnings[0]
    halves = [line for half in (0, 1) for line in lines(requests.keep(slice(half, None, 2)), "nginx")]
    assert fit(halves).dispatchers == 2


def test_a_true_size_is_used_and_a_false_one_is_not(fit):
    requests = simulate(Fleet((2, 1, 1), 2, 0.2, 0.6), JOBS)
    found = fit(requests, trace={"size": "tokens"})
    assert not found.recovered and found.trusted and found.speeds == pytest.approx([2e4, 1e4, 1e4], rel=0.01)
    found = fit(requests._replace(sizes=requests.sizes[::-1]), trace={"size": "tokens"})
    assert found.recovered and found.trusted and "does not explain" in found.warnings[0]


def test_a_table_of_ends_and_unnamed_milliseconds_is_read_as_its_queues_show(fit):
    requests = simulate(Fleet(), JOBS)
    rows = zip(requests.times + requests.latencies, 1000 * requests.latencies, requests.servers, strict=True)
    found = fit(["time,latency,server", *(f"{end:.3f},{took:.0f},{server}" for end, took, server in sorted(rows))])
    assert (found.reasons, len(found.warnings), slots(found)) == ((), 2, [1] * 4)
    assert found.scenario.load == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize(("absent", "k", "event"), [((0.4, 2), 3, "left"), ((0, 0.4), 4, "joined")])
def test_the_fleet_is_the_latest_one(fit, absent, k, event):
    found = fit(Fleet(load=0.55, absent=absent), "haproxy")
    assert (found.reasons, found.scenario.k, slots(found)[0]) == ((), k, 1) and f"'s3' {event}" in found.warnings[0]
    assert len(found.scenario.workload.sizes) == pytest.approx(0.6 * JOBS, rel=0.05)


def test_retries_and_failures_leave_the_fit_as_it_is(fit):
    log = lines(simulate(Fleet(), JOBS), "nginx")
    for place in range(0, JOBS, 50):
        head, took, _, server, end = log[place].rsplit(" ", 4)
        log[place] = f"{head} {float(took) + 1:.3f} 1.000, {took} 10.0.1.0:80, {server} {end}"
        log[place] += f"\n{head.replace(' 200 ', ' 502 ')} 0.001 0.001 10.0.1.1:80 {end}"
    found = fit(log)
    assert (found.reasons, slots(found), found.speeds, found.today) == ((), [1] * 4, (1,) * 4, "rr")
    assert found.fails == pytest.approx([80 / 1080, 80 / 1080, 0, 0])
    assert found.delay == pytest.approx(1 / 50, abs=0.002)


def test_a_server_that_fails_every_request_stops_the_advice(fit):
    log = lines(simulate(Fleet(), JOBS), "envoy")
    found = fit([line.replace(" 200 ", " 503 ") if "10.0.1.3" in line else line for line in log])
    assert found.scenario.k == 3 and "'10.0.1.3:80' failed 100%" in found.reasons[0]


def test_a_few_requests_that_pass_the_queue_add_no_slots(fit):
    requests = simulate(Fleet(), JOBS)
    found = fit(requests._replace(latencies=np.where(np.arange(JOBS) % 33, requests.latencies, 0.002)))
    assert (found.reasons, slots(found)) == ((), [1] * 4)


def sampled(fleet):
    requests = simulate(fleet, 2 * JOBS)
    return requests.keep(np.random.default_rng(0).random(2 * JOBS) < 0.5)


def two_pools(k=2, law="narrow"):
    first, second = simulate(Fleet((1,) * k), JOBS // 2), simulate(Fleet((1,) * k, law=law), JOBS // 2, 1)
    return Requests(*map(np.concatenate, zip(first, second._replace(servers=second.servers + k), strict=True)))


def load_test(clients=10, k=4):
    """Each client asks again soon after its answer, under round robin."""
    rng, free, rows = np.random.default_rng(0), [0.0] * k, []
    due = rng.exponential(0.02, clients)
    for job, size in enumerate(rng.exponential(0.08, JOBS)):
        time = due.min()
        free[job % k] = max(free[job % k], time) + size
        due[due.argmin()] = free[job % k] + rng.exponential(0.02)
        rows.append((time, size, job % k, 0.0, free[job % k] - time))
    return Requests(*map(np.array, zip(*rows, strict=True)))


def test_requests_at_a_set_rate_are_no_clients_that_wait(fit):
    times, sizes = np.arange(JOBS) * 0.03, np.random.default_rng(0).gamma(4, 0.02, JOBS)
    servers, free, latencies = np.arange(JOBS) % 4, [0.0] * 4, []
    for time, size, server in zip(times, sizes, servers, strict=True):
        free[server] = max(free[server], time) + size
        latencies.append(free[server] - time)
    assert fit(Requests(times, sizes, servers, 0 * times, np.array(latencies)), "envoy").reasons == ()


@pytest.mark.parametrize(
    ("log", "form", "given", "reason"),
    [
        (Fleet, "nginx in seconds", {}, r"rounded to 1 s.*\$msec"),
        (lambda: Fleet(slots=16, load=0.1), "csv", {}, "too light"),
        (lambda: sampled(Fleet()), "haproxy", {}, "sampled.*option httplog"),
        (lambda: sampled(Fleet(slots=4, policy="least-conn", load=0.85)), "envoy", {}, "Lines may be missing"),
        (lambda: Fleet(other=0.5), "envoy", {}, "other traffic.*worker with threads.*%UPSTREAM_HOST%"),
        (load_test, "envoy", {}, "wait for each answer"),
        (lambda: Fleet(load=0.5, slow_spells=True), "csv", {}, "speed may change"),
        (lambda: Fleet(order="lcfs"), "csv", {}, "fits this log poorly"),
        (lambda: Fleet(policy="rnd"), "csv", {}, "--today rnd"),
        (lambda: Fleet(policy="least-conn"), "csv", {"today": "rr"}, "as --today rr would"),
        (lambda: Fleet(slots=4), "csv", {"slots": 1}, "fits this log poorly"),
        (Fleet, "csv", {"servers": 5}, "names 4 servers"),
        (lambda: simulate(Fleet(), 100), "csv", {}, "longer log"),
        (two_pools, "csv", {}, "different kinds"),
        (lambda: two_pools(8, "lognormal"), "nginx", {}, "several pools"),
    ],
)
def test_a_log_that_cannot_tell_is_not_trusted(fit, log, form, given, reason):
    found = fit(log(), form, **given)
    assert not found.trusted and re.search(reason, " ".join(found.reasons))


def test_a_log_with_no_servers_is_given_a_line_whose_logs_can_be_read(fit):
    requests = simulate(Fleet(), 1000)
    log = [line.rsplit(" ", 3)[0] for line in lines(requests, "nginx")]
    with pytest.raises(InputError, match=r"--servers.*\$upstream_addr"):
        require_named_servers(fit(log).scenario.trace)
    found = fit(log, servers=4)
    directive = re.search(r"log_format timed '.*?';", found.reasons[0])[0]
    assert not found.trusted and found.names == ()
    assert "rounded to 1 s" in fit(log, trace={"size": "body_bytes_sent"}, servers=4, slots=1).reasons[0]
    assert fit(requests, "nginx", {"log_format": directive}).trusted
    form = log_line(fit(requests, "envoy").scenario.workload).partition("--log-format: ")[2]
    log = [re.sub(r'"GET.*?" (\d+) - 0 \d+ (\d+) .* "(.*)"', r"\1 \2 \3", line) for line in lines(requests, "envoy")]
    assert fit(log, trace={"log_format": form}).trusted


def test_fit_writes_a_scenario_that_replays_the_recovered_work(run, tmp_path):
    requests = simulate(Fleet((2, 1, 1), 2, load=0.55), JOBS)
    write_log(tmp_path / "access.log", requests, "haproxy")
    report = run("fit access.log --out fleet.toml --json")
    assert report["trusted"] and [server["name"] for server in report["fleet"]] == ["s0", "s1", "s2"]
    scenario = load_scenario(tmp_path / "fleet.toml")
    assert np.corrcoef(np.sort(scenario.workload.sizes), np.sort(requests.sizes))[0, 1] > 0.99
    today = run("bench fleet.toml --policy rr --json")["results"][0]
    assert today["sojourn"] == pytest.approx(requests.latencies[JOBS // 2 :].mean(), rel=0.15)
    run("fit access.log --out model.toml --law lognormal")
    model = load_scenario(tmp_path / "model.toml")
    assert model.trace is None and model.servers == scenario.servers


def test_fit_keeps_a_logs_own_sizes_where_its_hosts_are_no_servers(run, tmp_path):
    requests = simulate(Fleet(), 2000)
    rows = zip(requests.times, requests.sizes, requests.latencies, strict=True)
    text = "".join(
        f"{time:.4f},{size / 8:.5f},{took:.4f},client{n % 37}\n" for n, (time, size, took) in enumerate(rows)
    )
    (tmp_path / "log.csv").write_text(f"time,size,latency,host\n{text}")
    run("fit log.csv --out model.toml")
    model = load_scenario(tmp_path / "model.toml")
    assert (model.trace, model.k) == (None, 1) and model.load == pytest.approx(0.7 * 4 / 8, rel=0.1)
    assert not run("fit log.csv --server host --out fleet.toml --json")["trusted"]
