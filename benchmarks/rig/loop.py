"""The whole loop on real proxies: log today's setting, ask `advise`, paste its recipe, replay, and compare the gains.

    python benchmarks/rig/loop.py [CASE ...] [--keep DIR]     # about 25 minutes for all cases

`advise` gets the proxy's log as it was written, and only flags that an engineer could give. The measured gain is that
of the mean latency at the client, on the later half of the jobs.

Its figures are in docs/reference/proxies.md.
"""

import argparse
import json
import shlex
import statistics
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from cases import CASES
from rig import measure

MEDIAN_MISS, WORST_MISS = 0.05, 0.10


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
        miss = abs(promised - measured)
        good = miss <= WORST_MISS and (case.least_gain is None or (said["trusted"] and measured >= case.least_gain))
        if name in after:
            misses.append(miss)
        all_good &= good
        setting = said["use"] + (f", hold {said['hold']}" if said["hold"] else "")
        verdict = ("" if good else "MISS ") + ("" if said["trusted"] else "not trusted")
        print(f"| {name} | {setting} | {1000 * today:.0f} | {promised:.1%} | {measured:.1%} | {verdict} |")
    median, worst = statistics.median(misses or [0]), max(misses, default=0)
    print(f"\nOver {len(misses)} changes, the promise was off by {100 * median:.1f} points in the median,", end=" ")
    print(f"and by {100 * worst:.1f} at worst.")
    return all_good and median <= MEDIAN_MISS


if __name__ == "__main__":
    sys.exit(not main())
