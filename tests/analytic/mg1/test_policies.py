import itertools

import numpy as np
import pytest

from dispatchgym.analytic import make_policy, solve
from dispatchgym.analytic.mg1 import Queue, lookahead, settle_switch_off, value_function
from dispatchgym.analytic.mg1.tables import error_at, look_up, tabulate
from dispatchgym.envs import Constant, Cost, Exponential, Geometric, Lognormal, Pareto, Scenario, Uniform, simulate
from dispatchgym.envs.engine import SystemBuilder, restart

EXP, TWO = Exponential(mean=1), Constant(value=2)
QUOTIENT, DEADLINE = Cost(shape="quotient", a=1), Cost(shape="deadline", tau=2)
UNEQUAL = [{"speed": 2}, {}]


def scenario(servers, cost=None, size=EXP, load=0.6, batch=None, weight=None):
    arrivals, jobs = {"load": load, "batch": batch}, {"size": size, "weight": weight}
    return Scenario(arrivals=arrivals, jobs=jobs, servers=servers, cost=cost or Cost())


SCENARIOS = {
    "deadline": scenario(UNEQUAL, DEADLINE),
    "lognormal": scenario(UNEQUAL, QUOTIENT.replace(of="sojourn"), Lognormal(mu=0, sigma=1)),
    "power and setup": scenario([{"count": 3, "setup": EXP, "power": 2}], load=0.3),
    "batches": scenario([{"speed": 2, "setup": TWO, "power": 1}, {"fee": 0.1}], DEADLINE, batch=Geometric(mean=3)),
    "atoms": scenario([{"count": 2}], DEADLINE.replace(of="sojourn"), Constant(value=1), batch=Constant(value=4)),
    "first service": scenario([{"count": 2, "first_service": TWO}], Cost(shape="power", n=2), batch=TWO),
    "slowdown": scenario(UNEQUAL, QUOTIENT.replace(of="sojourn"), Uniform(low=0.5, high=3), weight="slowdown"),
    "mixed": scenario([{"discipline": "lcfs"}, {"cost": QUOTIENT}], batch=TWO, weight=EXP),
}


@pytest.mark.parametrize(
    ("name", "basic", "improved"),
    [(name, "rnd", "fpi") for name in SCENARIOS]
    + [(name, "sita-opt", "fpi-sita") for name in ("deadline", "power and setup", "atoms", "first service")],
)
def test_the_basic_policy_costs_what_is_computed_and_fpi_no_more(name, basic, improved):
    system = SCENARIOS[name]
    policy = make_policy(basic, system)
    exact, run = policy.solver(), simulate(system, policy, jobs=40_000, workers=1)
    assert run.cost == pytest.approx(exact.cost, abs=2 * run.ci95)
    better = make_policy(improved, system)
    assert better.values.mean_cost == pytest.approx(exact.cost, rel=1e-3)
    assert simulate(system, better, jobs=20_000, workers=1).cost < exact.cost


def test_the_split_is_the_best_for_the_scenarios_own_cost():
    system = SCENARIOS["deadline"]
    costs = [solve("rnd", system, split=(share,)).cost for share in np.linspace(0.5, 0.95, 46)]
    assert solve("rnd", system).cost <= min(costs) + 1e-7


@pytest.mark.parametrize("cost", [DEADLINE, QUOTIENT, Cost(shape="power", n=1.5), Cost(shape="power", n=2, start=1)])
def test_a_table_matches_the_value_function_inside_and_far_past_its_end(cost):
    queue = Queue(0.7, EXP, setup=TWO)
    table, value = tabulate(queue, cost), value_function(queue, cost)
    for u in (0.7, 1.9, 8.0):
        assert look_up(table, u) == pytest.approx(value(u), abs=error_at(table, u) + 1e-9)
    assert look_up(table, 1e5) == pytest.approx(value(1e5), rel=0.05)


def test_fpi_applies_to_sizes_of_infinite_variance_with_setup():
    system = scenario([{"count": 2, "setup": TWO}], size=Pareto(shape=1.5, low=1))
    assert make_policy("fpi", system).values.mean_cost == np.inf


def test_a_small_batch_gets_the_best_of_all_orders_and_assignments():
    system = scenario(UNEQUAL, Cost(shape="power", n=2), batch=Constant(value=4), weight=EXP)
    rule = make_policy("fpi:split=0.7", system).rule
    tables = [station.table for station in rule.values.stations]

    def total(view, order, servers):
        backlog, cost = view.backlog.copy(), 0.0
        for row, server in zip(order, servers, strict=True):
            cost += view.batch[row, 1] * backlog[server] ** 2
            backlog[server] += view.batch[row, 0] / (2, 1)[server]
        return cost + sum(map(look_up, tables, backlog))

    for seed in range(5):
        state = SystemBuilder(system).system(seed, False)
        restart(state, 0)
        view = state.seen
        view.backlog[:] = np.random.default_rng(seed).exponential(1, 2)
        rule.arrange(view)
        options = itertools.product(itertools.permutations(range(4)), itertools.product(range(2), repeat=4))
        assert total(view, view.order[:4], rule.plan[:4]) == pytest.approx(min(total(view, *o) for o in options))


def test_a_certified_decision_is_the_exact_one():
    system = scenario(UNEQUAL, QUOTIENT, load=0.5)
    policy = make_policy("fpi-certified:split=0.6,degree=128", system)
    values = [value_function(Queue(0.9, EXP.scaled(0.5)), QUOTIENT), value_function(Queue(0.6, EXP), QUOTIENT)]
    rng, view, degrees = np.random.default_rng(0), SystemBuilder(system).view(0), []
    for _ in range(10):
        view.backlog[:], view.service[:] = rng.exponential(1.5, 2), rng.exponential() * np.array([0.5, 1])
        exact = [QUOTIENT(u) + v(u + x) - v(u) for v, u, x in zip(values, view.backlog, view.service, strict=True)]
        server = policy.rule.choose(view)
        degrees.append(policy.rule.degree)
        assert server == np.argmin(exact) or degrees[-1] == -1
    assert degrees.count(-1) <= 2 < len(set(degrees))
    assert sum(simulate(system, policy, jobs=2000, workers=1).details.values()) == pytest.approx(1)


def test_lookahead_beats_fpi_on_two_equal_servers():
    system = scenario([{"count": 2}], load=0.8)
    fpi, deeper = (simulate(system, make_policy(p, system), jobs=30_000, workers=1) for p in ("fpi", "lookahead"))
    gains = np.subtract(fpi.costs, deeper.costs)
    assert gains.mean() > 3 * gains.std(ddof=1) / len(gains) ** 0.5


@pytest.mark.parametrize("weight", [None, "slowdown"])
def test_lookahead_decides_the_same_by_its_formula_as_by_its_tables(weight):
    system = scenario([{"speed": 2, "fee": 0.2}, {"count": 2}], size=Uniform(low=0.5, high=3), weight=weight)
    rule = make_policy("lookahead", system).rule
    assert rule.linear
    quick = simulate(system, rule, jobs=2000, reps=1)
    rule.linear = False
    assert simulate(system, rule, jobs=2000, reps=1) == quick


def test_lookahead_with_pooled_intervals_keeps_its_gain_on_fpi_sita(monkeypatch):
    system = scenario([{"count": 16}], load=0.9)

    def cost(name):
        return simulate(system, make_policy(name, system), jobs=4000, reps=4, workers=1).cost

    basic, plain = cost("fpi-sita"), cost("lookahead")
    monkeypatch.setattr(lookahead, "MAX_INTERVALS", 8)
    assert 0 < abs(cost("lookahead") - plain) < (basic - plain) / 3


@pytest.mark.parametrize("size", [EXP, TWO, Geometric(mean=3), Pareto(shape=1.2, low=1), Lognormal(mu=-40, sigma=2)])
def test_sita_e_gives_each_server_work_in_proportion_to_its_speed(size):
    cuts = make_policy("sita-e", scenario([{"speed": 1}, {"speed": 5}, {"speed": 2}], size=size)).rule.cuts
    assert size.moment_below(1, cuts) / size.mean == pytest.approx([1 / 8, 6 / 8], rel=1e-9)


@pytest.mark.parametrize("k", [32, 200])
def test_sita_opt_leaves_slow_servers_idle_where_that_pays(k):
    """No equal load is near this optimum. With equal sizes, intervals are a random split, whose best is known."""
    servers = [{"count": k // 2, "speed": 4}, {"count": k // 2}]
    system = scenario(servers, Cost(of="sojourn"), Constant(value=1), load=0.5)
    assert solve("sita-opt", system).cost == pytest.approx(solve("rnd", system).cost, rel=1e-4)


@pytest.mark.parametrize(("power", "sleeps"), [(2.9, False), (3.1, True)])
def test_auto_switches_off_above_the_critical_power(power, sleeps):
    """λ (2 E[D] + λ E[D²]) / (2 (1 - ρ)) = 3."""
    system = scenario([{"count": 2, "setup": TWO, "power": power, "switch_off": "auto"}], load=0.5)
    assert settle_switch_off(system).servers[0].switch_off is sleeps
    costs = [
        solve("rnd:split=0.5", system.replace(servers=[system.servers[0].replace(switch_off=off)])).cost
        for off in ("auto", True, False)
    ]
    assert costs[0] == min(costs[1:])
