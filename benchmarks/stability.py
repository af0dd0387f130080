"""How often the simulator calls a policy unstable, on cases whose truth is known.

Usage: stability.py [SEEDS [WORD]]. Each policy is passed as its bare rule, so that theory plays no part.
The table stands in docs/reference/coverage.md.
"""

import sys
from pathlib import Path

from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.stability import STABLE, UNSTABLE

RUNS = (1000, 10), (20_000, 1), (200_000, 10)  # jobs, replications


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    print(f"Of {len(seeds)} seeds, called unstable (and given a mean marked as not settled)")
    print("| Truth | Case |", " | ".join(f"{reps} × {jobs:,} jobs" for jobs, reps in RUNS), "|")
    for truth, cases in ("unstable", UNSTABLE), ("stable", STABLE):
        for name, (scenario, spec) in cases.items():
            if "".join(sys.argv[2:]) not in name:
                continue
            rule, cells = make_policy(spec, scenario).rule, []
            for jobs, reps in RUNS:
                results = [simulate(scenario, rule, jobs=jobs, reps=reps, seed=seed, workers=1) for seed in seeds]
                cells.append(f"{sum(not r.stable for r in results)} ({sum('settled' in r.note for r in results)})")
            print(f"| {truth} | {name} |", " | ".join(cells), "|", flush=True)
