"""How long `fpi` takes to build for costs that are not linear, and how fast it runs beside `lwl`.

The figures stand in docs/reference/solvers.md.
"""

import time

from dispatchgym.analytic import Policy, make_policy
from dispatchgym.envs import Arrivals, Cost, Exponential, Jobs, Scenario, Server, simulate

JOBS = 2_000_000


def jobs_per_second(scenario: Scenario, policy: Policy) -> float:
    seconds = []
    for _ in range(4):
        start = time.process_time()
        simulate(scenario, policy, jobs=JOBS, reps=1, warmup=0, workers=1)
        seconds.append(time.process_time() - start)
    return JOBS / min(seconds)


for cost in (Cost(shape="deadline", tau=2), Cost(shape="exponential", s=1), Cost(shape="quotient", a=1)):
    for name, servers in {"equal": (Server(count=2),), "unequal": (Server(speed=2), Server())}.items():
        scenario = Scenario(
            arrivals=Arrivals(load=0.8), jobs=Jobs(size=Exponential(mean=1)), servers=servers, cost=cost
        )
        make_policy("fpi", scenario.with_load(0.5))  # compiles and imports
        start = time.process_time()
        fpi = make_policy("fpi", scenario)
        built = time.process_time() - start
        speed, baseline = (jobs_per_second(scenario, policy) for policy in (fpi, make_policy("lwl", scenario)))
        print(
            f"{cost.shape:12}{name:8} built in {built:.3f} s, {speed / 1e6:.1f}M jobs/s, {speed / baseline:.2f} of lwl"
        )
