"""The time and the memory that `dispatchgym advise LOG --out DIR` takes on a long HAProxy log.

Usage: python benchmarks/advice_scale.py [LINES] [SERVERS] [LOG]

The log comes from a simulator that shares no code with the package. It is written to LOG, unless that exists.
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.known_fleets import Fleet, simulate, write_log

MOST_SECONDS, MOST_BYTES = 120, 2 * 2**30


def memory(process: psutil.Process) -> int:
    """Resident bytes, with those of the process that reads the log."""
    with suppress(psutil.Error):
        return sum(one.memory_info().rss for one in [process, *process.children(recursive=True)])
    return 0


def measured(log: Path, out: Path) -> tuple[dict, float, int]:
    """The advice, the seconds that it took, and the most memory that a look every 50 ms saw."""
    command = [Path(sys.executable).with_name("dispatchgym"), "advise", log, "--out", out]
    start, most = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            most = max(most, memory(process))
            time.sleep(0.05)
    seconds = time.perf_counter() - start
    if process.returncode:
        raise SystemExit("advise failed")
    return json.loads((out / "advice.json").read_text())["advice"], seconds, most


def main(lines: str = "1000000", servers: str = "8", log: str = "") -> bool:
    """A quarter of the servers have two thirds of the others' speed."""
    slow = int(servers) // 4
    fleet = Fleet(speeds=(1,) * (int(servers) - slow) + (2 / 3,) * slow, slots=2, load=0.6)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        long = Path(log) if log else folder / "long.log"
        if not long.exists():
            write_log(long, simulate(fleet, int(float(lines))), "haproxy")
        measured(write_log(folder / "short.log", simulate(fleet, 1000 * int(servers)), "haproxy"), folder / "compiling")
        advice, seconds, most = measured(long, folder / "advice")
    tried = len(advice["policies"]) + len(advice["other_holds"])
    print(
        f"{int(float(lines)):,} lines, {servers} servers, {tried} settings: {seconds:.0f} s and {most / 2**30:.2f} GiB"
    )
    print(
        f"trusted: {advice['trusted']}; use {advice['use']}, hold {advice['hold']}, for a gain of {advice['gain']:.0%}"
    )
    return advice["trusted"] and seconds <= MOST_SECONDS and most <= MOST_BYTES


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
