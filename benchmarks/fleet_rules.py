"""`aperture` and `myopic-sita` against the best other named policy, on generated scenarios that nothing was tuned on.

    python benchmarks/fleet_rules.py [dispatchers|replicas]... [--seed S]

Each rule tunes its two weights to each scenario, on other jobs than the scored ones. The rival is picked on the scored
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

REPS = 3


class Trial(NamedTuple):
    rule: str
    rivals: tuple[str, ...]
    scenarios: int
    jobs: int


TRIALS = {
    "dispatchers": Trial("aperture", ("reckon", "least-conn", "least-request", "wrr", "bhulai", "fpi"), 24, 25_000),
    "replicas": Trial("myopic-sita", ("myopic", "fpi", "lmetric"), 12, 8_000),
}


def over_the_best(trial, scenario):
    results = {}
    for name in trial.rule, *trial.rivals:
        with suppress(NotApplicable):
            policy = make_policy(name, scenario)
            results[name] = simulate(scenario, policy, jobs=trial.jobs, reps=REPS, seed=SCORING_SEED, workers=1)
    ours = results.pop(trial.rule)
    best = min(results, key=lambda name: standing(results[name]))
    ratio = sum(ours.costs) / sum(results[best].costs)
    print(f"{scenario.name}: {ratio:.3f} of {best}", flush=True)
    return ratio


def report(family, seed):
    trial = TRIALS[family]
    logs = np.log([over_the_best(trial, one) for one in generate_scenarios(trial.scenarios, seed, family).values()])
    middle, width = logs.mean(), half_width(logs - logs.mean())
    mean, low, high, least, most = np.exp([middle, middle - width, middle + width, logs.min(), logs.max()])
    print(f"{trial.rule}: {mean:.3f} ({low:.3f} to {high:.3f}); from {least:.3f} to {most:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="*", default=list(TRIALS), metavar="FAMILY")
    parser.add_argument("--seed", type=int, default=4711, help="of the scenarios")
    options = parser.parse_args()
    for family in options.families:
        if family not in TRIALS:
            parser.error(f"unknown family {family}; choose from {', '.join(TRIALS)}")
        report(family, options.seed)
