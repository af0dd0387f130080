import numpy as np
import pytest
from scipy.stats import trim_mean

from dispatchgym.experiments.report.results import interquartile_mean, leaderboard, tidy
from dispatchgym.experiments.report.summary import write_report
from dispatchgym.experiments.sweeps.computing import compute
from dispatchgym.experiments.sweeps.experiment import Experiment
from dispatchgym.experiments.sweeps.planning import plan

HEAVY = 'arrivals.load = 0.5\njobs.size = { dist = "pareto", shape = 1.5, low = 1 }\nservers = [{ count = 2 }]\n'


def finish(folder, scenario, policies):
    study = Experiment(name="e", scenarios=[scenario], policies=policies, jobs=2000)
    finished = [(cell, compute(cell)) for cell in plan(study, folder)]
    return study, finished, tidy(finished, study.baseline)


def test_the_interquartile_mean_ignores_outliers():
    mean, low, high = interquartile_mean([[0, 2, 3, 4], [5, 6, 7, 1000]])
    assert low < mean == 4.5 < high
    for n in range(1, 12):
        assert interquartile_mean([np.arange(n) ** 2], 1)[0] == pytest.approx(trim_mean(np.arange(n) ** 2, 0.25))


def test_a_policy_that_misses_a_point_is_not_ranked():
    cells = [("a", "x", 0.5), ("b", "x", None), ("a", "y", 1.0), ("b", "y", 1.0)]
    board = leaderboard([dict(zip(("point", "policy", "ratio"), cell, strict=True)) for cell in cells])
    assert [(entry["policy"], entry["iqm"]) for entry in board] == [("y", 1.0), ("x", None)]
    assert board[1]["elsewhere"] == 0.5


def test_at_one_point_the_leaderboards_interval_is_students_paired_one(tmp_path):
    _, finished, rows = finish(tmp_path, "two-servers", ["lwl", "rr"])
    lwl, rr = leaderboard(rows, finished, "lwl")
    assert (lwl["low"], lwl["high"]) == (1, 1)
    assert (rr["high"] - rr["low"]) / 2 == pytest.approx(rows[1]["ratio_ci95"], rel=0.1)


def test_a_cost_with_no_finite_mean_is_compared_by_labelled_averages(tmp_path):
    (tmp_path / "heavy.toml").write_text(HEAVY)
    study, finished, rows = finish(tmp_path, "heavy.toml", ["lwl", "rr"])
    lwl, rr = (np.mean(outcome.result["costs"]) for _, outcome in finished)
    assert (rows[1]["cost"], rows[1]["average"], rows[1]["ratio"]) == (None, pytest.approx(rr), pytest.approx(rr / lwl))
    write_report(tmp_path, study, rows, finished)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Ratios of run averages, since the cost has no finite mean: heavy." in page
    assert page.count(" †</td>") == 4


def test_the_optimum_of_a_blind_dispatcher_is_the_sturmian_policy(tmp_path):
    rnd, sturmian = finish(tmp_path, "two-servers-blind", ["rnd", "sturmian"])[2]
    assert rnd["gap"] == pytest.approx(rnd["cost"] / sturmian["cost"] - 1)


def test_a_replay_that_was_stored_without_its_kind_gets_the_interval_for_replays(tmp_path):
    jobs = np.random.default_rng(0).exponential(size=(400, 2))
    np.savetxt(tmp_path / "log.csv", np.c_[jobs[:, 0].cumsum(), jobs[:, 1]], delimiter=",", header="t,x", comments="")
    (tmp_path / "log.toml").write_text(
        'trace = { path = "log.csv", time = "t", size = "x" }\nservers = [{ count = 2 }]'
    )
    _, finished, rows = finish(tmp_path, "log.toml", ["lwl", "rr"])
    for _, outcome in finished:
        del outcome.result["in_blocks"], outcome.result["too_short"]
        outcome.result["ci95"] = 0.0
    stored = tidy(finished, "lwl")[1]
    assert (stored["ci95"], stored["ratio_ci95"]) == (rows[1]["ci95"], rows[1]["ratio_ci95"])
