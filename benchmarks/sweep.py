"""The throughput of `run` on equal cells, with two workers against one. It needs two idle cores.

Each is given the best of three turns. An argument sets the jobs of a replication.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CELLS, TARGET = 16, 1.85
JOBS = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10_000_000


def seconds(folder: Path, workers: int, jobs: int) -> float:
    loads = [0.7 + n / 1000 for n in range(CELLS)]
    file = folder / "sweep.toml"
    file.write_text(f'scenarios = ["two-servers"]\npolicies = ["lwl"]\njobs = {jobs}\nsweep.load = {loads}\n')
    command = [str(Path(sys.executable).with_name("dispatchgym")), "run", str(file), "--workers", str(workers)]
    start = time.perf_counter()
    subprocess.run([*command, "--out", tempfile.mkdtemp(dir=folder)], check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    print(f"load average before: {os.getloadavg()[0]:.1f}")
    with tempfile.TemporaryDirectory() as name:
        seconds(Path(name), 1, 1000)  # compile
        overhead = seconds(Path(name), 2, 1000)
        turns = [[seconds(Path(name), workers, JOBS) for workers in (1, 2)] for _ in range(3)]
        one, two = map(min, zip(*turns, strict=True))
    print(f"{CELLS} cells, start-up and report included: {one:.1f} s on one worker, {two:.1f} s on two")
    print(f"the same with next to no jobs: {overhead:.1f} s")
    print(f"two workers to one: {one / two:.2f} (target: {TARGET} or more)")
