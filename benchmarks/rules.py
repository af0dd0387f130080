"""The rules that were read off the agents, against other named policies, on generated scenarios that are new to them.

    python benchmarks/rules.py [toll|aperture|myopic-sita]... [--seed S]

Each rule tunes its weights to each scenario, on other jobs than the scored ones. The rival is picked on the scored
jobs, which favours it. The interval of the geometric mean is over the scenarios.
"""

import argparse
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dispatchgym.analytic import make_policy
from dispatchgym.envs import NotApplicable, generate_scenarios, simulate
from dispatchgym.envs.trials.ratios import half_width
from dispatchgym.envs.trials.seeds import SCORING_SEED
from dispatchgym.envs.trials.verdicts import standing

MANY = 16  # past so many servers, `toll` gets half the jobs and `fpi-sita` is too slow to build


class Trial(NamedTuple):
    rivals: str
    families: str
    scenarios: int
    scenario_seed: int
    jobs: int
    reps: int = 3
    job_seed: int = SCORING_SEED


QUEUES = "plain many-servers deadlines bursts heavy-tails batches"
TRIALS = {
    "toll": Trial("dice card fpi fpi-sita myopic", QUEUES, 18, 4817, 100_000, reps=10, job_seed=991),
    "aperture": Trial("reckon least-conn least-request wrr bhulai fpi", "dispatchers", 24, 4711, 25_000),
    "myopic-sita": Trial("myopic fpi lmetric", "replicas", 12, 4711, 8_000),
}


def over_the_best(rule, scenario):
    trial, results, large = TRIALS[rule], {}, rule == "toll" and scenario.k > MANY
    run = {"jobs": trial.jobs // 2 if large else trial.jobs, "reps": trial.reps, "seed": trial.job_seed}
    for name in rule, *trial.rivals.split():
        with suppress(NotApplicable):
            if not (large and name == "fpi-sita"):
                results[name] = simulate(scenario, make_policy(name, scenario), **run)
    ours = results.pop(rule)
    best = min(results, key=lambda name: standing(results[name]))
    ratio = sum(ours.costs) / sum(results[best].costs)
    print(f"{scenario.name}: {ratio:.3f} of {best}", flush=True)
    return ratio


def report(rule, seed):
    trial = TRIALS[rule]
    seed = trial.scenario_seed if seed is None else seed
    scenarios = generate_scenarios(trial.scenarios, seed, trial.families.split())
    logs = np.log([over_the_best(rule, scenario) for scenario in scenarios.values()])
    middle, width = logs.mean(), half_width(logs - logs.mean())
    mean, low, high, least, most = np.exp([middle, middle - width, middle + width, logs.min(), logs.max()])
    print(f"{rule}: {mean:.3f} ({low:.3f} to {high:.3f}); from {least:.3f} to {most:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rules", nargs="*", default=list(TRIALS), metavar="RULE")
    parser.add_argument("--seed", type=int, help="of the scenarios (default: that of the manual's figures)")
    options = parser.parse_args()
    for rule in options.rules:
        if rule not in TRIALS:
            parser.error(f"unknown rule {rule}; choose from {', '.join(TRIALS)}")
        report(rule, options.seed)
