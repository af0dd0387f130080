"""What the afterstate agent's shortlist saves in time, and what it loses in cost.

    python benchmarks/afterstate.py [time] [cost]

`time` gives CPU nanoseconds a job on one thread, the best of three turns. Its agents are untrained, as the arithmetic
is the same for any weights. `cost` trains an agent with the shortlist and one without, and pairs their scores.
"""

import sys
import time

import numpy as np

from dispatchgym.agents import Task
from dispatchgym.agents.afterstate import LEARNER
from dispatchgym.agents.afterstate.basis import Basis
from dispatchgym.agents.afterstate.learning import AfterstateSettings
from dispatchgym.agents.learner import Checkpoint
from dispatchgym.analytic import make_policy
from dispatchgym.envs import Result, Scenario, load_scenario, simulate

SHORTLIST = AfterstateSettings().shortlist


def fleet(load: float, *servers: tuple[int, float]) -> Scenario:
    """Each of `servers` is a count and a speed."""
    jobs, kinds = {"size": {"dist": "exponential", "mean": 1}}, [{"count": n, "speed": speed} for n, speed in servers]
    return load_scenario({"arrivals": {"load": load}, "jobs": jobs, "servers": kinds})


def times() -> None:
    knots = np.geomspace(1, 61, 22) - 1, np.geomspace(0.3, 20, 6), np.geomspace(0.1, 25, 24)
    for k in (10, 32, 256, 1000):
        scenario, jobs = fleet(0.9, (k, 1)), max(1_000_000 // k, 10_000)
        start = make_policy("fpi", scenario)
        bases = {"all": Basis(scenario, start, *knots), "shortlist": Basis(scenario, start, *knots, 1.0, SHORTLIST)}
        rules = {"fpi": start.rule} | {name: basis.rule(np.zeros(basis.size)) for name, basis in bases.items()}
        best = dict.fromkeys(rules, np.inf)
        for name, rule in [*rules.items()] * 3:
            began = time.process_time()
            simulate(scenario, rule, jobs=jobs, reps=2, warmup=0, workers=1)
            best[name] = min(best[name], (time.process_time() - began) / (2 * jobs) * 1e9)
        print(f"{k} servers:", ", ".join(f"{name} {ns:,.0f}" for name, ns in best.items()))


def trained(scenario: Scenario, shortlist: int, rounds: int, share: float) -> Result:
    """The score of the last checkpoint, after `share` of the default steps."""
    start, settings = make_policy("fpi", scenario), AfterstateSettings(rounds=rounds, shortlist=shortlist)
    found: list[Checkpoint] = []
    LEARNER.learn(
        Task(scenario, start, settings, int(share * LEARNER.default_steps(scenario)), 0, 2**128, found.append)
    )
    rule = LEARNER.rule(scenario, start, settings, found[-1].weights)
    return simulate(scenario, rule, jobs=150_000, warmup=30_000, reps=8, seed=77)


def costs() -> None:
    for name, scenario, rounds, share in (
        ("busy-32", fleet(0.9, (32, 1)), 24, 1.0),
        ("256 equal", fleet(0.98, (256, 1)), 12, 0.5),
        ("256 unequal", fleet(0.98, (64, 2), (64, 1), (128, 0.5)), 12, 0.5),
    ):
        short, whole = (trained(scenario, length, rounds, share) for length in (SHORTLIST, scenario.k))
        ratio = short.ratio_to(whole)
        print(f"{name}: with the shortlist over without, {ratio.value:.3f} ± {ratio.ci95:.3f}")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("time", "cost"):
        {"time": times, "cost": costs}[part]()
