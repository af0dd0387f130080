import numpy as np
import pytest
from scipy.integrate import quad

from dispatchgym.agents.pretrained import rule as pricing
from dispatchgym.agents.pretrained.large_fleets import LEAST_WORK, Variant
from dispatchgym.agents.pretrained.network import SHIPPED
from dispatchgym.agents.pretrained.polish import polish
from dispatchgym.agents.pretrained.price_model import COEFFICIENTS, PriceModel
from dispatchgym.agents.pretrained.profile import Profile
from dispatchgym.agents.pretrained.trials import replay
from dispatchgym.analytic import Dispatcher, make_policy
from dispatchgym.analytic.saved_searches import AFRESH
from dispatchgym.envs import NotApplicable, Scenario, load_scenario, simulate

ALONE = "pretrained:trials=0"
EXP = {"dist": "exponential", "mean": 1}
LAWS = [
    EXP,
    {"dist": "constant", "value": 1},
    {"dist": "discrete", "values": [0, 1, 40], "probabilities": [0.1, 0.85, 0.05]},
    {"dist": "lognormal", "mu": 0, "sigma": 1.5},
    {"dist": "pareto", "shape": 1.2, "low": 1},
]


def fleet(speeds, load=0.9, size=EXP, **more):
    servers = [{"speed": float(speed)} for speed in speeds]
    return Scenario.parse({"arrivals": {"load": load}, "jobs": {"size": size}, "servers": servers} | more)


def indices(prices, backlog, size):
    """The formula in the rule's docstring, by quadrature, for servers listed fastest first."""
    counted = np.append(backlog, size)
    counted -= (1 - prices.beyond) * np.maximum(counted - prices.long, 0)
    pooled = np.append(prices.speed, 1) @ counted / len(backlog) + prices.floor
    excess = np.log(pooled / prices.usual_work) / prices.work_spread
    level = int(pricing.LEVELS / 2 * (1 + excess / (pricing.MOST_CONGESTION + abs(excess))))
    by_evenness = prices.by_evenness[round(pricing.EVEN_STEPS * np.minimum(backlog, pooled).mean() / pooled)]
    *by_size, largeness = prices.by_size[round(pricing.SIZE_STEPS * (size / (size + prices.usual_size)) ** 0.5)]
    on_price, on_bonus = pooled * by_evenness * by_size

    def net_price(t, factor, depth, reach):
        free = prices.presence[backlog <= t].sum()
        height, rise, fall = prices.by_free[level, round(pricing.FREE_STEPS * free**0.5)]
        price = height * ((fall / (t + fall)) ** 2 - (rise / (t + rise)) ** 2)
        return on_price * factor * price - on_bonus * depth * (reach / (t + reach)) ** 2

    for start, speed, toll, row in zip(backlog, prices.speed, prices.toll, prices.by_group[level], strict=True):
        factor, charge, sorting, *bonus = row
        paid = quad(net_price, start, start + size / speed, (factor, *bonus), points=backlog)[0]
        yield start + size / speed + size * (toll + pooled * (charge + sorting * largeness)) + paid


def test_the_rule_takes_the_least_index():
    scenario, rng = fleet([1.6, 1.2, 1, 0.7, 0.5], cost={"of": "sojourn"}), np.random.default_rng(0)
    rule = PriceModel(Profile.of(scenario)).rule(rng.normal(scale=0.3, size=COEFFICIENTS))
    rule.prices.long = 2.5  # so that some backlogs lie past it
    states = [(np.maximum(rng.normal(1.5, 1.5, 5), 0), rng.exponential(2)) for _ in range(60)]
    chosen = [pricing.cheapest(rule, *state) for state in states]
    assert chosen == [np.argmin(list(indices(rule.prices, *state))) for state in states]
    assert len(set(chosen)) > 2


@pytest.mark.parametrize(("name", "to_lwl"), [("two-servers", 0.791), ("busy-2", 0.695)])
def test_it_is_near_the_optimum_that_value_iteration_gives_on_two_servers(name, to_lwl):
    ours, lwl = (simulate(name, make_policy(policy, name), jobs=200_000, reps=8) for policy in (ALONE, "lwl"))
    ratio = ours.ratio_to(lwl)
    assert ratio.value - ratio.ci95 < 1.01 * to_lwl and ratio.ci95 < 0.02


def ratio(scenario, ours, theirs):
    ours, theirs = (simulate(scenario, policy, jobs=100_000, reps=4) for policy in (ours, theirs))
    return ours.ratio_to(theirs).value


def test_the_network_is_near_the_optimum_for_the_wait_at_unequal_speeds():
    scenario = fleet([1, 4], 0.7, {"dist": "uniform", "low": 1, "high": 3})
    assert ratio(scenario, make_policy(ALONE, scenario), make_policy("optimal", scenario)) < 1.01


@pytest.mark.parametrize(("k", "load", "large", "rare"), [(4, 0.7, 50, 0.05), (3, 0.8, 30, 0.1)])
def test_it_keeps_up_with_tuned_dice_on_two_sizes_far_apart(k, load, large, rare):
    scenario = fleet([1] * k, load, {"dist": "discrete", "values": [1, large], "probabilities": [1 - rare, rare]})
    assert ratio(scenario, make_policy("pretrained", scenario), make_policy("dice", scenario)) < 1.03


def polished_rule(scenario, price_model, coefficients, trials):
    coefficients, variant = polish(scenario, price_model, coefficients, trials)
    return variant.rule(price_model, coefficients)


def test_the_polish_mends_poor_coefficients_and_always_in_the_same_way(monkeypatch):
    monkeypatch.setenv(AFRESH, "1")
    scenario, poor = load_scenario("two-servers"), np.zeros(COEFFICIENTS)
    price_model, poor[0] = PriceModel(Profile.of(scenario)), -1
    found, again = (polished_rule(scenario, price_model, poor, 16) for _ in range(2))
    assert np.array_equal(found.prices.by_free, again.prices.by_free)
    assert ratio(scenario, found, price_model.rule(poor)) < 0.97


def test_the_profile_has_the_values_that_follow_by_hand():
    two_sizes = {"dist": "discrete", "values": [1, 9], "probabilities": [0.9, 0.1]}  # each brings half of the work
    profile = Profile.of(fleet([1, 3], 0.75, two_sizes))
    assert profile.crowding == pytest.approx(2 * 0.75**2 / 1.75)  # M/M/2
    assert profile.jobs_per_work([0, 0.5, 0], [0.5, 1, 1]) == pytest.approx([1.8, 0.2, 1])
    assert profile.work_below(np.array([0.1, 2, 20])) == pytest.approx([0, 0.5, 1])
    assert profile.displacement == pytest.approx([(1 / 0.5 - 1 / 1.5) / 2, 0])  # the load just fills the fast server


@pytest.mark.parametrize("size", LAWS)
def test_no_unit_and_no_order_of_the_servers_changes_the_cost(size):
    speeds, run = np.array([1, 3, 1, 2, 3]), {"jobs": 2000, "reps": 2}
    one = fleet(speeds, size=size, cost={"of": "sojourn"})
    other = fleet(speeds[::-1] * 7e3, size=one.size.scaled(1e-3), cost={"of": "sojourn", "scale": 7e6})
    costs = [simulate(scenario, make_policy("pretrained:trials=6", scenario), **run).costs for scenario in (one, other)]
    assert np.allclose(*costs, rtol=1e-6)


@pytest.mark.parametrize("speeds", [[1, 1], [1, 10], [1] * 12, [1] * 20 + [4] * 10])
@pytest.mark.parametrize("size", LAWS[:4])
def test_a_vast_backlog_drains_at_the_highest_load(speeds, size):
    """The other servers start idle. At most half of the spare capacity may be wasted."""
    scenario, rng, jobs = fleet(speeds, 0.97, size), np.random.default_rng(1), 200_000
    rule, speeds = make_policy("pretrained:trials=2", scenario).rule, np.array(speeds, float)
    gaps, sizes = rng.exponential(1 / scenario.rate, jobs), scenario.size.sample(rng, jobs)
    backlog = np.append(np.zeros(len(speeds) - 1), 1e9)
    least_left = backlog @ speeds + sizes.sum() - gaps.sum() * speeds.sum()
    replay(rule, speeds, gaps, sizes, backlog)
    assert backlog @ speeds - least_left < 0.015 * gaps.sum() * speeds.sum()


def test_a_large_fleet_finds_its_one_fast_idle_server():
    scenario = fleet([1] * 200 + [8] + [1] * 55, 0.5, cost={"of": "sojourn"})
    backlogs = np.arange(256) % 2 * 0.5
    assert Dispatcher(ALONE, scenario)(backlogs, 3.0) == 200


def test_in_a_large_fleet_jobs_do_not_crowd_the_fast_servers():
    """No policy can do better than to keep the fast servers busy and make no job wait."""
    scenario = fleet([4] * 10 + [1] * 60, 0.6, cost={"of": "sojourn"})
    floor = (10 + 20) / scenario.rate  # the fewest busy servers, by Little's law
    cost = np.mean(simulate(scenario, make_policy(ALONE, scenario), jobs=20_000, reps=2).costs)
    assert floor < cost < 1.15 * floor


def test_a_large_unequal_fleet_waits_less_than_under_lwl_and_is_always_built_alike(monkeypatch):
    monkeypatch.setenv(AFRESH, "1")
    scenario = fleet([4] * 60 + [1] * 20, 0.92, {"dist": "weibull", "shape": 0.55, "scale": 1})
    policies = [make_policy(name, scenario) for name in ("pretrained:trials=15", "pretrained:trials=15", "lwl")]
    ours, same, lwl = (simulate(scenario, policy, jobs=40_000, reps=2) for policy in policies)
    assert np.array_equal(ours.costs, same.costs)
    assert np.mean(ours.costs) < 0.9 * np.mean(lwl.costs)


@pytest.mark.parametrize("of", ["wait", "sojourn"])
def test_a_large_fleet_with_ruinous_prices_does_no_worse_than_lwl(of):
    scenario, ruinous = fleet([3] * 35 + [1] * 35, 0.93, cost={"of": of}), np.full(COEFFICIENTS, 1.5)
    price_model = PriceModel(Profile.of(scenario))
    rules = (
        price_model.rule(ruinous),
        polished_rule(scenario, price_model, ruinous, 10),
        LEAST_WORK.rule(price_model, ruinous),
    )
    rules += (make_policy("lwl", scenario),)
    alone, found, flat, lwl = (np.mean(simulate(scenario, rule, jobs=20_000, reps=2).costs) for rule in rules)
    assert flat == pytest.approx(lwl)
    assert found < 1.03 * lwl < alone / 1.2


def test_an_eager_rule_gives_small_jobs_the_slowest_idle_server_and_others_the_fastest():
    two_sizes = {"dist": "discrete", "values": [1, 9], "probabilities": [0.9, 0.1]}  # each brings half of the work
    rule = Variant(small=0.6).rule(
        PriceModel(Profile.of(fleet([2, 4, 1, 3, 0.5], size=two_sizes))), np.zeros(COEFFICIENTS)
    )
    assert [pricing.cheapest(rule, np.array([0, 1e-6, 0, 0, 1e-6]), size) for size in (1.0, 9.0)] == [2, 3]


def test_a_dispatcher_keeps_the_short_queue_for_short_jobs():
    dispatch = Dispatcher("pretrained", "busy-2")
    assert [dispatch([2, 12], size) for size in (0, 0.2, 8)] == [0, 0, 1]
    assert [dispatch([1e300, 5], 1), dispatch([5, 1e300], 1)] == [1, 0]


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (fleet([1]), "2 to 256 servers"),
        (fleet([1] * 257), "2 to 256 servers"),
        (fleet([1, 1], 0.98), "loads up to 0.97"),
        (fleet([1, 1], jobs={"size": EXP, "weight": EXP}), "has weights"),
        (fleet([1, 1], cost={"scale": -1}), "does not grow"),
        (fleet([], servers=[{}, {"cost": {"scale": 2}}]), "costs differ"),
        (fleet([], servers=[{"count": 2, "discipline": "ps"}]), "processor sharing"),
        (fleet([1, 1], dispatcher={"refresh": 1}), "stale view"),
        ("fees", "fees that differ"),
        ("deadlines", "not linear"),
        ("slowdown", "slowdown"),
        ("energy", "setup delays"),
        ("two-servers-counts", "needs to see sizes"),
    ],
)
def test_outside_its_range_it_is_refused_with_the_reason(scenario, reason):
    with pytest.raises(NotApplicable, match=reason):
        make_policy("pretrained", scenario)


def test_it_says_what_it_was_not_trained_on():
    assert not make_policy(ALONE, load_scenario("busy-4").with_load(0.97)).details
    assert "batches" in make_policy(ALONE, "batches").details["approximation"]
    assert "speeds" in make_policy(ALONE, fleet([1, 100])).details["approximation"]


def test_the_weights_are_small():
    assert SHIPPED.stat().st_size < 100_000
