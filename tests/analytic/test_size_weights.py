"""A weight that is a function of the size, from the file to the improved policies."""

import json
import math
import pickle

import numba
import pytest
import scipy

from dispatchgym.analytic import Dispatcher, make_policy, solve, value_features
from dispatchgym.analytic.saved_searches import is_plain_data
from dispatchgym.envs import (
    Coxian,
    DispatchEnv,
    Hyperexponential,
    InputError,
    Lognormal,
    NotApplicable,
    Pareto,
    SizeWeight,
    Uniform,
    Weibull,
    load_scenario,
    observation_fields,
    simulate,
)
from dispatchgym.envs.distributions.weighted import weighted_below
from dispatchgym.experiments.training.fingerprint import fingerprint

EXP = {"dist": "exponential", "mean": 1}
FLAT = {"dist": "uniform", "low": 0.2, "high": 1.8}
THREE = {"dist": "discrete", "values": [0.3, 1, 2.1], "probabilities": [0.5, 0.3, 0.2]}
STEPS = {"cutoffs": [1], "values": [5, 1]}
SOJOURN = {"of": "sojourn"}
LATE = {"shape": "deadline", "tau": 1.5, "of": "sojourn"}


def system(weight, servers=({},), rate=0.5, size=EXP, **more):
    jobs = {"size": size, "weight": weight}
    return load_scenario({"arrivals": {"rate": rate}, "jobs": jobs, "servers": servers} | more)


def run(scenario, name):
    return simulate(scenario, make_policy(name, scenario), jobs=30_000, reps=8, seed=2, workers=1)


def test_the_forms_of_a_file():
    assert SizeWeight(cutoffs=[0.3, 2], values=[5, 0, 1])([0, 0.1 + 0.2, 1, 2, 3]).tolist() == [5, 5, 0, 0, 1]
    assert SizeWeight(sizes=[1, 3, 4], values=[4, 0, 2])([0, 1, 2, 3.5, 4, 9]).tolist() == [4, 4, 2, 1, 2, 2]
    assert SizeWeight(power=-1, most=10)([0, 0.05, 2]).tolist() == [10, 10, 0.5]
    assert SizeWeight(power=2, function=math.sqrt, **STEPS)([0.25, 4]).tolist() == [5 / 32, 32]


@pytest.mark.parametrize(
    "law",
    [
        Uniform(low=0, high=2),
        Lognormal(mu=0, sigma=2),
        Weibull(shape=0.4, scale=1),
        Pareto(shape=2.5, low=1),
        Coxian(p=[0.5], rates=[2, 0.1]),
        Hyperexponential(probabilities=[0.99, 0.01], rates=[100, 0.001]),
    ],
    ids=lambda law: law.dist,
)
def test_weighted_means_are_moments_and_find_the_jump_of_a_function(law):
    for power, n in [(-1, 0), (-0.25, 0), (0.5, 1), (1.5, 1)]:
        assert weighted_below(law, SizeWeight(power=power), n, 1.0) == pytest.approx(law.moment(n + power), rel=1e-7)
    jump = float(law.quantile(0.37))
    stepped = SizeWeight(function=lambda x: 3.0 if x <= jump else 1.0)
    assert weighted_below(law, stepped, 0, [0.2, 0.5, 1]) == pytest.approx([0.6, 1.24, 1.74], rel=1e-7)


@pytest.mark.parametrize("name", ["rnd", "rr"])
def test_m_m_1_under_the_square_root_of_the_size(name):
    weight, work = math.gamma(1.5), math.gamma(2.5)  # E[√X] and E[X√X]; the mean wait is 1
    fcfs, lcfs = (system({"power": 0.5}, [{"discipline": kind}], cost=SOJOURN) for kind in ("fcfs", "lcfs"))
    assert solve(name, fcfs).cost == pytest.approx(weight + work)
    assert solve(name, fcfs).value(2.0) == pytest.approx(weight * 0.5 * 4 / (2 * 0.5))
    assert solve(name, lcfs).cost == pytest.approx(work / 0.5)


def test_a_deadline_for_the_sojourn_counts_each_size_by_its_weight():
    def late(x):  # P(W > w) = exp(-w / 2) / 2
        return (5 if x <= 1 else 1) * math.exp(-x) * (1 if x > 1.5 else math.exp((x - 1.5) / 2) / 2)

    expected = scipy.integrate.quad(late, 0, 60, points=[1, 1.5])[0]
    assert solve("rnd", system(STEPS, cost=LATE)).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("size", [FLAT, THREE])
@pytest.mark.parametrize(
    ("name", "cost"), [("rnd", SOJOURN), ("sita-opt", SOJOURN), ("sita-rr", SOJOURN), ("sita-e", LATE)]
)
def test_the_power_minus_one_is_the_slowdown(name, cost, size):
    servers = [{"speed": 1.5}, {}, {"discipline": "fcfs" if cost is LATE else "lcfs"}]
    new, old = (solve(name, system(weight, servers, 2, size, cost=cost)) for weight in ({"power": -1}, "slowdown"))
    assert new.cost == pytest.approx(old.cost, rel=1e-4)


BATCHES = {"rate": 1.0, "batch": {"dist": "geometric", "mean": 2}}
TWO = [{"speed": 1.5}, {}]
STACK = [{"speed": 1.5, "dedicated": 0.2}, {"discipline": "lcfs"}, {"discipline": "lcfs", "dedicated": 0.2}]
CASES = {
    "deadline": ("rnd", "fpi", system(STEPS, TWO, 1.5, cost=LATE)),
    "square, atoms": ("rnd", "lookahead", system(STEPS, TWO, 1.5, THREE, cost={"shape": "power", "n": 2} | SOJOURN)),
    "intervals": ("sita-opt", "fpi-sita", system({"sizes": [0.5, 2], "values": [4, 0]}, TWO, 1.5, cost=LATE)),
    "batches": ("rnd", "fpi", system(STEPS, [{"setup": FLAT}, {"first_service": FLAT}], cost=LATE, arrivals=BATCHES)),
    "stacked batches": ("rnd", "fpi", system({"power": 1}, [{"discipline": "lcfs"}, {}], arrivals=BATCHES)),
    "own law": ("rr", "fpi-rr", system(STEPS, [{"service": FLAT}, {}], 1.2, cost=SOJOURN)),
    "dedicated": ("sita-rr", "fpi-rr:groups=1/2", system({"power": -1, "most": 4}, STACK, 1.5, cost=SOJOURN)),
}


@pytest.mark.parametrize(("basic", "improved", "scenario"), CASES.values(), ids=CASES)
def test_a_basic_policy_costs_what_is_solved_and_its_improvement_less(basic, improved, scenario):
    exact, result, better = solve(basic, scenario).cost, run(scenario, basic), run(scenario, improved)
    assert result.cost == pytest.approx(exact, abs=2 * result.ci95)
    assert better.cost + better.ci95 < exact
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario


@pytest.mark.parametrize("wrap", [lambda function: function, numba.njit], ids=["python", "numba"])
def test_a_python_function_does_what_the_same_table_does(wrap):
    own, table = (system(weight, TWO, 1.5, cost=LATE) for weight in (wrap(lambda x: 5.0 if x <= 1 else 1.0), STEPS))
    assert solve("rnd:split=0.6", own).cost == pytest.approx(solve("rnd:split=0.6", table).cost)
    assert run(own, "myopic").cost == run(table, "myopic").cost
    assert own.to_dict()["jobs"]["weight"]["function"].endswith("<lambda>")
    assert is_plain_data(table) and not is_plain_data(own)
    assert fingerprint(own) != fingerprint(system(lambda x: 1.0, TWO, 1.5, cost=LATE))


def test_the_observation_has_the_weight_of_the_size_that_is_seen():
    scenario = system(math.sqrt, TWO, 1.5)
    env, rows = DispatchEnv(scenario), []
    seen, _ = env.reset(seed=1)
    for server in [0, 1, 0] * 10:
        rows.append(seen)
        seen, reward, *_ = env.step(server)
        assert -reward == pytest.approx(rows[-1][server] * math.sqrt(rows[-1][2]), rel=1e-5)
    assert pickle.loads(pickle.dumps(env)).step(0)[1] == env.step(0)[1]  # noqa: S301
    u, x = rows[-1][1], rows[-1][2]
    later = math.gamma(1.5) * 0.6 / (2 * 0.4) * x * (2 * u + x)
    assert value_features(scenario, rows[-1], "fpi:split=0.6")[1] == pytest.approx(u * x**0.5 + later, rel=1e-5)
    noisy, _ = DispatchEnv(scenario.replace(jobs=scenario.jobs.replace(estimate=EXP))).reset(seed=1)
    assert noisy[3] == pytest.approx(math.sqrt(noisy[2]))
    assert "weight" not in observation_fields(scenario.replace(observe="counts"))


def test_a_dispatcher_takes_the_weight_from_the_size():
    dispatch = Dispatcher("myopic", system(STEPS, [{}, {"fee": 3}]))
    assert [dispatch(size=size, backlogs=[1, 0]) for size in (0.5, 2)] == [1, 0]


@pytest.mark.parametrize("dispatcher", [{"hold": 1}, {"count": 2}])
def test_a_job_keeps_its_weight_on_a_fleet(dispatcher):
    result = run(system(STEPS, dispatcher=dispatcher), "jsq")  # still M/M/1, with a mean wait of 1
    assert result.cost == pytest.approx(5 - 4 / math.e, abs=2 * result.ci95)


def test_under_processor_sharing_it_is_simulated_and_not_solved():
    scenario = system({"power": 0.5}, [{"discipline": "ps"}], cost=SOJOURN)
    result = run(scenario, "jsq")
    assert result.cost == pytest.approx(math.gamma(2.5) / 0.5, abs=2 * result.ci95)  # a job of size x stays x / (1 - ρ)
    for name in ("rnd", "fpi", "bhulai", "optimal", "pretrained"):
        with pytest.raises(NotApplicable, match="weight of the size"):
            make_policy(name, scenario)


def test_a_cost_with_no_finite_mean_is_not_given_a_number():
    scenario = system({"power": 3}, rate=0.3, size={"dist": "pareto", "shape": 3.5, "low": 1})
    assert math.isfinite(solve("rnd", scenario).cost)
    assert solve("rnd", scenario.replace(cost=SOJOURN)).cost == math.inf
    assert "weight × size" in run(scenario.replace(cost=SOJOURN), "lwl").note


@pytest.mark.parametrize(
    ("weight", "message"),
    [
        ({"power": -1}, "infinite mean"),
        ({"values": [1, 2]}, "needs cutoffs or sizes"),
        ({"cutoffs": [1], "values": [1]}, "need 2 values"),
        ({"sizes": [2, 1], "values": [1, 2]}, "must rise"),
        ({"powr": 1}, "did you mean 'power'"),
        ({"function": "lambda x: x"}, "callable"),
        (lambda x: 1 - x, r"weight function <lambda> gave -\S+ at x ="),
        (lambda x: x.real.missing, "failed at x ="),
    ],
)
def test_a_bad_weight_is_refused_with_its_cause(weight, message):
    with pytest.raises(InputError, match=message):
        system(weight)
