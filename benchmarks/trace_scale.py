"""The time and the memory to load and replay a CSV log, by its length."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl

REPLAY = """
import re, sys, time
from dispatchgym.experiments.cli.main import main
main(["bench", sys.argv[1], "--policy", "lwl", "--json"])
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{time.process_time():.1f} CPU-seconds, {peak / 2**20:.2f} GiB at the peak")
"""


def write_log(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    times = pl.Series(17 * 10**14 + np.cumsum(rng.exponential(2e5, rows)).astype(int)).cast(pl.Datetime("us"))
    prompt, output = rng.geometric(1 / 200, (2, rows))
    pl.DataFrame({"time": times, "prompt": prompt, "output": output}).write_csv(path)


with tempfile.TemporaryDirectory() as folder:
    scenario = Path(folder, "replay.toml")
    scenario.write_text('[trace]\npath = "log.csv"\ntime = "time"\nsize = "output"\nload = 0.8\n[[servers]]\ncount = 4')
    for rows in (1000, 1000, 2_500_000, 5_000_000, 10_000_000):  # the first run may compile
        write_log(Path(folder, "log.csv"), rows)
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-c", REPLAY, scenario], text=True)
        print(f"{rows:>10,} rows: {time.perf_counter() - start:.1f} s, {output.splitlines()[-1]}", flush=True)
