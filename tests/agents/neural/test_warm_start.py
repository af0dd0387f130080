import numpy as np
import pytest

from dispatchgym.agents import Agent, Task
from dispatchgym.agents.neural.inputs import RANK, fill, make_inputs
from dispatchgym.agents.saving.kinds import KINDS, find_learner
from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.envs.gym.replications import Replications

EXPONENTIAL = {"dist": "exponential", "mean": 1}


def scenario(servers=({"count": 2},), size=EXPONENTIAL, jobs=(), arrivals=(), **rest):
    parts = {"arrivals": {"load": 0.7, **dict(arrivals)}, "jobs": {"size": size, **dict(jobs)}}
    return load_scenario({**parts, "servers": list(servers), **rest})


UNEQUAL = [{"speed": 2}, {"speed": 1}]
FAMILIES = {
    "linear": ("fpi", lambda: scenario([{"count": 3}])),
    "fees": ("fpi", lambda: load_scenario("fees")),
    "slowdown": ("fpi", lambda: load_scenario("slowdown")),
    "deadline": ("fpi", lambda: scenario(cost={"shape": "deadline", "tau": 2})),
    "square": ("fpi", lambda: scenario(cost={"shape": "power", "n": 2}, jobs={"weight": EXPONENTIAL})),
    "lcfs": ("fpi", lambda: scenario([{"speed": 2, "discipline": "lcfs"}, {}], cost={"of": "sojourn"})),
    "batches": ("fpi", lambda: scenario(arrivals={"batch": {"dist": "geometric", "mean": 3}})),
    "setup": ("fpi", lambda: scenario([{"count": 2, "power": 1, "setup": {"dist": "constant", "value": 2}}])),
    "sita": ("fpi-sita", lambda: scenario(UNEQUAL)),
    "lookahead": ("lookahead", scenario),
    "card": ("card:tuning_jobs=0", lambda: scenario([{"count": 3}])),
    "rr": ("fpi-rr", scenario),
    "spi": ("spi", lambda: scenario(size={"dist": "constant", "value": 1}, jobs={"weight": EXPONENTIAL})),
    "rr-star": ("fpi-rr-star", scenario),
    "phases": ("bhulai", lambda: load_scenario("coxian").replace(observe="phases")),
    "counts": ("bhulai", lambda: load_scenario("coxian").replace(observe="counts")),
    "counts-with-sizes-seen": ("bhulai", lambda: scenario(UNEQUAL, cost={"of": "sojourn"})),
}


def untrained(kind, system, start):
    learner, seen = find_learner(kind), []
    settings = learner.settings.parse({"num_envs": 1} if kind in ("ppo", "dqn") else {})
    learner.learn(Task(system, start, settings, 0, 0, 0, seen.append))
    return Agent(start.name, seen[0].weights, learner, settings).policy(system, inputs=start)


@pytest.mark.parametrize("family", FAMILIES)
def test_an_untrained_agent_of_every_kind_acts_as_its_warm_start(family, monkeypatch):
    monkeypatch.setattr("dispatchgym.agents.neural.training_env._TRIAL_ENVS", 2)
    name, build = FAMILIES[family]
    start = make_policy(name, system := build())
    expected = simulate(system, start, jobs=3000, reps=2)
    for kind in KINDS:
        if kind == "lspi" and system.observe != "sizes":  # it refuses those
            continue
        result = simulate(system, untrained(kind, system, start), jobs=3000, reps=2)
        assert (result.costs, result.sojourn) == (expected.costs, expected.sojourn), kind


def test_the_rank_is_the_number_of_servers_with_less_work():
    system = scenario([{"count": 9}], observe="counts")
    replications, inputs, rng = Replications(system, 1), make_inputs(system, None), np.random.default_rng(0)
    replications.reset([0])
    view = replications.systems[0].seen
    for _ in range(300):
        fill(inputs, view)
        assert (inputs.rows[:, RANK] == (view.count[:, None] > view.count).sum(1) / 8).all()
        replications.step(rng.integers(9, size=1))
