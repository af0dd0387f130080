"""Speed on every kind of system: `python benchmarks/kinds.py [environments] [simulator] [--on kinds|others|suite]`

Each case and its yardstick take turns on one core, and each is given its best round in CPU time. A speed is quoted as
the geometric mean of the ratios, with the worst of them.
"""

import argparse
from functools import partial

import gymnasium as gym
import numpy as np
from speed import ID, bare_lwl, rounds

from dispatchgym.analytic import make_policy
from dispatchgym.envs import NotApplicable, load_scenario, simulate
from dispatchgym.experiments.suite import SUITES

COPIES, STEPS, JOBS = 1024, 1001, 3_000_000
KINDS = (
    *("two-servers", "busy-4", "busy-32", "two-servers-counts", "web-farm"),
    *("multi-core", "srpt", "stale-view", "estimated-sizes", "overload"),
)
EXP = {"dist": "exponential", "mean": 1}
NOISE = {"dist": "lognormal", "mu": -0.125, "sigma": 0.5}


def _scenario(name, servers, size=EXP, jobs=(), **rest):
    data = {"name": name, "arrivals": {"load": 0.85}, "jobs": {"size": size, **dict(jobs)}, "servers": servers}
    return load_scenario(data | rest)


def others():
    """The same kinds on other fleets, up to 32 servers."""
    weibull = {"dist": "weibull", "shape": 0.7, "scale": 1}
    return [
        _scenario("3 plain, Weibull", [{"count": 2}, {"speed": 2}], weibull),
        _scenario("12 plain, a deadline", [{"count": 12}], cost={"shape": "deadline", "tau": 2}),
        _scenario("6 by counts", [{"count": 6}], observe="counts"),
        _scenario("32 by counts", [{"count": 32}], observe="counts"),
        _scenario("32 ps", [{"count": 32, "discipline": "ps"}], NOISE),
        _scenario("16 with 8 slots", [{"count": 16, "slots": 8, "contention": 0.1}]),
        _scenario("24 SRPT", [{"count": 24, "discipline": "srpt"}], weibull),
        _scenario("20 stale", [{"count": 20}], dispatcher={"refresh": 1, "remembers": True}),
        _scenario("32 estimated", [{"count": 32}], jobs={"estimate": NOISE}, dispatcher={"backlogs": "estimated"}),
        _scenario("10 with limits", [{"count": 10, "limit": 3}], cost={"loss": 5}),
    ]


def episode(envs):
    """A whole episode of random actions, with its reset."""
    actions = np.random.default_rng(0).integers(envs.single_action_space.n, size=(STEPS, COPIES))
    envs.reset(seed=0)
    return lambda: [envs.step(row) and None for row in actions]


def environments(scenario):
    """1,024 environments, over as many of CartPole."""
    runs = episode(gym.make_vec("CartPole-v1", COPIES)), episode(gym.make_vec(ID, COPIES, scenario=scenario))
    return rounds(runs, 5).min(axis=1) / (STEPS * COPIES)


def simulator(scenario):
    """jsq in the simulator, over the bare loop."""
    run = partial(simulate, scenario, make_policy("jsq", scenario), jobs=JOBS, reps=1, warmup=0, workers=1)
    return rounds([partial(bare_lwl, JOBS), run], 5).min(axis=1) / JOBS


def report(part, scenarios):
    print(f"{part.__name__}: {part.__doc__}")
    ratios = {}
    for scenario in scenarios:
        try:
            yardstick, seconds = part(scenario)
        except NotApplicable:
            continue
        ratios[scenario.name] = yardstick / seconds
        print(f"  {scenario.name:<24}{1e9 * seconds:7.1f} ns {yardstick / seconds:8.3f} x", flush=True)
    worst = min(ratios, key=ratios.get)
    print(f"  geometric mean {np.exp(np.mean(np.log([*ratios.values()]))):.3f}; worst {ratios[worst]:.3f}, {worst}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help="environments, simulator (default: both)")
    parser.add_argument("--on", choices=("kinds", "others", "suite"), default="kinds")
    options = parser.parse_args()
    names = {"kinds": KINDS, "suite": SUITES["v2"]}.get(options.on)
    chosen = [*map(load_scenario, names)] if names else others()
    for name in options.parts or ("environments", "simulator"):
        report({"environments": environments, "simulator": simulator}[name], chosen)
