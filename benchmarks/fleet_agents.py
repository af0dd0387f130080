"""`auto` and PPO on fleets, with default settings, against every named policy that applies.

    python benchmarks/fleet_agents.py [built-in|design|unseen|NAME]... [--agent auto|ppo]... [--seed S] [--out DIR]

The inputs and the defaults were chosen on the "design" fleets alone. Each finished run is a file in DIR, and is not run
again. All are scored on the same jobs, which no training meets. The best named policy is picked on those very jobs,
which favours it. An interval is paired, and leaves out the luck of the training seed.
"""

import argparse
import json
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from dispatchgym.agents import Agent, load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.analytic.catalogue import catalogue
from dispatchgym.envs import InputError, load_scenario, simulate
from dispatchgym.envs.trials.ratios import half_width, ratio_residuals, replication_ratio
from dispatchgym.envs.trials.seeds import SCORING_SEED
from dispatchgym.experiments.training import train
from dispatchgym.experiments.training.history import load_history

JOBS, REPS = 100_000, 10
SCREENED_JOBS, NEAR = 20_000, 1.25  # a policy that costs so many times the least in two short runs is not scored
BUILT_IN = "mesh", "noisy-neighbours", "flaky-server", "held-jobs", "timeouts"


def exp(mean=1):
    return {"dist": "exponential", "mean": mean}


def constant(value):
    return {"dist": "constant", "value": value}


def lognormal(sigma):
    return {"dist": "lognormal", "mu": -(sigma**2) / 2, "sigma": sigma}


def spells(well, ill, level=1, **more):
    return [{"level": 1, "length": exp(well)}, {"level": level, "length": exp(ill), **more}]


def fleet(observe, load, servers, size=None, patience=None, loss=None, **dispatcher):
    jobs = {"size": size or exp()} | ({"patience": patience} if patience else {})
    cost = {"of": "sojourn"} | ({"loss": loss} if loss else {})
    tables = {"arrivals": {"load": load}, "jobs": jobs, "servers": servers, "cost": cost, "dispatcher": dispatcher}
    return tables | {"observe": observe}


DESIGN = {
    "6 proxies": fleet("counts", 0.8, [{"count": 12}], count=6),
    "slow spells": fleet("counts", 0.7, [{"count": 6, "spells": spells(150, 40, 0.3)}]),
    "outages": fleet("counts", 0.7, [{"count": 5, "spells": spells(300, 30, fails=0.8)}], loss=15),
    "held": fleet("sizes", 0.8, [{"count": 2, "speed": 3}, {"count": 3}], lognormal(1), hold=3),
    "impatient": fleet("sizes", 1.1, [{"count": 5}], patience=constant(6), loss=12),
    "all at once": fleet(
        "counts",
        0.75,
        [{"count": 6, "slots": 2, "spells": spells(200, 30, 0.4, fails=0.3)}],
        None,
        exp(30),
        15,
        count=3,
        hold=3,
    ),
}
UNSEEN = {
    "many proxies, few servers": fleet(
        "counts", 0.8, [{"count": 3, "speed": 2, "slots": 2}, {"count": 4, "slots": 2}], lognormal(0.8), count=20
    ),
    "pauses, sizes seen": fleet("sizes", 0.7, [{"count": 4, "spells": spells(60, 4, 0)}], lognormal(0.7)),
    "shared snapshot, failures": fleet(
        "counts", 0.75, [{"count": 9, "spells": spells(400, 50, fails=0.6)}], loss=10, count=4, refresh=2
    ),
}
SETS = {"built-in": BUILT_IN, "design": DESIGN, "unseen": UNSEEN}


def scenario_of(name):
    own = (DESIGN | UNSEEN).get(name)
    return load_scenario(own | {"name": name} if own else name)


def costs(scenario, policy, jobs=JOBS, reps=REPS):
    result = simulate(scenario, policy, jobs=jobs, reps=reps, seed=SCORING_SEED, workers=1)
    return list(result.costs) if result.stable else [np.inf] * reps


def named(scenario):
    """Every name in the catalogue that can be built, but an optimum that is not quick to find."""
    policies = {}
    for name, entry in catalogue().items():
        if name != "optimal" or entry.runs_unnamed(scenario):
            with suppress(InputError):
                policies[name] = make_policy(name, scenario)
    screened = {name: np.mean(costs(scenario, policy, SCREENED_JOBS, 2)) for name, policy in policies.items()}
    near = {value: name for name, value in reversed(screened.items()) if value <= NEAR * min(screened.values())}
    return {"tried": list(policies), "costs": {name: costs(scenario, policies[name]) for name in near.values()}}


def trained(agent, scenario, seed):
    """The selected checkpoint, the last one, and the start."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        report = train(scenario, folder, agent=agent, seed=seed, score=False, workers=1)
        found = {"seconds": time.process_time() - began, "chosen": report.get("chosen"), "start": report["warm_start"]}
        found["costs"] = found["last"] = costs(scenario, load_agent(folder))
        if agent == "ppo":
            found["start_costs"] = costs(scenario, make_policy(report["warm_start"], scenario))
            if report["steps"] != report["trained_steps"]:
                weights = load_history(Path(folder), scenario).last.weights
                found["last"] = costs(scenario, Agent(report["warm_start"], weights).policy(scenario))
    return found


def kept(out, name, what, seed):
    path = out / (f"{name}.json" if what == "named" else f"{name}.{what}.{seed}.json")
    if not path.exists():
        scenario = scenario_of(name)
        path.write_text(json.dumps(named(scenario) if what == "named" else trained(what, scenario, seed)))
    return json.loads(path.read_text())


def cell(ours, theirs):
    ratio = replication_ratio(ours, theirs)
    return f"{ratio.value:.3f} ± {ratio.ci95:.3f}"


def geometric_mean(pairs):
    """The fleets meet the same seeds, so the errors of their ratios are added up in each replication."""
    ratios = np.array([np.mean(ours) / np.mean(theirs) for ours, theirs in pairs])
    errors = np.mean([ratio_residuals(*pair) / ratio for pair, ratio in zip(pairs, ratios, strict=True)], axis=0)
    mean = np.exp(np.log(ratios).mean())
    return f"{mean:.3f} ± {mean * half_width(errors):.3f}"


def report(names, agents, seed, out):
    pairs = {agent: [] for agent in agents}
    for name in names:
        rivals = kept(out, name, "named", seed)
        best, least = min(rivals["costs"].items(), key=lambda item: np.mean(item[1]))
        print(
            f"{name}: of {len(rivals['tried'])} named policies the best is {best}, at {np.mean(least):.3f}", flush=True
        )
        for agent in agents:
            run = kept(out, name, agent, seed)
            pairs[agent].append((run["costs"], least))
            line = f"  {agent}: {cell(run['costs'], least)} of that, in {run['seconds']:.0f} s"
            if agent == "ppo":
                line += f"; {cell(run['costs'], run['start_costs'])} of its start {run['start']}"
                line += f", and the last checkpoint {cell(run['last'], run['start_costs'])}"
            print(f"{line}; {run['chosen']}" if run["chosen"] else line, flush=True)
    for agent in agents:
        print(f"geometric mean of {agent}: {geometric_mean(pairs[agent])}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=["built-in"], metavar="NAME")
    parser.add_argument("--agent", action="append", choices=("auto", "ppo"))
    parser.add_argument("--seed", type=int, default=0, help="of the training")
    parser.add_argument("--out", type=Path, default=Path("runs/fleet-agents"))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    chosen = [name for given in options.names for name in SETS.get(given, [given])]
    report(chosen, options.agent or ["auto", "ppo"], options.seed, options.out)
