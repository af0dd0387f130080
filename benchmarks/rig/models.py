"""Real proxies against the simulator, by the mean latency of the same jobs.

    python benchmarks/rig/models.py fleets [--keep DIR]      # several nginx, and HAProxy's maxconn; 11 minutes
    python benchmarks/rig/models.py settings [--keep DIR]    # what advice gives, and some that it avoids; 20 minutes
    python benchmarks/rig/models.py gunicorn [--keep DIR]    # a real application server; 6 minutes

The rig and the simulator draw their own random numbers, for the split among the dispatchers and for a rule's draws. So
the simulator runs with many seeds, and "chance" is how far 95% of such measurements fall from its mean by that alone.

Its figures are in docs/reference/proxies.md.
"""

import argparse
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from client import made_up_jobs
from processes import Proxy
from rig import System, measure
from servers import Gunicorn, Modelled

from dispatchgym.analytic import make_policy
from dispatchgym.envs import load_scenario, simulate
from dispatchgym.experiments.advising.recipes import PROXIES, Setting, new_weights, recipes, settings

TOLERANCE = 0.05
SEEDS = 40
EQUAL = (Modelled(12_500),) * 4
UNEQUAL = (Modelled(16_667),) * 2 + (Modelled(8333),) * 2
ONES, BY_SPEED = (1, 1, 1, 1), (2, 2, 1, 1)
FEWEST = Setting("least-conn", ONES)


class Row(NamedTuple):
    """A real system, and the setting that models it. If it is not `covered`, the two are known to differ."""

    name: str
    system: System
    setting: Setting
    covered: bool = True


def fleet_rows():
    nginx, haproxy = Proxy("nginx", "least_conn;"), Proxy("haproxy", "balance leastconn", server_options="maxconn 1")
    rows = [Row(f"{count} nginx, `least_conn`", System(nginx, EQUAL, count), FEWEST) for count in (1, 2, 8)]
    return [*rows, Row("HAProxy, `maxconn 1`", System(haproxy, EQUAL), replace(FEWEST, hold=1))]


def pasted(proxy, setting):
    names = list("abcd")
    weights = new_weights(setting, names, proxy=proxy)
    return Proxy(proxy, recipes(setting, names, proxy=proxy)[proxy], weights and tuple(weights.values()))


def setting_rows():
    rows = [
        Row(PROXIES[proxy], System(pasted(proxy, setting), UNEQUAL if setting.weighted else EQUAL), setting)
        for setting in settings([ONES, BY_SPEED], [None, 2])
        for proxy in setting.proxies
    ]
    workers = replace(pasted("nginx", FEWEST), workers=4)
    no_zone = Proxy("nginx", "least_conn;", workers=4)
    full_scan = replace(pasted("envoy", FEWEST), weights=BY_SPEED)
    low_weights = Proxy("haproxy", "balance random(2)")
    return [
        *rows,
        Row("nginx, 4 workers", System(workers, EQUAL), FEWEST),
        Row("nginx, 4 workers and no `zone`", System(no_zone, EQUAL), FEWEST, False),
        Row("Envoy, `FULL_SCAN` with weights", System(full_scan, UNEQUAL), Setting("least-conn", BY_SPEED), False),
        Row("HAProxy, `random` at weight 1", System(low_weights, EQUAL), Setting("least-request", ONES), False),
    ]


def gunicorn_rows():
    pools = {"3 workers": Gunicorn(4167, workers=3), "2 workers of 2 threads": Gunicorn(3125, workers=2, threads=2)}
    return [
        Row(f"nginx to gunicorn, {name}", System(pasted("nginx", setting), (server,) * 4), setting, server.threads == 1)
        for name, server in pools.items()
        for setting in (Setting("rr", ONES), FEWEST)
    ]


TABLES = {
    "fleets": (fleet_rows, range(11, 15)),
    "settings": (setting_rows, [21]),
    "gunicorn": (gunicorn_rows, [31, 32]),
}


def simulated(row, jobs):
    """The simulator's mean latency with each of its seeds."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "jobs.csv")
        table.write_text("time,size\n" + "".join(f"{job.time:.6f},{job.size}\n" for job in jobs))
        scenario = load_scenario(
            {
                "observe": "counts",
                "trace": {"path": str(table), "time": "time", "size": "size"},
                "servers": [{"speed": server.speed, "slots": server.slots} for server in row.system.servers],
                "dispatcher": {"count": row.system.dispatchers, "hold": row.setting.hold},
            }
        )
        policy = make_policy(row.setting.spec, scenario)
        return [simulate(scenario, policy, seed=seed, workers=1).sojourn for seed in range(SEEDS)]


def runs_of(rows, job_seeds):
    return [(replace(row.system, seed=seed), made_up_jobs(6000, seed=seed)) for row in rows for seed in job_seeds]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--keep", type=Path, help="a folder for the measurements; those that it has are not made again")
    options = parser.parse_args()
    make_rows, job_seeds = TABLES[options.table]
    rows = make_rows()
    means = [measured.mean() for measured in measure(runs_of(rows, job_seeds), options.keep)]

    print("| Proxy | Model | Real, ms | Simulated, ms | Difference | Chance | |\n|---|---|---|---|---|---|---|")
    all_good = True
    for row, real in zip(rows, np.reshape(means, (len(rows), -1)).mean(axis=1), strict=True):
        model = np.array([simulated(row, jobs) for _, jobs in runs_of([row], job_seeds)])
        difference = real / model.mean() - 1
        chance = 1.96 * np.sqrt(model.var(axis=1, ddof=1).mean() / len(model)) / model.mean()
        good = abs(difference) <= TOLERANCE + (chance if len(model) == 1 else 0)  # a single run cannot average it out
        all_good &= good or not row.covered
        setting = f"`{row.setting.spec}`" + (f", hold {row.setting.hold}" if row.setting.hold else "")
        figures = f"{1000 * real:.1f} | {1000 * model.mean():.1f} | {difference:+.1%} | ±{chance:.1%}"
        print(
            f"| {row.name} | {setting} | {figures} | {'not covered' if not row.covered else '' if good else 'MISS'} |"
        )
    return all_good


if __name__ == "__main__":
    sys.exit(not main())
