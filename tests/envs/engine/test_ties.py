"""A time that rounding has moved off a threshold counts as on it."""

from fractions import Fraction

import numpy as np
import pytest

from dispatchgym.analytic import make_policy, solve
from dispatchgym.envs import Cost, load_scenario, simulate


def constant(value):
    return {"dist": "constant", "value": value}


def replay(folder, times, sizes, **scenario):
    path = folder / "jobs.csv"
    path.write_text("t,x\n" + "".join(f"{t},{x}\n" for t, x in zip(times, sizes, strict=True)))
    return load_scenario({"trace": {"path": str(path), "time": "t", "size": "x"}, **scenario})


def test_a_cost_takes_a_tied_time_as_on_its_threshold():
    above, below = 0.2 + 0.1, 0.7 - 0.4
    assert below < 0.3 < above
    times = [0.3 - 1e-9, below, 0.3, above, 0.3 + 1e-9]
    assert Cost(shape="deadline", tau=0.3)(times).tolist() == [0, 0, 0, 0, 1]
    assert Cost(shape="power", n=0, start=0.3)(times).tolist() == [0, 1, 1, 1, 1]
    assert Cost(shape="power", n=0, stop=0.3)(times).tolist() == [1, 0, 0, 0, 0]
    assert Cost(shape="deadline", tau=0)([0, 1e-300]).tolist() == [0, 1]


@pytest.mark.parametrize(
    ("arrivals", "server", "of", "late"),
    [
        ({}, {"setup": constant(0.2)}, "sojourn", 0.08796),
        ({"batch": constant(4)}, {}, "wait", 0.06524),
    ],
)
def test_the_simulator_and_the_solver_agree_on_a_deadline_that_sums_meet(arrivals, server, of, late):
    cost = {"of": of, "shape": "deadline", "tau": 0.3}
    scenario = {"arrivals": {"load": 0.1, **arrivals}, "jobs": {"size": constant(0.1)}, "servers": [server]}
    scenario = load_scenario({**scenario, "cost": cost})
    result = simulate(scenario, make_policy("rnd", scenario), jobs=20_000)
    assert solve("rnd", scenario).cost == pytest.approx(late, abs=1e-5)
    assert result.cost == pytest.approx(late, abs=2 * result.ci95)


@pytest.mark.parametrize(
    ("spec", "sizes", "waits"),
    [
        ("dice:thresholds=0.3", [0.2, 5, 0.1], 0.2),  # 0.2 + 0.1 is within the threshold
        ("card:cutoffs=0.01/1,thresholds=0.3", [5, 0.2, 0.1, 0.1], 0.2 + 0.3),
    ],
)
def test_a_backlog_that_reaches_a_threshold_is_within_it(tmp_path, spec, sizes, waits):
    scenario = replay(tmp_path, [0] * len(sizes) + [100], [*sizes, 0.1], servers=[{"count": 2}])
    assert simulate(scenario, make_policy(spec, scenario)).wait == pytest.approx(waits / (len(sizes) + 1))


@pytest.mark.parametrize("name", ["sita-e", "sita-rr", "card:tuning_jobs=0", "myopic", "fpi"])
def test_a_policy_decides_alike_in_tenths_where_estimates_and_costs_tie(name):
    costs = []
    for unit in (1, 0.1):
        sizes = {"dist": "discrete", "values": [round(unit * n, 1) for n in (1, 3, 9)]}
        jobs = {"size": sizes, "estimate": {"dist": "discrete", "values": [1, 3, 9]}}
        cost = {"shape": "deadline", "tau": round(4 * unit, 1)}
        scenario = load_scenario({"arrivals": {"load": 0.5}, "jobs": jobs, "servers": [{"count": 3}], "cost": cost})
        costs.append(simulate(scenario, make_policy(name, scenario), jobs=2000, reps=2).costs)
    assert np.allclose(*costs, rtol=1e-9)


def test_a_server_that_empties_as_a_job_arrives_is_idle(tmp_path):
    cost, servers = {"shape": "deadline", "tau": 0}, [{"power": 1, "switch_off": True}]
    scenario = replay(tmp_path, [0, 0, 0.3], [0.2, 0.1, 0.1], servers=servers, cost=cost)
    assert simulate(scenario, make_policy("lwl", scenario)).cost == pytest.approx((1 + 0.4) / 3)  # one job waits


def test_a_job_that_ends_as_another_arrives_is_not_preempted(tmp_path):
    scenario = replay(tmp_path, [0, 0, 0, 0.3], [1, 0.1, 0.2, 1], servers=[{"discipline": "lcfs"}])
    assert simulate(scenario, make_policy("lwl", scenario)).wait == pytest.approx((0.1 + 2 * 0.2 + 1) / 4)


def test_backlogs_of_different_sums_tie(tmp_path):
    scenario = replay(tmp_path, [0, 0, 0, 0, 9], [0.1, 0.3, 0.2, 1, 1], servers=[{}, {"fee": 5}], cost={"scale": 0})
    assert simulate(scenario, make_policy("lwl", scenario)).cost == 1  # only the second job pays the fee


def test_srpt_with_equal_sizes_has_the_squared_wait_of_fcfs():
    jobs, cost = {"size": constant(1)}, {"shape": "power", "n": 2}
    scenario = load_scenario(
        {"arrivals": {"load": 0.9}, "jobs": jobs, "servers": [{"discipline": "srpt"}], "cost": cost}
    )
    result = simulate(scenario, make_policy("rr", scenario), jobs=100_000, workers=1)
    assert result.cost == pytest.approx(2 * 4.5**2 + 0.9 / (3 * 0.1), abs=2 * result.ci95)  # Takács
    assert result.ci95 < 5


def ends_in_whole_numbers(arrivals, sizes, kind):
    """When each job ends, by the manual's rules for ties and with no rounding."""
    left, ends, now, present = [Fraction(size) for size in sizes], {}, Fraction(0), []
    for job, until in enumerate([*arrivals, 10**9]):
        while present and now < until:
            served = {
                "fcfs": present[: kind.get("slots", 1)],
                "lcfs": present[-1:],
                "ps": present[:],
                "srpt": [min(present, key=lambda one: (left[one], one))],
            }[kind.get("discipline", "fcfs")]
            stretch = len(served) if kind.get("discipline") == "ps" else 1
            work = min((until - now) / stretch, *(left[one] for one in served))
            now += work * stretch
            for one in served:
                left[one] -= work
                if not left[one]:
                    ends[one] = now
                    present.remove(one)
        now = Fraction(until)
        present.append(job)
    return np.array([float(ends[job]) for job in range(len(sizes))])


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize("kind", [{}, {"slots": 2}, *({"discipline": d} for d in ("lcfs", "ps", "srpt"))], ids=str)
def test_each_discipline_breaks_ties_as_the_manual_says_in_any_unit(tmp_path, kind, unit):
    rng = np.random.default_rng(0)
    arrivals, sizes = rng.integers(7, size=200).cumsum(), rng.integers(1, 5, size=200)
    weights = rng.exponential(size=200)  # they tell equal jobs apart
    sojourns = ends_in_whole_numbers(arrivals.tolist(), sizes.tolist(), kind) - arrivals
    rows = np.c_[arrivals * unit, sizes * unit, weights]
    np.savetxt(tmp_path / "jobs.csv", rows, ["%.1f", "%.1f", "%.17f"], ",", header="t,x,w", comments="")
    trace = {"path": tmp_path / "jobs.csv", "time": "t", "size": "x", "weight": "w", "time_unit": "s"}
    scenario = load_scenario({"trace": trace, "servers": [kind], "cost": {"of": "sojourn"}})
    result = simulate(scenario, make_policy("rr", scenario))
    assert result.cost == pytest.approx(unit * np.mean(weights * sojourns), rel=1e-9)
