"""The tables of docs/reference/pretrained.md: `pretrained` against tuned Dice, tuned CARD and the optimum.

    python benchmarks/pretrained.py [NAME...] [--seed N | --large | --fixed] [--weights FILE] [--out FOLDER]

By default it scores random scenarios from all over the range. The rivals' results are kept in the folder,
so a second run scores only `pretrained`.
"""

import argparse
import json
import os
import time
from pathlib import Path

import numpy as np
from random_scenarios import random_scenarios
from scipy import stats

from dispatchgym.agents.pretrained.network import SHIPPED, read_weights
from dispatchgym.agents.pretrained.policies import trained_policy
from dispatchgym.analytic import make_policy
from dispatchgym.analytic.saved_searches import AFRESH
from dispatchgym.envs import NotApplicable, Scenario, load_scenario, simulate

SEED, REPS = 2024, 10
UNSEEN, COUNT = 2, 25  # the seed and the number of the random scenarios; those of seed 1 guided the design
LARGE = 3, 6, [(65, 110), (110, 180), (180, 256)]  # the same for large fleets, and their sizes
BUILT_IN = "two-servers", "busy-2", "busy-4", "busy-8", "busy-32", "heavy-2", "heavy-4", "unequal-speeds", "park"


def law(dist, **parameters):
    return {"dist": dist, **parameters}


# name: (speeds, load, sizes, cost)
OTHERS = {
    "2 Erlang": ([1, 1], 0.6, law("erlang", k=3, mean=0.002), "wait"),
    "2 uniform": ([40, 40], 0.95, law("uniform", low=0, high=500), "wait"),
    "2 Weibull": ([1, 1], 0.7, law("weibull", shape=0.7, scale=3), "wait"),
    "2 unequal, sojourn": ([3, 1], 0.75, law("exponential", mean=20), "sojourn"),
    "2 unequal, wait": ([1, 2], 0.85, law("lognormal", mu=0, sigma=0.7), "wait"),
    "3 constant": ([1] * 3, 0.8, law("constant", value=7), "wait"),
    "3 two-point": ([1] * 3, 0.8, law("discrete", values=[1, 30], probabilities=[0.9, 0.1]), "wait"),
    "3 nearly full": ([1] * 3, 0.97, law("exponential", mean=1), "wait"),
    "4 light": ([1] * 4, 0.35, law("exponential", mean=1e3), "wait"),
    "5 Weibull": ([1] * 5, 0.85, law("weibull", shape=0.5, scale=1), "wait"),
    "6 Pareto": ([2] * 6, 0.7, law("pareto", shape=1.3, low=1, high=1000), "sojourn"),
    "7 unequal": ([4, 4, 2, 2, 1, 1, 1], 0.9, law("lognormal", mu=-5, sigma=1.2), "sojourn"),
    "12 unequal": ([2.5] * 4 + [1] * 8, 0.8, law("erlang", k=2, mean=1), "wait"),
    "16 lognormal": ([1] * 16, 0.88, law("lognormal", mu=2, sigma=1.3), "wait"),
    "48 unequal": ([3] * 12 + [1] * 36, 0.7, law("exponential", mean=0.05), "sojourn"),
    "200 nearly full": ([1] * 200, 0.97, law("exponential", mean=1), "wait"),
    "2 lognormal": ([5, 5], 0.65, law("lognormal", mu=3, sigma=0.9), "wait"),
    "2 far apart": ([1, 5], 0.6, law("uniform", low=1, high=9), "sojourn"),
    "3 unequal": ([1, 2, 4], 0.7, law("weibull", shape=0.6, scale=0.01), "wait"),
    "4 two-point": ([1] * 4, 0.7, law("discrete", values=[2, 100], probabilities=[0.95, 0.05]), "wait"),
    "6 constant": ([2, 2, 1, 1, 1, 1], 0.85, law("constant", value=3), "sojourn"),
    "10 Pareto": ([1] * 10, 0.75, law("pareto", shape=1.8, low=5, high=2000), "wait"),
    "24 unequal": ([4] * 4 + [2] * 8 + [1] * 12, 0.6, law("erlang", k=4, mean=60), "sojourn"),
    "150 two-point": (
        [6] * 20 + [2] * 50 + [1] * 80,
        0.95,
        law("discrete", values=[1, 40], probabilities=[0.93, 0.07]),
        "wait",
    ),
}


def fixed_scenarios():
    scenarios = {name: load_scenario(name) for name in BUILT_IN}
    for name, (speeds, load, size, of) in OTHERS.items():
        servers = [{"speed": speed, "count": speeds.count(speed)} for speed in dict.fromkeys(speeds)]
        fields = {"arrivals": {"load": load}, "jobs": {"size": size}, "servers": servers, "cost": {"of": of}}
        scenarios[name] = Scenario.parse({"name": name, **fields})
    return scenarios


def costs(scenario, policy):
    jobs = 300_000 if scenario.k <= 16 else 100_000
    return list(simulate(scenario, policy, jobs=jobs, reps=REPS, seed=SEED, workers=1).costs)


def rival(name, scenario):
    if name == "optimal":
        try:
            return make_policy(name, scenario)
        except NotApplicable:  # the default grid is too rough to give a cost
            return make_policy(name, scenario, cells=300)
    return make_policy(name, scenario, **({"tuning_jobs": 50_000} if scenario.k > 64 and name != "lwl" else {}))


def rivals(name, scenario, folder):
    """Each rival's cost in each replication."""
    file = folder / f"{name.replace(':', ' to ')}.json"
    found = json.loads(file.read_text()) if file.exists() else {}
    for other in ("lwl", "dice", "card", *["optimal"] * (scenario.k == 2)):
        if other not in found:
            found[other] = costs(scenario, rival(other, scenario))
            file.write_text(json.dumps(found))
    return found


def ratio(ours, theirs):
    """The ratio of the means of paired replications, and the half-width of its 95% interval."""
    value = np.mean(ours) / np.mean(theirs)
    return value, stats.t.ppf(0.975, REPS - 1) * stats.sem(np.array(ours) - value * np.array(theirs)) / np.mean(theirs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="scenarios; by default all")
    parser.add_argument("--seed", type=int, default=UNSEEN, help="of the random scenarios")
    parser.add_argument("--large", action="store_true", help="score random fleets of over 64 servers instead")
    parser.add_argument("--fixed", action="store_true", help="score built-in and listed scenarios instead")
    parser.add_argument("--weights", type=Path, help="a file from the training command; by default the shipped one")
    parser.add_argument("--out", type=Path, default=Path("runs/pretrained"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    os.environ[AFRESH] = "1"  # so that builds are timed in full
    drawn = LARGE if arguments.large else (arguments.seed, COUNT)
    scenarios = fixed_scenarios() if arguments.fixed else random_scenarios(*drawn)
    weights, scores = read_weights(arguments.weights or SHIPPED), []
    print("| Scenario | Over `lwl` | Over Dice or CARD | Network alone | Over `optimal` | Network alone | Build, s |")
    print("|---" * 7 + "|")
    for name in arguments.names or scenarios:
        scenario = scenarios[name]
        theirs, unchecked = rivals(name, scenario, arguments.out), trained_policy(scenario, weights, 0).rule
        started = time.process_time()
        rule, seconds = trained_policy(scenario, weights).rule, time.process_time() - started
        ours, alone = costs(scenario, rule), costs(scenario, unchecked)
        better = min(theirs["dice"], theirs["card"], key=np.mean)
        ratios = [ratio(ours, theirs["lwl"]), ratio(ours, better), ratio(alone, better)]
        ratios += [ratio(mine, theirs["optimal"]) for mine in (ours, alone) if "optimal" in theirs]
        cells = ["{:.3f} ± {:.3f}".format(*pair) for pair in ratios] + [""] * (5 - len(ratios))
        print(f"| {name} | {' | '.join(cells)} | {seconds:.1f} |", flush=True)
        scores.append([ratios[1][0], ratios[2][0]])
    for title, pair in {"Geometric mean": stats.gmean(scores), "Worst": np.max(scores, 0)}.items():
        print(f"| **{title}** | | {pair[0]:.3f} | {pair[1]:.3f} | | | |")


if __name__ == "__main__":
    main()
