"""Tables of docs/reference/solvers.md: each policy as a ratio to LWL on the same jobs, with the time to build it.

python benchmarks/optimum.py [CASE]... [--policy NAME]... [--jobs N] [--agent NAME[:KEY=NUMBER,...]]...

A case is a scenario, or SERVERS@LOAD for equal servers and Exp(1) sizes. With --agent, that agent is trained with
seed 0 and set against the last policy; its keys are `steps` and its settings.
"""

import argparse
import json
import os
import resource
import tempfile
import time

from dispatchgym.agents import load_agent
from dispatchgym.analytic import make_policy
from dispatchgym.analytic.saved_searches import AFRESH
from dispatchgym.envs import NotApplicable, Scenario, Server, load_scenario, simulate
from dispatchgym.experiments.training import train

CASES = "2@0.5", "2@0.8", "2@0.9", "heavy-2", "3@0.8", "4@0.8", "4@0.9", "8@0.9", "32@0.9"


def read_case(case: str) -> Scenario:
    k, at, load = case.partition("@")
    if not at:
        return load_scenario(case)
    return load_scenario("two-servers").replace(servers=[Server(count=int(k))]).with_load(float(load))


def measure(case: str, options: argparse.Namespace) -> None:
    scenario = read_case(case)
    result = baseline = simulate(scenario, make_policy("lwl", scenario), jobs=options.jobs)
    for name in options.policy or ("dice", "card", "fluid", "optimal"):
        cpu, wall = time.process_time(), time.perf_counter()
        try:
            policy = make_policy(name, scenario)
        except NotApplicable as reason:
            print(f"{case:8} {reason}")
            continue
        line = f"{case:8} {name:8} CPU {time.process_time() - cpu:.1f} s, wall {time.perf_counter() - wall:.1f} s"
        line += f", peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GiB"
        result = simulate(scenario, policy, jobs=options.jobs)
        line += f"  {result.cost / baseline.cost:.3f} of LWL  cost {result.cost:.4f} ± {result.ci95:.4f}"
        if policy.solver:
            line += f"  computed {policy.solver().cost:.4f} ± {policy.details['grid_error']:.4f}"
        print(line, flush=True)
    for agent in options.agent:
        name, _, pairs = agent.partition(":")
        settings = {key: json.loads(x) for key, x in (pair.split("=") for pair in pairs.split(",") if pair)}
        steps, cpu = settings.pop("steps", None), time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            train(scenario, folder, steps=steps, seed=0, agent=name, settings=settings, score=False)
            cpu = time.process_time() - cpu
            ratio = simulate(scenario, load_agent(folder, scenario), jobs=options.jobs).ratio_to(result)
        print(f"{case:8} {agent:8} CPU {cpu:.0f} s  {ratio}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--policy", action="append", default=[])
    parser.add_argument("--agent", action="append", default=[])
    parser.add_argument("--jobs", type=int, default=500_000, help="in each of 10 replications")
    arguments = parser.parse_args()
    os.environ[AFRESH] = "1"
    for one in arguments.cases:
        measure(one, arguments)
