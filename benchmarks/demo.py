"""The seconds that `make demo` takes after installing, with nothing compiled. It needs two idle cores.

    python benchmarks/demo.py [FOLDER]

FOLDER holds a checkout of release 0.1.0 named dispatchgym. That is then timed too, and the target is half of its
time; otherwise it is half of what the release took on a 2-core AMD EPYC VM.
"""

import json
import os
import re
import resource
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE_SECONDS = 52.0


def children_cpu() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def seconds(name: str, checkout: Path, **variables: str) -> float:
    """Run the command in the checkout's Makefile, and print its times and the costs that it found."""
    (arguments,) = re.findall(r"^demo:.*\n\t\$\(BIN\)/dispatchgym (.*)$", (checkout / "Makefile").read_text(), re.M)
    command = [str(Path(sys.executable).with_name("dispatchgym")), *shlex.split(arguments), "--json"]
    with tempfile.TemporaryDirectory() as folder:
        variables |= {"NUMBA_CACHE_DIR": str(Path(folder, "compiled"))}
        start, cpu = time.perf_counter(), children_cpu()
        done = subprocess.run(command, cwd=folder, env=os.environ | variables, check=True, stdout=subprocess.PIPE)
        wall, cpu = time.perf_counter() - start, children_cpu() - cpu
    costs = ", ".join(f"{row['policy']} {row['cost']:.3f}" for row in json.loads(done.stdout)["results"])
    print(f"{name}: {wall:.1f} s, with {cpu:.1f} s of CPU; {costs}")
    return wall


if __name__ == "__main__":
    print(f"load average before: {os.getloadavg()[0]:.1f}")
    now, release = seconds("this checkout", ROOT), RELEASE_SECONDS
    if len(sys.argv) > 1:
        folder = Path(sys.argv[1]).resolve()
        release = seconds("release 0.1.0", folder / "dispatchgym", PYTHONPATH=str(folder))
    print(f"{now:.1f} s is {now / release:.2f} of the release's {release:.1f} s (target: 0.5 or less)")
