"""The expected values follow from nginx's and Envoy's documentation and source."""

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import InputError, Scenario, load_scenario, simulate
from dispatchgym.envs.engine import SystemBuilder
from dispatchgym.envs.engine.view import FAILED, GAVE_UP, SERVED


def system(k, unit=0.1, servers=None, **more):
    """The default unit makes a second 1."""
    plain = {"observe": "counts", "arrivals": {"load": 0.6}, "jobs": {"size": {"dist": "exponential", "mean": unit}}}
    return Scenario.parse(
        plain | {"servers": servers or [{"count": k}], "cost": {"of": "sojourn", "loss": 10 * unit}} | more
    )


class Proxy:
    """A rule that is told of ends by hand."""

    def __init__(self, spec, k, **more):
        scenario = system(k, **more)
        self.rule, self.view = make_policy(spec, scenario).rule.fork(), SystemBuilder(scenario).view(0, True)
        self.ends = []
        self.send(0)

    def end(self, server, time, how=FAILED, jobs=1):
        self.ends += [(server, 0.0, time, how)] * jobs

    def send(self, time):
        view = self.view
        view.time, view.finished, view.finished_count = time, np.reshape(self.ends, (-1, 4)), len(self.ends)
        server, self.ends = self.rule.choose(view), []
        view.index += 1
        return server

    def unused(self, time):
        return set(range(self.view.k)) - {self.send(time) for _ in range(15 * self.view.k)}


NGINX = ["nginx-max-fails", "nginx-max-fails:balance=wrr"]
ENVOY = ["envoy-outlier", "envoy-outlier:balance=rr", "envoy-outlier:weights=" + "1/" * 9 + "2"]


@pytest.mark.parametrize("spec", NGINX)
def test_nginx_rests_a_server_for_ten_seconds_and_then_sends_one_job_on_trial(spec):
    proxy = Proxy(spec, 3)
    proxy.end(1, 5)
    assert proxy.unused(5) == proxy.unused(14.9) == {1}
    assert [proxy.send(15.1) for _ in range(30)].count(1) == 1
    proxy.end(1, 15.2)
    assert proxy.unused(25.1) == {1}
    assert [proxy.send(25.3) for _ in range(30)].count(1) == 1
    proxy.end(1, 25.4, SERVED)
    assert [proxy.send(25.5) for _ in range(30)].count(1) == 10


def test_nginx_does_not_take_a_server_back_for_a_job_that_was_already_there():
    proxy = Proxy("nginx-max-fails", 3)
    proxy.end(1, 5)
    proxy.end(1, 6, SERVED)
    assert proxy.unused(7) == {1}


@pytest.mark.parametrize(("third", "out"), [(12, {0}), (20, set())])
def test_nginx_counts_failures_until_a_success_follows_a_quiet_fail_timeout(third, out):
    proxy = Proxy("nginx-max-fails:max_fails=3", 2)
    for time in (1, 8):
        proxy.end(0, time)
        proxy.end(0, time + 0.5, SERVED)
    assert not proxy.unused(third - 1)
    proxy.end(0, third - 0.5, SERVED)
    proxy.end(0, third)
    assert proxy.unused(third) == out


def test_nginx_uses_every_server_if_all_are_down_or_the_check_is_off():
    for spec, failed in ("nginx-max-fails", (0, 1)), ("nginx-max-fails:max_fails=0", (0,)):
        proxy = Proxy(spec, 2)
        for server in failed:
            proxy.end(server, 1)
        assert not proxy.unused(2)


@pytest.mark.parametrize("name", ["nginx-max-fails", "envoy-outlier"])
@pytest.mark.parametrize(("timeouts", "out"), [(True, {3}), (False, set())])
def test_a_job_that_gives_up_is_a_failure_unless_that_is_turned_off(name, timeouts, out):
    proxy = Proxy(f"{name}:timeouts={timeouts}", 10)
    proxy.end(3, 1, GAVE_UP, jobs=5)
    assert proxy.unused(2) == out


@pytest.mark.parametrize("spec", NGINX + ENVOY)
def test_a_held_job_goes_to_a_server_that_is_down_only_if_no_other_has_room(spec):
    proxy = Proxy(spec, 10, dispatcher={"hold": 1})
    proxy.view.limit, proxy.view.count[:] = np.ones(10), [0, 0] + [1] * 8
    proxy.end(0, 1, jobs=5)
    assert {proxy.send(2) for _ in range(20)} == {1}
    proxy.view.count[1] = 1
    assert {proxy.send(2) for _ in range(20)} == {0}


@pytest.mark.parametrize("spec", ENVOY)
def test_envoy_ejects_after_five_failures_in_a_row_until_the_first_sweep_past_thirty_seconds(spec):
    proxy = Proxy(spec, 10)
    proxy.end(4, 1, jobs=4)
    proxy.end(4, 1, SERVED)
    proxy.end(4, 1, jobs=4)
    assert not proxy.unused(2)
    proxy.end(4, 3)
    assert [proxy.unused(time) for time in (3, 34, 39.9, 40.1)] == [{4}, {4}, {4}, set()]


def ejection(proxy, time):
    """How long a server is out if it fails just after the sweep at `time`."""
    proxy.end(0, time + 1, jobs=5)
    return next(later for later in range(10, 1000, 10) if not proxy.unused(time + later + 0.5)) - 10


def test_envoys_ejections_grow_to_a_ceiling_and_shrink_with_each_healthy_interval():
    proxy, time, lengths = Proxy("envoy-outlier:balance=rr,max_ejection_time=100", 10), 0, []
    for healthy in (0, 0, 0, 0, 0, 0, 30, 1e9):
        lengths.append(ejection(proxy, time := time + healthy))
        time += lengths[-1] + 10
    assert lengths == [30, 60, 90, 100, 100, 100, 90, 30]  # the multiplier stops at 5


@pytest.mark.parametrize(
    ("k", "options", "out"),
    [
        (9, "", 0),
        (9, "always_eject_one_host=true", 1),
        (19, "", 1),
        (20, "", 2),
        (6, "max_ejection_percent=100", 3),
        (5, "max_ejection_percent=100", 0),  # it panics
        (5, "max_ejection_percent=100,healthy_panic_threshold=0", 3),
    ],
)
def test_envoy_keeps_only_so_many_of_three_failing_servers_out(k, options, out):
    proxy = Proxy(f"envoy-outlier:{options}", k)
    for server in range(3):
        proxy.end(server, 1, jobs=5)
    assert len(proxy.unused(2)) == out


@pytest.mark.parametrize(
    ("options", "pairs", "out"),
    [
        ("", 50, {4}),
        ("", 49, set()),
        (",success_rate_stdev_factor=2001", 50, set()),
        (",success_rate_minimum_hosts=6", 50, set()),
    ],
)
def test_envoy_ejects_for_the_rates_of_success_in_its_own_example(options, pairs, out):
    """50, 100, 100, 100 and 100% have the mean 90 and the deviation 20, so the threshold is 52."""
    proxy = Proxy(f"envoy-outlier:max_ejection_percent=20{options}", 5)
    for server in range(4):
        proxy.end(server, 1, SERVED, jobs=100)
    for how in (SERVED, FAILED) * pairs:
        proxy.end(4, 1, how)
    assert [proxy.unused(time) for time in (9.9, 10.1, 39.9, 40.1)] == [set(), out, out, set()]


def test_envoy_passes_over_sweeps_that_would_do_nothing():
    proxy = Proxy("envoy-outlier:interval=1e-9", 10)
    proxy.end(0, 1, jobs=5)
    assert [proxy.unused(time) for time in (30.9, 31.1, 1e12)] == [{0}, set(), set()]


@pytest.mark.parametrize(
    ("spec", "plain"),
    [
        ("nginx-max-fails", "least-conn"),
        ("nginx-max-fails:balance=wrr", "wrr"),
        ("envoy-outlier", "least-request"),
        ("envoy-outlier:balance=rr", "least-request:bias=0"),
    ],
)
def test_where_nothing_fails_a_check_changes_nothing(spec, plain):
    scenario = load_scenario("multi-core")
    checked, unchecked = (simulate(scenario, make_policy(one, scenario), jobs=2000, reps=1) for one in (spec, plain))
    assert checked.cost == pytest.approx(unchecked.cost, rel=1e-9)
    assert not catalogue()[spec.partition(":")[0]].runs_unnamed(scenario)


def test_a_second_is_ten_service_times_unless_it_is_given_or_a_log_is_replayed(tmp_path):
    (log := tmp_path / "log.csv").write_text("t,x\n0,3\n5,4\n9,1\n")
    replay = system(2, arrivals=None, jobs={}, trace={"path": log, "time": "t", "size": "x", "time_unit": "s"})
    cases = ("", system(2, unit=40)), (":second=1000", system(2, unit=40)), ("", replay)
    assert [make_policy(f"nginx-max-fails{more}", one).details["fail_timeout"] for more, one in cases] == [
        4000,
        1e4,
        10,
    ]


def test_envoy_refuses_a_ceiling_below_the_first_ejection():
    with pytest.raises(InputError, match="max_ejection_time must be at least"):
        make_policy("envoy-outlier:max_ejection_time=20", system(2))


@pytest.mark.parametrize("dispatchers", [1, 3])
@pytest.mark.parametrize(
    ("spec", "cycle", "lost"), [("nginx-max-fails", 10, 1), ("envoy-outlier:max_ejection_time=30", 40, 5)]
)
def test_in_the_simulator_a_dead_server_costs_each_dispatcher_a_few_jobs_in_each_cycle(spec, cycle, lost, dispatchers):
    """Envoy ejects it just after a sweep, so its 30 seconds end at the fourth. The wait for a turn adds a little."""
    scenario = system(10, servers=[{"count": 9}, {"fails": 1}], dispatcher={"count": dispatchers})
    result = simulate(scenario, make_policy(spec, scenario), jobs=50_000, reps=2, workers=1)
    assert result.lost * scenario.rate == pytest.approx(dispatchers * lost / cycle, rel=0.06)
