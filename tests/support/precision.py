"""The rounding errors of a long run, against a fresh start in extended precision."""

import numpy as np

from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.envs.engine.running.builder import generators

SIZE, SCORED, LEAD = 0.1, 100_000, 10_000


def fresh_wait(rate, skipped):
    """The same jobs through the textbook recursion, in extended precision."""
    rng = generators(0)[0]
    for start in range(0, skipped - LEAD, 10**6):
        rng.standard_exponential(min(10**6, skipped - LEAD - start))
    backlogs, waits = np.zeros(2, np.longdouble), []
    for gap in rng.standard_exponential(LEAD + SCORED) / rate:
        backlogs = np.sort(np.maximum(backlogs - gap, 0))
        waits.append(backlogs[0])
        backlogs[0] += SIZE
    return float(np.mean(waits[LEAD:]))


def errors(jobs):
    """Relative errors: of the last jobs' mean wait, and of the mean service time summed over all the jobs."""
    size = {"dist": "constant", "value": SIZE}
    scenario = load_scenario({"arrivals": {"load": 0.8}, "jobs": {"size": size}, "servers": [{"count": 2}]})
    policy = make_policy("lwl", scenario)
    last = simulate(scenario, policy, jobs=SCORED, warmup=jobs, reps=1)
    whole = simulate(scenario, policy, jobs=jobs, warmup=0, reps=1)
    return abs(last.wait / fresh_wait(scenario.rate, jobs) - 1), abs((whole.sojourn - whole.wait) / SIZE - 1)
