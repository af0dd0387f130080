"""The example proxy, with a `Dispatcher` on its own books, against what the simulator promises for the same jobs.

    nice -n -15 python benchmarks/rig/books.py [--keep DIR] [--seeds 3] [--jobs 4000]      # 10 minutes

Four equal servers with one slot run at load 0.74. A noisy size is the work times a lognormal factor of σ = 0.5 and
mean 1. Each policy is built from the laws alone, and never meets the jobs before they are scored.

Its figures are in docs/reference/proxies.md.
"""

import argparse
import random
import runpy
import signal
import statistics
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from client import Job, made_up_jobs
from processes import HOST, Proxy
from rig import System, measure
from servers import Modelled

from dispatchgym.analytic import Dispatcher, make_policy
from dispatchgym.analytic.books import on_books
from dispatchgym.envs import Scenario, simulate

SERVERS, SPEED, SIGMA = 4, 12_500, 0.5


@dataclass(frozen=True)
class Case:
    """A policy in the example proxy. Calling it gives the command that the rig starts."""

    policy: str
    noisy: bool = False
    hold: int = 0

    def __call__(self, port, backends, home):
        return [sys.executable, __file__, "--serve", self.policy, int(self.noisy), self.hold, port, *backends]

    def scenario(self, **jobs):
        """The system, with these jobs or else with their laws."""
        noise = {"estimate": {"dist": "lognormal", "mu": -(SIGMA**2) / 2, "sigma": SIGMA}} if self.noisy else {}
        laws = {"arrivals": {"rate": 37.5}, "jobs": {"size": {"dist": "lognormal", "mu": 6.4, "sigma": 1}} | noise}
        fleet = {"servers": [{"count": SERVERS, "speed": SPEED}], "dispatcher": {"hold": self.hold or None}}
        return Scenario.parse((jobs or laws) | fleet | {"cost": {"of": "sojourn"}})

    def jobs(self, count, seed):
        jobs, draw = made_up_jobs(count, seed=seed), random.Random(f"noise {seed}")
        if not self.noisy:
            return jobs
        return [Job(time, round(work * draw.lognormvariate(-(SIGMA**2) / 2, SIGMA)), work) for time, work, _ in jobs]


CASES = [
    Case("least-conn"),
    Case("least-conn", hold=1),
    Case("lwl"),
    Case("lwl", noisy=True),
    Case("pretrained"),
    Case("pretrained", noisy=True),
]


def serve(policy, noisy, hold, port, *backends):
    """Run the example proxy until the rig ends this process."""
    dispatch = Dispatcher(policy, Case(policy, noisy == "1", int(hold)).scenario())
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "proxy.py"))
    example["proxy"](dispatch, [(HOST, int(backend)) for backend in backends], int(port))
    signal.pause()


def promised(case, jobs):
    """The simulator's mean latency of these jobs: on the books, and on the true backlogs."""
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "jobs.csv")
        log.write_text("time,stated,work\n" + "".join(f"{t:.9f},{size},{work or size}\n" for t, size, work in jobs))
        replay = case.scenario(trace={"path": log, "time": "time", "size": "work", "estimate": "stated"})
        policy = make_policy(case.policy, case.scenario())
        return [simulate(replay, each).sojourn for each in (on_books(policy, case.scenario()), policy)]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--keep", type=Path, help="a folder of finished runs, which are not made again")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=4000)
    parser.add_argument("--serve", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        return serve(*options.serve)
    seeds, servers = range(1, options.seeds + 1), (Modelled(SPEED),) * SERVERS
    rows = [(Proxy("nginx", "least_conn;"), CASES[0]), *((case, case) for case in CASES)]
    runs = [(System(proxy, servers), case.jobs(options.jobs, seed)) for proxy, case in rows for seed in seeds]
    promises = iter([promised(case, case.jobs(options.jobs, seed)) for _, case in rows for seed in seeds])
    measured = iter(measure(runs, options.keep))
    print("Mean latency in ms: on true backlogs, on the books, measured; each run's excess over the books; lateness")
    for proxy, case in rows:
        books, truth = zip(*(next(promises) for _ in seeds), strict=True)
        real = [next(measured) for _ in seeds]
        means = [run.mean() for run in real]
        figures = " ".join(f"{1000 * statistics.fmean(each):6.1f}" for each in (truth, books, means))
        excess = " ".join(f"{mean / promise - 1:+.1%}" for mean, promise in zip(means, books, strict=True))
        name = "nginx's least_conn" if isinstance(proxy, Proxy) else str(case)
        print(f"{name:50} {figures}   {excess}   {1000 * max(run.sent_late for run in real):.1f}")


if __name__ == "__main__":
    main()
