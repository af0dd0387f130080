import numpy as np
import pytest
from support.known_systems import Known, latencies, write_log

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario, simulate
from dispatchgym.experiments.advising.choosing import scored
from dispatchgym.experiments.advising.given import Given
from dispatchgym.experiments.advising.intervals import Score
from dispatchgym.experiments.advising.latency_fit import fit_servers
from dispatchgym.experiments.advising.replay import replay


def scenario_of(path, known, **rest):
    trace = {"path": path, "time": "time", "size": "tokens", "latency": "latency"}
    servers = {"count": known.servers, "speed": known.speed, "slots": known.slots, "contention": known.contention}
    return Scenario.parse({"trace": trace, "servers": [servers], "cost": {"of": "sojourn"}, **rest})


@pytest.mark.parametrize("refresh", [0, 7])
@pytest.mark.parametrize(
    "known",
    [Known(3, 45, 4, 0.2, 1.3), Known(2, 9000, 1, 0, 0.8, flaw="rounded"), Known(2, 9000, 999, 1, 0.8, flaw="rounded")],
)
def test_each_job_takes_as_long_as_in_an_event_simulator(tmp_path, known, refresh):
    scenario = scenario_of(write_log(tmp_path / "log.csv", known, 600, 0), known, dispatcher={"refresh": refresh})
    jobs = scenario.workload
    expected = latencies(known, jobs.gaps.cumsum(), jobs.sizes, None)
    assert replay(scenario, make_policy("rr", scenario), jobs) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("name", ["least-conn", "peak-ewma", "lwl"])
def test_the_jobs_latencies_average_to_the_simulators_cost(tmp_path, name):
    known = Known(3, 45, 4, 0.2, 0.8)
    scenario = scenario_of(write_log(tmp_path / "log.csv", known, 600, 0), known)
    policy = make_policy(name, scenario)
    assert replay(scenario, policy, scenario.workload).mean() == pytest.approx(simulate(scenario, policy).cost)


@pytest.mark.parametrize(
    ("known", "given", "method"),
    [
        (Known(2, 45, 3, 0.2, 0.7), Given(), "job by job"),
        (Known(4, 45, 4, 0.1, 0.6, flaw="workers"), Given(slots=4), "distribution"),
        (Known(3, 45, 8, 0.1, 0.6, "jsq-d"), Given(slots=8, contention=0.1), "distribution"),
    ],
)
def test_the_servers_of_a_known_system_are_recovered(tmp_path, known, given, method):
    scenario = scenario_of(write_log(tmp_path / "log.csv", known, 1500, 1), Known(known.servers, 1, 1, 0, 1))
    model, used = fit_servers(scenario, make_policy(known.today, scenario), scenario.workload, given, lambda _: None)
    assert (model.speed, model.slots, used) == (pytest.approx(known.speed, rel=0.05), known.slots, method)
    assert model.contention == pytest.approx(known.contention, abs=0.04)


@pytest.mark.parametrize(("goal", "truth"), [("mean", 1), ("p99", np.log(100))])
def test_intervals_hold_the_exponential_laws_figures(goal, truth):
    rng, tries = np.random.default_rng(0), 100
    intervals = [Score(goal, rng.exponential(size=2000)).estimate().ci95 for _ in range(tries)]
    assert np.mean([low < truth < high for low, high in intervals]) > 0.95 - 3 * (0.05 * 0.95 / tries) ** 0.5
    error = (1 if goal == "mean" else 99**0.5 / truth) / 2000**0.5  # of the figure's logarithm
    assert np.median([np.log(high / low) for low, high in intervals]) < 2.5 * 2 * 1.96 * error


def test_pairing_cancels_the_luck_that_two_policies_share():
    times = np.random.default_rng(0).pareto(1.5, 1000)
    assert Score("mean", 0.99 * times).gain_over(Score("mean", times)).ci95 == pytest.approx((0.01, 0.01))


@pytest.mark.parametrize("known", [Known(3, 45, 1, 0, 0.7), Known(3, 45, 4, 0.2, 0.8), Known(3, 45, 999, 1, 0.9)])
@pytest.mark.parametrize("weight", [None, "tokens"])
def test_advise_and_bench_give_one_interval(tmp_path, known, weight):
    scenario = scenario_of(write_log(tmp_path / "log.csv", known, 1013, 0), known)
    scenario = scenario.replace(trace=scenario.trace.replace(weight=weight))
    policies = [make_policy(name, scenario) for name in ("least-conn", "rr")]
    ours, theirs = (scored(scenario, policy, scenario.workload, "mean") for policy in policies)
    result, reference = (simulate(scenario, policy) for policy in policies)
    ratio, gain = result.ratio_to(reference), ours.gain_over(theirs)
    assert gain.ci95 == pytest.approx((1 - ratio.ends[1], 1 - ratio.ends[0]))
    assert bool(gain.note) == bool(ratio.note)
    if weight is None:
        assert ours.estimate().ci95 == pytest.approx(result.ends)
