"""Far tails, Python functions, arrays and ties. Most queues here are M/M/1 at load 0.5, whose delays are known."""

import math

import numpy as np
import pytest

from dispatchgym.analytic import solve
from dispatchgym.analytic.mg1 import Piece, Queue, critical_power, value_function
from dispatchgym.analytic.mg1.tables import tabulate
from dispatchgym.envs import Constant, Cost, Discrete, Exponential, InputError, NotApplicable, Pareto, Scenario

UNIT = Exponential(mean=1)
MM1 = Queue(0.5, UNIT)


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr("dispatchgym.analytic.mg1.value.POINTS", 2**14)


def deadline(tau, of="wait"):
    return Cost(shape="deadline", tau=tau, of=of)


def fleet(k, load, **settings):
    return Scenario(arrivals={"load": load}, jobs={"size": UNIT}, servers=[{"count": k}], **settings)


@pytest.mark.parametrize("tau", [30, 60, 200])
def test_a_far_deadline_is_right_to_its_own_digits(tau):
    v = value_function(MM1, deadline(tau, "sojourn"))
    assert abs(v.mean_cost - math.exp(-tau / 2)) <= v.mean_error < 0.01 * v.mean_cost


def test_a_rare_long_setup_is_not_lost_in_the_tail():
    queue = Queue(0.5, UNIT, setup=Discrete(values=[0, 100], probabilities=[1 - 1e-11, 1e-11]))
    v = value_function(queue, deadline(60))
    assert v.mean_cost + v.mean_error > 1e-11 / 2  # half of the jobs start a setup


def test_a_closed_form_keeps_its_digits_or_states_their_loss():
    light = Queue(0.01, UNIT)
    chance = 0.01 * math.exp(-0.99 * 200)
    assert value_function(light, deadline(200)).mean_cost == pytest.approx(chance, rel=1e-9, abs=0)
    v = value_function(light, Cost(start=200))
    assert abs(v.mean_cost - chance * (200 + 1 / 0.99)) <= v.mean_error < 1e-14


@pytest.mark.parametrize("a", [0.25, 0.4])
def test_a_function_that_grows_exponentially_gets_its_mean(a):
    v = value_function(MM1, lambda w: math.exp(a * w))
    assert abs(v.mean_cost - (0.5 + 0.25 / (0.5 - a))) <= v.mean_error < 1e-3 * v.mean_cost
    assert v([1, 10]) == pytest.approx(value_function(MM1, Piece(a=-a))([1, 10]), rel=1e-5)


def test_its_table_is_right_at_small_backlogs():
    table, exact = tabulate(MM1, Cost(function=lambda w: math.exp(w / 4))), value_function(MM1, Piece(a=-0.25))
    assert table.mean_cost == pytest.approx(1.5, rel=1e-3)
    assert table.values[200] == pytest.approx(exact(200 / table.per_step), rel=1e-3)


@pytest.mark.parametrize(
    ("queue", "function"),
    [
        (MM1, lambda w: math.exp(w / 2)),
        (MM1, lambda w: math.exp(0.6 * w)),
        (MM1, lambda w: 1 / (w - math.e) ** 2),
        (Queue(0.2, Pareto(shape=2.5, low=1)), lambda w: w * w),
        (Queue(0.2, Pareto(shape=2, low=1)), lambda w: w),
    ],
)
def test_a_function_with_no_mean_is_refused(queue, function):
    with pytest.raises(NotApplicable, match="did not converge"):
        value_function(queue, function)


def test_an_exception_in_a_function_keeps_its_message_and_cause():
    def tariff(w):
        raise KeyError("no such tariff")

    scenario = fleet(2, 0.5, cost=Cost(function=tariff))
    for attempt in (lambda: value_function(MM1, tariff), lambda: solve("rnd", scenario)):
        with pytest.raises(InputError, match="no such tariff") as caught:
            attempt()
        assert isinstance(caught.value.__cause__, KeyError)


@pytest.mark.parametrize(
    ("function", "cost"),
    [(lambda w: w > 2.1, deadline(2.1)), (lambda w: w * w, Cost(shape="power", n=2))],
)
def test_a_plain_function_has_the_values_of_its_closed_form(function, cost):
    u = np.array([[0, 1e-6, 0.3, 2.099], [2.1, 2.101, 40, 900]])
    v, exact = value_function(MM1, function), value_function(MM1, cost, method="closed form")
    assert (abs(v(u) - exact(u)) <= v.error(u)).all()
    assert v(u) == pytest.approx(exact(u), rel=1e-5, abs=1e-6)
    assert v([]).shape == (0,)


def test_the_critical_power_takes_a_plain_function():
    queue = Queue(0.5, UNIT, setup=Constant(value=2))
    assert critical_power(queue, lambda w: w) == pytest.approx(critical_power(queue, Cost()), rel=1e-5)


def test_more_points_of_a_curve_need_few_more_calls_of_the_cost():
    calls = []
    v = value_function(MM1, lambda w: calls.append(w) or math.tanh(w))
    v(1)
    before = len(calls)
    v(np.linspace(0, 10, 200))
    assert len(calls) < 1.2 * before


@pytest.mark.parametrize("unit", [1, 0.1, 1 / 3, 7, 1e-3])
def test_a_delay_on_the_deadline_is_in_time_in_any_unit(unit):
    size, tau = Constant(value=0.1 * unit), 0.3 * unit
    setup = Queue(1 / unit, size, setup=Constant(value=0.2 * unit))
    assert value_function(setup, deadline(tau, "sojourn")).mean_cost == pytest.approx(0.08796, abs=1e-5)
    batch = Queue(1 / unit, size, batch=Constant(value=4))
    assert value_function(batch, deadline(tau)).mean_cost == pytest.approx(0.06524, abs=1e-5)


@pytest.mark.parametrize("setup", [0.2, 0.2 * (1 + 1e-11), 0.2345678])
@pytest.mark.parametrize("jobs", [1, 3])
def test_an_atom_falls_on_its_own_side_of_a_threshold(setup, jobs):
    """The last job of a batch that wakes the server stays for exactly setup + jobs × size, once in a busy period."""
    queue = Queue(1, Constant(value=0.1), Constant(value=jobs), Constant(value=setup))
    stay, atom = setup + jobs * 0.1, 0.9 / (jobs + setup)
    early, on, late = (stay * (1 + shift) for shift in (-1e-7, -2e-11, 1e-7))

    def mean(**term):
        return value_function(queue, Cost(of="sojourn", **term)).mean_cost

    in_time = mean(shape="deadline", tau=on)
    assert mean(shape="deadline", tau=early) == pytest.approx(in_time + atom, abs=1e-5)
    assert mean(shape="deadline", tau=late) == pytest.approx(in_time, abs=1e-5)
    assert mean(shape="power", n=0, start=stay * (1 + 2e-11)) == pytest.approx(in_time + atom, abs=1e-5)


def erlang_wait(k, load):
    """The mean wait in the Erl(k)/M/1 queue, from the root of its transform."""
    root = 0.0
    for _ in range(200):
        root = (k * load / (k * load + 1 - root)) ** k
    return root / (1 - root)


@pytest.mark.parametrize("load", [0.001, 0.5])
def test_the_open_loop_error_covers_the_true_wait(load):
    solution = solve("periodic", fleet(30, load), servers=tuple(range(30)))
    assert abs(solution.cost - erlang_wait(30, load)) <= solution.details["error"] < 1e-9


def test_the_error_of_a_cut_chain_covers_the_true_wait():
    scenario = fleet(1, 0.8, observe="counts")
    rough, fine = (solve("bhulai", scenario, tolerance=tolerance) for tolerance in (0.1, 1e-7))
    assert 1e-4 < abs(rough.cost - 4) <= rough.details["error"]
    assert abs(fine.wait - 4) <= fine.details["wait_error"] < 4e-6


@pytest.mark.parametrize(("policy", "cost"), [("rnd", Cost()), ("rnd", deadline(2)), ("rr", Cost())])
def test_the_value_of_a_solution_takes_arrays(policy, cost):
    value = solve(policy, fleet(2, 0.5, cost=cost)).value
    assert value([[0, 1], [2, 3]]) == pytest.approx(np.reshape([value(u) for u in range(4)], (2, 2)))
    assert isinstance(value(1), float)
    with pytest.raises(InputError, match="not negative"):
        value([1, -1])


@pytest.mark.parametrize("load", [0.001, 0.5])
def test_the_round_robin_error_covers_the_true_wait(load):
    solution = solve("rr", fleet(30, load))
    assert abs(solution.cost - erlang_wait(30, load)) <= solution.details["error"] < 1e-7


def test_the_optimum_owns_up_to_a_deadline_past_its_grid():
    solution = solve("optimal:cells=16", fleet(2, 0.5, cost=deadline(60, "sojourn")))
    assert solution.cost + solution.details["error"] >= math.exp(-60)  # the chance that the job itself takes longer
