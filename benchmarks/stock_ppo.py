"""Choose the settings of the published `sb3-ppo`, on generated scenarios. It prints each one's cost over JSQ's.

python benchmarks/stock_ppo.py [CANDIDATE]...
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from statistics import fmean

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.envs import generate_scenarios, simulate
from dispatchgym.experiments.training import train

STEPS = 500_000
NORMALISED = {"normalize_observations": True, "normalize_rewards": True, "schedule": "linear"}
NORMALISED |= {"num_envs": 64, "n_steps": 64, "batch_size": 512, "n_epochs": 8}
CANDIDATES = {
    "library": {},
    "normalised": NORMALISED | {"learning_rate": 1e-3},
    "short-sighted": NORMALISED | {"learning_rate": 3e-3, "gae_lambda": 0.7},
    "shorter-sighted": NORMALISED | {"learning_rate": 3e-3, "gae_lambda": 0.5, "gamma": 0.97, "ent_coef": 0.01},
}
SCENARIOS = generate_scenarios(3, families=["plain", "deadlines", "shared-servers"], for_tuning=True)


def trial(candidate: str, name: str) -> str:
    scenario, settings = SCENARIOS[name], CANDIDATES[candidate]
    with tempfile.TemporaryDirectory() as out:
        quick = {"select": False, "score": False, "validation_jobs": 100, "workers": 1}
        report = train(scenario, out, agent="sb3-ppo", steps=STEPS, settings=settings, **quick)
        policies = load_agent(out, scenario), make_policy("jsq", scenario)
    ours, jsq = (simulate(scenario, policy, jobs=50_000, reps=4, workers=1) for policy in policies)
    figure = f"{fmean(ours.costs) / fmean(jsq.costs):.3f}" if ours.stable else "unstable"
    return f"{candidate} on {name}: {figure}, in {report['seconds']:.0f} s"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for line in pool.map(trial, *zip(*product(sys.argv[1:] or CANDIDATES, SCENARIOS), strict=True)):
            print(line, flush=True)
