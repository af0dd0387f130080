"""The time that fpi-rr takes against the number of servers, and the gain of fpi-rr-star at high load.

The figures stand in docs/reference/solvers.md.
"""

import time
from dataclasses import replace

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Discrete, Exponential, Scenario, simulate

EXP, BIMODAL = Exponential(mean=1), Discrete(values=(1, 91), probabilities=(0.9, 0.1))


def system(servers, size, load):
    jobs = {"size": size, "weight": EXP}
    return Scenario.parse({"arrivals": {"load": load}, "jobs": jobs, "servers": servers, "cost": {"of": "sojourn"}})


for k in (2, 4, 8, 16, 32):
    for method, servers in {"sort": [{"count": k}], "assignment": [{"fee": i / k} for i in range(k)]}.items():
        scenario, jobs = system(servers, EXP, 0.8), 400_000 // (k if method == "sort" else k**2) + 2000
        policy = replace(make_policy("fpi-rr", scenario), unstable="not judged")  # or a second, longer run is timed
        simulate(scenario, policy, jobs=10, reps=1)
        start = time.process_time()
        simulate(scenario, policy, jobs=jobs, reps=1, warmup=0)
        print(f"{k} servers, {method}: {(time.process_time() - start) / jobs * 1e6:.2f} µs a job")

cases = [(2, BIMODAL, load, None) for load in (0.5, 0.8, 0.9, 0.95, 0.98)]
for k, size, load, cutoff in [*cases, (2, EXP, 0.98, None), (2, BIMODAL, 0.98, 180), (4, BIMODAL, 0.95, None)]:
    scenario = system([{"count": k}], size, load)
    star, lwl = (
        simulate(scenario, policy, jobs=1_000_000, reps=6, seed=1)
        for policy in (make_policy("fpi-rr-star", scenario, cutoff=cutoff), make_policy("lwl", scenario))
    )
    print(f"{k} servers, {size.dist} sizes, load {load}, cut-off {cutoff or 'default'}: {star.ratio_to(lwl)}")
