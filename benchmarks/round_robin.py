"""The time that fpi-rr takes against the number of servers, and the gain of fpi-rr-star at high load."""

import time

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Discrete, Exponential, Scenario, simulate

EXP, BIMODAL = Exponential(mean=1), Discrete(values=(1, 91), probabilities=(0.9, 0.1))


def system(servers, size, load):
    jobs = {"size": size, "weight": EXP}
    return Scenario.parse({"arrivals": {"load": load}, "jobs": jobs, "servers": servers, "cost": {"of": "sojourn"}})


for k in (2, 4, 8, 16, 32):
    for method, servers in {"sort": [{"count": k}], "assignment": [{"fee": i / k} for i in range(k)]}.items():
        scenario, jobs = system(servers, EXP, 0.8), 400_000 // k**2 + 2000
        policy = make_policy("fpi-rr", scenario)
        simulate(scenario, policy, jobs=10, reps=1)
        start = time.process_time()
        simulate(scenario, policy, jobs=jobs, reps=1, warmup=0)
        print(f"{k} servers, {method}: {(time.process_time() - start) / jobs * 1e6:.2f} µs a job")

for size, load in [*((BIMODAL, load) for load in (0.5, 0.8, 0.9, 0.95, 0.98)), (EXP, 0.98)]:
    scenario = system([{"count": 2}], size, load)
    star, lwl = (
        simulate(scenario, make_policy(name, scenario), jobs=1_000_000, reps=6, seed=1)
        for name in ("fpi-rr-star", "lwl")
    )
    print(f"{size.dist} sizes, load {load}: fpi-rr-star / lwl = {star.ratio_to(lwl)}", flush=True)
