"""`auto` against the routers that people run, and PPO against its start, on replicas of a language model.

    python benchmarks/llm_agents.py FOLDER [--agent auto|ppo|...] [--case NAME]... [--seed N]

FOLDER holds Mooncake's conversation log (see docs/logs.md). Agents train and routers are tuned on its first
half, with default settings, and all are scored on the second. The best router is picked on that second half, among the
shipped and the tuned ones, which favours it.
Gains are in percent, with paired 95% intervals. A star says that one may not hold, as when the trace is too short.
"""

import argparse
import tempfile
import time
from pathlib import Path

from llm_routers import CASES, ROUTERS, gain, replay, show

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.envs import simulate
from dispatchgym.envs.trials.seeds import SCORING_SEED
from dispatchgym.envs.trials.verdicts import standing
from dispatchgym.experiments.training import train

RUN = {"jobs": 20_000, "reps": 10, "warmup": 5000, "seed": SCORING_SEED, "workers": 1}  # a log is replayed once


def score(case, folder, agent, seed):
    scenario = replay(folder, **CASES[case])

    def result(policy):
        return simulate(scenario.for_scoring(), policy, **RUN)

    with tempfile.TemporaryDirectory() as out:
        began = time.process_time()
        report = train(scenario, out, agent=agent, seed=seed, score=False, workers=1)
        seconds, own = time.process_time() - began, result(load_agent(out, scenario))
    routers = {spec: result(make_policy(spec, scenario)) for spec in ROUTERS}
    spec = min(routers, key=lambda spec: standing(routers[spec]))
    rival, start = routers[spec], result(make_policy(report["warm_start"], scenario))
    costs, first, hits = (
        ", ".join(f"{getattr(one, figure):.{digits}f}" for one in (rival, start, own))
        for figure, digits in (("cost", 3), ("first_token", 2), ("hit", 3))
    )
    names = f"`{spec}`", f"`{report['warm_start']}`" + ("" if report["steps"] else ", kept")
    show(case, *names, costs, gain(own, rival), gain(own, start), first, hits, f"{seconds:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--agent", default="auto")
    parser.add_argument("--case", action="append", choices=CASES, help="by default all")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("Three figures in a cell are of the router, the start and the agent.\n")
    show("Case", "Router", "Start", "Cost, s", "Over the router", "Over the start", "First token, s", "Hit", "CPU, s")
    for case in arguments.case or CASES:
        score(case, arguments.folder, arguments.agent, arguments.seed)
