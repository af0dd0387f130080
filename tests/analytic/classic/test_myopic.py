import numpy as np
import pytest

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario
from dispatchgym.envs.engine import SystemBuilder, restart, step
from dispatchgym.envs.engine.running.room import grow

SLEEPY = {"setup": {"dist": "constant", "value": 0.7}, "power": 0.4}
WAKING_LCFS = {"discipline": "lcfs", "speed": 3, "setup": {"dist": "constant", "value": 1.7}, "power": 0.4}
FLEETS = {
    "slots": [{"slots": 3, "contention": 0.2, "speed": 0.6}, {"slots": 2, "fee": 0.3, "speed": 0.5}],
    "ps and srpt": [{"discipline": "ps"}, {"discipline": "srpt", "speed": 1.2}],
    "limits": [
        {"slots": 2, "contention": 0.5, "limit": 3},
        {"limit": 2, "fee": 0.2},
        {"discipline": "lcfs", "limit": 2},
    ],
    "setups": [{"slots": 3, "contention": 0.3, "speed": 0.5, **SLEEPY}, {"discipline": "srpt", **SLEEPY}, SLEEPY],
    "waking lcfs": [WAKING_LCFS, {"speed": 2}, WAKING_LCFS | {"speed": 4}],
    "waking lcfs and limits": [WAKING_LCFS | {"limit": 3}, {"limit": 2}],
}
COSTS = {
    "sojourn": {"of": "sojourn"},
    "square": {"shape": "power", "n": 2},
    "deadline": {"shape": "deadline", "tau": 1},
}


def replay(folder, rows, servers, cost):
    np.savetxt(folder / "log.csv", rows, "%.9f", ",", header="t,x,h", comments="")
    trace = {"path": folder / "log.csv", "time": "t", "size": "x", "weight": "h"}
    return Scenario.parse({"trace": trace, "servers": servers, "cost": cost})


def run(scenario, choices, rule=None):
    """The system after these dispatches. One that ends the trace drains the servers."""
    system = SystemBuilder(scenario).system(0, rule=rule)
    restart(system, 0)
    for server in choices:
        while system.cramped:
            grow(system)
        step(system, server)
    return system


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("fleet", FLEETS)
def test_its_costs_are_those_of_draining_the_true_system_with_and_without_the_job(tmp_path, fleet, cost):
    rng, servers, cost = np.random.default_rng(3), FLEETS[fleet], COSTS[cost] | {"loss": 2.5}
    gaps, sizes, weights = rng.exponential([[0.3], [1], [1]], (3, 22))
    rows, choices = np.c_[gaps.cumsum(), sizes, weights], rng.integers(len(servers), size=22).tolist()
    check_costs(tmp_path, rows, choices, servers, cost)


@pytest.mark.parametrize("cost", [COSTS["square"], {"shape": "deadline", "tau": 0}], ids=["square", "any wait"])
@pytest.mark.parametrize("setup", [{}, {"setup": {"dist": "constant", "value": 0.3}}], ids=["on", "waking"])
@pytest.mark.parametrize("kind", [{}, {"slots": 2}, *({"discipline": d} for d in ("lcfs", "ps", "srpt"))], ids=str)
def test_it_breaks_ties_as_the_engine_does(tmp_path, kind, setup, cost):
    rng = np.random.default_rng(1)
    times, sizes = rng.integers(3, size=20).cumsum() / 10, rng.integers(1, 4, size=20) / 10  # tenths do not add up
    rows = np.c_[times, sizes, rng.exponential(size=20)]
    rows[1:, 0] += 0.1  # a trace must span some time
    check_costs(tmp_path, rows, [0] * 20, [kind | setup, {}], cost)


def check_costs(tmp_path, rows, choices, servers, cost):
    without = run(replay(tmp_path, rows[:2], servers, cost), choices[:2]).total_cost
    for job in range(2, len(rows)):
        folder = tmp_path / str(job)
        folder.mkdir()
        scenario = replay(folder, rows[: job + 1], servers, cost)
        totals = np.array([run(scenario, [*choices[:job], server]).total_cost for server in range(scenario.k)])
        rule = make_policy("myopic", scenario).rule
        system = run(scenario, choices[:job], rule)
        assert totals[rule.choose(system.seen)] == pytest.approx(totals.min())
        assert rule.costs == pytest.approx(totals - without, abs=1e-8)
        without = totals[choices[job]]


@pytest.mark.parametrize(("view", "marked"), [({}, False), ({"refresh": 1}, True), ({"backlogs": "estimated"}, True)])
def test_it_is_an_approximation_unless_it_sees_the_truth(view, marked):
    jobs = {"size": {"dist": "exponential", "mean": 1}}
    scenario = {"arrivals": {"load": 0.5}, "jobs": jobs, "servers": FLEETS["slots"], "dispatcher": view}
    assert ("approximation" in make_policy("myopic", scenario).details) == marked
