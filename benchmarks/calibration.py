"""How well `advise` recovers a known system from its log.

Usage: calibration.py [tuning|fresh [FIRST_ROW]].
The search was developed on the "tuning" systems. The "fresh" ones are drawn at random, and played no part in that.

Its figures are in docs/reference/fits.md.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from dispatchgym.analytic import make_policy
from dispatchgym.envs import Scenario
from dispatchgym.experiments.advising.checking import check_model
from dispatchgym.experiments.advising.given import Given
from dispatchgym.experiments.advising.latency_fit import fit_servers
from dispatchgym.experiments.advising.replay import with_servers

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.known_systems import Known, write_log

JOBS = 20_000
TUNING = [
    Known(4, 45, 16, 0.05, 0.7),
    Known(4, 300, 1, 0, 0.8),
    Known(3, 80, 4, 0, 0.75),
    Known(8, 120, 1000, 1, 0.6),
    Known(4, 45, 10, 0.2, 0.8, flaw="noise"),
    Known(5, 100, 40, 0, 0.7, flaw="noise"),
    Known(4, 45, 8, 0.1, 0.7, flaw="workers"),
    Known(4, 45, 32, 0.03, 0.6, flaw="rounded"),
    Known(4, 45, 16, 0.05, 0.8, "least-conn"),
    Known(6, 200, 1, 0, 0.7, "least-conn"),
    Known(6, 60, 6, 0.3, 0.8, "jsq-d"),
    Known(4, 45, 16, 0.05, 0.6, "rnd"),
    Known(2, 500, 2, 0.5, 0.5, "rnd"),
]


def fresh():
    rng = np.random.default_rng(3)
    kinds = [("rr", "")] * 2 + [("rr", "noise"), ("rr", "workers"), ("least-conn", ""), ("jsq-d", ""), ("rnd", "")]
    for today, flaw in kinds * 2:
        slots = int(rng.choice([1, 2, 5, 8, 14, 24, 40]))
        contention = float(rng.choice([0, 0.02, 0.07, 0.25, 0.6])) * (slots > 1)
        servers, speed, load = int(rng.integers(2, 9)), int(rng.integers(20, 400)), round(rng.uniform(0.4, 0.85), 2)
        yield Known(servers, speed, slots, contention, load, today, flaw, float(rng.choice([0.5, 0.8, 1.1])))


def row(known, path):
    trace = {"path": path, "time": "time", "size": "tokens", "latency": "latency"}
    scenario = Scenario.parse({"observe": "counts", "trace": trace, "servers": [{"count": known.servers}]})
    jobs, today = scenario.workload, make_policy(known.today, scenario)
    model, method = fit_servers(scenario, today, jobs.take(slice(JOBS // 2)), Given(), lambda share: None)
    truth = {"speed": known.speed, "slots": known.slots, "contention": known.contention}
    fitted, true = (
        "{mean_error:.1%}, {p99_error:.1%}".format(
            **check_model(with_servers(scenario, **settings), today, jobs, JOBS // 2, method).errors()
        )
        for settings in (model._asdict(), truth)
    )
    return (
        f"| {known.today}{known.flaw and ', ' + known.flaw} | {known.servers} | {known.load} "
        f"| {known.slots}, {known.contention:g} | {model.slots}, {model.contention:.3f} "
        f"| {abs(model.speed / known.speed - 1):.1%} | {fitted} | {true} |"
    )


if __name__ == "__main__":
    systems, first_seed = (TUNING, 0) if sys.argv[1:2] == ["tuning"] else (fresh(), 200)
    print(
        "| Today | Servers | Load | Slots, contention | Fitted | Speed off by | Mean, p99 off by | With true settings |"
    )
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for seed, known in list(enumerate(systems, first_seed))[int(sys.argv[2]) if sys.argv[2:] else 0 :]:
            print(row(known, write_log(Path(folder) / f"{seed}.csv", known, JOBS, seed)), flush=True)
