from fractions import Fraction
from math import prod

import numpy as np
import pytest

from dispatchgym.analytic.coxian import CoxianQueue, as_coxian, two_moment_fit
from dispatchgym.envs import Coxian, Erlang, Exponential, Hyperexponential, InputError, Lognormal


def random_queue(seed):
    rng = np.random.default_rng(seed)
    order = 50 if seed < 5 else rng.integers(1, 51)
    p = 10 ** rng.uniform([-12, -1, -0.01][seed % 3], 0, order - 1)
    law = Coxian(p=p.tolist(), rates=(10 ** rng.uniform(-2, 2, order)).tolist())
    return CoxianQueue(rng.uniform(0.01, 0.99) / law.mean, law)


@pytest.mark.parametrize("seed", range(60))
def test_the_value_solves_the_poisson_equations_at_the_pollaczek_khinchine_cost(seed):
    queue = random_queue(seed)
    rate, law, value = queue.rate, queue.service, queue.value
    cost = rate * law.mean + rate**2 * law.moment(2) / (2 * (1 - rate * law.mean))
    assert queue.average_cost == pytest.approx(cost, rel=1e-10)
    mu, p, y, x = np.array(law.rates), np.array([*law.p, 0]), np.arange(len(law.rates)), np.c_[[1, 2, 3, 40]]
    served = p * value(x, np.minimum(y + 1, y[-1])) + (1 - p) * value(x - 1)
    np.testing.assert_allclose(cost + (rate + mu) * value(x, y), x + rate * value(x + 1, y) + mu * served, rtol=1e-11)
    assert value(0) == 0


def test_the_value_is_theorem_1_in_exact_arithmetic_even_for_tiny_p():
    p, mu, rate = [Fraction(1, 10**9)] * 4, [Fraction(n) for n in (2, 3, 1, 5, 4)], Fraction(3, 2)
    gamma = [prod(p[:i], start=Fraction(1)) for i in range(5)]
    before = [sum(gamma[j] / mu[j] for j in range(k)) for k in range(6)]
    alpha = before[5] / (1 - rate * before[5])
    lag = [before[k] / gamma[k] * (1 + rate * alpha) - (1 / gamma[k] - 1) * alpha for k in range(5)]
    a0 = -sum(gamma[k] * rate / mu[k] * lag[k] for k in range(5))
    queue = CoxianQueue(1.5, Coxian(p=[float(q) for q in p], rates=[float(m) for m in mu]))
    for y in range(5):
        b = -a0 - sum(gamma[k] / gamma[y] * rate / mu[k] * lag[k] for k in range(y, 5))
        assert queue.value(3, y) == pytest.approx(float(6 * alpha + 3 * (a0 - lag[y]) + b), rel=1e-12)


def test_the_exponential_erlang_and_hypoexponential_cases_have_their_closed_forms():
    assert CoxianQueue(1, Exponential(mean=1 / 3)).value(4) == pytest.approx(4 * 5 / (2 * (3 - 1)))
    r, mu, x, y = 3, 5, 4, 2
    erlang = (r * x * (x + 1) / 2 - x * (r * (r - 1) / (2 * mu) + y) + y * (y - 1) / (2 * mu)) / (mu - r)
    assert CoxianQueue(1, Erlang(k=r, mean=r / mu)).value(x, y) == pytest.approx(erlang)
    hypoexponential = (3 / 4 * x * (x + 1) / 2 - x * (1 / 8 + 1 / 2)) / (1 - 3 / 4)
    assert CoxianQueue(1, Coxian(p=[1], rates=[2, 4])).value(x, 1) == pytest.approx(hypoexponential)


@pytest.mark.parametrize("rates", [[1, 3], [2, 5, 2, 0.1], [4, 4], np.geomspace(1e-9, 1e9, 50).tolist()])
def test_a_hyperexponential_keeps_its_transform_as_a_coxian(rates):
    shares = np.random.default_rng(1).dirichlet(np.ones(len(rates)))
    law = as_coxian(Hyperexponential(probabilities=shares.tolist(), rates=rates))
    for s in (0.01, 1, 50):
        assert law.laplace(s) == pytest.approx(shares @ (rates / np.add(rates, s)), rel=1e-10)


@pytest.mark.parametrize("scv", [0.02, 0.1, 0.3, 1 / 3, 0.49, 0.5, 1, 40])
def test_the_two_moment_fit_has_both_moments(scv):
    law = two_moment_fit(3, scv)
    assert (law.mean, law.scv) == pytest.approx((3, scv))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CoxianQueue(1, Exponential(mean=1)), "the load is 1"),
        (lambda: CoxianQueue(0.1, Lognormal(mu=0, sigma=1)), "fit_coxian"),
        (lambda: CoxianQueue(0.1, Exponential(mean=1)).value(1, 1), "phase must"),
        (lambda: CoxianQueue(0.1, Exponential(mean=1)).value(-1), "jobs must"),
        (lambda: two_moment_fit(1, 0), "scv must"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
