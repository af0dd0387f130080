from fractions import Fraction

import numpy as np
import pytest

from dispatchgym.analytic import make_policy, solve
from dispatchgym.analytic.open_loop import approximate_slope, best_slope, mechanical_word, slope_cost, word_queue
from dispatchgym.analytic.open_loop.search import renewal_wait
from dispatchgym.envs import Constant, Cost, InputError, Jobs, NotApplicable, Server, load_scenario, simulate

RATES = 7 / 16, 21 / 16
TABLE = [
    (0.05, "1/3", 0.020777093),
    (0.1, "1/3", 0.054901019),
    (0.2, "1/4", 0.146747891),
    (0.3, "1/4", 0.276113139),
    (0.4, "2/9", 0.455416381),
    (0.5, "2/9", 0.712804710),
    (0.6, "2/9", 1.108192232),
    (0.8, "7/30", 3.145176186),
    (0.9, "7/29", 7.278093857),
]


def test_mechanical_words_follow_their_definition():
    assert mechanical_word("2/5").tolist() == [0, 0, 1, 0, 1]
    assert mechanical_word(0.4, upper=True).tolist() == [1, 0, 1, 0, 0]


@pytest.mark.parametrize(("load", "slope", "wait"), TABLE)
def test_waits_match_an_independent_solver_and_the_search_does_as_well(load, slope, wait):
    rate = 1.75 * load
    assert slope_cost(slope, rate, RATES) == pytest.approx(wait, rel=1e-8, abs=5e-10)  # nine decimals are given
    assert slope_cost(best_slope(rate, RATES), rate, RATES) <= wait + 5e-10


def test_example_28():
    assert slope_cost("2/7", 1, (1 / 3, 4 / 5)) == pytest.approx(9.444864221, rel=1e-9)


@pytest.mark.parametrize("load", [0.02, 0.5, 0.98])
@pytest.mark.parametrize("word", ["1", "10", "110", "1110010000", "0" * 30 + "1", mechanical_word("97/311")])
def test_the_two_methods_agree(word, load):
    rate = load / np.mean([int(letter) for letter in word])
    kernel, matrix = (word_queue(word, rate, 1, method=method) for method in ("kernel", "matrix"))
    assert kernel.mean_wait == pytest.approx(matrix.mean_wait, rel=1e-9, abs=1e-12)
    assert kernel.empty == pytest.approx(matrix.empty, abs=1e-11)


def test_the_distribution_is_geometric_for_mm1_and_has_the_right_mean_otherwise():
    assert word_queue("1", 0.7, 1).distribution(20)[:, 0] == pytest.approx(0.3 * 0.7 ** np.arange(20))
    queue = word_queue("11010", 1.3, 1)
    chances = queue.distribution(300)
    assert chances.sum(axis=0) == pytest.approx(0.2)
    assert chances[0] == pytest.approx(queue.empty)
    assert np.arange(300) @ chances.sum(axis=1) == pytest.approx(queue.mean_number)


@pytest.mark.parametrize("rates", [(1, 20), (4, 5)])
@pytest.mark.parametrize(("slope", "power"), [("2/9", 200), ("3/4", 200), ("3/4", 1000)])
def test_a_word_and_its_power_wait_alike(slope, power, rates):
    word = mechanical_word(slope)
    long = word_queue(np.tile(word, power), *rates, method="kernel")
    assert long.mean_wait == pytest.approx(word_queue(word, *rates).mean_wait, abs=1e-10)


def test_an_ill_conditioned_kernel_is_refused_and_the_other_method_steps_in():
    word = "1" * 100 + "0" * 100
    with pytest.raises(NotApplicable, match="ill-conditioned"):
        word_queue(word, 1.5, 1, method="kernel")
    scenario = load_scenario("two-servers-blind").with_load(0.75)
    result = simulate(scenario, make_policy("periodic", scenario, servers=list(word)))
    assert result.wait == pytest.approx(word_queue(word, 1.5, 1).mean_wait, abs=2 * result.ci95)


def test_a_slope_on_the_stability_bound_is_unstable():
    assert slope_cost("5/14", 0.7 * 1.75, RATES) == np.inf
    with pytest.raises(NotApplicable, match="without end"):
        solve("sturmian:slope=5/14", load_scenario("open-loop").with_load(0.7))


def test_the_search_takes_any_order_equal_servers_and_a_useless_server():
    assert best_slope(0.875, RATES[::-1]) == Fraction(7, 9)
    assert best_slope(1, (1, 1)) == Fraction(1, 2)
    assert best_slope(0.1, RATES, of="sojourn", precision=1e-3) == 0
    assert best_slope(0.1, RATES[::-1], of="sojourn", precision=1e-3) == 1


@pytest.mark.parametrize("method", ["gamma", "erlang"])
def test_renewal_approximations_are_exact_for_every_third_job(method):
    assert renewal_wait(1 / 3, 2, 1, method) == pytest.approx(word_queue("100", 2, 1).mean_wait)


def test_the_bernoulli_slope_follows_the_square_root_rule():
    rates, roots = np.array(RATES), np.sqrt(RATES)
    share = (rates - roots * (rates.sum() - 1.4) / roots.sum())[0] / 1.4
    assert approximate_slope(1.4, RATES, "bernoulli", of="sojourn") == pytest.approx(share, abs=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"cost": Cost(of="sojourn"), "servers": [Server(fee=1, power=2), Server(speed=2, discipline="lcfs")]},
        {"servers": [Server(), Server(speed=2), Server(speed=4)]},
    ],
)
def test_simulation_agrees_with_the_solution(changes):
    scenario = load_scenario("open-loop").replace(**changes)
    exact, result = solve("sturmian", scenario), simulate(scenario, make_policy("sturmian", scenario))
    assert result.cost == pytest.approx(exact.cost, abs=2 * result.ci95)
    assert exact.cost < solve("rnd", scenario).cost
    assert exact.details["heuristic"] == (scenario.k > 2)


def test_equal_servers_take_turns():
    scenario = load_scenario("open-loop").replace(servers=[Server(count=4)]).with_load(0.9)
    assert solve("sturmian", scenario).cost == pytest.approx(5.38304952)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("sturmian:slope=3/2", "from 0 to 1"),
        ("sturmian:slope=1/0", "from 0 to 1"),
        ("sturmian:slope=1e999999999", "from 0 to 1"),
        ("sturmian:slope=0.123456789", "limit"),
        ("sturmian:precision=0", "precision"),
        ("periodic:servers=0/2", "no 2"),
    ],
)
def test_bad_options_are_explained(spec, message):
    with pytest.raises(InputError, match=message):
        make_policy(spec, "open-loop")


def test_other_sizes_are_refused():
    with pytest.raises(NotApplicable, match="exponential"):
        make_policy("sturmian", load_scenario("open-loop").replace(jobs=Jobs(size=Constant(value=1))))
