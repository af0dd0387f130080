import json

import numpy as np
import pytest

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import unnamed_specs
from dispatchgym.envs import NotApplicable, Scenario, load_scenario, simulate
from dispatchgym.experiments.training import train

QUICK = {"agent": "auto", "score": False, "validation_jobs": 2000, "workers": 1}


def costs(scenario, policy):
    return simulate(scenario, policy, jobs=5000, reps=4, workers=1).costs


def test_under_a_stale_view_it_starts_from_the_rule_that_reckons_and_is_no_worse(tmp_path):
    report = train("stale-view", tmp_path, steps=200_000, **QUICK)
    assert next(iter(report["starts"])) == "reckon"
    assert {"jsq", "rr", "bhulai", "least-request"} < report["starts"].keys()
    own, rival = (
        sum(costs("stale-view", rule)) for rule in (load_agent(tmp_path), make_policy("reckon", "stale-view"))
    )
    assert own <= rival


def test_behind_several_dispatchers_it_beats_the_best_start_with_any_workers_and_resumes(tmp_path, monkeypatch):
    scenario = load_scenario("stale-view").replace(dispatcher={"count": 2})
    others = [spec for spec in unnamed_specs(scenario) if spec != "aperture"]  # the rule that the search is to find
    monkeypatch.setattr("dispatchgym.experiments.training.plan.unnamed_specs", lambda scenario: others)
    report = train(scenario, tmp_path / "a", steps=400_000, **QUICK)
    best, level = next(iter(report["starts"].items()))
    assert level == min(score for score in report["starts"].values() if score) == report["curve"][0]["score"]
    assert "search" in report["chosen"] == json.loads((tmp_path / "a/agent.json").read_text())["chosen"]
    own = costs(scenario, load_agent(tmp_path / "a"))
    assert sum(own) < 0.95 * sum(costs(scenario, make_policy(best, scenario)))

    train(scenario, tmp_path / "b", steps=400_000, **QUICK | {"workers": 2})
    assert costs(scenario, load_agent(tmp_path / "b")) == own

    resumed = train(scenario, tmp_path / "a", steps=500_000, resume=True)
    assert resumed["trained_steps"] >= 500_000
    assert (resumed["starts"], resumed["curve"][: len(report["curve"])]) == (report["starts"], report["curve"])


def test_with_no_steps_it_is_the_best_start(tmp_path):
    scenario = load_scenario("multi-core")
    report = train(scenario, tmp_path, steps=0, **QUICK)
    assert report["chosen"] == f"{report['warm_start']} as it is"
    own = costs(scenario, load_agent(tmp_path))
    assert own == costs(scenario, make_policy(report["warm_start"], scenario))
    assert sum(own) < 0.7 * sum(costs(scenario, make_policy("jsq", scenario)))


def test_a_named_start_is_the_only_one_and_a_log_is_judged_on_resampled_runs(tmp_path):
    rng = np.random.default_rng(0)
    rows = zip(rng.exponential(1, 2000).cumsum(), rng.lognormal(0, 1, 2000), strict=True)
    (tmp_path / "log.csv").write_text("t,x\n" + "".join(f"{t},{x}\n" for t, x in rows))
    trace = {"path": tmp_path / "log.csv", "time": "t", "size": "x", "split": 0.5, "load": 0.8}
    scenario = Scenario.parse({"trace": trace, "servers": [{"count": 2}]})
    report = train(scenario, tmp_path / "agent", "lwl", 1_500_000, **QUICK)
    assert (report["warm_start"], "starts" in report, report["curve"][0]["cost"]) == ("lwl", False, None)
    late = scenario.for_scoring()
    assert simulate(late, load_agent(tmp_path / "agent", late)).cost < simulate(late, make_policy("lwl", late)).cost


def test_the_held_out_part_of_a_log_has_no_say_in_the_agent(tmp_path):
    rng = np.random.default_rng(0)
    gaps, sizes, found = rng.exponential(1, 600), rng.lognormal(0, 1, 600), []
    for later in (1, 3):
        rows = zip(gaps.cumsum(), sizes * np.repeat([1, later], 300), strict=True)
        (log := tmp_path / f"{later}.csv").write_text("t,x\n" + "".join(f"{t},{x}\n" for t, x in rows))
        trace = {"path": log, "time": "t", "size": "x", "split": 0.5}
        scenario = Scenario.parse({"trace": trace, "servers": [{"count": 2}]})
        report = train(scenario, tmp_path / str(later), "lwl", 300_000, **QUICK | {"settings": {"afterstate": 0}})
        found.append(([point["score"] for point in report["curve"]], report["run_off"]))
    assert found[0] == found[1]
    assert report["steps"] > 0


@pytest.mark.parametrize("name", ["web-farm", "stale-view", "estimated-sizes", "srpt"])
def test_the_afterstate_learner_says_why_it_refuses_and_what_to_use(tmp_path, name):
    with pytest.raises(NotApplicable, match=r"afterstate (needs|values).*--agent search or auto"):
        train(name, tmp_path, agent="afterstate", score=False)


def test_the_afterstate_learner_gains_under_gaps_that_are_not_exponential(tmp_path):
    arrivals = {"load": 0.9, "gaps": {"dist": "erlang", "k": 4, "mean": 1}}
    scenario = load_scenario("two-servers").replace(arrivals=arrivals)
    train(scenario, tmp_path, "lwl", 200_000, **QUICK | {"agent": "afterstate", "settings": {"rounds": 10}})
    assert sum(costs(scenario, load_agent(tmp_path))) < 0.9 * sum(costs(scenario, make_policy("lwl", scenario)))


SHARING = {"servers": [{"speed": 3, "discipline": "ps"}, {"speed": 1, "slots": 2}], "arrivals": {"load": 0.6}}


@pytest.mark.parametrize(
    ("name", "changes", "start"), [("overload", {}, "sed"), ("multi-core", SHARING, "bhulai:split=0.35/0.65")]
)
def test_from_a_poor_start_afterstate_nears_the_optimum_on_limited_and_shared_servers(tmp_path, name, changes, start):
    scenario = load_scenario(name).replace(**changes)
    train(scenario, tmp_path, start, 60_000, **QUICK | {"agent": "afterstate", "settings": {"rounds": 12}})
    policies = load_agent(tmp_path), make_policy(start, scenario), make_policy("optimal", scenario)
    own, first, least = (sum(costs(scenario, policy)) for policy in policies)
    assert own - least < 0.3 * (first - least) > 0.005 * least
