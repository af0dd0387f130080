import numpy as np
import pytest
from numpy.polynomial import Chebyshev, Polynomial
from scipy.integrate import quad

from dispatchgym.experiments.papers import batch_arrivals, poisson_equation


def test_taylor_intervals_close_below_the_limit_and_open_above_it():
    first, last, first_above, last_above = (row["ours"] for row in poisson_equation.taylor_series(0.01).rows)
    assert last < 1e-5 * first
    assert last_above > first_above


def test_the_quotients_intervals_narrow():
    first, last = (row["ours"] for row in poisson_equation.intervals(0.01).rows)
    assert 0 < last < first


def test_a_low_degree_settles_some_states_and_not_all():
    shares = {row["degree"]: row["ours"] for row in poisson_equation.certified_decisions(0.01).rows}
    assert 0 < shares["not separated"] < 1


def test_the_exponential_costs_value_is_equation_30():
    rows = batch_arrivals.exponential_cost(0.01).rows
    assert [row["ours"] for row in rows] == pytest.approx([row["equation (30)"] for row in rows], rel=1e-12)


@pytest.mark.parametrize("make", [poisson_equation.core_functions, poisson_equation.poles])
def test_core_functions_and_the_nearest_pole_are_the_papers_formulas(make):
    rows = make(0.01).rows
    assert [row["ours"] for row in rows] == pytest.approx([row["formula"] for row in rows], rel=1e-9)


def test_each_approximation_keeps_its_bound():
    for row in poisson_equation.approximation_errors(0.01).rows:
        assert 0 < row["ours"] < row["the table's bound"]


def test_the_scheme_for_smooth_costs_agrees_with_quadrature():
    def near_optimal(f, n):
        """Each Fourier coefficient by quadrature, times the closed form of Korovkin's factor."""
        k, step = np.arange(n + 1), np.pi / (n + 2)
        factors = ((n + 2 - k) * np.cos(k * step) + np.sin(k * step) / np.tan(step)) / (n + 2)
        terms = [quad(lambda t: f(1.5 + 1.5 * np.cos(t)), 0, np.pi, weight="cos", wvar=j)[0] / np.pi for j in k]
        return Chebyshev(factors * terms * np.where(k, 2, 1), (0, 3)).convert(kind=Polynomial)

    def lifted(slope, f, n):
        return slope.integ() + near_optimal(lambda u: f(u) - slope.integ()(u), n)

    f, df, ddf = (
        lambda u: u**2 / (1 + u**2),
        lambda u: 2 * u / (1 + u**2) ** 2,
        lambda u: (2 - 6 * u**2) / (1 + u**2) ** 3,
    )
    u = np.linspace(0, 3, 30_001)
    once, twice = lifted(near_optimal(df, 4), f, 5), lifted(lifted(near_optimal(ddf, 3), df, 4), f, 5)
    rows = poisson_equation.approximation_errors(0.01).rows[-2:]
    assert [row["ours"] for row in rows] == pytest.approx([abs(p(u) - f(u)).max() for p in (once, twice)], rel=1e-6)
    # The slope changes most at 0, so ω(f'; 3/8) is f'(3/8).
    assert rows[0]["the table's bound"] == pytest.approx(6 * df(3 / 8) * 9 / 5, rel=1e-3)
