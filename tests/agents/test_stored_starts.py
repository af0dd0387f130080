"""An agent keeps the start that it was trained on, whatever becomes of the searches."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from dispatchgym.agents import Agent, Checkpoint, Learner, load_agent
from dispatchgym.agents.pretrained import polish
from dispatchgym.analytic import make_policy, short_tuning
from dispatchgym.analytic.assumptions import MODEL_FREE
from dispatchgym.analytic.unbalancing import policies, released, tuning
from dispatchgym.envs import InputError, load_scenario, simulate
from dispatchgym.experiments.training import train

FIXTURE = Path(__file__).with_name("format-1-start")
LOG = {
    "trace": {
        "path": Path(__file__).parents[1] / "released/0.2.0/log.csv",
        "time": "time",
        "size": "tokens",
        "load": 0.8,
    },
    "servers": [{"count": 2}],
}
WEIGHTS = {"none": np.zeros(1)}
FOLLOWER = Learner(
    "follower",
    lambda task: [task.checkpoint(Checkpoint(steps, WEIGHTS)) for steps in (0, task.steps)],
    lambda scenario, start, settings, weights: start.rule,
    assumes=MODEL_FREE,
)


def fleet(count, load=0.8, **server):
    jobs = {"size": {"dist": "exponential", "mean": 1}}
    return load_scenario({"arrivals": {"load": load}, "jobs": jobs, "servers": [{"count": count, **server}]})


def costs(scenario, policy):
    return simulate(scenario, policy, jobs=5000, reps=1).costs


def edit(file, change):
    record = json.loads(file.read_text())
    change(record)
    file.write_text(json.dumps(record))


def forbid_searches(monkeypatch):
    for tune in (tuning.tune_dice, tuning.tune_card, tuning.tune_fluid):
        tune.cache_clear()
    for module in (tuning, polish, short_tuning):
        monkeypatch.setattr(module, "saved", lambda *_: pytest.fail("it searched"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("start", "scenario"),
    [
        ("dice:tuning_jobs=500", fleet(3, slots=2)),
        ("dice:tuning_jobs=500", fleet(1)),
        ("card:tuning_jobs=500", fleet(3)),
        ("card", LOG),
        ("fluid:tuning_jobs=500", fleet(2)),
        ("fluid:tuning_jobs=500", fleet(2, load=0.4)),
        ("toll:tuning_jobs=500", fleet(3)),
        ("toll", fleet(1)),
        ("toll", LOG),
        ("pretrained:trials=8", fleet(2)),
        ("pretrained:trials=8", fleet(70, load=0.95)),
    ],
)
def test_a_saved_agent_loads_its_start_with_no_search(start, scenario, tmp_path, monkeypatch):
    expected = costs(scenario, make_policy(start, scenario))
    Agent(start, WEIGHTS, FOLLOWER).save(tmp_path, scenario)
    forbid_searches(monkeypatch)
    assert costs(scenario, load_agent(tmp_path, learner=FOLLOWER)) == expected
    load_agent(tmp_path, load_scenario(scenario).replace(name="renamed").for_scoring(), learner=FOLLOWER)


def test_the_stored_agent_decides_as_under_the_search_of_release_0_2(monkeypatch):
    forbid_searches(monkeypatch)
    assert costs("heavy-4", load_agent(FIXTURE)) == pytest.approx([1.298442412138122], rel=1e-9)


def test_on_another_scenario_the_start_is_tuned_again(tmp_path):
    start, busier = "dice:tuning_jobs=500", fleet(2, load=0.95)
    Agent(start, WEIGHTS, FOLLOWER).save(tmp_path, fleet(2, load=0.3))
    assert costs(busier, load_agent(tmp_path, busier, learner=FOLLOWER)) == costs(busier, make_policy(start, busier))


@pytest.mark.parametrize(
    "parameters", [[1], {"coefficients": [1], "variant": {}}, {"coefficients": [0] * 43, "variant": {"x": 1}}, {"x": 1}]
)
def test_damaged_parameters_are_refused(parameters, tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "copy")
    edit(folder / "agent.json", lambda record: record.update(start_parameters=parameters))
    with pytest.raises(InputError, match="damaged: start_parameters"):
        load_agent(folder)


@pytest.mark.parametrize(
    ("start", "scenario", "found"),  # by release 0.2.0; of a list, the first number
    [
        ("dice", fleet(40, slots=2), {"thresholds": 3.5143437902946464}),
        ("card", fleet(40, discipline="ps"), {"cutoffs": 4.270786469469113, "thresholds": 0.21555783766382924}),
        ("card:tuning_jobs=2000", fleet(3, slots=2), {"cutoffs": 0.5576300888489133, "thresholds": 0.8170897306620706}),
        ("dice", LOG, {"thresholds": 1925.3620461652956}),
        ("card", LOG, {"cutoffs": 520.0, "thresholds": 381.7319335646284}),
        ("fluid", LOG, {"band": 119.44658750511137, "surplus": 1.5999941932173602}),
        ("dice:thresholds=2", LOG, {}),
    ],
)
def test_an_agent_of_a_release_gets_the_tuning_of_that_release(start, scenario, found):
    parameters = released.released_parameters(start, load_scenario(scenario))
    assert {key: np.ravel(value)[0] for key, value in parameters.items()} == pytest.approx(found, rel=1e-9)


@pytest.mark.parametrize("of_a_release", [False, True])
def test_a_run_loads_and_resumes_with_the_start_that_it_had(of_a_release, tmp_path, monkeypatch):
    options = {"agent": FOLLOWER, "score": False, "workers": 1}
    monkeypatch.setattr(policies, "tune_dice", lambda *_: np.array([50.0]))  # a later release's search
    train(LOG, tmp_path, "dice", 10, **options)
    had = 50.0
    if of_a_release:
        had = 1925.3620461652956
        for name in ("agent.json", "checkpoint.json"):
            edit(tmp_path / name, lambda record: record.pop("start_parameters"))
    expected = costs(LOG, make_policy("dice", LOG, thresholds=[had]))
    assert costs(LOG, load_agent(tmp_path, learner=FOLLOWER)) == expected
    monkeypatch.setattr(policies, "tune_dice", lambda *_: pytest.fail("it was tuned as a new start is"))
    train(LOG, tmp_path, steps=20, resume=True, **options)
    assert json.loads((tmp_path / "agent.json").read_text())["start_parameters"] == {"thresholds": [pytest.approx(had)]}
