import math

import numpy as np
import pytest
from scipy.linalg import expm

from dispatchgym.analytic.coxian import fit_coxian
from dispatchgym.analytic.coxian.em import dyadic_grid, em_step
from dispatchgym.envs import Constant, Coxian, InputError, Lognormal, Weibull

TRUTH = Coxian(p=[0.3], rates=[4, 0.5])


def test_a_step_matches_van_loans_block_exponential():
    flows, points = np.array([[30.0, 0.4, 0], [1, 2, 0.7]]), dyadic_grid(0.1, 9)
    weights = np.random.default_rng(0).dirichlet(np.ones(len(points)))
    generator = np.diag(flows[0, :-1], 1) - np.diag(flows.sum(0))
    block = np.block([[generator, np.outer(flows[1], [1, 0, 0])], [np.zeros((3, 3)), generator]])
    both = expm(points[:, None, None] * block)
    density = both[:, 0, :3] @ flows[1]
    total = np.tensordot(weights / density, both, 1)
    expected = np.array([flows[0] * np.append(total[:3, 3:].diagonal(-1), 0), flows[1] * total[0, :3]])
    after, likelihood = em_step(flows, points, weights)
    np.testing.assert_allclose(after, expected / total[:3, 3:].diagonal(), rtol=1e-7)
    assert likelihood == pytest.approx(weights @ np.log(density))


@pytest.mark.parametrize(("data", "upper"), [(TRUTH, None), (TRUTH.pdf, 50)])
def test_a_coxian_is_recovered_from_its_law_or_density(data, upper):
    fit = fit_coxian(data, 2, upper=upper)
    assert fit.converged
    assert fit.law.pdf([0.1, 1, 5]) == pytest.approx(TRUTH.pdf([0.1, 1, 5]), rel=2e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_a_fit_to_samples_keeps_the_mean_and_is_likelier_than_the_truth(unit):
    samples = TRUTH.sample(np.random.default_rng(2), 1000) * unit
    fit = fit_coxian(samples, 2, restarts=3)
    assert fit.law.mean == pytest.approx(samples.mean(), rel=1e-6)
    exact = np.log(fit.law.pdf(samples)).mean()
    assert fit.log_likelihood == pytest.approx(exact, abs=1e-4)
    assert exact > np.log(TRUTH.scaled(unit).pdf(samples)).mean()
    assert len(fit.restarts) == 3
    assert fit.log_likelihood == max(fit.restarts)


@pytest.mark.parametrize(
    ("law", "entropy"),
    [
        (Lognormal(mu=0.5, sigma=1), 1 + math.log(2 * math.pi) / 2),
        (Weibull(shape=1.8, scale=1), np.euler_gamma * (1 - 1 / 1.8) - math.log(1.8) + 1),
    ],
)
def test_the_likelihood_nears_minus_the_entropy(law, entropy):
    assert 0 < -entropy - fit_coxian(law, 5).log_likelihood < 1e-3


def test_a_constant_gives_an_erlang():
    assert fit_coxian(Constant(value=2), 6).law.scv == pytest.approx(1 / 6, rel=1e-4)


@pytest.mark.parametrize("order", [1, 3])
def test_a_far_outlier_does_not_break_the_fit(order):
    samples = np.append(np.linspace(0.5, 1.5, 100_000), 1e7)
    assert fit_coxian(samples, order, iterations=200).law.mean == pytest.approx(samples.mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("data", "order"), [([], 2), ([1, 0], 2), ([1, math.nan], 2), (["a"], 2), ([[1]], 2), ([1], 51), (np.exp, 2)]
)
def test_bad_input_is_refused(data, order):
    with pytest.raises(InputError):
        fit_coxian(data, order)
