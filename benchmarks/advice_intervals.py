"""How often a replay's interval holds the long-run gain of least-conn, and how often the log is called too short.

Usage: python benchmarks/advice_intervals.py [main|fresh] [LOGS] [SEED]

Its figures are in docs/reference/fits.md.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario
from dispatchgym.envs.traces import Workload
from dispatchgym.experiments.advising.choosing import scored

# `scored` is handed its jobs, so any log will do here.
TRACE = {"path": Path(__file__).parents[1] / "examples" / "requests.csv", "time": "time", "size": "tokens"}
LONG_RUN = 2_000_000  # jobs, for the true gain
SIZES = {  # each with the mean 1
    "lognormal 1": lambda rng, n: rng.lognormal(-0.5, 1, n),
    "lognormal 1.3": lambda rng, n: rng.lognormal(-0.845, 1.3, n),
    "exponential": lambda rng, n: rng.exponential(1, n),
    "Weibull 0.5": lambda rng, n: rng.weibull(0.5, n) / 2,
    "Pareto 3.5": lambda rng, n: rng.pareto(3.5, n) * 2.5,
    "1 in 50 is 20 times as large": lambda rng, n: np.where(rng.random(n) < 0.02, 20, 1) / 1.38,
}


class Case(NamedTuple):
    servers: int
    slots: int
    contention: float
    load: float
    jobs: int = 5_000
    sizes: str = "lognormal 1"
    burst: int = 0  # the mean jobs in a phase; the gaps are 30% shorter in one phase, and 30% longer in the next
    today: str = "rr"

    def __str__(self):
        told = [f"{self.servers}, {self.slots}, {self.contention}, {self.load}", f"{self.jobs:,} jobs"]
        if self.sizes != "lognormal 1":
            told.append(self.sizes)
        if self.burst:
            told.append(f"bursts of {self.burst:,}")
        if self.today != "rr":
            told.append(f"over {self.today}")
        return "; ".join(told)


CASES = {
    "main": [Case(4, 1, 0, 0.8), Case(6, 4, 0.1, 0.8), Case(4, 16, 0.05, 0.7)],
    "fresh": [  # these played no part in the method's design
        Case(2, 1, 0, 0.6, 2_000, "exponential"),
        Case(3, 1, 0, 0.75, 500, "exponential"),
        Case(3, 1, 0, 0.85, 10_000, "exponential", today="rnd"),
        Case(3, 1, 0, 0.95, 10_000, "exponential"),
        Case(16, 1, 0, 0.7, 10_000),
        Case(5, 2, 0.3, 0.65, 3_000, "Weibull 0.5"),
        Case(5, 1, 0, 0.7, 8_000, "lognormal 1.3"),
        Case(4, 1, 0, 0.6, 4_000, "Pareto 3.5"),
        Case(6, 1, 0, 0.7, 6_000, "1 in 50 is 20 times as large", today="jsq-d"),
        Case(3, 8, 0.1, 0.75, 30_000),
        Case(4, 2, 0, 0.6, 6_000, "exponential", burst=50),
        Case(4, 1, 0, 0.6, 6_000, burst=500),
        Case(4, 1, 0, 0.6, 6_000, burst=5_000),
    ],
}


def draw_log(case, capacity, count, rng):
    gaps = rng.exponential(1 / (case.load * capacity), count)
    if case.burst:
        phases = rng.integers(2) + np.cumsum(rng.random(count) < 1 / case.burst)
        gaps *= np.where(phases % 2, 0.7, 1.3)
    gaps[0] = 0
    return Workload(gaps, SIZES[case.sizes](rng, count))


def replays(case, logs, rng):
    """Today's score and least-conn's: on one long log, and then on each of `logs` short ones."""
    servers = {"count": case.servers, "slots": case.slots, "contention": case.contention}
    scenario = Scenario.parse({"observe": "counts", "trace": TRACE, "servers": [servers], "cost": {"of": "sojourn"}})
    policies = [make_policy(name, scenario) for name in (case.today, "least-conn")]
    for count in LONG_RUN, *[case.jobs] * logs:
        jobs = draw_log(case, case.servers * scenario.servers[0].parallelism, count, rng)
        yield [scored(scenario, policy, jobs, "mean") for policy in policies]


def row(case, goal, long, short):
    def with_goal(pair):
        return [replace(score, goal=goal) for score in pair]

    today, advised = with_goal(long)
    truth = 1 - advised.value / today.value
    gains = [advised.gain_over(today) for today, advised in map(with_goal, short)]
    held = np.array([gain.ci95[0] <= truth <= gain.ci95[1] for gain in gains])
    noted = np.array([bool(gain.note) for gain in gains])
    clear = sum(gain.clearly_positive for gain in gains)
    rest = f"{held[~noted].sum()} of {(~noted).sum()}" if not noted.all() else ""
    cells = case, goal, f"{truth:.0%}", held.sum(), noted.sum(), rest, (~held & ~noted).sum(), clear
    return "| " + " | ".join(map(str, cells)) + " |"


def main(cases="main", logs=100, seed=1):
    rng = np.random.default_rng(int(seed))
    print(
        "| Servers, slots, contention, load | Goal | True gain | Held | Too short | Held, of the rest"
        " | Missed with no note | Clear gain |\n" + "|---" * 8 + "|"
    )
    for case in CASES[cases]:
        long, *short = replays(case, int(logs), rng)
        for goal in "mean", "p99":
            print(row(case, goal, long, short), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
