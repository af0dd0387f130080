"""The checks of a run, on shared and limited servers, shaped arrivals and stale views."""

import pytest
from support.coverage import CASES, EXPONENTIAL, SOJOURN, deadline, pareto, study
from support.stability import system

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Rule, load_scenario, simulate
from dispatchgym.envs.simulation import simulator
from dispatchgym.envs.simulation.finite_means import missing_mean
from dispatchgym.envs.trials.relaxation import dispersion

PS, SRPT = {"discipline": "ps"}, {"discipline": "srpt"}
LOSS = {"of": "sojourn", "loss": 5}


def shaped(load, servers=({},), cost=None, **shape):
    data = {"arrivals": {"load": load, **shape}, "jobs": {"size": EXPONENTIAL}}
    return load_scenario(data | {"servers": servers, "cost": cost or {}})


def spells(*levels, length):
    return [{"level": level, "length": length} for level in levels]


@pytest.mark.parametrize("server", [PS, SRPT, {"slots": 8, "contention": 0.1}])
def test_an_overloaded_server_is_unstable_whatever_its_discipline(server):
    result = simulate(system(0.55, [server | {"count": 2}]), Rule(), jobs=20_000, reps=4)
    assert not result.stable and "server 0 keeps growing" in result.note


def test_overload_is_seen_through_bursts_and_a_stale_view():
    bursty = shaped(0.6, [{"count": 2}], spells=spells(1, 4, length=EXPONENTIAL | {"mean": 10}))
    for scenario in bursty, system(0.6, dispatcher={"refresh": 20}):
        assert not simulate(scenario, Rule(), jobs=20_000, reps=4).stable


CLIMBING = {
    "a far limit": (system(1.5, [{"limit": 10**6}], cost=LOSS), "not settled"),
    "a far limit beside a free server": (system(0.8, [{"limit": 10**6}, {}], cost=LOSS), "not settled"),
    "slots that fill": (system(0.8, [{"slots": 10**5}], cost=SOJOURN), "not settled"),
    "a long day": (shaped(0.9, spells=spells(1, 9, length={"dist": "constant", "value": 1e7})), "long spells"),
}


@pytest.mark.parametrize("name", CLIMBING)
def test_a_backlog_that_climbs_to_a_ceiling_is_stable_and_noted(name):
    scenario, note = CLIMBING[name]
    result = simulate(scenario, Rule(), jobs=10_000, reps=4)
    assert result.stable and note in result.note


def test_a_herd_between_rare_snapshots_is_stable_and_noted():
    scenario = system(0.8, dispatcher={"refresh": 1e6})
    result = simulate(scenario, make_policy("lwl", scenario), jobs=10_000, reps=4)
    assert result.stable and "few snapshots" in result.note


class Reader(Rule):
    needs_jobs = True


@pytest.mark.parametrize("server", [PS, SRPT])
def test_a_pile_up_is_given_up_before_it_takes_all_time_or_memory(server, monkeypatch):
    monkeypatch.setattr(simulator, "MAX_WAITING", 5000)
    monkeypatch.setattr(simulator, "MAX_PREEMPTED", 300)
    scenario = system(0.9, [server | {"count": 2}])
    assert "over 5,000 jobs" in simulate(scenario, Rule(), jobs=10**12, reps=1).note
    assert "over 300 jobs" in simulate(scenario, Reader(), jobs=10**12, reps=1).note


@pytest.mark.parametrize(
    ("server", "shape", "finite"),
    [
        (PS, 1.1, True),
        (SRPT, 1.1, True),
        ({"limit": 50}, 1.1, True),
        ({"slots": 2}, 1.9, False),  # the work of one slot leaves one to spare, so it needs the moment 2
        ({"slots": 8}, 1.3, True),  # 1 + 1 / (8 - 4)
        ({"slots": 8}, 1.2, False),
    ],
)
def test_the_moment_that_a_mean_sojourn_needs(server, shape, finite):
    assert (not missing_mean(system(0.5, [server], pareto(shape), cost=LOSS))) == finite


def test_the_slowdown_is_finite_where_a_tiny_job_never_queues():
    def finite(server):
        data = {"arrivals": {"load": 0.5}, "jobs": {"size": EXPONENTIAL, "weight": "slowdown"}, "cost": LOSS}
        return not missing_mean(load_scenario(data | {"servers": [server]}))

    assert finite(PS) and finite(SRPT) and finite({"slots": 4, "limit": 4})
    assert not finite({"slots": 4}) and not finite({"slots": 4, "limit": 5})


def test_only_spells_that_overload_need_a_finite_variance():
    heavy = spells(1, 3, length=pareto(1.5))
    assert "spells that overload" in missing_mean(shaped(0.8, spells=heavy))
    assert not missing_mean(shaped(0.6, spells=heavy))
    assert not missing_mean(shaped(0.8, cost=deadline(3), spells=heavy))
    assert not missing_mean(shaped(0.8, [{"limit": 9}], LOSS, spells=heavy))
    assert not missing_mean(shaped(0.8, gaps=pareto(1.1)))


def test_the_dispersion_of_an_interrupted_poisson_process():
    # On at rate r = 1, with both spells of mean 1 / a = 20: the index is 1 + r / (2 a).
    assert dispersion(shaped(0.5, spells=spells(0, 1, length=EXPONENTIAL | {"mean": 20})), 1e6) == pytest.approx(11)


@pytest.mark.parametrize("name", ["short: ps, exponential, 0.8", "short: limit 10, 1.5", "short: Erlang 4 gaps, 0.8"])
def test_an_easy_case_gets_no_note(name):
    assert study(CASES[name], range(2)).noted == 0


def test_a_loss_too_rare_to_occur_is_noted():
    assert "rare loss" in simulate(system(0.5, [{"limit": 30}], cost={"loss": 1e9}), Rule(), jobs=20_000).note


def test_a_result_says_when_true_backlogs_give_an_estimated_size_away():
    def note(**keys):
        jobs = {"size": EXPONENTIAL, "estimate": {"dist": "uniform", "low": 0.5, "high": 1.5}}
        return simulate(system(0.5, [{}], jobs=jobs, **keys), Rule(), jobs=2000).note

    assert "backlogs are true" in note()
    assert "backlogs" not in note(dispatcher={"backlogs": "estimated"}) + note(observe="counts")


@pytest.mark.parametrize(
    ("server", "note"), [({"slots": 4}, ""), ({"slots": 2}, "brings 1.5 times"), ({"limit": 1}, "brings 3 times")]
)
def test_a_trace_is_overloaded_by_the_capacity_and_the_work_offered(server, note, tmp_path):
    (tmp_path / "log.csv").write_text("t,x\n" + "".join(f"{t},3\n" for t in range(100)))
    trace = {"path": tmp_path / "log.csv", "time": "t", "size": "x"}
    found = simulate({"trace": trace, "servers": [server], "cost": LOSS}, Rule()).note
    assert note in found and bool(found) == bool(note)
