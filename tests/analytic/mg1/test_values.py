import math

import numpy as np
import pytest
from scipy.integrate import quad

from dispatchgym.analytic import mg1, solve
from dispatchgym.analytic.mg1 import Piece, Queue, value_function
from dispatchgym.envs import (
    Constant,
    Cost,
    Coxian,
    Discrete,
    Erlang,
    Exponential,
    Geometric,
    InputError,
    Lognormal,
    NotApplicable,
    Pareto,
    Scenario,
    Term,
    Uniform,
    Weibull,
)

HALF, UNIT = Exponential(mean=0.5), Constant(value=1)
MM1 = Queue(1, HALF)
QUOTIENT, SOFT = Cost(shape="quotient", a=1), Cost(shape="exponential", s=0.7)
BATCHES = Queue(0.5, Exponential(mean=1), batch=Geometric(mean=3), setup=Constant(value=2))
STAIRS = Cost(
    terms=[Term(shape="power", n=2, stop=1.5), Term(start=1.5, scale=2), Term(shape="exponential", s=1, start=1)]
)


@pytest.fixture
def coarse(monkeypatch):
    monkeypatch.setattr("dispatchgym.analytic.mg1.value.POINTS", 2**12)


def deadline(tau, of="wait"):
    return Cost(shape="deadline", tau=tau, of=of)


def one_server(rate, size, cost, **server):
    return Scenario(arrivals={"rate": rate}, jobs={"size": size}, servers=[server], cost=cost)


@pytest.mark.parametrize(
    ("rate", "size", "cost", "mean", "values"),
    [
        (1, HALF, deadline(2), 0.0676676416183, {1: 0.0972088746982, 2: 0.593994150290, 4: 4.32332358382}),
        (1, HALF, QUOTIENT, 0.189275187882, {1: 0.409374238965, 2: 1.53091330454, 4: 4.41392756177}),
        (0.8, UNIT, deadline(2.5), 0.295147646508, {1: 0.295147646508, 2: 1.39117001679, 4: 6.53816414709}),
        (0.95, UNIT, deadline(40), 0.0165250274197, {10: 2.30970605821, 39.5: 156.119448320}),
    ],
)
def test_solve_gives_the_values_of_an_independent_solver(rate, size, cost, mean, values):
    solution = solve("rnd", one_server(rate, size, cost))
    assert solution.cost == pytest.approx(mean, rel=1e-9)
    assert [solution.value(u) for u in values] == pytest.approx(list(values.values()), rel=1e-9)


def test_geometric_batches_with_setup_wait_as_example_1_says():
    scenario = one_server(0.5, BATCHES.service, Cost(), setup=BATCHES.setup)
    solution = solve("rnd", scenario.replace(arrivals={"rate": 0.5, "batch": BATCHES.batch}))
    assert (solution.cost, solution.wait, solution.sojourn) == pytest.approx((6.75, 6.75, 7.75), rel=1e-12)


@pytest.mark.parametrize(
    ("queue", "cost"),
    [
        (Queue(0.7, Erlang(k=3, mean=1)), STAIRS),
        (Queue(0.4, Coxian(p=[0.5], rates=[2, 0.5])), deadline(3)),
        (Queue(0.3, Geometric(mean=2)), deadline(6.5)),
        (Queue(0.8, UNIT), STAIRS),
        (MM1, deadline(0)),
        (MM1, deadline(300)),
        (MM1, [Piece(1 + 2j, n=2, a=1 + 3j), Piece(1, n=1, a=0.5j, start=1, stop=3)]),
        (BATCHES, SOFT.replace(of="sojourn")),
        (Queue(0.5, Uniform(low=0, high=2), Constant(value=3), first_service=Exponential(mean=2)), SOFT),
        (Queue(0.3, Discrete(values=[1, 3]), slowdown=True), SOFT.replace(of="sojourn")),
    ],
)
def test_closed_forms_agree_with_the_numerical_route_within_its_error(queue, cost):
    exact, numerical = (value_function(queue, cost, method=method) for method in ("closed form", "numerical"))
    assert abs(numerical.mean_cost - exact.mean_cost) <= numerical.mean_error + 1e-12 < 1e-4
    assert abs(numerical(2.3) - exact(2.3)) <= numerical.error(2.3) + 1e-9 < 1e-3


@pytest.mark.parametrize(
    ("queue", "cost"),
    [
        (Queue(0.7, Erlang(k=2, mean=1)), deadline(2)),
        (Queue(0.3, Discrete(values=[1, 3])), STAIRS),
        (Queue(0.4, Lognormal(mu=0, sigma=0.8)), deadline(3)),
        (Queue(0.5, Weibull(shape=0.7, scale=1)), QUOTIENT),
        (Queue(0.2, Pareto(shape=1.5, low=1)), SOFT),
        (Queue(1, HALF, setup=Exponential(mean=1)), Cost(shape="power", n=1.5)),
        (Queue(1, HALF, first_service=UNIT), Cost(function=math.log1p)),
        (Queue(1, HALF), Cost(shape="power", n=3)),
    ],
)
def test_the_value_function_satisfies_poissons_equation(queue, cost, coarse):
    """v'(u) = λ (f(u) - f̄ + E[v(u + X)] - v(u))."""
    v, u, law = value_function(queue, cost), 0.8, queue.service
    if law.atoms():
        sizes, masses = law.atoms()
    else:
        nodes, weights = np.polynomial.legendre.leggauss(24)
        depth = (1 + nodes) / 2
        sizes, masses = law.quantile(1 - depth**3), 1.5 * depth**2 * weights
    slope = (v(u + 1e-3) - v(u - 1e-3)) / 2e-3
    assert slope == pytest.approx(queue.rate * (cost(u) - v.mean_cost + masses @ v(u + sizes) - v(u)), rel=2e-3)


@pytest.mark.parametrize(
    ("queue", "cost"),
    [
        (Queue(0.6, UNIT), deadline(2.5)),
        (Queue(0.3, Lognormal(mu=0, sigma=0.8), first_service=Constant(value=2)), QUOTIENT),
        (Queue(0.4, UNIT, Geometric(mean=2), Constant(value=1)), deadline(3, "sojourn")),
        (BATCHES, SOFT),
    ],
)
def test_the_value_is_the_simulated_extra_cost_of_starting_at_u(queue, cost):
    rng, runs = np.random.default_rng(1), 10_000
    backlog, extra = np.array([np.full(runs, 3.0), np.zeros(runs)]), np.zeros(runs)
    for _ in range(60):
        backlog = np.maximum(backlog - rng.exponential(queue.batch_mean / queue.rate, runs), 0)
        batch = queue.batch.sample(rng, runs) if queue.batch else np.ones(runs)
        for place in range(int(batch.max())):
            here = np.flatnonzero(batch > place)
            wait, size = backlog[:, here], queue.service.sample(rng, len(here))
            if queue.first_service:
                size = np.where(wait == 0, queue.first_service.value, size)
            if queue.setup:
                wait = np.where(wait == 0, queue.setup.value, wait)
            extra[here] -= np.diff(cost(wait + size * (cost.of == "sojourn")), axis=0)[0]
            backlog[:, here] = wait + size
    assert value_function(queue, cost)(3) == pytest.approx(extra.mean(), abs=4 * extra.std() / runs**0.5)


def test_the_value_generating_function_is_equation_25():
    s, u, batch_rate, x, d = 0.4, 1.7, 0.5 / 3, 1 / 1.4, math.exp(-0.8)
    ahead = 1 / (3 - 2 * x)
    bracket = math.exp(-s * u) - 1 + (s + (1 - d) * (batch_rate - s)) / (1 + 2 * batch_rate) * u
    expected = 3 * ahead / (s / batch_rate + x * ahead - 1) * bracket
    assert mg1.value_generating_function(BATCHES, s)(u) == pytest.approx(expected, rel=1e-12)
    assert mg1.value_generating_function(BATCHES, s, of="sojourn")(u) == pytest.approx(expected * x, rel=1e-12)


def test_the_mm1_sojourn_is_exponential():
    assert mg1.delay_moment(MM1, 12, of="sojourn") == pytest.approx(math.factorial(12), rel=1e-12)
    assert mg1.delay_transform(MM1, 1 + 2j, of="sojourn") == pytest.approx(1 / (2 + 2j))
    assert mg1.decay_rate(MM1) == pytest.approx(1)
    assert value_function(MM1, [Piece(a=-0.5)], of="sojourn").mean_cost == pytest.approx(2)
    expected = quad(lambda t: t**0.5 * math.exp(-t), 0, np.inf)[0]
    assert value_function(MM1, Cost(shape="power", n=0.5, of="sojourn")).mean_cost == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("cost", [Cost(), Cost(shape="power", n=2), SOFT, deadline(3, "sojourn")])
def test_the_three_ways_to_the_switch_off_decision_agree(cost, coarse):
    powers = [mg1.critical_power(BATCHES, cost, way=way) for way in ("slope", "mean costs", "one idle period")]
    assert powers == pytest.approx([powers[0]] * 3, rel=1e-4)
    if cost.slope:
        assert powers[0] == pytest.approx(0.5 * (2 * 2 + 0.5 / 3 * 4) / (2 * 0.5))


@pytest.mark.parametrize(
    ("attempt", "reason"),
    [
        (lambda: Queue(2, HALF), "load is 1"),
        (lambda: value_function(MM1, [Piece(a=-1.5)]), "no finite mean"),
        (lambda: value_function(Queue(0.1, Pareto(shape=2.5, low=1)), Cost(shape="power", n=2)), "order 3"),
        (lambda: value_function(MM1, QUOTIENT, method="closed form"), "closed forms"),
        (lambda: value_function(MM1, SOFT)(-1), "not negative"),
        (lambda: mg1.taylor_bounds(MM1, Cost(shape="exponential", s=1.2), degree=3), "exponential type 1.2"),
        (lambda: mg1.taylor_bounds(MM1, QUOTIENT, degree=3), "not an entire function"),
    ],
)
def test_what_has_no_answer_is_refused_with_the_reason(attempt, reason):
    with pytest.raises(InputError, match=reason):
        attempt()


@pytest.mark.parametrize("scheme", ["bernstein", "trigonometric", "near-optimal"])
@pytest.mark.parametrize("error", ["modulus", "measured"])
def test_bounds_contain_the_value_and_narrow_with_the_degree(scheme, error, coarse):
    rng = np.random.default_rng(len(scheme + error))
    queue, cost = Queue(rng.uniform(0.2, 0.8), Erlang(k=2, mean=1)), Cost(shape="quotient", a=rng.uniform(0.5, 3))
    u, grid, widths = rng.uniform(0, 10), np.linspace(0, 50, 2000), []
    truth = value_function(queue, cost)(u)
    for degree in (4, 32, 256):
        bounds = mg1.value_bounds(queue, cost, degree=degree, tau=15, scheme=scheme, error=error)
        low, high = bounds(u)
        assert low <= truth <= high
        assert (bounds.costs[0](grid) <= cost(grid) + 1e-15).all()
        assert (cost(grid) <= bounds.costs[1](grid) + 1e-15).all()
        widths.append(high - low)
    assert widths[0] > widths[1] > widths[2]


def test_taylor_bounds_close_only_below_the_decay_rate():
    def width(s, degree):
        cost = Cost(shape="exponential", s=s)
        low, high = mg1.taylor_bounds(MM1, cost, degree=degree, check=False).core(2)
        assert low <= value_function(MM1, cost).core(2) <= high
        return high - low

    assert width(0.5, 25) < 1e-4 * width(0.5, 5)
    assert width(1.5, 25) > width(1.5, 5)


def test_a_split_that_overloads_a_server_is_refused():
    scenario = one_server(1.5, UNIT, SOFT, count=2)
    with pytest.raises(NotApplicable, match=r"server 0 gets a load of 1\.35"):
        solve("rnd:split=0.9/0.1", scenario)
