"""Each limit of docs/simulation.md, from both sides, in a process with capped memory and time.

Usage: limits.py [WORD]. The figures stand in docs/reference/solvers.md.
Past a limit the refusal must be quick and say why. The tests try the cheap cases, without the clock.
"""

import multiprocessing
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.limits import QUICK, SLOW, WITHIN, attempt, run, system

MEMORY, SECONDS = 3 * 2**30, 60


def _capped(name):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))
    with TemporaryDirectory() as folder:
        start = time.process_time()
        refusal = attempt(name, Path(folder))
        seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    good = not refusal if name in WITHIN else (QUICK | SLOW)[name][0] in refusal
    print(f"| {name} | {'refused' if refusal else 'runs'} | {seconds:.2f} | {peak:.2f} |", "" if good else refusal)
    sys.exit(not good)


if __name__ == "__main__":
    run(system(), "fpi")  # so that no case pays for loading the compiled code
    print("| Case | Outcome | CPU-seconds | Peak memory (GiB) |", flush=True)
    failures = []
    for name in filter(lambda name: "".join(sys.argv[1:]) in name, QUICK | SLOW | WITHIN):
        child = multiprocessing.get_context("fork").Process(target=_capped, args=(name,))
        child.start()
        child.join()
        failures += [name] * bool(child.exitcode)
    sys.exit(f"failed: {'; '.join(failures)}" if failures else 0)
