from dataclasses import replace

import numpy as np
import pytest

from dispatchgym.agents.afterstate import LEARNER
from dispatchgym.agents.afterstate.basis import MEAN, SQUARE, Basis
from dispatchgym.agents.afterstate.features import add_features, make_layout
from dispatchgym.agents.afterstate.learning import Search
from dispatchgym.agents.afterstate.least_squares import Fitter
from dispatchgym.agents.afterstate.sampling import Stream, next_arrivals
from dispatchgym.agents.learner import Task
from dispatchgym.analytic import make_policy
from dispatchgym.envs import NotApplicable, load_scenario, simulate
from dispatchgym.envs.gym.replications import Replications

EXP = {"dist": "exponential", "mean": 1}


def system(servers, load=0.8, size=EXP, **rest):
    return load_scenario({"arrivals": {"load": load}, "jobs": {"size": size}, "servers": servers, **rest})


def basis_of(scenario, start, last=20, most_stretch=1):
    knots = np.geomspace(1, 61, 16) - 1, np.geomspace(0.3, last, 6), np.geomspace(0.1, 25, 16)
    return Basis(scenario, start and make_policy(start, scenario), *knots, most_stretch)


def trained(scenario, steps, start="fpi", workers=1, rounds=24):
    warm, settings, checkpoints = start and make_policy(start, scenario), LEARNER.settings(rounds=rounds), []
    LEARNER.learn(Task(scenario, warm, settings, steps, 0, 2**128, checkpoints.append, workers=workers))
    return LEARNER.rule(scenario, warm, settings, checkpoints[-1].weights), checkpoints[-1].weights


def ratio(scenario, rule, rival="lwl", jobs=100_000):
    ours, theirs = (simulate(scenario, p, jobs=jobs, reps=4) for p in (rule, make_policy(rival, scenario)))
    return ours.ratio_to(theirs).value


@pytest.mark.parametrize(
    ("scenario", "start"),
    [
        (system([{"count": 12}]), "fpi"),
        (system([{"speed": 1 + n / 2} for n in range(7)]), "fpi"),
        (system([{"count": 2, "discipline": "lcfs"}, {"fee": 1}]), "fpi"),
        (load_scenario("energy"), "fpi"),
        (load_scenario("batches"), "fpi"),
        (system([{"service": EXP}, {"service": {"dist": "constant", "value": 2}}]), "fpi"),
        (system([{"count": 3}]), "dice:thresholds=2"),
        (load_scenario("coxian"), "bhulai"),
    ],
)
@pytest.mark.parametrize("edge", [(20, 1), (0.6, 3)], ids=["within", "stretched"])
def test_the_linear_time_costs_are_those_of_the_features(scenario, start, edge):
    basis, rng = basis_of(scenario, start, *edge), np.random.default_rng(0)
    vector = rng.standard_normal(basis.size)
    rule, layout, replications = basis.rule(vector), make_layout(basis), Replications(scenario, 1)
    replications.reset([0])
    for _ in range(60):
        rule.decide(replications.systems[0].seen, False)
        features = np.zeros((scenario.k, basis.size))
        values = [add_features(rule, layout, replications.systems[0], i, 1.0, row) for i, row in enumerate(features)]
        gaps = values + features @ vector - rule.costs
        assert np.ptp(gaps[np.isfinite(rule.costs)]) < 1e-7
        replications.step(rng.integers(scenario.k, size=1))


@pytest.mark.parametrize(("k", "wait"), [(1, 0.8 / 0.2), (2, 0.8**2 / (1 - 0.8**2))])
def test_one_fit_finds_the_mean_wait_of_the_start(k, wait):
    scenario = system([{"count": k}])
    basis = basis_of(scenario, "fpi")
    zero = np.zeros(basis.size)
    equations = Stream(basis, scenario, 0, 0).equations(zero, 20_000, 8, 16, 0.0)
    assert Fitter(basis).step(equations, zero, 1.0, 0.1)[MEAN] == pytest.approx(wait, rel=0.03)


def test_sets_of_arrivals_keep_the_moments_and_are_independent():
    scenario = load_scenario("heavy-2")
    sets = next_arrivals(scenario, 4096, 16, np.random.default_rng(0))
    gaps, sizes = sets.gaps * scenario.rate, sets.sizes
    means = [(x @ sets.chances).mean() for x in (gaps, sizes, gaps * sizes, gaps**2, sizes**2)]
    assert means == pytest.approx([1, 1, 1, 2, 11], rel=0.03)


@pytest.mark.parametrize("start", ["fpi", None])
def test_a_short_run_comes_near_the_optimum(start):
    scenario = load_scenario("two-servers")
    assert 0.77 < ratio(scenario, trained(scenario, 200_000, start)[0]) < 0.79 * 1.03  # 0.79: value iteration


@pytest.mark.parametrize(("name", "most"), [("busy-4", 0.76), ("deadlines", 0.6), ("batches", 0.95)])
def test_it_improves_on_its_start(name, most):
    scenario = load_scenario(name)
    assert ratio(scenario, trained(scenario, 300_000)[0], "fpi", 30_000) < most


def test_it_learns_to_keep_servers_awake_and_beats_card():
    scenario = system([{"count": 3, "setup": {"dist": "constant", "value": 2}}])
    assert ratio(scenario, trained(scenario, 300_000)[0], "card:tuning_jobs=10000", 30_000) < 0.98


def test_from_a_start_with_no_value_function_it_comes_near_the_optimum():
    scenario = load_scenario("two-servers")
    assert 0.77 < ratio(scenario, trained(scenario, 200_000, "dice:thresholds=5")[0]) < 0.79 * 1.03


def test_stretched_tables_keep_a_queue_short_under_a_backlog_far_past_them():
    scenario = system([{"count": 2}], size={"dist": "pareto", "shape": 1.8, "low": 1})
    rule, weights = trained(scenario, 100_000, rounds=8)
    replications = Replications(scenario, 1)
    replications.reset([0])
    replications.systems[0].backlog[1] = flood = 100 * weights["context"][-1] * scenario.size.mean
    shorter = []
    for _ in range(20_000):
        replications.step(replications.choose(rule))
        shorter.append(replications.systems[0].backlog.min())
    assert max(shorter) < flood / 20  # least work left would fill it to over a third


def test_units_and_workers_make_no_difference():
    weights = trained(system([{"count": 2}]), 20_000, rounds=3)[1]
    assert np.array_equal(weights["vector"], trained(system([{"count": 2}]), 20_000, workers=2, rounds=3)[1]["vector"])
    scaled = trained(system([{"count": 2}], size={"dist": "exponential", "mean": 1024}), 20_000, rounds=3)[1]
    assert scaled["vector"][SQUARE:] == pytest.approx(1024 * weights["vector"][SQUARE:], rel=1e-3, abs=1)


def always_the_longest_queue():
    scenario = system([{"count": 3}], load=0.9)
    basis = basis_of(scenario, "fpi")
    vector = np.zeros(basis.size)
    vector[basis.tables_at :].reshape(3, len(basis.context), -1)[-1] = -1e6 * basis.work
    return scenario, basis, vector


def test_a_ruinous_fit_gives_way_to_a_smoother_one_a_shorter_step_or_none():
    scenario, basis, ruinous = always_the_longest_queue()
    search, start, harmless = Search(basis, scenario, 0), np.zeros(basis.size), np.eye(basis.size)[MEAN]
    search.fitter.step = lambda equations, last, size, smoothing: ruinous if smoothing < 10 else harmless
    assert search.step(None, start, 0.3, 1.0) is harmless
    assert search.step(None, start, 0.3, 0.1) is start
    search.cost = lambda vector: search.least * (1 + 9 * (vector is ruinous))
    assert search.step(None, start, 0.3, 0.1) == pytest.approx(0.3 * ruinous)


def test_no_correction_can_make_it_unstable():
    scenario, basis, vector = always_the_longest_queue()
    result = simulate(scenario, basis.rule(vector), jobs=50_000, reps=3)
    assert result.stable
    assert 20 < result.cost < 2 * basis.work[-1]


def test_a_trace_is_searched_by_replay(tmp_path):
    rng = np.random.default_rng(0)
    gaps = rng.exponential(np.repeat(np.tile([0.3, 1.0], 10), 100))
    rows = np.column_stack([gaps.cumsum(), rng.lognormal(-0.5, 1.1, len(gaps))])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,size", comments="")
    trace = {"path": tmp_path / "log.csv", "time": "time", "size": "size"}
    scenario = load_scenario({"trace": trace, "servers": [{"count": 2}]})
    assert ratio(scenario, trained(scenario, 20_000, rounds=6)[0]) < 0.9


def test_another_fleet_is_refused_and_bad_weights_are_named():
    scenario, other = system([{"count": 2}]), system([{"speed": 1}, {"speed": 2}])
    basis = basis_of(scenario, "fpi")
    weights = basis.weights(np.zeros(basis.size))
    with pytest.raises(NotApplicable, match="other kinds of server"):
        LEARNER.rule(other, make_policy("fpi", other), None, weights)
    with pytest.raises(ValueError, match="ascend"):
        LEARNER.rule(scenario, basis.start, None, weights | {"work": basis.work[::-1]})
    for length in (-1, 2.5, np.nan, np.inf):
        with pytest.raises(ValueError, match="shortlist"):
            LEARNER.rule(scenario, basis.start, None, weights | {"shortlist": np.array([length])})


FLEETS = [
    (system([{"count": 40}], load=0.95), "fpi"),
    (system([{"count": 20, "speed": 2}, {"count": 20}], load=0.95), "fpi"),
    (system([{"speed": 1 + n / 20} for n in range(40)]), None),
    (system([{"count": 30, "setup": {"dist": "constant", "value": 2}}]), "fpi"),
    (system([{"count": 15, "discipline": "lcfs"}, {"count": 15, "fee": 1}]), "fpi"),
    (system([{"count": 30}], observe="counts"), "bhulai"),
    (system([{"count": 30}]), "lwl"),
]


@pytest.mark.parametrize(("scenario", "start"), FLEETS)
def test_shortlisted_servers_cost_what_they_do_when_all_are_scored(scenario, start):
    basis, rng = basis_of(scenario, start), np.random.default_rng(0)
    vector, kinds = rng.standard_normal(basis.size), basis.kinds.argmax(1)
    whole, short, plain = basis.rule(vector), replace(basis, shortlist=5).rule(vector), basis.rule(0 * vector)
    replications = Replications(scenario, 1)
    replications.reset([0])
    for _ in range(300):
        view = replications.systems[0].seen
        whole.decide(view, False)
        chosen, scored = short.decide(view, False), np.flatnonzero(np.isfinite(short.costs))
        assert short.costs[scored] == pytest.approx(whole.costs[scored], abs=1e-8)
        assert short.costs[chosen] == short.costs.min()
        assert len(scored) <= 5 * (kinds.max() + 1) + 2
        assert not start or plain.decide(view, False) in scored
        for kind in set(kinds):
            assert short.preview.work[scored[kinds[scored] == kind]].min() == short.preview.work[kinds == kind].min()
        replications.step(rng.integers(scenario.k, size=1))


def test_a_new_agent_learns_and_keeps_a_shortlist_and_one_stored_without_it_scores_every_server():
    scenario = load_scenario("busy-32")
    rule, weights = trained(scenario, 100_000, rounds=6)
    assert ratio(scenario, rule, "fpi", 30_000) < 0.9
    del weights["shortlist"]
    earlier = LEARNER.rule(scenario, make_policy("fpi", scenario), LEARNER.settings(), weights)
    replications = Replications(scenario, 1)
    replications.reset([0])
    for each in (rule, earlier):
        each.decide(replications.systems[0].seen, False)
    assert [np.isfinite(each.costs).sum() for each in (rule, earlier)] == [2, 32]  # idle ones: the first and the last


def test_each_round_logs_its_diagnostics():
    scenario, logged = system([{"count": 2}]), {}
    task = Task(scenario, make_policy("fpi", scenario), LEARNER.settings(rounds=6), 96_000, 0, 2**128, lambda _: None)
    LEARNER.learn(replace(task, log=logged.__setitem__))
    assert list(logged) == [16_000 * n for n in range(1, 7)]
    first, last = logged[16_000], logged[96_000]
    assert first["train/mean_cost"] == pytest.approx(0.8**2 / (1 - 0.8**2), rel=0.1)  # M/M/2, as fpi is lwl
    assert last["train/exploration"] == pytest.approx(0.2 / 2, abs=0.025)  # half the draws hit the best server
    assert last["train/weight_change"] < first["train/weight_change"] == 1
    assert 0 < last["train/bellman_residual"] < first["train/bellman_residual"]


def test_the_residual_of_a_value_that_is_exact_but_for_its_mean_is_the_mean_cost():
    basis = basis_of(system([{"count": 1}], load=0.5), "fpi")  # one server's analytic value is its true value
    stream, zero = Stream(basis, basis.scenario, 0, 0), np.zeros(basis.size)
    for vector, residual in ((zero, 1.0), (np.eye(basis.size)[MEAN], 0.0)):  # the mean wait is 1
        equations = stream.equations(vector, 300, 8, 1024, 0.0)
        assert (equations.residual / equations.count) ** 0.5 == pytest.approx(residual, abs=0.2)
