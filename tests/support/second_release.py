"""What release 0.2.0 computes. Run this file with that release installed, to print tests/released/0.2.0/recorded.json.

It uses only what the release offered, so the tests call the same functions on today's code.
"""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.envs import DispatchEnv, built_in_scenarios, load_scenario, simulate

STORED = Path(__file__).parents[1] / "released" / "0.2.0"
EXP = {"dist": "exponential", "mean": 1}
NOISE = {"dist": "lognormal", "mu": -0.125, "sigma": 0.5}
PAIRS = {"dist": "geometric", "mean": 2}


def _mixed(servers, arrivals=(), jobs=(), **rest):
    data = {"arrivals": {"load": 0.7, **dict(arrivals)}, "jobs": {"size": EXP, **dict(jobs)}, "servers": servers}
    return data | rest


# Combinations that no built-in scenario has.
MIXED = {
    "every discipline": _mixed(
        [{"discipline": kind, "setup": EXP, "power": 0.5} for kind in ("fcfs", "lcfs", "ps", "srpt")] + [{"slots": 3}],
        {"batch": PAIRS},
        {"weight": EXP},
    ),
    "blurred": _mixed(
        [{"discipline": kind} for kind in ("fcfs", "lcfs", "ps", "srpt")] + [{"slots": 2, "limit": 4}],
        jobs={"estimate": NOISE},
        cost={"shape": "power", "n": 2, "loss": 9},
        dispatcher={"refresh": 1.5, "remembers": True, "backlogs": "estimated"},
    ),
    "fees and dedicated jobs": _mixed(
        [{"random_fee": EXP, "dedicated": 0.1}, {"size_fee": 0.5, "discipline": "lcfs"}], {"load": 0.6}
    ),
    "phases": _mixed([{"count": 3}], jobs={"size": {"dist": "erlang", "k": 3, "mean": 1}}, observe="phases"),
}


def episode(scenario):
    """Sums of the observations and of the rewards of 300 jobs sent at random, with a weight on each step."""
    env = gym.make("dispatchgym/Dispatch-v0", scenario=MIXED.get(scenario, scenario))
    env.reset(seed=3)
    steps = [env.step(action) for action in np.random.default_rng(0).integers(env.action_space.n, size=300)]
    weights = np.linspace(1, 2, len(steps))
    return [float(weights @ [step[0].sum(dtype=float) for step in steps]), float(weights @ [step[1] for step in steps])]


def result(scenario):
    """The cost, the mean sojourn and the share lost in a short simulation."""
    scenario = load_scenario(MIXED.get(scenario, scenario))
    policy = make_policy("rr" if scenario.observe == "nothing" else "jsq", scenario)
    found = simulate(scenario, policy, jobs=2000, reps=2, workers=1)
    return [*found.costs, found.sojourn, found.lost]


def decisions(name):
    """The servers to which a stored agent sends 600 jobs."""
    folder = STORED / "agents" / name
    agent = load_agent(folder)
    env = DispatchEnv(json.loads((folder / "agent.json").read_text())["scenario"])
    env.reset(seed=5)
    servers = []
    for _ in range(600):
        servers.append(env.action_of(agent))
        env.step(servers[-1])
    return " ".join(map(str, servers))


if __name__ == "__main__":
    names = [*built_in_scenarios(), *MIXED]
    recorded = {
        "episodes": {name: episode(name) for name in names},
        "results": {name: result(name) for name in names},
        "decisions": {folder.name: decisions(folder.name) for folder in sorted((STORED / "agents").iterdir())},
    }
    print(json.dumps(recorded, indent=1))
