import numpy as np
import pytest

from dispatchgym.agents import Agent, Task
from dispatchgym.agents.saving.kinds import find_learner
from dispatchgym.agents.search.quick_maths import quick_exp, quick_log
from dispatchgym.agents.search.recent import smaller_share
from dispatchgym.agents.search.rule import LEVEL, LOSS, NOISE, ONE, RANK, SHAPE, index_rule, load_rule, weights_of
from dispatchgym.analytic import make_policy
from dispatchgym.envs import NotApplicable, Scenario, load_scenario, simulate
from dispatchgym.envs.engine import Run, SystemBuilder, restart
from dispatchgym.envs.trials.common_jobs import Runs
from dispatchgym.envs.trials.resampling import load_range, resample

SEARCH = find_learner("search")


def run(scenario, policy, jobs=3000):
    return simulate(scenario, policy, jobs=jobs, reps=4, workers=1)


def own_rule(scenario, *items):
    theta = np.zeros(SHAPE)
    for row, value in items:
        theta[row, ONE] = value
    return load_rule(scenario, None, None, weights_of(theta, trusts=False))


def learned(scenario, start, steps, workers=1):
    seen = []
    SEARCH.learn(Task(scenario, start, SEARCH.settings(), steps, 0, 1 << 128, seen.append, workers=workers))
    return seen[-1].weights


def log_of(folder, gaps, sizes, servers, **keys):
    (folder / "log.csv").write_text("t,x\n" + "".join(f"{t},{x}\n" for t, x in zip(gaps.cumsum(), sizes, strict=True)))
    trace = {"path": folder / "log.csv", "time": "t", "size": "x", "split": 0.5, **keys}
    return Scenario.parse({"trace": trace, "servers": [{"count": servers}]})


@pytest.fixture
def log(tmp_path):
    rng = np.random.default_rng(0)
    return log_of(tmp_path, rng.poisson(1.0, 400), rng.exponential(1.4, 400), 2).for_fitting()


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("batches", "fpi"),
        ("web-farm", "myopic"),
        ("stale-view", "rr"),
        ("overload", "bhulai"),
        ("srpt", "peak-ewma"),
        ("fleet-256", "sed"),
        ("fleet-256", "rr"),
    ],
)
def test_with_no_correction_the_index_chooses_as_its_start(name, start):
    scenario = load_scenario(name)
    policy = make_policy(start, scenario)
    assert run(scenario, index_rule(scenario, policy, True, 0.0), 500).costs == run(scenario, policy, 500).costs


def test_on_equal_servers_its_own_index_begins_as_least_work_left():
    scenario = load_scenario("busy-4")
    assert run(scenario, own_rule(scenario)).costs == pytest.approx(run(scenario, make_policy("lwl", scenario)).costs)


def test_the_same_weights_make_the_same_choices_in_any_unit_of_time():
    theta, costs = np.random.default_rng(0).normal(0, 0.2, SHAPE), []
    for unit in (1, 1024):
        scenario = load_scenario("unequal-speeds").with_load(0.8)
        scenario = scenario.replace(jobs={"size": {"dist": "exponential", "mean": unit}})
        costs.append(run(scenario, load_rule(scenario, None, None, weights_of(theta, False))).cost / unit)
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


def test_under_a_stale_view_it_remembers_what_it_sent_and_can_draw_lots():
    scenario = load_scenario("stale-view")
    plain = run(scenario, own_rule(scenario)).cost
    assert plain < 0.4 * run(scenario, make_policy("jsq", scenario)).cost
    # Lots that outweigh every index are a random split, which is M/M/1 at load 0.5.
    light = scenario.with_load(0.5)
    result = run(light, own_rule(light, (NOISE, 1e6)), 20_000)
    assert result.cost == pytest.approx(2, abs=2 * result.ci95)


def test_it_loses_fewer_jobs_when_it_weighs_a_loss_more():
    scenario = load_scenario("overload").with_load(0.9)
    light, heavy = (run(scenario, own_rule(scenario, (LOSS, weight), (LEVEL, 0.5))).lost for weight in (-1, 3))
    assert heavy < 0.7 * light


def test_a_short_search_beats_least_work_left_and_is_the_same_on_any_number_of_threads():
    scenario = load_scenario("two-servers")
    start = make_policy("lwl", scenario)
    weights, again = (learned(scenario, start, 1_000_000, workers) for workers in (1, 2))
    assert all(np.array_equal(weights[name], again[name]) for name in weights)
    ratio = run(scenario, Agent("lwl", weights, SEARCH).policy(scenario), 20_000).ratio_to(run(scenario, start, 20_000))
    assert ratio.value + ratio.ci95 < 0.95


@pytest.mark.parametrize("estimate", [None, {"dist": "uniform", "low": 0.5, "high": 1.5}])
def test_a_planted_huge_job_is_served_in_full(estimate):
    jobs = {"size": {"dist": "pareto", "shape": 1.5, "low": 1}, "estimate": estimate}
    alone = {"arrivals": {"load": 1e-9}, "jobs": jobs, "servers": [{"speed": 2}], "cost": {"of": "sojourn"}}
    runs = Runs(scenario := Scenario.parse(alone), 400, 0, 1)
    huge, with_huge = runs.huge_size, runs.run(own_rule(scenario))[0]
    runs.huge_size = 1e-9
    assert huge > 400 ** (2 / 3)
    assert (with_huge - runs.run(own_rule(scenario))[0]) * runs.lengths == pytest.approx([0, huge / 2], rel=1e-6)


def test_under_infinite_variance_no_weights_price_the_slow_servers_out_of_all_work():
    capped, free = (own_rule(load_scenario("park"), (LEVEL, 30)) for _ in range(2))
    free.most_price = np.inf  # then all goes to the fastest server, which is overloaded five times over
    runs = Runs(load_scenario("park"), 80_000, 0, 1)
    assert runs.run(capped)[0][0] < 0.1 * runs.run(free)[0][0]


def test_a_resampled_run_is_a_stretch_of_the_early_part_with_its_own_load_scale_and_spread(log):
    jobs, early = resample(log, 200, 160, np.random.default_rng(0)).workload, log.workload
    rows = (np.arange(len(early.sizes))[:, None] + np.arange(160)) % len(early.sizes)
    orders, scales, powers = early.sizes[rows].argsort(1), [], []
    for gaps, sizes in zip(jobs.gaps.reshape(200, -1), jobs.sizes.reshape(200, -1), strict=True):
        [own] = rows[(orders == sizes.argsort()).all(1)]
        (power, _), [error], *_ = np.polyfit(np.log(early.sizes[own]), np.log(sizes), 1, full=True)
        assert error < 1e-12
        inner = own[1:] > 0  # the log's first job has no gap of its own
        logged, drawn = early.gaps[own[1:]][inner], gaps[1:][inner]
        assert drawn / drawn.sum() == pytest.approx(logged / logged.sum())
        scales.append(sizes.sum() / early.sizes[own].sum())
        powers.append(power)
    assert np.log([scales, powers]).std(1) == pytest.approx([0.4, 0.2], rel=0.15)  # three standard errors
    loads = jobs.sizes.reshape(200, -1).sum(1) / jobs.gaps.reshape(200, -1)[:, 1:].sum(1) / 2
    low, high = load_range(log)
    assert low < 0.6 * log.load < 1 < high
    assert loads == pytest.approx(low + (high - low) * (np.arange(200) + 0.5) / 200, abs=(high - low) / 400)
    assert len(early.sizes) < 210  # the log itself is as it was


def test_a_resampled_run_begins_with_empty_queues_and_may_have_no_work(tmp_path):
    early = log_of(tmp_path, np.ones(400), np.tile(np.repeat([0.0, 9.0], [70, 30]), 4), 1).for_fitting()
    jobs = resample(early, 50, 20, np.random.default_rng(0)).workload
    work = jobs.sizes.reshape(50, -1).sum(1)
    assert work.min() == 0 < work.max()
    assert (jobs.gaps > 0)[1:].all()
    assert (jobs.gaps[20::20] > work[:-1]).all()


def test_estimates_drift_with_their_sizes_and_servers_with_their_own_times_get_no_drift(log):
    estimated = log.replace(trace=log.trace.replace(estimate="x"))
    jobs = resample(estimated, 4, 100, np.random.default_rng(0)).workload
    assert jobs.estimates == pytest.approx(jobs.sizes)
    own_times = log.replace(servers=[{"count": 2, "service": {"dist": "exponential", "mean": 1}}])
    assert set(resample(own_times, 4, 100, np.random.default_rng(0)).workload.sizes) <= set(log.workload.sizes)


def test_running_averages_follow_the_sizes_and_the_rate_from_the_view_alone(tmp_path):
    gaps, sizes = np.repeat([1.0, 0.25], 1000), np.repeat([1.0, 3.0], 1000)
    late = log_of(tmp_path, gaps, sizes, 2).for_scoring()
    rule = own_rule(late)
    system = SystemBuilder(late).system(0, rule=rule)
    restart(system, 0)
    assert Run(system, rule).advance(990)
    assert (rule.recent.gap, rule.recent.below[-1]) == pytest.approx((0.25, 3), rel=1e-4)
    assert smaller_share(rule.recent, np.log(3)) == pytest.approx(0.5, abs=0.01)  # equal jobs count for half
    assert smaller_share(rule.recent, 0.0) == pytest.approx(0, abs=0.01)


def test_it_begins_with_the_share_of_the_work_that_the_law_gives_to_smaller_jobs():
    recent = own_rule(load_scenario("busy-4")).recent
    for size in (0.3, 1, 4):  # ∫ x exp(-x) dx
        assert smaller_share(recent, np.log(size)) == pytest.approx(1 - (1 + size) * np.exp(-size), abs=0.01)


def test_the_quick_logarithm_and_exponential_are_right_to_one_percent():
    powers = np.linspace(-39, 39, 999)
    assert [quick_exp(x) for x in powers] == pytest.approx(np.exp(powers), rel=0.01)
    assert [quick_log(x) for x in np.exp(powers)] == pytest.approx(powers, abs=0.01)
    assert (quick_exp(0.0), quick_log(1.0), quick_exp(1e9)) == (1, 0, quick_exp(40.0))


@pytest.mark.parametrize(("observe", "limit"), [("sizes", None), ("counts", None), ("sizes", 3)])
def test_a_large_fleet_is_priced_by_a_shortlist_at_no_more_cost(observe, limit):
    servers = [{"count": 96, "limit": limit}, {"count": 32, "speed": 2, "limit": limit}]
    cost = {"of": "sojourn", "loss": 20 if limit else None}
    scenario = load_scenario("busy-4").replace(servers=servers, observe=observe, cost=cost).with_load(0.97)
    short, whole = (own_rule(scenario, (LEVEL, -0.5), (RANK, -1)) for _ in range(2))
    whole.candidates.thins = False
    assert run(scenario, short, 5000).cost < 1.02 * run(scenario, whole, 5000).cost
    for rule in (short, whole):
        Runs(scenario, 3000, 0, 0).run(rule)
    assert 2 * short.candidates.length < whole.candidates.length == 128


def test_damaged_weights_and_a_blind_dispatcher_are_refused():
    with pytest.raises(ValueError, match="wrong shapes"):
        load_rule(load_scenario("two-servers"), None, None, weights_of(np.zeros((3, 3))))
    with pytest.raises(NotApplicable, match="needs to see"):
        learned(load_scenario("two-servers-blind"), None, 1000)
