import pytest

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
