"""Each quicker loop against the general one, which visits every server at every job."""

import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.analytic.classic.rules import LeastWork
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.envs.distributions import Exponential, Lognormal
from dispatchgym.envs.distributions.sampling import sample
from dispatchgym.envs.engine.running import calendar
from dispatchgym.envs.engine.running import runs as loops

EXP = {"dist": "exponential", "mean": 1}
UNEQUAL = [{"count": 25}, {"count": 11, "speed": 3}]


def system(servers=UNEQUAL, size=EXP, arrivals=(), jobs=(), **rest):
    data = {"arrivals": {"load": 0.85, **dict(arrivals)}, "jobs": {"size": size, **dict(jobs)}, "servers": servers}
    return load_scenario(data | rest)


def run(scenario, policy, **options):
    rule = make_policy(policy, scenario).rule if isinstance(policy, str) else policy
    return simulate(scenario, rule, **{"jobs": 3000, "reps": 2, "workers": 1} | options)


def spy(monkeypatch, name):
    """What a function of runs.py returns, call by call."""
    returned, function = [], getattr(loops, name)
    monkeypatch.setattr(loops, name, lambda *given: returned.append(function(*given)) or returned[-1])
    return returned


def assert_calendar_changes_nothing(monkeypatch, scenario, policy):
    monkeypatch.setattr(calendar, "LARGE_COUNTED", calendar.LARGE_FLEET)
    calendars = spy(monkeypatch, "make_calendar")
    lazy = run(scenario, policy)
    assert calendars and all(calendars)
    with monkeypatch.context() as patch:
        patch.setattr(calendar, "LARGE_FLEET", scenario.k + 1)
        patch.setattr(calendar, "LARGE_COUNTED", scenario.k + 1)
        eager = run(scenario, policy)
    assert calendars[-1] is None
    assert lazy.costs == pytest.approx(eager.costs, rel=1e-9, abs=1e-12)
    assert (lazy.sojourn, lazy.lost) == pytest.approx((eager.sojourn, eager.lost), rel=1e-9)
    assert lazy.percentiles.get("p95") == pytest.approx(eager.percentiles.get("p95"), rel=0.02)


SERIAL = {
    "unequal": system(),
    "light": system(arrivals={"load": 1e-3}, cost={"of": "sojourn"}),
    "a deadline": system(size={"dist": "lognormal", "mu": 0, "sigma": 1}, cost={"shape": "deadline", "tau": 0.5}),
    "ties": system(size={"dist": "constant", "value": 0.1}, arrivals={"batch": {"dist": "constant", "value": 7}}),
    "a lattice": system(
        [{"count": 40}],
        {"dist": "discrete", "values": [0.1, 0.3], "probabilities": [0.5, 0.5]},
        {"load": 0.8, "gaps": {"dist": "constant", "value": 1}},
    ),
    "lcfs and weights": system([{"count": 20}, {"count": 20, "discipline": "lcfs"}], jobs={"weight": EXP}),
    "setups": system([{"count": 40, "setup": EXP, "power": 1}], arrivals={"load": 0.5}),
}
EXTENDED = {
    "slots": system([{"count": 33, "slots": 3, "contention": 0.2}], cost={"of": "sojourn", "shape": "power", "n": 2}),
    "mixed": system([{"count": 12, "discipline": kind} for kind in ("ps", "srpt", "fcfs")]),
    "full": system(
        [{"count": 30, "limit": 2}, {"count": 5, "slots": 2, "limit": 3}], arrivals={"load": 1.3}, cost={"loss": 5}
    ),
}


@pytest.mark.parametrize("policy", ["wrr", "rnd", "lwl", "jsq", "jsq-d", "jiq", "sed", "peak-ewma"])
@pytest.mark.parametrize("case", SERIAL)
def test_a_calendar_changes_no_result(monkeypatch, case, policy):
    assert_calendar_changes_nothing(monkeypatch, SERIAL[case], policy)


@pytest.mark.parametrize("policy", ["rnd", "jsq", "jiq", "sed", "peak-ewma"])
@pytest.mark.parametrize("case", EXTENDED)
def test_a_calendar_changes_no_result_at_shared_servers(monkeypatch, case, policy):
    assert_calendar_changes_nothing(monkeypatch, EXTENDED[case], policy)


@pytest.mark.parametrize("policy", ["rr", "sita-e", "lwl", "jsq"])
def test_a_calendar_changes_no_replay(monkeypatch, tmp_path, policy):
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.integers(0, 2, 3000) + 10**7 * (rng.random(3000) < 0.001)) / 10
    rows = "".join(f"{time},{size / 10}\n" for time, size in zip(times, rng.integers(1, 38, 3000), strict=True))
    (tmp_path / "log.csv").write_text("time,size\n" + rows)
    trace = {"path": str(tmp_path / "log.csv"), "time": "time", "size": "size"}
    assert_calendar_changes_nothing(monkeypatch, load_scenario({"trace": trace, "servers": [{"count": 40}]}), policy)


@pytest.mark.parametrize("observe", ["counts", "phases"])
def test_any_rule_gets_a_calendar_where_it_sees_no_sizes(monkeypatch, observe):
    scenario = system(size={"dist": "erlang", "k": 3, "mean": 1}, observe=observe)
    assert_calendar_changes_nothing(monkeypatch, scenario, "least-conn")


def test_a_subclass_that_reads_more_sees_every_server_up_to_date():
    class Soonest(LeastWork):
        reads: int = 0  # fields may have the names of a declaration, and of another struct's method
        work: int = 0

        def choose(self, view):
            best = self.reads + self.work
            for i in range(view.k):
                if view.backlog[i] + view.service[i] < view.backlog[best] + view.service[best]:
                    best = i
            return best

    for servers in UNEQUAL, [{}, {"speed": 3}]:
        scenario = system(servers, cost={"of": "sojourn"})
        assert run(scenario, Soonest()).costs == pytest.approx(run(scenario, "myopic").costs)


@pytest.mark.parametrize("policy", ["lwl", "jsq"])
def test_a_calendar_gives_the_same_on_any_threads(policy):
    scenario = system(arrivals={"load": 0.99})
    assert run(scenario, policy, reps=4).costs == run(scenario, policy, reps=4, workers=3).costs


@pytest.mark.parametrize("size", [EXP, {"dist": "lognormal", "mu": 0, "sigma": 1}])
@pytest.mark.parametrize("policy", ["lwl", "fpi", "jsq"])
def test_the_loop_for_two_servers_changes_no_bit(monkeypatch, policy, size):
    servers = [{"fee": 0.3, "power": 1}, {"speed": 1.7}]
    scenario, fits = system(servers, size, {"load": 0.95}, cost={"of": "sojourn"}), spy(monkeypatch, "hold")
    special = run(scenario, policy)
    assert fits and all(fits)
    monkeypatch.setattr(loops, "hold", lambda facts, struct: False)
    assert special == run(scenario, policy)


@pytest.mark.parametrize("bits", [np.random.SFC64, np.random.PCG64])
def test_quick_draws_are_numpys_and_leave_the_generator_where_it_would(bits):
    ours, numpys = np.random.Generator(bits(1)), np.random.Generator(bits(1))
    assert np.array_equal(sample(Exponential(mean=0.7), ours, 100_000), numpys.exponential(0.7, 100_000))
    assert sample(Lognormal(mu=0.3, sigma=2), ours, 100_000) == pytest.approx(
        numpys.lognormal(0.3, 2, 100_000), rel=1e-13
    )
    assert ours.random() == numpys.random()
