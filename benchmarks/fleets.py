"""What a fleet's features cost: `python benchmarks/fleets.py [time] [memory]`

time: a job in the simulator with each feature, over one on the same servers without it. The two take turns on one
core, and each is given its best round in CPU time.
memory: the peak of a process that runs all the features together, for ever longer runs.
"""

import resource
import sys
from functools import partial

import numpy as np
from speed import rounds

from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario, simulate

JOBS = 400_000
EXP = {"dist": "exponential", "mean": 1}
SPELLS = [{"level": 1, "length": EXP | {"mean": 200}}, {"level": 0.25, "length": EXP | {"mean": 20}}]
SERVERS = {
    "4 FCFS, jsq": ({"count": 4}, "counts", "jsq"),
    "8 FCFS, lwl": ({"count": 8}, "sizes", "lwl"),
    "16 of 4 slots, least-conn": ({"count": 16, "slots": 4, "contention": 0.1}, "counts", "least-conn"),
    "8 ps, jsq": ({"count": 8, "discipline": "ps"}, "counts", "jsq"),
    "8 SRPT, lwl": ({"count": 8, "discipline": "srpt"}, "sizes", "lwl"),
    "256 FCFS, jsq": ({"count": 256}, "counts", "jsq"),
}
FEATURES = "dispatchers", "hold", "spells", "fails", "patience"


def scenario(server, observe, features=()):
    """Load 0.8, with 8 dispatchers, a hold of one job more than the slots, slow spells, 1% failing, or a timeout."""
    settings = {
        "dispatchers": ("dispatcher", {"count": 8}),
        "hold": ("dispatcher", {"hold": server.get("slots", 1) + 1}),
        "spells": ("server", {"spells": SPELLS}),
        "fails": ("server", {"fails": 0.01}),
        "patience": ("jobs", {"patience": {"dist": "constant", "value": 8}}),
    }
    tables = {"dispatcher": {}, "server": dict(server), "jobs": {"size": EXP}}
    for table, keys in map(settings.get, features):
        tables[table] |= keys
    rest = {"observe": observe, "arrivals": {"load": 0.8}, "cost": {"of": "sojourn", "loss": 10}}
    return load_scenario(rest | {"servers": [tables.pop("server")]} | tables)


def run(case, policy, jobs=JOBS):
    return partial(simulate, case, make_policy(policy, case), jobs=jobs, reps=1, warmup=0, workers=1)


def time():
    mixes = [(), *((feature,) for feature in FEATURES), FEATURES]
    print(f"{'':<27}{'none, ns':>9}" + "".join(f"{name:>12}" for name in (*FEATURES, "all")))
    ratios = []
    for name, (server, observe, policy) in SERVERS.items():
        seconds = rounds([run(scenario(server, observe, mix), policy) for mix in mixes], 3).min(axis=1)
        ratios.append(seconds[1:] / seconds[0])
        print(f"{name:<27}{1e9 * seconds[0] / JOBS:9.0f}" + "".join(f"{x:12.2f}" for x in ratios[-1]), flush=True)
    print(f"{'geometric mean':<36}" + "".join(f"{x:12.2f}" for x in np.exp(np.log(ratios).mean(axis=0))))


def memory():
    server, observe, policy = SERVERS["16 of 4 slots, least-conn"]
    for jobs in 10**5, 10**6, 10**7, 10**8:
        run(scenario(server, observe, FEATURES), policy, jobs)()
        print(f"{jobs:>12,} jobs {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:8.1f} MiB", flush=True)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("time", "memory"):
        {"time": time, "memory": memory}[part]()
