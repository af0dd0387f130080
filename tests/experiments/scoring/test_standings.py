import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from dispatchgym.envs import InputError
from dispatchgym.experiments.scoring import Published, Score, Scoreboard, load_published, score_suite
from dispatchgym.experiments.scoring.scores import mean_ratio, over_seeds, verdict, with_assumed_seed_errors
from dispatchgym.experiments.scoring.standings import Runs
from dispatchgym.experiments.scoring.tracks import PUBLISHED_AGENTS
from dispatchgym.experiments.suite import SUITES

FLAT = Score("scored", ((1.0,) * 4,))
UNSTABLE = Score("unstable", note="it grows", trained=True)


def agent(*ratios):
    seeds = [UNSTABLE if ratio is None else Score("scored", ((ratio,) * 4,), trained=True) for ratio in ratios]
    return over_seeds(seeds)


def runs(table, label="ours"):
    return Runs({str(n): agent(*row) for n, row in enumerate(table)}, {str(n): FLAT for n in range(len(table))}, label)


def retrained(rng, luck, seeds):
    """Seeds differ by 3%, and the jobs, which all policies share, by more."""
    costs = rng.lognormal(0, 0.03, (seeds, 1)) * luck * rng.lognormal(0, 0.004, (seeds, len(luck)))
    return Score("scored", tuple(map(tuple, costs)), trained=True)


def test_the_three_figures_are_those_of_scipy_and_of_counting():
    rng = np.random.default_rng(0)
    ours, theirs = rng.lognormal(0, 0.3, (10, 5)), rng.lognormal(0.1, 0.3, (10, 3))
    assert runs(ours).interquartile_mean().value == pytest.approx(stats.trim_mean(ours.ravel(), 0.25))
    wins = [stats.mannwhitneyu(b, a).statistic / 15 for a, b in zip(ours, theirs, strict=True)]
    assert runs(ours).chance_to_beat(runs(theirs, "theirs")).value == pytest.approx(np.mean(wins))
    shares = [share.value for share in runs(ours).profile([0.8, 1.3])]
    assert shares == pytest.approx([(ours <= 0.8).mean(), (ours <= 1.3).mean()])


@pytest.mark.parametrize("seeds", [2, 3, 5])
@pytest.mark.parametrize("scenarios", [3, 10])
def test_seeds_that_agree_leave_no_interval_however_the_scenarios_differ(seeds, scenarios):
    mean = runs([[2.0**n] * seeds for n in range(scenarios)]).interquartile_mean()
    assert (mean.low, mean.high) == pytest.approx((mean.value, mean.value))


def test_a_scenario_with_more_seeds_has_no_more_weight():
    mixed = runs([[1] * 6, [2], [3, 3], [4]])
    assert mixed.interquartile_mean().value == 2.5
    assert mixed.profile([1])[0].value == 0.25


def test_an_unstable_run_is_the_worst_and_its_stable_siblings_still_count():
    some = runs([[1, None, 2, 3]])
    assert some.interquartile_mean().value == 2.5
    assert some.profile([1e9])[0].value == 0.75
    assert some.chance_to_beat(runs([[None]], "theirs")).value == (3 + 0.5) / 4
    assert runs([[1, None, None, 3]]).interquartile_mean().value == np.inf


def test_unstable_seeds_survive_storing_and_taking_apart(tmp_path):
    score = replace(agent(1, None, 2, None), seconds=1.0)
    Published({"fees": {"ppo": score}}).save(tmp_path / "data.json")
    assert load_published(tmp_path / "data.json").scores["fees"]["ppo"] == score
    assert [seed.cost for seed in score.by_seed()] == [1, None, 2, None]
    assert over_seeds(score.by_seed()) == score


@pytest.mark.parametrize(("ours", "theirs"), [(5, 5), (1, 5), (5, 1), (2, 5)])
def test_an_agent_retrained_with_other_seeds_is_level_with_itself(ours, theirs):
    rng, verdicts = np.random.default_rng(ours), []
    for _ in range(300):
        luck = rng.lognormal(0, 0.1, 20)
        verdicts.append(verdict(retrained(rng, luck, ours), retrained(rng, luck, theirs)))
    assert verdicts.count("level") / 300 > 0.91  # three standard errors below 0.95


def test_a_lone_seed_against_five_gets_students_prediction_interval():
    five = agent(0.9, 0.95, 1, 1.05, 1.1)
    expected = stats.t.ppf(0.975, 4) * np.std([0.9, 0.95, 1, 1.05, 1.1], ddof=1) * np.sqrt(1 + 1 / 5)
    assert mean_ratio([(agent(1), five)]).ci95 == pytest.approx(expected)
    assert mean_ratio([(FLAT, five)]).ci95 == pytest.approx(expected / np.sqrt(6))  # a fixed rule has no seed


def test_a_published_lone_seed_varies_as_that_agents_seeds_do_elsewhere():
    scores = with_assumed_seed_errors({"a": {"ppo": agent(0.9, 1, 1.1)}, "b": {"ppo": agent(1), "dqn": agent(1)}})
    assert mean_ratio([(scores["b"]["ppo"], FLAT)]).ci95 == pytest.approx(stats.t.ppf(0.975, 2) * 0.1)
    assert mean_ratio([(scores["b"]["dqn"], FLAT)]).ci95 == 0


@pytest.mark.parametrize("seeds", [1, 5])
def test_over_a_suite_an_agent_is_level_with_itself_and_beats_one_that_is_5_percent_worse(seeds):
    rng, level, better, held = np.random.default_rng(seeds), [], [], []
    for _ in range(40):
        lucks = {str(n): rng.lognormal(0, 0.1, 8) for n in range(6)}
        base = {name: Score("scored", (tuple(luck),)) for name, luck in lucks.items()}
        ours, same, worse = (
            Runs({name: retrained(rng, factor * luck, count) for name, luck in lucks.items()}, base, label)
            for factor, count, label in ((1, seeds, "ours"), (1, 5, "same"), (1.05, 5, "worse"))
        )
        chance, mean = ours.chance_to_beat(same), same.interquartile_mean()
        level.append(chance.low <= 0.5 <= chance.high)
        better.append(ours.chance_to_beat(worse).low > 0.5)
        held.append(mean.low < 1 < mean.high)
    assert np.mean(level) >= 0.85 and np.mean(held) >= 0.85  # three standard errors below 0.95
    assert np.mean(better) > (0.9 if seeds == 5 else 0.4)


def test_a_track_leaves_out_the_other_tracks_agents():
    for track, agents in (
        ("steps", {"ppo-warm", "ppo-cold", "dqn", "sb3-ppo"}),
        ("model", {"auto", "afterstate", "ppo"}),
    ):
        board = score_suite(suite="core", scenarios="heavy-4", track=track)
        assert {row["policy"] for row in board.standings() if row["track"]} == agents
        assert all(f"(track {track})" in table.title for table in board.tables())
        assert board.rivals["heavy-4"].keys() & PUBLISHED_AGENTS.keys() == agents
    with pytest.raises(InputError, match="auto is not on the track steps"):
        score_suite(suite="core", track="steps", against="auto")
    with pytest.raises(InputError, match="unknown track 'step'"):
        score_suite(suite="core", track="step")


def test_every_agent_has_five_seeds_on_core():
    scores = load_published().scores
    seeds = {(name, agent): scores[name][agent].seeds for name in SUITES["core"] for agent in PUBLISHED_AGENTS}
    assert {agent for (_, agent), count in seeds.items() if count != 5} == {"afterstate"}
    assert all(count == 5 or scores[name][agent].status == "refused" for (name, agent), count in seeds.items())


def test_the_standings_are_saved_even_if_every_run_is_unstable(tmp_path):
    rivals = {"fees": {"lwl": FLAT, "auto": agent(0.5, 0.6)}}
    board = Scoreboard("$x$ <b>", {"fees": agent(None, None)}, rivals, "suite v1")
    board.save(tmp_path)
    auto, ours = json.loads((tmp_path / "standings.json").read_text("utf-8"))["rows"]
    assert (auto["iqm"], auto["improvement"], auto["verdict"]) == (pytest.approx(0.55), 0, "worse")
    assert (ours["iqm"], ours["unstable"], ours["source"]) == (None, 2, "yours")
    assert "$x$ &lt;b&gt; (yours)" in (tmp_path / "profile.svg").read_text("utf-8")


def test_each_table_says_by_itself_what_it_leaves_out():
    rivals = {"fees": {"jsq": FLAT}}
    tables = Scoreboard("mine", {"fees": agent(1)}, rivals, "suite v1", ["jsq"], jobs=500).tables()
    costs, summary, _, standings = texts = [table.to_text() for table in tables]
    assert all("NOT the published protocol" in text for text in texts)
    assert all("leave the seed out" in text for text in (costs, summary, standings))
    assert "only those run afresh (jsq)" in standings
    for seeds, warned in (1, False), (2, True), (9, False):
        board = Scoreboard("mine", {"fees": agent(*[1] * seeds)}, rivals, "suite v1")
        assert ("mine rest on few runs" in str(board)) == warned


def test_the_figure_shows_a_policy_that_lacks_a_scenario_and_never_an_earlier_board(tmp_path):
    name = "$^$ and a name so long that it is cut $"
    rivals = {scenario: {"lwl": FLAT, "auto": agent(0.5, 0.6)} for scenario in ("fees", "busy-2")}
    board = Scoreboard(name, {"fees": agent(1), "busy-2": Score("refused")}, rivals, "suite v1")
    board.save(tmp_path)
    assert "$ (yours, 1 of 2)" in (tmp_path / "profile.svg").read_text("utf-8")
    assert {(row["policy"], row["count"]) for row in board.profile()} == {("auto", 2), (name, 1)}
    Scoreboard(name, {"fees": agent(1)}, {"fees": {"rr": UNSTABLE}}, "suite v1").save(tmp_path, force=True)
    assert not (tmp_path / "profile.svg").exists()
