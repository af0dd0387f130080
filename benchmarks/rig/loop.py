"""The whole loop on real proxies: log today's setting, ask `advise`, paste its recipe, replay, and compare the gains.

    python benchmarks/rig/loop.py [CASE ...] [--keep DIR]     # about 15 minutes for all cases

`advise` gets the proxy's log as it was written, and only flags that an engineer could give. The measured gain is that
of the mean latency at the client, on the later half of the jobs.
"""

import argparse
import json
import math
import shlex
import statistics
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from client import made_up_jobs, with_hidden_work
from processes import Proxy
from rig import System, measure
from servers import Gunicorn, Modelled

MEDIAN_MISS, WORST_MISS = 0.05, 0.10
FORMAT = '$msec "$request" $status $request_time $upstream_addr'
NGINX, HAPROXY, ENVOY = Proxy("nginx", log_format=FORMAT), Proxy("haproxy"), Proxy("envoy")
EQUAL = (Modelled(12_500),) * 4
UNEQUAL = (Modelled(21_000),) * 2 + (Modelled(10_500),) * 2
JOBS = made_up_jobs(4000)


class Case(NamedTuple):
    """Today's system, its jobs, the flags of `advise` beyond the log's format, and what good advice gains at least."""

    system: System
    jobs: list
    flags: str = ""
    least_gain: float = 0.0


def hidden(rate, seed):
    return with_hidden_work(made_up_jobs(int(110 * rate), rate, seed))


def in_waves(jobs, period=20, swing=0.3):
    """The same jobs, at a rate that rises and falls by about `swing`."""
    turn = 2 * math.pi / period
    return [job._replace(time=job.time + swing * math.sin(turn * job.time) / turn) for job in jobs]


CASES = {
    "nginx": Case(System(NGINX, EQUAL), JOBS, least_gain=0.3),
    "haproxy": Case(System(HAPROXY, EQUAL), JOBS, least_gain=0.4),
    "envoy": Case(System(ENVOY, EQUAL), JOBS, least_gain=0.3),
    "slots": Case(System(ENVOY, (Modelled(4000, slots=4, contention=0.1),) * 4), JOBS, least_gain=0.1),
    "unequal": Case(System(HAPROXY, UNEQUAL), JOBS, least_gain=0.6),
    "weighted": Case(System(replace(ENVOY, weights=(2, 2, 1, 1)), UNEQUAL), JOBS, least_gain=0.15),
    "maxconn": Case(System(replace(HAPROXY, server_options="maxconn 1"), EQUAL), JOBS, least_gain=-0.03),
    "balancers": Case(System(NGINX, EQUAL, dispatchers=8), JOBS, "--dispatchers 8", least_gain=0.05),
    # In the rest, the length of an answer says nothing of its work.
    "twelve": Case(System(NGINX, (Modelled(4200, slots=2),) * 12), hidden(80, 2)),
    "one-slow": Case(System(HAPROXY, (Modelled(9000, slots=2),) * 5 + (Modelled(5500, slots=2),)), hidden(55, 3)),
    "shared": Case(System(ENVOY, (Modelled(22_000, slots=1000, contention=1),) * 3), in_waves(hidden(45, 4))),
    "far": Case(System(NGINX, tuple(Modelled(v, 3, 0.2, delay=0.015) for v in (12_000, 9000, 7000))), hidden(36, 5)),
    "leastconn": Case(
        System(replace(HAPROXY, recipe="balance leastconn"), (Modelled(7000, slots=2),) * 4),
        hidden(48, 6),
        "--today least-conn",
    ),
    "two-haproxy": Case(System(HAPROXY, (Modelled(8000),) * 8, dispatchers=2), hidden(48, 7), "--dispatchers 2"),
    "gunicorn": Case(System(NGINX, (Gunicorn(4500, workers=3),) * 4), hidden(44, 8)),
    "gunicorn-hold": Case(System(HAPROXY, (Gunicorn(4500, workers=3),) * 4), hidden(44, 8)),
    "gunicorn-threads": Case(System(NGINX, (Gunicorn(3600, workers=2, threads=2),) * 4), hidden(44, 8)),
}


def advice_on(case, log, program):
    """What `advise --json` says of a case's log."""
    flags = shlex.split(case.flags)
    if log_format := case.system.proxy.log_format:
        flags += ["--log-format", log_format]
    with tempfile.TemporaryDirectory(prefix="loop-") as folder:
        (file := Path(folder, "access.log")).write_text(log, "utf-8")
        command = [
            *shlex.split(program),
            "advise",
            file,
            *flags,
            "--steps",
            "0",
            "--json",
            "--out",
            Path(folder, "out"),
        ]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"advise failed: {done.stderr}")
    return json.loads(done.stdout)


def as_advised(system, advice, names):
    """The system once the recipe is pasted, and its server lines are changed as the recipe's comments say."""
    proxy = replace(system.proxy, recipe=advice["recipes"][system.proxy.name])
    if weights := advice["weights"]:
        proxy = replace(proxy, weights=tuple(weights[name] for name in names))
    if "take today's maxconn off" in proxy.recipe:
        proxy = replace(proxy, server_options="")
    return replace(system, proxy=proxy)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--keep", type=Path, help="a folder for the measurements; those that it has are not made again")
    parser.add_argument("--program", default=shlex.quote(str(Path(sys.executable).with_name("dispatchgym"))))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    cases = {name: CASES[name] for name in options.cases or CASES}

    before = dict(zip(cases, measure([case[:2] for case in cases.values()], options.keep), strict=True))
    advice = {name: advice_on(case, before[name].log, options.program) for name, case in cases.items()}
    changed = {
        name: (as_advised(case.system, advice[name], before[name].names), case.jobs[len(case.jobs) // 2 :])
        for name, case in cases.items()
        if advice[name]["recipes"]
    }
    after = dict(zip(changed, measure(changed.values(), options.keep), strict=True))

    print("| Case | Advice | Today, ms | Promised | Measured | |\n|---|---|---|---|---|---|")
    misses, all_good = [], True
    for name, case in cases.items():
        said = advice[name]
        today = before[name].mean(last=len(case.jobs) - len(case.jobs) // 2)
        promised, measured = said["gain"] or 0.0, 1 - after[name].mean() / today if name in after else 0.0
        misses.append(abs(promised - measured))
        good = said["trusted"] and misses[-1] <= WORST_MISS and measured >= case.least_gain
        all_good &= good
        setting = said["use"] + (f", hold {said['hold']}" if said["hold"] else "")
        verdict = "" if good else "MISS" if said["trusted"] else "NOT TRUSTED"
        print(f"| {name} | {setting} | {1000 * today:.0f} | {promised:.1%} | {measured:.1%} | {verdict} |")
    median = statistics.median(misses)
    print(f"\nThe promise is off by {100 * median:.1f} points in the median, and by {100 * max(misses):.1f} at worst.")
    return all_good and median <= MEDIAN_MISS


if __name__ == "__main__":
    sys.exit(not main())
