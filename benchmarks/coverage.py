"""How often a 95% interval misses the true mean, and whether the run then said that it might.

Usage: coverage.py [SEEDS [FIRST_SEED [WORD]]]. The truth is a closed form or an exact solver's, never a simulation's.
The tables stand in docs/reference/coverage.md.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.coverage import CASES, study


def main(seeds=100, first=1000, word=""):
    print(f"| Case | Held, of {seeds} | Noted | Missed with no note | Corrected figure held |\n|---|---|---|---|---|")
    for name, case in CASES.items():
        if word in name:
            n = study(case, range(int(first), int(first) + int(seeds)))
            corrected = f"{n.corrected_held} of {n.corrected}" if n.corrected else ""
            print(f"| {name} | {n.held} | {n.noted} | {n.silent_misses} | {corrected} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
